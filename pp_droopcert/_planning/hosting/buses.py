"""For each bus, the largest new plant that it alone can take."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_droopcert import _progress
from pp_droopcert._model.arrays import Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import listed
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.phases import PHASE_NAMES
from pp_droopcert._planning.hosting.control import Control
from pp_droopcert._planning.hosting.growth import Growth, NewPlant, PlantGrowth
from pp_droopcert._planning.hosting.overload import Overload, find_overload, first_limit
from pp_droopcert._planning.hosting.safety import Checked, largest_safe
from pp_droopcert._planning.hosting.voltage import Proved, VoltageLimit, stop_of
from pp_droopcert._verbs.study import case_of, snapshot_of
from pp_droopcert.errors import DroopCertWarning

_COLUMNS = {
    "safe_p_mw": float,
    "p_mw": float,
    "stopped_by": object,
    "limiting_bus": "Int64",
    "overload_p_mw": float,
    "overloaded_branch": object,
    "first_limit": object,
}
_TYPICAL_RISE = 0.2
"""In pu², about the room between 1 pu and a limit."""


class _Row(NamedTuple):
    cells: tuple[Any, ...]
    caveats: dict[str, tuple[str, ...]]
    """Of the certificates behind the two sizes, by column."""


def plant_table(
    plant: NewPlant, buses: Ints, today: Proved, control: Callable[[Growth], Control]
) -> pd.DataFrame:
    """With three phases, the sizes on each, and the other columns from the weakest."""
    if not case_of(plant.host).phases:
        return _table(plant, buses, today, control, None)
    tables = [_table(plant, buses, today, control, phase) for phase in range(len(PHASE_NAMES))]
    stacked = pd.concat(tables).sort_values(["safe_p_mw", "p_mw"], kind="stable")
    weakest = stacked[~stacked.index.duplicated()].loc[buses]
    sizes = {
        column.replace("_mw", f"_{phase}_mw"): table[column]
        for column in ("safe_p_mw", "p_mw")
        for phase, table in zip(PHASE_NAMES, tables, strict=True)
    }
    return weakest.assign(p_mw=stacked["p_mw"].groupby("bus").min(), **sizes)


def _table(
    plant: NewPlant,
    buses: Ints,
    today: Proved,
    control: Callable[[Growth], Control],
    phase: int | None,
) -> pd.DataFrame:
    case, rows = case_of(plant.host), {}
    nodes = case.grid.nodes(buses)
    for done, (bus, node) in enumerate(zip(buses.tolist(), nodes, strict=True)):
        # Buses that a closed switch fuses are one place.
        if node not in rows:
            _progress.report(f"Hosting capacity: bus {bus}, {done + 1} of {len(buses)}")
            rows[node] = _row(case, node, control(PlantGrowth(plant, bus, phase)), today)
    for column in ("safe_p_mw", "p_mw"):
        doubts = {bus: rows[node].caveats[column] for bus, node in zip(buses, nodes, strict=True)}
        _warn(column, doubts, today)
    table = pd.DataFrame(
        [rows[node].cells for node in nodes], pd.Index(buses, name="bus"), [*_COLUMNS]
    )
    names = snapshot_of(plant.host).net.bus.reindex(index=buses, columns=["name"])["name"]
    return table.astype(_COLUMNS).assign(name=names.to_numpy())


def _warn(column: str, caveats: dict[int, tuple[str, ...]], today: Proved) -> None:
    new = {bus: [text for text in own if text not in today.caveats] for bus, own in caveats.items()}
    if doubted := [bus for bus in new if new[bus]]:
        warnings.warn(
            f"{column} at bus {listed(doubted)} holds only with a caveat. At bus {doubted[0]}: "
            + " ".join(new[doubted[0]]),
            DroopCertWarning,
            stacklevel=6,
        )


def _row(case: Case, node: int, control: Control, today: Proved) -> _Row:
    grid = case.grid
    unit = _TYPICAL_RISE / max(2 * grid.path_sums(np.hypot(grid.r, grid.x))[node], 1e-9)
    at_head = grid.parent[node] < 0 or node in grid.mesh.slack
    if case.phases:
        # One phase has a third of the rating, and the neutral's impedance on top of its own.
        grid, node, at_head = case.phases.balanced, int(case.phases.owner[node]), False
        own = grid.path_sums(np.abs(case.phases.sequences.z).sum(axis=1))[node]
        unit = _rating(grid, node, 1.5 * _TYPICAL_RISE / max(own, 1e-9)) / 3
    overload = (
        Overload(math.inf, "") if at_head else find_overload(control, _rating(grid, node, unit))
    )
    good = replace(today, size=0.0)
    bad: Proved | None = None if today.passed else good
    safe = Checked.of(today).passed
    safe_size, largest = math.inf if safe else 0.0, None
    if today.passed and not at_head:
        limit = VoltageLimit(control, unit, overload)
        limit.search.trials[0.0] = good
        good, bad = limit.edge(0.0)
        if safe:
            largest = largest_safe(limit, good.size, overload, 0.0)[0]
            safe_size = largest.size if largest else 0.0
    size, stop = math.inf if at_head and today.passed else good.size, stop_of(bad)
    limiting = case.bus[bad.limiting[0]] if bad and stop == "voltage" else None
    first = first_limit(size, stop, overload)
    return _Row(
        (safe_size, size, stop, limiting, overload.size, overload.branch, first),
        {"safe_p_mw": largest.caveats if largest else (), "p_mw": good.caveats},
    )


def _rating(grid: Grid, node: int, otherwise: float) -> float:
    """Of the weakest branch between a node and its head, in MVA."""
    branches = grid.branches
    above = (branches.node <= node) & (node < grid.end[branches.node])
    ratings = (branches.rating_far * np.sqrt(grid.turns2[branches.node]))[above]
    return float(ratings[ratings > 0].min(initial=otherwise))
