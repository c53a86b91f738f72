"""Where a law comes to rest on a grid that is linear around one power flow.

Following the curve from one power flow to the next oscillates once the curve is steep. Solving
the law together with the grid's response does not, and needs only a few power flows.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.law import Law
from pp_droopcert._model.polyline import Polylines

_TOLERANCE_PU = 1e-12
_NEWTON_STEPS = 12
_BLURS = 0.1 * 0.25 ** np.arange(20)
_JUMP_WIDTH = 1e-7
"""Under volt-watt, p can come to rest on a jump of the capability. It becomes this steep a ramp."""


@dataclass(frozen=True, eq=False)
class LinearLoop:
    """Voltages are those of the buses that the law reads, and `own` and `head` point into them."""

    law: Law
    own: Ints
    head: Ints
    running: Bools
    """The others inject nothing, and their states count as missing."""
    most_p: Floats
    """The available power, within every cap but volt-watt."""
    power: Floats
    """(p, q) × inverters, at the power flow."""
    vm: Floats
    response: Floats
    """(p, q) × buses × inverters, in pu per MW or Mvar."""

    def rest(self) -> tuple[Floats, bool]:
        """(p, q) × inverters at rest, and whether that point was really found."""
        vm, found = self._newton(self.vm, 0.0)
        if not found:
            # Newton's method can cycle among corners. Round them, and sharpen them step by step.
            vm = self.vm
            for blur in _BLURS:
                vm, _ = self._newton(vm, blur)
            vm, found = self._newton(vm, 0.0)
        return self._answer(vm, 0.0)[0], found

    def rise(self, power: Floats) -> Floats:
        """What a change to (p, q) does to the voltages."""
        return np.einsum("kbi,ki->b", self.response, power - self.power)

    def _newton(self, vm: Floats, blur: float) -> tuple[Floats, bool]:
        miss = self._miss(vm, blur)
        for _ in range(_NEWTON_STEPS):
            by_p, by_q = self._answer(vm, blur, with_slopes=True)[1]
            jacobian = np.eye(len(vm)) - self.response[0] @ by_p - self.response[1] @ by_q
            try:
                step = np.linalg.solve(jacobian, -miss)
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
        return vm - self.vm - self.rise(self._answer(vm, blur)[0])

    def _answer(self, vm: Floats, blur: float, with_slopes: bool = False) -> tuple[Floats, Any]:
        """(p, q) at these voltages, and on request their slopes, each as inverters × buses."""
        law, curves, local = self.law, self.law.curves, vm[self.own]
        p, p_slope = self._active(local, blur)
        at = np.where(curves.squared, local * np.abs(local), local)
        z, z_slope = _along(curves.knots, curves.q, at, blur)
        z_slope *= np.where(curves.squared, 2 * np.abs(local), 1) * self.running
        wanted = (
            law.gain @ (z * self.running)
            + law.offset
            + law.head_gain * (1 - vm[self.head] ** 2)
            + law.power_gain * p
        )
        command, under, over = _clip(wanted, -law.reserve, law.reserve, blur * law.reserve)
        q, by_command, by_p = self._within_capability(command, p, blur)
        commanded = self.running & (not law.keeps_q)
        power = np.stack([p, np.where(commanded, q, self.power[1])])
        if not with_slopes:
            return power, None

        def by_bus(slope: Floats, bus: Ints) -> Any:
            return sparse.csr_array((slope, (np.arange(law.size), bus)), (law.size, len(vm)))

        passed = (1 - under - over) * by_command * commanded
        by_signals = law.gain @ by_bus(z_slope, self.own)
        by_signals += by_bus(-2 * vm[self.head] * law.head_gain, self.head)
        through_p = (passed * law.power_gain + by_p * commanded) * p_slope
        q_slopes = sparse.diags_array(passed) @ by_signals + by_bus(through_p, self.own)
        return power, (by_bus(p_slope, self.own), q_slopes)

    def _active(self, vm: Floats, blur: float) -> tuple[Floats, Floats]:
        """p, and its slope against the inverter's voltage."""
        volt_watt = self.law.caps.volt_watt
        cap, slope = _along(volt_watt.x, volt_watt.y, vm, blur)
        p, _, over = _clip(cap, -self.most_p, self.most_p, blur * self.most_p)
        acts = volt_watt.present & (self.most_p > 0)
        return np.where(acts, p, self.most_p), np.where(acts, (1 - over) * slope, 0)

    def _within_capability(self, command: Floats, p: Floats, blur: float) -> tuple[Floats, ...]:
        """q, and its slopes against the command and against p."""
        law = self.law
        if not law.capability.limited.any():
            return command, np.ones(law.size), np.zeros(law.size)
        far = law.reserve + sum(np.abs(lines.y).max(axis=1) for lines in self._capability)
        ends = []
        for lines, absent in zip(self._capability, (-far, far), strict=True):
            end, slope = _along(lines.x, lines.y, p, blur * np.abs(self.most_p)[:, None])
            ends.append((np.where(lines.present, end, absent), slope))
        (low, low_slope), (high, high_slope) = ends
        q, under, over = _clip(command, low, high, blur * law.reserve)
        return q, 1 - under - over, under * low_slope + over * high_slope

    @cached_property
    def _capability(self) -> list[Polylines]:
        """Each jump as a ramp that ends at it."""
        found = []
        for lines in (self.law.capability.low, self.law.capability.high):
            x, jumps = lines.x.copy(), (np.diff(lines.x) == 0) & (np.diff(lines.y) != 0)
            width = np.where(self.law.caps.volt_watt.present, _JUMP_WIDTH, 1e-14)
            x[:, :-1] -= jumps * (width * np.abs(x).max(axis=1).clip(min=1e-3))[:, None]
            found.append(replace(lines, x=np.minimum.accumulate(x[:, ::-1], axis=1)[:, ::-1]))
        return found


def _along(x: Floats, y: Floats, at: Floats, blur: Floats | float) -> tuple[Floats, Floats]:
    """The value and the slope of functions through the knots (x, y), which do not jump."""
    width = np.diff(x)
    ramps = np.diff(y) / np.where(width > 0, width, 1)
    covered, under, over = _clip(at[:, None], x[:, :-1], x[:, 1:], blur)
    return y[:, 0] + ((covered - x[:, :-1]) * ramps).sum(1), ((1 - under - over) * ramps).sum(1)


def _clip(value: Floats, low: Floats, high: Floats, blur: Floats | float) -> tuple[Floats, ...]:
    """`np.clip` with its corners rounded over a width `blur`, and its slopes by the two ends."""
    if not np.any(blur):
        under, over = value < low, value >= np.maximum(low, high)
        return np.clip(value, low, high), under.astype(float), over.astype(float)
    above, below = (np.maximum(np.hypot(value - end, blur), 1e-300) for end in (low, high))
    share = (2 * value - low - high) / (above + below)
    clipped = (low + high + (high - low) * share) / 2
    return clipped, (1 - (value - low) / above) / 2, (1 + (value - high) / below) / 2
