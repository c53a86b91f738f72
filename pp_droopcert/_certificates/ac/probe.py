"""Tightening one settled bound, by supposing that the bus is at its extreme.

Either the bus stays short of a threshold just beyond its witness, or it passes it. In the second
case the other voltages and flows have far less room, the lines fit far better, and the bound moves
toward the threshold. Where it stalls, that case is split, and the parts are narrowed in turn. A
witness only suggests the threshold and the slopes: the proof does not rest on it.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pp_droopcert._certificates.ac.enclosure import Condition, Enclosure
from pp_droopcert._certificates.ac.formulation import Aim, Fit
from pp_droopcert._certificates.ac.gradient import Point
from pp_droopcert._certificates.ac.refit import refit
from pp_droopcert._certificates.ac.shrink import hull
from pp_droopcert._certificates.ac.witnesses import Witnesses
from pp_droopcert._model.interval import Side

# Tuning: the steps on one part, the gain below which they stall, and the rests that count, in u.
_MOST_STEPS, _STALL, _HEAVY = 12, 0.9, 1e-5
_UNCAPPED, _REFIT_GAIN = (0.0, 0.3), 0.6
_PATIENCE = 48
"""After so many splits, a probe ends if the last two thirds of them have gained too little."""


@dataclass(frozen=True)
class Goal:
    """In vm_pu, each from the furthest AC point so far."""

    threshold: Callable[[float], float]
    """What the bus is supposed to pass."""
    enough: Callable[[float], float]
    """A bound that needs no more steps."""
    bearable: Callable[[float], float]
    """One that is not worth a split."""
    splits: int
    budget: float = np.inf
    """The loop's count of work at which the probe ends."""


class Probe:
    """`parts` together hold `whole`, which the probe narrows."""

    def __init__(
        self, whole: Enclosure, witnesses: Witnesses, node: int, side: Side, goal: Goal
    ) -> None:
        self._whole, self._witnesses, self._goal = whole, witnesses, goal
        self._node, self._side, self._loop = node, side, whole.loop
        self._floor = self._level(goal.threshold)
        """The furthest threshold that any part has been supposed to pass."""

    def run(self, parts: list[Enclosure], point: Point) -> None:
        whole, node, side = self._whole, self._node, self._side
        if not self._passes(whole, self._goal.enough):
            return
        passing = hull([part for part in parts if self._reach(part) > self._floor])
        start = replace(whole, ranges=whole.ranges.narrowed(passing.ranges))
        aim = replace(whole.aim(side, Fit.NEAREST), point=point.quantities)
        cells, left = [(self._narrowed(start, aim), aim)], []
        for done in range(self._goal.splits):
            worst, own = cells[at := int(np.argmax([self._reach(cell) for cell, _ in cells]))]
            left.append(self._reach(worst) - self._floor)
            stalled = done >= _PATIENCE and left[-1] > _STALL * left[done // 3]
            if stalled or self._spent or not self._passes(worst, self._goal.bearable):
                break
            cells[at : at + 1] = self._deeper(worst, own)
        level = side.sign * max(self._floor, *(self._reach(x) for x, _ in cells))
        whole.bound(node, side, level)
        self._pass_on(parts, level, max(cells, key=lambda cell: self._reach(cell[0]))[1])

    def _pass_on(self, parts: list[Enclosure], level: float, aim: Aim) -> None:
        """The other voltages move with this one, so they gain from its bound too."""
        whole, side, grid = self._whole, self._side, self._loop.case.grid
        island = np.flatnonzero(grid.island == grid.island[self._node])
        for part in parts:
            part.ranges = part.ranges.narrowed(whole.ranges)
            if not part.empty and (part.u.end(side) == whole.u.end(side))[island].any():
                known = replace(part, supposed=Condition.beyond(self._node, side.opposite, level))
                known.narrow_some(known.relaxed(aim), island, [side])
                part.ranges = known.ranges
        whole.ranges = hull(parts).ranges

    def _deeper(self, cell: Enclosure, aim: Aim) -> list[tuple[Enclosure, Aim]]:
        """Better lines and a better witness come first, as they cost less than a split."""
        left = self._reach(cell) - self._floor
        if better := refit(cell, aim):
            point = self._witnesses.from_start(
                self._node, self._side, better.values, better.head_pu
            )
            aim = replace(better.aim, point=point.quantities if point else aim.point)
            cell.given = (*self._whole.given, better.implied)
            self._narrowed(cell, aim, again=True)
            if self._reach(cell) - self._floor < _REFIT_GAIN * left:
                return [(cell, aim)]
        if not self._passes(cell, self._goal.bearable):
            return [(cell, aim)]
        halves = cell.halves(aim, better.split if better else None)
        return [(self._narrowed(half, aim), aim) for half in halves]

    def _narrowed(self, cell: Enclosure, aim: Aim, *, again: bool = False) -> Enclosure:
        """Steps until the bound stalls. A part that is narrowed `again` only tries the new aim."""
        self._floor = max(self._floor, self._level(self._goal.threshold))
        node, side, floor = self._node, self._side, self._floor
        cell.supposed = Condition.beyond(node, side, side.sign * floor)
        cell.bound(node, side.opposite, side.sign * floor)
        aims, least, stalls = deque([aim] if again else self._aims(aim)), np.inf, 0
        for _ in range(_MOST_STEPS):
            enough = self._level(self._goal.enough)
            if stalls == len(aims) or self._spent or self._reach(cell) <= enough:
                break
            reach = cell.narrow_supposed(aims[0], _HEAVY, enough)
            cell.bound(node, side, side.sign * reach)
            stalls = 0 if reach - floor < _STALL * least else stalls + 1
            least = min(least, reach - floor)
            if stalls and not self._passes(cell, self._goal.bearable):
                break
            if stalls:
                aims.rotate(-1)
        return cell

    def _aims(self, aim: Aim) -> list[Aim]:
        chord = replace(aim, fit=Fit.CHORD, kept={})
        if aim.side is Side.LOW or not self._loop.law.caps.capped.any():
            return [aim, chord]
        return [chord, *(replace(aim, uncapped=share) for share in _UNCAPPED)]

    @property
    def _spent(self) -> bool:
        return bool(self._loop.work[0] > self._goal.budget)

    def _level(self, by_witness: Callable[[float], float]) -> float:
        """As `_reach` counts."""
        vm = by_witness(float(self._witnesses.reached.end(self._side)[self._node]))
        return float(self._side.sign * vm**2 * self._loop.case.grid.turns2[self._node])

    def _reach(self, cell: Enclosure) -> float:
        """The part's bound on u, turned so that larger is further out."""
        return (
            -np.inf if cell.empty else float(self._side.sign * cell.u.end(self._side)[self._node])
        )

    def _passes(self, cell: Enclosure, by_witness: Callable[[float], float]) -> bool:
        return self._reach(cell) > self._level(by_witness)
