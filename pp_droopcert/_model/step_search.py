"""The steps at which linear functions peak, found exactly without trying most of them.

Neighbouring steps are alike, so a run of them fits into a small box, and a span of runs into a
larger one. A row looks into a box only if that reaches beyond the row's highest value so far.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numba import njit

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.chunks import chunks
from pp_droopcert._model.compiled import compiled

_RUN = 8
"""Steps in a run, and runs in a span. `_products` is written out for this many."""
_CELLS_IN_CACHE = 1 << 17
_SAMPLED, _MOST_LIKELY = 12, 256
"""Without likely steps, the peaks of one row in so many serve as such."""


@dataclass(frozen=True, eq=False)
class StepSearch:
    shapes: Floats

    def peaks(self, rows: Floats, likely: Ints | None = None) -> tuple[Floats, Ints]:
        """The highest c · shapes[t] of each row c, and the step t that gives it.

        The `likely` steps are tried first. They make the search quicker, and decide ties.
        """
        rows = np.ascontiguousarray(rows, dtype=float)
        if len(self.shapes) <= _RUN**2:
            return self._among(rows, np.arange(len(self.shapes)))
        if likely is None:
            sample = rows[_SAMPLED // 2 :: _SAMPLED]
            likely = np.unique(self.peaks(sample)[1]) if len(sample) else np.zeros(1, np.int64)
        values, steps = self._among(rows, likely[:_MOST_LIKELY])
        for some in chunks(len(rows), len(self._boxes.spans), cells=_CELLS_IN_CACHE, least=16):
            self._boxes.improve(rows[some], values[some], steps[some])
        return values, steps

    def _among(self, rows: Floats, steps: Ints) -> tuple[Floats, Ints]:
        products = rows @ self.shapes[steps].T
        values = np.where(np.isfinite(rows).all(axis=1), products.max(axis=1), np.nan)
        return values, steps[products.argmax(axis=1)]

    @cached_property
    def _boxes(self) -> "_Boxes":
        return _Boxes(np.ascontiguousarray(self.shapes, dtype=float))


class _Boxes:
    """Boxes and rows are scaled to a size of 1, where single precision suits them.

    A box is stored as (high, −low) and a row as its (positive, negative) part. Their product is
    then the most that the row can reach in the box.
    """

    def __init__(self, points: Floats) -> None:
        self._points = points
        low, high = _ends_of_runs(points)
        least, most = low.min(axis=0), high.max(axis=0)
        self._middle, self._width = (least + most) / 2, most - least
        unit = np.where(self._width > 0, self._width, 1)
        # Twice what single precision can lose in a bound and in the value that it is held against.
        rounding = (len(unit) + 8) * np.finfo(np.float32).eps
        ends = np.hstack([(high - self._middle) / unit, (self._middle - low) / unit]) + rounding
        self._runs = np.pad(ends.astype(np.float32), ((0, 0), (0, -ends.shape[1] % _RUN)))
        self.spans = self._runs.reshape(-1, _RUN, self._runs.shape[1]).max(axis=1)

    def improve(self, rows: Floats, values: Floats, steps: Ints) -> None:
        """From some step of each row, and its value, to the highest."""
        scaled = _scaled(rows, self._middle, self._width, self._runs.shape[1])
        _scan(self._points, self._runs, self.spans @ scaled[0].T, rows, scaled, values, steps)


@compiled(nogil=True)
def _start(run: int, steps: int) -> int:
    """The last runs overlap those before them, so that all runs and all spans are full."""
    return min(run * _RUN, steps - _RUN)


@compiled(nogil=True)
def _ends_of_runs(points: Floats) -> tuple[Floats, Floats]:
    runs = -(-len(points) // _RUN**2) * _RUN
    low, high = np.empty((runs, points.shape[1])), np.empty((runs, points.shape[1]))
    for run in range(runs):
        start = _start(run, len(points))
        for s in range(points.shape[1]):
            low[run, s] = high[run, s] = points[start, s]
        for t in range(start + 1, start + _RUN):
            for s in range(points.shape[1]):
                low[run, s] = min(low[run, s], points[t, s])
                high[run, s] = max(high[run, s], points[t, s])
    return low, high


@compiled(nogil=True)
def _scaled(rows: Floats, middle: Floats, width: Floats, length: int) -> tuple[Any, Floats, Floats]:
    """The rows' parts, which bound (value − level) / size, and each row's level and size."""
    parts = np.zeros((len(rows), length), np.float32)
    level, size = np.zeros(len(rows)), np.zeros(len(rows))
    for r, row in enumerate(rows):
        for s in range(len(row)):
            level[r] += row[s] * middle[s]
            size[r] += abs(row[s]) * width[s]
        if size[r] == 0:
            size[r] = 1
        for s in range(len(row)):
            parts[r, s if row[s] > 0 else len(row) + s] = abs(row[s]) * width[s] / size[r]
    return parts, level, size


@compiled(nogil=True, fastmath={"reassoc", "contract"})
def _scan(
    points: Floats, runs: Any, by_span: Any, rows: Floats, scaled: Any, values: Floats, steps: Ints
) -> None:
    """Raises `values`, and moves `steps` along. All rows look into a span while it is cached."""
    parts, level, size = scaled
    ceiling = (values - level) / size
    for span in np.argsort(-by_span[:, 0]):
        for r in range(len(rows)):
            if not by_span[span, r] > ceiling[r]:
                continue
            by_run = _products(parts, r, runs, span * _RUN, np.float32(0))
            for run in range(_RUN):
                if by_run[run] <= ceiling[r]:
                    continue
                start = _start(span * _RUN + run, len(points))
                for k, value in enumerate(_products(rows, r, points, start, 0.0)):
                    if value > values[r]:
                        values[r], steps[r] = value, start + k
                        ceiling[r] = (value - level[r]) / size[r]


@njit(inline="always")
def _products(rows: Any, row: int, points: Any, first: int, zero: Any) -> tuple[float, ...]:
    """Of a row with a run of points. Separate sums in one loop keep the vector units busy."""
    a = b = c = d = e = f = g = h = zero
    for s in range(rows.shape[1]):
        weight = rows[row, s]
        a += weight * points[first, s]
        b += weight * points[first + 1, s]
        c += weight * points[first + 2, s]
        d += weight * points[first + 3, s]
        e += weight * points[first + 4, s]
        f += weight * points[first + 5, s]
        g += weight * points[first + 6, s]
        h += weight * points[first + 7, s]
    return a, b, c, d, e, f, g, h
