"""One step: a line in place of each term, and the ranges that the linear system then allows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b

import numpy as np

from pp_droopcert._certificates.ac.conditions import Affine
from pp_droopcert._certificates.ac.formulation import Aim, Fit, Line, blocks
from pp_droopcert._certificates.ac.inverters import Output
from pp_droopcert._certificates.ac.linear import Linear
from pp_droopcert._certificates.ac.loop import Loop, States
from pp_droopcert._certificates.ac.vectors import Vectors
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.interval import Interval, Side

_REMEMBERED = 6
# Tuning: how much of a rest's width each of its arguments is blamed for.
_BRANCH_BLAME, _LIMIT_BLAME = 0.2, np.array([[1.0], [0.3], [0.6]])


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
    output: Output
    load_rest: Interval | None

    @classmethod
    def of(
        cls,
        loop: Loop,
        ranges: Interval,
        aim: Aim,
        head: Interval,
        branches: Sequence[Line],
        free: States | None,
    ) -> "Relaxation":
        """With the formulation's lines. `free` holds the states, unless they are settled."""
        states, u = (
            free or loop.states(ranges, settled=True),
            ranges.at(np.s_[: loop.case.grid.size]),
        )
        curve, output, load = Line(np.zeros(loop.law.size), states.z), loop.unlimited, None
        if not free and aim.fit is not Fit.FLAT and loop.law.gain.nnz:
            slope = aim.slopes(loop.droop, ranges) * loop.can_slope
            curve = Line(slope, loop.droop.rest(ranges.at(loop.droop.arguments), slope))
        if loop.limits:
            command = loop.command(head, states.z)
            expected = _expected_command(loop, aim, command)
            output = loop.limits.output(
                ranges, aim, free.volt_watt if free else None, command, expected
            )
        if loop.case.grid.voltage_dependent:
            load = loop.load.line(loop.vm(u), loop.power(ranges, head, states), aim.side)
        slopes = [line.slope for line in branches]
        linear = Linear(
            loop, slopes, curve.slope, output.p.slope, output.q.slope, load.slope if load else None
        )
        rest = Interval(*np.hstack([line.rest.ends for line in branches]))
        signals = loop.signals(head, states.z)
        return cls(
            _remembered(linear),
            head,
            rest,
            curve.rest,
            signals,
            output,
            load.rest if load else None,
        )

    def ranges(self, rows: Vectors | None = None) -> Interval:
        """Of every quantity, or of rows as `System.spread` takes them. O(n) on a tree."""
        linear, system = self.linear, self.linear.system
        if not system.regular:
            return Interval.unbounded(linear.loop.size if rows is None else len(rows))
        centre, swing = _chosen(system.respond(self._centre_and_swing), rows).T
        radius = np.abs(swing) + system.spread(self._nodal, self.rests, rows)
        for block in blocks(len(self._shared), system.equations):
            responses = system.respond(self._by_states(self._shared[block]))
            radius += np.abs(_chosen(responses, rows)).sum(axis=1)
        key = linear.key + (b"" if rows is None else rows.at.tobytes() + rows.value.tobytes())
        if (key := blake2b(key).digest()) not in (known := linear.loop.input_ranges):
            known[key] = Interval(*linear.loop.case.envelope.range(_InputMap(self, rows)))
        return known[key] + Interval.around(centre, radius)

    def affine(self, rows: Vectors) -> Affine:
        """Any linear functions of the quantities, at the cost of one gradient each."""
        linear, gradient = self.linear, self.gradient(rows)
        by_source = [
            self.head.half_width[:, None] * linear.on_heads(gradient),
            self._sources.dot(gradient),
        ]
        if len(self._shared):
            by_source.append(self._by_states(self._shared).T @ gradient)
        by_shape = linear.loop.case.envelope.by_shape(linear.inputs.dot(gradient))
        centre = self.centre @ gradient
        return Affine(centre, by_shape, np.ascontiguousarray(np.vstack(by_source).T))

    def blame(self, row: Vectors) -> Floats:
        """By quantity: how far the rests of the terms that it is an argument of move a row."""
        loop, gradient = self.linear.loop, self.gradient(row)
        nodes = loop.case.inverters.node
        by_q = np.abs(gradient[loop.case.grid.size + nodes, 0])
        terms = [(loop.droop.arguments, by_q * self.curve_rest.half_width)]
        if loop.limits:
            by_p = np.abs(self.linear.by_power.dot(gradient)[:, 0]) * self.output.p.rest.half_width
            by_limits = by_p + by_q * self.output.q.rest.half_width
            terms.append((loop.limits.arguments, by_limits * _LIMIT_BLAME * loop.limits.read))
        by_rest = np.abs(self.rests.dot(gradient)[:, 0])
        for term in loop.formulation.terms:
            own, by_rest = np.split(by_rest, term.arguments.shape[1:])
            terms.append((term.arguments, own * _BRANCH_BLAME))
        blamed = np.zeros(loop.size)
        for arguments, moved in terms:
            np.add.at(blamed, arguments, np.broadcast_to(moved, arguments.shape))
        return blamed

    @property
    def centre(self) -> Floats:
        """By equation: the sources with no inputs, and the heads and rests at their centres."""
        return self._centre_and_swing[:, 0]

    def gradient(self, rows: Vectors) -> Floats:
        """Equations × rows."""
        return self.linear.system.gradient(rows.dense(self.linear.loop.size))

    @cached_property
    def _centre_and_swing(self) -> Floats:
        """One swing serves all heads, since no head reaches another island except through z."""
        linear, loop, law = self.linear, self.linear.loop, self.linear.loop.certain
        sources = linear.by_heads(np.array([self.head.centre, self.head.half_width]).T)
        command = (
            law.gain @ self.curve_rest.centre + law.offset + law.head_gain + self.signal_rest.centre
        )
        q = linear.q_slope[0] * command + self.output.q.rest.centre
        centre = sources[:, :1]
        centre += linear.by_node(loop.by_node(q)[:, None])
        if loop.limits:
            power = linear.by_power.times(self.output.p.rest.centre)
            centre += power.summed(loop.equations, np.zeros(law.size, dtype=np.int64), 1)
        centre[: len(loop.formulation.constant), 0] += loop.formulation.constant
        centre[self.rests.at[0], 0] += self.branch_rest.centre
        if self.load_rest is not None:
            centre[: self.load_rest.low.size, 0] += self.load_rest.centre.ravel()
        return sources

    @cached_property
    def _nodal(self) -> Vectors:
        """The rests that act at one node alone."""
        linear, loop, size = self.linear, self.linear.loop, self.linear.loop.case.grid.size
        command = np.abs(loop.local_gain) * self.curve_rest.half_width + self.signal_rest.half_width
        own = np.abs(linear.q_slope[0]) * command + self.output.q.rest.half_width
        at, power = np.arange(2 * size).reshape(2, size), np.zeros((2, size))
        power[1] = np.abs(linear.scale[1]) * loop.by_node(own)
        parts = [Vectors(at, power)]
        if self.load_rest is not None:
            power[1] += self.load_rest.half_width[1]
            parts.append(Vectors(at, self.load_rest.half_width * [[1], [0]]))
        if loop.limits:
            parts.append(linear.by_power.times(self.output.p.rest.half_width))
        return Vectors.joined(parts) if len(parts) > 1 else parts[0]

    @cached_property
    def rests(self) -> Vectors:
        grid, half_width = self.linear.loop.case.grid, self.branch_rest.half_width
        first = 2 * grid.size + len(grid.heads)
        return Vectors(first + np.arange(len(half_width))[None], half_width[None])

    @cached_property
    def _sources(self) -> Vectors:
        """All that move on their own, but for the heads and the shared states."""
        inputs = self.linear.inputs.times(self.linear.loop.case.envelope.half_width)
        return Vectors.joined([self._nodal, self.rests, inputs]).nonzero()

    @cached_property
    def _shared(self) -> Ints:
        return np.flatnonzero(self.linear.loop.shared & (self.curve_rest.width > 0))

    def _by_states(self, states: Ints) -> Floats:
        return self.linear.by_states(states) * self.curve_rest.half_width[states]


def _expected_command(loop: Loop, aim: Aim, command: Interval) -> Floats:
    """Settled inverters work against the aim's side, and free states with it."""
    if aim.point is not None:
        at = Interval.point(aim.point)
        return loop.command(at.at(loop.case.grid.heads), loop.states(at, settled=True).z).centre
    side = aim.side or Side.LOW
    if aim.absorbing:
        return command.end(side.opposite)
    return command.end(side if aim.reactive is None else aim.reactive)


def _remembered(linear: Linear) -> Linear:
    """An earlier one with the same slopes, whose system need not be factorised again."""
    recent = linear.loop.recent
    linear = recent.pop(linear.key, linear)
    recent[linear.key] = linear
    if len(recent) > _REMEMBERED:
        del recent[next(iter(recent))]
    return linear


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
