import copy
import dataclasses
import itertools

import numpy as np
import pandapower as pp
import pytest

import pp_droopcert as dc
from pp_droopcert._verbs.study import snapshot_of
from tests.nets.random_nets import MESH_FEATURES, random_net

FEATURES = ["taps", "charging", "scaling", "motor", "voltage_dependent", "islands", "indices"]


@pytest.fixture(scope="module")
def net():
    return random_net(4, features=FEATURES)


def study_of(net, **arguments):
    return dc.Study.from_net(net, head_pu=(0.96, 1.04), **arguments)


@pytest.mark.parametrize(
    ("controller", "method"), [("droop", "settled"), ("droop", "all_time"), ("none", "settled")]
)
@pytest.mark.parametrize("side", ["low", "high"])
def test_a_witness_runs_in_the_users_net(net, controller, method, side):
    witness = dc.certify(study_of(net), controller, method).witness(side=side)
    own = copy.deepcopy(net)
    for (table, column), values in witness.values.items():
        own[table].loc[values.index, column] = values
    own.ext_grid["vm_pu"] = own.ext_grid.bus.map(witness.head_pu)
    for solved in (own, witness.to_net()):
        pp.runpp(solved, numba=False, max_iteration=50)
        found = solved.res_bus.vm_pu[witness.voltages.index]
        np.testing.assert_allclose(found, witness.voltages, atol=1e-6)
    assert witness.voltages[witness.bus] == witness.vm_pu
    assert witness.gap_pu > -1e-7
    assert witness.after_jump == (method == "all_time")


def test_a_settled_witness_lies_on_the_curves(net):
    study = study_of(net)
    witness, table = dc.certify(study).witness(side="high"), study.inverters
    share = np.interp(witness.voltages[table.bus], [0.93, 0.97, 1.03, 1.07], [1, 0, 0, -1])
    assert share.min() < 0
    np.testing.assert_allclose(witness.q_mvar, share * table.q_max_mvar, atol=1e-9)


def test_the_verdict_has_three_values():
    net = random_net(1, features=["transformer"])
    # An AC band is worked on where it crosses a limit, but this one stays as it is.
    witness = dc.certify(study_of(net), method="heterogeneous").witness(side="low")
    assert witness.gap_pu > 1e-4

    def limited(low):
        study = study_of(net, limits_pu=(low, 1.5), buses=[witness.bus])
        return dc.certify(study, method="heterogeneous")

    safe = limited(witness.bound_pu - 1e-4)
    assert (safe.verdict, safe.within_limits) == ("certified", True)
    assert safe.margin_pu == pytest.approx(1e-4, abs=2e-5)
    between = limited((witness.bound_pu + witness.vm_pu) / 2)
    assert (between.verdict, between.within_limits) == ("undecided", False)
    assert between.gap_pu == pytest.approx(witness.gap_pu, abs=2e-5)
    crossed = limited(witness.vm_pu + 1e-4)
    assert (crossed.verdict, crossed.limiting_bus) == ("violated", witness.bus)
    assert crossed.witness().vm_pu < crossed.study.limits_pu[0]
    assert "Violated" in repr(crossed) and f"bus {witness.bus}" in repr(crossed)


def test_a_head_at_the_limit_is_within_it():
    net = random_net(0, features=[])
    net.sgen["in_service"] = False
    net.load["q_mvar"] = 0.0
    assert dc.certify(dc.Study.from_net(net, head_pu=1.1)).verdict == "certified"


@pytest.mark.parametrize("side", ["low", "high"])
def test_an_explanation_adds_up(net, side):
    study = study_of(net)
    explanation = dc.certify(study).explain(side=side)
    witness = explanation.witness
    rise = witness.vm_pu - witness.head_pu[study.buses.head_bus[witness.bus]]
    assert explanation.branches.push_pu.sum() == pytest.approx(rise, abs=1e-9)
    pushes = explanation.elements.groupby("table").push_pu.sum()
    assert pushes.sum() == pytest.approx(rise, abs=1e-9)
    # The losses are what is left over, so they show whether the other terms are right.
    assert -0.005 < pushes["losses"] < 0
    assert f"Bus {witness.bus}" in repr(explanation)


def test_the_gain_from_more_reserve_is_that_of_a_new_study():
    net = random_net(1, features=["transformer"])
    explanation = dc.certify(study := study_of(net)).explain(side="high")
    best, reserve = explanation.reserve.index[0], study.inverters.q_max_mvar.copy()
    reserve[best] += 1e-5
    after = dc.certify(study_of(net, q_max_mvar=reserve)).witness(explanation.bus, "high")
    gain = (explanation.witness.vm_pu - after.vm_pu) / 1e-5
    assert explanation.reserve.gain_pu_per_mvar[best] == pytest.approx(gain, rel=0.01)
    assert gain > 0


def test_a_command_beyond_the_reserve_names_the_inverter(net):
    study = study_of(net)
    offset = study.inverters.q_max_mvar * 0
    offset.iloc[1] = 1.01 * study.inverters.q_max_mvar.iloc[1]
    controller = dc.Controller.from_matrix(study, np.zeros((len(offset),) * 2), offset_mvar=offset)
    with pytest.raises(dc.NoCertificate, match=rf"reserve of sgen {offset.index[1]} \("):
        dc.certify(study, controller)


def test_initial_states_widen_only_the_all_time_band():
    net = random_net(0, features=[])
    net.load["scaling"] = net.sgen["scaling"] = 0.05
    calm, pushed = (
        dc.Study.from_net(net, head_pu=1.0, q_max_mvar=0.01, initial_q_mvar=start)
        for start in (0, 0.01)
    )
    assert dc.certify(pushed).margin_pu == pytest.approx(dc.certify(calm).margin_pu, abs=1e-5)
    wide, narrow = (dc.certify(study, method="all_time").bus for study in (pushed, calm))
    rise = -pushed.sensitivity_q.sum(axis=1) * 0.01 / 2
    np.testing.assert_allclose(wide.vm_max_pu - narrow.vm_max_pu, rise, rtol=0.05, atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda study: dc.certify(study, method="setled"), "Did you mean 'settled'"),
        (lambda study: dc.certify(snapshot_of(study).net), "Study.from_net"),
        (lambda study: dc.certify(study, method="homogeneous", fallback=True), "fallback"),
        (lambda study: dc.certify(study, gap_pu=0), "gap_pu must be positive"),
        (lambda study: dc.certify(study, method="all_time", gap_pu=0.01), "gap_pu needs"),
        (lambda study: dc.certify(study).witness(-5), "bus -5"),
        (lambda study: dc.certify(study).witness(side="upper"), "side"),
    ],
)
def test_bad_arguments(net, call, message):
    with pytest.raises(dc.InputError, match=message):
        call(study_of(net))


def test_a_certificate_is_frozen_and_shows_a_table(net):
    certificate = dc.certify(study_of(net))
    with pytest.raises(dataclasses.FrozenInstanceError):
        certificate.method = "all_time"
    for result in (certificate, certificate.witness(), certificate.explain()):
        assert "<table" in result._repr_html_()


def test_no_settled_band_where_clipping_on_the_way_latches():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.1, 0.3, 0, 1)
    pp.create_sgens(net, [1, 1], 0.001)
    study = dc.Study.from_net(net, q_max_mvar=[0.05, 0.005], initial_q_mvar=[0.02, 0])
    # The two commands cancel until the smaller inverter clips.
    controller = dc.Controller.from_matrix(study, [[-2, 0], [2, 0]])
    assert dc.transient(study, controller, duration_s=100).vm_pu.iloc[-1, 1] < 0.92
    with pytest.raises(dc.NoCertificate, match="reserve of sgen 1"):
        dc.certify(study, controller)


@pytest.mark.parametrize("method", ["settled", "heterogeneous"])
def test_without_control_an_inverter_keeps_its_own_q(method):
    net = random_net(0, features=[])
    net.sgen["q_mvar"], net.sgen["scaling"] = -0.002, 0.5
    table = dc.certify(dc.Study.from_net(net), "none", method).inverters
    np.testing.assert_allclose(table[["q_min_mvar", "q_max_mvar"]], [[-0.001, 0]] * len(table))


def test_a_certificate_says_whether_it_reached_the_gap(monkeypatch):
    study = dc.Study.from_net(random_net(1, features=["transformer"]), head_pu=(0.96, 1.04))
    bounds = list(itertools.product(study.buses.index, ["low", "high"]))
    usual = dc.certify(study)
    assert max(usual.witness(*bound).gap_pu for bound in bounds) > 4e-4
    tight = dc.certify(study, gap_pu=4e-4)
    assert "The gap is reached" in repr(tight)
    assert max(tight.witness(*bound).gap_pu for bound in bounds) <= 4e-4
    monkeypatch.setattr("pp_droopcert._certificates.ac.probing.GAP_BUDGET", 1)
    with pytest.warns(dc.errors.DroopCertWarning, match="gap of 1e-09 pu is not reached"):
        assert "not reached" in dc.certify(study, gap_pu=1e-9).assumptions[0]


def test_witnesses_and_explanations_hold_on_a_meshed_grid():
    certificate = dc.certify(dc.Study.from_net(random_net(2, features=MESH_FEATURES)))
    free = certificate.bus.vm_max_pu - certificate.bus.vm_min_pu
    explanation = certificate.explain(int(free.idxmax()), "low")
    table, index = key = certificate.branch.loading_max_percent.idxmax()
    at_bus, at_branch = explanation.witness, certificate.witness(branch=key)
    nets = at_bus.to_net(), at_branch.to_net()
    for solved in nets:
        snapshot_of(certificate.study).run(solved)
    assert nets[0].res_bus.vm_pu[at_bus.bus] == pytest.approx(at_bus.vm_pu, abs=1e-6)
    shown = nets[1][f"res_{table}"].loading_percent[index]
    assert shown == pytest.approx(at_branch.loading_percent, abs=1e-3)
    assert 0 <= at_branch.gap_percent < 2
    pushes = explanation.elements.groupby("table").push_pu.sum()
    assert abs(pushes["losses"]) < 0.1 * pushes.abs().max()
