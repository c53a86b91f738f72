"""What an inverter gives of a command c + k p: q = clip(c + k p, low(p), high(p)).

The term is q − k p, in the arguments c and p. It is straight between finitely many corners, so
any rest peaks at one of them. A jump in p is a piece of no width, which covers both its values.
"""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.compiled import compiled
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.power_limits import Capability

_UNLIMITED_MVAR = 1e12
# Tuning: a line is fitted this far from its target toward the middle, and on a box this wide.
_INWARD, _LEAST_WIDTH, _MOST_PIVOTS = 0.01, 1e-8, 16


@dataclass(frozen=True, eq=False)
class Clip:
    knots: Floats
    """Inverters × knots × (p, low, high), with the two sides of a jump as two knots."""
    power_gain: Floats

    @classmethod
    def of(cls, capability: Capability, power_gain: Floats) -> "Clip":
        p = np.sort(np.hstack([capability.low.x, capability.high.x]), axis=1).T
        sides = [
            [
                p,
                capability.low(p, -_UNLIMITED_MVAR, **side),
                capability.high(p, _UNLIMITED_MVAR, **side),
            ]
            for side in ({"from_below": True}, {})
        ]
        knots = np.array(sides).transpose(3, 2, 0, 1).reshape(len(power_gain), -1, 3)
        return cls(np.ascontiguousarray(knots), power_gain)

    def rest(self, box: Interval, slopes: Floats) -> Interval:
        """`box` and `slopes` are (c, p) × inverters."""
        return Interval(*_rests(self.knots, self.power_gain, box.low, box.high, slopes))

    def slopes(self, box: Interval, target: Floats, sign: int) -> Floats:
        """Of the plane above (sign 1) or below (−1) the term that is nearest to it at `target`."""
        box = box + Interval.around(np.zeros(1), _LEAST_WIDTH)
        share = ((target - box.low) / box.width).clip(0, 1) * (1 - _INWARD) + _INWARD / 2
        return _planes(self.knots, self.power_gain, box.low, box.high, share, float(sign))


@compiled(nogil=True)
def _corners(knots: Floats, gain: float, low: Floats, high: Floats, out: Floats) -> int:
    """Writes (c, p, value) of one inverter's corners within its box, and counts them."""
    count, last = 0, len(knots) - 1
    for piece in range(-1, last + 1):
        one, other = knots[max(piece, 0)], knots[min(piece + 1, last)]
        # The functions are flat beyond their knots.
        first = one[0] if piece >= 0 else min(one[0], low[1])
        width = (other[0] if piece < last else max(other[0], high[1])) - first
        if first > high[1] or first + width < low[1]:
            continue
        if width == 0 and one[1] == other[1] and one[2] == other[2] and count > 0:
            continue
        start, end = 0.0, 1.0
        if width > 0:
            start, end = max((low[1] - first) / width, 0.0), min((high[1] - first) / width, 1.0)
        least, most = one[1] - gain * first, one[2] - gain * first
        least_rise, most_rise = other[1] - one[1] - gain * width, other[2] - one[2] - gain * width
        for along in (
            start,
            end,
            _crossing(least, least_rise, low[0], start, end),
            _crossing(least, least_rise, high[0], start, end),
            _crossing(most, most_rise, low[0], start, end),
            _crossing(most, most_rise, high[0], start, end),
        ):
            if along < 0:
                continue
            floor, ceiling = least + along * least_rise, most + along * most_rise
            for command in (low[0], high[0], floor, ceiling):
                if low[0] <= command <= high[0]:
                    out[count, 0], out[count, 1] = command, first + along * width
                    out[count, 2] = min(max(command, floor), ceiling)
                    count += 1
    return count


@compiled(nogil=True)
def _crossing(value: float, rise: float, level: float, start: float, end: float) -> float:
    """Where along a piece a straight function meets a level, or −1 if it does not."""
    along = (level - value) / rise if rise != 0 else -1.0
    return along if start < along < end else -1.0


@compiled(nogil=True)
def _rests(knots: Floats, gain: Floats, low: Floats, high: Floats, slopes: Floats) -> Floats:
    rests, corners = np.empty((2, len(gain))), np.empty((24 * (knots.shape[1] + 1), 3))
    for j in range(len(gain)):
        least, most = np.inf, -np.inf
        for k in range(_corners(knots[j], gain[j], low[:, j], high[:, j], corners)):
            rest = corners[k, 2] - slopes[0, j] * corners[k, 0] - slopes[1, j] * corners[k, 1]
            least, most = min(least, rest), max(most, rest)
        rests[0, j], rests[1, j] = least, most
    return rests


@compiled(nogil=True)
def _planes(
    knots: Floats, gain: Floats, low: Floats, high: Floats, target: Floats, sign: float
) -> Floats:
    slopes, corners = np.empty((2, len(gain))), np.empty((24 * (knots.shape[1] + 1), 3))
    for j in range(len(gain)):
        count = _corners(knots[j], gain[j], low[:, j], high[:, j], corners)
        level = corners[0, 2]
        for k in range(count):
            for axis in range(2):
                share = (corners[k, axis] - low[axis, j]) / (high[axis, j] - low[axis, j])
                corners[k, axis] = share - target[axis, j]
            corners[k, 2] = sign * (corners[k, 2] - level)
        by_command, by_power = _facet(corners[:count])
        slopes[0, j] = sign * by_command / (high[0, j] - low[0, j])
        slopes[1, j] = sign * by_power / (high[1, j] - low[1, j])
    return slopes


@compiled(nogil=True)
def _facet(points: Floats) -> tuple[float, float]:
    """The slopes of the points' upper hull over the origin, by the simplex method."""
    size = np.abs(points[:, 2]).max()
    basis = np.array([[-3.0, -3.0, 0.0], [6.0, -3.0, 0.0], [-3.0, 6.0, 0.0]])
    basis[:, 2] = -1e4 * size
    by_x = by_y = 0.0
    for _ in range(_MOST_PIVOTS):
        a, b, c = basis[0], basis[1], basis[2]
        area = _cross(a, b, c[0], c[1])
        by_x = ((b[2] - a[2]) * (c[1] - a[1]) - (c[2] - a[2]) * (b[1] - a[1])) / area
        by_y = ((c[2] - a[2]) * (b[0] - a[0]) - (b[2] - a[2]) * (c[0] - a[0])) / area
        entering, highest = -1, a[2] - by_x * a[0] - by_y * a[1] + 1e-9 * size
        for k in range(len(points)):
            height = points[k, 2] - by_x * points[k, 0] - by_y * points[k, 1]
            if height > highest:
                entering, highest = k, height
        if entering < 0:
            break
        leaving, ratio = 0, np.inf
        for k in range(3):
            one, other = basis[(k + 1) % 3], basis[(k + 2) % 3]
            weight = _cross(one, other, points[entering, 0], points[entering, 1]) / area
            if weight > 1e-9 and _cross(one, other, 0.0, 0.0) / area / weight < ratio:
                leaving, ratio = k, _cross(one, other, 0.0, 0.0) / area / weight
        basis[leaving] = points[entering]
    return by_x, by_y


@compiled(nogil=True)
def _cross(a: Floats, b: Floats, x: float, y: float) -> float:
    """Twice the signed area of the triangle a, b, (x, y)."""
    return float((b[0] - a[0]) * (y - a[1]) - (b[1] - a[1]) * (x - a[0]))
