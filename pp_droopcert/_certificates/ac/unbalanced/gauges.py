"""The phases' loadings and the unbalance, each as |P + jQ| / √u for some three quantities."""

import numpy as np

from pp_droopcert._certificates.ac.unbalanced.equations import Equations
from pp_droopcert._certificates.ac.unbalanced.symmetry import POSITIVE, UNBALANCED, alike
from pp_droopcert._model.arrays import Complexes, Floats, Ints
from pp_droopcert._model.grid import Branches
from pp_droopcert._model.interval import Interval

# Tuning: the share of a rating, per pu of unbalance, up to which a coupling is only allowed for.
_WEAK_COUPLING = 0.02
_RATED_UNBALANCE = 0.02
"""What counts as a loading of 1, which decides how finely a bound is cut."""


class Gauges:
    """`flows` has a column for each node, then one for each bus's unbalance, then some for ends.

    The ends of a line carry its phase's own current and charging, plus a trace of the other
    phases'. Any other branch has quantities of its own for each end.
    """

    def __init__(self, equations: Equations) -> None:
        grid, sequences = equations.grid, equations.grid.sequences
        self._equations, self._tree = equations, grid.balanced.branches
        buses, rating = self._tree.node, np.minimum(self._tree.rating_near, self._tree.rating_far)
        drops = _apart(sequences.z[buses]) * np.abs(sequences.shunt_near[:, [POSITIVE]])
        shunts = (_apart(sequences.shunt_near) + _apart(sequences.shunt_far)) / rating[:, None]
        self._plain = (
            alike(sequences.passed[buses])
            & alike(sequences.share)
            & ((drops + shunts).sum(axis=1) <= _WEAK_COUPLING)
        )
        own = np.flatnonzero(~self._plain)
        ends = [
            equations.end(buses[own], sequences.share[own], shunt[own], near=near)
            for near, shunt in ((True, sequences.shunt_near), (False, sequences.shunt_far))
        ]
        unbalance = np.vstack([grid.base, equations.unbalance[:, 1]])
        by_row = [end.swapaxes(1, 2).reshape(3, -1) for end in ends]
        self.flows = np.hstack([equations.flows, unbalance, *by_row])

    def loadings(self) -> tuple[Branches, Ints]:
        """Branches on the columns of `flows`, and the row of `grid.branches` that each serves."""
        grid, branches = self._equations.grid, self._equations.grid.branches
        plain, own = (np.flatnonzero(np.repeat(x, 3)) for x in (self._plain, ~self._plain))
        rows, first = np.concatenate([plain, own, own]), grid.size + grid.balanced.size
        ratings = np.append(branches.rating_near[own], branches.rating_far[own])
        sequences, of_tree = grid.sequences, plain // 3
        share, near, far = (
            each[of_tree, POSITIVE]
            for each in (sequences.share, sequences.shunt_near / 3, sequences.shunt_far / 3)
        )
        gauges = Branches(
            table=tuple(branches.table[row] for row in rows),
            index=branches.index[rows],
            node=np.append(branches.node[plain], first + np.arange(len(ratings))),
            share=np.append(share, np.ones(len(ratings))),
            shunt_near=np.append(near, np.zeros(len(ratings))),
            shunt_far=np.append(far, np.zeros(len(ratings))),
            rating_near=np.append(branches.rating_near[plain], ratings),
            rating_far=np.append(branches.rating_far[plain], ratings),
        )
        return gauges, rows

    def coupling(self, ranges: Interval) -> Floats:
        """By row of `grid.branches`: the most that the other phases add to its gauge's loading."""
        equations, tree = self._equations, self._tree
        sequences, above = equations.grid.sequences, equations.grid.balanced.parent[tree.node]
        voltage = _largest(ranges, equations.unbalance)
        # No sequence's current exceeds the mean of the phases' magnitudes.
        current = _largest(ranges, equations.current).mean(axis=1, keepdims=True)
        drops = _apart(3 * sequences.z[tree.node]) * current[tree.node]
        near = _apart(sequences.shunt_near) * voltage[above]
        near += np.abs(sequences.shunt_near[:, [POSITIVE]]) * drops
        far = _apart(sequences.shunt_far) * voltage[tree.node]
        most = np.maximum(near.sum(axis=1) / tree.rating_near, far.sum(axis=1) / tree.rating_far)
        return np.repeat(most * self._plain, 3)

    def unbalances(self) -> Branches:
        """By bus, a branch whose loading is |V₂| over the mean of the phases' |V|, rated."""
        grid = self._equations.grid
        buses = np.arange(grid.balanced.size)
        rated, none = np.full(len(buses), _RATED_UNBALANCE), np.zeros(len(buses), dtype=complex)
        return Branches(
            ("bus",) * len(buses), buses, grid.size + buses, 1 + none, none, none, rated, rated
        )

    def unbalance(self, loading: Floats, ranges: Interval) -> Floats:
        """|V₂| / |V₁| from the `unbalances`. The mean of |V|, squared, is at most Σ |V_s|²."""
        positive = ranges.low[self._equations.voltage[0]].mean(axis=0).clip(min=1e-9)
        apart = np.hypot(*_largest(ranges, self._equations.unbalance).T) / positive
        return np.asarray(_RATED_UNBALANCE * loading * np.hypot(1, apart))


def _apart(matrix: Complexes) -> Floats:
    """How far the zero and the negative sequence lie from the positive one."""
    return np.abs(matrix[:, UNBALANCED] - matrix[:, [POSITIVE]])


def _largest(ranges: Interval, phasors: Ints) -> Floats:
    """Buses × phases or sequences: the largest magnitudes."""
    return np.asarray(np.hypot(*ranges.magnitude[phasors]).T)
