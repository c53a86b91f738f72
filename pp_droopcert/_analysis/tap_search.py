"""Witnesses under tap control: the furthest states of rest, and jumps with the taps left behind.

A voltage goes furthest where its regulator rests at the very edge of the dead band. That is seldom
a corner of the envelope, so the search slides between two corners, one on either side of the edge.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_droopcert._analysis.points import Points
from pp_droopcert._analysis.targets import at_each_head, distinct, head_levels
from pp_droopcert._certificates.ac.formulation import Fit
from pp_droopcert._certificates.ac.gradient import Point
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.chunks import chunks
from pp_droopcert._model.input_rows import rise_rows
from pp_droopcert._model.interval import Side
from pp_droopcert._model.law import Law

_HEADS = 3
_STEPS_FURTHER = np.array([-1, 0, 1])
_TRADES, _NEAR_TRADE = np.array([-30, 0, 0.5, 1, 1.5, 3, 8, 100]), np.array([0.85, 1, 1.15])
"""How much of the bus's own voltage a corner gives up to hold the regulated one back."""
_PENALTY = 1e4
_STRIDES_UNDER_CAPS = np.array([1, 0.4, 0.1])
_ROUNDS, _SLIDES = 4, 3
_LEAST_GAIN_PU, _HOPELESS_PU, _INSIDE_PU = 2e-5, 2e-3, 1e-5
_NEAR_EDGE = 0.9


@dataclass(frozen=True, eq=False)
class TapSearch:
    """`climb` is the search for a case with fixed taps: (case, law, nodes, signs, settled)."""

    case: Case
    law: Law
    climb: Callable[..., Points]

    def settled(
        self, nodes: Ints, signs: Ints, starts: tuple[Floats, Floats] | None = None
    ) -> Points:
        """`starts` suggests the inputs' values and the heads' vm_pu, in a row for each node."""
        found = (
            self._from_stops(*starts, nodes, signs) if starts else self._from_corners(nodes, signs)
        )
        rows = np.flatnonzero(found.converged & (self._governing[nodes] >= 0))
        cells = len(_STEPS_FURTHER) * len(_TRADES) * (self.case.grid.size + self.case.inputs.size)
        for some in (rows[part] for part in chunks(len(rows), cells)):
            found.put(some, self._to_the_edge(found.rows(some), nodes[some], signs[some]))
        return found

    def jumped(self, nodes: Ints, signs: Ints) -> Points:
        """With the taps where the opposite extreme of a regulated voltage has left them."""
        taps, tried = self.case.taps, []
        for side in Side:
            against = np.full(taps.size, -side.sign)
            corners = self.climb(self._usual, self.law, taps.node, against)
            rest = self._at_rest(corners.values, corners.head_pu, taps.stop(side))
            for positions in distinct(rest.taps[rest.converged])[:_HEADS]:
                found = self.climb(
                    self.case.at_taps(positions), self.law, nodes, signs, settled=False
                )
                tried.append(
                    replace(found, taps=np.tile(positions, (len(nodes), 1)), after_jump=True)
                )
        return _best([self.settled(nodes, signs), *tried], nodes, signs)

    def _from_corners(self, nodes: Ints, signs: Ints) -> Points:
        """Those that drive the nodes furthest from their regulated buses, and furthest either way.

        Inverters that absorb can turn the corner with the highest voltages into a low one.
        """
        case, regulated = self.case, self.case.taps.node[self._governing[nodes]]
        own, other = np.split(rise_rows(case, self.law, np.append(nodes, regulated)).sum(axis=0), 2)
        corners = case.envelope.maximisers(np.vstack([signs[:, None] * (own - other), own, -own]))[
            0
        ]
        heads = head_levels(case, _HEADS)
        every = np.tile(corners, (len(heads), 1)), np.repeat(heads, len(corners), axis=0)
        found = self._from_stops(*every, nodes, signs)
        for sign in np.unique(signs):
            # The curves act as they do there only with these taps and this head voltage.
            rows = np.flatnonzero(signs == sign)
            positions, head = found.taps[rows[0]], found.head_pu[rows[0]]
            fixed = replace(case.at_taps(positions), head_pu=np.column_stack([head, head]))
            climbed = self.climb(fixed, self.law, nodes[rows], signs[rows])
            rest = self._at_rest(climbed.values, climbed.head_pu, positions)
            found.put(rows, _best([found.rows(rows), rest], nodes[rows], signs[rows]))
        return found

    def _from_stops(self, values: Floats, heads: Floats, nodes: Ints, signs: Ints) -> Points:
        """Taps that come from a side's stop come to rest on that side.

        A bus upstream of a regulator can go further with the taps the other way.
        """
        stops = np.repeat(self.case.taps.stops.ends, len(values), axis=0)
        rest = self._at_rest(np.tile(values, (2, 1)), np.tile(heads, (2, 1)), stops)
        return _best([rest], nodes, signs)

    def _to_the_edge(self, found: Points, nodes: Ints, signs: Ints) -> Points:
        """Tries the positions around each point's, with the regulated bus at the edge."""
        taps, count = self.case.taps, len(_STEPS_FURTHER)
        own, node, sign = (np.tile(each, count) for each in (self._governing[nodes], nodes, signs))
        starts, rows = Points.joined([found] * count), np.arange(len(own))
        edge = np.where(sign > 0, taps.dead_band.high[own], taps.dead_band.low[own])
        room = edge - starts.voltages[rows, taps.node[own]]
        steps, continuous = np.repeat(_STEPS_FURTHER, len(nodes)), taps.continuous[own]
        # A continuous tap that starts within its dead band stays there.
        per_pu = taps.positions_per_pu[own]
        moves = np.where(continuous, _NEAR_EDGE * room * per_pu, sign * taps.lowering[own])
        starts.taps[rows, own] -= steps * moves
        positions = np.clip(starts.taps, *taps.stops.ends)
        # At its stop, a tap lets the voltage go.
        stop = np.where(sign > 0, taps.stop(Side.HIGH)[own], taps.stop(Side.LOW)[own])
        edge = np.where(positions[rows, own] == stop, sign * np.inf, edge)
        ascent = _Ascent(self.case, self.law, node, sign, taps.node[own], edge, np.ones(len(own)))
        points = ascent.held(starts.values, starts.head_pu, positions)
        ascent.run(points, np.flatnonzero(points.converged), count)
        rest = self._at_rest(points.values, points.head_pu, positions)
        return _best([found, rest], nodes, signs)

    def _at_rest(self, values: Floats, heads: Floats, start: Floats | None) -> Points:
        return Points.solved(self.case, self.law, values, heads, taps=start)

    @cached_property
    def _usual(self) -> Case:
        """With the taps fixed where the average inputs leave them."""
        average = self.case.envelope.profiles.average
        rest = self._at_rest(average[None], self.case.head_pu.mean(axis=1)[None], None)
        return self.case.at_taps(rest.taps[0])

    @cached_property
    def _governing(self) -> Ints:
        """By node: the last regulator on the way there, or else the only one, or −1."""
        grid, regulators = self.case.grid, self.case.taps.regulators
        tops = np.array([grid.branches.node[each.rows].min() for each in regulators])
        found = np.full(grid.size, 0 if len(regulators) == 1 else -1)
        for at in np.argsort(tops):
            found[tops[at] : grid.end[tops[at]]] = at
        return found


@dataclass(frozen=True, eq=False)
class _Ascent:
    """By row, with the taps held: drives a node outward, but the regulated one only to the edge."""

    case: Case
    law: Law
    node: Ints
    sign: Ints
    regulated: Ints
    edge: Floats
    trade: Floats
    """The node's gain per unit of the regulated one's, along the last slide."""

    def held(self, values: Floats, heads: Floats, positions: Floats) -> Points:
        return Points.solved(self.case, self.law, values, heads, taps=positions, hold_taps=True)

    def run(self, points: Points, rows: Ints, rivals: int) -> None:
        """Improves these rows in place. All come as `rivals` groups, with the same targets."""
        every = np.arange(len(self.node))
        for _ in range(_ROUNDS):
            if not len(rows):
                break
            before, found = self._score(points, every)[rows], self._step(points.rows(rows), rows)
            after = self._score(found, rows)
            points.put(rows[after > before], found.rows(np.flatnonzero(after > before)))
            best = np.tile(self._score(points, every).reshape(rivals, -1).max(axis=0), rivals)
            gain = after - before
            rows = rows[(gain > _LEAST_GAIN_PU) & (after + gain > best[rows] - _HOPELESS_PU)]

    def _step(self, points: Points, rows: Ints) -> Points:
        """To the best corner inside, or to the edge between the two that promise the most there."""
        pools = [self._pool(points, at, row) for at, row in enumerate(rows)]
        owner = np.repeat(np.arange(len(rows)), [len(values) for values, _ in pools])
        values, heads = map(np.vstack, zip(*pools, strict=True))
        pool = self.held(values, heads, points.taps[owner])
        height, beyond = self._measured(pool, rows[owner])
        pairs = []
        for at, row in enumerate(rows):
            own = np.flatnonzero((owner == at) & pool.converged)
            one, other = own[_best_pair(height[own], beyond[own])]
            if one != other:
                self.trade[row] = (height[other] - height[one]) / (beyond[other] - beyond[one])
            pairs.append((one, other))
        inside, outside = map(pool.rows, np.transpose(pairs))
        return self._slid(inside, outside, rows)

    def _pool(self, points: Points, at: int, row: int) -> tuple[Floats, Floats]:
        """The point itself, and the corners that its gradients name."""
        case, values = self.case, points.values[at]
        loop = Loop(case.at_taps(points.taps[at]), self.law)
        point = Point.solved(loop, values, points.q[at], points.voltages[at], points.p[at])
        nodes = np.array([self.node[row], self.regulated[row]])
        own, regulated = point.gradients(nodes, Fit.TANGENT).by_input
        trades = np.append(_TRADES, self.trade[row] * _NEAR_TRADE)[:, None]
        directions = self.sign[row] * (own - trades * regulated)
        corners = distinct(case.envelope.maximisers(directions)[0])
        if self.law.caps.capped.any():
            # The best point lies at a cap's kink, short of any corner.
            corners = np.vstack(values + _STRIDES_UNDER_CAPS[:, None, None] * (corners - values))
        corners, heads = at_each_head(np.vstack([values, corners]), head_levels(case, 2))
        return np.vstack([values, corners]), np.vstack([points.head_pu[at], heads])

    def _slid(self, inside: Points, outside: Points, rows: Ints) -> Points:
        """By the rule of false position. It aims a little inside, so that the last try is."""
        for _ in range(_SLIDES):
            short, beyond = (self._measured(each, rows)[1] for each in (inside, outside))
            moving = np.flatnonzero((beyond > 0) & (short < -2 * _INSIDE_PU))
            if not len(moving):
                break
            one, other = inside.rows(moving), outside.rows(moving)
            share = ((short[moving] + _INSIDE_PU) / (short[moving] - beyond[moving]))[:, None]
            tried = self.held(
                one.values + share * (other.values - one.values),
                one.head_pu + share * (other.head_pu - one.head_pu),
                one.taps,
            )
            passed = self._measured(tried, rows[moving])[1]
            for end, kept in ((inside, passed < 0), (outside, passed > 0)):
                end.put(moving[kept], tried.rows(np.flatnonzero(kept)))
        return inside

    def _measured(self, points: Points, rows: Ints) -> tuple[Floats, Floats]:
        """Outward: the node's voltage, and the regulated one's distance beyond the edge."""
        vm, each, sign = points.voltages, np.arange(len(rows)), self.sign[rows]
        beyond = sign * (vm[each, self.regulated[rows]] - self.edge[rows])
        return sign * vm[each, self.node[rows]], beyond

    def _score(self, points: Points, rows: Ints) -> Floats:
        return np.where(points.converged, _penalised(*self._measured(points, rows)), -np.inf)


def _penalised(height: Floats, beyond: Floats) -> Floats:
    return height - _PENALTY * beyond.clip(min=0)


def _best_pair(height: Floats, beyond: Floats) -> Ints:
    """A point inside and one beyond, or the best one twice if no blend at the edge is higher."""
    alone = _penalised(height, beyond)
    one, other = np.nonzero((beyond[:, None] < 0) & (beyond > 0))
    share = beyond[one] / (beyond[one] - beyond[other])
    blended = height[one] + share * (height[other] - height[one])
    if blended.max(initial=-np.inf) <= alone.max():
        return np.repeat(alone.argmax(), 2)
    return np.array([one[blended.argmax()], other[blended.argmax()]])


def _best(tried: list[Points], nodes: Ints, signs: Ints) -> Points:
    """The rows come as groups, with one row for each node."""
    points = Points.joined(tried)
    groups = len(points.values) // len(nodes)
    reached = points.voltages[np.arange(len(points.values)), np.tile(nodes, groups)]
    return points.best(np.tile(signs, groups) * reached, groups)
