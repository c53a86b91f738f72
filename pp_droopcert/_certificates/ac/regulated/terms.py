"""What a regulator does, as a term: at rest it sets its bus's voltage, and frozen its boost."""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._certificates.ac.formulation import Aim
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.interval import Interval, Side

_LEAST_INNER = 0.04
"""The loss term divides by the inner side's vm_pu², so no range may come nearer to 0."""


@dataclass(frozen=True, eq=False)
class AtRest:
    """The regulated vm_pu²: clip(w, lowest, highest) for some w in the dead band.

    `lowest` and `highest` lie on either side of it, and each equals it at its own stop.
    """

    arguments: Ints
    """(inner, lowest, highest) × regulators."""
    dead_band: Interval
    """Of vm_pu²."""

    def slopes(self, box: Interval, aim: Aim) -> Floats:
        return np.zeros(self.arguments.shape)

    def rest(self, box: Interval, slopes: Floats) -> Interval:
        (_, lowest, highest), (_, top_of_lowest, top) = box.ends
        low = np.maximum(np.minimum(self.dead_band.low, highest), lowest)
        high = np.minimum(np.maximum(self.dead_band.high, top_of_lowest), top)
        return _guarded(Interval.spanning(low, high) + _summed(box.times(-slopes)), box)


@dataclass(frozen=True, eq=False)
class Frozen:
    """The boost (s − 1) · t, for any s between those that give the lowest and highest voltage."""

    arguments: Ints
    """(inner, terminal) × regulators."""
    s: Floats
    """Sides × regulators."""

    def slopes(self, box: Interval, aim: Aim) -> Floats:
        s = self.s.mean(axis=0) if aim.side is None else self.s[aim.side]
        return np.stack([np.zeros_like(s), s - 1])

    def rest(self, box: Interval, slopes: Floats) -> Interval:
        low, high = (box.at(1).times(self.s[side] - 1 - slopes[1]) for side in Side)
        return _guarded(low.hull(high) + box.at(0).times(-slopes[0]), box)


def _summed(parts: Interval) -> Interval:
    return Interval(parts.low.sum(axis=0), parts.high.sum(axis=0))


def _guarded(rest: Interval, box: Interval) -> Interval:
    safe = box.low[0] > _LEAST_INNER
    return Interval(np.where(safe, rest.low, -np.inf), np.where(safe, rest.high, np.inf))
