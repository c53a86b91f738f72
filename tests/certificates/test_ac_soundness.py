"""No AC power flow leaves a band, and the tests notice when the proof is broken on purpose."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._analysis.witness_search import climb
from pp_droopcert._certificates.ac import probing
from pp_droopcert._certificates.ac.formulation import Line
from pp_droopcert._certificates.ac.terms.curve import Droop
from pp_droopcert._certificates.ac.terms.load import ZipLoad
from pp_droopcert._certificates.ac.terms.loss import Loss
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.interval import Interval
from pp_droopcert._simulation.steady import solve
from pp_droopcert._verbs.certify.certificate import law_of
from pp_droopcert._verbs.study import case_of, snapshot_of
from tests.nets.random_nets import random_net

TOLERANCE = 1e-7
CURVES = ["vde4105", "ieee1547a", "as4777c", dc.Curve.paper(-0.1, 0, 0, 0.1)]


def random_study(seed, features=None):
    rng, net = np.random.default_rng(seed), random_net(seed, features=features)
    profiles = {
        (table, column): pd.DataFrame(rng.uniform(-0.2, 1.6, (12, len(values))), None, values.index)
        * values
        for table, column in [("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw")]
        for values in [net[table][column]]
    }
    count = dc.Study.from_net(net).inverters.shape[0]
    curves = [CURVES[at] for at in rng.integers(len(CURVES), size=count)]
    return dc.Study.from_net(
        net,
        profiles=profiles,
        envelope=["box", "profile"][seed % 2],
        margin=rng.choice([0, 0.1]),
        head_pu=(rng.uniform(0.95, 1), rng.uniform(1, 1.05)),
        curve=curves,
        q_max_mvar=rng.uniform(0.003, 0.015, count),
    )


def coordinated(study, seed):
    """A random controller that cannot pass its reserves."""
    rng, table = np.random.default_rng(seed), study.inverters
    reserve, count = table.q_max_mvar.to_numpy(), len(table)
    gain = rng.uniform(-0.3, 0.6, (count, count)) / count * reserve[:, None] / reserve
    return dc.Controller.from_matrix(
        study,
        gain,
        offset_mvar=rng.uniform(-0.1, 0.1, count) * reserve,
        head_gain_mvar=rng.uniform(-0.5, 1.3, count) * reserve,
        power_gain_mvar_per_mw=rng.uniform(-0.1, 0.05, count) * reserve / table.p_max_mw.to_numpy(),
    )


def trial_points(certificate, seed):
    """Corners, blends of them and climbed extremes, as (values, head, commands, voltages)."""
    rng, case, law = np.random.default_rng(seed), case_of(certificate.study), law_of(certificate)
    corners = case.envelope.corners(rng, 200)
    blend = rng.random((200, 1))
    values = np.vstack([corners, blend * corners + (1 - blend) * corners[::-1]])
    share = rng.uniform(-0.5, 1.5, (400, len(case.head_pu))).clip(0, 1)
    head = case.head_pu[:, 0] + share * np.ptp(case.head_pu, axis=1)
    found = solve(case, law, Profiles.of_values(values), head)
    if certificate.method == "all_time":
        # Each inverter's state is left over from a point of its own.
        found = solve(
            case, law, Profiles.of_values(values), head, states=rng.permuted(found.z, axis=0)
        )
    nodes = np.arange(case.grid.size)
    sides = np.repeat([-1, 1], len(nodes))
    top = climb(case, law, np.tile(nodes, 2), sides, settled=certificate.method == "settled")
    assert found.converged.all() and top.converged.all()
    pairs = [(values, top.values), (head, top.head_pu), (found.q, top.q), (found.vm, top.voltages)]
    return [np.vstack(pair) for pair in pairs]


def excess(certificate, vm):
    band = certificate.bus
    return np.maximum(band.vm_min_pu.to_numpy() - vm, vm - band.vm_max_pu.to_numpy()).max(axis=-1)


def worst_excess(certificate, seed):
    """Over all trial points, with the worst and one more solved again by `runpp`."""
    case, snapshot = case_of(certificate.study), snapshot_of(certificate.study)
    values, head, q, vm = trial_points(certificate, seed)
    found, net = excess(certificate, vm[:, case.bus_node]), snapshot.copy()
    for row in (found.argmax(), seed):
        snapshot.write(net, case.inputs, values[row], head[row])
        sgens = case.inverters.index
        net.sgen.loc[sgens, "q_mvar"] = q[row] / net.sgen.scaling[sgens]
        snapshot.run(net)
        found[row] = excess(certificate, net.res_bus.vm_pu[case.bus].to_numpy())
    return found.max()


@pytest.mark.parametrize("seed", range(10))
def test_runpp_stays_inside(seed):
    study = random_study(seed)
    for controller in ("none", "droop", coordinated(study, seed)):
        for method in ("settled", "all_time"):
            assert worst_excess(dc.certify(study, controller, method), seed) < TOLERANCE


@pytest.mark.parametrize("seed", range(6))
def test_probing_every_bound_stays_sound(seed, monkeypatch):
    study = random_study(seed, ["taps", "islands", "voltage_dependent", "shunt"][: 1 + seed % 4])
    controller = coordinated(study, seed) if seed % 3 == 2 else "droop"
    monkeypatch.setattr(probing, "_MOST_NODES", 0)
    plain = dc.certify(study, controller).bus
    monkeypatch.undo()
    monkeypatch.setattr(probing, "_TIGHT_ENOUGH", 2e-6)
    monkeypatch.setattr(probing, "_BEYOND_WITNESS", 1e-6)
    probed = dc.certify(study, controller)
    assert worst_excess(probed, seed) < TOLERANCE
    assert probed.bus.margin_pu.sum() > plain.margin_pu.sum()


def test_a_poor_witness_cannot_spoil_the_band(monkeypatch):
    from pp_droopcert._analysis import witness_search as climbing

    study = random_study(0, [])
    with monkeypatch.context() as patch:
        # Without the head's swing and most of the load, these points are far from any extreme.
        mild = replace(
            case_of(study).scaled(np.full(len(study.inverters), 0.3)), head_pu=np.ones((1, 2))
        )
        patch.setattr(
            "pp_droopcert._verbs.certify.certify.guide", lambda _, law: climbing.guide(mild, law)
        )
        certificate = dc.certify(study)
    assert worst_excess(certificate, 0) < TOLERANCE


@pytest.mark.parametrize("seed", range(4))
def test_the_fallback_band_holds_whichever_signals_fail(seed):
    study, rng = random_study(seed), np.random.default_rng(seed)
    certificate = dc.certify(study, coordinated(study, seed), "all_time", fallback=True)
    law = law_of(certificate)
    for odds in (0.0, 0.5, 0.5, 1.0):
        links = (rng.random(law.gain.shape) < odds) | np.eye(law.size, dtype=bool)
        hears = rng.random(law.size) < odds
        broken = replace(
            law,
            gain=law.gain.multiply(links).tocsr(),
            head_gain=law.head_gain * hears,
            offset=law.offset + law.head_gain * law.fallback_y0 * ~hears,
        )
        vm = trial_points(replace(certificate, _law=broken), seed)[3]
        assert excess(certificate, vm[:, case_of(study).bus_node]).max() < TOLERANCE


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


@pytest.mark.parametrize(
    ("fault", "method", "features"),
    [
        (without_losses, "all_time", []),
        (without_losses, "settled", []),
        (without_rests(Droop), "settled", []),
        (without_voltage_dependence, "settled", ["voltage_dependent"]),
    ],
)
def test_a_broken_proof_is_caught(fault, method, features, monkeypatch):
    studies = [random_study(seed, features) for seed in range(2)]
    with monkeypatch.context() as patch:
        fault(patch)
        certificates = [dc.certify(study, "droop", method) for study in studies]
    assert max(worst_excess(certificate, 0) for certificate in certificates) > 100 * TOLERANCE
