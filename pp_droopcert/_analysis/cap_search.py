"""Caps that keep some targets in AC: the LP proposes, power flows correct its rows.

Each point is solved twice: as it is, and *sunny*, where each capped plant gives its whole cap
whatever its profile says. A row counts every plant that does harm at its cap, and none that helps.
It is then linear in the caps, and the proof can follow with its plainest line.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pp_droopcert._analysis.points import Points
from pp_droopcert._analysis.targets import Targets, at_each_head, distinct, head_levels
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.chunks import chunks
from pp_droopcert._model.envelope import Matrix
from pp_droopcert._model.input_rows import at_caps, demand_rows
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.law import Law
from pp_droopcert._model.power_limits import NO_SIGNAL, Caps
from pp_droopcert._simulation.steady import solve
from pp_droopcert._synthesis.curtailment import CurtailmentProgram, Harvest, Proposal, Rows

_ROUNDS = 20
_ROUGH_ROUNDS = 3
"""These lie far from the answer, so their rows are made anew. Later rows stay."""
_STEADY = 0.01
"""A round that changes the lost energy by less than this share may be the last."""
_NUDGE = 1e-4
"""Of a plant's peak, for a slope by differences."""
_MOST_NEW_ROWS = 64


@dataclass(frozen=True, eq=False)
class Capped:
    """A law with caps. `lost` sums the MW that are cut off by inverter, and is an estimate."""

    law: Law
    lost: Floats
    reached: Floats
    """By target, the most that the search expects."""


@dataclass(frozen=True, eq=False)
class _Solved:
    """Points, with the capped plants' power as injected, and the targets there."""

    values: Floats
    heads: Floats
    found: Floats


class CapSearch:
    """For the inverters `plants`. `signal` gives each the node that it follows, or none."""

    def __init__(self, case: Case, law: Law, targets: Targets, plants: Ints, signal: Ints) -> None:
        self._case, self._law, self._targets = case, law, targets
        self._plants, self._signal = plants, signal
        self._peak = peak_power(case, law)[plants]
        self._proposal = Proposal(self._peak, 0 * self._peak, 0 * self._peak)
        rows, row = demand_rows(case, replace(law, caps=self._caps(self._proposal)))
        # A last row of zeros serves the plants without a signal.
        self._demand = np.vstack([rows, np.zeros(case.inputs.size)])
        self._row = np.where(signal == NO_SIGNAL, -1, row[plants])
        self._range = Interval(*case.envelope.range(Matrix(self._demand))).at(self._row)
        self._program = CurtailmentProgram(self._harvest(), self._peak, self._range, signal)
        self._pool = distinct(case.envelope.maximisers(np.vstack([self._demand, -self._demand]))[0])
        self._heads = head_levels(case, 3)
        self._pairs = np.zeros((0, 2), dtype=np.int64)
        """The (point, target) of the rough rounds' rows. Points count pool × 2 × heads."""
        self._excess, self._rounds = np.zeros(len(targets)), 0

    def propose(self, aims: Floats) -> Capped | None:
        """The best caps found that keep each target at its aim, to within half a unit."""
        before = np.inf
        for _ in range(_ROUNDS):
            now, solved = self._proposal, self._solved(aims)
            lost = now.lost.sum()
            if solved and self._excess.max() < 0.5 and abs(lost - before) <= _STEADY * lost:
                return self._capped(solved.found.max(axis=0))
            if not self._advance(solved, aims):
                return None
            before = lost
        solved = self._solved(aims)
        return self._capped(solved.found.max(axis=0)) if solved else None

    def include(self, values: Floats, head_pu: Floats) -> None:
        """Points that the search has missed. It tries them at its own head voltages."""
        self._pool = distinct(np.vstack([self._pool, values]))

    def rough_losses(self, aims: Floats) -> Floats | None:
        """By inverter, after the first rounds: enough to tell which plants matter."""
        while self._rounds < _ROUGH_ROUNDS:
            if not self._advance(self._solved(aims), aims):
                return None
        return self._by_inverter(np.zeros(self._law.size), self._proposal.lost)

    def _advance(self, solved: _Solved | None, aims: Floats) -> bool:
        """One round. False if no caps can meet the rows."""
        now = self._proposal
        if solved is None:
            self._proposal = Proposal(now.offset / 2, now.gain / 2, now.lost)
            return bool((now.offset > _NUDGE * self._peak).any())
        pairs = self._worst_pairs(solved.found)
        if self._rounds <= _ROUGH_ROUNDS:
            self._program.drop_rows()
            pairs = self._pairs = np.unique(np.vstack([self._pairs, pairs]), axis=0)
        self._program.add_rows(self._rows(solved, *pairs.T))
        self._rounds += 1
        proposal = self._program.solve(aims)
        self._proposal = proposal or now
        return proposal is not None

    def _capped(self, reached: Floats) -> Capped:
        caps = self._caps(self._proposal, self._range.low).within(self._law.caps)
        lost = self._by_inverter(np.zeros(self._law.size), self._proposal.lost)
        reached = np.maximum(reached, self._program.modelled(len(reached)))
        return Capped(replace(self._law, caps=caps), lost, reached)

    def _by_inverter(self, others: Any, own: Any) -> Any:
        every = others.copy()
        every[self._plants] = own
        return every

    def _caps(self, proposal: Proposal, least_demand: Floats | float = 0.0) -> Caps:
        """The plants' new caps alone. A lost signal counts as the least demand."""
        none, follows = Caps.none(self._law.size), self._signal != NO_SIGNAL
        placed = self._by_inverter
        floor = (proposal.offset + proposal.gain * least_demand).clip(min=0)
        return replace(
            none,
            fixed=placed(none.fixed, np.where(follows, np.inf, floor)),
            signal=placed(none.signal, self._signal),
            offset=placed(none.offset, np.where(follows, proposal.offset, 0)),
            gain=placed(none.gain, proposal.gain),
            fallback=placed(none.fallback, np.where(follows, floor, np.inf)),
        )

    @cached_property
    def _unbound(self) -> Law:
        """Without the caps that the study gives these plants, which could only lower them."""
        own, others = self._law.caps, ~np.isin(np.arange(self._law.size), self._plants)
        volt_watt = replace(own.volt_watt, present=own.volt_watt.present & others)
        fixed = np.where(others, own.fixed, np.inf)
        return replace(self._law, caps=replace(own, fixed=fixed, volt_watt=volt_watt))

    def _solved(self, aims: Floats) -> _Solved | None:
        """The pool, grown by the leading targets' corners. None if a point has no solution."""
        case, targets, caps = self._case, self._targets, self._caps(self._proposal)
        law, at = replace(self._law, caps=caps), case.inverters.p_input[self._plants]
        rows = targets.at(targets.leaders(case, self._excess)).directions(case, law)
        rows = (
            at_caps(case, law, rows)
            if self._rounds
            else np.vstack([rows, at_caps(case, law, rows)])
        )
        self._pool = distinct(np.vstack([self._pool, case.envelope.maximisers(rows)[0]]))
        values = np.repeat(self._pool, 2, axis=0)
        values[::2, at] = (2 * self._lossless_caps(self._pool) + self._peak) / case.inputs.dp[at]
        values, heads = at_each_head(values, self._heads)
        law = replace(law, caps=caps.within(self._unbound.caps))
        capped = solve(case, law, Profiles.of_values(values), heads, nodes=targets.nodes[:0])
        if not capped.converged.all():
            return None
        values[:, at] = capped.p[:, self._plants] / case.inputs.dp[at]
        found = targets.measured(case, self._unbound, Profiles.of_values(values), heads)
        if np.isnan(found).any():
            return None
        self._excess = (found.max(axis=0) - aims) / targets.unit
        return _Solved(values, heads, found)

    def _demands(self, values: Floats) -> Floats:
        return (values @ self._demand.T)[:, self._row]

    def _lossless_caps(self, values: Floats) -> Floats:
        return self._proposal.offset + self._proposal.gain * self._demands(values)

    def _worst_pairs(self, found: Floats) -> Ints:
        """(point, target) for the targets that pass their aim, and for those that lead."""
        passed = np.argsort(-self._excess, kind="stable")[:_MOST_NEW_ROWS]
        leaders = self._targets.leaders(self._case, self._excess)
        chosen = np.union1d(leaders, passed[self._excess[passed] > 0])
        return np.column_stack([found.argmax(axis=0)[chosen], chosen])

    def _rows(self, solved: _Solved, point: Ints, target: Ints) -> Rows:
        slope = np.empty((len(point), len(self._plants)))
        for at in np.unique(point):
            slopes = self._slopes(solved.values[at], solved.heads[at])
            slope[point == at] = slopes.T[target[point == at]].clip(min=0)
        values, at = solved.values[point], self._case.inverters.p_input[self._plants]
        # What the losses add to a cap is left in the constant, as it hardly moves.
        given = np.minimum(values[:, at] * self._case.inputs.dp[at], self._lossless_caps(values))
        constant = solved.found[point, target] - (slope * given).sum(axis=1)
        return Rows(target, constant, slope, self._demands(values))

    def _slopes(self, values: Floats, head: Floats) -> Floats:
        """Plants × targets, per MW, of the closed loop."""
        case, nudge, parts = self._case, _NUDGE * self._peak, []
        if case.taps.size:
            # A tap that steps would pass for a slope.
            case = case.at_taps(Points.solved(case, self._unbound, values[None], head).taps[0])
        at = case.inverters.p_input[self._plants]
        for some in chunks(len(at), len(values)):
            nudged = np.tile(values, (len(at[some]) + 1, 1))
            nudged[np.arange(len(at[some])), at[some]] += nudge[some] / case.inputs.dp[at[some]]
            found = self._targets.measured(case, self._unbound, Profiles.of_values(nudged), head)
            parts.append(found[:-1] - found[-1])
        return np.nan_to_num(np.concatenate(parts) / nudge[:, None])

    def _harvest(self) -> Harvest:
        case, profiles = self._case, self._case.profiles
        at, (ranks, weight) = case.inverters.p_input[self._plants], Harvest.ranks(profiles.steps)
        shapes, shape = np.unique(profiles.shape_of[at], return_inverse=True)
        steps = np.argsort(-np.abs(profiles.shapes[:, shapes]), axis=0)[ranks][:, shape]
        power = (
            profiles.shapes[steps, profiles.shape_of[at]] * (profiles.scale * case.inputs.dp)[at]
        )
        by_shape = Matrix(self._demand).grouped(
            profiles.shape_of, profiles.scale, profiles.shapes.shape[1]
        )
        demand = (profiles.shapes @ by_shape.T)[steps, self._row]
        return Harvest(np.minimum(power, self._peak), demand, weight)


def peak_power(case: Case, law: Law) -> Floats:
    """The most that each inverter injects."""
    return np.minimum(case.inverter_power()[1], law.caps.fixed)


def signals(case: Case, targets: Targets) -> Ints:
    """By inverter, the topmost node above it that heads a target's branch or feeder, or none.

    One meter then sees all that the plants below it do, so no signal lies below another.
    """
    grid, node = case.grid, case.inverters.node
    tops = np.union1d(grid.feeder[targets.nodes], grid.branches.node[targets.rows])
    metered = np.isin(tops, grid.bus_node) & np.isin(tops, grid.branches.node)
    signal = np.full(len(node), NO_SIGNAL)
    if case.phases:
        # A meter's total says too little about the worst phase.
        return signal
    for top in tops[metered & ~grid.on_loop[tops]][::-1]:
        signal[(top <= node) & (node < grid.end[top])] = top
    return signal
