"""A linear system with the regulators' boosts as further unknowns, by block elimination."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pp_droopcert._certificates.ac.formulation import System, blocks
from pp_droopcert._certificates.ac.vectors import Vectors
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.grid import Grid

_WORST_CONDITION = 1e6
_STIFFNESS = 1e13
"""A bus that draws this much more than its feed can give keeps its voltage, but for rounding."""


@dataclass(frozen=True, eq=False)
class Boosts:
    derived: Any
    """The quantities that follow the boosts, as a matrix over all before them."""
    sources: Floats
    """The inner system's equations × boosts."""
    laws: Vectors
    """The left side of each one's equation."""
    first_equation: int
    raising: Floats | None
    """For regulators at rest: the sign with which each boost is meant to move its voltage."""
    regulated: Ints
    behind: Ints
    """By node, the regulator whose bus alone connects it to the rest, or −1."""


class RegulatedSystem:
    """`inner_with` makes the system without the boosts, given what more each node draws."""

    def __init__(self, inner_with: Callable[[Floats], System], boosts: Boosts, grid: Grid) -> None:
        self._inner_with, self._boosts, self._grid = inner_with, boosts, grid
        self._inner, count = inner_with(np.zeros((2, grid.size))), len(boosts.laws)
        self.equations, self.regular = self._inner.equations + count, self._inner.regular
        self._own = np.s_[boosts.first_equation : boosts.first_equation + count]
        if self.regular:
            self._answers = self._completed(self._inner.respond(boosts.sources), np.eye(count))
            loop = boosts.laws.dot(self._answers)
            self.regular = bool(np.linalg.cond(loop, 1) < _WORST_CONDITION) and (
                boosts.raising is None or _each_rules_its_own(loop * boosts.raising)
            )
            self._closed = np.linalg.inv(loop) if self.regular else loop

    def respond(self, sources: Floats) -> Floats:
        inner = self._inner.respond(np.delete(sources, self._own, axis=0))
        opened = self._completed(inner, np.zeros_like(sources[self._own]))
        missing = sources[self._own] - self._boosts.laws.dot(opened)
        return opened + self._answers @ (self._closed @ missing)

    def gradient(self, weights: Floats) -> Floats:
        laws, known = self._boosts.laws, self._boosts.derived.shape[1]
        own = self._closed.T @ (self._answers.T @ weights)
        weights = weights - laws.dense(len(weights)) @ own
        inner = (weights[:known] + self._boosts.derived.T @ weights[known:])[: known - len(laws)]
        return np.insert(self._inner.gradient(inner), [self._own.start] * len(laws), own, axis=0)

    def spread(self, nodal: Vectors, rests: Vectors, rows: Vectors | None) -> Floats:
        """Behind a regulated bus, a source counts as if that were held, and again through it.

        So only the rows elsewhere need a gradient each.
        """
        wanted = Vectors.units(np.arange(len(self._answers))) if rows is None else rows
        behind = np.append(np.tile(self._boosts.behind, 3), np.full(len(self._answers), -1))
        top = behind[wanted.at[0]]
        sheltered = (top >= 0) & (behind[wanted.at] == top).all(axis=0)
        sheltered &= sheltered.any() and self._held.regular
        total, sources = np.empty(len(wanted)), Vectors.joined([nodal, rests]).nonzero()
        total[~sheltered] = self._exactly(sources, wanted.some(~sheltered))
        if sheltered.any():
            some, inner_rests = wanted.some(sheltered), rests.some(np.s_[: -len(self._closed)])
            if rows is None:
                total[sheltered] = self._held.spread(nodal, inner_rests, None)[some.at[0]]
            else:
                total[sheltered] = self._held.spread(nodal, inner_rests, some)
            through = self._exactly(sources, Vectors.units(self._boosts.regulated))
            total[sheltered] += (
                np.abs(some.dot(self._per_regulated)[:, 0]) * through[top[sheltered]]
            )
        return total

    def _exactly(self, sources: Vectors, rows: Vectors) -> Floats:
        total = np.empty(len(rows))
        for block in blocks(len(rows), self.equations):
            gradient = self.gradient(rows.some(block).dense(len(self._answers)))
            total[block] = np.abs(sources.dot(gradient)).sum(axis=0)
        return total

    def _completed(self, inner: Floats, boosts: Floats) -> Floats:
        known = np.vstack([inner, boosts])
        return np.vstack([known, self._boosts.derived @ known])

    @cached_property
    def _stiffness(self) -> Floats:
        grid, draw = self._grid, np.zeros((2, self._grid.size))
        nodes = self._boosts.regulated[np.setdiff1d(self._boosts.behind, -1)]
        draw[1, nodes] = _STIFFNESS / grid.path_sums(np.abs(grid.x))[nodes]
        return draw

    @cached_property
    def _held(self) -> System:
        return self._inner_with(self._stiffness)

    @cached_property
    def _per_regulated(self) -> Floats:
        """Quantities × 1: what a unit of u at a regulated bus does behind it."""
        sources = np.zeros((self._held.equations, 1))
        sources[: self._stiffness.size, 0] = self._stiffness.ravel()
        return self._held.respond(sources)


def _each_rules_its_own(gain: Floats) -> bool:
    """Whether each boost moves its own voltage as meant, and more than the others together can.

    Then one target for each voltage gives one state of rest. A tap that works backwards could also
    rest at either stop, apart from the solution that the proof continues.
    """
    comparison = np.diag(np.diag(gain) + np.abs(np.diag(gain))) - np.abs(gain)
    try:
        return bool((np.linalg.solve(comparison, np.ones(len(gain))) > 0).all())
    except np.linalg.LinAlgError:
        return False
