"""The power columns of a net's elements, as the inputs of the model."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Complexes, Floats
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.inputs import Inputs
from pp_droopcert._pandapower.net.holders import demand_factor
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.values import PHASES
from pp_droopcert.errors import InputError

POWER_COLUMNS = {
    "load": ("p_mw", "q_mvar"),
    "sgen": ("p_mw", "q_mvar"),
    "storage": ("p_mw", "q_mvar"),
    "motor": ("loading_percent",),
    "ward": ("ps_mw", "qs_mvar"),
    "asymmetric_load": PHASES,
    "asymmetric_sgen": PHASES,
    "gen": ("p_mw",),
    "xward": ("ps_mw", "qs_mvar"),
}


def read_inputs(net: Any, scope: Scope, grid: Grid) -> tuple[Inputs, Floats]:
    """The inputs, and their values in the tables."""
    tables: list[str] = []
    columns: list[str] = []
    parts = [(np.zeros(0, dtype=np.int64),) * 2 + (np.zeros(0, dtype=complex), np.zeros(0))]
    for table in POWER_COLUMNS:
        if (rows := scope.holds(net, table)).any():
            frame = net[table]
            index = frame.index.to_numpy(dtype=np.int64)[rows]
            node = grid.nodes(frame.bus.to_numpy()[rows])
            for column, injection in _per_unit_value(frame, table):
                tables += [table] * len(index)
                columns += [column] * len(index)
                parts.append((index, node, injection[rows], frame[column].to_numpy()[rows]))
    index, node, injection, values = map(np.concatenate, zip(*parts, strict=True))
    gen = np.array(tables, dtype=object) == "gen"
    _check_against_pandapower(scope, grid, node[~gen], (injection * values)[~gen])
    injection[gen] /= demand_factor(grid, node[gen])
    dp, dq = injection.real.copy(), injection.imag.copy()
    return Inputs(tuple(tables), tuple(columns), index, node, dp, dq), values


def complex_power(frame: Any, table: str) -> Complexes:
    """The MVA that each element of a table injects at its table values."""
    parts = [each * frame[column].to_numpy(float) for column, each in _per_unit_value(frame, table)]
    return np.asarray(np.sum(parts, axis=0))


def _per_unit_value(frame: Any, table: str) -> Iterator[tuple[str, Complexes]]:
    """The complex power that each element injects per unit of each of its columns."""
    scaling = np.ones(len(frame)) if table.endswith("ward") else frame.scaling.to_numpy(float)
    injection = (scaling if table.endswith("gen") else -scaling).astype(complex)
    if table == "motor":
        electric = frame.pn_mech_mw.to_numpy() / frame.efficiency_percent.to_numpy()
        injection *= electric * (1 + 1j * np.tan(np.arccos(frame.cos_phi.to_numpy())))
    for column in POWER_COLUMNS[table]:
        yield column, injection * 1j if column.endswith("_mvar") else injection


def _check_against_pandapower(scope: Scope, grid: Grid, node: Any, power: Complexes) -> None:
    """Signs and scalings are restated above, so hold their sums against pandapower's own."""
    ours = np.zeros(grid.size, dtype=complex)
    np.add.at(ours, node, power)
    gap = np.abs(ours[grid.bus_node] + scope.circuit.demand[scope.circuit.bus_node])
    if (wrong := ~(gap <= 1e-9 * (1 + np.abs(power).sum()))).any():
        raise InputError(
            f"pandapower counts {gap[wrong][0]:g} MVA at bus {grid.bus[wrong][0]} that this "
            "package cannot account for. Is the installed pandapower a supported version?"
        )
