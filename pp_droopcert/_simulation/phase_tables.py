"""A three-phase grid as the arrays that the compiled kernel reads. A bus here is a base node."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pp_droopcert._model.arrays import Complexes, Floats, Ints
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.phases import NOMINAL, TO_PHASES, TO_SEQUENCES, PhasedGrid
from pp_droopcert._simulation.core_tables import core_tables
from pp_droopcert._simulation.tables import Table, grid_tables, records

IMPEDANCE, SHUNT, LEAKAGE, TURN = range(4)
"""The kinds of a bus's matrices. `LEAKAGE` is the branches' own share of `SHUNT`."""


class Wires(NamedTuple):
    buses: Table
    matrices: Floats
    """Buses × kinds × 6 × 6."""
    owner: Ints
    """By node, its bus."""
    shares: Floats
    """Nodes × (P, Q) × terminals, times 3, which is the currents' base."""
    senses: Floats
    """0 at a head's base node, which stands for the positive sequence that is held there."""
    ends: Floats
    """Branch rows × (near, far) × (by I, by V there) × (real, imaginary) × 6, over the rating."""


_OF_GRID: WeakKeyDictionary[Grid, tuple[Any, ...]] = WeakKeyDictionary()


def network_tables(grid: Grid, lossless: bool) -> tuple[Any, ...]:
    """The kernel's arguments for any grid: its wires or None, its core, nodes and branch ends."""
    nodes, ends = grid_tables(grid, lossless)
    if not isinstance(grid, PhasedGrid):
        return None, *core_tables(grid), nodes, ends
    if grid not in _OF_GRID:
        # The pass over the nodes then only sums up what each one draws.
        nodes = nodes.copy()
        nodes["core"], nodes["g"], nodes["b"] = True, 0, 0
        once = ends[np.sort(np.unique(ends["row"], return_index=True)[1])]
        _OF_GRID[grid] = _wires(grid), *core_tables(grid.balanced), nodes, once
    return _OF_GRID[grid]


def _wires(grid: PhasedGrid) -> Wires:
    tree, sequences, branches = grid.balanced, grid.sequences, grid.balanced.branches
    leakage = np.zeros_like(sequences.y)
    np.add.at(leakage, branches.node, sequences.shunt_far)
    np.add.at(leakage, tree.parent[branches.node], sequences.shunt_near)
    kinds = [sequences.z, sequences.y, leakage, sequences.passed]
    shares = 3 * np.stack([grid.p_share, grid.q_share], axis=1)
    in_delta = np.add.reduceat(np.abs(shares[..., 3:]).sum(axis=(1, 2)), grid.base) > 0

    near = [sequences.passed[branches.node].conj() * sequences.share, sequences.shunt_near]
    far = [sequences.share, -sequences.shunt_far]
    rating = np.stack([branches.rating_near, branches.rating_far])[:, None, :, None]
    ends = _real_matrices(np.array([near, far]) * (1 / rating)).reshape(2, 2, -1, 2, 3, 6)
    return Wires(
        records(
            node=grid.base,
            stop=np.append(grid.base[1:], grid.size),
            parent=tree.parent,
            island=tree.island,
            turned=(sequences.passed != 1).any(axis=1),
            terminals=np.where(in_delta, 6, 3),
        ),
        _real_matrices(np.stack(kinds, axis=1)),
        np.array(grid.owner),
        shares,
        grid.senses * (grid.parent >= 0)[:, None],
        np.ascontiguousarray(ends.transpose(2, 4, 0, 1, 3, 5)).reshape(-1, 2, 2, 2, 6),
    )


def _real_matrices(by_sequence: Complexes) -> Floats:
    """From … × sequences to … × 6 × 6, between vectors whose phases are turned back."""
    left, right = TO_PHASES / NOMINAL[:, None], TO_SEQUENCES * NOMINAL
    matrix = (left * by_sequence[..., None, :]) @ right
    return np.ascontiguousarray(np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]))
