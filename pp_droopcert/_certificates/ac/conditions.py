"""The range of a linear function y, given that another one, f, lies in a known range.

For any β, y = (y + β f) − β f, and the two parts are bounded apart. That is sound for every β,
and exact for the best one. The best is sought on a few likely steps, and then held against all.
"""

from dataclasses import dataclass, field

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.compiled import compiled
from pp_droopcert._model.envelope import Envelope
from pp_droopcert._model.interval import Interval

_ROUNDING = 1e-9
"""A condition is widened by this, so that rounding can neither empty it nor be magnified by β."""
# Tuning: the steps that are remembered, the searches for each row, and the tries for each β.
_LIKELY_STEPS, _SEARCHES, _TRIES = 160, 3, 8
_WORTH_A_SEARCH = 0.02


@dataclass(frozen=True, eq=False)
class Affine:
    """Rows of centre + by_shape · (a weighted average of steps) + by_source · (each in ±1)."""

    centre: Floats
    by_shape: Floats
    by_source: Floats

    def range(self, steps: "Steps") -> Interval:
        radius = np.abs(self.by_source).sum(axis=1)
        highest = steps.highest(np.vstack([-self.by_shape, self.by_shape]))
        lowest, highest = np.split(highest, 2)
        return Interval(-lowest, highest) + Interval.around(self.centre, radius)


@dataclass(eq=False)
class Steps:
    """An envelope's steps, with a memory of those at which functions have peaked lately."""

    envelope: Envelope
    likely: Ints = field(default_factory=lambda: np.zeros(1, dtype=np.int64))

    def highest(self, by_shape: Floats) -> Floats:
        values, steps = self.envelope.peaks(by_shape)
        recent = dict.fromkeys([*steps.tolist(), *self.likely.tolist()])
        self.likely = np.array(list(recent)[:_LIKELY_STEPS])
        return values

    def at_likely(self, by_shape: Floats) -> Floats:
        return by_shape @ self.envelope.profiles.shapes[self.likely].T


def possible(f: Affine, known: Interval, steps: Steps) -> Interval | None:
    """What is left of the known range of f, or None if nothing is."""
    reach, known = f.range(steps), known + Interval.around(np.zeros(1), _ROUNDING)
    if reach.low > known.high or reach.high < known.low:
        return None
    return reach.narrowed(known)


def range_given(y: Affine, f: Affine, known: Interval, steps: Steps) -> Interval:
    """`f` has one row, and `known` comes from `possible`."""
    count, level = len(y.centre), known.shifted(-f.centre) + Interval.around(np.zeros(1), _ROUNDING)
    sign, row = np.repeat([-1.0, 1.0], count), np.tile(np.arange(count), 2)
    highest, open_ = np.full(2 * count, np.inf), np.arange(2 * count)
    for _ in range(_SEARCHES):
        y_steps, f_steps = steps.at_likely(y.by_shape), steps.at_likely(f.by_shape)[0]
        share, by_sources, expected = _best_shares(
            row[open_],
            sign[open_],
            y_steps,
            y.by_source,
            f_steps,
            f.by_source[0],
            level.low[0],
            level.high[0],
        )
        by_steps = steps.highest(
            sign[open_, None] * y.by_shape[row[open_]] + share[:, None] * f.by_shape
        )
        highest[open_] = np.fmin(highest[open_], by_steps + by_sources + level.times(-share).high)
        width = highest[:count] + highest[count:]
        open_ = open_[by_steps - expected > _WORTH_A_SEARCH * width[row[open_]] + _ROUNDING]
        if not len(open_):
            break
    return Interval(-highest[:count], highest[count:]).shifted(y.centre)


@compiled(nogil=True)
def _best_shares(
    rows: Ints,
    signs: Floats,
    y_steps: Floats,
    y_sources: Floats,
    f_steps: Floats,
    f_sources: Floats,
    low: float,
    high: float,
) -> Floats:
    """For each sign · y: β, and the most that the sources and these steps add to sign · y + β f.

    The point that maximises y + β f moves along the edge of the (f, y) region. Two such points on
    either side of the condition give the next β, as the slope between them.
    """
    found = np.zeros((3, len(rows)))
    for at in range(len(rows)):
        both = y_steps[rows[at]], y_sources[rows[at]], f_steps, f_sources, signs[at]
        y_out, f_out, found[1, at], found[2, at] = _peak(*both, 0.0)
        if low <= f_out <= high:
            continue
        edge, turn = (low, 1.0) if f_out < low else (high, -1.0)
        least = y_out
        y_in, f_in, _, _ = _peak(*both, turn * 1e12)
        for _ in range(_TRIES):
            if turn * (f_in - f_out) <= _ROUNDING:
                break
            share = turn * max((y_out - y_in) / abs(f_in - f_out), 0.0)
            y, f, by_sources, by_steps = _peak(*both, share)
            if y + share * (f - edge) < least:
                least = y + share * (f - edge)
                found[0, at], found[1, at], found[2, at] = share, by_sources, by_steps
            if y + share * f <= y_out + share * f_out + _ROUNDING:
                break
            if turn * (f - edge) < 0:
                y_out, f_out = y, f
            else:
                y_in, f_in = y, f
    return found


@compiled(nogil=True, fastmath={"reassoc", "contract", "nsz"})
def _peak(
    y_steps: Floats,
    y_sources: Floats,
    f_steps: Floats,
    f_sources: Floats,
    sign: float,
    share: float,
) -> tuple[float, float, float, float]:
    """sign · y and f where sign · y + share · f peaks, and what sources and steps add to that."""
    y = f = by_sources = 0.0
    for s in range(len(f_sources)):
        entry = sign * y_sources[s] + share * f_sources[s]
        side = 1.0 if entry >= 0 else -1.0
        y += side * y_sources[s]
        f += side * f_sources[s]
        by_sources += abs(entry)
    best, by_steps = 0, -np.inf
    for t in range(len(f_steps)):
        value = sign * y_steps[t] + share * f_steps[t]
        if value > by_steps:
            best, by_steps = t, value
    return sign * (y + y_steps[best]), f + f_steps[best], by_sources, by_steps
