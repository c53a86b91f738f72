"""Capability and caps in pandapower's loops, held against the law written out."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import pp_droopcert as dc
from pp_droopcert._pandapower.controller.available import uncurtailed
from pp_droopcert._verbs.controller import controller_text
from pp_droopcert.control import DroopControl
from tests.nets.small_nets import village

VM, Q = [0.93, 0.97, 1.03, 1.07], [0.02, 0, 0, -0.02]
VOLT_WATT = {"vm_pu": [1.04, 1.08], "p_mw": [0.1, 0.0], "tau_s": 4.0}
DEMAND_CAP = {
    "meter_bus": 1,
    "meter_branches": [{"table": "trafo", "index": 0}],
    "offset_mw": 0.01,
    "gain": 0.5,
    "fallback_mw": 0.015,
}


def capability(p_mw, q_mvar):
    return {
        "low": {"p_mw": p_mw, "q_mvar": [-q for q in q_mvar]},
        "high": {"p_mw": p_mw, "q_mvar": q_mvar},
    }


def settings(kind="droop", **keys):
    study = dc.Study.from_net(village(), q_max_mvar=0.02)
    document = json.loads(controller_text(dc.simulate(study, kind).controller))
    assert document["format_version"] == 1
    inverters = [inverter | keys for inverter in document["inverters"]]
    return document | {"format_version": 2, "inverters": inverters}


def controlled(head_pu=1.05, kind="droop", **keys):
    net = village()
    net.ext_grid["vm_pu"] = head_pu
    net.sgen[["p_mw", "scaling"]] = [[0.2, 0.5], [0.02, 1.0]]
    return net, DroopControl(net, settings(kind, **keys))


def solved(net):
    pp.runpp(net, run_control=True, numba=False)
    vm = net.res_bus.vm_pu[net.sgen.bus].to_numpy()
    return vm, net.res_sgen.p_mw.to_numpy(), net.res_sgen.q_mvar.to_numpy()


@pytest.mark.parametrize("head_pu", [0.9, 1.05, 1.1])
def test_volt_watt_and_capability_hold_together(head_pu):
    rule = [0.005, 0.005, 0.1], [0.0, 0.001, 0.02]
    net, _ = controlled(head_pu, volt_watt=VOLT_WATT, capability=capability(*rule))
    vm, p, q = solved(net)
    most = np.where(p < 0.005, 0, np.interp(p, rule[0][1:], rule[1][1:]))
    cap = np.interp(vm, VOLT_WATT["vm_pu"], VOLT_WATT["p_mw"])
    np.testing.assert_allclose(p, np.minimum([0.1, 0.02], cap), atol=1e-8)
    np.testing.assert_allclose(q, np.interp(vm, VM, Q).clip(-most, most), atol=1e-8)
    assert (p[0] < 0.09) == (head_pu > 1)


def test_without_a_steady_state_the_power_rests_on_the_jump_of_the_capability():
    low = VOLT_WATT | {"vm_pu": [0.9, 0.96]}
    net, _ = controlled(0.945, volt_watt=low, capability=capability([0.04, 0.04], [0, 0.02]))
    # Without q the cap lies above the jump, and with all of it below.
    net.line["x_ohm_per_km"] = 1.0
    _, p, q = solved(net)
    assert p[0] == pytest.approx(0.04, abs=1e-7)
    assert 0.001 < q[0] < 0.015


def test_a_cap_follows_the_metered_demand_until_the_signal_is_lost():
    net, control = controlled(kind="none", demand_cap=DEMAND_CAP)
    _, p, q = solved(net)
    demand = p.sum() - net.res_trafo.p_lv_mw[0]
    assert demand > net.load.p_mw.sum()
    np.testing.assert_allclose(p, [0.01 + demand / 2, 0.02], atol=1e-8)
    assert not q.any()
    control.use_demand_signal = False
    np.testing.assert_allclose(solved(net)[1], 0.015)


def test_the_available_power_is_never_lost():
    net, _ = controlled(volt_watt=VOLT_WATT)
    first = solved(net)
    assert first[1][0] < 0.09
    np.testing.assert_allclose(solved(net), first, atol=1e-9)
    assert uncurtailed(net).sgen.p_mw.tolist() == [0.2, 0.02]
    net = pp.from_json_string(pp.to_json(net))
    net.ext_grid["vm_pu"] = 0.98
    assert solved(net)[1].tolist() == [0.1, 0.02]


@pytest.mark.parametrize("cap", [0.0, 0.03])
def test_a_written_value_is_the_available_power_even_if_it_equals_the_cap(cap):
    net, control = controlled(p_cap_mw=cap)
    solved(net)
    net.sgen.loc[0, "p_mw"] = cap / 0.5
    control.settings = settings(p_cap_mw=1.0)
    assert solved(net)[1].tolist() == [cap, 0.02]


def test_a_const_control_feeds_the_available_power():
    net, _ = controlled(p_cap_mw=0.03)
    ConstControl(
        net, "sgen", "p_mw", [0], [0], DFData(pd.DataFrame([0.2, 0.2, 0.02, 0.1])), level=3
    )
    writer = OutputWriter(net, log_variables=[("res_sgen", "p_mw")])
    run_timeseries(net, range(4), verbose=False, numba=False)
    np.testing.assert_allclose(writer.output["res_sgen.p_mw"][0], [0.03, 0.03, 0.01, 0.03])


def test_the_limits_pass_through_a_file_and_into_a_study(tmp_path):
    keys = {"capability": capability([0.0, 0.0, 0.1], [0.0, 0.01, 0.02]), "p_cap_mw": 0.05}
    document = settings(volt_watt=VOLT_WATT, demand_cap=DEMAND_CAP, **keys)
    (tmp_path / "c.json").write_text(json.dumps(document))
    controller = dc.Controller.load(tmp_path / "c.json")
    assert controller.caps.loc[0].tolist() == [0.05, True, "trafo 0", 0.01, 0.5, 0.015]
    fitted = dc.simulate(dc.Study.from_net(village(), q_max_mvar=0.02), controller).controller
    assert json.loads(controller_text(fitted))["inverters"] == document["inverters"]

    net = village()
    net.trafo.index = [5]
    with pytest.raises(dc.InputError, match="through trafo 0, which is not what feeds bus 1"):
        dc.simulate(dc.Study.from_net(net), controller)


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"volt_watt": VOLT_WATT | {"p_mw": [0.0, 0.1]}}, "sgen 0: volt_watt rises with voltage"),
        ({"volt_watt": VOLT_WATT | {"vm_pu": [1.1, 1.0]}}, "sgen 0: volt_watt needs .* ascending"),
        ({"capability": capability([0.0], [-1.0])}, "sgen 0: capability.low lies above"),
        ({"p_cap_mw": -1.0}, r"inverters\[0\].p_cap_mw: should be greater than or equal to 0"),
    ],
)
def test_limits_that_make_no_sense_are_refused(keys, fault):
    with pytest.raises(dc.InputError, match=fault):
        controlled(**keys)
