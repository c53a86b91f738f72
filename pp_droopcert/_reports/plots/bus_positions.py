"""Where to draw each node: at its bus's geodata, or else in a tree diagram."""

import json
from dataclasses import dataclass

import numpy as np

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.grid import Grid
from pp_droopcert._verbs.study import Study, case_of, snapshot_of

_LEAST_SHARE_WITH_GEODATA = 0.8


@dataclass(frozen=True, eq=False)
class Positions:
    xy: Floats
    """Nodes × 2."""
    wires: Floats
    """Branches × points × 2: the way from the parent to each node but the heads."""
    geographic: bool


def positions(study: Study) -> Positions:
    grid = case_of(study).by_bus().grid
    child = np.flatnonzero(grid.parent >= 0)
    parent = grid.parent[child]
    geodata = _geodata(study)
    xy = _diagram(grid) if geodata is None else geodata
    xy[grid.mesh.cut] = xy[grid.mesh.twin]
    # A diagram's wires have an elbow, but a tie runs straight across to the bus that it closes on.
    straight = (geodata is not None) | np.isin(child, grid.mesh.cut)
    elbow = np.column_stack([np.where(straight, xy[parent, 0], xy[child, 0]), xy[parent, 1]])
    wires = np.stack([xy[parent], elbow, xy[child]], axis=1)
    return Positions(xy, wires, geographic=geodata is not None)


def _geodata(study: Study) -> Floats | None:
    grid, table = case_of(study).by_bus().grid, snapshot_of(study).net.bus
    if "geo" not in table:
        return None
    points = np.array([_point(geo) for geo in table["geo"].loc[grid.bus]])
    known = np.isfinite(points).all(axis=1)
    if known.mean() < _LEAST_SHARE_WITH_GEODATA or not np.ptp(points[known], axis=0).any():
        return None
    xy = np.full((grid.size, 2), np.nan)
    xy[grid.bus_node[known]] = points[known]
    missing = np.flatnonzero(np.isnan(xy[:, 0]))
    for node in missing:
        # A node without a place sits on its parent, and such a head on the first node below it.
        near = xy[[grid.parent[node]]] if grid.parent[node] >= 0 else xy[node : grid.end[node]]
        placed = near[np.isfinite(near[:, 0])]
        if not len(placed):
            return None
        xy[node] = placed[0]
    if (np.abs(xy) < (180, 85)).all() and (np.ptp(xy, axis=0) < 3).all():
        # These look like degrees, and one of longitude shrinks toward the poles.
        xy[:, 0] *= np.cos(np.radians(xy[:, 1].mean()))
    return xy


def _point(geo: object) -> tuple[float, float]:
    """Of a GeoJSON point. Broken geodata costs only the map its geography."""
    try:
        x, y = json.loads(geo if isinstance(geo, str) else json.dumps(geo))["coordinates"][:2]
        return float(x), float(y)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return np.nan, np.nan


def _diagram(grid: Grid) -> Floats:
    """Heads at the top, one column for each leaf, and a node centred above its leaves."""
    real = np.ones(grid.size)
    real[grid.mesh.cut] = 0
    leaf = real * (grid.subtree_sums(real) == 1)
    before = np.cumsum(leaf) - leaf
    depth = grid.path_sums(np.ones(grid.size))
    return np.column_stack([before + grid.subtree_sums(leaf) / 2, -depth])
