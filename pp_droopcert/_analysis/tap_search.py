"""Witnesses under tap control: the furthest states of rest, and jumps with the taps left behind.

A voltage goes furthest where its regulator rests at the very edge of the dead band. That is seldom
a corner of the envelope, so the search slides from one corner toward another.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pp_droopcert._analysis.points import Points
from pp_droopcert._analysis.targets import at_each_head, distinct, head_levels
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.input_rows import rise_rows
from pp_droopcert._model.interval import Side
from pp_droopcert._model.law import Law

_HEADS = 3
_TRADES = np.array([-30, 0.5, 1, 1.5, 2, 3, 5, 10, 100])
"""How much of the bus's own voltage a corner gives up to hold the regulated one back."""
_BLENDS, _ZOOMS = 17, 2
_NEAR_EDGE = 0.9


@dataclass(frozen=True, eq=False)
class TapSearch:
    """`climb` is the search for a case with fixed taps: (case, law, nodes, signs, settled)."""

    case: Case
    law: Law
    climb: Callable[..., Points]

    def settled(self, nodes: Ints, signs: Ints) -> Points:
        """Taps that come from a side's stop come to rest on that side."""
        case, heads = self.case, head_levels(self.case, _HEADS)
        corners = self.climb(case.at_taps(self._usual()), self.law, nodes, signs).values
        stops = np.stack([case.taps.stop(side) for side in Side])[(signs > 0).astype(int)]
        # A bus upstream of a regulator can go further with the taps the other way.
        tried = [
            self._at_rest(corners, np.tile(head, (len(nodes), 1)), start)
            for start in (stops, sum(case.taps.stops.ends) - stops)
            for head in heads
        ]
        found = _best(tried, nodes, signs)
        each = [
            self._to_the_edge(found.rows([at]), nodes[at], signs[at]) for at in range(len(nodes))
        ]
        return Points.joined(each)

    def jumped(self, nodes: Ints, signs: Ints) -> Points:
        """With the taps where the opposite extreme of a regulated voltage has left them."""
        taps, tried = self.case.taps, []
        for side in Side:
            against = np.full(taps.size, -side.sign)
            corners = self.climb(self.case.at_taps(self._usual()), self.law, taps.node, against)
            rest = self._at_rest(corners.values, corners.head_pu, taps.stop(side))
            for positions in distinct(rest.taps[rest.converged])[:_HEADS]:
                found = self.climb(
                    self.case.at_taps(positions), self.law, nodes, signs, settled=False
                )
                tried.append(
                    replace(found, taps=np.tile(positions, (len(nodes), 1)), after_jump=True)
                )
        return _best([self.settled(nodes, signs), *tried], nodes, signs)

    def _usual(self) -> Floats:
        profiles = self.case.envelope.profiles
        average = profiles.shapes.mean(axis=0)[profiles.shape_of] * profiles.scale
        return self._at_rest(average[None], self.case.head_pu.mean(axis=1)[None], None).taps[0]

    def _at_rest(self, values: Floats, heads: Floats, start: Floats | None) -> Points:
        return Points.solved(self.case, self.law, values, heads, taps=start)

    def _to_the_edge(self, point: Points, node: int, sign: int) -> Points:
        taps, (positions,) = self.case.taps, point.taps
        if not point.converged[0] or (own := self._governing(node)) is None:
            return point
        regulator, side = taps.regulators[own], Side(int(sign > 0))
        further, edge = positions.copy(), regulator.dead_band[side]
        if regulator.continuous:
            room = edge - point.voltages[0, regulator.node]
            further[own] -= _NEAR_EDGE * room * regulator.positions_per_pu
        else:
            further[own] -= sign * regulator.lowering
        further, tried = np.clip(further, *taps.stops.ends), [point]
        if regulator.continuous:
            tried.append(self._at_rest(point.values, point.head_pu, further))
        else:
            rows = rise_rows(self.case, self.law, np.array([node, regulator.node])).sum(axis=0)
            corners = self.case.envelope.maximisers(sign * (rows[0] - _TRADES[:, None] * rows[1]))[
                0
            ]
            values, heads = at_each_head(
                distinct(np.vstack([point.values, corners])), head_levels(self.case, 2)
            )
            for start in distinct(np.stack([positions, further])):
                fixed = Points.solved(self.case.at_taps(start), self.law, values, heads)
                beyond = sign * (fixed.voltages[:, regulator.node] - edge)
                tried += self._slid(fixed, beyond, start, node, sign)
        return _best(tried, np.array([node]), np.array([sign]))

    def _slid(
        self, corners: Points, beyond: Floats, start: Floats, node: int, sign: int
    ) -> list[Points]:
        """Between the two corners, on either side of the edge, that promise the most at it."""
        height, inside, outside = sign * corners.voltages[:, node], beyond < 0, beyond >= 0
        if not (inside.any() and outside.any()):
            return []
        one, other = (part.ravel() for part in np.meshgrid(*map(np.flatnonzero, (inside, outside))))
        share = beyond[one] / (beyond[one] - beyond[other])
        best = np.argmax(height[one] + share * (height[other] - height[one]))
        ends, low, high, found = corners.rows([one[best], other[best]]), 0.0, 1.0, []
        for _ in range(_ZOOMS):
            shares = np.linspace(low, high, _BLENDS)
            values, heads = (
                pair[0] + shares[:, None] * (pair[1] - pair[0])
                for pair in (ends.values, ends.head_pu)
            )
            points = self._at_rest(values, heads, start)
            at = int(np.where(points.converged, sign * points.voltages[:, node], -np.inf).argmax())
            found.append(points.rows([at]))
            low, high = shares[at], shares[min(at + 1, _BLENDS - 1)]
        return found

    def _governing(self, node: int) -> int | None:
        """The last regulator on the way to a node, or else the only one."""
        grid, regulators = self.case.grid, self.case.taps.regulators
        tops = np.array([grid.branches.node[each.rows].min() for each in regulators])
        above = np.flatnonzero((tops <= node) & (node < grid.end[tops]))
        if len(above):
            return int(above[tops[above].argmax()])
        return 0 if len(regulators) == 1 else None


def _best(tried: list[Points], nodes: Ints, signs: Ints) -> Points:
    points = Points.joined(tried)
    reached = points.voltages[np.arange(len(points.values)), np.tile(nodes, len(tried))]
    return points.best(np.tile(signs, len(tried)) * reached, len(tried))
