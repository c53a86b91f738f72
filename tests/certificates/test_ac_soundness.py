"""No AC power flow leaves a band, and the tests notice when the proof is broken on purpose."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import pp_droopcert as dc
from pp_droopcert._analysis.witness_search import guide
from pp_droopcert._certificates.ac import inverters, probing
from pp_droopcert._certificates.ac.currents import Ends
from pp_droopcert._certificates.ac.formulation import Line
from pp_droopcert._certificates.ac.loading import loading
from pp_droopcert._certificates.ac.proof import Given, prove
from pp_droopcert._certificates.ac.shrink import NothingLeft
from pp_droopcert._certificates.ac.terms.capability import Clip
from pp_droopcert._certificates.ac.terms.caps import FollowingCap
from pp_droopcert._certificates.ac.terms.curve import Droop
from pp_droopcert._certificates.ac.terms.load import ZipLoad
from pp_droopcert._certificates.ac.terms.loss import Loss
from pp_droopcert._model.interval import Interval
from pp_droopcert._verbs.certify.certificate import band_of, law_of
from pp_droopcert._verbs.controller import resolve
from pp_droopcert._verbs.study import case_of, snapshot_of
from tests.certificates.trials import (
    LIMITS,
    TOLERANCE,
    coordinated,
    excess,
    limited,
    random_study,
    trial_points,
)


def worst_excess(study, law, band, settled, seed=0, loadings=None):
    """Over all trial points. `runpp` must agree on the worst."""
    case, snapshot = case_of(study), snapshot_of(study)
    points = trial_points(case, law, settled, seed)
    found, net = excess(band, points, loadings), snapshot.copy()
    worst = points.rows([found.argmax()])
    snapshot.write(net, case.inputs, worst.entries(case, law)[0], worst.head_pu[0])
    snapshot.run(net)
    vm = net.res_bus.vm_pu[case.bus]
    np.testing.assert_allclose(vm, worst.voltages[0, case.bus_node], atol=TOLERANCE)
    return found.max()


def certified_excess(certificate, seed, loadings=None):
    settled = certificate.method == "settled"
    return worst_excess(
        certificate.study, law_of(certificate), band_of(certificate), settled, seed, loadings
    )


@pytest.mark.parametrize("seed", range(6))
def test_runpp_stays_inside(seed):
    """Loadings cost the most, so each seed proves those of one of its six certificates."""
    study = random_study(seed)
    controllers = "none", "droop", coordinated(study, seed)
    for at, (controller, method) in enumerate(product(controllers, ("settled", "all_time"))):
        certificate = dc.certify(study, controller, method)
        assert certified_excess(certificate, seed, None if at == seed else np.inf) < TOLERANCE


@pytest.mark.parametrize("seed", range(10))
def test_runpp_stays_inside_under_limits(seed, monkeypatch):
    monkeypatch.setattr(probing, "_MOST_PROBES", 2)
    monkeypatch.setattr("pp_droopcert._certificates.ac.loading._MOST_SPLITS", 1)
    study, settled = random_study(seed, ["transformer", "voltage_dependent"][: seed % 3]), seed < 5
    case, kinds = case_of(study), [*([kind] for kind in LIMITS), LIMITS][seed % 5]
    controller = ["droop", coordinated(study, seed), "none", "droop"][seed % 4]
    law = limited(case, resolve(study, controller)[1], seed, kinds)
    band = prove(case, law, settled=settled, guide=guide(case, law))
    assert worst_excess(study, law, band, settled, seed) < TOLERANCE


@pytest.mark.parametrize("seed", range(4))
def test_probing_every_bound_stays_sound(seed, monkeypatch):
    study = random_study(seed, ["taps", "islands", "voltage_dependent", "shunt"][: 1 + seed % 4])
    controller = coordinated(study, seed) if seed % 3 == 2 else "droop"
    plain = prove(case_of(study), resolve(study, controller)[1], settled=True)
    monkeypatch.setattr(probing, "_TIGHT_ENOUGH", 2e-6)
    monkeypatch.setattr(probing, "_BEYOND_WITNESS", 1e-6)
    monkeypatch.setattr(probing, "_BEARABLE", 1e-5)
    monkeypatch.setattr(probing, "_SPLITS", 2)
    monkeypatch.setattr(probing, "_MOST_PROBES", 8)
    probed = dc.certify(study, controller)
    assert certified_excess(probed, seed, np.inf) < TOLERANCE
    assert sum(band_of(probed).vm_high - band_of(probed).vm_low) < sum(plain.vm_high - plain.vm_low)


def test_a_poor_witness_cannot_spoil_the_band():
    study = random_study(0, [])
    case, law = case_of(study), case_of(study).droop()
    # Without the head's swing and most of the load, these points are far from any extreme.
    mild = replace(case.scaled(np.full(law.size, 0.3)), head_pu=np.ones((1, 2)))
    band = prove(case, law, settled=True, guide=guide(mild, law))
    assert worst_excess(study, law, band, True, loadings=np.inf) < TOLERANCE


@pytest.mark.parametrize("seed", range(4))
def test_the_fallback_band_holds_whichever_signals_fail(seed):
    study, rng = random_study(seed), np.random.default_rng(seed)
    case, law, settled = case_of(study), resolve(study, coordinated(study, seed))[1], seed == 3
    if seed % 2:
        law = limited(case, law, seed, ["following", "capability"])
    band = prove(case, law, settled=settled, guide=guide(case, law), fallback=True)
    loadings = loading(band) if seed == 3 else np.inf
    for odds in (0.0, 0.5, 1.0):
        links = (rng.random(law.gain.shape) < odds) | np.eye(law.size, dtype=bool)
        hears = rng.random(law.size) < odds
        broken = replace(
            law.without_demand_signal(rng.random(law.size) >= odds),
            gain=law.gain.multiply(links).tocsr(),
            head_gain=law.head_gain * hears,
            offset=law.offset + law.head_gain * law.fallback_y0 * ~hears,
        )
        assert excess(band, trial_points(case, broken, settled, seed), loadings).max() < TOLERANCE


@pytest.mark.parametrize("seed", range(2))
def test_a_band_given_one_voltage_holds_the_states_that_have_it(seed):
    case = case_of(random_study(seed, ["transformer"]))
    law, node = case.droop(), np.array([1])
    points, plain = trial_points(case, law, True, seed), prove(case, law, settled=True)
    vm = Interval(*np.quantile(points.voltages[:, node], [0.4, 0.6], axis=0))
    band = prove(case, law, settled=True, guide=guide(case, law), given=Given(node, vm))
    inside = np.flatnonzero(vm.strictly_contains(Interval.point(points.voltages[:, 1])))
    assert excess(band, points.rows(inside)).max() < TOLERANCE
    assert (band.vm_high - band.vm_low < plain.vm_high - plain.vm_low - 0.01)[1:].all()
    with pytest.raises(NothingLeft):
        beyond = Interval(plain.vm_high[node] + 0.002, np.full(1, np.inf))
        prove(case, law, settled=True, given=Given(node, beyond))


def without_losses(patch):
    patch.setattr(Loss, "slopes", lambda _, box, aim: 0 * box.low)
    patch.setattr(Loss, "rest", lambda _, box, slopes: Interval.point(0 * box.low[0]))


def without_rests(term):
    def fault(patch):
        exact = term.rest
        patch.setattr(term, "rest", lambda *given: Interval.point(exact(*given).centre))

    return fault


def without_voltage_dependence(patch):
    def constant(_, vm, power, side):
        nothing = 0 * power.low
        return Line(np.stack([nothing + 1, nothing]), Interval.point(nothing))

    patch.setattr(ZipLoad, "line", constant)


def without_cap_rests(patch):
    exact = inverters.least_rest
    patch.setattr(inverters, "least_rest", lambda *given: Interval.point(exact(*given).centre))


def without_the_floor_of_following_caps(patch):
    def straight(cap, demand, sloped):
        return Line(cap.gain, Interval.point(cap.offset))

    patch.setattr(FollowingCap, "line", straight)


def without_branch_shunts(patch):
    exact = Ends.of

    def bare(*given):
        ends = exact(*given)
        return replace(ends, by_voltage=0 * ends.by_voltage)

    patch.setattr(Ends, "of", bare)


@pytest.mark.parametrize(
    ("fault", "settled", "features", "kinds"),
    [
        (without_losses, False, [], []),
        (without_losses, True, [], []),
        (without_rests(Droop), True, [], []),
        (without_voltage_dependence, True, ["voltage_dependent"], []),
        (without_rests(Clip), True, [], ["capability"]),
        (without_cap_rests, False, [], ["fixed"]),
        (without_cap_rests, True, [], ["volt_watt"]),
        (without_the_floor_of_following_caps, True, [], ["following"]),
        (without_branch_shunts, True, ["charging", "open_ties"], []),
    ],
)
def test_a_broken_proof_is_caught(fault, settled, features, kinds, monkeypatch):
    def caught(seed):
        case = case_of(random_study(seed, features))
        law = limited(case, case.droop(), seed, kinds)
        points = trial_points(case, law, settled, seed)
        with monkeypatch.context() as patch:
            fault(patch)
            band = prove(case, law, settled=settled)
            loadings = None if fault is without_branch_shunts else np.inf
            return excess(band, points, loadings).max() > 100 * TOLERANCE

    assert any(map(caught, range(3)))
