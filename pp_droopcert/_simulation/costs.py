"""What a controller costs over many steps, summed up a chunk at a time."""

import numpy as np

from pp_droopcert._model.arrays import Floats
from pp_droopcert._simulation.flow import Solved


class CostTally:
    """Sums in MW and Mvar, and peaks as shares, over the steps that converged."""

    def __init__(self, reserve: Floats) -> None:
        self._reserve = np.where(reserve > 0, reserve, np.inf)
        self.losses = self.reactive = self.curtailed = self.operations = 0.0
        self.reserve_used = self.line_loading = self.trafo_loading = 0.0
        self.busiest = -1
        """A row of `grid.branches`, or −1 if no branch has a rating."""

    def add(self, solved: Solved) -> None:
        self.operations += float(solved.operations.sum())
        if not solved.converged.any():
            return
        steps = slice(None) if solved.converged.all() else solved.converged
        q = np.abs(solved.q[steps])
        self.losses += float(solved.losses[steps].sum())
        self.reactive += float(q.sum())
        self.curtailed += float(solved.curtailed[steps].sum())
        used = np.divide(q, self._reserve, out=q)
        self.reserve_used = float(used.max(initial=self.reserve_used))
        line, trafo = solved.line_loading[steps], solved.trafo_loading[steps]
        loading = np.maximum(line, trafo)
        if loading.max() > max(self.line_loading, self.trafo_loading):
            self.busiest = int(solved.busiest[steps][loading.argmax()])
        self.line_loading = float(line.max(initial=self.line_loading))
        self.trafo_loading = float(trafo.max(initial=self.trafo_loading))
