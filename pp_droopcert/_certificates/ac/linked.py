"""Systems that are built on a formulation's: with further quantities, and with measured signals."""

import numpy as np

from pp_droopcert._certificates.ac.formulation import System, Vectors, spread_by_columns
from pp_droopcert._model.arrays import Floats

_WORST_CONDITION = 1e6
_MOST_DENSE_CELLS = 30_000_000


class ExtendedSystem:
    """Adds quantities from `first` to `size`. Each is the right-hand side of a new equation."""

    def __init__(self, inner: System, first: int, size: int) -> None:
        self._inner, self._first = inner, first
        self.regular, self.equations = inner.regular, inner.equations + size - first

    def respond(self, sources: Floats) -> Floats:
        own = self._inner.equations
        return np.concatenate([self._inner.respond(sources[:own]), sources[own:]])

    def gradient(self, weights: Floats) -> Floats:
        own = self._first
        return np.concatenate([self._inner.gradient(weights[:own]), weights[own:]])

    def spread(self, nodal: Vectors, rests: Vectors, rows: Vectors | None) -> Floats:
        """A nodal source may have entries in the new equations, after its p and q."""
        inner = self._inner.spread(Vectors(nodal.at[:2], nodal.value[:2]), rests, rows)
        if rows is not None:
            return inner
        direct = np.bincount(nodal.at[2:].ravel(), np.abs(nodal.value[2:]).ravel(), self.equations)
        return np.append(inner, direct[self._inner.equations :])


class LinkedSystem:
    """Adds the sources columns · (sensors · quantities), by the Woodbury identity."""

    def __init__(self, inner: System, columns: Floats, sensors: Vectors) -> None:
        self._inner, self._sensors, self.equations = inner, sensors, inner.equations
        answers = inner.respond(columns)
        loop = np.eye(len(sensors)) - sensors.dot(answers)
        self.regular = bool(np.linalg.cond(loop, 1) < _WORST_CONDITION)
        self._answers = answers @ np.linalg.inv(loop) if self.regular else answers

    def respond(self, sources: Floats) -> Floats:
        opened = self._inner.respond(sources)
        return opened + self._answers @ self._sensors.dot(opened)

    def gradient(self, weights: Floats) -> Floats:
        by_sensor = self._answers.T @ weights
        return self._inner.gradient(weights + self._sensors.dense(len(weights)) @ by_sensor)

    def spread(self, nodal: Vectors, rests: Vectors, rows: Vectors | None) -> Floats:
        """On a large grid, what a source does directly and through the links is bounded apart."""
        if self.equations * (len(nodal) + len(rests)) <= _MOST_DENSE_CELLS:
            return spread_by_columns(self, nodal, rests, rows)
        closed = self._answers if rows is None else rows.dot(self._answers)
        gradient = self._inner.gradient(self._sensors.dense(len(self._answers)))
        sensed = sum(np.abs(sources.dot(gradient)).sum(axis=0) for sources in (nodal, rests))
        return self._inner.spread(nodal, rests, rows) + np.abs(closed) @ sensed
