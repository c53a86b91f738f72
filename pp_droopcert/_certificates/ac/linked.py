"""A system in which inverters also answer what is measured elsewhere."""

import numpy as np

from pp_droopcert._certificates.ac.formulation import System, Vectors, spread_by_columns
from pp_droopcert._model.arrays import Floats

_WORST_CONDITION = 1e6


class LinkedSystem:
    """Adds the sources columns · (sensors · quantities), by the Woodbury identity.

    It works through dense matrices, so it suits few sensors or small grids.
    """

    def __init__(self, inner: System, columns: Floats, sensors: Vectors) -> None:
        self._inner, self._sensors, self.equations = inner, sensors, inner.equations
        self._answers = inner.respond(columns)
        loop = np.eye(len(sensors)) - sensors.dot(self._answers)
        self.regular = bool(np.linalg.cond(loop, 1) < _WORST_CONDITION)
        self._closed = np.linalg.inv(loop) if self.regular else np.zeros_like(loop)

    def respond(self, sources: Floats) -> Floats:
        opened = self._inner.respond(sources)
        return opened + self._answers @ (self._closed @ self._sensors.dot(opened))

    def gradient(self, weights: Floats) -> Floats:
        by_sensor = self._closed.T @ (self._answers.T @ weights)
        return self._inner.gradient(weights + self._sensors.dense(len(weights)) @ by_sensor)

    def spread(self, nodal: Vectors, rests: Vectors, rows: Vectors | None) -> Floats:
        return spread_by_columns(self, nodal, rests, rows)
