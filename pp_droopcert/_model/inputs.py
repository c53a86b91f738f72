"""What varies in a grid: the power columns of its elements, and their profiles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Inputs:
    """One input for each power column of each element, such as `load` 3's `q_mvar`.

    An input's value is the number in the pandapower table. It injects value · `dp` MW and
    value · `dq` Mvar at its node, so signs and `scaling` live in `dp` and `dq`.
    """

    table: tuple[str, ...]
    column: tuple[str, ...]
    index: Ints
    node: Ints
    dp: Floats
    dq: Floats

    @property
    def size(self) -> int:
        return len(self.node)

    def groups(self) -> dict[tuple[str, str], Ints]:
        """The positions of the inputs of each (table, column)."""
        found: dict[tuple[str, str], list[int]] = {}
        for position, key in enumerate(zip(self.table, self.column, strict=True)):
            found.setdefault(key, []).append(position)
        return {key: np.array(positions, dtype=np.int64) for key, positions in found.items()}


@dataclass(frozen=True, eq=False)
class Profiles:
    """The inputs over time in low-rank form: value[t, i] = scale[i] · shapes[t, shape_of[i]]."""

    shapes: Floats
    """Steps × shapes, C-contiguous."""
    shape_of: Ints
    scale: Floats

    @classmethod
    def of_values(cls, values: Floats) -> "Profiles":
        """From points × inputs, or from one point."""
        shapes = np.ascontiguousarray(np.atleast_2d(values), dtype=np.float64)
        return cls(shapes, np.arange(shapes.shape[1]), np.ones(shapes.shape[1]))

    @property
    def steps(self) -> int:
        return len(self.shapes)

    def values(self, steps: Ints | slice | int) -> Floats:
        return self.shapes[steps][..., self.shape_of] * self.scale

    @cached_property
    def average(self) -> Floats:
        return np.asarray(self.shapes.mean(axis=0)[self.shape_of] * self.scale)

    def extremes(self) -> tuple[Floats, Floats]:
        """Each input's lowest and highest value."""
        values = self._ends[:, self.shape_of] * self.scale
        return values.min(axis=0), values.max(axis=0)

    @cached_property
    def _ends(self) -> Floats:
        return np.stack([self.shapes.min(axis=0), self.shapes.max(axis=0)])
