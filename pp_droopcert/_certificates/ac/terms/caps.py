"""Caps on active power: p is the least of the available power and of each cap."""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._certificates.ac.formulation import Aim, Cap, Line
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.interval import Interval, Side


def least_rest(box: Interval, slopes: Floats) -> Interval:
    """Of the least argument, for slopes that are not negative.

    The least of (x_i − θ·x) is the least of linear functions. Where the least argument is t, each
    one is at least t, so the rest is at most t − θ·max(low, t), which turns only at the low ends.
    """
    others = (slopes * box.high).sum(axis=0) - slopes * box.high
    levels = np.minimum(np.vstack([box.low, box.high[:1]]), box.high.min(axis=0))
    at_levels = levels - (slopes * np.maximum(box.low, levels[:, None])).sum(axis=1)
    return Interval((box.times(1 - slopes).low - others).min(axis=0), at_levels.max(axis=0))


def least_slopes(box: Interval, aim: Aim, at_point: Floats | None) -> Floats:
    """The arguments are in the order of `Cap`.

    Any weighted mean of the arguments lies above the least one. A chord lies below it.
    """
    if aim.shares is not None:
        return aim.shares.clip(min=0)
    others = _least_of_others(box.high if aim.side is Side.HIGH else box.low)
    if aim.side is not Side.HIGH:
        dark = np.vstack([box.low[:1], box.high[1:]])
        width = np.where(box.width > 0, box.width, 1.0)
        chord = np.where(box.high <= others, 1.0, ((others - box.low) / width).clip(0, 1))
        return _only(np.argmin(dark if at_point is None else at_point, axis=0)) * chord
    sunny = np.vstack([box.high[:1], box.low[1:]])
    binding = np.argmin(sunny if at_point is None else at_point, axis=0)
    if aim.cap is not None:
        binding = np.where(sunny[aim.cap] < others[aim.cap], aim.cap, binding)
    slopes = _only(binding) * (1 - aim.uncapped)
    slopes[Cap.AVAILABLE] += aim.uncapped
    return slopes


def _only(binding: Ints) -> Floats:
    return (np.arange(len(Cap))[:, None] == binding).astype(float)


def _least_of_others(values: Floats) -> Floats:
    least, second = np.sort(values, axis=0)[:2]
    return np.where(values == least, second, least)


@dataclass(frozen=True, eq=False)
class FollowingCap:
    """max(0, offset + gain · D), or any value between that and `fallback` if signals may be lost.

    An inverter that is cut off may also be missing from D, which moves the cap by `missing`.
    """

    offset: Floats
    gain: Floats
    missing: Interval
    fallback: Floats | None

    def values(self, demand: Interval) -> Interval:
        return self._between(demand.times(self.gain).shifted(self.offset))

    def line(self, demand: Interval, *, sloped: bool) -> Line:
        """Flat, or the chord of its largest values."""
        asked = demand.times(self.gain).shifted(self.offset)
        share = np.zeros_like(self.gain)
        if sloped:
            first, last = (self._between(Interval.point(end)).high for end in asked.ends)
            wide = asked.width > 0
            share = np.where(wide, last - first, asked.low > 0) / np.where(wide, asked.width, 1)
        levels: list[Floats] = [0 * share] if self.fallback is None else [0 * share, self.fallback]
        kinks = [level - missing for level in levels for missing in self.missing.ends]
        peaks: Floats = np.vstack([*asked.ends, *kinks]).clip(*asked.ends)
        rests = self._between(Interval.point(peaks)).shifted(share * (self.offset - peaks))
        return Line(share * self.gain, Interval(rests.low.min(axis=0), rests.high.max(axis=0)))

    def _between(self, asked: Interval) -> Interval:
        caps = Interval(*np.maximum((asked + self.missing).ends, 0))
        return caps if self.fallback is None else caps.hull(Interval.point(self.fallback))
