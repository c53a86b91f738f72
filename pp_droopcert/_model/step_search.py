"""The step that maximises a linear function, found without visiting most steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from pp_droopcert._model.arrays import Floats, Ints

_LEAF_STEPS = 16


@dataclass(frozen=True, eq=False)
class StepSearch:
    """Exact branch and bound over a k-d tree of the steps. `weight` only guides the splits."""

    shapes: Floats
    weight: Floats

    def maximum(self, rows: Floats) -> tuple[Floats, Ints]:
        """For each row c, the largest c · shapes[t] and the step t that gives it."""
        order, first, points, boxes = self._tree
        best, position = _search(np.ascontiguousarray(rows), first, points, boxes)
        return best, order[position]

    @cached_property
    def _tree(self) -> tuple[Ints, Ints, Floats, Floats]:
        steps = len(self.shapes)
        leaves = 1 << max(0, (steps // _LEAF_STEPS).bit_length() - 1)
        first = np.arange(leaves + 1) * steps // leaves
        order = np.arange(steps)
        span = leaves
        while span > 1:
            for leaf in range(0, leaves, span):
                run = order[first[leaf] : first[leaf + span]]
                sample = self.shapes[run[:: 1 + len(run) // 256]]
                widest = np.argmax(np.ptp(sample, axis=0) * self.weight)
                half = first[leaf + span // 2] - first[leaf]
                run[:] = run[np.argpartition(self.shapes[run, widest], half)]
            span //= 2
        points = self.shapes[order]
        # A binary heap: box 1 is the root, and the leaves come last.
        boxes = np.zeros((2 * leaves, 2, points.shape[1]))
        for side, bound in enumerate((np.minimum, np.maximum)):
            boxes[leaves:, side] = bound.reduceat(points, first[:-1])
            for level in 1 << np.arange(leaves.bit_length() - 1)[::-1]:
                below = boxes[2 * level : 4 * level, side]
                boxes[level : 2 * level, side] = bound(below[::2], below[1::2])
        return order, first, points, boxes


@njit(cache=True, fastmath={"reassoc", "contract", "nsz"}, inline="always")
def _dot(rows: Floats, row: int, points: Floats, step: int) -> float:
    total = 0.0
    for shape in range(rows.shape[1]):
        total += rows[row, shape] * points[step, shape]
    return total


@njit(cache=True, fastmath={"reassoc", "contract", "nsz"}, inline="always")
def _ceiling(rows: Floats, row: int, boxes: Floats, box: int) -> float:
    total = 0.0
    for shape in range(rows.shape[1]):
        low = rows[row, shape] * boxes[box, 0, shape]
        high = rows[row, shape] * boxes[box, 1, shape]
        total += low if low > high else high
    return total


@njit(cache=True, fastmath={"reassoc", "contract", "nsz"}, nogil=True)
def _search(rows: Floats, first: Ints, points: Floats, boxes: Floats) -> tuple[Floats, Ints]:
    leaves = len(first) - 1
    best = np.empty(len(rows))
    position = np.empty(len(rows), dtype=np.int64)
    stack = np.empty(64, dtype=np.int64)
    ceilings = np.empty(64)
    found = 0
    for row in range(len(rows)):
        # Neighbouring rows tend to peak at the same step.
        value = _dot(rows, row, points, found)
        stack[0], ceilings[0], depth = 1, _ceiling(rows, row, boxes, 1), 1
        while depth:
            depth -= 1
            box = stack[depth]
            if ceilings[depth] <= value:
                continue
            if box >= leaves:
                for step in range(first[box - leaves], first[box - leaves + 1]):
                    candidate = _dot(rows, row, points, step)
                    if candidate > value:
                        value, found = candidate, step
                continue
            left = _ceiling(rows, row, boxes, 2 * box)
            right = _ceiling(rows, row, boxes, 2 * box + 1)
            better = 1 if right > left else 0
            stack[depth], ceilings[depth] = 2 * box + 1 - better, min(left, right)
            stack[depth + 1], ceilings[depth + 1] = 2 * box + better, max(left, right)
            depth += 2
        best[row], position[row] = value, found
    return best, position
