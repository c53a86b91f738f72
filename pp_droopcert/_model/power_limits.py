"""What real inverters add to the law: limits on q that depend on p, and caps on p."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.phases import PhasedGrid
from pp_droopcert._model.polyline import Polylines

NO_SIGNAL = -1


@dataclass(frozen=True, eq=False)
class Capability:
    """q = clip(command, low(p), high(p)), in Mvar against the MW that are injected.

    The command is clipped at the reserve first. Either side may be absent, may jump, and need not
    admit 0, but low(p) ≤ high(p).
    """

    low: Polylines
    high: Polylines

    @classmethod
    def unlimited(cls, size: int) -> "Capability":
        absent = Polylines.of([None] * size)
        return cls(absent, absent)

    @property
    def limited(self) -> Bools:
        return self.low.present | self.high.present

    def __call__(self, p: Floats) -> Interval:
        """With the inverters along the last axis. An absent side is infinite."""
        return Interval(self.low(p, -np.inf), self.high(p, np.inf))

    def clip(self, q: Floats, p: Floats) -> Floats:
        allowed = self(p)
        return np.clip(q, allowed.low, allowed.high)

    def guaranteed(self, p: Interval) -> Interval:
        """The commands that pass unclipped at every power in the range. It may be empty."""
        return Interval(
            self.low.reached(p.low, p.high, -np.inf).max(axis=0),
            self.high.reached(p.low, p.high, np.inf).min(axis=0),
        )

    def then(self, other: "Capability") -> "Capability":
        """Clipping by this one and then by `other`, which so wins where the two share no value."""
        if _same(self.low, other.low) and _same(self.high, other.high):
            return self  # exactly, so that a controller fitted to its own study stays the same law
        above = _where(self.low.present, other.high)
        below = _where(self.high.present, other.low)
        low, high = self.low.least(above), self.high.largest(below)
        return Capability(low.largest(other.low), high.least(other.high))

    def at(self, order: Ints) -> "Capability":
        return Capability(self.low.at(order), self.high.at(order))

    def scaled(self, factor: Floats) -> "Capability":
        return Capability(self.low.scaled(factor, factor), self.high.scaled(factor, factor))

    def joined(self, other: "Capability") -> "Capability":
        return Capability(self.low.joined(other.low), self.high.joined(other.high))


@dataclass(frozen=True, eq=False)
class Caps:
    """p = min(available, fixed, w, max(0, offset + gain · D)), in MW as injected.

    The state w lags behind `volt_watt`(vm_pu), which never rises and never jumps. The last cap
    acts at once, and only where `signal` names a node. D is the active power metered where the
    branches from that node's parent end, plus the p of all inverters with the same signal. No cap
    lies below 0, and an absent one is infinite.
    """

    fixed: Floats
    volt_watt: Polylines
    tau: Floats
    """Of w, which starts at the top of its curve."""
    signal: Ints
    offset: Floats
    gain: Floats
    fallback: Floats
    """The fixed cap that takes the place of a lost signal."""

    @classmethod
    def none(cls, size: int) -> "Caps":
        return cls(
            fixed=np.full(size, np.inf),
            volt_watt=Polylines.of([None] * size),
            tau=np.ones(size),
            signal=np.full(size, NO_SIGNAL),
            offset=np.zeros(size),
            gain=np.zeros(size),
            fallback=np.full(size, np.inf),
        )

    @property
    def following(self) -> Bools:
        return self.signal != NO_SIGNAL

    @property
    def capped(self) -> Bools:
        return np.isfinite(self.fixed) | self.volt_watt.present | self.following

    def by_voltage(self, vm: Floats) -> Floats:
        """The w at rest, with the inverters along the last axis."""
        return self.volt_watt(vm, np.inf)

    def by_demand(self, demand: Floats) -> Floats:
        """From each inverter's D."""
        return np.where(self.following, np.maximum(self.offset + self.gain * demand, 0), np.inf)

    def without_signal(self, lost: Bools | bool = True) -> "Caps":
        lost = self.following & lost
        return replace(
            self,
            fixed=np.where(lost, np.minimum(self.fixed, self.fallback), self.fixed),
            signal=np.where(lost, NO_SIGNAL, self.signal),
        )

    def within(self, other: "Caps") -> "Caps":
        """With the fixed and volt-watt caps of `other` too, and the slower of two responses."""
        own, more = self.volt_watt.present, other.volt_watt.present
        return replace(
            self,
            fixed=np.minimum(self.fixed, other.fixed),
            volt_watt=self.volt_watt.least(other.volt_watt),
            tau=np.where(more, np.maximum(self.tau * own, other.tau), self.tau),
        )

    def at(self, order: Ints) -> "Caps":
        return self._each(lambda name: getattr(self, name)[order], self.volt_watt.at(order))

    def scaled(self, factor: Floats) -> "Caps":
        def times(cap: Floats) -> Floats:
            return cap * np.where(np.isfinite(cap), factor, 1)

        return replace(
            self,
            fixed=times(self.fixed),
            volt_watt=self.volt_watt.scaled(1, factor),
            offset=self.offset * factor,
            fallback=times(self.fallback),
        )

    def joined(self, other: "Caps") -> "Caps":
        return self._each(
            lambda name: np.concatenate([getattr(self, name), getattr(other, name)]),
            self.volt_watt.joined(other.volt_watt),
        )

    def _each(self, array: Callable[[str], Any], volt_watt: Polylines) -> "Caps":
        names = [field.name for field in fields(self) if field.name != "volt_watt"]
        return Caps(volt_watt=volt_watt, **{name: array(name) for name in names})


def meter_conductance(grid: Grid, node: int) -> float:
    """A meter at a node reads the arriving P less this times u: its branches' own shunts there."""
    if isinstance(grid, PhasedGrid):
        return meter_conductance(grid.balanced, int(grid.owner[node]))
    branches = grid.branches
    return float(branches.shunt_far[branches.node == node].real.sum())


def _same(one: Polylines, other: Polylines) -> bool:
    return all(np.array_equal(getattr(one, at.name), getattr(other, at.name)) for at in fields(one))


def _where(kept: Bools, lines: Polylines) -> Polylines:
    return replace(lines, present=lines.present & kept)
