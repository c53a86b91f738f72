"""The steps at which linear functions peak, found exactly without trying most of them.

Neighbouring steps are alike, so a run of them fits into a small box. A row tries the steps of a
run only if that box reaches beyond the row's extremes so far.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numba import njit

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.compiled import compiled

_RUN = 8
"""Steps in a run. `_products` is written out for this many."""
_CELLS_AT_ONCE = 1 << 18


@dataclass(frozen=True, eq=False)
class StepSearch:
    shapes: Floats

    def peaks(self, rows: Floats, lowest: bool = True) -> tuple[Floats, Ints]:
        """The (lowest, highest) c · shapes[t] of each row c, and the steps t that give them.

        Without `lowest`, only the highest are right.
        """
        if len(self.shapes) < _RUN:
            products = self.shapes @ rows.T
            steps = np.stack([products.argmin(axis=0), products.argmax(axis=0)])
            return np.take_along_axis(products, steps, axis=0), steps
        rows, count = np.ascontiguousarray(rows, dtype=float), self._boxes.rows_at_once
        values, steps = np.empty((2, len(rows))), np.empty((2, len(rows)), dtype=np.int64)
        for first in range(0, len(rows), count):
            some = slice(first, first + count)
            values[:, some], steps[:, some] = self._boxes.peaks(rows[some], lowest)
        return values, steps

    @cached_property
    def _boxes(self) -> "_Boxes":
        return _Boxes(np.ascontiguousarray(self.shapes, dtype=float))


class _Boxes:
    """Boxes and rows are scaled to a size of 1, where single precision suits them."""

    def __init__(self, points: Floats) -> None:
        self._points = points
        low, high = _ends_of_runs(points)
        least, most = low.min(axis=0), high.max(axis=0)
        self._middle, self._span = (least + most) / 2, most - least
        unit = np.where(self._span > 0, self._span, 1)
        low, high = (low - self._middle) / unit, (high - self._middle) / unit
        # Twice what single precision can lose in a bound and in the value that it is held against.
        rounding = (len(unit) + 8) * np.finfo(np.float32).eps
        self._centres = ((low + high) / 2).astype(np.float32)
        self._radii = ((high - low) / 2 + rounding).astype(np.float32)
        self.rows_at_once = max(16, _CELLS_AT_ONCE // len(low))

    def peaks(self, rows: Floats, lowest: bool) -> tuple[Floats, Ints]:
        size = np.abs(rows) @ self._span
        size[size == 0] = 1
        scaled = (rows * self._span / size[:, None]).astype(np.float32).T
        centre, radius = self._centres @ scaled, self._radii @ np.abs(scaled)
        values, steps = _scan(self._points, rows, centre, radius, rows @ self._middle, size, lowest)
        return np.where(np.isfinite(size), values, np.nan), steps


@compiled(nogil=True)
def _start(run: int, points: Floats) -> int:
    """The last run overlaps the one before it, so that all have one length."""
    return min(run * _RUN, len(points) - _RUN)


@compiled(nogil=True)
def _ends_of_runs(points: Floats) -> tuple[Floats, Floats]:
    runs = (len(points) + _RUN - 1) // _RUN
    low, high = np.empty((runs, points.shape[1])), np.empty((runs, points.shape[1]))
    for run in range(runs):
        start = _start(run, points)
        for s in range(points.shape[1]):
            low[run, s] = high[run, s] = points[start, s]
        for t in range(start + 1, start + _RUN):
            for s in range(points.shape[1]):
                low[run, s] = min(low[run, s], points[t, s])
                high[run, s] = max(high[run, s], points[t, s])
    return low, high


@compiled(nogil=True)
def _likeliest_first(centre: Any, radius: Any) -> Ints:
    """The runs, led by those that are extreme for a sample of the rows."""
    runs, rows = centre.shape
    leads = np.zeros(runs, dtype=np.bool_)
    for r in range(0, rows, 8):
        lowest = highest = 0
        for run in range(runs):
            if centre[run, r] - radius[run, r] < centre[lowest, r] - radius[lowest, r]:
                lowest = run
            if centre[run, r] + radius[run, r] > centre[highest, r] + radius[highest, r]:
                highest = run
        leads[lowest] = leads[highest] = True
    order, front, back = np.empty(runs, dtype=np.int64), 0, runs - 1
    for run in range(runs):
        if leads[run]:
            order[front], front = run, front + 1
        else:
            order[back], back = run, back - 1
    return order


@compiled(nogil=True, fastmath={"reassoc", "contract"})
def _scan(
    points: Floats,
    rows: Floats,
    centre: Any,
    radius: Any,
    level: Floats,
    size: Floats,
    lowest: bool,
) -> tuple[Floats, Ints]:
    """`centre` and `radius` are runs × rows, and bound (value − level) / size."""
    values, steps = np.empty((2, len(rows))), np.zeros((2, len(rows)), dtype=np.int64)
    floor, ceiling = np.empty(len(rows), np.float32), np.empty(len(rows), np.float32)
    for r in range(len(rows)):
        values[0, r], values[1, r] = floor[r], ceiling[r] = np.inf if lowest else -np.inf, -np.inf
    for run in _likeliest_first(centre, radius):
        start, mid, half = _start(run, points), centre[run], radius[run]
        for r in range(len(rows)):
            if (mid[r] - half[r] >= floor[r]) & (mid[r] + half[r] <= ceiling[r]):
                continue
            tried = _products(rows[r], points[start : start + _RUN])
            for k in range(_RUN):
                if tried[k] < values[0, r]:
                    values[0, r], steps[0, r] = tried[k], start + k
                if tried[k] > values[1, r]:
                    values[1, r], steps[1, r] = tried[k], start + k
            floor[r] = (values[0, r] - level[r]) / size[r]
            ceiling[r] = (values[1, r] - level[r]) / size[r]
    return values, steps


@njit(inline="always")
def _products(row: Floats, points: Floats) -> tuple[float, ...]:
    """One for each step of a run. Separate sums in one loop keep the vector units busy."""
    a = b = c = d = e = f = g = h = 0.0
    for s in range(len(row)):
        a += row[s] * points[0, s]
        b += row[s] * points[1, s]
        c += row[s] * points[2, s]
        d += row[s] * points[3, s]
        e += row[s] * points[4, s]
        f += row[s] * points[5, s]
        g += row[s] * points[6, s]
        h += row[s] * points[7, s]
    return a, b, c, d, e, f, g, h
