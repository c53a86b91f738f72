"""The search for the points that stress a grid most, by AC solutions alone.

It needs no gradient, so kinks such as caps do not mislead it. Nothing here is a proof.
"""

from dataclasses import dataclass, replace

import numpy as np

from pp_droopcert._analysis.points import Points
from pp_droopcert._analysis.targets import Targets, at_each_head, distinct, head_levels, tap_starts
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.chunks import chunks
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.lags import Lags

_MOST_BRANCHES, _POINTS_PER_BRANCH = 8, 100
_FINALISTS = 4
_COARSE_HEADS, _FINE_HEADS = 3, 33
_BLENDS = np.array([0.02, 0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])
_ROUNDS_OF_BLENDS, _MOST_PARTNERS = 4, 16
_LEAST_GAIN = 1e-5


class Stress:
    """Keeps the furthest point that it has seen for each target. `states` freezes the lags."""

    def __init__(
        self, case: Case, law: Law, targets: Targets, states: Floats | None = None
    ) -> None:
        self._case, self._law, self._targets, self._states = case, law, targets, states
        self._corners = targets.corners(case, law)
        self._values = np.repeat(self._corners[:1], len(targets), axis=0)
        self._heads = np.repeat(case.head_pu.T[:1], len(targets), axis=0)
        self.reached = np.full(len(targets), -np.inf)
        self.unsolved = False
        """Whether some point had no solution."""

    def run(self, starts: Points | None = None) -> "Stress":
        if starts is not None:
            self.offer(starts.values, starts.head_pu)
        self.among(self._corners)
        if self._law.caps.capped.any():
            self.blend()
        return self

    def points(self) -> Points:
        inputs = self._case, self._law, self._values, self._heads, self._states
        each = [Points.solved(*inputs, taps) for taps in tap_starts(self._case)]
        own = [self._targets.of(points.voltages, points.loading).diagonal() for points in each]
        return Points.joined(each).best(np.concatenate(own), len(each))

    def offer(self, values: Floats, head_pu: Floats) -> Floats:
        """Solve the points, and keep the best. Returns points × targets, −∞ without a solution."""
        steps = Profiles.of_values(values)
        found = self._targets.measured(self._case, self._law, steps, head_pu, self._states)
        self.unsolved |= bool(np.isnan(found).any())
        found = np.nan_to_num(found, nan=-np.inf)
        best, better = found.argmax(axis=0), found.max(axis=0) > self.reached
        self._values[better], self._heads[better] = values[best[better]], head_pu[best[better]]
        self.reached = np.maximum(self.reached, found.max(axis=0))
        return found

    def among(self, values: Floats) -> None:
        """Try the inputs at all head voltages: a current can peak where a curve saturates."""
        heads = head_levels(self._case, _COARSE_HEADS)
        found = self.offer(*at_each_head(values, heads))
        if len(heads) > 1 and len(self._targets.rows):
            peaks = found.reshape(len(values), len(heads), -1).max(axis=1)
            finalists = np.unique(np.argsort(-peaks, axis=0)[:_FINALISTS])
            self.offer(*at_each_head(values[finalists], head_levels(self._case, _FINE_HEADS)))

    def blend(self) -> None:
        """Move toward other corners. Under a cap, the worst lies between a noon and a night."""
        for at in range(len(self._targets)):
            partners = self._targets.at(np.array([at])).corners(self._case, self._law)
            partners = partners[:: -(-len(partners) // _MOST_PARTNERS)]
            for _ in range(_ROUNDS_OF_BLENDS):
                start, before = self._values[at], self.reached[at]
                blends = start + _BLENDS[:, None, None] * (partners - start)
                self.offer(*at_each_head(np.concatenate(blends), self._heads[at : at + 1].copy()))
                if not self.reached[at] > before + _LEAST_GAIN:
                    break

    def sweep(self) -> Ints:
        """Solve every step, which the corners may miss. Returns those that were an improvement."""
        case, profiles, before = self._case, self._case.envelope.profiles, self.reached
        if profiles.steps == 1:
            return np.zeros(0, dtype=np.int64)
        stray, found = self._stray(), np.full((profiles.steps, len(before)), -np.inf)
        for heads in distinct(np.vstack([case.head_pu.T, self._heads[before.argmax()]])):
            found = np.fmax(found, self._each_step(stray, heads))
        best = np.argsort(-found, axis=0)[:_FINALISTS]
        steps = np.unique(best[np.take_along_axis(found, best, 0) > before + _LEAST_GAIN])
        self.include(steps)
        return steps

    def include(self, steps: Ints) -> None:
        if len(steps):
            self.among(self._case.envelope.profiles.values(steps) + self._stray())

    def _stray(self) -> Floats:
        """How the corner of the leading target departs from its step."""
        envelope = self._case.envelope
        if not envelope.half_width.any():
            return envelope.half_width
        rows = self._targets.at(np.array([self.reached.argmax()])).directions(self._case, self._law)
        distance = np.abs(envelope.maximisers(rows)[0] - self._values[self.reached.argmax()])
        return np.sign(rows[distance.sum(axis=1).argmin()]) * envelope.half_width

    def _each_step(self, stray: Floats, heads: Floats) -> Floats:
        case, profiles = self._case, self._case.envelope.profiles
        strayed = (
            Profiles.of_values(profiles.values(some) + stray)
            for some in chunks(profiles.steps, case.inputs.size)
        )
        measured = self._targets.measured
        parts = strayed if stray.any() else [profiles]
        return np.concatenate([measured(case, self._law, x, heads, self._states) for x in parts])


def heaviest(
    case: Case, law: Law, rows: Ints, *, settled: bool = True, sweep: bool = False
) -> Points:
    """For each row of `grid.branches`, the point found to load it most.

    Unless `settled`, it may be the instant after a jump. `sweep` also solves every step.
    """
    cells = _POINTS_PER_BRANCH * (case.grid.size + case.inputs.size)
    parts = [Targets(rows=rows[some]) for some in chunks(len(rows), cells)]
    return Points.joined([_heaviest(case, law, part, settled, sweep) for part in parts])


def _heaviest(case: Case, law: Law, targets: Targets, settled: bool, sweep: bool) -> Points:
    found = []
    for states, taps in [(None, None), *([] if settled else _left_over(case, law, targets))]:
        stress = Stress(case if taps is None else case.at_taps(taps), law, targets, states).run()
        if sweep:
            stress.sweep()
        points = stress.points()
        if taps is not None:
            points = replace(points, taps=np.tile(taps, (len(targets), 1)))
        found.append(points)
    points = Points.joined(found)
    own = points.loading[np.arange(len(points.values)), np.tile(targets.rows, len(found))]
    return points.best(own, len(found))


def _left_over(case: Case, law: Law, targets: Targets) -> list[tuple[Floats, Floats]]:
    """(states, taps): the initial states, and the rests that lie furthest toward either side."""
    if not ((lags := Lags(case, law)).acting or case.taps.size):
        return []
    corners = at_each_head(targets.corners(case, law), head_levels(case, 2))
    rest = Points.joined([Points.solved(case, law, *corners, taps=x) for x in tap_starts(case)])
    if not rest.converged.any():
        return []
    rest = rest.rows(np.flatnonzero(rest.converged))
    levels = [rest.voltages[:, case.inverters.node].sum(axis=1)]
    if case.taps.size:
        levels.append(rest.taps @ [each.lowering for each in case.taps.regulators])
    ends = dict.fromkeys(at for level in levels for at in (level.argmin(), level.argmax()))
    return [(lags.initial, rest.taps[0]), *((rest.lagged[at], rest.taps[at]) for at in ends)]


@dataclass(frozen=True, eq=False)
class _Flows:
    """The linear map from the inputs to the lossless P (`part` 0) or Q (1) toward each node."""

    case: Case
    power: Floats
    part: int

    def grouped(self, group: Ints, scale: Floats, groups: int) -> Floats:
        by_node = np.zeros((2, self.case.grid.size, groups))
        for injected, direction in zip(by_node, self.power, strict=True):
            np.add.at(injected, (self.case.inputs.node, group), direction * scale)
        return self.case.grid.flows(*by_node)[self.part]

    def spread(self, half_width: Floats) -> Floats:
        """Exact on a tree. On a loop, as if all inputs moved together."""
        upward = replace(self, power=np.abs(self.power))
        return np.abs(upward.grouped(np.zeros(len(half_width), np.int64), half_width, 1)[:, 0])


def busiest_rows(case: Case, law: Law) -> Ints:
    """The branches that lossless flows bring nearest to their limit, with and without droop."""
    grid, branches, power = case.grid, case.grid.branches, case.injections(law)
    p, q = (np.abs(case.envelope.range(_Flows(case, power, part))).max(axis=0) for part in (0, 1))
    reserve = np.bincount(case.inverters.node, law.reserve * (not law.keeps_q), grid.size)
    reserves = np.abs(grid.flows(np.zeros(grid.size), reserve.astype(float))[1])
    limit = np.minimum(branches.rating_near, branches.rating_far) * case.limits.loading
    per_limit = np.abs(branches.share) / np.where(limit > 0, limit, np.inf)
    rows = []
    for apparent in (np.hypot(p, q), np.hypot(p, q + reserves)):
        loading = (apparent / np.sqrt(grid.turns2))[branches.node] * per_limit
        rows.append(np.argsort(-loading, kind="stable")[:_MOST_BRANCHES])
    return np.unique(np.concatenate(rows))
