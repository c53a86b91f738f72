"""The stability conditions, against the sampled loop itself."""

import math
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._verbs.study import case_of
from tests.nets.line_trees import KV, path_matrix, tree_net
from tests.nets.random_unbalanced import unbalanced_study

WIDTH = 0.02


def loop(seed, inverters=5, reserve=0.05):
    """A study with curves through the origin, and its H_II, slopes and time constants."""
    rng = np.random.default_rng(seed)
    parents = [int(rng.integers(i + 1)) for i in range(inverters + 3)]
    net = tree_net(parents, *rng.uniform(0.01, 0.05, (2, len(parents))))
    at = rng.integers(1, len(parents) + 1, inverters)
    pp.create_sgens(net, at, 0.0)
    reserves, tau = reserve * rng.uniform(0.5, 1.5, inverters), rng.uniform(1, 8, inverters)
    study = dc.Study.from_net(
        net,
        curve=dc.Curve.paper(-WIDTH, 0, 0, WIDTH),
        q_max_mvar=pd.Series(reserves),
        tau_s=pd.Series(tau),
    )
    return study, -path_matrix(net, "x_ohm_per_km")[np.ix_(at, at)], reserves / WIDTH, tau


def left_over(feedback, slope, tau, interval):
    """The size of the states after many updates, from a random start."""
    z = np.random.default_rng(0).uniform(-1, 1, len(tau)) * slope * WIDTH
    share = 1 - np.exp(-interval / tau)
    for _ in range(4000):
        z = z + share * (slope * np.clip(feedback @ z, -WIDTH, WIDTH) - z)
    return abs(z).max()


@pytest.mark.parametrize(("seed", "inverters"), [(0, 1), (1, 5), (2, 5), (3, 12), (4, 80)])
def test_local_droop_settles_below_the_interval_and_oscillates_above(seed, inverters):
    study, h, slope, tau = loop(seed, inverters, reserve=0.2 / inverters)
    result = dc.stability(study)
    assert result.settles
    assert result.loop_gain == pytest.approx(abs(np.linalg.eigvals(slope[:, None] * h)).max())
    assert left_over(h, slope, tau, 0.99 * result.max_update_interval_s) < 1e-9
    assert left_over(h, slope, tau, 1.01 * result.max_update_interval_s) > 1e-4


def test_one_inverter_has_a_closed_form():
    study, h, slope, tau = loop(0, 1, reserve=0.2)
    gain = -slope[0] * h[0, 0]
    expected = tau[0] * math.log((gain + 1) / (gain - 1))
    assert dc.stability(study).max_update_interval_s == pytest.approx(expected)


def test_a_gentle_curve_settles_at_any_interval_without_a_warning():
    study, h, slope, tau = loop(1, reserve=0.002)
    with warnings.catch_warnings():
        warnings.simplefilter("error", dc.DroopCertWarning)
        result = dc.stability(study)
    assert result.max_update_interval_s == math.inf
    assert left_over(h, slope, tau, 1e6) < 1e-12
    assert "any update interval" in repr(result)
    assert "lossless model" in repr(result)


@pytest.mark.parametrize("verb", [dc.stability, lambda study: dc.certify(study, "droop")])
def test_a_steep_curve_draws_a_warning(verb):
    study, *_ = loop(1, reserve=0.2)
    with pytest.warns(dc.DroopCertWarning, match="steep for this grid.*lossless model"):
        verb(study)


@pytest.mark.parametrize(("gain", "warnings_due"), [(2.1, 0), (2.2, 1)])
def test_the_warning_begins_where_the_interval_falls_to_tau(gain, warnings_due):
    _, h, slope, _ = loop(0, 1, reserve=1.0)
    study, *_ = loop(0, 1, reserve=gain / (-slope[0] * h[0, 0]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dc.DroopCertWarning)
        dc.stability(study)
    assert len(caught) == warnings_due


def test_no_control_and_no_inverters_settle():
    study, *_ = loop(1)
    empty = dc.Study.from_net(tree_net([0], [0.01], [0.01]))
    for result in (dc.stability(study, "none"), dc.stability(empty)):
        assert (result.settles, result.max_update_interval_s, result.loop_gain) == (
            True,
            math.inf,
            0,
        )


@pytest.mark.parametrize("seed", range(6))
def test_a_linked_controller_settles_where_it_is_said_to(seed):
    study, h, slope, tau = loop(seed)
    rng = np.random.default_rng(seed)
    gain = np.eye(5) + rng.normal(0, 0.3, (5, 5))
    gain *= 0.95 / abs(np.linalg.eigvals(slope[:, None] * abs(h @ gain))).max()
    result = dc.stability(study, dc.Controller.from_matrix(study, gain))
    assert result.loop_gain == pytest.approx(0.95)
    assert result.max_update_interval_s == math.inf
    assert left_over(h @ gain, slope, tau, 1e6) < 1e-12


def test_negative_feedback_on_itself_is_credited_up_to_an_interval():
    net = tree_net([0, 1], [0.01] * 2, [0.02] * 2)
    pp.create_sgens(net, [1, 2], 0.0)
    curve = dc.Curve.paper(-WIDTH, 0, 0, WIDTH)
    study = dc.Study.from_net(net, curve=curve, q_max_mvar=WIDTH, tau_s=2.0)
    result = dc.stability(study, dc.Controller.decoupling(study, 3 * KV**2))
    assert result.settles
    assert result.max_update_interval_s == pytest.approx(2 * math.log(2))


def test_positive_feedback_is_not_said_to_settle():
    study, h, slope, tau = loop(1)
    result = dc.stability(study, dc.Controller.from_matrix(study, -np.eye(5)))
    assert (result.settles, result.max_update_interval_s) == (False, 0)
    assert left_over(-h, slope, tau, 0.1) > 1e-3
    assert "not proved" in repr(result)


def test_droop_behind_a_negative_reactance_is_not_said_to_settle():
    net = tree_net([0], [0.01], [-0.05])
    pp.create_sgen(net, 1, 0.0)
    study = dc.Study.from_net(net, curve=dc.Curve.paper(-WIDTH, 0, 0, WIDTH), q_max_mvar=0.1)
    assert not dc.stability(study).settles


def chain(**settings):
    net = tree_net([0, 1, 2], np.full(3, 0.05), np.full(3, 0.03))
    pp.create_sgens(net, [1, 2, 3], 0.1)
    return dc.Study.from_net(net, q_max_mvar=0.02, **settings)


def test_volt_watt_alone_settles_below_its_interval_and_oscillates_above():
    study = chain(volt_watt=[(1.0, 1.0), (1.02, 0.0)])
    case, found = case_of(study), dc.stability(study, "none")
    law, nodes = case.no_control(), case.inverters.node
    by_power = case.grid.sensitivity(case.grid.r, nodes, nodes)

    def last_move(interval):
        cap = np.zeros(3)
        for _ in range(3000):
            aim = law.caps.by_voltage(np.sqrt(1.01 + by_power @ (cap - 0.075)))
            cap, before = cap + (1 - np.exp(-interval / law.caps.tau)) * (aim - cap), cap
        return np.abs(cap - before).max()

    assert found.settles and found.loop_gain > 1
    assert last_move(0.99 * found.max_update_interval_s) < 1e-9
    assert last_move(1.1 * found.max_update_interval_s) > 1e-3


def test_curves_with_steep_volt_watt_are_not_proved_to_settle():
    assert dc.stability(chain()).settles
    assert dc.stability(chain(volt_watt=[(1.0, 1.0), (1.9, 0.0)])).settles
    with pytest.warns(dc.DroopCertWarning, match="Volt-watt also answers"):
        assert not dc.stability(chain(volt_watt=[(1.0, 1.0), (1.02, 0.0)])).settles


def test_links_that_cancel_get_no_credit_if_a_capability_may_clip_them():
    gains = []
    for capability in ("constant", "code"):
        study = chain(capability=capability)
        gains.append(dc.stability(study, dc.Controller.decoupling(study, 0.005)).loop_gain)
    assert gains[1] > 3 * gains[0]


@pytest.mark.parametrize("seed", range(3))
def test_on_three_phases_the_coupling_counts_with_its_size(seed):
    """There H is not symmetric, and a phase can push another the wrong way."""
    curve = dc.Curve.paper(-WIDTH / 20, 0, 0, WIDTH / 20)
    study = unbalanced_study(seed, curves=(curve,))
    result, grid, nodes = dc.stability(study), case_of(study).grid, case_of(study).inverters.node
    h, table = -grid.sensitivity(grid.x, nodes, nodes), result.inverters
    slope, tau = table.slope_mvar_per_pu2.to_numpy(), table.tau_s.to_numpy()
    assert not np.allclose(h, h.T)
    assert result.loop_gain == pytest.approx(abs(np.linalg.eigvals(slope[:, None] * abs(h))).max())
    if result.settles:
        assert left_over(h, slope, tau, min(0.99 * result.max_update_interval_s, 100)) < 1e-9
