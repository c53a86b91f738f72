"""States of rest at any position. A position's bound is only worth a probe beyond all of them."""

from dataclasses import replace

import numpy as np

from pp_droopcert._certificates.ac.gradient import Point
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.regulated.formulation import Regulated
from pp_droopcert._certificates.ac.witnesses import Guide
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.interval import Interval


class SharedWitnesses:
    """Each is searched for once, whichever of the positions' proofs asks."""

    def __init__(self, guide: Guide | None, nodes: int) -> None:
        self._guide = guide
        self._points: dict[tuple[int, int], Point | None] = {}
        self.reached = Interval(np.full(nodes, np.inf), np.full(nodes, -np.inf))
        """vm_pu by node, over all points so far."""

    def at(self, nodes: Ints, sides: Ints) -> list[Point | None]:
        wanted = list(zip(nodes.tolist(), sides.tolist(), strict=True))
        new = [each for each in dict.fromkeys(wanted) if each not in self._points]
        if self._guide and new:
            self._points |= zip(new, self._noted(self._guide(*np.transpose(new))), strict=True)
        return [self._points.get(each) for each in wanted]

    def guide_for(self, loop: Loop) -> Guide | None:
        if not (search := self._guide):
            return None

        def guide(
            nodes: Ints,
            sides: Ints,
            starts: tuple[Floats, Floats] | None = None,
            _taps: Floats | None = None,
        ) -> list[Point | None]:
            found = self._noted(search(nodes, sides, starts)) if starts else self.at(nodes, sides)
            return [point and _placed(point, loop) for point in found]

        return guide

    def _noted(self, points: list[Point | None]) -> list[Point | None]:
        for point in filter(None, points):
            self.reached = self.reached.hull(Interval.point(point.vm))
        return points


def _placed(point: Point, loop: Loop) -> Point:
    """With its voltages and flows as another loop's quantities. They only suggest slopes."""
    grid, (own, rest) = loop.case.grid, np.split(point.quantities, [point.loop.formulation.size])
    quantities = np.append(point.vm**2 * grid.turns2, own[grid.size :])
    if isinstance(loop.formulation, Regulated):
        quantities = loop.formulation.unboosted(quantities)
    return replace(point, loop=loop, quantities=np.append(quantities, rest))
