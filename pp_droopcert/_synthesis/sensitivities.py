"""Parts of the lossless R and X: in a pass over a tree, or column by column on a mesh."""

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.chunks import chunks
from pp_droopcert._model.grid import Grid


def sums_at(position: Ints, values: Floats | float, size: int) -> Floats:
    """The sum of the values at each position."""
    return np.bincount(position, np.broadcast_to(values, position.shape), size).astype(np.float64)


def depth(grid: Grid, impedance: Floats) -> Floats:
    """By node of a tree, twice the referred impedance to the head: R or X where paths part."""
    return 2 * grid.path_sums(impedance)


def own_reactance(case: Case) -> Floats:
    """X_jj by inverter. Rounding never makes it non-zero where the voltage is held."""
    grid, node = case.grid, case.inverters.node
    values = depth(grid, grid.x) / grid.turns2
    negligible = 1e-12 * np.abs(values).max()
    if not grid.radial:
        for some in _in_blocks(np.unique(node), grid):
            values[some] = grid.sensitivity(grid.x, some, some).diagonal()
    return np.where(np.abs(values) > negligible, values, 0)[node]


def own_sensitivity(case: Case) -> Floats:
    """|H_jj| by inverter."""
    return np.abs(own_reactance(case))


def box_spread(grid: Grid, node: Ints, p: Floats, q: Floats) -> Floats:
    """Σ_j |R_ij p_j + X_ij q_j| at every node i. A tree takes one pass for each ratio of q to p."""
    size, spread = np.hypot(p, q), np.zeros(grid.size)
    if not grid.radial:
        for some in _in_blocks(np.flatnonzero(size), grid):
            r, x = (grid.sensitivity(z, np.arange(grid.size), node[some]) for z in (grid.r, grid.x))
            spread += np.abs(r * p[some] + x * q[some]).sum(axis=1)
        return spread
    angle = np.arctan2(q, p) % np.pi
    by_r, by_x = depth(grid, grid.r), depth(grid, grid.x)
    for direction in np.unique(angle[size > 0]):
        shared = np.abs(by_r * np.cos(direction) + by_x * np.sin(direction))
        branches = np.where(grid.parent < 0, 0, shared - shared[grid.parent]) / 2
        spread += grid.rise(branches, sums_at(node, size * (angle == direction), grid.size))
    return spread


def _in_blocks(items: Ints, grid: Grid) -> list[Ints]:
    return [items[part] for part in chunks(len(items), grid.size)]
