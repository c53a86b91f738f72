"""One step: a line in place of each term, and the ranges that the linear system then allows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_droopcert._certificates.ac.formulation import Aim, Fit, Line, Vectors, blocks
from pp_droopcert._certificates.ac.linear import Linear
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.envelope import Matrix
from pp_droopcert._model.interval import Interval


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Holds every solution whose heads and rests lie within these ranges.

    Each quantity is then a linear function of the inputs, plus a centre, plus sources that each
    move on their own between −1 and 1.
    """

    linear: Linear
    head: Interval
    branch_rest: Interval
    curve_rest: Interval
    signal_rest: Interval
    load_rest: Interval | None

    @classmethod
    def of(
        cls,
        loop: Loop,
        ranges: Interval,
        aim: Aim,
        head: Interval,
        branches: Sequence[Line],
        states: Interval | None,
    ) -> "Relaxation":
        """With the formulation's lines. `states` is z, unless that lies on its curve."""
        droop, u = loop.droop, ranges.at(np.s_[: loop.case.grid.size])
        sloped = states is None and aim.fit is not Fit.FLAT
        states = states or loop.states(u, settled=True)
        curve, load = Line(np.zeros(loop.law.size), states), None
        if sloped:
            slope = aim.slopes(droop, ranges) * loop.can_slope
            curve = Line(slope, droop.rest(ranges.at(droop.arguments), slope))
        if loop.case.grid.voltage_dependent:
            load = loop.load.line(loop.vm(u), loop.power(head, states), aim.side)
        linear = Linear(loop, [line.slope for line in branches], curve.slope, load and load.slope)
        rest = Interval(*np.hstack([line.rest.ends for line in branches]))
        return cls(linear, head, rest, curve.rest, loop.signals(head, states), load and load.rest)

    def ranges(self, rows: Vectors | None = None) -> Interval:
        """Of every quantity, or of rows as `System.spread` takes them. O(n) on a tree."""
        linear, system = self.linear, self.linear.system
        if not system.regular:
            return _unbounded(linear.loop.formulation.size if rows is None else len(rows))
        centre, swing = _chosen(system.respond(self._centre_and_swing), rows).T
        radius = np.abs(swing) + system.spread(self._nodal, self.rests, rows)
        for block in blocks(len(self._shared), system.equations):
            responses = system.respond(self._by_states(self._shared[block]))
            radius += np.abs(_chosen(responses, rows)).sum(axis=1)
        key = linear.key + (b"" if rows is None else rows.at.tobytes() + rows.value.tobytes())
        if key not in (known := linear.loop.input_ranges):
            known[key] = Interval(*linear.loop.case.envelope.range(_InputMap(self, rows)))
        return known[key] + Interval.around(centre, radius)

    def range_of(self, rows: Vectors) -> Interval:
        """Of any linear functions of the quantities, at the cost of one gradient each."""
        system, found = self.linear.system, _unbounded(len(rows))
        for block in blocks(len(rows) if system.regular else 0, system.equations):
            gradient = self.gradient(rows.some(block))
            by_input = Matrix(self.linear.inputs.dot(gradient).T)
            radius = self.head.half_width @ np.abs(self.linear.on_heads(gradient))
            for sources in (self._nodal, self.rests):
                radius += np.abs(sources.some(sources.value.any(axis=0)).dot(gradient)).sum(axis=0)
            radius += np.abs(self._by_states(self._shared).T @ gradient).sum(axis=0)
            others = Interval.around(self._centre_and_swing[:, 0] @ gradient, radius)
            by_inputs = Interval(*self.linear.loop.case.envelope.range(by_input))
            found = found.replaced(block, by_inputs + others)
        return found

    def gradient(self, rows: Vectors) -> Floats:
        """Equations × rows."""
        return self.linear.system.gradient(rows.dense(self.linear.loop.formulation.size))

    def heavy_arguments(self, row: Vectors, by_curves: float, by_branches: float) -> Ints:
        """The arguments of the rests that move a row by more than these amounts."""
        loop, size, gradient = self.linear.loop, self.linear.loop.case.grid.size, self.gradient(row)
        curves = np.abs(gradient[size : 2 * size, 0]) * loop.by_node(self.curve_rest.half_width)
        heavy = np.abs(self.rests.dot(gradient)[:, 0]) > by_branches
        found = [np.flatnonzero(curves > by_curves)]
        for term in loop.formulation.terms:
            own, heavy = np.split(heavy, term.arguments.shape[1:])
            found.append(term.arguments[:, own].ravel())
        return np.unique(np.concatenate(found))

    @cached_property
    def _centre_and_swing(self) -> Floats:
        """One swing serves all heads, since no head reaches another island except through z."""
        loop, law = self.linear.loop, self.linear.loop.certain
        sources = self.linear.by_heads(np.stack([self.head.centre, self.head.half_width], axis=1))
        q = law.gain @ self.curve_rest.centre + law.offset + law.head_gain + self.signal_rest.centre
        sources[:, 0] += self.linear.by_node(loop.by_node(q)[:, None])[:, 0]
        sources[:, 0] += loop.formulation.constant
        sources[self.rests.at[0], 0] += self.branch_rest.centre
        if self.load_rest is not None:
            sources[: self.load_rest.low.size, 0] += self.load_rest.centre.ravel()
        return sources

    @cached_property
    def _nodal(self) -> Vectors:
        """The rests that act at one node alone: for each node on p, and then on q."""
        loop, size = self.linear.loop, self.linear.loop.case.grid.size
        own = np.abs(loop.local_gain) * self.curve_rest.half_width + self.signal_rest.half_width
        p, q = np.zeros((2, size)) if self.load_rest is None else self.load_rest.half_width
        q = q + np.abs(self.linear.scale[1]) * loop.by_node(own)
        at, nothing = np.arange(2 * size).reshape(2, size), np.zeros(size)
        return Vectors(np.hstack([at, at]), np.array([[p, nothing], [nothing, q]]).reshape(2, -1))

    @cached_property
    def rests(self) -> Vectors:
        grid, half_width = self.linear.loop.case.grid, self.branch_rest.half_width
        first = 2 * grid.size + len(grid.heads)
        return Vectors(first + np.arange(len(half_width))[None], half_width[None])

    @cached_property
    def _shared(self) -> Ints:
        return np.flatnonzero(self.linear.loop.shared & (self.curve_rest.width > 0))

    def _by_states(self, states: Ints) -> Floats:
        if not len(states):
            return np.zeros((self.linear.system.equations, 0))
        return self.linear.by_states(states) * self.curve_rest.half_width[states]


@dataclass(frozen=True, eq=False)
class _InputMap:
    """The linear map from the inputs to the rows, as an envelope asks for it."""

    relaxation: Relaxation
    rows: Vectors | None

    def grouped(self, group: Ints, scale: Floats, groups: int) -> Floats:
        system, inputs = self.relaxation.linear.system, self.relaxation.linear.inputs
        sources = inputs.times(scale).summed(system.equations, group, groups)
        return _chosen(system.respond(sources), self.rows)

    def spread(self, half_width: Floats) -> Floats:
        linear, no_rests = self.relaxation.linear, self.relaxation.rests.times(0.0)
        return linear.system.spread(linear.inputs.times(half_width), no_rests, self.rows)


def _chosen(responses: Floats, rows: Vectors | None) -> Floats:
    return responses if rows is None else rows.dot(responses)


def _unbounded(size: int) -> Interval:
    return Interval(np.full(size, -np.inf), np.full(size, np.inf))
