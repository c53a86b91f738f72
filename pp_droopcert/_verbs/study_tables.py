"""A study's arrays as labelled tables."""

from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._limits import MAX_TABLE_CELLS
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.curve import Curve
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.inverter_keys import key_of
from pp_droopcert._model.phases import PHASE_NAMES
from pp_droopcert.errors import InputError


def buses(case: Case, net: Any) -> pd.DataFrame:
    case = case.by_bus()
    grid, node = case.grid, case.bus_node
    ohm = (grid.base_kv**2 / grid.turns2)[node]
    columns = {
        "name": _names(net.bus, case.bus),
        "vn_kv": net.bus.vn_kv.loc[case.bus].to_numpy(),
        "head_bus": grid.head_bus[grid.island[node]],
        "feeder": _feeders(grid)[node],
        "depth": grid.path_sums((grid.parent >= 0).astype(float))[node].astype(np.int64),
        "r_ohm": grid.path_sums(grid.r)[node] * ohm,
        "x_ohm": grid.path_sums(grid.x)[node] * ohm,
        "limit_min_pu": case.limits.vm.low,
        "limit_max_pu": case.limits.vm.high,
    }
    return pd.DataFrame(columns, index=bus_labels(case), copy=True)


def inverters(case: Case, net: Any, curves: tuple[Curve, ...]) -> pd.DataFrame:
    own = case.inverters
    columns = {
        "bus": own.bus,
        "q_max_mvar": own.reserve,
        "tau_s": own.tau,
        "curve": np.array([curve.name for curve in curves], dtype=object),
        "p_max_mw": case.inverter_power()[1],
        "feeder": _feeders(case.grid)[own.node],
        "name": _names(net.sgen, own.index),
    }
    if case.phases:
        senses = case.phases.senses[own.node]
        columns["phases"] = ["".join(np.compress(row > 0, PHASE_NAMES)) for row in senses]
    return pd.DataFrame(columns, index=inverter_labels(case), copy=True)


def paths(case: Case) -> pd.DataFrame:
    """Columns are (table, index). Parallel branches are all on the path."""
    case = case.by_bus()
    grid, branches = case.grid, case.grid.branches
    if not grid.radial:
        raise InputError(
            "paths needs a radial grid. On one with loops, slacks or generators, sensitivity_q "
            "shows which buses an inverter moves."
        )
    _check_size("paths", len(case.bus), len(branches.node))
    node = case.bus_node[:, None]
    below = (branches.node <= node) & (node < grid.end[branches.node])
    labels = pd.MultiIndex.from_arrays([branches.table, branches.index], names=["table", "index"])
    table = pd.DataFrame(below, index=bus_labels(case), columns=labels)
    if labels.has_duplicates:  # the legs of a three-winding transformer
        return table.T.groupby(level=["table", "index"]).any().T
    return table.sort_index(axis=1)


def sensitivity(case: Case, impedance: Floats) -> pd.DataFrame:
    _check_size("The sensitivity", len(case.bus), case.inverters.size)
    rise = case.grid.sensitivity(impedance, case.bus_node, case.inverters.node)
    return pd.DataFrame(0 - rise, index=bus_labels(case), columns=inverter_labels(case))


def _feeders(grid: Grid) -> Ints:
    """By node, the first bus of its feeder."""
    downward = np.argsort(grid.bus_node, kind="stable")
    feeders, first = np.unique(grid.feeder[grid.bus_node[downward]], return_index=True)
    first_bus = np.full(grid.size, -1)
    first_bus[feeders] = grid.bus[downward[first]]
    first_bus[grid.heads] = grid.head_bus
    return first_bus[grid.feeder]


def _names(table: pd.DataFrame, index: Ints) -> Any:
    return table["name"].loc[index].to_numpy() if "name" in table else None


def bus_labels(case: Case) -> pd.Index:
    """Of `case.bus`: the bus, or with three phases (bus, phase)."""
    if case.phases:
        return pd.MultiIndex.from_product([case.bus[::3], PHASE_NAMES], names=["bus", "phase"])
    return pd.Index(case.bus, name="bus", copy=True)


def inverter_labels(case: Case) -> pd.Index:
    """The `sgen` index, or with three phases (table, index)."""
    if case.phases:
        keys = [key_of(code) for code in case.inverters.index]
        return pd.MultiIndex.from_tuples(keys, names=["table", "index"])
    return pd.Index(case.inverters.index, name="sgen", copy=True)


def _check_size(what: str, rows: int, columns: int) -> None:
    if rows * columns > MAX_TABLE_CELLS:
        raise InputError(
            f"{what} would be a table of {rows:,} × {columns:,} cells; the limit is "
            f"{MAX_TABLE_CELLS:,}. Build the study with fewer monitored buses."
        )
