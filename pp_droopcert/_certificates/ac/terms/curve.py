"""A settled state on its curve: z = K(v) for Q(U), and likewise for volt-watt."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_droopcert._certificates.ac.formulation import Aim, Fit
from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.compiled import compiled
from pp_droopcert._model.interval import Interval, Side
from pp_droopcert._model.law import Curves

_NUDGE_PU, _INWARD, _LEAST_WIDTH = 1e-7, 0.01, 1e-9


@dataclass(frozen=True, eq=False)
class Droop:
    """A box may have one further axis before that of the inverters, except for `slopes`."""

    curves: Curves
    arguments: Ints
    """u by inverter."""
    turns2: Floats

    def vm(self, box: Interval) -> Interval:
        return Interval(np.sqrt(box.low / self.turns2), np.sqrt(box.high / self.turns2))

    def values(self, box: Interval) -> Interval:
        return Interval(*self._at(np.array(self.vm(box).ends[::-1])))

    def slopes(self, box: Interval, aim: Aim) -> Floats:
        return self._by_vm2(box, aim) / self.turns2

    def _by_vm2(self, box: Interval, aim: Aim) -> Floats:
        if aim.fit is Fit.FLAT:
            return np.zeros(len(self.arguments))
        if aim.fit is Fit.RAMP:
            return -self.curves.steepest
        if aim.fit is Fit.TANGENT and aim.point is not None:
            at = np.sqrt(aim.point[self.arguments] / self.turns2)
            return self._chord(at - _NUDGE_PU, at + _NUDGE_PU)
        vm = self.vm(box)
        knots = np.minimum(np.maximum(self.curves.vm.T, vm.low), vm.high)
        if aim.fit is Fit.STEEPEST:
            return self._chord(knots[:-1], knots[1:]).min(axis=0)
        if aim.fit is Fit.SUPPORT and aim.side is not None:
            return self._chord(vm.end(aim.side), np.array([*vm.ends, *knots])).min(axis=0)
        if aim.fit is Fit.NEAREST and aim.point is not None and aim.side is not None:
            corners = np.array([*vm.ends, *knots])
            return self._facet(corners, aim.point[self.arguments] / self.turns2, aim.side)
        return self._chord(vm.low, vm.high)

    def _facet(self, corners: Floats, at_vm2: Floats, side: Side) -> Floats:
        """Of the chords that pass a point, the slope of the one that is furthest to a side.

        The range's two ends are the first corners.
        """
        vm2, values = corners**2, self._at(corners)
        margin = _INWARD * (vm2[1] - vm2[0])
        at = at_vm2.clip(vm2[0] + margin, vm2[1] - margin)
        passing = (vm2[:, None] < at) & (at <= vm2) & (vm2 - vm2[:, None] > _LEAST_WIDTH)
        slopes = (values - values[:, None]) / np.where(passing, vm2 - vm2[:, None], np.inf)
        height = np.where(passing, side.sign * (values + slopes * (at - vm2)), -np.inf)
        best = height.reshape(-1, len(at)).argmax(axis=0)
        return np.minimum(slopes.reshape(-1, len(at))[best, np.arange(len(at))], 0)

    def rest(self, box: Interval, slopes: Floats) -> Interval:
        """It peaks at an end, at a knot, or where a piece that is straight in v turns in v²."""
        vm, by_vm2 = self.vm(box), slopes * self.turns2
        turns = self.curves.ramps.T / np.where(by_vm2 != 0, 2 * by_vm2, 1)
        inner = np.concatenate([self.curves.vm.T, turns])
        inner = inner if box.low.ndim == 1 else inner[:, None]
        peaks = np.concatenate([vm.ends, np.minimum(np.maximum(inner, vm.low), vm.high)])
        return Interval.of_rows(self._at(peaks) - by_vm2 * peaks**2)

    def kink_near(self, quantity: int, within: Interval, level: float) -> float:
        """Of the curves that read a quantity, a knot well inside its range. Or else the level."""
        own = self.arguments == quantity
        knots = (self.curves.vm[own] ** 2 * self.turns2[own, None]).ravel()
        knots = knots[np.abs(knots - within.centre) < (1 - _INWARD) * within.half_width]
        return float(knots[np.abs(knots - level).argmin()]) if len(knots) else level

    def _chord(self, one: Floats, other: Floats) -> Floats:
        """0 where the two voltages coincide."""
        width = other**2 - one**2
        rise = self._at(other) - self._at(one)
        return np.minimum(rise / np.where(np.abs(width) > _LEAST_WIDTH, width, np.inf), 0)

    def _at(self, vm: Floats) -> Floats:
        """`curves(vm)`, which a proof asks for too often to leave it to numpy."""
        if not vm.size:
            return vm
        return _values(*self._tables, np.ascontiguousarray(vm).reshape(-1, vm.shape[-1])).reshape(
            vm.shape
        )

    @cached_property
    def _tables(self) -> tuple[Floats, ...]:
        curves = self.curves
        return tuple(
            np.array(x, order="C") for x in (curves.knots, curves.q, curves.ramps, curves.squared)
        )


@compiled(nogil=True)
def _values(knots: Floats, q: Floats, ramps: Floats, squared: Bools, vm: Floats) -> Floats:
    values = np.empty_like(vm)
    for row in range(len(vm)):
        for j in range(len(q)):
            at, fall = vm[row, j] ** 2 if squared[j] else vm[row, j], 0.0
            for k in range(ramps.shape[1]):
                fall += (min(max(at, knots[j, k]), knots[j, k + 1]) - knots[j, k]) * ramps[j, k]
            values[row, j] = min(max(q[j, 0] + fall, q[j, -1]), q[j, 0])
    return values
