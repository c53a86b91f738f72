"""The two kinds of term on three phases: sums of products, and the spread of the phases' |V|."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pp_droopcert._certificates.ac.formulation import Aim
from pp_droopcert._certificates.ac.unbalanced.forms import Form
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.compiled import compiled
from pp_droopcert._model.interval import Interval

_CANCELLED = 1e-14
"""A weight this far below the summands that it came from is their rounding."""
# Tuning: by how much earlier slopes may widen the rests. New ones cost a search of the profiles.
_STALE = 0.15


@dataclass(frozen=True, eq=False)
class Quadratic:
    """xᵀ H x. `matrix` is H, symmetric, as arguments × arguments × places."""

    arguments: Ints
    matrix: Floats
    known: list[Floats] = field(default_factory=list)
    """The slopes that were handed out."""

    @classmethod
    def of(cls, products: Sequence[tuple[Form, Form]], parts: Sequence[complex]) -> "Quadratic":
        """The real part of c · Σ X · conj(Y), for each c of `parts` in turn."""
        shape = np.broadcast_shapes(*(form.shape for pair in products for form in pair))
        forms = [form for pair in products for form in pair]
        unknowns = {at.tobytes(): at for form in forms for at, _ in form.parts}
        number = {key: position for position, key in enumerate(unknowns)}
        weights = np.zeros((len(forms), len(number), *shape), dtype=complex)
        for own, form in zip(weights, forms, strict=True):
            for at, weight in form.parts:
                own[number[at.tobytes()]] += weight
        weights = weights.reshape(len(forms), len(number), -1)
        product = np.einsum("tip,tjp->ijp", weights[::2], weights[1::2].conj())
        size = np.einsum("tip,tjp->ijp", np.abs(weights[::2]), np.abs(weights[1::2]))
        matrix = np.concatenate([(part * product).real for part in parts], axis=2)
        matrix, size = (each + each.swapaxes(0, 1) for each in (matrix / 2, size))
        matrix[np.abs(matrix) <= _CANCELLED * np.tile(size, len(parts))] = 0
        # The two parts of a phasor stay neighbours.
        used = np.flatnonzero(matrix.any(axis=(1, 2)))
        used = np.flatnonzero(np.isin(np.arange(len(matrix)) // 2, used // 2))
        at = np.array([np.broadcast_to(each, shape).ravel() for each in unknowns.values()])
        return cls(np.tile(at[used], len(parts)), np.ascontiguousarray(matrix[np.ix_(used, used)]))

    def value(self, point: Floats) -> Floats:
        return np.asarray((self.tangent(point) * point).sum(axis=0) / 2)

    def tangent(self, point: Floats) -> Floats:
        return np.asarray(2 * np.einsum("ijp,jp->ip", self.matrix, point))

    def slopes(self, box: Interval, aim: Aim) -> Floats:
        """The tangent at the middle. What raises one phase lowers another, so no side is served."""
        fresh, reach = self.tangent(box.centre), box.half_width
        if aim.point is not None or not reach.any():
            return fresh
        room = _STALE * self.rest(box, fresh).half_width.sum()
        for slopes in reversed(self.known):
            if (np.abs(slopes - fresh) * reach).sum() <= room:
                return slopes
        self.known.append(fresh)
        return fresh

    def rest(self, box: Interval, slopes: Floats) -> Interval:
        centre = box.centre
        tangent = self.tangent(centre)
        level = ((tangent / 2 - slopes) * centre).sum(axis=0)
        return Interval(*_around(self.matrix, box.half_width, tangent - slopes)).shifted(level)


@compiled(nogil=True)
def _around(matrix: Floats, reach: Floats, tilt: Floats) -> Floats:
    """The range of dᵀ H d + tilt · d for |d| ≤ reach, as a sum of parts that are each exact.

    A part is one argument's parabola, or the products between two pairs of arguments.
    """
    count, places = reach.shape
    low, high = np.zeros(places), np.zeros(places)
    for i in range(count):
        for p in range(places):
            own, slope, h = abs(matrix[i, i, p]), abs(tilt[i, p]), reach[i, p]
            vertex = h if slope >= 2 * own * h else slope / (2 * own)
            outer, inner = (slope + own * h) * h, (slope - own * vertex) * vertex
            high[p] += outer if matrix[i, i, p] >= 0 else inner
            low[p] -= inner if matrix[i, i, p] >= 0 else outer
    for i in range(0, count - 1, 2):
        for p in range(places):
            within = 2 * abs(matrix[i, i + 1, p]) * reach[i, p] * reach[i + 1, p]
            low[p], high[p] = low[p] - within, high[p] + within
        for j in range(i + 2, count, 2):
            # A last argument without a partner is its own, with no weight.
            partner, counts = min(j + 1, count - 1), 1.0 if j + 1 < count else 0.0
            for p in range(places):
                one, other = reach[i, p], reach[i + 1, p]
                a, b = matrix[i, j, p] * one, matrix[i + 1, j, p] * other
                c, d = matrix[i, partner, p] * one, matrix[i + 1, partner, p] * other
                first, second = 2 * reach[j, p], 2 * counts * reach[partner, p]
                across = max(
                    abs(a + b) * first + abs(c + d) * second,
                    abs(a - b) * first + abs(c - d) * second,
                )
                low[p], high[p] = low[p] - across, high[p] + across
    return np.stack((low, high))


@dataclass(frozen=True, eq=False)
class Variance:
    """Of the phases' |V|, with weights w: the mean of u less the square of the mean of |V|.

    It is Σ w_a w_b (|V_a| − |V_b|)² over the pairs. No such gap exceeds that of the phasors.
    """

    arguments: Ints
    """(u, then the real and the imaginary part of V less the next phase's) × phases, by place."""
    weights: Floats

    def value(self, point: Floats) -> Floats:
        return self.rest(Interval.point(point), 0 * point).high

    def tangent(self, point: Floats) -> Floats:
        return np.zeros(point.shape)

    def slopes(self, box: Interval, aim: Aim) -> Floats:
        return self.tangent(box.low)

    def rest(self, box: Interval, slopes: Floats) -> Interval:
        vm = Interval(*np.sqrt(box.at(np.s_[:3]).ends))
        gap = _absolute(vm + vm.at([1, 2, 0]).times(-1))
        parts = np.array(_absolute(box.at(np.s_[3:])).ends)
        most = np.hypot(parts[:, :3], parts[:, 3:])
        pairs = self.weights * self.weights[[1, 2, 0]]
        variance = Interval(*(pairs * np.minimum(gap.ends, most) ** 2).sum(axis=1))
        return variance + Interval(*np.sum(box.times(-slopes).ends, axis=1))


def _absolute(values: Interval) -> Interval:
    return Interval(np.maximum(values.low, -values.high).clip(min=0), values.magnitude)
