"""The feedback of (P̃), by column generation.

The constraints on column j of U = G diag(r_z) form a cone. So the column is a non-negative mix of
*patterns*: ways to spread state j over the inverters that may read it, each with the same effect
at j's own node. The first pattern is j alone, and dual values point to better ones.
"""

import math

import numpy as np
from scipy import sparse

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.program import Deadline, Linear, Program
from pp_droopcert._synthesis.grid_model import UNIT, GridModel
from pp_droopcert._synthesis.requirements import Requirements
from pp_droopcert._synthesis.sensitivities import own_reactance, own_sensitivity, sums_at
from pp_droopcert._synthesis.tree_rows import response

_INERTIA = 0.7


class Feedback:
    """`width` is A·1 by node, and `usage` is V·1 by inverter."""

    def __init__(
        self,
        program: Program,
        model: GridModel,
        wanted: Requirements,
        bound: Linear,
        *,
        linked: bool,
    ) -> None:
        self._program, self._model = program, model
        case, at, count = model.case, model.inverters, len(model.inverters)
        own = own_sensitivity(case)[at]
        self._alpha = np.stack([wanted.alpha_min[at], wanted.alpha_max[at]]) / own
        self._sign = np.sign(own_reactance(case)[at])
        self._allowed = np.eye(count, dtype=bool) | wanted.mask(at) if linked else None
        self._searches: list[_PatternSearch] | None = None
        self.forget_prices()

        self.state = program.variables(count, wanted.least_state[at] / model.reserve)
        self.width, self.usage = program.variables(len(model.nodes)), program.variables(count)
        self.state_slack = program.variables(count, 0.0, 0.0)
        alone = program.variables(count)
        self._mix = [alone]
        self._owners, self._patterns = np.zeros(0, dtype=np.int64), np.zeros((count, 0))

        spread = response(program, model, model.source, alone, model.reserve, unsigned=True)
        self._width_rows = program.require(self.width - spread, 0.0)
        self._usage_rows = program.require(self.usage - alone, 0.0)
        self._least_rows = program.require(alone - self.state * self._alpha[0], 0.0)
        self._most_rows = program.require(alone - self.state * self._alpha[1], upper=0.0)
        curves = case.inverters.curves
        reached = bound[model.own] * (curves.steepest[at] * UNIT / model.reserve)
        at_nominal = np.abs(curves(np.ones(case.inverters.size)))[at] / model.reserve
        self._state_rows = program.require(self.state + self.state_slack - reached, at_nominal)

    def forget_prices(self) -> None:
        """For a new objective."""
        self._smoothed: Floats | None = None

    def add_patterns(self, deadline: Deadline, worthwhile: float) -> int:
        """Add a better pattern to each column, unless all together gain less than `worthwhile`."""
        if self._allowed is None:
            return 0
        if self._searches is None:
            self._searches = self._pattern_searches(self._allowed, deadline)
        program, model = self._program, self._model
        prices = np.maximum(program.duals(np.concatenate([self._width_rows, self._usage_rows])), 0)
        worth = program.duals(self._least_rows) + program.duals(self._most_rows)
        amount = np.maximum(self._amounts(), self._alpha[0] * program.value(self.state))
        # Dual values swing from round to round, and a running mean of them finds lasting
        # patterns. Only the true ones can show that none is left.
        trials = [prices]
        if self._smoothed is not None:
            trials.insert(0, _INERTIA * self._smoothed + (1 - _INERTIA) * prices)
        self._smoothed = trials[0]
        for trial in trials:
            patterns = np.diag(self._sign)
            by_node, by_inverter = np.split(trial, [len(model.nodes)])
            for search in self._searches:
                search.improve(patterns, by_node, by_inverter, worth * amount > 0)
            needs = np.abs(np.concatenate([model.sensitivity @ patterns, patterns]))
            gain = np.maximum(worth - prices @ needs, 0) * amount
            if gain.sum() > worthwhile:
                owners = np.flatnonzero(gain > worthwhile / len(gain))
                self._add(owners, patterns[:, owners], needs[:, owners])
                return len(owners)
        return 0

    def _add(self, owners: Ints, patterns: Floats, needs: Floats) -> None:
        member = np.eye(len(patterns))[:, owners]
        rows = (self._width_rows, self._usage_rows, self._least_rows, self._most_rows)
        entries = np.concatenate([-needs, member, member])
        self._mix.append(self._program.variables_in(np.concatenate(rows), entries))
        self._owners = np.concatenate([self._owners, owners])
        self._patterns = np.hstack([self._patterns, patterns])

    def gain(self) -> sparse.csr_array:
        """G at the last optimum."""
        program, reserve = self._program, self._model.reserve
        count, state = len(reserve), program.value(self.state)
        mix, amount = self._weights(), self._amounts()
        # Dividing by tiny radii would blow up the solver's tolerance, so α is clipped to its range.
        alpha = np.clip(amount / state, *self._alpha)
        scale = np.divide(alpha, amount, out=np.zeros(count), where=amount > 0)
        gain = sparse.diags_array(np.where(amount > 0, mix[:count] * scale, alpha) * self._sign)
        if len(self._owners):
            picks = (mix[count:] * scale[self._owners], (np.arange(len(mix) - count), self._owners))
            shared = self._patterns @ sparse.csr_array(picks, (len(self._owners), count))
            shared[np.abs(shared) < 1e-9] = 0
            gain = gain + sparse.csr_array(shared * reserve[:, None] / reserve)
        return sparse.csr_array(gain)

    def remove(self) -> None:
        """From now on the feedback is the caller's affair, who allows for it by constants."""
        self._program.bound(Linear.stacked(self._mix), 0.0, 0.0)
        self._program.move(np.concatenate([self._least_rows, self._most_rows, self._state_rows]))

    def _weights(self) -> Floats:
        weights = self._program.value(Linear.stacked(self._mix))
        return np.where(weights > 1e-10, weights, 0)

    def _amounts(self) -> Floats:
        count = len(self.state)
        return sums_at(np.concatenate([np.arange(count), self._owners]), self._weights(), count)

    def _pattern_searches(self, allowed: Bools, deadline: Deadline) -> list["_PatternSearch"]:
        model = self._model
        # A reader that does not move the state's own node can only add to the cost.
        useful = allowed & (model.sensitivity[model.own].T != 0)
        readers, group = np.unique(useful.T, axis=0, return_inverse=True)
        return [
            _PatternSearch(model, np.flatnonzero(row), np.flatnonzero(group == at), deadline)
            for at, row in enumerate(readers)
            if row.sum() > 1
        ]


class _PatternSearch:
    """For columns j with the same readers: min π·|X u| + ρ·|u| with (X u)_j = |X_jj|.

    It solves the dual, which has one row per reader: max σ with |Xᵀη − σ X_j / |X_jj|| ≤ ρ and
    |η| ≤ π. The pattern is that program's dual values.
    """

    def __init__(self, model: GridModel, readers: Ints, columns: Ints, deadline: Deadline) -> None:
        self._readers, self._columns = readers, columns
        sensitivity = model.sensitivity[:, readers]
        self._size = np.abs(sensitivity).max(axis=1)
        # Nodes with proportional rows, such as all those beyond the feeder, act as one.
        shapes = sensitivity / np.where(self._size > 0, self._size, 1)[:, None]
        _, first, self._kind = np.unique(
            shapes.round(12), axis=0, return_index=True, return_inverse=True
        )
        own = model.own[columns]
        self._effects = sensitivity[own] / np.abs(model.sensitivity[own, columns])[:, None]
        self._program = program = Program(deadline, small=True)
        self._node_prices = program.variables(len(first))
        self._prices = program.variables(len(columns), 0.0, 0.0)
        balance = self._node_prices.mixed(shapes[first].T) - self._prices.mixed(self._effects.T)
        self._rows = program.require(balance)
        program.minimise(self._prices.total(-1.0))

    def improve(
        self, patterns: Floats, by_node: Floats, by_inverter: Floats, wanted: Bools
    ) -> None:
        """Write the cheapest pattern into each wanted column of `patterns`."""
        program, members = self._program, np.arange(len(self._columns))
        merged, own = np.bincount(self._kind, by_node * self._size), by_inverter[self._readers]
        program.bound(self._node_prices, -merged, merged)
        program.move(self._rows, -own, own)
        for at in members[wanted[self._columns]]:
            program.bound(self._prices, 0.0, np.where(members == at, math.inf, 0))
            if program.solve() is None:
                continue
            shares = program.duals(self._rows)
            shares = np.where(np.abs(shares) > 1e-9 * np.abs(shares).max(), shares, 0)
            if effect := self._effects[at] @ shares:
                patterns[self._readers, self._columns[at]] = shares / effect
