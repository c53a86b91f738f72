"""The core of a meshed grid as record arrays, with the order in which its buses are eliminated.

A bus here is a core node that is no cut. The Jacobian is a list of 2 × 2 blocks: first one for
each bus, then two for each pair of buses that elimination couples, and last a spare one.
"""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_droopcert._model.arrays import Ints
from pp_droopcert._model.grid import Grid
from pp_droopcert._simulation.tables import Table, records


class Core(NamedTuple):
    """All are empty on a radial grid."""

    buses: Table
    branches: Table
    pairs: Table
    """For each bus in turn, the later ones that it is coupled to."""
    targets: Ints
    """For each bus in turn and any two of its pairs, the block that its elimination changes."""


_OF_GRID: WeakKeyDictionary[Grid, Core] = WeakKeyDictionary()


def core_tables(grid: Grid) -> Core:
    if grid not in _OF_GRID:
        _OF_GRID[grid] = _core(grid)
    return _OF_GRID[grid]


def _core(grid: Grid) -> Core:
    mesh, core = grid.mesh, grid.core & (not grid.radial)
    same, turn = np.arange(grid.size), np.ones(grid.size, dtype=complex)
    same[mesh.cut] = mesh.twin
    turn[mesh.cut] = np.sqrt(grid.turns2[mesh.cut] / grid.turns2[mesh.twin])
    turn[mesh.cut] *= np.exp(1j * mesh.shift)
    fed, free = np.flatnonzero(core & (grid.parent >= 0)), grid.parent >= 0
    free[mesh.slack] = False
    ends = np.stack([grid.parent[fed], same[fed]])
    coupling = free[ends].all(axis=0) & (ends[0] != ends[1])
    nodes = _least_fill_first(np.setdiff1d(np.flatnonzero(core), mesh.cut), ends[:, coupling])
    bus = np.zeros(grid.size, dtype=np.int64)
    bus[nodes] = np.arange(len(nodes))
    near, far = bus[ends]
    later = _fill(len(nodes), near[coupling], far[coupling])
    pairs = [(k, j) for k, others in enumerate(later) for j in others]
    keys = [*((k, k) for k in range(len(nodes))), *pairs, *((j, k) for k, j in pairs)]
    block = {key: at for at, key in enumerate(keys)}

    def blocks(wanted: Any) -> Ints:
        return np.array([block.get(key, len(keys)) for key in wanted], dtype=np.int64)

    start, slope = (grid.idle(np.full(len(grid.heads), u))[:2, nodes] for u in (0.0, 1.0))
    count, admittance = np.array([*map(len, later)], np.int64), 1 / (grid.r + 1j * grid.x)[fed]
    return Core(
        records(
            node=nodes,
            island=grid.island[nodes],
            free_angle=free[nodes],
            free_u=~grid.held[nodes],
            u_start=start[0],
            u_per_head=slope[0] - start[0],
            cos=np.cos(slope[1]),
            sin=np.sin(slope[1]),
            first=np.cumsum(count) - count,
            stop=np.cumsum(count),
        ),
        records(
            node=fed,
            near=near,
            far=far,
            g=admittance.real,
            b=admittance.imag,
            turn_re=turn[fed].real,
            turn_im=turn[fed].imag,
            near_far=blocks(zip(near, far, strict=True)),
            far_near=blocks(zip(far, near, strict=True)),
        ),
        records(
            other=np.array([j for _, j in pairs], dtype=np.int64),
            upper=blocks(pairs),
            lower=blocks((j, k) for k, j in pairs),
        ),
        blocks((i, j) for others in later for i in others for j in others),
    )


def _least_fill_first(nodes: Ints, ends: Ints) -> Ints:
    """In SuperLU's minimum-degree order."""
    if not ends.size:
        return nodes
    size = len(nodes)
    links = sparse.coo_array((np.ones(ends.shape[1]), np.searchsorted(nodes, ends)), (size, size))
    pattern = sparse.csc_array(links + links.T + ends.size * sparse.eye_array(size))
    factors = splu(pattern, "MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return nodes[np.argsort(factors.perm_c)]


def _fill(size: int, near: Ints, far: Ints) -> list[list[int]]:
    """For each bus, the later ones that it is coupled to once the earlier ones are eliminated."""
    later: list[set[int]] = [set() for _ in range(size)]
    for first, second in np.sort([near, far], axis=0).T.tolist():
        later[first].add(second)
    for others in later:
        if others:
            later[min(others)] |= others - {min(others)}
    return [sorted(others) for others in later]
