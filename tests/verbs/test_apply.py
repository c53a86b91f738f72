"""`apply`, and which nets it accepts."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, ContinuousTapControl, DERController, DiscreteTapControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import pp_droopcert as dc
from pp_droopcert.control import DroopControl
from tests.nets.line_trees import KV, tree_net


@pytest.fixture(scope="module")
def original():
    """A feeder behind a transformer. Bus 0 is the busbar, and bus 4 the slack."""
    net = tree_net([0, 1, 1], [0.03, 0.04, 0.05], [0.02, 0.03, 0.02])
    net.ext_grid[["bus", "vm_pu"]] = pp.create_bus(net, 20), 1.025
    pp.create_transformer(net, 4, 0, "0.25 MVA 20/0.4 kV")
    pp.create_sgens(net, [2, 3], [0.04, 0.03], 0.001, sn_mva=0.05)
    pp.create_load(net, 1, 0.01)
    return net


@pytest.fixture(scope="module")
def certificate(original):
    return dc.certify(dc.Study.from_net(original))


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


def test_a_design_runs_as_it_was_simulated(net):
    study = dc.Study.from_net(net, head_pu=(1.0, 1.05))
    design = dc.synthesize(study)
    added = dc.apply(net, design)
    assert net.controller.object.tolist() == [added]
    pp.runpp(net, run_control=True)
    expected = dc.simulate(study, design.controller).vm_pu.iloc[0]
    np.testing.assert_allclose(net.res_bus.vm_pu[expected.index], expected, atol=1e-8, rtol=0)
    band = design.certificate.bus
    assert net.res_bus.vm_pu[band.index].between(band.vm_min_pu, band.vm_max_pu).all()


def test_a_head_inside_the_net_is_read_where_it_was_studied(net):
    study = dc.Study.from_net(net, head_bus=0, head_pu=(1.0, 1.04))
    controller = dc.Controller.from_matrix(study, 0.1 * np.eye(2), head_gain_mvar=0.1)
    dc.apply(net, dc.certify(study, controller))
    pp.runpp(net, run_control=True)
    expected = dc.simulate(study, controller, net.res_bus.vm_pu[0]).q_mvar.iloc[0]
    np.testing.assert_allclose(net.res_sgen.q_mvar, expected, atol=1e-9, rtol=0)


def test_applying_again_replaces_the_controller(net, certificate):
    dc.apply(net, certificate)
    pp.runpp(net, run_control=True)
    assert (net.sgen.q_mvar < 0).all()
    dc.apply(net, dc.certify(certificate.study, "none"))
    pp.runpp(net, run_control=True)
    assert len(net.controller) == 1
    assert net.res_sgen.q_mvar.tolist() == [0.001, 0.001]


def test_an_inverter_that_is_released_gets_its_certified_q_back(net, certificate):
    fewer = dc.certify(dc.Study.from_net(net, inverters=[1]))
    dc.apply(net, certificate)
    pp.runpp(net, run_control=True)
    with pytest.warns(dc.DroopCertWarning, match="sgen 0: no longer under control"):
        dc.apply(net, fewer)
    pp.runpp(net, run_control=True)
    assert net.res_sgen.q_mvar[0] == 0.001
    assert net.res_sgen.q_mvar[1] < 0


def test_each_island_keeps_its_own_controller(net):
    head, end = pp.create_buses(net, 2, KV)
    pp.create_ext_grid(net, head, vm_pu=1.05)
    pp.create_line_from_parameters(net, head, end, 1, 0.02, 0.04, 0, 1)
    pp.create_sgen(net, end, 0.01)
    for buses in ([2], [end], [2]):
        dc.apply(net, dc.certify(dc.Study.from_net(net, buses=buses)))
    pp.runpp(net, run_control=True)
    assert sorted(each.element_index for each in net.controller.object) == [[0, 1], [2]]
    assert (net.res_sgen.q_mvar < 0).all()


def test_pandapowers_own_controller_is_switched_off(net, certificate):
    DERController(net, [0, 1])
    with pytest.warns(dc.DroopCertWarning, match="controller 0: taken out of service"):
        dc.apply(net, certificate)
    assert net.controller.in_service.tolist() == [False, True]


def test_other_powers_another_row_order_and_a_file_are_accepted(net, certificate):
    net.load["p_mw"], net.sgen["scaling"] = 0.002, 0.9
    for table in ("bus", "line", "sgen"):
        net[table] = net[table].iloc[::-1]
    net = pp.from_json_string(pp.to_json(net))
    assert isinstance(dc.apply(net, certificate), DroopControl)


def put(table, index, column, value):
    def change(net):
        net[table].loc[index, column] = value

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (put("line", 1, "length_km", 1.001), "bus 2: the branch that feeds it"),
        (put("line", 2, "from_bus", 2), "bus 3: connected differently"),
        (put("line", 2, "in_service", False), "bus 3: no longer supplied"),
        (put("trafo", 0, "tap_pos", 1), "bus 0: another tap"),
        (put("ext_grid", 0, "bus", 1), "differs"),
        (put("sgen", 0, "bus", 1), "sgen 0: at another bus"),
        (put("sgen", 1, "in_service", False), "sgen 1: missing or out of service"),
        (put("sgen", 1, "sn_mva", 0.04), "sgen 1: another sn_mva"),
        (put("sgen", 1, "scaling", 0.0), "sgen 1: scaling is 0"),
        (put("load", 0, "const_z_p_percent", 50.0), "bus 1: the loads depend differently"),
        (lambda net: net.sgen.drop(index=0, inplace=True), "sgen 0: missing"),
        (lambda net: pp.create_sgen(net, 1, 0.01), "sgen 2: not covered"),
        (lambda net: pp.create_load(net, 3, 0.01), "load 1: not covered"),
        (lambda net: pp.create_shunt(net, 3, -0.01), "bus 3: other shunts"),
        (lambda net: pp.create_line(net, 2, 3, 0.1, "NAYY 4x50 SE"), "loop"),
        (lambda net: ContinuousTapControl(net, 0, 1.0), "trafo 0: its tap was not regulated"),
    ],
)
def test_another_net_is_refused_and_left_as_it_was(net, certificate, change, message):
    earlier = dc.apply(net, certificate)
    change(net)
    sgen, controllers = net.sgen.copy(), len(net.controller)
    with pytest.raises(dc.InputError, match=message):
        dc.apply(net, certificate)
    assert net.controller.object[0] is earlier
    assert len(net.controller) == controllers
    pd.testing.assert_frame_equal(net.sgen, sgen)


def test_wrong_arguments_are_refused(net, certificate):
    with pytest.raises(dc.InputError, match="certify"):
        dc.apply(net, certificate.controller)
    with pytest.raises(dc.InputError, match="pandapower net"):
        dc.apply(certificate, certificate)


@pytest.mark.parametrize("level", [-3, 1, 2e6])
@pytest.mark.parametrize("added_later", [False, True])
def test_the_band_holds_beside_a_tap_controller_at_any_level(net, level, added_later):
    net.ext_grid["vm_pu"] = 0.97
    certificate = dc.certify(dc.Study.from_net(net, head_bus=0, head_pu=(1.03, 1.06)))
    if added_later:
        dc.apply(net, certificate)
    tap = DiscreteTapControl(net, 0, 1.03, 1.06, level=min(level, 5) if added_later else level)
    net.trafo["tap_min"] = -5
    if not added_later:
        dc.apply(net, certificate)
    pp.runpp(net, run_control=True, numba=False)
    vm, reserve = net.res_bus.vm_pu, certificate.inverters.reserve_mvar
    wanted = np.interp(vm[net.sgen.bus], [1.03, 1.07], [0, -1]) * reserve
    np.testing.assert_allclose(net.res_sgen.q_mvar, wanted, atol=1e-8)
    assert tap.is_converged(net)
    assert wanted.max() < 0
    assert (vm[certificate.bus.index] <= certificate.bus.vm_max_pu).all()


@pytest.mark.parametrize("absolute", [True, False])
def test_the_profile_of_a_replaced_controller_is_kept(net, absolute):
    net.sgen["sn_mva"] = [0.05, 0.04]
    data = pd.DataFrame({"a": [0.0, 0.02, 0.01], "b": [0.01, 0.0, 0.02]})
    DERController(
        net,
        [0, 1],
        data_source=DFData(data),
        p_profile=["b", "a"],
        profile_scale=2.0,
        pq_simultaneity_factor=0.8,
        ts_absolute=absolute,
    )
    with pytest.warns(dc.DroopCertWarning, match="sgen 0, 1: a ConstControl now feeds"):
        dc.apply(net, dc.certify(dc.Study.from_net(net)))
    writer = OutputWriter(net, log_variables=[("res_sgen", "p_mw")])
    run_timeseries(net, range(3), verbose=False, numba=False)
    expected = 1.6 * data[["b", "a"]] * ([1, 1] if absolute else [0.05, 0.04])
    np.testing.assert_allclose(writer.output["res_sgen.p_mw"], expected)


def test_a_kept_profile_stays_at_0_where_its_data_is_negative(net):
    net.sgen["sn_mva"] = 0.05
    data = pd.DataFrame({"a": [-0.02, 0.01], "b": [0.02, -0.01]})
    DERController(net, [0, 1], data_source=DFData(data), p_profile=["b", "a"])
    with pytest.warns(dc.DroopCertWarning, match="sgen 0, 1: a ConstControl now feeds"):
        dc.apply(net, dc.certify(dc.Study.from_net(net)))
    writer = OutputWriter(net, log_variables=[("res_sgen", "p_mw")])
    run_timeseries(net, range(2), verbose=False, numba=False)
    np.testing.assert_allclose(writer.output["res_sgen.p_mw"], [[0.02, 0], [0, 0.01]])
    assert data.loc[0, "a"] == -0.02


def test_without_control_a_replaced_controllers_reactive_power_is_the_studied_one(net):
    data = pd.DataFrame({"p": [0.0, 0.04], "q": [0.0, -0.02]})
    DERController(net, [0], data_source=DFData(data), p_profile="p").set_q_profile(["q"], False)
    DERController(net, [1])
    certificate = dc.certify(dc.Study.from_net(net, profiles="net"), "none")
    net.sgen["q_mvar"] = 0.02  # as their last run may have left it
    with pytest.warns(dc.DroopCertWarning, match="sgen 0: a ConstControl now feeds .* q_mvar"):
        dc.apply(net, certificate)
    writer = OutputWriter(net, log_variables=[("res_sgen", "q_mvar")])
    run_timeseries(net, range(2), verbose=False, numba=False)
    np.testing.assert_allclose(writer.output["res_sgen.q_mvar"], [[0, 0.001], [-0.02, 0.001]])


def test_two_controllers_below_one_transformer_both_come_to_rest(net):
    net.ext_grid["vm_pu"], net.sgen["p_mw"] = 1.04, 0.02
    for bus in (2, 3):
        dc.apply(net, dc.certify(dc.Study.from_net(net, head_bus=bus, head_pu=(1.0, 1.1))))
    pp.runpp(net, run_control=True, numba=False)
    wanted = np.interp(net.res_bus.vm_pu[[2, 3]], [1.03, 1.07], [0, -0.4843 * 0.02])
    assert len(net.controller) == 2 and wanted.max() < 0
    np.testing.assert_allclose(net.res_sgen.q_mvar, wanted, atol=1e-8)


def test_limits_are_held_against_the_reactive_power_that_was_certified(net):
    net.sgen["min_q_mvar"], net.sgen["q_mvar"] = -0.008, 0.0
    certificate = dc.certify(dc.Study.from_net(net))
    net.sgen["min_q_mvar"], net.sgen["scaling"] = [-0.03, -0.008], 0.5
    dc.apply(net, certificate)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    with pytest.raises(dc.InputError, match="sgen 1: other reactive limits"):
        dc.apply(net, certificate)
    net.user_pf_options.clear()
    net.sgen.loc[0, ["reactive_capability_curve", "id_q_capability_characteristic"]] = True, 0
    net.q_capability_curve_table = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0, 0.02, 0.04], "q_min_mvar": [-1, -0.007, -1]}
    ).assign(q_max_mvar=1.0)
    with pytest.raises(dc.InputError, match="sgen 0: other reactive limits"):
        dc.apply(net, certificate)


def test_a_lower_rating_is_named_and_new_reactive_limits_are_refused(net, certificate):
    net.line.loc[1, "max_i_ka"] /= 2
    with pytest.warns(dc.DroopCertWarning, match="line 1: rated lower than in the study"):
        dc.apply(net, certificate)
    net.sgen.loc[1, "min_q_mvar"] = -0.001
    with pytest.raises(dc.InputError, match="sgen 1: other reactive limits"):
        dc.apply(net, certificate)


def test_an_inverter_may_be_saved_at_a_scaling_of_0_that_a_series_changes(net):
    net.sgen["scaling"] = 0.0
    ConstControl(net, "sgen", "scaling", [0, 1], [0, 0], DFData(pd.DataFrame([0.0, 1.0])))
    certificate = dc.certify(dc.Study.from_net(net, profiles="net"))
    assert certificate.inverters.reserve_mvar.min() > 0
    assert dc.apply(net, certificate).element_index == [0, 1]
