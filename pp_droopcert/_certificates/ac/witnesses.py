"""The AC points that a proof has asked for. They steer it, and show how tight its bounds are."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from pp_droopcert._certificates.ac.gradient import Point
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.interval import Interval, Side

_WORK_IN_ROWS = 60


class Guide(Protocol):
    def __call__(
        self,
        nodes: Ints,
        sides: Ints,
        starts: tuple[Floats, Floats] | None = None,
        taps: Floats | None = None,
        /,
    ) -> list[Point | None]:
        """The operating points that drive nodes furthest, to the values of their `Side`.

        `starts` suggests the inputs' values and the heads' vm_pu, in a row for each node. With
        `taps`, the regulators are held there, so the points need be no states of rest.
        """


class Witnesses:
    def __init__(self, loop: Loop, guide: Guide, band: Interval) -> None:
        self._loop, self._guide = loop, guide
        self._points: dict[tuple[int, int], Point | None] = {}
        self.reached = Interval(band.high, band.low)
        """vm_pu by node, over all points so far."""

    def at(self, nodes: Iterable[int], sides: Iterable[int]) -> list[Point | None]:
        wanted = list(zip(map(int, nodes), map(int, sides), strict=True))
        if new := [each for each in dict.fromkeys(wanted) if each not in self._points]:
            self._points |= zip(new, self._noted(self._guide(*np.array(new).T)), strict=True)
        return [self._points[each] for each in wanted]

    def searched(self, node: int, side: int) -> bool:
        return (int(node), int(side)) in self._points

    def from_start(self, node: int, side: Side, values: Floats, head_pu: Floats) -> Point | None:
        starts = values[None], head_pu[None]
        return self._noted(self._guide(np.array([node]), np.array([side]), starts))[0]

    def _noted(self, points: list[Point | None]) -> list[Point | None]:
        for point in filter(None, points):
            self.reached = self.reached.hull(Interval.point(point.vm))
            self._loop.spend(_WORK_IN_ROWS)
        return points
