"""Reading tap controllers, and applying a certificate to a net that has or needs them."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import (
    Characteristic,
    ContinuousTapControl,
    DiscreteTapControl,
    VmSetTapControl,
)
from pandapower.control.controller.shunt_control import DiscreteShuntController
from pandapower.toolbox import nets_equal

import pp_droopcert as dc
from pp_droopcert._verbs.study import case_of
from tests.simulation.tap_nets import tap_net, with_table


def parallel():
    return tap_net(0, "parallel")


def setting(column, value, row=slice(None)):
    def change(net):
        net.trafo.loc[row, column] = value

    return change


def unbounded(net):
    net.controller["in_service"] = False
    ContinuousTapControl(net, 0, 1.0, check_tap_bounds=False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (setting("tap_pos", 5, 0), "trafo 0, trafo 1: these regulate bus 2 together, but differ"),
        (setting("tap_pos", 40), "trafo 0 is regulated, but tap_pos must lie between"),
        (setting("tap_pos", 0.5), "needs a whole tap_pos"),
        (setting("tap_max", float("nan")), "tap_min to tap_max is no range"),
        (lambda net: DiscreteTapControl(net, 1, 0.99, 1.02), "trafo 1: more than one controller"),
        (lambda net: setattr(net.controller.object[0], "vm_lower_pu", 1.5), "no range of voltages"),
        (unbounded, "check_tap_bounds=False"),
    ],
)
def test_what_cannot_be_proved_is_refused_by_name(change, message):
    net = parallel()
    change(net)
    with pytest.raises(dc.InputError, match=message):
        dc.Study.from_net(net)


def test_one_controller_may_move_several_transformers():
    net = parallel()
    net.controller["in_service"] = False
    DiscreteTapControl.from_tap_step_percent(net, [0, 1], 1.02)
    (regulator,) = case_of(dc.Study.from_net(net)).taps.regulators
    room = net.trafo.tap_step_percent[0] / 200 + 0.001
    assert regulator.transformers == (("trafo", 0), ("trafo", 1))
    assert regulator.dead_band == pytest.approx((1.02 - room, 1.02 + room))


def test_a_tap_that_its_controller_drags_to_a_stop_is_refused():
    net = tap_net(0, "nested")
    net.controller["in_service"], net.ext_grid["bus"] = False, 1
    DiscreteTapControl(net, 0, 0.98, 0.99, side="hv")
    assert not case_of(dc.Study.from_net(net)).taps.size
    net.controller["in_service"] = False
    DiscreteTapControl(net, [0, 1], 0.98, 0.99, side="hv")
    with pytest.raises(dc.InputError, match="trafo 0: regulates the bus of an ext_grid, under"):
        dc.Study.from_net(net)


def test_a_controller_upstream_of_the_head_does_not_count():
    assert not case_of(dc.Study.from_net(parallel(), head_bus=2, head_pu=1.0)).taps.size


def test_a_set_point_by_power_or_a_switched_shunt_counts_only_within_the_study():
    net = parallel()
    VmSetTapControl(net, 0, Characteristic(net, [0, 20], [1.0, 1.04]).index)
    DiscreteShuntController(net, pp.create_shunt(net, 1, 1.0, max_step=3), 1.0)
    with pytest.raises(dc.InputError, match=r"(?s)on trafo 0 \(it moves a tap.*acts on shunt 0"):
        dc.Study.from_net(net)
    assert len(dc.Study.from_net(net, head_bus=2, head_pu=1.0).buses) == 5


def test_a_controller_whose_bus_is_dead_moves_nothing():
    net = tap_net(0, "nested")
    pp.create_switch(net, net.trafo.lv_bus[1], 1, "t", closed=False)
    assert list(case_of(dc.Study.from_net(net)).taps.transformers) == [("trafo", 0)]
    net.controller["in_service"] = False
    ContinuousTapControl(net, [0, 1], 1.0)
    with pytest.raises(dc.InputError, match="trafo 1: regulates a bus that is not supplied"):
        dc.Study.from_net(net)


def test_parallel_taps_part_if_a_continuous_controller_moves_one_for_another_bus():
    net = tap_net(0, "nested")
    net.controller["in_service"] = False
    net.trafo = net.trafo.loc[[0, 1, 0]].reset_index(drop=True)
    for trafos in ([0, 1], [2]):
        ContinuousTapControl(net, trafos, 1.02, tol=0.01)
    with pytest.raises(dc.InputError, match="trafo 0, trafo 2: these regulate bus 2 together"):
        dc.Study.from_net(net)


def test_a_tap_table_that_pandapower_misreads_is_refused_or_named():
    gapped = with_table(tap_net(2, "beside a fixed one"))
    gapped.trafo["tap_pos"] = [3.0, 0.0]
    shared = copy.deepcopy(gapped)
    shared.trafo.loc[1, ["tap_dependency_table", "id_characteristic_table"]] = True, 0
    gapped.trafo_characteristic_table.query("step != 3", inplace=True)
    for net, refused, warned in [
        (shared, "trafo 0: shares its tap table with trafo 1", "trafo 0, 1: shares its tap table"),
        (gapped, "trafo 0: .* no row for position 3", "trafo 0: .* no row for its tap_pos"),
    ]:
        with pytest.raises(dc.InputError, match=refused):
            dc.Study.from_net(net)
        net.controller["in_service"] = False
        with pytest.warns(dc.DroopCertWarning, match=warned):
            dc.Study.from_net(net)


def test_an_old_nets_impedance_is_read_at_every_position():
    net = tap_net(2)
    curve = Characteristic(net, [-1, 1, 3], [8, 14, 8]).index
    net.trafo = net.trafo.drop(columns="tap_dependency_table").assign(
        tap_pos=0.0, tap_dependent_impedance=True, vk_percent_characteristic=curve
    )
    moved = case_of(dc.Study.from_net(net)).at_taps(np.ones(1))
    net.controller["in_service"], net.trafo["tap_pos"] = False, 1.0
    np.testing.assert_allclose(moved.grid.x, case_of(dc.Study.from_net(net)).grid.x)


def test_a_fixed_tap_at_the_star_point_must_be_the_certified_one():
    net = tap_net(1, "three windings")
    net.controller["in_service"], net.trafo3w["tap_side"] = False, "hv"
    certificate = dc.certify(dc.Study.from_net(net), "none")
    net.trafo3w["tap_pos"] = -5
    with pytest.raises(dc.InputError, match="bus 2, 3: another tap"):
        dc.apply(net, certificate)
    net.trafo3w["tap_step_degree"] = np.nan
    with pytest.warns(dc.DroopCertWarning, match="trafo3w 0: .* at the star point pandapower"):
        dc.Study.from_net(net)


def test_auto_taps_leaves_a_tap_that_apply_would_not_regulate_as_pandapower_has_it():
    net = tap_net(0, "nested")
    net.controller, net.ext_grid["bus"] = net.controller.iloc[:0], 1
    net.trafo = net.trafo.assign(
        autoTap=1, autoTapSetp=1.0, autoTapSide=["hv", "lv"], tap_changer_type=None, tap_pos=[4, 1]
    )
    grids = [case_of(dc.Study.from_net(net, auto_taps=on)).grid for on in (False, True)]
    np.testing.assert_allclose(grids[0].turns2, grids[1].turns2)


def test_controllers_that_do_not_do_their_job_in_pandapower_are_named():
    net = tap_net(0, "nested")
    net.controller.at[0, "level"] = 1
    with pytest.warns(dc.DroopCertWarning, match="different levels"):
        dc.Study.from_net(net)
    net.trafo.loc[1, "tap_changer_type"] = None
    with pytest.warns(dc.DroopCertWarning, match="trafo 1: has a tap controller, but its position"):
        assert case_of(dc.Study.from_net(net)).taps.size == 1


def test_apply_adds_the_controllers_that_auto_taps_counts_on():
    net = parallel()
    net.controller = net.controller.iloc[:0]
    net.trafo = net.trafo.assign(
        autoTap=1, autoTapSetp=1.04, autoTapSide="lv", tap_changer_type=None
    )
    before = copy.deepcopy(net)
    assert "auto_taps=True regulates it" in " ".join(dc.Study.from_net(net).notes)
    certificate = dc.certify(dc.Study.from_net(net, auto_taps=True, head_pu=(0.95, 1.05)))
    assert nets_equal(net, before)
    room = net.trafo.tap_step_percent[0] / 150
    assert certificate.taps.vm_upper_pu.tolist() == pytest.approx([1.04 + room] * 2)

    with pytest.warns(dc.DroopCertWarning, match="trafo 0, trafo 1: a DiscreteTapControl now"):
        dc.apply(net, certificate)
    net.ext_grid["vm_pu"] = 0.95
    pp.runpp(net, run_control=True, numba=False)
    assert net.res_bus.vm_pu[2] == pytest.approx(1.04, abs=room)
    dc.apply(net, certificate)
    assert len(net.controller) == 3 and (net.trafo.tap_pos != before.trafo.tap_pos).all()


def test_a_missing_set_point_is_simbenchs_usual_one_and_is_named():
    net = parallel()
    net.controller = net.controller.iloc[:0]
    net.trafo = net.trafo.assign(autoTap=1, autoTapSetp=np.nan, autoTapSide="lv")
    with pytest.warns(dc.DroopCertWarning, match="trafo 0, 1: has no autoTapSetp.*1.025 pu"):
        certificate = dc.certify(dc.Study.from_net(net, auto_taps=True))
    with pytest.warns(dc.DroopCertWarning, match="a DiscreteTapControl now"):
        dc.apply(net, certificate)
    pp.runpp(net, run_control=True, numba=False)
    assert net.res_bus.vm_pu[2] == pytest.approx(1.025, abs=net.trafo.tap_step_percent[0] / 150)


def test_apply_takes_any_position_but_no_other_control():
    certificate = dc.certify(dc.Study.from_net(parallel()), "none")
    net = parallel()
    net.trafo["tap_pos"] = -4
    dc.apply(net, certificate)
    for change, message in [
        (setting("tap_pos", 3, 0), "regulate bus 2 together, but differ"),
        (setting("tap_max", 4), "another dead band, set point, stop, step"),
        (setting("tap_step_percent", 0.5), "another dead band, set point, stop, step"),
        (lambda net: net.controller.drop([0, 1], inplace=True), "no longer regulated"),
    ]:
        change(changed := copy.deepcopy(net))
        with pytest.raises(dc.InputError, match=message):
            dc.apply(changed, certificate)
