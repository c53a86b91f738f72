"""Bands under tap control, against pandapower's own control loop and many simulated states."""

import pickle
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import pp_droopcert as dc
from pp_droopcert._analysis.points import Points
from pp_droopcert._analysis.witness_search import climb, guide
from pp_droopcert._certificates.ac.formulation import Aim, spread_by_columns
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.proof import prove
from pp_droopcert._certificates.ac.regulated import formulation, proof
from pp_droopcert._certificates.ac.regulated.ratios import Ratios
from pp_droopcert._certificates.ac.vectors import Vectors
from pp_droopcert._model.interval import Interval, Side
from pp_droopcert._pandapower.controller.taps import add_controllers
from pp_droopcert._simulation.steady import solve
from pp_droopcert._simulation.taps import stepped
from pp_droopcert._verbs.certify.certificate import band_of
from pp_droopcert._verbs.controller import resolve
from pp_droopcert._verbs.study import case_of
from pp_droopcert._verbs.validate.validate import validate_together
from tests.certificates.trials import TOLERANCE, coordinated, excess, limited
from tests.nets.random_nets import random_net
from tests.simulation.studies import random_profiles
from tests.simulation.tap_nets import KINDS, from_stop, regulated, tap_net, with_table


def study_of(net, seed):
    profiles = random_profiles(net, seed=seed) if seed % 4 > 1 else None
    return dc.Study.from_net(net, profiles=profiles, head_pu=(0.97, 1.03) if seed % 2 else 1.0)


def states_of_rest(case, law, seed, count=60):
    """At corners and blends of them, each regulator coming from either stop."""
    rng = np.random.default_rng(seed)
    corners, blend = case.envelope.corners(rng, count), rng.uniform(-1, 1, (count, 1)).clip(0)
    head = case.head_pu[:, 0] + rng.uniform(-1, 2, (count, 1)).clip(0, 1) * np.ptp(case.head_pu)
    stops = np.where(rng.random((count, case.taps.size)) < 0.5, *case.taps.stops.ends)
    found = Points.solved(case, law, corners + blend * (corners[::-1] - corners), head, taps=stops)
    assert found.converged.all()
    return found


def beyond(band, points):
    taps = np.maximum(band.tap_low - points.taps, points.taps - band.tap_high)
    return max(excess(band, points).max(), taps.max())


@pytest.mark.parametrize("kind", KINDS)
def test_the_linear_system_holds_an_ac_point_at_any_position(kind):
    seed = KINDS.index(kind) % 2
    case = case_of(dc.Study.from_net(tap_net(seed, kind, continuous=True)))
    law, ratios, positions = case.no_control(), Ratios.of(case), case.taps.start + 3.4
    ends = np.stack([case.taps.stop(side) for side in Side])
    own = Loop(ratios.case, law, regulation=formulation.Regulation(ratios, ends, False)).formulation
    solved = solve(case, law, case.profiles, np.ones(1), taps=positions, hold_taps=True, flows=True)
    grid, vm2 = ratios.case.grid, solved.vm[0] ** 2
    boost = (ratios.at(positions) - 1) * vm2[ratios.terminal]
    point = np.zeros(own.size)
    point[: 3 * grid.size] = np.append(vm2 * grid.turns2, solved.flows[0])
    far = ratios.node[ratios.at_far_end]
    point[own.flows[0, far]] = (
        vm2[far] + boost[ratios.regulator[ratios.at_far_end]]
    ) * grid.turns2[far]

    rng, here = np.random.default_rng(seed), Interval.point(point)
    slopes = [Aim(Side.HIGH, point=point).slopes(term, here) for term in own.terms]
    slopes = [slope * rng.uniform(0.5, 1.5, slope.shape) for slope in slopes]
    rests = [
        term.rest(here.at(term.arguments), x).centre
        for term, x in zip(own.terms[:-1], slopes, strict=False)
    ]
    power = [
        np.bincount(case.inputs.node, row * case.profiles.values(0), grid.size)
        for row in case.injections(law)
    ]
    sources, given = own.constant.copy(), np.concatenate([*power, [1], *rests, vm2[case.taps.node]])
    sources[: len(given)] += given
    system = own.system(slopes, np.stack([grid.g, -grid.b]))
    found = system.respond(sources[:, None])[:, 0]
    assert found[own.boost] == pytest.approx(boost, abs=1e-9)
    assert found[own.flows[:, 1:]] == pytest.approx(point[own.flows[:, 1:]], abs=1e-8)

    weights = rng.normal(size=(own.size, 1))
    assert system.gradient(weights)[:, 0] @ sources == pytest.approx(weights[:, 0] @ found)
    nodal = Vectors(np.arange(2 * grid.size).reshape(2, -1), rng.normal(size=(2, grid.size)))
    at = 2 * grid.size + 1 + np.arange(len(given) - 2 * grid.size - 1)
    widths = Vectors(at[None], 0.01 * rng.random((1, len(at))))
    for rows in (None, Vectors(own.flows, rng.normal(size=own.flows.shape))):
        exact = spread_by_columns(system, nodal, widths, rows)
        assert system.spread(nodal, widths, rows) == pytest.approx(exact, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_every_state_of_rest_lies_in_the_band(seed, monkeypatch):
    net = tap_net(seed, KINDS[seed % 6], continuous=seed % 5 == 0)
    if seed in (6, 7):
        features = ["transformer", "taps", "voltage_dependent", "loops" if seed == 6 else "trafo3w"]
        net = regulated(random_net(seed, features=features), seed)
    study = study_of(net, seed)
    case, law = (
        case_of(study),
        resolve(study, coordinated(study, seed) if seed == 1 else "droop")[1],
    )
    law = limited(case, law, seed) if seed == 0 else law
    nodes = np.append(case.taps.node, case.inverters.node)
    extremes = climb(case, law, np.tile(nodes, 2), np.repeat([-1, 1], len(nodes)))
    points = Points.joined([states_of_rest(case, law, seed), extremes])
    if seed % 2 == 0:
        monkeypatch.setattr(proof, "_FEW", 0)
    assert beyond(prove(case, law, settled=True), points) < TOLERANCE


@pytest.mark.parametrize(
    ("seed", "kind", "continuous"),
    [(0, "parallel", False), (2, "nested", False), (1, "three windings", True)],
)
def test_pandapowers_control_loop_rests_in_the_band_from_both_stops(seed, kind, continuous):
    study = study_of(tap_net(seed, kind, continuous), seed)
    certificate, bus = dc.certify(study), study.inverters.bus.iloc[-1]
    witness = certificate.witness(bus, "low" if seed == 2 else "high")
    net = witness.to_net()
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[bus] == pytest.approx(witness.vm_pu, abs=1e-7)
    add_controllers(net, case_of(study).taps, missing=False)
    dc.apply(net, certificate)
    for stop in ("tap_min", "tap_max"):
        rest, band, taps = from_stop(net, stop), certificate.bus, certificate.taps
        vm = rest.res_bus.vm_pu[band.index]
        assert vm.between(band.vm_min_pu - TOLERANCE, band.vm_max_pu + TOLERANCE).all()
        for (table, index), bound in certificate.branch.loading_max_percent.items():
            assert rest[f"res_{table}"].loading_percent[index] < bound + 100 * TOLERANCE
        for (table, index), row in taps.iterrows():
            assert row.tap_pos_min <= rest[table].tap_pos[index] <= row.tap_pos_max


def test_the_band_gives_a_tap_its_credit_and_no_more():
    net = tap_net(0)
    certificate = dc.certify(dc.Study.from_net(net, head_pu=(0.95, 1.05)))
    controller, busbar = net.controller.object[0], certificate.bus.loc[2]
    assert busbar.vm_min_pu == pytest.approx(controller.vm_lower_pu)
    assert busbar.vm_max_pu == pytest.approx(controller.vm_upper_pu)
    check = dc.validate(pickle.loads(pickle.dumps(certificate)), corners=0, witnesses=3)
    assert check.holds and check.bus.slack_pu[[2, 3, 4]].max() < 0.003
    assert "The tap control of trafo 0 works" in " ".join(certificate.assumptions)
    explained = certificate.explain(4, "high")
    head = explained.witness.head_pu.iloc[0]
    assert head + explained.elements.push_pu.sum() == pytest.approx(explained.witness.vm_pu)

    certificate.taps.loc[("trafo", 0), "tap_pos_max"] -= 2
    (failure,) = dc.validate(certificate, corners=0, witnesses=1).failures
    assert failure == "The tap of trafo 0 takes a position that the certificate rules out."


@pytest.mark.parametrize("seed", [4, 8])
def test_a_position_is_ruled_out_only_if_the_tap_cannot_rest_there(seed, monkeypatch):
    case = case_of(study_of(tap_net(seed), seed))
    law, ruled_out, never_rests = case.droop(), [], proof.never_rests

    def noted(loop, taps, positions, *others):
        ruled_out.extend(
            positions if (never := never_rests(loop, taps, positions, *others)) else []
        )
        return never

    monkeypatch.setattr(proof, "never_rests", noted)
    band = prove(case, law, settled=True, guide=guide(case, law))
    points = states_of_rest(case, law, seed, 300)
    assert ruled_out and not np.isin(points.taps, ruled_out).any()
    assert beyond(band, points) < TOLERANCE


def test_a_gap_is_closed_over_all_positions():
    study = dc.Study.from_net(tap_net(0))
    case, band = case_of(study), band_of(dc.certify(study, gap_pu=0.001))
    assert band.gap_pu <= 0.001
    assert beyond(band, states_of_rest(case, case.droop(), 0, 400)) < TOLERANCE


def test_a_band_that_diverges_says_what_would_help():
    net = tap_net(0, continuous=True)
    net.load["p_mw"] *= 8
    with pytest.raises(dc.NoCertificate, match="would have to shrink, around its average"):
        dc.certify(dc.Study.from_net(net))


def test_at_a_stop_the_voltage_leaves_the_dead_band(monkeypatch):
    study = dc.Study.from_net(tap_net(2, continuous=True), head_pu=(0.93, 1.07))
    case = case_of(study)
    points = states_of_rest(case, case.droop(), 0, 20)
    assert (points.voltages[:, case.taps.node] > case.taps.dead_band.high + 0.01).any()
    assert beyond(prove(case, case.droop(), settled=True), points) < TOLERANCE
    monkeypatch.setattr(formulation.AtRest, "rest", lambda self, box, slopes: self.dead_band)
    assert beyond(prove(case, case.droop(), settled=True), points) > 0.01


@pytest.mark.parametrize(("seed", "kind"), [(1, "plain"), (2, "nested")])
def test_no_instant_leaves_an_all_time_band_or_sends_a_tap_beyond_it(seed, kind):
    case = case_of(study_of(tap_net(seed, kind), seed))
    law, rng = case.droop(), np.random.default_rng(seed)
    band, rest = prove(case, law, settled=False), states_of_rest(case, law, seed, 200)
    ends = np.where(rng.random(rest.taps.shape) < 0.5, band.tap_low, band.tap_high)
    jumped = Points.solved(
        case, law, rest.values, rest.head_pu, rng.permuted(rest.lagged, axis=0), ends
    )
    moved = replace(jumped, taps=stepped(case.taps, ends, jumped.voltages[:, case.taps.node]))
    assert beyond(band, Points.joined([rest, jumped, moved])) < TOLERANCE
    assert beyond(prove(case, law, settled=True), jumped) > 0.01


def test_a_lagging_continuous_tap_aims_at_its_set_point():
    net = tap_net(0, continuous=True)
    net.controller.object[0].tol = 0.02
    case = case_of(dc.Study.from_net(net, head_pu=(0.98, 1.02)))
    band, (regulator,) = prove(case, case.droop(), settled=False), case.taps.regulators
    rest = states_of_rest(case, case.droop(), 0, 20)
    lagged = np.random.default_rng(0).permutation(rest.lagged)
    for end, outward in ((band.tap_low, -1), (band.tap_high, 1)):
        jumped = Points.solved(case, case.droop(), rest.values, rest.head_pu, lagged, end)
        move = (jumped.voltages[:, regulator.node] - regulator.set_pu) * regulator.positions_per_pu
        assert end in regulator.positions[[0, -1]] or (outward * move).max() < 0


def test_validate_jumps_with_the_taps_left_behind():
    study = dc.Study.from_net(tap_net(0), head_pu=(0.97, 1.03))
    settled, all_time = dc.certify(study, "none"), dc.certify(study, "none", "all_time")
    whole, broken = validate_together([all_time, replace(all_time, bus=settled.bus)], 8, 2)
    assert whole.holds and set(broken.violations.source) == {"jump"}
    assert all_time.witness(4, "high").gap_pu < 0.016


def test_a_tap_with_a_table_gets_a_settled_band_only():
    study = dc.Study.from_net(with_table(tap_net(0)))
    case = case_of(study)
    assert (
        beyond(prove(case, case.droop(), settled=True), states_of_rest(case, case.droop(), 0))
        < TOLERANCE
    )
    with pytest.raises(dc.NoCertificate, match="trafo 0: its impedance changes with its position"):
        dc.certify(study, method="all_time")


def test_a_controller_that_works_backwards_may_rest_at_either_stop():
    case = case_of(dc.Study.from_net(tap_net(2)))
    (regulator,) = case.taps.regulators
    backwards = replace(case.taps, regulators=(replace(regulator, lowering=-regulator.lowering),))
    case = replace(case, taps=backwards)
    band, points = prove(case, case.droop(), settled=True), states_of_rest(case, case.droop(), 0)
    assert set(points.taps[:, 0]) >= set(regulator.positions[[0, -1]])
    assert beyond(band, points) < TOLERANCE


def test_a_narrow_dead_band_is_warned_of():
    net = tap_net(0)
    net.controller.object[0].vm_lower_pu = net.controller.object[0].vm_upper_pu - 0.005
    with pytest.warns(dc.DroopCertWarning, match="trafo 0: the dead band is narrower than a step"):
        certificate = dc.certify(dc.Study.from_net(net))
    assert certificate.taps.may_hunt.all() and "may hunt" in certificate.assumptions[0]
    assert "or a tap hunts" in dc.validate(certificate, corners=32, witnesses=0).failures[0]
    with pytest.raises(dc.InputError, match="trafo 0: the tap is regulated"):
        dc.certify(certificate.study, method="heterogeneous")
