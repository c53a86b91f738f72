"""Who may read whose state."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.grid import Grid

Mask: TypeAlias = Callable[[Ints], Bools]
"""For some inverters, where their block of G may be non-zero off its diagonal."""


def named_mask(case: Case, name: str) -> Mask:
    """Each name puts the inverters into groups, whose members may read one another."""
    node = case.inverters.node
    group = {"local": np.arange(len(node)), "feeder": case.grid.feeder[node], "full": 0 * node}[
        name
    ]
    return lambda inverters: group[inverters, None] == group[inverters]


def listed_mask(allowed: Any) -> Mask:
    """From a sparse matrix over all inverters."""
    return lambda inverters: np.asarray(allowed[inverters][:, inverters].toarray() != 0)


def nearest_mask(case: Case, count: int) -> Mask:
    """Each inverter reads the `count` others with the least series impedance in between."""
    grid, node = case.grid, case.inverters.node
    impedance = np.hypot(grid.r, grid.x)
    depth = grid.path_sums(impedance)

    def allowed(inverters: Ints) -> Bools:
        here = node[inverters]
        twice_shared = grid.sensitivity(impedance, here, node) * grid.turns2[here, None]
        distance = depth[here, None] + depth[node] - twice_shared
        if not grid.radial:
            distance = _through_mesh(grid, node)[inverters]
        distance[(grid.island[here, None] != grid.island[node]) | case.inverters.fixed] = np.inf
        distance[np.arange(len(here)), inverters] = np.inf
        rank = np.argsort(np.argsort(distance, axis=1, kind="stable"), axis=1)
        return ((rank < count) & np.isfinite(distance))[:, inverters]

    return allowed


def _through_mesh(grid: Grid, nodes: Ints) -> Floats:
    """The referred impedance between any two of the nodes, over all paths."""
    r, x = (grid.sensitivity(z, nodes, nodes) * grid.turns2[nodes, None] for z in (grid.r, grid.x))
    shared = r + 1j * x
    return np.abs(shared.diagonal()[:, None] + shared.diagonal() - shared - shared.T)
