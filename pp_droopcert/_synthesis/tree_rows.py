"""Products with X as a few sparse equations along the tree, in place of a mesh's dense rows."""

import math

import numpy as np
from scipy import sparse

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.program import Linear, Program
from pp_droopcert._synthesis.grid_model import UNIT, GridModel
from pp_droopcert._synthesis.sensitivities import depth, sums_at

_DENSE_SOURCES = 12
_EXACT_KINKS = 20_000
_MESH_KINK_STEP, _LAST_MESH_KINK = 0.05, 2.0


def response(
    program: Program,
    model: GridModel,
    source: Ints,
    injection: Linear,
    mvar: Floats,
    *,
    unsigned: bool = False,
) -> Linear:
    """The rise at the model's nodes when the nodes `source` inject `injection` · `mvar`.

    `unsigned` takes |X| for X.
    """
    grid, nodes = model.case.grid, model.nodes
    if len(source) <= _DENSE_SOURCES or not grid.radial:
        dense = grid.sensitivity(grid.x, nodes, source)
        return injection.mixed((np.abs(dense) if unsigned else dense) * mvar / UNIT)
    shared = depth(grid, grid.x) / UNIT
    shared = np.abs(shared) if unsigned else shared
    below = grid.subtree_sums(sums_at(source, 1.0, grid.size))
    # Flow changes only at a source or a fork, so only those nodes need variables.
    forks = np.bincount(grid.parent[(below > 0) & (grid.parent >= 0)], minlength=grid.size) > 1
    keys = np.union1d(source, np.flatnonzero(forks))
    size = grid.subtree_sums(sums_at(source, np.abs(mvar), grid.size))[keys]
    size = np.maximum(size, np.abs(mvar).min())
    above = grid.nearest(np.isin(np.arange(grid.size), keys))[grid.parent[keys]]
    child = np.flatnonzero((grid.parent[keys] >= 0) & (above >= 0))
    parent = np.searchsorted(keys, above[child])
    count = len(keys)
    to_parent = _matrix(1.0, child, parent, count, count)
    at = np.searchsorted(keys, source)

    flow, rise = (program.variables(count, -math.inf) for _ in range(2))
    fed = injection.mixed(_matrix(mvar / size[at], at, np.arange(len(at)), count, len(at)))
    program.require(flow - (flow * size).mixed(to_parent.T) * (1 / size) - fed, 0.0, 0.0)
    step = (shared[keys] - to_parent @ shared[keys]) * size
    program.require(rise - rise.mixed(to_parent) - flow * step, 0.0, 0.0)

    # Any other node sees what the point sees where its path leaves those of the sources.
    leaves_at = grid.nearest(below > 0)[nodes]
    key = np.searchsorted(keys, np.maximum(leaves_at, 0)).clip(max=count - 1)
    back = (shared[keys[key]] - shared[leaves_at]) * size[key]
    return (rise[key] - flow[key] * back) * ((leaves_at >= 0) / grid.turns2[nodes])


def spread_change(program: Program, model: GridModel, gain: Linear, per_mw: Floats) -> Linear:
    """What power gains k = `gain` · `per_mw` add to Σ_j |R_ij + X_ij k_j| · half_width_j.

    A term is |X| · |ρ + k| with ρ = R / X at the node where the two paths part. So it takes one
    kink for each ρ on the path of inverter j, and the sums over j build up along the tree.
    """
    grid, half = model.case.grid, model.power_half_width
    varying = np.flatnonzero(half > 0)
    if not len(varying):
        return Linear.zeros(len(model.nodes))
    if not grid.radial:
        return _meshed_spread_change(program, model, gain * per_mw, varying)
    by_r, by_x = depth(grid, grid.r), depth(grid, grid.x)
    ratio = np.divide(by_r, by_x, out=np.zeros(grid.size), where=np.abs(by_x) > 1e-12)
    owner, node = _paths(grid, model.source[varying])
    owner = varying[owner]
    # On very long paths, ratios within 0.01 share a kink.
    ratio = ratio.round(9 if len(node) <= _EXACT_KINKS else 2)
    (who, rho), kink = np.unique(np.stack([owner, ratio[node]]), axis=1, return_inverse=True)
    changes = _kinked(program, (gain * per_mw)[who.astype(np.int64)], rho)
    terms = changes[kink.ravel()] * (np.abs(by_x[node]) * half[owner] / UNIT)

    on_path, row = np.unique(node, return_inverse=True)
    count, pairs = len(on_path), np.arange(len(node))
    # Paths are listed downward, so each pair but a path's first follows that of its parent node.
    follows = pairs[grid.parent[node] >= 0]
    moved = _matrix(1.0, row, pairs, count, len(node))
    moved -= _matrix(1.0, row[follows], follows - 1, count, len(node))
    child = np.flatnonzero(grid.parent[on_path] >= 0)
    parent = np.searchsorted(on_path, grid.parent[on_path[child]])
    change = program.variables(count, -math.inf)
    inherited = change.mixed(_matrix(1.0, child, parent, count, count))
    program.require(change - inherited - terms.mixed(moved), 0.0, 0.0)
    leaves_at = grid.nearest(np.isin(np.arange(grid.size), on_path))[model.nodes]
    scale = (leaves_at >= 0) / grid.turns2[model.nodes]
    return change[np.searchsorted(on_path, leaves_at)] * scale


def _meshed_spread_change(program: Program, model: GridModel, k: Linear, varying: Ints) -> Linear:
    """Here every pair of a node and an inverter has its own ρ, so near ones share a kink."""
    grid, source = model.case.grid, model.source[varying]
    r, x = (grid.sensitivity(z, model.nodes, source) for z in (grid.r, grid.x))
    node, column = np.nonzero(np.abs(x) > 1e-12)
    r, x, owner = r[node, column], x[node, column], varying[column]
    steps = ((r / x).clip(-_LAST_MESH_KINK, _LAST_MESH_KINK) / _MESH_KINK_STEP).round()
    (who, steps), kink = np.unique(np.stack([owner, steps + 0.0]), axis=1, return_inverse=True)
    changes = _kinked(program, k[who.astype(np.int64)], steps * _MESH_KINK_STEP)
    weights = np.abs(x) * model.power_half_width[owner] / UNIT
    return changes.mixed(_matrix(weights, node, kink.ravel(), len(model.nodes), len(who)))


def _kinked(program: Program, k: Linear, rho: Floats) -> Linear:
    """At least |ρ + k| − |ρ|, which is k + 2 · past with `past` = (−ρ − k)⁺ − (−ρ)⁺."""
    past = program.variables(len(rho), np.minimum(rho, 0))
    program.require(past + k, -np.maximum(rho, 0))
    return k + past * 2.0


def _paths(grid: Grid, ends: Ints) -> tuple[Ints, Ints]:
    """Pairs of a position in `ends` and a node on its path, from the head down."""
    paths = [np.flatnonzero(grid.end[: end + 1] > end) for end in ends]
    return np.repeat(np.arange(len(ends)), [len(path) for path in paths]), np.concatenate(paths)


def _matrix(values: Floats | float, rows: Ints, columns: Ints, *shape: int) -> sparse.csr_array:
    return sparse.csr_array((np.zeros(len(rows)) + values, (rows, columns)), shape)
