"""Each nonlinear term as a line plus a bounded rest. Any slope is sound; a good one is tight."""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.law import Curves


@dataclass(frozen=True, eq=False)
class Line:
    slope: Floats
    low: Floats
    high: Floats

    @classmethod
    def flat(cls, low: Floats, high: Floats, variables: tuple[int, ...] = ()) -> "Line":
        return cls(np.zeros((*variables, len(low))), low, high)

    @property
    def centre(self) -> Floats:
        return (self.low + self.high) / 2

    @property
    def half_width(self) -> Floats:
        return (self.high - self.low) / 2


def loss_line(low: Floats, high: Floats, slope: Floats) -> Line:
    """(P² + Q²) / u = slope · (u, P, Q) + rest, for (u, P, Q) between `low` and `high`, u > 0."""
    on_u, on_flow = slope[0], slope[1:]
    u = np.stack([low[0], high[0]])
    # The rest is convex, so it peaks at a corner.
    flow = np.stack([low[1:], high[1:]])[:, None]
    by_flow = (flow * (flow / u[:, None] - on_flow)).max(axis=0).sum(axis=1)
    largest = (by_flow - on_u * u).max(axis=0)
    # rest = |F − λ u / 2|² / u − (|λ|² / 4 + λ_u) u, and each of the two terms is bounded alone.
    vertex = on_flow * u[:, None] / 2
    apart = np.maximum(low[1:] - vertex.max(axis=0), vertex.min(axis=0) - high[1:]).clip(min=0)
    linear = ((on_flow**2).sum(axis=0) / 4 + on_u) * u
    return Line(slope, (apart**2).sum(axis=0) / high[0] - linear.max(axis=0), largest)


def loss_tangent(point: Floats) -> Floats:
    """The slopes at a point (u, P, Q). The loss is convex, so this line is exact from below."""
    ratio = point[1:] / point[0]
    return np.concatenate([-(ratio**2).sum(axis=0, keepdims=True), 2 * ratio])


def loss_secant(low: Floats, high: Floats) -> Floats:
    """The slopes through the ends of the flows' ranges at the lowest voltage: tight from above."""
    return np.concatenate([np.zeros_like(low[:1]), (low[1:] + high[1:]) / low[0]])


def curve_line(curves: Curves, low: Floats, high: Floats, slope: Floats) -> Line:
    """curve(v) = −slope · v² + rest, for v between `low` and `high`.

    The rest peaks at an end, at a knot, or where a piece that is straight in v turns in v².
    """
    turns = -curves.ramps.T / np.where(slope > 0, 2 * slope, 1)
    vm = np.clip(np.concatenate([[low, high], curves.vm.T, turns]), low, high)
    rest = curves(vm) + slope * vm**2
    return Line(slope, rest.min(axis=0), rest.max(axis=0))


def curve_chord(curves: Curves, one: Floats, other: Floats) -> Floats:
    """How steeply each curve falls in v² between two voltages; 0 where they coincide."""
    width = other**2 - one**2
    apart = np.abs(width) > 1e-9
    return ((curves(one) - curves(other)) / np.where(apart, width, np.inf)).clip(min=0)


def curve_tangent(curves: Curves, vm: Floats) -> Floats:
    return curve_chord(curves, vm - 1e-7, vm + 1e-7)


def curve_support(curves: Curves, end: Floats, low: Floats, high: Floats) -> Floats:
    """The steepest chord from one end of the range: the line that is exact at that end."""
    vm = np.clip(np.concatenate([[low, high], curves.vm.T]), low, high)
    return curve_chord(curves, end, vm).max(axis=0)


def curve_steepest(curves: Curves, low: Floats, high: Floats) -> Floats:
    """The slope of the steepest piece within the range."""
    vm = np.clip(curves.vm.T, low, high)
    return curve_chord(curves, vm[:-1], vm[1:]).max(axis=0)


@dataclass(frozen=True, eq=False)
class DemandLine:
    """s · h(v) = scale · s + line.slope · v² + rest, for P and for Q at each node."""

    scale: Floats
    line: Line


def demand_factor(shares: Floats, vm: Floats) -> Floats:
    """h(v) = 1 + c_I (v − 1) + c_Z (v² − 1), with `shares` = (c_I, c_Z)."""
    return 1 + shares[0] * (vm - 1) + shares[1] * (vm**2 - 1)


def demand_line(shares: Floats, vm: Floats, power: Floats, at_vm: Floats, at: Floats) -> DemandLine:
    """Around the voltage `at_vm` and injection `at`; `vm` and `power` stack (low, high).

    The rest is bounded term by term from the identity

        s h = h₀ s + s₀ κ (v² − v₀²) − s₀ c_I (v − v₀)² / (2 v₀) + (s − s₀)(h − h₀)
    """
    current, impedance = shares
    scale, slope = demand_factor(shares, at_vm), at * (current / (2 * at_vm) + impedance)
    turn = np.clip(-current / np.where(impedance != 0, 2 * impedance, 1), vm[0], vm[1])
    moved = np.stack([demand_factor(shares, v) for v in (vm[0], vm[1], turn)]) - scale
    product = (power - at)[:, None] * moved
    bend = -at * current * ((vm - at_vm) ** 2).max(axis=0) / (2 * at_vm)
    offset = -slope * at_vm**2
    low = offset + product.min(axis=(0, 1)) + bend.clip(max=0)
    high = offset + product.max(axis=(0, 1)) + bend.clip(min=0)
    return DemandLine(scale, Line(slope, low, high))
