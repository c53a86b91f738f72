"""A settled inverter's state, z = K(v)."""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._certificates.ac.formulation import Aim, Fit
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.law import Curves

_NUDGE_PU = 1e-7


@dataclass(frozen=True, eq=False)
class Droop:
    curves: Curves
    arguments: Ints
    """u by inverter."""
    turns2: Floats

    def vm(self, box: Interval) -> Interval:
        return Interval(np.sqrt(box.low / self.turns2), np.sqrt(box.high / self.turns2))

    def values(self, box: Interval) -> Interval:
        vm = self.vm(box)
        return Interval(self.curves(vm.high), self.curves(vm.low))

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
        knots = self.curves.vm.T.clip(vm.low, vm.high)
        if aim.fit is Fit.STEEPEST:
            return self._chord(knots[:-1], knots[1:]).min(axis=0)
        if aim.fit is Fit.SUPPORT and aim.side is not None:
            return self._chord(vm.end(aim.side), np.vstack([*vm.ends, knots])).min(axis=0)
        return self._chord(vm.low, vm.high)

    def rest(self, box: Interval, slopes: Floats) -> Interval:
        """It peaks at an end, at a knot, or where a piece that is straight in v turns in v²."""
        vm, by_vm2 = self.vm(box), slopes * self.turns2
        turns = self.curves.ramps.T / np.where(by_vm2 != 0, 2 * by_vm2, 1)
        peaks = np.vstack([*vm.ends, self.curves.vm.T, turns]).clip(vm.low, vm.high)
        return Interval.of_rows(self.curves(peaks) - by_vm2 * peaks**2)

    def _chord(self, one: Floats, other: Floats) -> Floats:
        """0 where the two voltages coincide."""
        width = other**2 - one**2
        rise = self.curves(other) - self.curves(one)
        return (rise / np.where(np.abs(width) > 1e-9, width, np.inf)).clip(max=0)
