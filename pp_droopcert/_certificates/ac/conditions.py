"""The bound on a linear function y, given that another one, f, is not negative.

There y ≤ y + β f for any β ≥ 0, which is again a linear function, and exact for the best β. That
is sought on a few likely steps, and the bound is then taken over all of them.
"""

from dataclasses import dataclass, field

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.compiled import compiled
from pp_droopcert._model.envelope import Envelope

# Tuning: the steps that are remembered, the searches for each row, and the tries for each β.
_LIKELY_STEPS, _SEARCHES, _TRIES = 160, 3, 8
_WORTH_A_SEARCH, _CLOSE_ENOUGH, _NEGLIGIBLE = 0.02, 0.002, 1e-9


@dataclass(frozen=True, eq=False)
class Affine:
    """Rows of centre + by_shape · (a weighted average of steps) + by_source · (each in ±1)."""

    centre: Floats
    by_shape: Floats
    by_source: Floats

    def times(self, signs: Ints) -> "Affine":
        """All rows with the first sign, then with the next."""
        parts = self.centre, self.by_shape, self.by_source
        return Affine(*(np.concatenate([sign * rows for sign in signs]) for rows in parts))

    def highest(self, steps: "Steps") -> Floats:
        return self.centre + steps.highest(self.by_shape) + np.abs(self.by_source).sum(axis=1)

    def plus(self, share: Floats, other: "Affine") -> "Affine":
        """Each row with its share of the other's one row."""
        return Affine(
            self.centre + share * other.centre,
            self.by_shape + share[:, None] * other.by_shape,
            self.by_source + share[:, None] * other.by_source,
        )


@dataclass(eq=False)
class Steps:
    """An envelope's steps, with a memory of those at which functions have peaked lately."""

    envelope: Envelope
    likely: Ints = field(default_factory=lambda: np.zeros(1, dtype=np.int64))

    def highest(self, by_shape: Floats) -> Floats:
        values, steps = self.envelope.peaks(by_shape, self.likely)
        recent = dict.fromkeys([*steps.tolist(), *self.likely.tolist()])
        self.likely = np.array(list(recent)[:_LIKELY_STEPS])
        return values

    def at_likely(self, by_shape: Floats) -> Floats:
        return by_shape @ self.envelope.profiles.shapes[self.likely].T


def highest_given(y: Affine, f: Affine, steps: Steps, useless: Floats) -> tuple[Floats, Floats]:
    """Each row's bound where f ≥ 0, and its β. f has one row, whose peak `steps` has just seen.

    A row that the likely steps alone take to `useless` is not searched, and its bound is infinite.
    """
    highest, shares = np.full(len(y.centre), np.inf), np.zeros(len(y.centre))
    rows, floor = np.arange(len(y.centre)), -f.centre[0]
    for _ in range(_SEARCHES):
        y_steps, f_steps = steps.at_likely(y.by_shape[rows]), steps.at_likely(f.by_shape)[0]
        share, by_sources, expected, given_up = _best_shares(
            y_steps, y.by_source, rows, f_steps, f.by_source[0], floor
        )
        others = y.centre[rows] + by_sources - share * floor
        kept = others + expected < useless[rows]
        if not kept.any():
            break
        rows, share, others, expected, given_up = (
            each[kept] for each in (rows, share, others, expected, given_up)
        )
        by_steps = steps.highest(y.by_shape[rows] + share[:, None] * f.by_shape)
        found = others + by_steps
        better = found < highest[rows]
        highest[rows[better]], shares[rows[better]] = found[better], share[better]
        rows = rows[by_steps - expected > _WORTH_A_SEARCH * given_up + _NEGLIGIBLE]
        if not len(rows):
            break
    return highest, shares


@compiled(nogil=True)
def _best_shares(
    y_steps: Floats, y_sources: Floats, rows: Ints, f_steps: Floats, f_sources: Floats, floor: float
) -> Floats:
    """By row: β, the most that the sources and these steps add to y + β f, and what β gains.

    The point that maximises y + β f moves along the edge of the region of (f, y). Two such points
    on either side of the floor give the next β, as the slope between them.
    """
    found = np.zeros((4, len(rows)))
    for at, row in enumerate(rows):
        both = y_steps[at], y_sources[row], f_steps, f_sources
        y_out, f_out, found[1, at], found[2, at] = _peak(*both, 0.0)
        if f_out >= floor:
            continue
        least = unconditioned = y_out
        y_in, f_in, _, _ = _peak(*both, 1e12)
        for _ in range(_TRIES):
            if f_in - f_out <= _NEGLIGIBLE:
                break
            share = max((y_out - y_in) / (f_in - f_out), 0.0)
            y, f, by_sources, by_steps = _peak(*both, share)
            if y + share * (f - floor) < least:
                least = y + share * (f - floor)
                found[0, at], found[1, at], found[2, at] = share, by_sources, by_steps
            if y - y_out + share * (f - f_out) <= _CLOSE_ENOUGH * (unconditioned - least):
                break
            if f < floor:
                y_out, f_out = y, f
            else:
                y_in, f_in = y, f
        found[3, at] = unconditioned - least
    return found


@compiled(nogil=True, fastmath={"reassoc", "contract", "nsz"})
def _peak(
    y_steps: Floats, y_sources: Floats, f_steps: Floats, f_sources: Floats, share: float
) -> tuple[float, float, float, float]:
    """y and f where y + share · f peaks, and what the sources and the steps add to that peak."""
    y = f = by_sources = 0.0
    for s in range(len(f_sources)):
        entry = y_sources[s] + share * f_sources[s]
        side = 1.0 if entry >= 0 else -1.0
        y += side * y_sources[s]
        f += side * f_sources[s]
        by_sources += abs(entry)
    best, by_steps = 0, -np.inf
    for t in range(len(f_steps)):
        value = y_steps[t] + share * f_steps[t]
        if value > by_steps:
            best, by_steps = t, value
    return y + y_steps[best], f + f_steps[best], by_sources, by_steps
