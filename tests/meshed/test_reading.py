"""What a study of a meshed net assumes, names and refuses, and what `apply` notices."""

import pickle
import re

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pp_droopcert as dc
from pp_droopcert._pandapower.grid import read_grid
from pp_droopcert._pandapower.net.forest import span
from pp_droopcert._verbs.study import pressing_notes
from tests.nets.random_nets import MESH_FEATURES, built_once, random_net
from tests.nets.small_nets import village

meshed_net = built_once(lambda: random_net(2, features=MESH_FEATURES, buses=6))


@pytest.fixture(scope="module")
def certificate():
    return dc.certify(dc.Study.from_net(meshed_net()))


def notes(net, **settings):
    return " ".join(dc.Study.from_net(net, **settings).notes)


def test_each_slack_keeps_its_set_point_unless_head_pu_is_given(certificate):
    net = meshed_net()
    own = certificate.bus.loc[net.ext_grid.bus]
    np.testing.assert_allclose(own[["vm_min_pu", "vm_max_pu"]].T, [net.ext_grid.vm_pu] * 2)
    assert "moves in step with the head" in " ".join(pressing_notes(certificate.study))

    with pytest.warns(dc.DroopCertWarning, match="the net as it stands may leave the band"):
        ranged = dc.certify(dc.Study.from_net(net, head_pu=(0.99, 1.02)), "none")
    assert ranged.bus.vm_max_pu[net.ext_grid.bus].tolist() == [1.02, 1.02]
    assert ranged.witness(3, "low").to_net().ext_grid.vm_pu.tolist() == [0.99, 0.99]


def test_reactive_limits_of_a_gen_are_named(certificate):
    assert "reactive limits" not in " ".join(certificate.study.notes)
    net = meshed_net()
    net.gen.loc[1, "max_q_mvar"] = 0.01
    assert "gen 1: taken to hold vm_pu even beyond" in notes(net)
    with pytest.warns(dc.DroopCertWarning, match="gen 1: has tighter reactive limits"):
        dc.apply(net, certificate)


def test_a_slack_gens_limits_are_named_and_a_series_on_its_voltage_is_refused():
    net = village()
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 0, 0.0, slack=True, max_q_mvar=0.001)
    assert "gen 0: is a slack, and is taken to hold vm_pu even beyond" in notes(net)
    ConstControl(net, "gen", "vm_pu", 0, 0, DFData(pd.DataFrame([1.0, 1.08])))
    with pytest.raises(dc.InputError, match="changes vm_pu of gen 0 over time"):
        dc.Study.from_net(net)


def test_a_slacks_angle_counts_only_beside_another_slack():
    alone, several = village(), meshed_net()
    for net in (alone, several):
        ConstControl(net, "ext_grid", "va_degree", 0, 0, DFData(pd.DataFrame([0.0, 5.0])))
        pp.set_user_pf_options(net, calculate_voltage_angles=False)
    assert "angle" not in notes(alone)
    with pytest.raises(dc.InputError, match="changes va_degree of ext_grid 0"):
        dc.Study.from_net(several)
    several.controller["in_service"] = False
    assert "calculate_voltage_angles=False drops the phase shifts" in notes(several)


def test_a_certificate_names_the_gens_that_may_pass_a_limit():
    net = pn.case14()
    pp.runpp(net, numba=False)
    net.gen["min_q_mvar"], net.gen["max_q_mvar"] = (net.res_gen.q_mvar + d for d in (-0.1, 0.1))
    net.gen.loc[1, "max_q_mvar"] -= 0.2
    net.gen.loc[3, ["reactive_capability_curve", "id_q_capability_characteristic"]] = True, 0
    net.q_capability_curve_table = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [-1, 1], "q_max_mvar": 99.0}
    ).assign(q_min_mvar=net.res_gen.q_mvar[3] + np.array([-0.2, 0.4]))
    study = dc.Study.from_net(net, profiles={("load", "p_mw"): net.load[["p_mw"]].T})
    with pytest.warns(dc.DroopCertWarning, match="may need reactive power") as caught:
        dc.certify(study)
    assert re.findall(r"gen (\d)", str(caught[0].message)) in (["1", "3"], ["3", "1"])


def test_a_refusal_says_how_far_the_envelope_must_shrink():
    net = pn.case9()
    net.load[["p_mw", "q_mvar"]] *= 1.4
    with pytest.raises(dc.NoCertificate, match="would have to shrink") as refusal:
        dc.certify(dc.Study.from_net(net))
    share = int(re.search(r"to (\d+) %", str(refusal.value))[1]) / 100
    profiles = {
        (table, column): pd.DataFrame(np.outer([1 - share, 1 + share], net[table][column] / 2))
        for table, column in [("load", "p_mw"), ("load", "q_mvar"), ("gen", "p_mw")]
    }
    assert len(dc.certify(dc.Study.from_net(net, profiles=profiles, envelope="box")).bus) == 9


def limited(net):
    net.gen["max_q_mvar"] = 0.01
    pp.set_user_pf_options(net, enforce_q_lims=True)


def put(table, row, column, value):
    def change(net):
        net[table].loc[row, column] = value

    return change


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (limited, "enforce_q_lims clips the power of gen 0, 1"),
        (lambda net: pp.set_user_pf_options(net, distributed_slack=True), "distributed_slack"),
        (put("gen", 0, "vm_pu", 1.02), "gen 0, 1: vm_pu is 1.02, 1.01, not one value"),
        (put("gen", 0, "p_mw", np.nan), "gen 0: p_mw is NaN"),
        (put("xward", 0, "vm_pu", np.nan), "xward 0: vm_pu is NaN"),
        (put("ext_grid", 1, "vm_pu", 3.0), "ext_grid 1: vm_pu is 3"),
        (lambda net: pp.create_dcline(net, 1, 2, 0.01, 0, 0, 1, 1), "dcline 0"),
    ],
)
def test_refusals_name_their_cause(change, cause):
    change(net := meshed_net())
    with pytest.raises(dc.InputError, match=cause):
        dc.Study.from_net(net)


def test_heads_that_are_no_slacks_may_not_share_an_island():
    with pytest.raises(dc.InputError, match="bus 1, 2: these feed one island"):
        dc.Study.from_net(random_net(0, features=[], buses=4), head_bus=[1, 2], head_pu=1.0)


def test_the_papers_model_stays_radial(certificate):
    study = certificate.study
    for call in (
        lambda: dc.certify(study, method="heterogeneous"),
        lambda: dc.transient(study, duration_s=1, model="lossless"),
        lambda: study.paths,
    ):
        with pytest.raises(dc.InputError, match="radial"):
            call()


def test_parallel_branches_can_be_kept_apart():
    scope = read_grid(random_net(0, features=["transformer", "parallel"])).scope
    assert not len(span(scope).twin)
    assert len(span(scope, apart=scope.circuit.table == "trafo").twin) == 1


def test_apply_keeps_the_band_whatever_the_order_of_the_rows(certificate):
    net = meshed_net()
    for table in ("bus", "line", "trafo", "ext_grid"):
        net[table] = net[table].iloc[::-1]
    dc.apply(net, pickle.loads(pickle.dumps(certificate)))
    pp.runpp(net, run_control=True, numba=False)
    vm, band = net.res_bus.vm_pu[certificate.bus.index], certificate.bus
    assert vm.between(band.vm_min_pu - 1e-8, band.vm_max_pu + 1e-8).all()


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (put("trafo", 1, "shift_degree", 151.5), "phase shift|angle"),
        (put("line", 5, "in_service", False), "loop|connected differently"),
        (put("ext_grid", 1, "va_degree", -149.0), "another voltage or angle"),
        (put("ext_grid", 1, "vm_pu", 1.05), "another voltage or angle"),
        (put("xward", 0, "vm_pu", 1.05), "holds another voltage"),
        (put("gen", 0, "in_service", False), "gen 0: missing"),
    ],
)
def test_apply_notices_another_mesh(certificate, change, fault):
    change(net := meshed_net())
    with pytest.raises(dc.InputError, match=fault):
        dc.apply(net, certificate)
