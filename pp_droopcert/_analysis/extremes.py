"""The AC points that decide whether a bound that crosses a limit is really passed."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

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


@dataclass(frozen=True, eq=False)
class Search:
    """Under any of the `laws`. Unless `settled`, the points lie just after a jump.

    A `thorough` search also solves every step of the profiles.
    """

    case: Case
    laws: list[Law]
    settled: bool
    _noticed: list[Extreme] = field(default_factory=list)

    @classmethod
    def of(cls, case: Case, law: Law, *, settled: bool, fallback: bool) -> "Search":
        return cls(case, [law, law.fallback()] if fallback else [law], settled)

    def notice(self, points: Points) -> None:
        """Keep a point of the first law that passes a limit: a proof stops on seeing one."""
        for row in np.flatnonzero(points.converged).tolist():
            vm = points.voltages[row, self.case.bus_node]
            excess = -self.case.margins(vm, vm)
            side, at = np.unravel_index(excess.argmax(), excess.shape)
            if excess.max() > max((each.excess for each in self._noticed), default=0):
                point = points.rows([row])
                self._noticed[:] = [
                    Extreme(int(at), Side(int(side)), excess.max(), self.laws[0], point)
                ]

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
                at, side, vm = positions[row], Side(sides[row]), points.voltages[row, case.bus_node]
                excess = -case.margins(vm, vm)[side, at]
                found.append(Extreme(at, side, excess, law, points.rows([row])))
        return _furthest(found)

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

        return _worst(among, margins.ravel(), self._noticed)

    def worst_branch(self, margins: Floats) -> Extreme | None:
        return _worst(self.at_branches, margins, [])


def _worst(
    among: Callable[[Ints, bool], Extreme | None], margins: Floats, known: list[Extreme]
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
            return known[0]
    return first


def _furthest(found: list[Extreme]) -> Extreme | None:
    return max(found, key=lambda extreme: extreme.excess, default=None)
