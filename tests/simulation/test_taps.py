"""Regulated taps in the simulation, against pandapower's power flow and its control loop."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import pp_droopcert as dc
from pp_droopcert._model.interval import Side
from pp_droopcert._simulation.steady import solve
from pp_droopcert._verbs.study import case_of
from tests.simulation.studies import random_profiles
from tests.simulation.tap_nets import KINDS, tap_net, with_table


def assert_as_runpp(net, positions):
    case = case_of(dc.Study.from_net(net))
    for (table, index), at in case.taps.transformers.items():
        net[table].at[index, "tap_pos"] = positions(case.taps)[at]
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    options = {"taps": positions(case.taps), "hold_taps": True, "loading": True}
    solved = solve(case, case.no_control(), case.profiles, np.ones(1), **options)
    assert solved.vm[0, case.bus_node] == pytest.approx(net.res_bus.vm_pu[case.bus], abs=1e-9)
    tables, rows = ("line", "trafo", "trafo3w"), case.grid.branches
    loading = pd.Series(100 * solved.loading[0]).groupby([list(rows.table), rows.index]).max()
    expected = pd.concat({table: net[f"res_{table}"].loading_percent for table in tables})
    assert loading.to_dict() == pytest.approx(expected.to_dict(), abs=1e-5)
    assert solved.losses[0] == pytest.approx(sum(net[f"res_{x}"].pl_mw.sum() for x in tables))


@pytest.mark.parametrize("kind", KINDS)
def test_a_grid_between_two_positions_is_that_of_pandapower(kind):
    net = tap_net(KINDS.index(kind) % 2, kind, continuous=True)
    assert_as_runpp(net, lambda taps: taps.stops.low + 2.3 + 4 * np.arange(taps.size))


def test_a_table_moves_the_impedance_and_the_angle_on_a_loop():
    assert_as_runpp(with_table(tap_net(0, "ring")), lambda taps: taps.start + [3, -1])


@pytest.mark.parametrize(
    ("seed", "kind", "continuous"),
    [
        (0, "parallel", False),
        (1, "nested", True),
        (2, "nested", False),
        (3, "three windings", False),
    ],
)
def test_taps_carry_over_as_in_run_timeseries(seed, kind, continuous):
    net = tap_net(seed, kind, continuous)
    profiles, heads = random_profiles(net, 6, seed), np.array([1, 1.05, 1.04, 0.96, 0.97, 0.98])
    ours = dc.simulate(dc.Study.from_net(net, profiles=profiles), "none", heads)
    table, start = (
        ours.tap_pos.columns[0][0],
        net[ours.tap_pos.columns[0][0]].tap_pos.to_numpy().copy(),
    )

    for (name, column), frame in {**profiles, ("ext_grid", "vm_pu"): pd.DataFrame(heads)}.items():
        ConstControl(net, name, column, frame.columns, frame.columns, DFData(frame))
    net.controller["recycle"] = False
    logged = [("res_bus", "vm_pu"), (table, "tap_pos")]
    theirs = OutputWriter(net, range(6), output_path=None, log_variables=logged)
    run_timeseries(net, range(6), verbose=False, numba=False, tolerance_mva=1e-10)
    positions = theirs.output[f"{table}.tap_pos"].to_numpy(float)
    assert ours.tap_pos.to_numpy() == pytest.approx(positions, abs=1e-6)
    assert ours.vm_pu.to_numpy() == pytest.approx(
        theirs.output["res_bus.vm_pu"].to_numpy(), abs=1e-8
    )
    moves = np.abs(np.diff(positions, axis=0, prepend=[start])).sum()
    assert ours.costs.tap_operations == pytest.approx(moves) and moves > 3


def test_the_two_stops_can_lead_to_different_states_of_rest():
    net = tap_net(0)
    net.controller.object[0].vm_upper_pu += 0.03
    case = case_of(dc.Study.from_net(net))
    low, high = (
        solve(case, case.droop(), case.profiles, np.ones(1), taps=case.taps.stop(side)).vm[
            0, case.taps.node
        ]
        for side in Side
    )
    assert case.taps.dead_band.low < low < high - 0.02 and high < case.taps.dead_band.high


def test_a_tap_that_hunts_has_no_solution():
    net = tap_net(0)
    net.controller.drop(0, inplace=True)
    pp.runpp(net, numba=False)
    DiscreteTapControl(net, 0, *net.res_bus.vm_pu[2] + np.array([0.003, 0.005]))
    with pytest.warns(dc.DroopCertWarning, match="1 of 2 steps .* or a tap may hunt"):
        study = dc.Study.from_net(
            net,
            profiles={("load", "p_mw"): pd.DataFrame([net.load.p_mw] * 2).reset_index(drop=True)},
        )
        result = dc.simulate(study, "none", [1, 1.004])
    assert result.converged.tolist() == [False, True]
    assert result.tap_pos["trafo", 0].isna().tolist() == [True, False]


def test_in_a_transient_taps_wait_for_the_end_of_a_step():
    net = tap_net(0)
    study = dc.Study.from_net(net, profiles=random_profiles(net, 2))
    path = dc.transient(
        study, duration_s=200, step_s=100, interval_s=2, head_pu=lambda t: 1.0 if t < 10 else 1.05
    )
    before, after = (dc.simulate(study, head_pu=head).tap_pos.iloc[0, 0] for head in (1.0, 1.05))
    assert set(path.tap_pos.loc[:98].iloc[:, 0]) == {before} != {after}
    assert set(path.tap_pos.loc[100:].iloc[:, 0]) == {after}
    band = net.controller.object[0]
    assert path.vm_pu.at[98, 2] > band.vm_upper_pu > path.vm_pu.at[0, 2]
