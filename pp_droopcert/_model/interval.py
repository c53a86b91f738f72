"""Ranges and their two sides: the one notion of low and high that every layer uses."""

from dataclasses import dataclass
from enum import IntEnum
from functools import reduce
from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Bools, Floats


class Side(IntEnum):
    """The value is the side's position in a (low, high) pair."""

    LOW = 0
    HIGH = 1

    @property
    def sign(self) -> int:
        """The direction that leads out of a range on this side."""
        return 1 if self is Side.HIGH else -1

    @property
    def opposite(self) -> "Side":
        return Side.LOW if self is Side.HIGH else Side.HIGH

    @property
    def word(self) -> str:
        """`"low"` or `"high"`, as users read it."""
        return self.name.lower()


@dataclass(frozen=True, eq=False)
class Interval:
    """Entry by entry, the values from `low` to `high`."""

    low: Floats
    high: Floats

    @classmethod
    def spanning(cls, *values: Floats) -> "Interval":
        return cls(reduce(np.minimum, values), reduce(np.maximum, values))

    @classmethod
    def of_rows(cls, values: Floats) -> "Interval":
        return cls(values.min(axis=0), values.max(axis=0))

    @classmethod
    def point(cls, values: Floats) -> "Interval":
        return cls(values, values)

    @classmethod
    def unbounded(cls, size: int) -> "Interval":
        return cls(np.full(size, -np.inf), np.full(size, np.inf))

    @classmethod
    def around(cls, centre: Floats, half_width: Floats | float) -> "Interval":
        return cls(centre - half_width, centre + half_width)

    @property
    def centre(self) -> Floats:
        return (self.low + self.high) / 2

    @property
    def half_width(self) -> Floats:
        return (self.high - self.low) / 2

    @property
    def width(self) -> Floats:
        return self.high - self.low

    @property
    def magnitude(self) -> Floats:
        return np.maximum(-self.low, self.high)

    @property
    def ends(self) -> tuple[Floats, Floats]:
        return self.low, self.high

    def end(self, side: Side) -> Floats:
        return self.high if side is Side.HIGH else self.low

    def at(self, index: Any) -> "Interval":
        return Interval(self.low[index], self.high[index])

    def replaced(self, index: Any, other: "Interval") -> "Interval":
        low, high = self.low.copy(), self.high.copy()
        low[index], high[index] = other.ends
        return Interval(low, high)

    def with_end(self, side: Side, other: "Interval") -> "Interval":
        return (
            Interval(self.low, other.high) if side is Side.HIGH else Interval(other.low, self.high)
        )

    def shifted(self, by: Floats | float) -> "Interval":
        return Interval(self.low + by, self.high + by)

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high)

    def times(self, factor: Floats | Bools | float) -> "Interval":
        return Interval.spanning(self.low * factor, self.high * factor)

    def hull(self, other: "Interval") -> "Interval":
        return Interval(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def narrowed(self, by: "Interval") -> "Interval":
        """The intersection. It stays within this range even where the two share no value."""
        ends = np.fmax(self.low, by.low), np.fmin(self.high, by.high)
        return Interval.spanning(np.minimum(ends[0], self.high), np.maximum(ends[1], self.low))

    def strictly_contains(self, other: "Interval") -> Bools:
        return (self.low < other.low) & (other.high < self.high)
