"""The injection s · h(v) at a node whose loads depend on voltage, for P and for Q."""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._certificates.ac.formulation import Line
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.interval import Interval, Side


@dataclass(frozen=True, eq=False)
class ZipLoad:
    """The shares of constant current and constant impedance, each (P, Q) × nodes."""

    current: Floats
    impedance: Floats

    def factor(self, vm: Floats) -> Floats:
        """h(v)."""
        return 1 + self.current * (vm - 1) + self.impedance * (vm**2 - 1)

    def tangent(self, at_vm: Floats, at_power: Floats) -> Floats:
        """The slopes by s and by v²."""
        by_vm2 = at_power * (self.current / (2 * at_vm) + self.impedance)
        return np.stack([self.factor(at_vm), by_vm2])

    def line(self, vm: Interval, power: Interval, side: Side | None) -> Line:
        """The tangent at that corner (v₀, s₀), or a flat line. Each summand is bounded alone in

        s h = h₀ s + κ (v² − v₀²) − s₀ c_I (v − v₀)² / (2 v₀) + (s − s₀)(h − h₀)
        """
        at_vm, at_power = vm.centre, np.zeros_like(power.low)
        if side is not None:
            at_vm, at_power = vm.end(side), power.end(side)
        at_factor, by_vm2 = slope = self.tangent(at_vm, at_power)
        turn = -self.current / np.where(self.impedance != 0, 2 * self.impedance, 1)
        moves = [self.factor(v) - at_factor for v in (*vm.ends, turn.clip(*vm.ends))]
        product = Interval.spanning(*((s - at_power) * move for s in power.ends for move in moves))
        furthest = vm.shifted(-at_vm).magnitude
        bend = -at_power * self.current * furthest**2 / (2 * at_vm)
        rest = product + Interval(bend.clip(max=0), bend.clip(min=0))
        return Line(slope, rest.shifted(-by_vm2 * at_vm**2))
