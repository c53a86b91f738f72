"""`DroopControl` under `runpp_3ph`, held against the simulation."""

import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import run_control

import pp_droopcert as dc
from pp_droopcert._model.power_limits import NO_SIGNAL
from pp_droopcert._verbs.controller import controller_of, controller_text, resolve
from pp_droopcert._verbs.study import case_of
from pp_droopcert.control import DroopControl
from tests.nets.phased_nets import unbalanced_village

SETTINGS = {"phases": 3, "curve": dc.Curve.paper(-0.03, 0, 0, 0.03), "q_max_mvar": 0.02}


def settled(net):
    run_control(net, run=lambda net, **_: pp.runpp_3ph(net, numba=False))
    return net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy().ravel()


def linked(study):
    count = len(study.inverters)
    gain = 0.6 * np.eye(count) + 0.2 * np.roll(np.eye(count), 1, axis=1)
    return dc.Controller.from_matrix(study, gain, head_gain_mvar=0.02, offset_mvar=-0.001)


@pytest.fixture(scope="module")
def study():
    return dc.Study.from_net(unbalanced_village(), volt_watt=[(1.0, 1.0), (1.1, 0.0)], **SETTINGS)


def test_a_saved_controller_rests_where_the_simulation_does(study, tmp_path):
    linked(study).save(tmp_path / "c.json")
    controller, net = dc.Controller.load(tmp_path / "c.json"), unbalanced_village()
    assert controller.gain.loc[("asymmetric_sgen", 0), ("asymmetric_sgen", 1)] == 0.2
    assert list(controller.links) == ["table", "index", "reads_table", "reads_index", "gain"]
    expected = dc.simulate(study, controller)
    DroopControl(net, json.loads((tmp_path / "c.json").read_text()))
    np.testing.assert_allclose(settled(net), expected.vm_pu.iloc[0], atol=1e-6)
    plant = net.asymmetric_sgen.loc[0]
    assert plant.p_a_mw < 0.0089 and plant.q_a_mvar != 0 and plant.q_b_mvar == plant.p_b_mw == 0

    # The available power outlives the curtailment, a file, and a new study.
    again = pp.from_json_string(pp.to_json(net))
    np.testing.assert_allclose(settled(again), expected.vm_pu.iloc[0], atol=1e-6)
    again.controller["in_service"] = False
    assert dc.Study.from_net(again, **SETTINGS).inverters.p_max_mw["asymmetric_sgen", 0] == 0.009


def test_caps_follow_the_demand_metered_on_all_phases(study):
    case = case_of(study)
    law, signal = case.droop(), case.grid.nodes(np.array([2]))[0]
    follows = np.isin(case.inverters.bus, [2, 3])
    caps = replace(law.caps, signal=np.where(follows, signal, NO_SIGNAL), gain=0.03 * follows)
    controller = controller_of(study, replace(law, caps=replace(caps, fallback=0 * caps.gain)))
    expected = dc.simulate(study, controller)
    assert 0 < expected.p_mw["asymmetric_sgen", 0].item() < 0.005
    DroopControl(net := unbalanced_village(), json.loads(controller_text(controller)))
    np.testing.assert_allclose(settled(net), expected.vm_pu.iloc[0], atol=1e-6)


def test_an_inverter_on_an_unbalanced_head_senses_what_the_study_does():
    net = unbalanced_village()
    net.ext_grid["vm_pu"] = 1.005
    pp.create_asymmetric_load(net, 0, p_a_mw=0.5)
    pp.create_sgen(net, 0, 0.01, type="wye")
    study = dc.Study.from_net(net, inverters=[2], **SETTINGS)
    DroopControl(net, json.loads(controller_text(resolve(study, "droop")[0])))
    settled(net)
    assert net.res_bus_3ph.unbalance_percent[0] > 2
    assert net.sgen.q_mvar[2] == pytest.approx(dc.simulate(study).q_mvar.iloc[0, 0], abs=1e-8)


def test_a_stored_inverter_names_its_table_and_phases(study):
    stored = json.loads(controller_text(resolve(study, "droop")[0]))
    plant = stored["inverters"][-1]
    assert (plant["table"], plant["sgen"], plant["phases"]) == ("asymmetric_sgen", 1, "b")
    del plant["phases"]
    with pytest.raises(dc.InputError, match="asymmetric_sgen 1: table and phases go together"):
        DroopControl(unbalanced_village(), stored)


@pytest.fixture(scope="module")
def certificate():
    return dc.certify(dc.Study.from_net(unbalanced_village(), **SETTINGS))


def test_an_applied_certificate_keeps_each_phase_in_its_band(certificate):
    dc.apply(net := unbalanced_village(), certificate)
    vm = settled(net).reshape(-1, 3)
    for at, phase in enumerate("abc"):
        low, high = (certificate.bus[f"vm_{phase}_{end}_pu"] for end in ("min", "max"))
        assert (low - 1e-6 <= vm[:, at]).all() and (vm[:, at] <= high + 1e-6).all()
    assert net.asymmetric_sgen.q_a_mvar[0] != 0
    dc.apply(net, dc.certify(certificate.study, "none"))
    assert len(net.controller) == 1 and net.asymmetric_sgen.q_a_mvar[0] == 0


@pytest.mark.parametrize(
    ("table", "column", "value", "fault"),
    [
        ("line", "r0_ohm_per_km", 0.9, "line 0: another r0_ohm_per_km"),
        ("trafo", "vector_group", "Yzn", "trafo 0: another vector_group"),
        ("ext_grid", "s_sc_max_mva", 5.0, "another s_sc_max_mva"),
        ("asymmetric_load", "type", "delta", "asymmetric_load 0: connected otherwise"),
        ("asymmetric_sgen", "p_c_mw", 0.001, "asymmetric_sgen 0: has power on another phase"),
        ("asymmetric_sgen", "bus", 2, "asymmetric_sgen 0: at another bus"),
    ],
)
def test_apply_notices_other_phases(certificate, table, column, value, fault):
    net = unbalanced_village()
    net[table].loc[0, column] = value
    with pytest.raises(dc.InputError, match=fault):
        dc.apply(net, certificate)


def test_drawn_phases_are_validated_but_not_applied():
    net = unbalanced_village()
    net.sgen["p_mw"] = net.sgen["sn_mva"] = 0.004
    profiles = {("sgen", "p_mw"): pd.DataFrame({0: [0.0, 0.004], 1: [0.001, 0.003]})}
    study = dc.Study.from_net(net, spread_phases=1, profiles=profiles, **SETTINGS)
    certificate = dc.certify(study)
    check = dc.validate(certificate, corners=16, witnesses=2, pandapower_steps=[1])
    assert check.holds and set(check.pandapower.run) == {"runpp_3ph", "run_control"}
    assert (check.bus.observed_unbalance_percent > 0).all()
    with pytest.raises(dc.InputError, match="at random"):
        dc.apply(net, certificate)

    certificate.bus["vm_b_max_pu"] -= 0.01
    certificate.bus["unbalance_max_percent"] /= 2
    failures = " ".join(dc.validate(certificate, corners=16, witnesses=2).failures)
    assert "on phase b against a high bound" in failures and "the proved unbalance" in failures
