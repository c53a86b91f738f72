"""Slopes that change only when it pays. Each new choice costs a factorisation and a search."""

from collections.abc import Callable

import numpy as np

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.interval import Interval

# Tuning: how far the middle of a box may move before it gets new slopes.
_SHARE_OF_WIDTH, _SHARE_OF_FLOW, _MOVE_OF_U = 0.03, 1e-6, 0.01


class Chords:
    """A term's tangents at the middle of a box, or at that of an earlier box that is nearly alike.

    The arguments are (u, P, Q) × branches, and each branch counts by its `weight`.
    """

    def __init__(self, tangent: Callable[[Floats], Floats], weight: Floats) -> None:
        self._tangent, self._weight = tangent, weight
        self._known: list[tuple[Floats, Floats]] = []

    def __call__(self, box: Interval) -> Floats:
        centre = box.centre
        room = self._size(_SHARE_OF_WIDTH * box.width + _SHARE_OF_FLOW * np.abs(centre))
        for point, slopes in reversed(self._known):
            move = centre - point
            if self._size(move) <= room and (np.abs(move[0]) <= _MOVE_OF_U).all():
                return slopes
        self._known.append((centre, self._tangent(centre)))
        return self._known[-1][1]

    def _size(self, arguments: Floats) -> float:
        return float((self._weight * arguments[1:] ** 2).sum())
