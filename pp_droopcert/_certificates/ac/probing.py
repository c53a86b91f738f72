"""Tightening one settled bound at a time, by supposing that the bus is at its extreme.

Either a bus stays short of a threshold just beyond its witness, or it passes it. In the second
case the other voltages and flows have far less room, the lines fit far better, and the bound moves
toward the threshold. A witness only suggests the threshold and the slopes: the proof does not rest
on it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import cycle, islice
from typing import Any

import numpy as np

from pp_droopcert import _progress
from pp_droopcert._certificates.ac.enclosure import Condition, Enclosure
from pp_droopcert._certificates.ac.formulation import Aim, Fit
from pp_droopcert._certificates.ac.gradient import Point
from pp_droopcert._certificates.ac.shrink import hull
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.interval import Interval, Side

Guide = Callable[[Ints, Ints], list[Point | None]]
"""From nodes and the values of their `Side` to the operating points that drive them furthest."""

GAP_BUDGET, LIMIT_BUDGET = 20_000, 2_000
"""The work on a gap, and on bounds that cross a limit, in steps on a grid of some 100 buses."""
# Tuning, in vm_pu where it is a voltage.
_TIGHT_ENOUGH, _BEYOND_WITNESS, _WORTH_A_SPLIT, _HEAVY = 1.5e-3, 4e-4, 2.5e-3, 1e-5
_MOST_NODES, _AT_ONCE, _MOST_STEPS = 400, 4, 12
_MOST_PROBES, _MOST_PROBES_ON_PROFILES, _LONG_PROFILE = 80, 32, 2000
_SPLITS, _SPLITS_AT_A_LIMIT, _SPLITS_BY_PASS = 4, 24, (3, 30)
_STALL, _UNCAPPED, _ROWS_PER_WITNESS = 0.9, (0.0, 0.3, 0.7), 60


@dataclass(frozen=True)
class _Goal:
    """In vm_pu: the bus is supposed to pass `threshold`, and a bound of `enough` will do."""

    node: int
    side: Side
    threshold: float
    enough: float


class Prober:
    """Narrows `whole`, which is the hull of `parts`."""

    def __init__(self, parts: list[Enclosure], guide: Guide) -> None:
        self.whole, self._parts, self._guide = hull(parts), parts, guide
        self._loop, self._grid = self.whole.loop, self.whole.loop.case.grid
        self._reached = Interval(self._vm.high, self._vm.low)
        self._points: dict[tuple[int, int], Point | None] = {}

    def keep_limits(self) -> bool:
        """Works on the bounds that cross a limit. False if an AC point crosses one too."""
        case, budget = self._loop.case, self._loop.work[0] + LIMIT_BUDGET
        while self._loop.work[0] < budget:
            margins = case.margins(*self._vm.at(case.bus_node).ends)
            at_side, at = np.unravel_index(margins.argmin(), margins.shape)
            side, node = Side(int(at_side)), int(case.bus_node[at])
            if margins[side, at] >= 0:
                break
            point, limit = self._witnesses([side], [node])[0], case.limits.vm.end(side)[at]
            if point and case.margins(*self._reached.at(case.bus_node).ends).min() < 0:
                return False
            if point is None or self._grid.held[node]:
                break
            room = limit - self._reached.end(side)[node]
            goal = _Goal(node, side, limit - room / 2, limit - room / 10)
            self._probe(goal, point, _SPLITS_AT_A_LIMIT, budget)
            if side.sign * (self._vm.end(side)[node] - limit) > 0:
                break
        return True

    def tighten(self, enough: Callable[[], bool]) -> None:
        """The bounds that lie furthest from any AC point, if those of a few sentinels do.

        The order of the probes does not depend on `enough`, which only ends them early.
        """
        if self._grid.size > _MOST_NODES:
            return
        tried = np.array([self._grid.held for _ in Side])
        long = self._loop.case.envelope.profiles.steps > _LONG_PROFILE
        probes, most = 0, _MOST_PROBES_ON_PROFILES if long else _MOST_PROBES
        sides, nodes = self._sentinels()
        while len(nodes):
            for side, node, point in zip(sides, nodes, self._witnesses(sides, nodes), strict=True):
                if point and not tried[side, node] and self._slack[side, node] > _TIGHT_ENOUGH:
                    goal = self._beyond_witness(node, Side(side), _BEYOND_WITNESS)
                    self._probe(goal, point, _SPLITS, np.inf, _WORTH_A_SPLIT)
                    probes += 1
                    if enough():
                        return
                tried[side, node] = True
            if not 0 < probes < most:
                return
            sides, nodes = self._next_targets(np.where(tried, 0, self._slack), _TIGHT_ENOUGH)

    def close_gap(self, gap: float) -> float:
        """Until each monitored bound is within `gap` of an AC point. Returns the widest left."""
        budget = self._loop.work[0] + GAP_BUDGET
        monitored = np.isin(np.arange(self._grid.size), self._loop.case.bus_node) & ~self._grid.held
        for splits in _SPLITS_BY_PASS:
            open_ = np.array([monitored for _ in Side])
            while self._loop.work[0] < budget:
                sides, nodes = self._next_targets(np.where(open_, self._slack, 0), gap)
                if not len(nodes):
                    break
                loose = np.count_nonzero(self._slack[:, monitored] > gap)
                used = 1 - (budget - self._loop.work[0]) / GAP_BUDGET
                _progress.report(f"Tightening: {loose} bounds to go, {used:.0%} of the work spent")
                open_[sides, nodes] = False
                for side, node, point in zip(
                    sides, nodes, self._witnesses(sides, nodes), strict=True
                ):
                    if point and self._slack[side, node] > gap:
                        self._probe(
                            self._beyond_witness(node, Side(side), 0.4 * gap),
                            point,
                            splits,
                            budget,
                            0.2 * gap,
                        )
        return float(self._slack[:, monitored].max(initial=0))

    @property
    def _vm(self) -> Interval:
        return self._loop.vm(self.whole.u)

    @property
    def _slack(self) -> Floats:
        """Sides × nodes."""
        return np.stack([self._reached.low - self._vm.low, self._vm.high - self._reached.high])

    def _witnesses(self, sides: Any, nodes: Any) -> list[Point | None]:
        wanted = list(zip(map(int, sides), map(int, nodes), strict=True))
        if new := [each for each in dict.fromkeys(wanted) if each not in self._points]:
            points = self._guide(*np.array(new).T[::-1])
            self._points |= zip(new, points, strict=True)
            for point in filter(None, points):
                self._reached = self._reached.hull(Interval.point(point.vm))
                self._loop.spend(_ROWS_PER_WITNESS)
        return [self._points[each] for each in wanted]

    def _beyond_witness(self, node: int, side: Side, by: float) -> _Goal:
        reached = self._reached.end(side)[node]
        return _Goal(node, side, reached + side.sign * by, reached + 2 * side.sign * by)

    def _sentinels(self) -> tuple[Ints, Ints]:
        """On each side, the busbar that most of the grid hangs on, and the extreme node."""
        grid, vm = self._grid, self._vm
        busbar = np.argmax(np.where(grid.parent < 0, 0, grid.end - np.arange(grid.size)))
        return np.array([*Side, *Side]), np.array(
            [busbar, busbar, vm.low.argmin(), vm.high.argmax()]
        )

    def _next_targets(self, slack: Floats, tight: float) -> tuple[Ints, Ints]:
        """In the loosest feeders, the loose node nearest to the head: a probe helps those below."""
        feeder = self._grid.feeder
        loosest = np.zeros_like(slack)
        for side in Side:
            np.maximum.at(loosest[side], feeder, slack[side])
        loosest = loosest[:, feeder]
        sides, nodes = np.nonzero((slack > tight) & (slack > 0.8 * loosest))
        first = np.unique(2 * feeder[nodes] + sides, return_index=True)[1]
        first = first[np.argsort(-loosest[sides[first], nodes[first]], kind="stable")[:_AT_ONCE]]
        return sides[first], nodes[first]

    def _probe(
        self, goal: _Goal, point: Point, splits: int, budget: float, worth: float = 0.0
    ) -> None:
        node, side, turns2 = goal.node, goal.side, self._grid.turns2[goal.node]
        threshold, enough = goal.threshold**2 * turns2, goal.enough**2 * turns2
        aim = replace(self.whole.aim(side, Fit.TANGENT), point=point.quantities)
        if side.sign * (self.whole.u.end(side)[node] - enough) <= 0:
            return
        passing = [
            x
            for x in self._parts
            if not x.empty and side.sign * (x.u.end(side)[node] - threshold) > 0
        ]
        start = replace(self.whole, ranges=self.whole.ranges.narrowed(hull(passing).ranges))
        start.supposed = Condition.beyond(node, side, threshold)
        start.bound(node, side.opposite, threshold)

        def beyond(cell: Enclosure) -> float:
            return 0.0 if cell.empty else float(side.sign * (cell.u.end(side)[node] - threshold))

        def refine(cell: Enclosure) -> Enclosure:
            left, aims = [beyond(cell)], _aims(cell, aim)
            patience = len(aims)
            for each in islice(cycle(aims), _MOST_STEPS):
                stalled = len(left) > patience and left[-1] > _STALL * left[-1 - patience]
                if stalled or left[-1] <= abs(enough - threshold) or self._loop.work[0] > budget:
                    break
                cell.bound(node, side, side.sign * cell.narrow_supposed(each, _HEAVY))
                left.append(beyond(cell))
            return cell

        cells = [refine(start)]
        for _ in range(splits):
            worst = max(cells, key=beyond)
            if (
                beyond(worst) <= max(abs(enough - threshold), 2 * worth)
                or self._loop.work[0] > budget
            ):
                break
            cells.remove(worst)
            cells += [refine(half) for half in worst.halves(aim)]
        level = threshold + side.sign * max(map(beyond, cells))
        self.whole.bound(node, side, level)
        # The others' voltages move with this one's, so they gain too.
        known = replace(self.whole, supposed=Condition.beyond(node, side.opposite, level))
        known.narrow_voltages(aim, np.flatnonzero(self._grid.island == self._grid.island[node]))
        self.whole.ranges = known.ranges


def _aims(part: Enclosure, aim: Aim) -> list[Aim]:
    aims = [replace(aim, fit=fit) for fit in (Fit.CHORD, Fit.TANGENT, Fit.STEEPEST)]
    if aim.side is Side.LOW or not part.loop.law.caps.capped.any():
        return aims
    return [aims[0], *(replace(aims[1], uncapped=share) for share in _UNCAPPED)]
