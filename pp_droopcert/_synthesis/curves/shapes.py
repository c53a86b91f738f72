"""The curves that an operator may set, by six numbers each.

A *shape* holds the centre and the width of the dead band, the widths of the low and the high ramp,
all in pu, and the share of the reserve that each ramp reaches. Arrays of shapes are groups × 6.
"""

from dataclasses import dataclass, replace

import numpy as np

from pp_droopcert._certificates.stability import curve_settling
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.law import Curves, Law

UPDATE_INTERVAL_S = 1.0
CENTRE, DEAD_BAND, RAMPS, HEIGHTS = 0, 1, slice(2, 4), slice(4, 6)
STRIDE = np.array([0.01, 0.02, 0.02, 0.02, 0.4, 0.4])
"""Changes of the six numbers that move a curve about equally far."""

# IEEE 1547's ranges. The widest ramp keeps an outer knot within 0.18 pu of the reference voltage.
_CENTRES = (0.95, 1.05)
_WIDEST_DEAD_BAND = 0.06
_NARROWEST_RAMP, _WIDEST_RAMP = 0.02, 0.15
_PER_PU = 1000
"""Knots lie on multiples of 0.001 pu."""

STEEPEST = 1 / _NARROWEST_RAMP
"""In reserves per pu."""
_FLATTEST = 1e-3
_BISECTIONS = 10


@dataclass(frozen=True, eq=False)
class Family:
    """The laws in which each group of inverters shares one shape."""

    droop: Law
    tuned: Ints
    """The inverters that follow a curve, along the feeders."""
    groups: int = 1

    @classmethod
    def of(cls, case: Case) -> "Family":
        tuned = np.flatnonzero(~case.inverters.fixed)
        return cls(case.droop(), tuned[np.argsort(case.inverters.node[tuned], kind="stable")])

    def law(self, shapes: Floats) -> Law:
        droop, count = self.droop, len(self.tuned)
        own = shapes[np.arange(count) * self.groups // max(count, 1)]
        vm, q = np.tile(_knots(shapes[:1]), (droop.size, 1)), np.zeros((droop.size, 4))
        vm[self.tuned] = _knots(own)
        q[self.tuned, ::3] = own[:, HEIGHTS] * [1, -1] * droop.reserve[self.tuned, None]
        return replace(droop, curves=Curves(vm, q + 0.0, np.zeros(droop.size, dtype=bool)))


def ranges(steepness: float) -> Interval:
    """Of the six numbers, so that no ramp is steeper than `steepness` reserves per pu."""
    ramp = min(max(np.ceil(_PER_PU / steepness) / _PER_PU, _NARROWEST_RAMP), _WIDEST_RAMP)
    height = min(1.0, steepness * _WIDEST_RAMP)
    return Interval(
        np.array([_CENTRES[0], 0, ramp, ramp, 0, 0]),
        np.array([_CENTRES[1], _WIDEST_DEAD_BAND, _WIDEST_RAMP, _WIDEST_RAMP, height, height]),
    )


def settling_steepness(case: Case, family: Family) -> float:
    """The most at which every shape is proved to settle, or 0 if even flat curves are not."""

    def settles(steepness: float) -> bool:
        # Against the squared voltage, a ramp is steepest where it lies lowest.
        within = ranges(steepness)
        shape = within.high.copy()
        shape[CENTRE], shape[RAMPS] = within.low[CENTRE], within.low[RAMPS]
        return curve_settling(case, family.law(shape[None])).interval_s > UPDATE_INTERVAL_S

    if settles(STEEPEST):
        return STEEPEST
    if not settles(_FLATTEST):
        return 0.0
    good, bad = _FLATTEST, STEEPEST
    for _ in range(_BISECTIONS):
        middle = float(np.sqrt(good * bad))
        good, bad = (middle, bad) if settles(middle) else (good, middle)
    return good


def first_guesses(within: Interval) -> list[Floats]:
    """Common shapes across the ranges: each steep, with both ramps or one, and one with none.

    Those without a dead band come first, since a proof is tighter where a curve has fewer kinks.
    """
    full, narrow = within.high[HEIGHTS][0], within.low[RAMPS]
    heights = [(full, full), (0, full), (full, 0)]
    guesses = [
        [centre, dead_band, *narrow, *height]
        for centre in np.linspace(*_CENTRES, 6)
        for dead_band, height in [(0, heights[0]), *((_WIDEST_DEAD_BAND, h) for h in heights)]
    ]
    return [np.array([each]) for each in [[1.0, _WIDEST_DEAD_BAND, *narrow, 0, 0], *guesses]]


def roundings(shapes: Floats) -> list[Floats]:
    """With the knots on the grid of settings: the nearest ones, and those that act sooner."""
    # Rounding first keeps a knot that is on the grid from moving by a whole step.
    start, end = (_knots(shapes)[:, 1:3] * _PER_PU).round(3).T
    found = []
    for low, high in ((start.round(), end.round()), (np.ceil(start), np.floor(end))):
        low = low.clip(high - round(_WIDEST_DEAD_BAND * _PER_PU), high)
        rounded = shapes.copy()
        rounded[:, CENTRE], rounded[:, DEAD_BAND] = (low + high) / 2, high - low
        rounded[:, RAMPS] = (shapes[:, RAMPS] * _PER_PU).round()
        rounded[:, : RAMPS.stop] /= _PER_PU
        found.append(rounded)
    return found[:1] if np.array_equal(found[0], found[1]) else found


def with_fixed_knots(within: Interval, shapes: Floats) -> Interval:
    low, high = shapes.copy(), shapes.copy()
    low[:, HEIGHTS], high[:, HEIGHTS] = within.low[HEIGHTS], within.high[HEIGHTS]
    return Interval(low, high)


def _knots(shapes: Floats) -> Floats:
    start, end = (shapes[:, CENTRE] + sign * shapes[:, DEAD_BAND] / 2 for sign in (-1, 1))
    low, high = shapes[:, RAMPS].T
    return np.column_stack([start - low, start, end, end + high]).round(12)
