"""The AC points that decide whether a bound that crosses a limit is really passed."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pp_droopcert._analysis.jumps import Past, further
from pp_droopcert._analysis.points import Points
from pp_droopcert._analysis.stress import Stress, heaviest
from pp_droopcert._analysis.targets import Targets
from pp_droopcert._analysis.witness_search import climb
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.interval import Side
from pp_droopcert._model.law import Law

_MOST_SUSPECTS = 32


@dataclass(frozen=True, eq=False)
class Extreme:
    """One point, which passes a limit by `excess`.

    `position` is that of a monitored bus, or a row of `grid.branches`, whose side is high.
    """

    position: int
    side: Side
    excess: float
    law: Law
    point: Points
    past: Past | None = None
    """The jumps that lead to the point, if it takes more than one."""


class Search:
    """Under a law, and with `fallback` also under what is left of it without signals.

    Unless `settled`, the points lie just after a jump. A `thorough` search also solves every step
    of the profiles.
    """

    def __init__(self, case: Case, law: Law, *, settled: bool, fallback: bool) -> None:
        self.case, self.settled = case, settled
        self.laws = [law, law.fallback()] if fallback else [law]
        self._outward = np.full((len(Side), len(case.bus)), -np.inf)
        self._noticed = np.full(self._outward.shape, None)
        """By side and monitored bus, the furthest point that the proof's own search came upon."""

    def notice(self, points: Points) -> None:
        """The proof stops or measures its gap by these points, so witnesses must be as good."""
        for row in np.flatnonzero(points.converged).tolist():
            vm = points.voltages[row, self.case.bus_node]
            further = (outward := np.stack([-vm, vm])) > self._outward
            self._outward[further], self._noticed[further] = outward[further], points.rows([row])

    def at_buses(self, positions: Ints, sides: Ints, thorough: bool = False) -> Extreme | None:
        """Of the points found for these bounds, the one that lies furthest outside."""
        case, found = self.case, []
        targets = Targets(case.bus_node[positions], np.where(sides == Side.HIGH, 1, -1))
        for law in self.laws:
            points = climb(case, law, targets.nodes, targets.signs, settled=self.settled)
            if thorough and not points.after_jump:
                stress = Stress(case, law, targets).run(points)
                stress.sweep()
                points = stress.points()
            for row in np.flatnonzero(points.converged).tolist():
                found.append(self._at_bus(positions[row], sides[row], law, points.rows([row])))
        extreme = _furthest([*found, *self._known(positions, sides)])
        return extreme if self.settled or not extreme else self._after_more_jumps(extreme)

    def _after_more_jumps(self, extreme: Extreme) -> Extreme:
        at, side, law = extreme.position, extreme.side, extreme.law
        found = further(self.case, law, extreme.point, int(self.case.bus_node[at]), side)
        return replace(self._at_bus(at, side, law, found[0]), past=found[1]) if found else extreme

    def at_branches(self, rows: Ints, thorough: bool = False) -> Extreme | None:
        found = []
        for law in self.laws:
            points = heaviest(self.case, law, rows, settled=self.settled, sweep=thorough)
            for at in np.flatnonzero(points.converged).tolist():
                excess = points.loading[at, rows[at]] - self.case.limits.loading[rows[at]]
                found.append(Extreme(rows[at], Side.HIGH, excess, law, points.rows([at])))
        return _furthest(found)

    def worst_bus(self, margins: Floats) -> Extreme | None:
        def among(bounds: Ints, thorough: bool) -> Extreme | None:
            sides, positions = np.unravel_index(bounds, margins.shape)
            return self.at_buses(positions, sides, thorough)

        return _worst(among, margins.ravel(), self.refutation())

    def refutation(self) -> Extreme | None:
        """Of the points that the proof came upon, the one furthest beyond a limit, if any is."""
        room = self.case.margins(-self._outward[Side.LOW], self._outward[Side.HIGH])
        return _furthest(self._known(*np.nonzero(room < 0)[::-1]))

    def worst_branch(self, margins: Floats) -> Extreme | None:
        return _worst(self.at_branches, margins, None)

    def _known(self, positions: Ints, sides: Ints) -> list[Extreme]:
        bounds = zip(positions, sides, self._noticed[sides, positions], strict=True)
        return [self._at_bus(at, side, self.laws[0], point) for at, side, point in bounds if point]

    def _at_bus(self, position: int, side: int, law: Law, point: Points) -> Extreme:
        vm = point.voltages[0, self.case.bus_node]
        return Extreme(position, Side(side), -self.case.margins(vm, vm)[side, position], law, point)


def _worst(
    among: Callable[[Ints, bool], Extreme | None], margins: Floats, known: Extreme | None
) -> Extreme | None:
    """Try the limiting bound, and if it is not passed, all that cross a limit, with more effort."""
    order, crossing = np.argsort(margins, kind="stable"), int((margins < 0).sum())
    first = among(order[:1], False)
    if not crossing or (first and first.excess > 0):
        return first
    suspects = np.unique(np.geomspace(1, crossing, _MOST_SUSPECTS).round().astype(int)) - 1
    for thorough in (False, True) if crossing > 1 else (True,):
        other = among(order[suspects], thorough)
        if other and other.excess > 0:
            return other
        if known:
            return known
    return first


def _furthest(found: list[Extreme]) -> Extreme | None:
    return max(found, key=lambda extreme: extreme.excess, default=None)
