"""Which settled bounds are probed, in which order, and for how long."""

from collections.abc import Callable

import numpy as np

from pp_droopcert import _progress
from pp_droopcert._certificates.ac.enclosure import Enclosure
from pp_droopcert._certificates.ac.gradient import Point
from pp_droopcert._certificates.ac.probe import Goal, Probe
from pp_droopcert._certificates.ac.shrink import hull
from pp_droopcert._certificates.ac.unbalanced.formulation import in_balance
from pp_droopcert._certificates.ac.witnesses import Guide as Guide
from pp_droopcert._certificates.ac.witnesses import Witnesses
from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.interval import Interval, Side

GAP_BUDGET, LIMIT_BUDGET = 20_000, 2_000
"""The work on a gap, and on bounds that cross a limit, in steps on a grid of some 100 buses."""
# Tuning, in vm_pu where it is a voltage.
_TIGHT_ENOUGH, _BEYOND_WITNESS, _BEARABLE, _ANY_GAP = 1.5e-3, 4e-4, 2.5e-3, 0.1
_MOST_NODES, _AT_ONCE, _NEARLY_LOOSEST = 400, 4, 0.8
_MOST_PROBES, _MOST_PROBES_ON_PROFILES, _LONG_PROFILE = 80, 32, 2000
_SPLITS, _SPLITS_AT_A_LIMIT, _SPLITS_BY_PASS = 5, 24, (5, 40, 1000)
_TRIES_AT_A_LIMIT, _LAST_SEARCHES, _LAST_AT_ONCE = 2, 12, 16
_NEAR_A_LIMIT = 4e-4
"""A witness this near to a limit leaves little to decide, so it gets few splits."""
_GAP_OF_PHASES, _SENTINEL_OF_PHASES = 4e-3, 3e-3
_BUDGET_OF_PHASES, _MOST_NODES_OF_PHASES = 4_000, 800


class Prober:
    """Narrows `whole`, which is the hull of `parts`."""

    def __init__(self, parts: list[Enclosure], guide: Guide) -> None:
        self.whole, self._parts = hull(parts), parts
        self._loop, self._grid = self.whole.loop, self.whole.loop.case.grid
        self._witnesses = Witnesses(self._loop, guide, self._vm)

    def keep_limits(self) -> bool:
        """Works on the bounds that cross a limit, unless an AC point does. True if none is left."""
        case, budget = self._loop.case, self._loop.work[0] + LIMIT_BUDGET

        def margins(vm: Interval) -> Floats:
            return case.margins(*vm.at(case.bus_node).ends)

        tries = np.zeros((len(Side), len(case.bus)))
        while (room := margins(self._vm)).min() < 0 and self._loop.work[0] < budget:
            # One that has stalled waits for the others, whose narrower ranges may help it.
            turn = (room < 0) & (tries == tries[room < 0].min())
            at_side, at = np.unravel_index(np.where(turn, room, 0).argmin(), room.shape)
            side, node = Side(int(at_side)), int(case.bus_node[at])
            (point,) = self._witnesses.at([node], [side])
            tries[side, at] += 1
            left = margins(self._witnesses.reached)
            if point is None or self._grid.held[node] or left.min() < 0:
                break
            near = left[side, at] < _NEAR_A_LIMIT
            splits = _SPLITS_AT_A_LIMIT if near else _SPLITS_BY_PASS[-1]
            goal = _within(case.limits.vm.end(side)[at], side, splits, budget)
            self._probe(node, side, point, goal)
            if margins(self._vm)[side, at] < 0 and (near or tries[side, at] == _TRIES_AT_A_LIMIT):
                break
        return bool(margins(self._vm).min() >= 0)

    def tighten(self, enough: Callable[[], bool]) -> None:
        """The bounds that lie furthest from any AC point, if those of a few sentinels do.

        The order of the probes does not depend on `enough`, which only ends them early.
        """
        if not in_balance(self._loop.case):
            self._tighten_phases(enough)
            return
        if self._grid.size > _MOST_NODES:
            return
        tried = np.array([self._grid.held for _ in Side])
        long = self._loop.case.envelope.profiles.steps > _LONG_PROFILE
        probes, most = 0, _MOST_PROBES_ON_PROFILES if long else _MOST_PROBES
        sides, nodes = self._sentinels()
        while len(nodes):
            for side, node, point in zip(
                sides, nodes, self._witnesses.at(nodes, sides), strict=True
            ):
                if point and not tried[side, node] and self._slack[side, node] > _TIGHT_ENOUGH:
                    goal = _near(Side(side), _BEYOND_WITNESS, _BEARABLE, _SPLITS)
                    self._probe(node, Side(side), point, goal)
                    probes += 1
                    if enough():
                        return
                tried[side, node] = True
            # A tap's position may be tight at the sentinels only because another one sets those.
            if probes >= most or not (probes or self.whole.given):
                return
            sides, nodes = self._next_targets(np.where(tried, 0, self._slack), _TIGHT_ENOUGH)

    def _tighten_phases(self, enough: Callable[[], bool]) -> None:
        """There are three times the bounds and far dearer probes, so a wider gap has to do."""
        if self._grid.size > _MOST_NODES_OF_PHASES:
            return
        monitored = self._loop.case.bus_node
        vm = self._vm.at(monitored)
        extremes = monitored[[vm.low.argmin(), vm.high.argmax()]]
        self._witnesses.at(extremes, Side)
        if self._slack[[*Side], extremes].max() > _SENTINEL_OF_PHASES:
            self._toward_gap(_GAP_OF_PHASES, _BUDGET_OF_PHASES, enough)

    def _toward_gap(self, gap: float, work: float, enough: Callable[[], bool]) -> None:
        loop, budget, monitored = self._loop, self._loop.work[0] + work, self._monitored
        for splits in _SPLITS_BY_PASS:
            untried = np.array([monitored for _ in Side])
            while loop.work[0] < budget and not enough():
                sides, nodes = self._next_targets(np.where(untried, self._slack, 0), gap)
                if not len(nodes):
                    break
                loose, left = (
                    np.count_nonzero(self._slack[:, monitored] > gap),
                    budget - loop.work[0],
                )
                _progress.report(
                    f"Tightening {loose} bounds, with {left / work:.0%} of the work left"
                )
                untried[sides, nodes] = False
                for side, node, point in zip(
                    sides, nodes, self._witnesses.at(nodes, sides), strict=True
                ):
                    if point and self._slack[side, node] > gap:
                        goal = _near(Side(side), 0.35 * gap, 0.8 * gap, splits, budget)
                        self._probe(node, Side(side), point, goal)

    def close_gap(self, gap: float) -> float:
        """Until each monitored bound is within `gap` of an AC point. Returns the widest left."""
        self._toward_gap(gap, GAP_BUDGET, lambda: False)
        monitored = self._monitored
        # A bound that the work did not come to may only seem loose, for want of its witness.
        for _ in range(_LAST_SEARCHES):
            sides, nodes = self._next_targets(self._slack * monitored, gap, 1.0, _LAST_AT_ONCE)
            if not len(nodes) or self._witnesses.searched(nodes[0], sides[0]):
                break
            self._witnesses.at(nodes, sides)
        return float(self._slack[:, monitored].max(initial=0))

    def _probe(self, node: int, side: Side, point: Point, goal: Goal) -> None:
        Probe(self.whole, self._witnesses, node, side, goal).run(self._parts, point)

    @property
    def _monitored(self) -> Bools:
        return np.isin(np.arange(self._grid.size), self._loop.case.bus_node) & ~self._grid.held

    @property
    def _vm(self) -> Interval:
        return self._loop.vm(self.whole.u)

    @property
    def _slack(self) -> Floats:
        """Sides × nodes."""
        vm, reached = self._vm, self._witnesses.reached
        return np.stack([reached.low - vm.low, vm.high - reached.high])

    def _sentinels(self) -> tuple[Ints, Ints]:
        """On each side, the busbar that most of the grid hangs on, and the extreme node."""
        grid, vm = self._grid, self._vm
        busbar = np.argmax(np.where(grid.parent < 0, 0, grid.end - np.arange(grid.size)))
        return np.array([*Side, *Side]), np.array(
            [busbar, busbar, vm.low.argmin(), vm.high.argmax()]
        )

    def _next_targets(
        self, slack: Floats, tight: float, share: float = _NEARLY_LOOSEST, most: int = _AT_ONCE
    ) -> tuple[Ints, Ints]:
        """In the loosest feeders, the loose node nearest to the head: a probe helps those below."""
        feeder = self._grid.feeder
        loosest = np.zeros_like(slack)
        for side in Side:
            np.maximum.at(loosest[side], feeder, slack[side])
        loosest = loosest[:, feeder]
        sides, nodes = np.nonzero((slack > tight) & (slack >= share * loosest))
        first = np.unique(2 * feeder[nodes] + sides, return_index=True)[1]
        first = first[np.argsort(-loosest[sides[first], nodes[first]], kind="stable")[:most]]
        return sides[first], nodes[first]


def _near(side: Side, beyond: float, bearable: float, splits: int, budget: float = np.inf) -> Goal:
    def further(by: float) -> Callable[[float], float]:
        return lambda reached: reached + side.sign * by

    return Goal(further(beyond), further(2 * beyond), further(bearable), splits, budget)


def _within(limit: float, side: Side, splits: int, budget: float) -> Goal:
    """Once an AC point is beyond the limit, any bound will do."""

    def on_the_way(share: float) -> Callable[[float], float]:
        def level(reached: float) -> float:
            broken = side.sign * (reached - limit) > 0
            return reached + share * (side.sign * _ANY_GAP if broken else limit - reached)

        return level

    return Goal(on_the_way(0.5), on_the_way(0.9), on_the_way(0.9), splits, budget)
