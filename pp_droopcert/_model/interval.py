"""Ranges and their two sides: the one notion of low and high that every layer uses."""

from dataclasses import dataclass
from enum import IntEnum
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
        return cls(np.minimum.reduce(values), np.maximum.reduce(values))

    @classmethod
    def around(cls, centre: Floats, half_width: Floats) -> "Interval":
        return cls(centre - half_width, centre + half_width)

    @property
    def centre(self) -> Floats:
        return (self.low + self.high) / 2

    @property
    def half_width(self) -> Floats:
        return (self.high - self.low) / 2

    def end(self, side: Side) -> Floats:
        return self.high if side is Side.HIGH else self.low

    def at(self, index: Any) -> "Interval":
        return Interval(self.low[index], self.high[index])

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high)

    def times(self, factor: Floats | float) -> "Interval":
        return Interval.spanning(self.low * factor, self.high * factor)

    def hull(self, other: "Interval") -> "Interval":
        return Interval(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def strictly_contains(self, other: "Interval") -> Bools:
        return (self.low < other.low) & (other.high < self.high)
