"""The steps at which linear functions peak, found exactly without trying most of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_droopcert._model.arrays import Bools, Floats, Ints

_GROUP = 16
_CACHED_CELLS, _SCREENED_CELLS = 1 << 16, 1 << 22


@dataclass(frozen=True, eq=False)
class StepSearch:
    shapes: Floats

    def peaks(self, rows: Floats) -> tuple[Floats, Ints]:
        """The (lowest, highest) c · shapes[t] of each row c, and the steps t that give them.

        A sample of the rows tries every step, and its winners give all rows a first guess. Similar
        rows then form a group, and one bound per group rules out the steps that beat no guess.
        """
        count = len(self.shapes)
        if len(rows) <= 2 * _GROUP or count <= 64 * _GROUP:
            return _try_all(rows, self.shapes)
        winners = np.unique(_try_all(rows[::_GROUP], self.shapes)[1])
        values, at = _try_all(rows, self.shapes[winners])
        steps = winners[at]
        order, size = np.lexsort(steps), _GROUP * max(1, _SCREENED_CELLS // count)
        unlike: list[int] = []
        for first in range(0, len(rows), size):
            some = order[first : first + size]
            for at_group, still_open in enumerate(self._open_steps(rows[some], values[:, some])):
                group = some[at_group * _GROUP : (at_group + 1) * _GROUP]
                still_open[steps[:, group]] = True
                tried = np.flatnonzero(still_open)
                if len(tried) > count // 3:
                    unlike.extend(group)
                else:
                    values[:, group], at = _try_all(rows[group], self.shapes[tried])
                    steps[:, group] = tried[at]
        values[:, unlike], steps[:, unlike] = _try_all(rows[unlike], self.shapes)
        return values, steps

    def _open_steps(self, rows: Floats, guesses: Floats) -> Bools:
        """Groups × steps: where a row of the group might lie outside its guesses.

        Each row is scaled to about one size, and then lies within the group's centre ± half.
        """
        mean, deviation, distance = self._about_mean
        size = np.ptp(guesses, axis=0) + 1e-3 * np.abs(rows).sum(axis=1) * self._largest
        size[size == 0] = 1
        starts, scaled = np.arange(0, len(rows), _GROUP), rows / size[:, None]
        room = np.minimum.reduceat(((guesses - rows @ mean) * [[-1], [1]] / size).T, starts)
        low, high = np.minimum.reduceat(scaled, starts), np.maximum.reduceat(scaled, starts)
        # Single precision halves the time. The second term covers its rounding.
        rounding = 4 * (len(mean) + 4) * np.finfo(np.float32).eps
        half = (high - low) / 2 + rounding * np.maximum(-low, high)
        centre = ((low + high) / 2 * self._largest).astype(np.float32) @ deviation.T
        radius = (half * self._largest).astype(np.float32) @ distance.T
        return (radius - centre > room[:, :1]) | (radius + centre > room[:, 1:])

    @cached_property
    def _largest(self) -> float:
        return float(np.ptp(self.shapes, axis=0).max(initial=0)) or 1.0

    @cached_property
    def _about_mean(self) -> tuple[Floats, Floats, Floats]:
        mean = self.shapes.mean(axis=0)
        deviation = ((self.shapes - mean) / self._largest).astype(np.float32)
        return mean, deviation, np.abs(deviation)


def _try_all(rows: Floats, points: Floats) -> tuple[Floats, Ints]:
    values = np.outer([np.inf, -np.inf], np.ones(len(rows)))
    steps = np.zeros((2, len(rows)), dtype=np.int64)
    # Tiles small enough for the processor's cache are several times as fast as one product.
    width = min(len(points), max(512, _CACHED_CELLS // max(1, len(rows))))
    height = max(1, _CACHED_CELLS // width)
    for top in range(0, len(rows), height):
        some = slice(top, top + height)
        for left in range(0, len(points), width):
            tile = rows[some] @ points[left : left + width].T
            at = np.stack([tile.argmin(axis=1), tile.argmax(axis=1)])
            found = tile[np.arange(len(tile)), at]
            better = (found - values[:, some]) * [[-1], [1]] > 0
            np.copyto(values[:, some], found, where=better)
            np.copyto(steps[:, some], at + left, where=better)
    return values, steps
