"""The admissible inputs. An envelope answers one question: the range of a linear function."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.step_search import StepSearch


class LinearMap(Protocol):
    """A matrix C, rows × inputs, that need not be stored."""

    def grouped(self, group: Ints, scale: Floats, groups: int) -> Floats:
        """Rows × groups: the sum of C[:, i] · scale[i] over the inputs i of each group."""

    def spread(self, half_width: Floats) -> Floats:
        """|C| · half_width."""


@dataclass(frozen=True, eq=False)
class Matrix:
    """A stored linear map, dense or sparse."""

    entries: Any

    def grouped(self, group: Ints, scale: Floats, groups: int) -> Floats:
        weights = sparse.csr_array((scale, group, np.arange(len(scale) + 1)), (len(scale), groups))
        product = self.entries @ weights
        return np.asarray(product.toarray() if sparse.issparse(product) else product)

    def spread(self, half_width: Floats) -> Floats:
        return np.asarray(abs(self.entries) @ half_width)


@dataclass(frozen=True, eq=False)
class Envelope:
    """A weighted average of the steps of `profiles`, plus up to ± `half_width` on each input.

    A box has one step, its centre. The head voltage is not part of the envelope.
    """

    profiles: Profiles
    half_width: Floats
    _search: StepSearch

    @classmethod
    def box(cls, low: Floats, high: Floats) -> "Envelope":
        centre = Profiles(np.ones((1, 1)), np.zeros(len(low), dtype=np.int64), (low + high) / 2)
        return cls(centre, (high - low) / 2, StepSearch(centre.shapes))

    @classmethod
    def hull(cls, profiles: Profiles) -> "Envelope":
        return cls(profiles, np.zeros(len(profiles.scale)), StepSearch(profiles.shapes))

    def widened(self, by: Floats) -> "Envelope":
        return replace(self, half_width=self.half_width + by)

    def scaled(self, factor: Floats) -> "Envelope":
        """With each input multiplied by its factor."""
        profiles = replace(self.profiles, scale=self.profiles.scale * factor)
        return replace(self, profiles=profiles, half_width=self.half_width * np.abs(factor))

    def extremes(self) -> tuple[Floats, Floats]:
        """Each input's own range."""
        low, high = self.profiles.extremes()
        return low - self.half_width, high + self.half_width

    def range(self, function: LinearMap) -> tuple[Floats, Floats]:
        """The exact range of each row."""
        rows = self._on_shapes(function)
        spread = function.spread(self.half_width) if self.half_width.any() else 0.0
        if self.profiles.steps == 1:
            centre = rows @ self.profiles.shapes[0]
            return centre - spread, centre + spread
        down, up = (self.peaks(sign * rows)[0] for sign in (-1, 1))
        return -down - spread, up + spread

    def maximisers(self, rows: Floats) -> tuple[Floats, Ints]:
        """For each of the dense rows, the point that maximises it and the step it comes from."""
        steps = self.peaks(self.by_shape(rows.T))[1]
        return self.profiles.values(steps) + np.sign(rows) * self.half_width, steps

    def by_shape(self, by_input: Floats) -> Floats:
        """Rows × shapes, from the entries of linear functions as inputs × rows."""
        return np.ascontiguousarray((self._grouping @ by_input).T)

    def peaks(self, by_shape: Floats, likely: Ints | None = None) -> tuple[Floats, Ints]:
        """Each row's highest value over the steps, and the step that gives it."""
        return self._search.peaks(by_shape, likely)

    @cached_property
    def _grouping(self) -> Any:
        profiles = self.profiles
        entries = profiles.scale, (profiles.shape_of, np.arange(len(profiles.scale)))
        return sparse.csr_array(entries, (profiles.shapes.shape[1], len(profiles.scale)))

    def corners(self, rng: np.random.Generator, count: int) -> Floats:
        """Random corners, count × inputs."""
        steps = rng.integers(self.profiles.steps, size=count)
        # Varying the odds from point to point reaches the lopsided corners too.
        upper = rng.random((count, len(self.half_width))) < rng.random((count, 1))
        return self.profiles.values(steps) + np.where(upper, self.half_width, -self.half_width)

    def _on_shapes(self, function: LinearMap) -> Floats:
        profiles = self.profiles
        return function.grouped(profiles.shape_of, profiles.scale, profiles.shapes.shape[1])
