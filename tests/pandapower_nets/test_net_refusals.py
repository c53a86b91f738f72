"""What lies outside the model is refused or warned about, by table and index."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import control
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData

import pp_droopcert as dc
from pp_droopcert._pandapower.net import tables
from pp_droopcert._verbs.controller import controller_text, resolve
from pp_droopcert._verbs.study import snapshot_of
from pp_droopcert.control import DroopControl
from tests.nets.small_nets import add_line, add_trafo, village

TAP = {"tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_step_percent": 2.5, "tap_side": "hv"}


@pytest.fixture
def net():
    return village()


def refusal(net, **arguments):
    with pytest.raises(dc.InputError) as caught:
        dc.Study.from_net(net, **arguments)
    return str(caught.value)


@pytest.mark.parametrize(
    ("table", "column", "value", "cause"),
    [
        ("line", "length_km", -1.0, "line 0: length_km is negative"),
        ("line", "x_ohm_per_km", np.nan, "line 0: x_ohm_per_km is NaN"),
        ("line", "r_ohm_per_km", -1.0, "line 0: r_ohm_per_km is negative"),
        ("line", "to_bus", 99, "line 0: to_bus is no bus"),
        ("load", "p_mw", np.nan, "load 0: p_mw is NaN"),
        ("load", "q_mvar", "much", "load 0: q_mvar is NaN"),
        ("load", "in_service", None, "load 0: in_service is neither True nor False"),
        ("load", "const_z_p_percent", 120.0, "load 0: const_z_p_percent + const_i_p_percent"),
        ("sgen", "scaling", np.inf, "sgen 0: scaling is NaN or not a finite"),
        ("bus", "vn_kv", np.nan, "bus 0: vn_kv is NaN"),
        ("trafo", "vkr_percent", 7.0, "trafo 0: vkr_percent is not below vk_percent"),
        ("trafo", "sn_mva", 0.0, "trafo 0: sn_mva is 0"),
        ("ext_grid", "vm_pu", np.nan, "ext_grid 0: vm_pu is NaN"),
        ("ext_grid", "vm_pu", 230.0, "ext_grid 0: vm_pu is 230"),
        ("ext_grid", "in_service", False, "no ext_grid is in service"),
    ],
)
def test_a_bad_value_is_named(net, table, column, value, cause):
    net[table][column] = pd.Series([value, *net[table][column][1:]], dtype=object).infer_objects()
    assert cause in refusal(net)


def test_bad_values_outside_the_study_do_no_harm(net):
    expected = dc.Study.from_net(net, head_bus=1, head_pu=1).sensitivity_q
    pp.create_load(net, 2, np.nan, in_service=False)
    net.line.loc[add_line(net, 3, 4, in_service=False), "length_km"] = -1.0
    net.trafo["vk_percent"] = np.nan
    study = dc.Study.from_net(net, head_bus=1, head_pu=1)
    pd.testing.assert_frame_equal(study.sensitivity_q, expected)
    snapshot_of(study).run(solved := snapshot_of(study).copy())
    assert solved.res_bus.vm_pu.count() == 4


def test_all_causes_come_at_once(net):
    net.line.loc[[0, 2], "length_km"] = -1.0
    net.load.loc[1, "p_mw"] = np.nan
    pp.create_dcline(net, 2, 4, 0.01, 1, 0, 1.0, 1.0)
    pp.create_svc(net, 4, 1, -10, 1.0, 140)
    pp.create_ssc(net, 4, 0.1, 1.0)
    pp.create_tcsc(net, 3, pp.create_bus(net, 0.4), 1, -10, 0.01, 140)
    pp.create_vsc(net, 4, pp.create_bus_dc(net, 0.7), 0.1, 1.0, 0.1)
    pp.create_impedance(net, 4, pp.create_bus(net, 0.4), 0.1, 0.1, 1, rtf_pu=0.2)
    pp.set_user_pf_options(net, tdpf=True)
    message = refusal(net)
    for cause in (
        *("line 0, 2: length_km is negative", "load 1: p_mw is NaN"),
        *("dcline 0", "svc 0", "ssc 0", "tcsc 0", "vsc 0", "tdpf"),
        "impedance 0: its impedance differs by direction",
    ):
        assert cause in message


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"head_bus": 9}, "bus 9: not in the net"),
        ({"head_bus": 1}, "head_pu is required"),
        ({"head_bus": [1, 2], "head_pu": 1}, "bus 1, 2: these feed one island"),
        ({"head_bus": "busbar"}, "head_bus must hold integer indices"),
        ({"head_bus": 2, "head_pu": 1, "buses": [3, 4]}, "bus 4: not below head_bus"),
        ({"head_bus": 2, "head_pu": 1, "inverters": [1]}, "sgen 1: out of service, not supplied"),
        ({"head_pu": (1.04, 0.96)}, "head_pu is upside down"),
        ({"limits_pu": (207, 253)}, "give it in per unit"),
        ({"limits_pu": 1.1}, "limits_pu must be a pair"),
        ({"buses": []}, "buses is empty"),
        ({"buses": [2, 2]}, "buses holds 2 more than once"),
        ({"inverters": [5]}, "sgen 5: not in the net"),
        ({"inverters": [True, False]}, "inverters must hold integer indices"),
        ({"margin": -0.1}, "margin must be at least 0"),
        ({"envelope": "boxes"}, "Did you mean 'box'"),
        ({"envelope": "profile"}, "there are no profiles"),
    ],
)
def test_a_bad_argument_is_named(net, arguments, cause):
    assert cause in refusal(net, **arguments)


def test_malformed_tables(net):
    assert "use read_net" in refusal("1-LV-rural1--2-sw")
    pp.create_switch(net, 1, 0, "l", closed=False)
    net.switch["bus"] = 4
    assert "switch 0: is open, but its bus is at no end of its line" in refusal(net)
    net.switch["element"] = 44
    assert "switch 0: element is no line of the net" in refusal(net)
    net.bus.index = [0, 1, 2, 3, 10**12]
    assert "bus 1000000000000: pandapower sizes its arrays by the index" in refusal(net)
    net.load.index = [0, 1, 1]
    assert "load 1: the index repeats" in refusal(net)
    del net["storage"]
    assert "no table storage" in refusal(net)


def test_too_many_buses_are_refused(net, monkeypatch):
    monkeypatch.setattr(tables, "MAX_BUSES", 4)
    assert "has 5 buses; it needs 1 to 4" in refusal(net)


def test_options_that_clip_matter_only_where_there_is_a_limit(net):
    pp.set_user_pf_options(net, enforce_p_lims=True, algorithm="gs", distributed_slack=True)
    assert not [note for note in dc.Study.from_net(net).notes if "user_pf_options" in note]
    net.sgen["max_p_mw"] = [np.nan, 0.001]
    net.load["const_z_p_percent"] = 50.0
    message = refusal(net)
    assert "enforce_p_lims clips the power of sgen 1" in message
    assert "'gs' does not support the voltage-dependent loads" in message


def test_warnings_are_raised_and_kept(net):
    pp.create_asymmetric_load(net, 3, p_a_mw=0.01)
    net.user_pf_options["tolerance"] = 1e-3
    with pytest.warns(dc.DroopCertWarning) as caught:
        study = dc.Study.from_net(net)
    first, second = (str(warning.message) for warning in caught)
    assert "asymmetric_load 0" in first and "says nothing of single phases" in first
    assert "tolerance is not known" in second
    assert study.notes[:2] == (first, second)


def test_another_controller_is_refused_unless_it_is_idle_or_upstream(net):
    net.trafo.drop(0, inplace=True)
    trafo = add_trafo(net, 0, 1, **TAP, tap_pos=0, tap_changer_type="Ratio")
    control.TrafoController(net, trafo, "lv", 1e-3, True, "trafo")
    assert f"controller 0 (TrafoController): acts on trafo {trafo}" in refusal(net)
    assert len(dc.Study.from_net(net, head_bus=1, head_pu=1).buses) == 4
    net.controller["in_service"] = False
    assert len(dc.Study.from_net(net).buses) == 5


def test_a_controller_of_unknown_effect_is_refused(net):
    Controller(net)
    assert "controller 0 (Controller): acts on the net" in refusal(net)


def test_a_series_is_refused_unless_it_is_read_or_has_no_effect(net):
    data = DFData(pd.DataFrame({"a": [0.0, 1.0]}))
    control.ConstControl(net, "load", "sn_mva", [1], profile_name=["a"], data_source=data)
    assert not [note for note in dc.Study.from_net(net).notes if "controller" in note]
    tie = add_line(net, 3, 4, in_service=False)
    control.ConstControl(net, "line", "in_service", [tie], profile_name=["a"], data_source=data)
    assert "controller 1 (ConstControl): changes in_service" in refusal(net)


@pytest.mark.parametrize("kind", ["DERController", "DroopControl"])
def test_an_inverter_controller_is_replaced_or_refused(net, kind):
    net.sgen["sn_mva"] = 0.05
    if kind == "DERController":
        control.DERController(net, [0, 1])
    else:
        dc.apply(net, dc.certify(dc.Study.from_net(net)))
    with pytest.warns(dc.DroopCertWarning, match=f"{kind}. on sgen 0, 1 is replaced"):
        assert snapshot_of(dc.Study.from_net(net)).net.controller.empty
    assert "controls sgen 1, which inverters leaves out" in refusal(net, inverters=[0])


def test_our_controller_of_an_asymmetric_sgen_is_replaced_or_refused(net):
    settings = json.loads(controller_text(resolve(dc.Study.from_net(net), "droop")[0]))
    named = {"sgen": int(pp.create_asymmetric_sgen(net, 3, 0.004)), "table": "asymmetric_sgen"}
    inverter = settings["inverters"][0] | named | {"phases": "a", "reads": [named | {"gain": 1}]}
    DroopControl(net, settings | {"format_version": 2, "inverters": [inverter]})
    assert "on asymmetric_sgen 0 is replaced" in " ".join(dc.Study.from_net(net).notes)
    assert "controls asymmetric_sgen 0, which inverters leaves" in refusal(net, inverters=[0])


def test_fusing_two_voltage_levels_is_refused():
    net = village()
    pp.create_switch(net, 3, pp.create_bus(net, 0.42), "b")
    with pytest.raises(dc.InputError, match="fuses it with a bus of another vn_kv"):
        dc.Study.from_net(net)


def test_numbers_for_flags_are_refused():
    net = village()
    net.line["in_service"] = 1
    with pytest.raises(dc.InputError, match="line: in_service holds 0 and 1"):
        dc.Study.from_net(net)


def test_a_net_that_rates_its_transformers_by_power_is_told_that_we_do_not():
    net = village()
    pp.set_user_pf_options(net, trafo_loading="power")
    with pytest.warns(dc.DroopCertWarning, match="loadings are proved by current"):
        dc.Study.from_net(net)
