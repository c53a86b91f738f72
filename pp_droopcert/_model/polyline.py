"""Piecewise linear functions that may jump, one for each inverter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pp_droopcert._model.arrays import Bools, Floats, Ints

Points = tuple[Floats, Floats]
"""(x, y) of one function, with x ascending."""


@dataclass(frozen=True, eq=False)
class Polylines:
    """Inverters × knots, with at least two knots. Shorter rows repeat their last knot.

    A function is straight between its knots and flat beyond them. Two knots at one x are a jump,
    and the later one holds at x itself. Rows that are not `present` hold zeros.
    """

    x: Floats
    y: Floats
    present: Bools

    @classmethod
    def of(cls, rows: Sequence[Points | None]) -> "Polylines":
        knots = max([2, *(len(row[0]) for row in rows if row)])
        x, y = np.zeros((2, len(rows), knots))
        for at, row in enumerate(rows):
            if row:
                padded = np.minimum(np.arange(knots), len(row[0]) - 1)
                x[at], y[at] = np.asarray(row, dtype=float)[:, padded]
        return cls(x, y, np.array([row is not None for row in rows], dtype=bool))

    def rows(self) -> list[Points | None]:
        """What `of` takes, without the padding."""
        moves = (np.diff(self.x) != 0) | (np.diff(self.y) != 0)
        kept = np.column_stack([np.ones(len(moves), dtype=bool), moves])
        each = zip(self.x, self.y, kept, self.present, strict=True)
        return [(x[at], y[at]) if present else None for x, y, at, present in each]

    def __call__(self, x: Floats, absent: float, *, from_below: bool = False) -> Floats:
        """With the inverters along the last axis. `from_below` takes a jump's earlier value."""
        at, start, width = np.asarray(x)[..., None], self.x[:, :-1], np.diff(self.x)
        jumped = at > start if from_below else at >= start
        covered = np.where(width > 0, (at - start) / np.where(width > 0, width, 1), jumped)
        value = self.y[:, 0] + (covered.clip(0, 1) * np.diff(self.y)).sum(axis=-1)
        return np.where(self.present, value.clip(self.y.min(axis=1), self.y.max(axis=1)), absent)

    def reached(self, low: Floats, high: Floats, absent: float) -> Floats:
        """Points × inverters: values on [low, high], among which are the least and the largest."""
        x = np.clip(np.concatenate([[low, high], self.x.T]), low, high)
        below = np.where(x > low, self(x, absent, from_below=True), self(x, absent))
        return np.concatenate([self(x, absent), below])

    def at(self, order: Ints) -> "Polylines":
        return Polylines(self.x[order], self.y[order], self.present[order])

    def scaled(self, x: Floats | float, y: Floats) -> "Polylines":
        return Polylines(self.x * np.reshape(x, (-1, 1)), self.y * y[:, None], self.present)

    def joined(self, other: "Polylines") -> "Polylines":
        knots = np.arange(max(self.x.shape[1], other.x.shape[1]))
        x, y = np.concatenate(
            [np.take([each.x, each.y], knots, axis=2, mode="clip") for each in (self, other)],
            axis=1,
        )
        return Polylines(x, y, np.concatenate([self.present, other.present]))

    def least(self, other: "Polylines") -> "Polylines":
        return self._combined(other, np.minimum)

    def largest(self, other: "Polylines") -> "Polylines":
        return self._combined(other, np.maximum)

    def _combined(self, other: "Polylines", pick: Callable[..., Floats]) -> "Polylines":
        if not other.present.any():
            return self
        pairs = zip(self.rows(), other.rows(), strict=True)
        return Polylines.of([_envelope(a, b, pick) if a and b else a or b for a, b in pairs])


def _envelope(first: Points, second: Points, pick: Callable[..., Floats]) -> Points:
    """The lower or the upper of two functions. It has a knot wherever they cross."""
    if np.array_equal(first, second):
        return first
    both = Polylines.of([first, second])
    knots = np.unique(both.x)
    x = np.repeat(knots, 2)
    sides = [both(knots[:, None], np.nan, from_below=below) for below in (True, False)]
    y = np.stack(sides, axis=1).reshape(-1, 2)
    apart = y[:, 0] - y[:, 1]
    crossing = np.flatnonzero((apart[:-1] * apart[1:] < 0) & (np.diff(x) > 0))
    share = apart[crossing] / (apart[crossing] - apart[crossing + 1])
    met = [along[crossing] + share * np.diff(along)[crossing] for along in (x, y[:, 0])]
    x, picked = np.insert(x, crossing + 1, met[0]), np.insert(pick(*y.T), crossing + 1, met[1])
    # A crossing within rounding of a knot must not put the knots out of order.
    x = np.maximum.accumulate(x)
    new = np.append(True, (np.diff(x) != 0) | (np.diff(picked) != 0))
    return x[new], picked[new]
