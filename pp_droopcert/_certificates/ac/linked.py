"""A tree system in which inverters also answer the voltage at other inverters."""

from typing import Any

import numpy as np

from pp_droopcert._certificates.ac.tree import TreeSystem
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.grid import Grid

_WORST_CONDITION = 1e6


def respond_to_q(system: "TreeSystem | LinkedSystem", grid: Grid, q: Floats) -> Floats:
    nothing = np.zeros_like(q)
    return system.respond(nothing, q, nothing, np.zeros((len(grid.heads), q.shape[1])))


class LinkedSystem:
    """Adds the injection q = −columns · diag(slope) · u[sensors], by the Woodbury identity.

    It answers as a `TreeSystem` does, but through dense matrices, so it suits small grids only.
    """

    def __init__(
        self, grid: Grid, tree: TreeSystem, columns: Any, sensors: Ints, slope: Floats
    ) -> None:
        self._grid, self._tree, self._sensors, self._columns = grid, tree, sensors, columns
        self._answers = respond_to_q(tree, grid, np.ascontiguousarray(columns))
        loop = np.eye(len(sensors)) + slope[:, None] * self._answers[0, sensors]
        self.regular = tree.regular and bool(np.linalg.cond(loop, 1) < _WORST_CONDITION)
        self._closed = np.linalg.solve(loop, np.diag(slope)) if self.regular else 0 * loop

    def respond(self, p: Floats, q: Floats, rest: Floats, head: Floats) -> Floats:
        opened = self._tree.respond(p, q, rest, head)
        return opened - self._answers @ (self._closed @ opened[0, self._sensors])

    def spread(self, node: Ints, p: Floats, q: Floats, rest: Floats) -> Floats:
        live, lossy = np.flatnonzero((p != 0) | (q != 0)), np.flatnonzero(rest)
        sources = np.zeros((3, self._grid.size, len(live) + len(lossy)))
        sources[:2, node[live], np.arange(len(live))] = p[live], q[live]
        sources[2, lossy, len(live) + np.arange(len(lossy))] = rest[lossy]
        head = np.zeros((len(self._grid.heads), sources.shape[2]))
        return np.abs(self.respond(sources[0], sources[1], sources[2], head)).sum(axis=2)

    def gradient(self, weight: Floats) -> tuple[Floats, Floats]:
        weight = weight.copy()
        np.subtract.at(weight, self._sensors, weight @ self._answers[0] @ self._closed)
        return self._tree.gradient(weight)
