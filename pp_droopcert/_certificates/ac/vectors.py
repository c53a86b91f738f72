"""Many sparse vectors with a few entries each: functions of quantities, or sources in equations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.compiled import compiled


@dataclass(frozen=True, eq=False)
class Vectors:
    """Positions and values, as entries × vectors. An entry whose value is 0 may be anywhere."""

    at: Ints
    value: Floats

    @classmethod
    def units(cls, at: Ints) -> "Vectors":
        return cls(at[None], np.ones((1, len(at))))

    @classmethod
    def joined(cls, parts: Sequence["Vectors"]) -> "Vectors":
        """One after the other."""
        parts = [part.padded(max(len(part.at) for part in parts)) for part in parts]
        return cls(np.hstack([part.at for part in parts]), np.hstack([x.value for x in parts]))

    def __len__(self) -> int:
        return self.at.shape[1]

    def padded(self, entries: int) -> "Vectors":
        nothing = np.zeros((entries - len(self.at), len(self)), dtype=np.int64)
        return self.plus(Vectors(nothing, nothing.astype(float)))

    def plus(self, other: "Vectors") -> "Vectors":
        return Vectors(np.vstack([self.at, other.at]), np.vstack([self.value, other.value]))

    def some(self, which: Any) -> "Vectors":
        return Vectors(self.at[:, which], self.value[:, which])

    def nonzero(self) -> "Vectors":
        return self.some(self.value.any(axis=0))

    def times(self, factor: Floats | Bools | float) -> "Vectors":
        return Vectors(self.at, self.value * factor)

    def dot(self, matrix: Floats) -> Floats:
        """Vectors × the matrix's columns."""
        return _dot(*map(np.ascontiguousarray, (self.at, self.value, matrix)))

    def summed(self, size: int, group: Ints, groups: int) -> Floats:
        """Size × groups: the sum of each group's vectors."""
        return _summed(*map(np.ascontiguousarray, (self.at, self.value, group)), size, groups)

    def dense(self, size: int) -> Floats:
        return self.summed(size, np.arange(len(self)), len(self))


@compiled(nogil=True)
def _dot(at: Ints, value: Floats, matrix: Floats) -> Floats:
    out = np.zeros((at.shape[1], matrix.shape[1]))
    for vector in range(at.shape[1]):
        for entry in range(len(at)):
            if value[entry, vector] != 0:
                row, weight = matrix[at[entry, vector]], value[entry, vector]
                for column in range(len(row)):
                    out[vector, column] += weight * row[column]
    return out


@compiled(nogil=True)
def _summed(at: Ints, value: Floats, group: Ints, size: int, groups: int) -> Floats:
    out = np.zeros((size, groups))
    for entry in range(len(at)):
        for vector in range(at.shape[1]):
            if value[entry, vector] != 0:
                out[at[entry, vector], group[vector]] += value[entry, vector]
    return out
