"""The operating points that `validate` solves: the time series, and attacks on the band."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_droopcert import _progress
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

_CORNERS_AT_ONCE = 128
_EXTREME_STEPS = 32
_PARTIAL_FAILURES = 8


@dataclass(frozen=True, eq=False)
class _Points:
    values: Floats
    head_pu: Floats

    @classmethod
    def joined(cls, *parts: "_Points") -> "_Points":
        values, heads = zip(*((part.values, part.head_pu) for part in parts), strict=True)
        return cls(np.concatenate(values), np.concatenate(heads))


@dataclass(frozen=True, eq=False)
class TimeSeries:
    observed: Observed
    lowest: Floats
    """By step, over the head voltages and all buses but the heads. NaN if a solution is missing."""
    highest: Floats
    tally: CostTally


class Trials:
    """Each trial runs when it is first asked for, once for all certificates of a law.

    `targets` are the nodes and sides for which witnesses are sought.
    """

    def __init__(
        self, case: Case, law: Law, targets: tuple[Ints, Ints], corners: int, seed: int
    ) -> None:
        self.case, self.law = case, law
        self._targets, self._corners, self._seed = targets, corners, seed

    def sources(self, *, all_time: bool, fallback: bool) -> list[Observed]:
        found = [self.series.observed, self._at_corners, self._at_witnesses]
        jumping = all_time and (self.law.gain.nnz > 0 or self.law.caps.volt_watt.present.any())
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
        return runs

    @cached_property
    def series(self) -> TimeSeries:
        case, steps = self.case, self.case.profiles.steps
        _progress.report(f"Validating {steps:,} steps in AC")
        observed, tally = Observed(case, "profile"), CostTally(self.law.reserve)
        lowest, highest = np.full(steps, np.inf), np.full(steps, -np.inf)
        # A head's voltage is given, and would hide the other buses' course.
        free = case.grid.parent[case.bus_node] >= 0
        free |= not free.any()
        for heads in self.head_runs:
            for part, solved in self._run(observed, self.law, heads):
                tally.add(solved)
                vm = solved.vm[:, free]
                lowest[part] = np.minimum(lowest[part], vm.min(axis=1))
                highest[part] = np.maximum(highest[part], vm.max(axis=1))
        return TimeSeries(observed, lowest, highest, tally)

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
            self._solve(observed, self.law, self._random_corners(rng, count))
        return observed

    @cached_property
    def _witnesses(self) -> _Points:
        _progress.report("Searching for points outside the band")
        return self._climb(self.law, settled=True)[0]

    @cached_property
    def _at_witnesses(self) -> Observed:
        observed = Observed(self.case, "witness")
        self._solve(observed, self.law, self._witnesses)
        return observed

    @cached_property
    def _extremes(self) -> _Points:
        """The witnesses, the steps at which buses peak, and some corners."""
        case, seen = self.case, self.series.observed
        peaks = [_spread(np.unique(steps[steps != NO_STEP]), _EXTREME_STEPS) for steps in seen.step]
        heads = np.repeat(case.head_pu.T, [len(steps) for steps in peaks], axis=0)
        return _Points.joined(
            self._witnesses,
            _Points(case.profiles.values(np.concatenate(peaks)), heads),
            self._random_corners(self._random(2), min(self._corners, _EXTREME_STEPS)),
        )

    @cached_property
    def _jumps(self) -> Observed:
        observed = Observed(self.case, "jump", frozen=True)
        self._solve(observed, self.law, *self._climb(self.law, settled=False))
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
        points = _Points.joined(self._extremes, self._climb(alone, settled=True)[0])
        for law in self._failed_laws:
            self._solve(observed, law, points)
        return observed

    @cached_property
    def _jumps_with_lost_links(self) -> Observed:
        observed, rng = Observed(self.case, "jump, lost links", frozen=True), self._random(5)
        alone, *partial = self._failed_laws
        self._solve(observed, alone, *self._climb(alone, settled=False))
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
        ):
            observed.add(law, self._part(part), heads[part], solved, steps[part])
            yield part, solved

    def _jump(self, observed: Observed, before: Law, after: Law, rng: np.random.Generator) -> None:
        """From the initial states, and from rest at one extreme, to another."""
        case, points = self.case, self._extremes
        inputs, lags = Profiles.of_values(points.values), Lags(case, after)
        rest = solve(case, before, inputs, points.head_pu, nodes=case.bus_node[:0])
        states = rng.permutation(np.where(rest.converged[:, None], lags.of(rest), lags.initial))
        self._solve(observed, after, points, *lags.split(lags.initial))
        for at, solved in after_jumps(case, after, inputs, points.head_pu, states, rng):
            observed.add(
                after, replace(inputs, shapes=inputs.shapes[at]), points.head_pu[at], solved
            )

    def _climb(self, law: Law, settled: bool) -> tuple[_Points, Floats | None]:
        if not len(self._targets[0]):
            return self._random_corners(self._random(6), 0), None
        found = climb(self.case, law, *self._targets, settled=settled)
        return _Points(found.values, found.head_pu), found.states

    def _solve(
        self,
        observed: Observed,
        law: Law,
        points: _Points,
        states: Floats | None = None,
        caps: Floats | None = None,
    ) -> None:
        if len(points.values):
            inputs, case = Profiles.of_values(points.values), self.case
            solved = solve(
                case,
                law,
                inputs,
                points.head_pu,
                states=states,
                cap_states=caps,
                nodes=case.bus_node,
                loading=True,
            )
            observed.add(law, inputs, points.head_pu, solved)

    def _random(self, trial: int) -> np.random.Generator:
        """A stream for each trial, so that none depends on which others run."""
        return np.random.default_rng([self._seed, trial])

    def _random_corners(self, rng: np.random.Generator, count: int) -> _Points:
        return _Points(self.case.envelope.corners(rng, count), self._random_heads(rng, count))

    def _random_heads(self, rng: np.random.Generator, count: int) -> Floats:
        low, high = self.case.head_pu.T
        return np.where(rng.random((count, len(low))) < 0.5, low, high)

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
