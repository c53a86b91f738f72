"""The operating points that `validate` solves: the time series, and attacks on the band."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pp_droopcert import _progress
from pp_droopcert._analysis.points import Points
from pp_droopcert._analysis.stress import busiest_rows, heaviest
from pp_droopcert._analysis.witness_search import climb
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.interval import Side
from pp_droopcert._model.law import Law, gain_matrix
from pp_droopcert._simulation.costs import CostTally
from pp_droopcert._simulation.dynamics import after_jumps
from pp_droopcert._simulation.flow import Solved
from pp_droopcert._simulation.lags import Lags
from pp_droopcert._simulation.observed import NO_STEP, Observed
from pp_droopcert._simulation.steady import solve, solve_in_chunks
from pp_droopcert._synthesis.prover import OperatingPoints

_CORNERS_AT_ONCE = 128
_EXTREME_STEPS = 32
_PARTIAL_FAILURES = 8


@dataclass(frozen=True, eq=False)
class TimeSeries:
    observed: Observed
    lowest: Floats
    """By step, over the head voltages and all buses but the heads. NaN if a solution is missing."""
    highest: Floats
    heaviest: Floats
    tally: CostTally
    runs: int
    """How many runs through the profiles the tally holds."""


class Trials:
    """Each trial runs when it is first asked for, once for all certificates of a law.

    `targets` are the nodes and sides for which witnesses are sought. As many branches are
    attacked as nodes on one side.
    """

    def __init__(
        self, case: Case, law: Law, targets: tuple[Ints, Ints], corners: int, seed: int
    ) -> None:
        self.case, self.law = case, law
        self._targets, self._corners, self._seed = targets, corners, seed

    def sources(self, *, all_time: bool, fallback: bool) -> list[Observed]:
        found = [self.series.observed, self._at_corners, self._at_witnesses]
        jumping = all_time and (Lags(self.case, self.law).acting or self.case.taps.size > 0)
        if jumping:
            found.append(self._jumps)
        if fallback and (
            self.law.linked or self.law.head_gain.any() or self.law.caps.following.any()
        ):
            found += [self._lost_links, *([self._jumps_with_lost_links] if jumping else [])]
        return [observed for observed in found if observed.points]

    @cached_property
    def head_runs(self) -> list[Floats]:
        """Steps × islands, for each run through the profiles."""
        ends, steps = self.case.head_pu, self.case.profiles.steps
        runs = [np.broadcast_to(end, (steps, len(ends))) for end in np.unique(ends.T, axis=0)]
        island, entries = self.case.grid.island[self.case.inverters.node], self.law.gain.tocoo()
        if len(runs) > 1 and (island[entries.row] != island[entries.col]).any():
            # Only through a link can one island feel another's head.
            mixed = self._random_heads(self._random(0), steps)
            runs += [mixed, np.where(mixed == ends[:, 0], ends[:, 1], ends[:, 0])]
        return runs if self.case.head_steps is None else [*runs, self.case.head_steps]

    @cached_property
    def series(self) -> TimeSeries:
        case, steps = self.case, self.case.profiles.steps
        _progress.report(f"Validating {steps:,} steps in AC")
        observed, tally = Observed(case, "profile"), CostTally(self.law.reserve)
        lowest, highest, heaviest = np.repeat([[np.inf], [-np.inf], [0]], steps, axis=1)
        # A head's voltage is given, and would hide the other buses' course.
        free = case.grid.parent[case.grid.nodes(case.bus)] >= 0
        free |= not free.any()
        for heads in self.head_runs:
            for part, solved in self._run(observed, self.law, heads):
                if case.head_steps is None or heads is case.head_steps:
                    tally.add(solved)
                vm, loading = (
                    solved.vm[:, free],
                    np.maximum(solved.line_loading, solved.trafo_loading),
                )
                lowest[part] = np.minimum(lowest[part], vm.min(axis=1))
                highest[part] = np.maximum(highest[part], vm.max(axis=1))
                heaviest[part] = np.maximum(heaviest[part], loading)
        runs = len(self.head_runs) if case.head_steps is None else 1
        return TimeSeries(observed, lowest, highest, heaviest, tally, runs)

    @cached_property
    def lossless(self) -> tuple[Observed, Floats]:
        """The time series on the lossless model, and by bus its largest distance from AC."""
        case, law = self.case, self.law
        observed, gap = Observed(case, "lossless"), np.full(len(case.bus), np.nan)
        for heads in self.head_runs:
            for part, ideal in self._run(observed, law, heads, lossless=True):
                real = solve(case, law, self._part(part), heads[part], nodes=case.bus_node)
                gap = np.fmax(gap, np.fmax.reduce(np.abs(ideal.vm - real.vm)))
        return observed, gap

    @cached_property
    def _at_corners(self) -> Observed:
        observed, rng = Observed(self.case, "corner"), self._random(1)
        for first in range(0, self._corners, _CORNERS_AT_ONCE):
            count = min(_CORNERS_AT_ONCE, self._corners - first)
            points = self._random_corners(rng, count)
            self._solve(observed, self.law, points, taps=self._random_stops(rng, count))
        return observed

    @cached_property
    def _witnesses(self) -> list[Points]:
        _progress.report("Searching for points outside the band")
        return self._search(self.law, settled=True)

    @cached_property
    def _at_witnesses(self) -> Observed:
        observed = Observed(self.case, "witness")
        self._attack(observed, self.law, self._witnesses)
        return observed

    @cached_property
    def _extremes(self) -> OperatingPoints:
        """The witnesses, the steps at which buses peak, and some corners."""
        case, seen = self.case, self.series.observed
        peaks = [_spread(np.unique(steps[steps != NO_STEP]), _EXTREME_STEPS) for steps in seen.step]
        heads = np.repeat(case.head_pu.T, [len(steps) for steps in peaks], axis=0)
        return OperatingPoints.joined(
            *self._witnesses,
            OperatingPoints(case.profiles.values(np.concatenate(peaks)), heads),
            self._random_corners(self._random(2), min(self._corners, _EXTREME_STEPS)),
        )

    @cached_property
    def _jumps(self) -> Observed:
        observed = Observed(self.case, "jump", frozen=True)
        self._attack(observed, self.law, self._search(self.law, settled=False))
        self._jump(observed, self.law, self.law, self._random(3))
        return observed

    @cached_property
    def _failed_laws(self) -> list[Law]:
        """With every link and signal lost, and with random shares of them."""
        law, rng = self.law, self._random(4)
        laws = [law.fallback()]
        for share in rng.random(_PARTIAL_FAILURES):
            gain, deaf = law.gain.tocoo(copy=True), rng.random(law.size) < rng.random()
            gain.data *= (gain.row == gain.col) | (rng.random(gain.nnz) >= share)
            cut = law.without_head_signal(deaf)
            if law.caps.following.any():
                cut = cut.without_demand_signal(rng.random(law.size) < rng.random())
            laws.append(replace(cut, gain=gain_matrix(gain)))
        return laws

    @cached_property
    def _lost_links(self) -> Observed:
        case, alone = self.case, self._failed_laws[0]
        observed = Observed(case, "lost links")
        for heads in self.head_runs[:2]:
            deque(self._run(observed, alone, heads), maxlen=0)
        points = OperatingPoints.joined(self._extremes, *self._search(alone, settled=True))
        for law in self._failed_laws:
            self._solve(observed, law, points)
        return observed

    @cached_property
    def _jumps_with_lost_links(self) -> Observed:
        observed, rng = Observed(self.case, "jump, lost links", frozen=True), self._random(5)
        alone, *partial = self._failed_laws
        self._attack(observed, alone, self._search(alone, settled=False))
        for before, after in [(self.law, alone), (alone, self.law), (partial[0], partial[1])]:
            self._jump(observed, before, after, rng)
        return observed

    def _run(
        self, observed: Observed, law: Law, heads: Floats, lossless: bool = False
    ) -> Iterator[tuple[slice, Solved]]:
        """The profiles in chunks, each added to `observed` as it passes."""
        case, steps = self.case, np.arange(self.case.profiles.steps)
        for part, solved in solve_in_chunks(
            case,
            law,
            case.profiles,
            heads,
            nodes=case.bus_node,
            lossless=lossless,
            loading=not lossless,
            memory=True,
        ):
            observed.add(law, self._part(part), heads[part], solved, steps[part])
            yield part, solved

    def _jump(self, observed: Observed, before: Law, after: Law, rng: np.random.Generator) -> None:
        """From the initial states, and from rest at one extreme, to another."""
        case, points = self.case, self._extremes
        inputs, lags = Profiles.of_values(points.values), Lags(case, after)
        stops = self._random_stops(rng, inputs.steps)
        rest = solve(case, before, inputs, points.head_pu, nodes=case.bus_node[:0], taps=stops)
        if not len(able := np.flatnonzero(rest.converged)):
            return
        order = rng.permutation(np.resize(able, inputs.steps))
        z, caps = lags.split(lags.initial)
        self._solve(observed, after, points, states=z, cap_states=caps)
        left_over = lags.of(rest)[order], rest.taps[order]
        for at, solved in after_jumps(case, after, inputs, points.head_pu, *left_over, rng):
            observed.add(
                after, replace(inputs, shapes=inputs.shapes[at]), points.head_pu[at], solved
            )

    def _search(self, law: Law, settled: bool) -> list[Points]:
        case, (nodes, signs) = self.case, self._targets
        if not len(nodes):
            return []
        found = [climb(case, law, nodes, signs, settled=settled)]
        if len(rows := busiest_rows(case, law)[: len(nodes) // 2]):
            found.append(heaviest(case, law, rows, settled=settled))
        return found

    def _attack(self, observed: Observed, law: Law, found: list[Points]) -> None:
        for points in found:
            frozen = points.states is not None or observed.frozen
            z, caps = Lags(self.case, law).split(points.lagged) if frozen else (None, None)
            self._solve(observed, law, points, states=z, cap_states=caps, taps=points.taps)

    def _solve(
        self, observed: Observed, law: Law, points: OperatingPoints | Points, **options: Any
    ) -> None:
        if len(points.values):
            inputs, case = Profiles.of_values(points.values), self.case
            solved = solve(
                case, law, inputs, points.head_pu, nodes=case.bus_node, loading=True, **options
            )
            observed.add(law, inputs, points.head_pu, solved)

    def _random(self, trial: int) -> np.random.Generator:
        """A stream for each trial, so that none depends on which others run."""
        return np.random.default_rng([self._seed, trial])

    def _random_corners(self, rng: np.random.Generator, count: int) -> OperatingPoints:
        return OperatingPoints(
            self.case.envelope.corners(rng, count), self._random_heads(rng, count)
        )

    def _random_heads(self, rng: np.random.Generator, count: int) -> Floats:
        low, high = self.case.head_pu.T
        return np.where(rng.random((count, len(low))) < 0.5, low, high)

    def _random_stops(self, rng: np.random.Generator, count: int) -> Floats:
        stops = self.case.taps.stops
        return np.where(rng.random((count, self.case.taps.size)) < 0.5, stops.low, stops.high)

    def _part(self, part: slice) -> Profiles:
        return replace(self.case.profiles, shapes=self.case.profiles.shapes[part])


def witness_targets(case: Case, low: Floats, high: Floats, count: int) -> tuple[Ints, Ints]:
    """Up to `count` nodes a side, spread over the ranking by bound and led by the furthest."""
    nodes = np.unique(case.bus_node)
    ranked = [nodes[np.argsort(bound[nodes], kind="stable")] for bound in (low, -high)]
    chosen = [_spread(ranking, count) for ranking in ranked]
    return np.concatenate(chosen), np.repeat([side.sign for side in Side], len(chosen[0]))


def _spread(items: Ints, count: int) -> Ints:
    return items[np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(np.int64)]
