"""Where a law comes to rest on a grid that is linear around one power flow.

Following the curve from one power flow to the next oscillates once the curve is steep. Solving
the law together with the grid's response does not, and needs only a few power flows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.law import Law

_TOLERANCE_PU = 1e-12
_NEWTON_STEPS = 12
_BLURS = 0.1 * 0.25 ** np.arange(20)


@dataclass(frozen=True, eq=False)
class LinearLoop:
    """Voltages are those of the buses that the law reads, and `own` and `head` point into them."""

    law: Law
    own: Ints
    head: Ints
    running: Bools
    """The others inject nothing, and their states count as missing."""
    p: Floats
    q: Floats
    vm: Floats
    response: Floats
    """Buses × inverters, in pu per Mvar."""

    def rest(self) -> tuple[Floats, bool]:
        """The commands at rest, and whether that point was really found."""
        vm, found = self._newton(self.vm, 0.0)
        if not found:
            # Newton's method can cycle among corners. Round them, and sharpen them step by step.
            vm = self.vm
            for blur in _BLURS:
                vm, _ = self._newton(vm, blur)
            vm, found = self._newton(vm, 0.0)
        return self._command(vm, 0.0)[0], found

    def _newton(self, vm: Floats, blur: float) -> tuple[Floats, bool]:
        miss = self._miss(vm, blur)
        for _ in range(_NEWTON_STEPS):
            try:
                step = np.linalg.solve(self._jacobian(vm, blur), -miss)
            except np.linalg.LinAlgError:
                break
            if np.abs(step).max() <= max(_TOLERANCE_PU, blur / 100):
                return vm + step, True
            for length in 0.5 ** np.arange(30):
                trial = self._miss(vm + length * step, blur)
                if trial @ trial < (1 - length / 100) * (miss @ miss):
                    vm, miss = vm + length * step, trial
                    break
            else:
                break
        return vm, False

    def _miss(self, vm: Floats, blur: float) -> Floats:
        return vm - self.vm - self.response @ (self._command(vm, blur)[0] - self.q)

    def _jacobian(self, vm: Floats, blur: float) -> Floats:
        law = self.law
        _, state_slope, passed = self._command(vm, blur)
        inverters, shape = np.arange(law.size), (law.size, len(vm))
        by_state = law.gain @ sparse.csr_array((state_slope, (inverters, self.own)), shape)
        head_slope = -2 * vm[self.head] * law.head_gain
        by_head = sparse.csr_array((head_slope, (inverters, self.head)), shape)
        return np.eye(len(vm)) - (self.response * passed) @ (by_state + by_head)

    def _command(self, vm: Floats, blur: float) -> tuple[Floats, Floats, Floats]:
        """q, the slope of each state against its voltage, and the slope of the clipping."""
        law, curves, local = self.law, self.law.curves, vm[self.own]
        knots = curves.knots
        at = np.where(curves.squared, local * np.abs(local), local)[:, None]
        covered, inside = _clip(at, knots[:, :-1], knots[:, 1:], blur)
        z = curves.q[:, 0] + ((covered - knots[:, :-1]) * curves.ramps).sum(axis=1)
        slope = (inside * curves.ramps).sum(axis=1) * np.where(curves.squared, 2 * np.abs(local), 1)
        wanted = (
            law.gain @ (z * self.running)
            + law.offset
            + law.head_gain * (1 - vm[self.head] ** 2)
            + law.power_gain * self.p
        )
        reserve = law.reserve * self.running
        q, passed = _clip(wanted, -reserve, reserve, blur * law.reserve)
        return q, slope * self.running, passed


def _clip(value: Floats, low: Floats, high: Floats, blur: Floats | float) -> tuple[Floats, Floats]:
    """`np.clip` with its corners rounded over a width `blur`, and its slope."""
    if not np.any(blur):
        return np.clip(value, low, high), ((low <= value) & (value < high)).astype(float)
    above, below = (np.maximum(np.hypot(value - end, blur), 1e-300) for end in (low, high))
    share = (2 * value - low - high) / (above + below)
    slope = ((value - low) / above - (value - high) / below) / 2
    return (low + high + (high - low) * share) / 2, slope
