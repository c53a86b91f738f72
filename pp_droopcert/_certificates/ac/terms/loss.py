"""A branch's squared current, ℓ = (P² + Q²) / u."""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._certificates.ac.formulation import Aim
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.interval import Interval, Side


@dataclass(frozen=True, eq=False)
class Loss:
    arguments: Ints
    """(u, P, Q) × branches, with u > 0."""

    def slopes(self, box: Interval, aim: Aim) -> Floats:
        """Losses lower the voltages, so low bounds want a secant and high ones a tangent."""
        if aim.side is None:
            return np.zeros(self.arguments.shape)
        if aim.side is Side.LOW:
            return secant(box)
        if aim.point is not None:
            return tangent(aim.point[self.arguments])
        # The highest voltages come with the largest reverse flow.
        (_, p_low, q_low), (u_high, _, q_high) = box.low, box.high
        absorbing = aim.absorbing if aim.reactive is None else aim.reactive is Side.LOW
        return tangent(np.stack([u_high, p_low, q_high if absorbing else q_low]))

    def rest(self, box: Interval, slopes: Floats) -> Interval:
        u, flow, on_u, on_flow = box.at(0), box.at(np.s_[1:]), slopes[0], slopes[1:]
        # The rest is convex, so it peaks at a corner.
        peaks = [
            np.maximum(*(f * (f / end - on_flow) for f in flow.ends)).sum(axis=0) - on_u * end
            for end in u.ends
        ]
        # rest = |F − λ u / 2|² / u − (|λ|² / 4 + λ_u) u, and each of the two is bounded alone.
        vertex = u.times(on_flow / 2)
        apart = np.maximum(flow.low - vertex.high, vertex.low - flow.high).clip(min=0)
        linear = u.times((on_flow**2).sum(axis=0) / 4 + on_u)
        return Interval((apart**2).sum(axis=0) / u.high - linear.high, np.maximum(*peaks))


def tangent(point: Floats) -> Floats:
    """The slopes at a point (u, P, Q). The loss is convex, so this line is exact from below."""
    ratio = point[1:] / point[0]
    return np.vstack([-(ratio**2).sum(axis=0), 2 * ratio])


def secant(box: Interval) -> Floats:
    """The slopes through the ends of the flows' ranges at the lowest voltage: tight from above."""
    lowest_u = box.low[0]
    return np.vstack([np.zeros_like(lowest_u), (box.low + box.high)[1:] / lowest_u])
