"""A study with three phases, held against `runpp_3ph`."""

import copy
import pickle

import numpy as np
import pandapower as pp
import pandapower.networks as shipped
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal

import pp_droopcert as dc
from pp_droopcert._model.phases import TO_PHASES
from pp_droopcert._verbs.study import case_of, snapshot_of, with_new_inverters
from tests.nets.phased_nets import (
    SOURCE,
    ZERO_LINE,
    ZERO_TRAFO,
    magnitudes,
    solve,
    unbalanced_village,
    with_zero_sequence,
)
from tests.nets.small_nets import add_line, add_trafo, village
from tests.sweep_oracle import runpp_voltages

VM = ["vm_a_pu", "vm_b_pu", "vm_c_pu"]
TAP = {"tap_side": "hv", "tap_neutral": 0, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}


@pytest.fixture
def net():
    return unbalanced_village()


def solved(study, step=0):
    case = case_of(study)
    inputs, values = case.inputs, case.profiles.values(step)
    p, q = (np.bincount(inputs.node, values * d, case.grid.size) for d in (inputs.dp, inputs.dq))
    return solve(case.grid, p, q, case.head_pu[:, 0])


def voltages(study, step=0):
    case = case_of(study)
    by_node = magnitudes(case.grid, solved(study, step)[0])
    return by_node[case.grid.owner[case.bus_node[::3]]]


def loadings(study):
    grid, (voltage, current) = case_of(study).grid, solved(study)
    own, rows = grid.sequences, grid.balanced.branches
    series = own.share * current[rows.node]
    near = own.passed[rows.node].conj() * series
    near += own.shunt_near * voltage[grid.balanced.parent[rows.node]]
    far = series - own.shunt_far * voltage[rows.node]
    ends = np.abs(np.stack([near, far]) @ TO_PHASES.T).max(axis=2)
    worst = 100 * (ends / [rows.rating_near, rows.rating_far]).max(axis=0)
    return dict(zip(zip(rows.table, rows.index, strict=True), worst, strict=True))


def assert_agrees(study, net, step=0):
    pp.runpp_3ph(net, numba=False, max_iteration=100, tolerance_mva=1e-10)
    expected = net.res_bus_3ph.loc[study.buses.index, VM]
    np.testing.assert_allclose(voltages(study, step), expected, atol=2e-7, rtol=0)


def kept(study, step=0):
    case = case_of(study)
    return snapshot_of(study).at(case.inputs, case.profiles.values(step), case.head_pu[:, 0])


def parallel_and_open(net):
    add_trafo(net, 0, 1, **ZERO_TRAFO | {"vk0_percent": 3.0})
    add_line(net, 2, 1, **ZERO_LINE | {"r0_ohm_per_km": 0.3}, parallel=2)
    pp.create_switch(net, 4, add_line(net, 3, 4, **ZERO_LINE), "l", closed=False)
    pp.create_switch(net, 0, add_trafo(net, 0, 1, **ZERO_TRAFO), "t", closed=False)


def second_station(net):
    medium, low = pp.create_buses(net, 2, [20, 0.4])
    add_line(net, 0, medium, **ZERO_LINE)
    add_trafo(net, medium, low, **ZERO_TRAFO | TAP, tap_pos=2, shift_degree=30)
    pp.create_asymmetric_load(net, low, p_c_mw=0.05)
    pp.create_asymmetric_load(net, medium, p_a_mw=0.2)


def second_island(net):
    head, end = pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, head, 0.99, va_degree=20, **SOURCE | {"s_sc_max_mva": 3.0})
    add_line(net, head, end, **ZERO_LINE)
    pp.create_asymmetric_load(net, end, p_c_mw=0.02)
    pp.create_shunt(net, end, 0.02, 0.001)


def other_connections(net):
    net.load["type"], net.sgen["type"] = "delta", ["delta", "wye"]
    pp.create_asymmetric_sgen(net, 2, 0.002, 0.004, 0.01, 0.001, 0.001, 0.001, scaling=0.5)
    pp.create_asymmetric_sgen(net, 2, p_a_mw=0.005, type="delta")
    zero = {"rft0_pu": 0.3, "xft0_pu": 0.2, "gf0_pu": 0, "bf0_pu": 0}
    pp.create_impedance(net, 4, end := pp.create_bus(net, 0.4), 0.1, 0.1, 1, **zero)
    pp.create_asymmetric_load(net, end, p_a_mw=0.01)
    net.sn_mva = 7.0


def regulated(net):
    net.trafo = net.trafo.assign(**TAP, tap_pos=0, tap_min=-2, tap_max=2)
    pp.control.DiscreteTapControl(net, 0, 0.98, 1.02)


def vector_group(name):
    def change(net):
        net.trafo = net.trafo.assign(**TAP, tap_pos=-1, vector_group=name, mag0_percent=100.0)

    return pytest.param(change, id=name)


@pytest.mark.parametrize(
    "change",
    [parallel_and_open, second_station, second_island, other_connections]
    + [vector_group(name) for name in ("YNyn", "Yzn")],
)
def test_the_grid_is_that_of_runpp_3ph(net, change):
    change(net)
    before = copy.deepcopy(net)
    study = dc.Study.from_net(net, phases=3)
    assert nets_equal(net, before)
    assert_agrees(study, net)
    for (table, index), loading in loadings(study).items():
        if table != "impedance":
            assert loading == pytest.approx(
                net[f"res_{table}_3ph"].loading_percent[index], abs=1e-3
            )
    assert_agrees(study, kept(study))


def test_the_published_european_feeder():
    net = shipped.ieee_european_lv_asymmetric()
    net.sn_mva = 1.0  # runpp_3ph's fixed tolerance is in per unit
    assert_agrees(dc.Study.from_net(net, phases=3), net)


def test_what_runpp_3ph_drops_or_miscounts_is_modelled_and_named():
    """On a balanced net, `runpp` knows the right answer."""
    net = with_zero_sequence(village())
    net.sgen["type"] = "PV"
    pp.create_storage(net, 3, 0.02, 0.1, q_mvar=0.004, scaling=0.5)
    pp.create_motor(net, 2, 0.01, 0.8)
    pp.create_ward(net, 4, 0.004, 0.002, 0.003, 0.001)
    pp.create_switch(net, 4, behind := pp.create_bus(net, 0.4), "b", z_ohm=0.05)
    shunts = {"gf_pu": 0.002, "bf_pu": 0.004, "rft0_pu": 0.1, "xft0_pu": 0.1}
    pp.create_impedance(net, behind, end := pp.create_bus(net, 0.4), 0.1, 0.1, 1, **shunts)
    pp.create_load(net, end, 0.02)
    study = dc.Study.from_net(net, phases=3)
    np.testing.assert_allclose(voltages(study).T, [runpp_voltages(net)] * 3, atol=1e-9, rtol=0)
    assert_agrees(study, kept(study))
    for words in ("sgen 0, 1; storage 0; motor 0; ward 0", "a third of z_ohm", "nine times"):
        assert any(words in note for note in study.notes)


def test_a_shunt_at_the_head_does_not_take_the_sources_place(net):
    second_island(net)
    shunted = copy.deepcopy(net)
    pp.create_shunt(shunted, net.ext_grid.bus[1], 0.02)
    study = dc.Study.from_net(shunted, phases=3)
    assert any("shunt 1: lies at a head" in note for note in study.notes)
    assert_agrees(study, net)
    assert_agrees(study, kept(study))


def test_the_snapshot_is_solved_by_phase_after_any_change(net):
    pp.create_storage(net, 3, 0.0, 0.1)
    study = dc.Study.from_net(
        net, phases=3, profiles={("storage", "p_mw"): pd.DataFrame({0: [0.03]})}
    )
    copied = snapshot_of(study).copy()
    copied.storage["p_mw"] = 0.03
    snapshot_of(study).run(copied)
    np.testing.assert_allclose(copied.res_bus_3ph[VM], voltages(study), atol=2e-7, rtol=0)


def test_an_earthing_impedance_counts_three_times_in_the_zero_sequence(net):
    net.trafo["mag0_percent"] = 1e12
    solid = case_of(dc.Study.from_net(net, phases=3)).grid.sequences.z[1, 0]
    net.trafo["xn_ohm"] = 0.01
    earthed = case_of(dc.Study.from_net(net, phases=3)).grid.sequences.z[1, 0]
    assert earthed - solid == pytest.approx(3 * 0.01j / 0.4**2)


def test_the_first_order_is_that_of_the_power_flow(net):
    second_station(net)
    other_connections(net)
    net.trafo[["pfe_kw", "i0_percent"]] = net.line[["c_nf_per_km", "c0_nf_per_km"]] = 0.0
    grid = case_of(dc.Study.from_net(net, phases=3)).grid
    injected = np.random.default_rng(0).normal(size=(2, grid.size)) * 1e-7
    voltage, current = solve(grid, *injected, [1.0])
    sensed = (magnitudes(grid, voltage)[grid.owner] * grid.senses).sum(axis=1) ** 2
    rise = grid.rise(grid.r, injected[0]) + grid.rise(grid.x, injected[1])
    np.testing.assert_allclose(rise, sensed - grid.unloaded([1.0]), atol=1e-10, rtol=0)
    assert np.abs(rise).max() > 1e-7

    arriving = (voltage @ TO_PHASES.T) * (current @ TO_PHASES.T).conj() / 3
    flows = grid.flows(*injected)[:, grid.wye]
    np.testing.assert_allclose(flows[0] + 1j * flows[1], arriving, atol=1e-10, rtol=0)
    nodes = np.arange(grid.size)
    for impedance in (grid.r, grid.x):
        whole = grid.rise(impedance, np.eye(grid.size))
        np.testing.assert_allclose(grid.sensitivity(impedance, nodes, nodes), whole, atol=1e-12)
        np.testing.assert_allclose(
            grid.sensitivity(impedance, nodes[::3], nodes), whole[::3], atol=1e-12
        )


def test_inverters_go_by_table_and_index(net):
    keys = [("asymmetric_sgen", 1), 0, ("asymmetric_sgen", 0)]
    study = dc.Study.from_net(net, phases=3, inverters=keys, q_max_mvar={keys[2]: 0.002})
    table = pickle.loads(pickle.dumps(study)).inverters
    assert table.index.tolist() == [keys[0], ("sgen", 0), keys[2]]
    assert table.phases.tolist() == ["b", "abc", "a"]
    assert table.q_max_mvar.tolist() == pytest.approx([0.3287 * 0.004, 0.4843 * 0.04, 0.002])
    assert study.phases == 3 and "5 monitored buses on three phases" in repr(study)
    assert study.buses.depth.tolist() == [0, 1, 2, 3, 2] and study.paths.shape == (5, 4)
    # An injection lowers 1 − vm_pu² on its own phase, and raises it on another.
    effect = study.sensitivity_p[keys[2]][3]
    assert effect["a"] < 0 < effect.max()
    with pytest.raises(dc.InputError, match="asymmetric_sgen 1: tau_s must be positive"):
        dc.Study.from_net(net, phases=3, tau_s={keys[0]: 0})
    with pytest.raises(dc.InputError, match="asymmetric_sgen 1: not in the net"):
        dc.Study.from_net(net, inverters=keys[:1])


def test_profiles_go_by_phase_and_scaled_and_new_inverters_keep_their_phase(net):
    profiles = {
        ("asymmetric_sgen", "p_a_mw"): pd.DataFrame({0: [0, 0.006]}),
        ("asymmetric_sgen", "scaling"): pd.DataFrame({1: [1, 0.5]}),
        ("asymmetric_load", "p_a_mw"): pd.DataFrame({0: [0, 0.003]}),
    }
    study = dc.Study.from_net(net, phases=3, profiles=profiles).scaled({("asymmetric_sgen", 0): 2})
    study = with_new_inverters(study, [2], 0.001, phase=2)
    assert study.inverters.phases["sgen", 2] == "c"
    net.asymmetric_sgen.loc[0, "p_a_mw"], net.asymmetric_sgen.loc[1, "scaling"] = 0.012, 0.5
    net.asymmetric_load.loc[0, "p_a_mw"] = 0.003
    assert_agrees(study, net, step=1)
    assert_agrees(study, witness := kept(study, 1), step=1)
    assert witness.asymmetric_sgen.p_a_mw[0] == pytest.approx(0.012)
    assert witness.sgen.index.tolist() == [0, 1, 2]


def test_a_plant_whose_phases_go_their_own_ways_is_no_inverter(net):
    profiles = {("asymmetric_sgen", "p_b_mw"): pd.DataFrame({0: [0, 0.006]})}
    with pytest.warns(dc.DroopCertWarning, match="asymmetric_sgen 0: .* studied without control"):
        study = dc.Study.from_net(net, phases=3, profiles=profiles)
    assert ("asymmetric_sgen", 0) not in study.inverters.index
    assert_agrees(study, net)
    with pytest.raises(dc.InputError, match="do not keep their proportions"):
        dc.Study.from_net(net, phases=3, profiles=profiles, inverters=[("asymmetric_sgen", 0)])


def test_every_missing_column_is_named_at_once_or_filled_on_request():
    net = village()
    net.line["r0_ohm_per_km"] = [0.5, np.nan, np.nan]
    with pytest.raises(dc.InputError) as caught:
        dc.Study.from_net(net, phases=3)
    for words in (*ZERO_LINE, *ZERO_TRAFO, *SOURCE, "zero_sequence='typical'"):
        assert words in str(caught.value)
    with pytest.warns(dc.DroopCertWarning, match="Typical .* gaps of line 0, 1, 2"):
        study = dc.Study.from_net(net, phases=3, zero_sequence="typical")
    assert snapshot_of(study).net.line.r0_ohm_per_km.tolist() == [0.5, 0.8, 0.8]
    zero, positive, _ = case_of(study).grid.sequences.z[1]
    assert abs(zero / positive) == pytest.approx(1, abs=0.02)


def test_a_simbench_grid_is_one_setting_away(simbench_net):
    net = simbench_net("1-LV-rural1--2-sw")
    first, again, other = (dc.Study.from_net(net, spread_phases=seed) for seed in (0, 0, 1))
    assert first.phases == 3 and len(first.time) == 35136
    np.testing.assert_array_equal(voltages(first, 70), voltages(again, 70))
    assert np.abs(voltages(first, 70) - voltages(other, 70)).max() > 1e-3
    assert_agrees(first, witness := kept(first, 70), step=70)
    moved = witness.asymmetric_load[witness.asymmetric_load.name.str.startswith("load")]
    assert moved.name.tolist() == [f"load {i}" for i in net.load.index[net.load.sn_mva <= 0.0145]]
    used = moved[["p_a_mw", "p_b_mw", "p_c_mw"]] != 0
    assert (used.sum(axis=1) <= 1).all() and used.any().all()


@pytest.mark.parametrize(
    ("change", "arguments", "cause"),
    [
        (lambda net: add_line(net, 3, 4, **ZERO_LINE), {}, r"line \d: closes a loop"),
        (lambda net: pp.create_gen(net, 3, 0.01), {}, "gen 0: holds a voltage"),
        (
            lambda net: add_trafo(net, 0, 1, **ZERO_TRAFO | {"vector_group": "YNd5"}),
            {},
            "trafo 1: runpp_3ph takes only",
        ),
        (
            lambda net: add_trafo(net, pp.create_bus(net, 20), 4, **ZERO_TRAFO),
            {},
            "trafo 1: is fed from its earthed side",
        ),
        (lambda net: pp.create_ward(net, 0, 0, 0, 0, 0), {}, "ward 0: lies at a head"),
        (regulated, {}, "a tap is regulated"),
        (None, {"phases": 2}, "phases must be 1 or 3"),
        (None, {"phases": 1, "spread_phases": 0}, "spread_phases needs phases=3"),
    ],
)
def test_what_three_phases_do_not_cover_is_refused(net, change, arguments, cause):
    if change:
        change(net)
    with pytest.raises(dc.InputError, match=cause):
        dc.Study.from_net(net, **{"phases": 3, **arguments})


def test_validate_refuses_three_phases_without_a_branch():
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 0.4)
    pp.create_ext_grid(net, bus, s_sc_max_mva=10, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    pp.create_sgen(net, bus, 0.01, sn_mva=0.02)
    certificate = dc.certify(dc.Study.from_net(net, phases=3), "none")
    with pytest.raises(dc.InputError, match="has no branch"):
        dc.validate(certificate)
