"""The branch flow equations of a balanced forest. Its one term is the loss."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pp_droopcert._certificates.ac.formulation import Term
from pp_droopcert._certificates.ac.terms.loss import Loss
from pp_droopcert._certificates.ac.tree import TreeSystem
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.compiled import compiled
from pp_droopcert._model.grid import Grid


class Radial:
    def __init__(self, grid: Grid) -> None:
        self._grid, self.size = grid, 3 * grid.size
        self.flows = np.arange(self.size).reshape(3, grid.size)
        self.impedance = grid.r + 1j * grid.x
        self.terms: Sequence[Term] = [Loss(self.flows)]
        self.constant = np.zeros(self.size + len(grid.heads))

    def system(self, slopes: Sequence[Floats], draw: Floats) -> TreeSystem:
        return TreeSystem(self._grid, draw, slopes[0])

    def start(self, loop: Any) -> Floats:
        """Nothing flows, so there are no losses."""
        return np.append(self._grid.turns2, np.zeros(2 * self._grid.size))

    def solved(self, u: Floats, drawn: Floats) -> Floats:
        return np.append(u, _flows(self._grid.parent, self._grid.r, self._grid.x, u, drawn))


@compiled()
def _flows(parent: Ints, r: Floats, x: Floats, u: Floats, drawn: Floats) -> Floats:
    flows = drawn.copy()
    for i in range(len(parent) - 1, -1, -1):
        if parent[i] >= 0:
            squared_current = (flows[0, i] ** 2 + flows[1, i] ** 2) / u[i]
            flows[0, parent[i]] += flows[0, i] + r[i] * squared_current
            flows[1, parent[i]] += flows[1, i] + x[i] * squared_current
    return flows
