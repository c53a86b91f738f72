import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData
from pandapower.toolbox import nets_equal

from pp_droopcert._pandapower.extension import extend_feeders, extend_profiles
from pp_droopcert.errors import InputError
from tests.nets.random_nets import empty_net, random_net

CABLE = "NAYY 4x150 SE"


def add_branched_feeder(net, busbar):
    """A fork whose shorter arm has more lines. Returns its buses, the far end last."""
    fork, near, short, far = buses = pp.create_buses(net, 4, 0.4)
    pp.create_lines(
        net, [busbar, fork, short, fork], [fork, near, near, far], [0.1, 0.02, 0.02, 0.2], CABLE
    )
    pp.create_loads(net, buses, [0.01, 0.002, 0.003, 0.004])
    pp.create_sgen(net, short, 0.02)
    pp.create_storage(net, far, 0.005, 1)
    return buses


@pytest.fixture
def net():
    net = empty_net()
    pp.create_buses(net, 2, [20, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV")
    pp.create_load(net, 1, 0.03)
    add_branched_feeder(net, 1)
    return net


def voltages(net):
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu


def test_a_branched_feeder_equals_one_built_twice(net):
    before = copy.deepcopy(net)
    extended = extend_feeders(net)
    assert nets_equal(net, before)
    add_branched_feeder(net, 5)
    np.testing.assert_allclose(voltages(extended), voltages(net), atol=1e-12)
    assert extended.bus.copy_of.dropna().to_dict() == {6: 2, 7: 3, 8: 4, 9: 5}
    assert nets_equal(pp.from_json_string(pp.to_json(extended)), extended, check_only_results=True)


def test_switches_are_copied_and_open_ties_are_not(net):
    other = add_branched_feeder(net, 1)
    pp.create_switch(net, 4, pp.create_line(net, 4, other[0], 0.1, CABLE), "l", closed=False)
    pp.create_switch(net, 4, pp.create_line(net, 4, 5, 0.1, CABLE), "l", closed=False)
    pp.create_switch(net, 1, 0, "l")
    pp.create_switch(net, 3, pp.create_bus(net, 0.4), "b")
    extended = extend_feeders(net, feeders=[3])
    assert sorted(extended.line.copy_of.dropna()) == [0, 1, 2, 3, 9]
    switches = extended.switch.dropna(subset="copy_of").set_index("copy_of").sort_index()
    assert switches.closed.to_dict() == {1: False, 2: True, 3: True}
    assert switches.bus[2] == 5
    assert voltages(extended).notna().all()


@pytest.mark.parametrize("seed", range(8))
def test_a_copy_without_load_leaves_the_original_voltages(seed):
    net = random_net(seed)
    extended = extend_feeders(net)
    original = voltages(net)
    copies = extended.bus.index[extended.bus.copy_of.notna()]
    assert voltages(extended)[copies].notna().all()
    extended.bus.loc[copies, "in_service"] = False
    extended.line.loc[extended.line.copy_of.notna(), "in_service"] = False
    np.testing.assert_allclose(voltages(extended)[original.index], original, atol=1e-7)


def test_feeders_on_both_voltage_levels_are_extended(net):
    net.ext_grid.bus = pp.create_bus(net, 20)
    pp.create_line(net, net.ext_grid.bus[0], 0, 2, "NA2XS2Y 1x95 RM/25 12/20 kV")
    assert sorted(extend_feeders(net).bus.copy_of.dropna()) == [0, 2, 3, 4, 5]
    assert sorted(extend_feeders(net, head_bus=1).bus.copy_of.dropna()) == [2, 3, 4, 5]


def test_simbench_profiles_follow_the_copies(simbench_net):
    import simbench

    net = simbench_net("1-LV-rural1--2-sw")
    extended = extend_feeders(net)
    expected = extend_profiles(extended, simbench.get_absolute_values(net, True))
    for key, frame in simbench.get_absolute_values(extended, True).items():
        pd.testing.assert_frame_equal(frame, expected[key], check_column_type=False)
    assert len(extended.sgen) == 2 * len(net.sgen)
    assert extended.load.name.is_unique


def test_const_control_drives_the_copies_too(net):
    ConstControl(
        net, "load", "p_mw", [0, 2], ["a", "b"], DFData(pd.DataFrame({"a": [1.0], "b": 2.0}))
    )
    extended = extend_feeders(net)
    for control in extended.controller.object:
        control.time_step(extended, 0)
    assert list(extended.load.p_mw) == [1, 0.01, 2, 0.003, 0.004, 0.01, 2, 0.003, 0.004]


def test_a_second_extension_keeps_names_and_profiles_apart(net):
    net.sgen["name"] = "Roof"
    twice = extend_feeders(extend_feeders(net))
    assert twice.sgen.name.nunique() == 4
    profiles = extend_profiles(twice, {("sgen", "p_mw"): pd.DataFrame({0: [0.5]})})
    assert profiles["sgen", "p_mw"].to_dict("list") == dict.fromkeys(range(4), [0.5])


def test_what_cannot_be_extended_is_refused(net):
    for options, message in (
        ({"feeders": [1]}, "bus 1 lies in no feeder"),
        ({"feeders": ["2"]}, "must hold integer indices"),
        ({"head_bus": 99}, "99 is not a supplied bus"),
        ({"head_bus": 5}, "no feeder to extend"),
    ):
        with pytest.raises(InputError, match=message):
            extend_feeders(net, **options)
    pp.create_line(net, 3, 5, 0.1, CABLE)
    with pytest.raises(InputError, match="line 4 closes a loop"):
        extend_feeders(net)
