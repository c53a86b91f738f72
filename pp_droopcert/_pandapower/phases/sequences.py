"""The three sequence networks of a radial circuit, referred as its balanced grid is."""

from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Complexes, Ints
from pp_droopcert._model.checks import refuse
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.phases import Sequences
from pp_droopcert._pandapower.net.circuit import Circuit, zero_sequence_branches
from pp_droopcert._pandapower.net.forest import span
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.tables import branches_by_cause
from pp_droopcert._pandapower.net.values import numbers

HEADLINE = "The net cannot be studied with three phases"
_OPEN_PU = 1e15
"""pandapower gives a path that is not there a huge impedance."""
_VOLTAGE_FACTOR = 1.1


def read_sequences(cleaned: Any, scope: Scope, grid: Grid, ext_grid: Ints) -> Sequences:
    """`cleaned` is a throwaway copy for `runpp_3ph`, and `ext_grid` has that of each head."""
    circuit, forest, branches = scope.circuit, span(scope), grid.branches
    place = np.argsort(forest.order)
    z0, y0, share0, near0, far0, passed0 = _zero(cleaned, circuit, grid, place)
    z1, y1 = grid.r + 1j * grid.x, grid.g + 1j * grid.b
    z2, y2 = z1.copy(), y1.copy()
    z0[grid.heads], z2[grid.heads] = _sources(cleaned.ext_grid.loc[ext_grid])
    for y in (y0, y2):  # the cleaned net has no shunt element at a head
        y[grid.heads] -= circuit.shunt[scope.heads]
    turns = forest.turns[forest.order]
    turn = np.exp(2j * np.angle(turns / turns[grid.parent]))
    passed = np.column_stack([passed0, np.ones(grid.size), turn]) * (grid.parent >= 0)[:, None]
    return Sequences(
        z=np.column_stack([z0, z1, z2]),
        y=np.column_stack([y0, y1, y2]),
        passed=np.where(passed == 0, 0, passed),
        share=np.column_stack([share0, branches.share, branches.share]),
        shunt_near=np.column_stack([near0, branches.shunt_near, branches.shunt_near]),
        shunt_far=np.column_stack([far0, branches.shunt_far, branches.shunt_far]),
    )


def _zero(cleaned: Any, circuit: Circuit, grid: Grid, place: Ints) -> tuple[Any, ...]:
    """(z, y) by node, (share, shunt_near, shunt_far) by branch, and whether each node passes it."""
    impedance, at_start, at_end, uneven = zero_sequence_branches(cleaned, circuit)
    start, end = place[circuit.start], place[circuit.end]
    near, far, rows = np.minimum(start, end), np.maximum(start, end), start != end
    with np.errstate(all="ignore"):
        series = np.where(np.abs(impedance) > _OPEN_PU, 0, 1 / impedance) / grid.turns2[end]
    at_near, at_far = (
        np.where(start <= end, [at_start, at_end], [at_end, at_start]) / grid.turns2[end]
    )

    def by_node(nodes: Ints, values: Complexes) -> Complexes:
        sums = np.zeros(grid.size, dtype=complex)
        np.add.at(sums, nodes, values)
        return sums

    passed = by_node(far[rows], series[rows]) != 0
    # Where nothing passes, the transformers' path to earth is the source of all that lies below.
    earthing = rows & ~passed[far]
    series, at_far = np.where(earthing, at_far, series), np.where(earthing, 0, at_far)
    total = by_node(far[rows], series[rows])
    with_buses = (
        grid.subtree_sums(np.bincount(grid.bus_node, minlength=grid.size).astype(float)) > 0
    )
    finite, unearthed = np.isfinite(series + at_near + at_far), rows & (total[far] == 0)
    causes = {
        "its zero-sequence data give no finite impedance": ~finite,
        "its zero-sequence impedance differs by direction": uneven,
        "is fed from its earthed side, so the grid behind it has no neutral": (
            unearthed & with_buses[far]
        ),
    }
    refuse(HEADLINE, branches_by_cause(circuit.table, circuit.index, causes))
    z = np.divide(1, total, out=np.zeros_like(total), where=total != 0)
    y = by_node(place, circuit.shunt) / grid.turns2 + by_node(near, at_near) + by_node(far, at_far)
    return z, y, (series * z[far])[rows], at_near[rows], at_far[rows], passed


def _sources(ext_grid: Any) -> tuple[Complexes, Complexes]:
    """The zero- and the negative-sequence impedance of the grid upstream."""
    power, rx, x0x, r0x0 = (
        numbers(ext_grid[name]) for name in ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max")
    )
    x = _VOLTAGE_FACTOR / power / np.hypot(rx, 1)
    return x0x * x * (r0x0 + 1j), x * (rx + 1j)
