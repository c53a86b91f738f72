"""The AC points that decide whether a band that crosses a limit is really left."""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._analysis.witness_search import Points, climb
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.interval import Side
from pp_droopcert._model.law import Law

_MOST_SUSPECTS = 32


@dataclass(frozen=True, eq=False)
class Extreme:
    """One point, for the monitored bus at `position`. It passes the limit by `excess`."""

    position: int
    side: Side
    excess: float
    law: Law
    point: Points
    entries: Floats
    """The inputs as the net's tables hold them, the inverters' q included."""


@dataclass(frozen=True, eq=False)
class Search:
    """Under any of the `laws`. Unless `settled`, the points lie just after a jump."""

    case: Case
    laws: list[Law]
    settled: bool

    def furthest(self, positions: Ints, sides: Ints) -> Extreme | None:
        """Of the points found for these bounds, the one that lies furthest outside."""
        case, found, signs = self.case, [], np.where(sides == Side.HIGH, 1, -1)
        for law in self.laws:
            points = climb(case, law, case.bus_node[positions], signs, settled=self.settled)
            for row in np.flatnonzero(points.converged):
                at, side, point = positions[row], Side(sides[row]), points.rows(np.array([row]))
                vm = point.voltages[0, case.bus_node]
                excess = -case.margins(vm, vm)[side, at]
                found.append(Extreme(at, side, excess, law, point, point.entries(case, law)))
        return max(found, key=lambda extreme: extreme.excess, default=None)

    def worst(self, margins: Floats) -> Extreme | None:
        """Try the limiting bus, and if it stays inside, the other bounds that cross a limit."""
        side, at = np.unravel_index(np.argsort(margins, None, "stable"), margins.shape)
        first, crossing = self.furthest(at[:1], side[:1]), int((margins < 0).sum())
        if crossing <= 1 or (first and first.excess > 0):
            return first
        others = np.unique(np.geomspace(1, crossing - 1, _MOST_SUSPECTS).round().astype(int))
        other = self.furthest(at[others], side[others])
        return other if other and other.excess > 0 else first
