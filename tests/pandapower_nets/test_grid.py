"""The grid that is read is the one that `runpp` solves."""

import copy
import logging
import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal

import pp_droopcert as dc
from pp_droopcert._pandapower.net.circuit import convert
from pp_droopcert._pandapower.net.copying import private_copy, quiet
from pp_droopcert._verbs.study import case_of, snapshot_of
from tests import sweep_oracle
from tests.nets.random_nets import FEATURES, random_net
from tests.nets.small_nets import add_line, add_trafo, chain, village
from tests.sweep_oracle import gap_to_runpp

TAP = {"tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_step_percent": 2.5, "tap_pos": 2}


def test_pandapowers_private_conversion_still_works_as_assumed():
    """If this fails, pandapower has changed what `_pandapower/net/circuit.py` relies on."""
    net = random_net(0, features=FEATURES)
    circuit = convert(private_copy(net))
    series, ratio = 1 / circuit.impedance, circuit.ratio
    admittance = np.diag(circuit.shunt)
    start, end = circuit.start, circuit.end
    np.add.at(admittance, (start, start), (series + circuit.shunt_start) / np.abs(ratio) ** 2)
    np.add.at(admittance, (end, end), series + circuit.shunt_end)
    np.add.at(admittance, (start, end), -series / ratio.conj())
    np.add.at(admittance, (end, start), -series / ratio)
    sweep_oracle.runpp_voltages(net)
    expected = net._ppc["internal"]["Ybus"].toarray() * net.sn_mva  # noqa: SLF001
    np.testing.assert_allclose(admittance, expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_agrees_with_runpp(feature):
    net = random_net(FEATURES.index(feature), features=[feature], buses=6)
    study = dc.Study.from_net(net)
    assert gap_to_runpp(study, net) < 1e-9
    assert list(study.buses.index) == list(net.res_bus.vm_pu.dropna().index)


@pytest.mark.parametrize("side", ["hv", "lv"])
@pytest.mark.parametrize("kind", ["Ratio", "Symmetrical", "Ideal", None])
def test_taps_act_exactly_where_pandapower_lets_them(side, kind):
    net = village()
    net.trafo.drop(0, inplace=True)
    add_trafo(net, 0, 1, **TAP, tap_side=side, tap_changer_type=kind)
    study = dc.Study.from_net(net)
    assert gap_to_runpp(study, net) < 1e-9
    assert (case_of(study).grid.turns2[-1] != pytest.approx(1)) == (
        kind in ("Ratio", "Symmetrical")
    )
    assert any("tap_pos" in note for note in study.notes) == (kind is None)


@pytest.mark.parametrize(
    "options",
    [
        {"trafo_model": "pi"},
        {"trafo3w_losses": "star"},
        {"switch_rx_ratio": 0.3},
        {"neglect_open_switch_branches": True},
        {"voltage_depend_loads": False},
        {"consider_line_temperature": True},
    ],
    ids=lambda options: next(iter(options)),
)
def test_user_options_shape_the_grid(options):
    features = ["transformer", "trafo3w", "switch_impedance", "open_ties", "voltage_dependent"]
    net = random_net(3, features=features, buses=5)
    net.line["temperature_degree_celsius"], net.line["alpha"] = 70.0, 0.004
    plain = dc.Study.from_net(net)
    pp.set_user_pf_options(net, **options)
    study = dc.Study.from_net(net)
    assert gap_to_runpp(study, net) < 1e-9 < gap_to_runpp(plain, net)
    snapshot_of(study).run(solved := snapshot_of(study).copy())
    np.testing.assert_allclose(solved.res_bus.vm_pu, net.res_bus.vm_pu, atol=1e-9)


def test_a_line_between_fused_buses_only_charges():
    net = village()
    twin = pp.create_bus(net, 0.4)
    pp.create_switch(net, 3, twin, "b")
    net.line.loc[add_line(net, 3, twin), "c_nf_per_km"] = 1e6
    assert gap_to_runpp(dc.Study.from_net(net), net) < 1e-9


def test_a_switch_whose_impedance_is_nan_fuses():
    net = village()
    pp.create_switch(net, 3, twin := pp.create_bus(net, 0.4), "b", z_ohm=np.nan)
    first, second = case_of(dc.Study.from_net(net)).grid.nodes(np.array([3, twin]))
    assert first == second


def test_an_open_transformer_still_has_its_iron_losses():
    net = village()
    pp.create_switch(net, 0, add_trafo(net, 0, 4), "t", closed=False)
    assert gap_to_runpp(dc.Study.from_net(net), net) < 1e-9


def test_a_slack_gen_is_a_head():
    net = village()
    net.ext_grid.drop(0, inplace=True)
    pp.create_gen(net, 0, 0, vm_pu=1.03, slack=True)
    study = dc.Study.from_net(net)
    assert study.head_pu == (1.03, 1.03)
    snapshot_of(study).run(solved := snapshot_of(study).copy())
    np.testing.assert_allclose(solved.res_bus.vm_pu, sweep_oracle.runpp_voltages(net), atol=1e-9)


def test_branch_loading_agrees_with_runpp():
    net = random_net(5, features=[name for name in FEATURES if name != "voltage_dependent"])
    net.line["df"], net.trafo["df"] = 0.8, 0.9
    case = case_of(dc.Study.from_net(net))
    grid, branches = case.grid, case.grid.branches
    values = sweep_oracle.table_values(case, net)
    voltage, current = sweep_oracle.solve(case, values, case.head_pu[:, 0])
    series = branches.share * current[branches.node]
    near = np.abs(series + branches.shunt_near * voltage[grid.parent[branches.node]])
    far = np.abs(series - branches.shunt_far * voltage[branches.node])
    loading = 100 * np.maximum(near / branches.rating_near, far / branches.rating_far)
    ours = pd.Series(loading).groupby([np.array(branches.table), branches.index]).max()
    sweep_oracle.runpp_voltages(net)
    for table in ("line", "trafo", "trafo3w"):
        expected = net[f"res_{table}"].loading_percent[ours[table].index]
        np.testing.assert_allclose(ours[table], expected, atol=1e-5)


def meshed_upstream():
    """The village behind a ring with a gen, and a second village on that ring."""
    net = village()
    a, b = pp.create_buses(net, 2, 20.0)
    net.ext_grid.loc[0, "bus"] = a
    for start, end in ((a, b), (b, 0), (0, a)):
        add_line(net, start, end)
    pp.create_gen(net, b, 0.5, vm_pu=1.02)
    add_trafo(net, b, busbar := pp.create_bus(net, 0.4))
    add_line(net, busbar, house := pp.create_bus(net, 0.4))
    pp.create_load(net, house, 0.05)
    return net, busbar, house


def test_what_lies_upstream_of_the_head_may_be_anything():
    net, busbar, house = meshed_upstream()
    for heads, buses in (([1], [1, 2, 3, 4]), ([busbar, 1], [1, 2, 3, 4, busbar, house])):
        study = dc.Study.from_net(net, head_bus=heads, head_pu=(0.98, 1.04))
        assert list(study.buses.index) == buses
        assert list(case_of(study).grid.head_bus) == heads
        assert gap_to_runpp(study, net) < 1e-9

        snapshot, case = snapshot_of(study), case_of(study)
        solved = snapshot.copy()
        values = sweep_oracle.table_values(case, net)
        snapshot.write(solved, case.inputs, values, net.res_bus.vm_pu[heads].to_numpy())
        snapshot.run(solved)
        expected = net.res_bus.vm_pu[buses]
        pd.testing.assert_series_equal(solved.res_bus.vm_pu.dropna(), expected, atol=1e-9, rtol=0)


def test_a_tie_to_what_is_left_out_still_charges():
    net, _, house = meshed_upstream()
    tie = add_line(net, 3, house)
    net.line.loc[tie, "c_nf_per_km"] = 1e6
    pp.create_switch(net, house, tie, "l", closed=False)
    assert gap_to_runpp(dc.Study.from_net(net, head_bus=1, head_pu=1), net) < 1e-9


def test_a_feeder_tied_back_upstream_is_left_out_with_a_warning():
    net, _, house = meshed_upstream()
    add_line(net, 4, house)
    with pytest.warns(dc.DroopCertWarning, match="tied to the grid upstream by line 2, trafo 0"):
        study = dc.Study.from_net(net, head_bus=1, head_pu=1)
    assert list(study.buses.index) == [1, 2, 3]


def test_islands_without_a_monitored_bus_or_named_inverter_are_left_out():
    net = random_net(1, features=["islands"], buses=5)
    other = net.sgen.index[-1]
    assert len(case_of(dc.Study.from_net(net, buses=[2])).grid.heads) == 1
    assert len(case_of(dc.Study.from_net(net, buses=[2], inverters=[other])).grid.heads) == 2
    set_points = case_of(dc.Study.from_net(net)).head_pu
    np.testing.assert_array_equal(set_points, np.stack([net.ext_grid.vm_pu] * 2, axis=1))


def test_the_net_stays_unchanged_and_later_edits_do_not_reach_the_study():
    net = random_net(2, features=FEATURES)
    net.shunt["vn_kv"] = np.nan  # pandapower's conversion fills this in
    before = copy.deepcopy(net)
    study = dc.Study.from_net(net)
    assert nets_equal(net, before)
    assert list(net) == list(before)
    assert net._pd2ppc_lookups == before._pd2ppc_lookups  # noqa: SLF001

    names, loads = study.buses.name.copy(), snapshot_of(study).net.load.copy()
    net.bus.loc[:, "name"], net.load.loc[:, "p_mw"] = "edited", 9.0
    pp.create_dcline(snapshot_of(study).copy(), *net.bus.index[:2], 1.0, 1, 0, 1.0, 1.0)
    pd.testing.assert_series_equal(study.buses.name, names)
    pd.testing.assert_frame_equal(snapshot_of(study).net.load, loads)
    assert snapshot_of(study).net.dcline.empty


def test_nothing_leaks_from_pandapower(caplog, capsys):
    net = random_net(2, features=["unsupplied", "shunt", "trafo3w"])
    net.trafo3w.drop(columns="tap_dependency_table", inplace=True)
    caplog.clear()
    with warnings.catch_warnings(), caplog.at_level(logging.DEBUG):
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", dc.DroopCertWarning)
        snapshot = snapshot_of(dc.Study.from_net(net, head_bus=1, head_pu=1))
        snapshot.run(snapshot.copy())
    assert not [record for record in caplog.records if record.name.startswith("pandapower")]
    assert capsys.readouterr() == ("", "")


def test_a_chain_five_thousand_deep():
    net = chain(5000)
    study = dc.Study.from_net(net)
    assert study.buses.depth.max() == 5000
    assert study.buses.r_ohm.iloc[-1] == pytest.approx(20 * 0.2)
    assert case_of(study).grid.end[0] == 5001


def test_silence_holds_for_its_own_thread_only_and_leaves_nothing_behind(caplog):
    logger, inside, done = logging.getLogger("pandapower.run"), Event(), Event()

    def speak(text):
        logger.warning(text)
        warnings.warn(text, stacklevel=1)

    def work():
        with quiet():
            inside.set()
            done.wait(30)
            speak("hidden")

    with warnings.catch_warnings(record=True) as seen, ThreadPoolExecutor(3) as pool:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        other = pool.submit(work)
        inside.wait(30)
        speak("beside")
        with quiet():  # the two overlap, and the first to begin ends first
            done.set()
            other.result()
        speak("after")
        assert [str(each.message) for each in seen] == caplog.messages == ["beside", "after"]
        list(pool.map(dc.Study.from_net, [village() for _ in range(6)]))
        assert warnings.filters == before
    assert not logger.filters and not logging.getLogger("pandapower").level
