"""How far a stable linear system ẋ = −A x + d can get from rest, under any drive d within bounds.

A direction c has the impulse response h(t) = c exp(−A t), and c·x is the integral of h·d over the
past. The most that h·d can be is convex in h, so the trapezoid rule bounds it from above where h
is straight. How far h bends between two instants, and all of it after the last, is bounded apart.
"""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy.linalg import expm

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.interval import Interval

# Tuning: the first step as a share of the fastest mode, the steps of one length, and the horizon.
_FIRST_STEP, _STEPS_ALIKE, _MOST_DOUBLINGS, _FADED = 0.08, 6, 20, 1e-4


@dataclass(frozen=True, eq=False)
class _Step:
    length: float
    ahead: Floats
    """exp(−A · length)."""
    within: Floats
    """Entry by entry, a bound on |exp(−A t)| up to that length."""

    def doubled(self) -> "_Step":
        within = np.maximum(self.within, np.abs(self.ahead) @ self.within)
        return _Step(2 * self.length, self.ahead @ self.ahead, within)


@dataclass(frozen=True, eq=False)
class Response:
    lengths: Floats
    """Of the steps between the instants."""
    at_instants: Floats
    """Instants × directions × states."""
    left_out: Floats
    """Directions × states: a bound on the integral of all of |h| that the straight parts miss."""

    def highest(self, drives: Interval) -> Floats:
        """By direction, over every length of the past. The drive lies in one of the rows' boxes."""
        h = self.at_instants.reshape(-1, drives.low.shape[1])
        rates = (drives.centre @ h.T + drives.half_width @ np.abs(h).T).max(axis=0)
        rates, halves = rates.reshape(len(self.at_instants), -1), self.lengths[:, None] / 2
        gained = halves * (rates[:-1] + rates[1:])
        # A past that begins within a step gains at most what its first half could.
        reached = np.cumsum(gained, axis=0) + np.maximum(halves * rates[:-1] - gained, 0)
        return reached.max(axis=0).clip(min=0) + self.left_out @ drives.magnitude.max(axis=0)


class Decay:
    """exp(−A t) on a grid of instants. `stable` says whether it is proved to fade."""

    def __init__(self, rates: Floats) -> None:
        length = _FIRST_STEP / np.abs(rates).sum(axis=0).max()
        growth = np.abs(rates) - np.diag(rates.diagonal().clip(min=0))
        step = _Step(length, expm(-rates * length), expm(growth * length))
        self._squared, self._steps = rates @ rates, [step] * _STEPS_ALIKE
        span, self.stable = step.doubled().doubled().doubled(), False
        for _ in range(_MOST_DOUBLINGS):
            self._steps += [step] * _STEPS_ALIKE
            kept = np.abs(span.ahead).sum(axis=1).max()
            if not _FADED < kept < 1 / _FADED:
                self.stable = bool(kept <= _FADED)
                break
            step, span = step.doubled(), span.doubled()
        if self.stable:
            # Each further span keeps at most this share of any row's sum.
            self._tail = span.length * span.within.max(axis=0) / (1 - kept)

    def response(self, directions: Floats) -> Response:
        at, left_out = [directions], np.zeros_like(directions)
        for step, alike in groupby(self._steps):
            bends = np.zeros_like(directions)
            for _ in alike:
                bends += np.abs(at[-1] @ self._squared)
                at.append(at[-1] @ step.ahead)
            left_out += step.length**3 / 12 * bends @ step.within
        left_out += np.outer(np.abs(at[-1]).sum(axis=1), self._tail)
        return Response(np.array([step.length for step in self._steps]), np.array(at), left_out)
