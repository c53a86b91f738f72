"""The linear system that a choice of lines leaves, and the ranges that it allows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_droopcert._certificates.ac.lines import DemandLine, Line
from pp_droopcert._certificates.ac.linked import respond_to_q
from pp_droopcert._certificates.ac.loop import Loop, System
from pp_droopcert._model.arrays import Floats, Ints

_COLUMNS_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Holds every solution whose heads, states and rests lie within the given ranges.

    (u, P, Q) is then a linear function of the inputs, plus a centre, plus sources that each move
    on their own between −1 and 1. `head` and `states` stack (low, high).
    """

    loop: Loop
    head: Floats
    states: Floats
    loss: Line
    curve: Line
    demand: DemandLine | None

    @cached_property
    def system(self) -> System:
        return self.loop.system(self.loss.slope, self.curve.slope, self.demand)

    def ends(self, outputs: int = 3) -> Floats:
        """(low, high) × (u, P, Q) × nodes, infinite for a singular system. Output 1 is u alone."""
        case, size = self.loop.case, self.loop.case.grid.size
        if not self.system.regular:
            return np.multiply.outer([-np.inf, np.inf], np.ones((outputs, size)))
        centre, swing = self._centre_and_swing
        nodes, nothing = np.tile(np.arange(size), 2), np.zeros(size)
        p, q = np.append(self._wander[0], nothing), np.append(nothing, self._wander[1])
        radius = np.abs(swing) + self.system.spread(nodes, p, q, self.loss.half_width)
        for at in range(0, len(self._shared), _COLUMNS_AT_ONCE):
            columns = self._shared_columns(self._shared[at : at + _COLUMNS_AT_ONCE])
            radius += np.abs(respond_to_q(self.system, case.grid, columns)).sum(axis=2)
        return self._by_inputs(outputs) + np.stack([centre - radius, centre + radius])[:, :outputs]

    def _by_inputs(self, outputs: int) -> Floats:
        slopes = [np.array(outputs), self.loss.slope, self.curve.slope]
        if self.demand is not None:
            slopes += [self.demand.scale, self.demand.line.slope]
        key, known = b"".join(slope.tobytes() for slope in slopes), self.loop.input_ranges
        if key not in known:
            ends = self.loop.case.envelope.range(_InputMap(self, outputs))
            known[key] = np.reshape(ends, (2, outputs, -1))
        return known[key]

    def dense(self) -> "Dense":
        """The same as matrices, for a small grid with a regular system."""
        grid, size = self.loop.case.grid, self.loop.case.grid.size
        units, heads = np.eye(3 * size).reshape(3, size, -1), np.zeros((len(grid.heads), 3 * size))
        response = self.system.respond(units[0], units[1], units[2], heads).reshape(3 * size, -1)
        centre, swing = self._centre_and_swing
        return Dense(self, response, centre.ravel(), swing.ravel())

    @cached_property
    def directions(self) -> Floats:
        return self.loop.directions * self._scale[:, self.loop.case.inputs.node]

    @cached_property
    def _scale(self) -> Floats:
        return self.loop.scale(self.demand)

    @cached_property
    def _uncertain(self) -> Line:
        return Line.flat(*self.loop.uncertain(self.head, self.states))

    @cached_property
    def _centre_and_swing(self) -> Floats:
        """One swing serves all heads, since no head reaches another island except through z."""
        loop, law = self.loop, self.loop.certain
        heads = np.stack([self.head.mean(axis=0), np.ptp(self.head, axis=0) / 2], axis=1)
        middle, half = heads[loop.island].T
        command = law.gain @ self.curve.centre + law.offset + self._uncertain.centre
        sources = np.zeros((3, loop.case.grid.size, 2))
        sources[1, :, 0] = self._scale[1] * loop.by_node(command + law.head_gain * (1 - middle))
        sources[1, :, 1] = self._scale[1] * loop.by_node(-law.head_gain * half)
        sources[2, :, 0] = self.loss.centre
        if self.demand is not None:
            sources[:2, :, 0] += self.demand.line.centre
        return np.moveaxis(self.system.respond(sources[0], sources[1], sources[2], heads), 2, 0)

    @cached_property
    def _wander(self) -> Floats:
        """(P, Q) × nodes: the half-widths of the rests that act at one node alone."""
        loop = self.loop
        own = np.abs(loop.local_gain) * self.curve.half_width + self._uncertain.half_width
        wander = np.zeros((2, loop.case.grid.size))
        wander[1] = np.abs(self._scale[1]) * loop.by_node(own)
        return wander if self.demand is None else wander + self.demand.line.half_width

    @cached_property
    def _shared(self) -> Ints:
        return np.flatnonzero(self.loop.shared & (self.curve.half_width > 0))

    def _shared_columns(self, states: Ints) -> Floats:
        return self.loop.columns(states, self._scale) * self.curve.half_width[states]


@dataclass(frozen=True, eq=False)
class Dense:
    """Rows are u, P and Q by node, and the columns of `response` are p, q and the loss rest."""

    relaxation: Relaxation
    response: Floats
    centre: Floats
    swing: Floats

    def rows(self, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """The rows' centres, their entries by input, and their entries by source."""
        relaxation, node = self.relaxation, self.relaxation.loop.case.inputs.node
        p, q, rest = np.split(self.response[rows], 3, axis=1)
        by_input = p[:, node] * relaxation.directions[0] + q[:, node] * relaxation.directions[1]
        sources = [
            self.swing[rows, None],
            (p * relaxation._wander[0])[:, relaxation._wander[0] > 0],
            q * relaxation._wander[1],
            rest * relaxation.loss.half_width,
        ]
        if len(relaxation._shared):
            sources.append(q @ relaxation._shared_columns(relaxation._shared))
        return self.centre[rows], by_input, np.hstack(sources)


@dataclass(frozen=True, eq=False)
class _InputMap:
    """The linear map from the inputs to u, P and Q, as an envelope asks for it."""

    relaxation: Relaxation
    outputs: int

    def grouped(self, group: Ints, scale: Floats, groups: int) -> Floats:
        case = self.relaxation.loop.case
        cell, shape = case.inputs.node * groups + group, (case.grid.size, groups)
        p, q = (
            np.bincount(cell, row * scale, shape[0] * groups).astype(float).reshape(shape)
            for row in self.relaxation.directions
        )
        heads = np.zeros((len(case.grid.heads), groups))
        response = self.relaxation.system.respond(p, q, np.zeros(shape), heads)
        return response[: self.outputs].reshape(-1, groups)

    def spread(self, half_width: Floats) -> Floats:
        case = self.relaxation.loop.case
        p, q = self.relaxation.directions * half_width
        radius = self.relaxation.system.spread(case.inputs.node, p, q, np.zeros(case.grid.size))
        return radius[: self.outputs].ravel()
