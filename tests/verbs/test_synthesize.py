import itertools
import logging
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from highspy import HighsModelStatus
from scipy.optimize import linprog

import pp_droopcert as dc
from pp_droopcert._model import program
from pp_droopcert._synthesis import ac_design, proposer
from pp_droopcert._verbs.certify.certificate import law_of
from pp_droopcert._verbs.controller import controller_of
from tests.nets.line_trees import KV, path_matrix
from tests.nets.random_nets import FEATURES
from tests.synthesis.studies import bounds, deviations, forked_net, forked_study, random_study

SCENARIOS = Path(__file__).parents[2] / "scenarios"


@pytest.fixture(scope="module")
def study():
    return forked_study()


@pytest.fixture(scope="module")
def design(study):
    return dc.synthesize(study)


def pairs(design):
    return set(zip(design.links.sgen, design.links.reads_sgen, strict=True))


def alphas(design):
    """−diag(HG) in ohms, on the forked net."""
    net = forked_net()
    x = path_matrix(net, "x_ohm_per_km")[np.ix_(net.sgen.bus, net.sgen.bus)] * KV**2
    return np.diag(x @ design.controller.gain.to_numpy()), np.diag(x)


def assert_holds(design):
    certificate, inverters = design.certificate, design.inverters
    for head in set(design.study.head_pu):
        vm = dc.simulate(design.study, design.controller, head_pu=head).vm_pu[certificate.bus.index]
        assert (vm.min() >= certificate.bus.vm_min_pu - 1e-7).all()
        assert (vm.max() <= certificate.bus.vm_max_pu + 1e-7).all()
    assert (np.maximum(inverters.q_max_mvar, -inverters.q_min_mvar) <= inverters.reserve_mvar).all()


def test_the_band_is_that_of_certify(study, design):
    assert design.certificate.method == "all_time"
    again = dc.certify(study, design.controller, "all_time")
    pd.testing.assert_frame_equal(design.certificate.bus, again.bus)
    assert_holds(design)
    alpha, own = alphas(design)
    assert ((alpha >= 0.1 * own - 1e-9) & (alpha <= own + 1e-9)).all()
    assert "Design" in repr(design)
    assert "power_gain_mvar_per_mw" in design._repr_html_()


@pytest.mark.parametrize("seed", range(6))
def test_designs_hold_on_random_nets(seed):
    study = random_study(seed + 40, ("profile", "box", "margin")[seed % 3], features=FEATURES)
    assert_holds(dc.synthesize(study, "full", ("sum", "fair")[seed % 2]))


def test_beats_the_grid_code_on_a_real_grid(simbench_net):
    net = simbench_net("1-LV-rural1--2-sw")
    study = dc.Study.from_net(net, q_max_mvar=0.4843 * net.sgen.p_mw)
    code = deviations(dc.certify(study)).mean()
    assert deviations(dc.synthesize(study).certificate).mean() < 0.45 * code


@pytest.mark.parametrize("term", ["offset", "head", "power"])
def test_each_term_can_be_left_out_and_is_missed(term):
    study = forked_study(q_max_mvar=0.08, head_pu=(1.01, 1.02))
    design = dc.synthesize(study)
    without = dc.synthesize(study, feedforward={"offset", "head", "power"} - {term})
    assert design.controller.feedforward.filter(like=f"{term}_").to_numpy().any()
    assert not without.controller.feedforward.filter(like=f"{term}_").to_numpy().any()
    assert bounds(without.certificate).sum() > bounds(design.certificate).sum()


def test_masks(study):
    def made(mask):
        return dc.synthesize(study, mask, model="lossless", feedforward=())

    local, nearest, feeder, listed = made("local"), made(1), made("feeder"), made([(0, 1), (3, 2)])
    assert not pairs(local)
    assert pairs(listed) == {(0, 1)}
    assert pairs(nearest) <= {(0, 1), (1, 0), (2, 1), (3, 4), (4, 3)}
    assert pairs(feeder) - pairs(nearest)
    assert all((reader < 3) == (source < 3) for reader, source in pairs(feeder))
    sums = [bounds(each.certificate).sum() for each in (local, listed, nearest, feeder)]
    assert all(np.diff(sums) < 0)
    for same in (feeder.links, feeder.controller.gain != 0, feeder.controller.gain.to_numpy() != 0):
        assert bounds(made(same).certificate).sum() == pytest.approx(sums[-1], rel=1e-6)


@pytest.mark.parametrize("model", ["ac", "lossless"])
def test_alpha_by_inverter(study, model):
    least = pd.Series([0.004, 0.008, 0.012, 0.016, 0.02])
    alpha, _ = alphas(dc.synthesize(study, model=model, alpha_ohm=(least, 0.03)))
    np.testing.assert_allclose(alpha, least, rtol=1e-5)


def one_lever(**arguments):
    """One inverter at bus 1 moves buses 1, 3 and 4 alike, and they lie 1, 3 and 4 steps high."""
    net = forked_net()
    net.load[["p_mw", "q_mvar"]], net.sgen["p_mw"] = 0.0, 0.0
    pp.create_sgen(net, 4, 0.02)
    profiles = {("sgen", "p_mw"): net.sgen[["p_mw"]].T}
    return dc.Study.from_net(
        net, profiles=profiles, inverters=[0], q_max_mvar=0.15, buses=[1, 3, 4], **arguments
    )


def test_sum_centres_the_median_bus_and_fair_the_extremes():
    study, step = one_lever(), 2 * 0.03 * 0.02 / KV**2
    by_sum, fair = (dc.synthesize(study, objective=name).certificate for name in ("sum", "fair"))
    np.testing.assert_allclose(bounds(by_sum) / step, [2, 0, 1], atol=0.1)
    np.testing.assert_allclose(bounds(fair) / step, [1.5, 0.5, 1.5], atol=0.1)


def test_no_worse_protects_a_bus_that_the_sum_gives_up():
    study = one_lever()
    before = deviations(dc.certify(study, "none", "all_time"))
    assert (deviations(dc.synthesize(study).certificate) > before + 1e-3).any()
    after = deviations(dc.synthesize(study, no_worse=True).certificate)
    assert (after <= before + 1e-7).all()
    assert after.sum() < 0.8 * before.sum()


def test_effort_just_keeps_the_limits():
    study = forked_study(limits_pu=(0.96, 1.065))
    assert not dc.certify(study, "none").within_limits
    frugal, tight = (dc.synthesize(study, objective=name) for name in ("effort", "sum"))
    assert 0 <= frugal.certificate.margin_pu < 1e-3
    used = [dc.simulate(study, d.controller).q_mvar.abs().sum().sum() for d in (frugal, tight)]
    assert used[0] < 0.7 * used[1]


def test_the_default_design_keeps_limits_that_its_objective_would_leave():
    assert dc.synthesize(one_lever()).certificate.bus.vm_min_pu.min() < 0.994
    steered = dc.synthesize(one_lever(limits_pu=(0.995, 1.1)))
    assert steered.certificate.within_limits
    assert "keeps them first" in steered.notes[0]


@pytest.mark.parametrize("model", ["ac", "lossless"])
def test_unmet_limits_name_the_buses(model):
    study = forked_study(limits_pu=(0.95, 1.04), q_max_mvar=0.001)
    assert not dc.synthesize(study, model=model).certificate.within_limits
    with pytest.raises(
        dc.Infeasible, match=r"bus 4 at .*, bus 3 at 1\.0\d+ pu \(0\.0\d+ too high\)"
    ):
        dc.synthesize(study, model=model, hard_limits=True)


def test_infeasible_requirements_are_named(study):
    with pytest.raises(dc.Infeasible, match=r"r_z ≥ D b.*Lower alpha_ohm"):
        dc.synthesize(study, alpha_ohm=5)
    with pytest.raises(dc.Infeasible, match=r"reserve of sgen 3 \(by 0\.0\d"):
        dc.synthesize(forked_study(q_max_mvar=0.001), alpha_ohm=0.01, r_min_mvar={3: 1.0})


def test_the_default_alpha_gives_way_to_steep_curves():
    steep = dc.Curve((0.9995, 1.0005), (0.4, -0.4))
    design = dc.synthesize(forked_study(curve=steep))
    assert "lowered" in design.notes[0]
    assert_holds(design)


def test_the_default_alpha_gives_way_when_losses_widen_the_band(simbench_net):
    """The first LP is feasible here. Only the proof shows that the feedback needs too much."""
    study = dc.Study.from_net(simbench_net("1-LV-rural1--2-sw")).scaled(5)
    design = dc.synthesize(study)
    assert any("lowered" in note for note in design.notes)
    assert_holds(design)


def test_awkward_inverters():
    net = forked_net()
    pp.create_sgens(net, [0, 4, 7], 0.01)
    curves = ["vde4105"] * 7 + [dc.Curve.power_factor(0.95)]
    study = dc.Study.from_net(net, head_pu=(0.99, 1.02), curve=curves)
    for model in ("lossless", "ac"):
        design = dc.synthesize(study, "full", model=model)
        gain, terms = design.controller.gain, design.controller.feedforward.iloc[:, :3]
        assert not gain.loc[[5, 7]].to_numpy().any()
        np.testing.assert_allclose(terms.loc[[5, 7]], [[0, 0, 0], [0, 0, -0.328684]], atol=1e-6)
    assert_holds(design)
    with pytest.raises(dc.Infeasible, match="sgen 5: no reactance"):
        dc.synthesize(study, alpha_ohm=0.01)


@pytest.mark.parametrize("model", ["ac", "lossless"])
@pytest.mark.parametrize("objective", ["sum", "fair", "effort"])
def test_without_inverters_the_design_is_no_control(model, objective):
    net = forked_net()
    net.sgen = net.sgen.iloc[:0]
    design = dc.synthesize(dc.Study.from_net(net), objective=objective, model=model)
    none = dc.certify(design.study, "none", design.certificate.method)
    pd.testing.assert_frame_equal(design.certificate.bus, none.bus)


def test_feedforward_lp_matches_theorem_3_written_out():
    net = forked_net()
    net.load["q_mvar"], curve = 0.0, dc.Curve.paper(-0.2, 0, 0, 0.2)
    study = dc.Study.from_net(net, head_pu=(0.9, 1.0), curve=curve, q_max_mvar=0.1, buses=[1, 2, 4])
    gain = 0.3 * np.eye(5) - 0.1 * np.eye(5, k=1)
    design = dc.synthesize(study, model="lossless", gain=gain, weights=0.01)
    np.testing.assert_array_equal(design.controller.gain, gain)

    at = net.sgen.bus.to_numpy()
    peak = np.append(0, net.load.p_mw)
    peak[at] = np.maximum(peak[at], net.sgen.p_mw)
    phi, h = (
        (path_matrix(net, "r_ohm_per_km") @ peak)[at],
        -path_matrix(net, "x_ohm_per_km")[at][:, at],
    )
    one, eye, zero = np.ones((5, 1)), np.eye(5), np.zeros((5, 5))
    rows, limits = [np.hstack([zero, zero, 0.5 * one, 0.5 * abs(h @ gain) - eye])], [np.zeros(5)]
    for y0, sign in itertools.product((0.19, 0.0), (1, -1)):
        rows += [np.hstack([sign * h, sign * y0 * h, -one, zero])]
        rows += [np.hstack([sign * eye, sign * y0 * eye, 0 * one, abs(gain)])]
        limits += [-phi - sign * y0, np.full(5, 0.1)]
    cost = np.concatenate([np.zeros(10), [1], np.full(5, 0.01 / KV**2)])
    best = linprog(cost, np.vstack(rows), np.concatenate(limits), bounds=(None, None))
    assert float(design.notes[0].split()[-2]) == pytest.approx(best.fun, rel=1e-4)
    terms = design.controller.feedforward
    left = [abs(y0 + h @ (terms.offset_mvar + y0 * terms.head_gain_mvar)) for y0 in (0.19, 0.0)]
    assert (phi + np.max(left, axis=0)).max() == pytest.approx(best.x[10], rel=1e-4)


def test_a_given_gain_is_kept_or_refused(study):
    kept = dc.synthesize(study, gain=0.2 * np.eye(5))
    np.testing.assert_array_equal(kept.controller.gain, 0.2 * np.eye(5))
    assert_holds(kept)
    assert_holds(dc.synthesize(study, gain="droop"))
    with pytest.raises(dc.Infeasible, match="spectral radius"):
        dc.synthesize(study, model="lossless", gain=50 * np.eye(5))
    with pytest.raises(dc.Infeasible, match="reserve"):
        dc.synthesize(forked_study(q_max_mvar=0.001), model="lossless", gain=3 * np.eye(5))
    with pytest.raises(dc.Infeasible, match="reserve"):
        dc.synthesize(forked_study(q_max_mvar=0.001), gain=3 * np.eye(5))


@pytest.mark.parametrize("model", ["ac", "lossless"])
def test_a_large_grid_gets_a_fixed_gain_and_says_so(study, monkeypatch, model):
    local = dc.synthesize(study, "local", model=model)
    monkeypatch.setattr(proposer, "JOINT_CELLS", 10)
    monkeypatch.setattr("pp_droopcert._synthesis.lossless_design._PLAIN_CELLS", 0)
    design = dc.synthesize(study, model=model)
    assert "G is fixed" in design.notes[0]
    np.testing.assert_allclose(design.controller.gain, 0.1 * np.eye(5), atol=1e-9)
    assert bounds(design.certificate).sum() == pytest.approx(
        bounds(local.certificate).sum(), rel=0.01
    )


@pytest.mark.parametrize("model", ["ac", "lossless"])
def test_nodes_that_stand_for_their_neighbours_lose_little(monkeypatch, model):
    study = random_study(5, features=(), buses=60, limits_pu=(0.9, 1.1))
    whole = dc.synthesize(study, model=model)
    monkeypatch.setattr(proposer, "LP_NODES", 15)
    thinned = dc.synthesize(study, model=model)
    assert "nodes stand for 60" in thinned.notes[0]
    total = bounds(whole.certificate).sum()
    assert bounds(thinned.certificate).sum() == pytest.approx(total, rel=0.02)


def test_limits_reach_the_nodes_that_others_stand_for(monkeypatch):
    monkeypatch.setattr(proposer, "LP_NODES", 2)
    design = dc.synthesize(forked_study(limits_pu=(0.96, 1.065)), objective="effort")
    assert "nodes stand for" in design.notes[0]
    assert 0 <= design.certificate.margin_pu < 2e-3


def test_the_fallback_band_holds_the_local_rule(study, design):
    fallback = design.fallback.bus
    assert bounds(design.fallback).sum() > bounds(design.certificate).sum()
    local = controller_of(study, law_of(design.certificate).fallback())
    for head in study.head_pu:
        vm = dc.simulate(study, local, head_pu=head).vm_pu
        assert (vm.min() >= fallback.vm_min_pu - 1e-7).all()
        assert (vm.max() <= fallback.vm_max_pu + 1e-7).all()


@pytest.mark.parametrize("model", ["ac", "lossless"])
def test_no_time_is_a_clear_error(study, model):
    with pytest.raises(dc.NoCertificate, match="time limit of 0 s"):
        dc.synthesize(study, model=model, time_limit_s=0)


def test_time_that_runs_out_later_leaves_the_best_proved(study, design, monkeypatch):
    allow = proposer.Proposer.allow

    def late(self, *arguments):
        monkeypatch.setattr(program.time, "monotonic", lambda: np.inf)
        return allow(self, *arguments)

    monkeypatch.setattr(ac_design.Proposer, "allow", late)
    early = dc.synthesize(study, time_limit_s=1000)
    assert "time limit of 1000 s" in early.notes[-1]
    assert bounds(early.certificate).sum() > bounds(design.certificate).sum()
    assert_holds(early)


def test_a_solver_failure_is_a_clear_error(study, monkeypatch):
    monkeypatch.setattr(program.Program, "_run", lambda self: HighsModelStatus.kSolveError)
    with pytest.raises(dc.NoCertificate, match="HiGHS failed"):
        dc.synthesize(study)


def test_progress_is_reported(study, caplog):
    with caplog.at_level(logging.INFO, "pp_droopcert"):
        dc.synthesize(study)
    assert "proving proposal 1" in caplog.text


def test_a_scenario_supplies_the_defaults():
    study = dc.Study.from_scenario(SCENARIOS / "five_customers.toml")
    volts2 = bounds(dc.synthesize(study).certificate) * 230**2
    np.testing.assert_allclose(volts2, [1712.08, 1093.97, 1127.92, 826.97, 821.06], rtol=1e-3)
    assert dc.synthesize(study, "local").links.empty
    assert dc.synthesize(study, model="ac").certificate.method == "all_time"
    assert dc.synthesize(study, gain=0.1 * np.eye(5)).model == "lossless"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"mask": "feder"}, "Did you mean 'feeder'"),
        ({"mask": -1}, "at least 0"),
        ({"mask": [(0, 9)]}, "sgen 9 is not among"),
        ({"mask": [0, 1]}, "pairs of sgen"),
        ({"mask": 1.5}, "pairs of sgen"),
        ({"objective": "best"}, "objective"),
        ({"model": "dc"}, "model"),
        ({"alpha_ohm": (0.2, 0.1)}, "min lies above max"),
        ({"alpha_ohm": -1}, "at least 0"),
        ({"alpha_ohm": {9: 0.1}}, "sgen 9 is not among"),
        ({"alpha_ohm": [0.1, 0.1, 0.1]}, "3 values for 5"),
        ({"alpha_ohm": {1: float("nan")}}, "alpha_ohm of sgen 1"),
        ({"feedforward": ["haed"]}, "Did you mean 'head'"),
        ({"feedforward": False}, "must list"),
        ({"feedforward": ["power"], "model": "lossless"}, "no feedforward from active power"),
        ({"hard_limits": "yes"}, "True or False"),
        ({"r_min_mvar": 0}, "must be positive"),
        ({"weights": (1, 2)}, "weights"),
        ({"time_limit_s": -1}, "time_limit_s"),
        ({"gain": np.eye(5), "mask": "full"}, "mask would have no effect"),
    ],
)
def test_bad_arguments(study, arguments, words):
    with pytest.raises(dc.InputError, match=words):
        dc.synthesize(study, **arguments)


def test_a_net_is_not_a_study():
    with pytest.raises(dc.InputError, match="takes a Study"):
        dc.synthesize(forked_net())
