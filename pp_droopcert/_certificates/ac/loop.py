"""A grid under a control law, and the ranges that its lines and rests allow."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pp_droopcert._certificates.ac.lines import DemandLine, Line, demand_line
from pp_droopcert._certificates.ac.linked import LinkedSystem, respond_to_q
from pp_droopcert._certificates.ac.tree import TreeSystem
from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.envelope import Matrix
from pp_droopcert._model.law import Law

System = TreeSystem | LinkedSystem

_MOST_DENSE_WORK = 100_000_000


@dataclass(frozen=True, eq=False)
class Loop:
    """With `fallback`, any link and any inverter's head signal may be lost at any time."""

    case: Case
    law: Law
    fallback: bool = False

    @cached_property
    def directions(self) -> Floats:
        """2 × inputs: what a unit of each input injects, own-power feedforward included."""
        inputs, at = self.case.inputs, self.case.inverters.p_input
        dq = self.case.uncontrolled_dq(self.law)
        dq[at] += self.law.power_gain * inputs.dp[at]
        return np.stack([inputs.dp, dq])

    @cached_property
    def certain(self) -> Law:
        """The part of the law that always acts."""
        return self.law.fallback() if self.fallback else self.law

    @cached_property
    def shared(self) -> Bools:
        """The states that are certain to reach another inverter."""
        return np.asarray(abs(_links(self.certain)).sum(axis=0) > 0)

    @cached_property
    def local_gain(self) -> Floats:
        return np.where(self.shared, 0.0, self.law.own_gain)

    @cached_property
    def can_slope(self) -> Bools:
        """The curves whose lines may have a slope. Shared states need dense matrices for it."""
        size = self.case.grid.size
        work = size * (size + self.case.inputs.size) * int(self.shared.sum())
        return ~self.shared | (work <= _MOST_DENSE_WORK)

    @cached_property
    def islands_apart(self) -> bool:
        reader, source = self.law.gain.nonzero()
        return bool((self._island[reader] == self._island[source]).all())

    def vm(self, u: Floats) -> Floats:
        return np.sqrt(u / self.case.grid.turns2)

    def at_inverters(self, u: Floats) -> Floats:
        return self.vm(u)[..., self.case.inverters.node]

    def by_node(self, values: Floats) -> Floats:
        """Sum a value of each inverter."""
        return np.bincount(self.case.inverters.node, values, self.case.grid.size).astype(float)

    def command(self, head: Floats, states: Floats) -> Floats:
        """(low, high) of q without its own-power term. `head` is u, as (low, high) × islands."""
        law = self.certain
        by_head = law.head_gain * (1 - head[:, self._island])
        centre, half = states.mean(axis=0), np.ptp(states, axis=0) / 2
        centre, half = law.gain @ centre + law.offset, abs(law.gain) @ half
        ends = np.stack([centre - half, centre + half])
        return ends + np.sort(by_head, axis=0) + self._uncertain(head, states)

    def demand(
        self, u: Floats, head: Floats, states: Floats, side: int | None = None
    ) -> DemandLine | None:
        """The voltage-dependent loads' line: exact at the low (0) or high (1) corner, or flat."""
        grid = self.case.grid
        if not grid.voltage_dependent:
            return None
        vm, power = self.vm(u), self._injections.copy()
        power[:, 1] += [self.by_node(end) for end in self.command(head, states)]
        if side is None:
            return demand_line(self.shares, vm, power, vm.mean(axis=0), 0 * power[0])
        return demand_line(self.shares, vm, power, vm[side], power[side])

    @cached_property
    def shares(self) -> Floats:
        """(c_I, c_Z) × (P, Q) × nodes."""
        grid = self.case.grid
        return np.stack([grid.zip_p, grid.zip_q]).transpose(2, 0, 1)

    def system(self, loss_slope: Floats, curve_slope: Floats, demand: DemandLine | None) -> System:
        grid, scale = self.case.grid, self.scale(demand)
        slope = curve_slope / grid.turns2[self.case.inverters.node]
        draw = np.stack([grid.g, scale[1] * self.by_node(self.local_gain * slope) - grid.b])
        if demand is not None:
            draw -= demand.line.slope / grid.turns2
        tree = TreeSystem(grid, draw, np.ascontiguousarray(loss_slope))
        sloped = np.flatnonzero(self.shared & (slope != 0))
        if not len(sloped):
            return tree
        sensors = self.case.inverters.node[sloped]
        return LinkedSystem(grid, tree, self._columns(sloped, scale), sensors, slope[sloped])

    def scale(self, demand: DemandLine | None) -> Floats:
        return np.ones((2, self.case.grid.size)) if demand is None else demand.scale

    def enclose(
        self,
        head: Floats,
        states: Floats,
        loss: Line,
        curve: Line,
        demand: DemandLine | None,
        outputs: int = 3,
    ) -> Floats | None:
        """(low, high) × (u, P, Q) × nodes, or None where the lines leave no regular system.

        It holds every solution whose rests lie within the lines' bounds. With `outputs=1`, u alone.
        """
        case, law, grid = self.case, self.certain, self.case.grid
        system = self.system(loss.slope, curve.slope, demand)
        if not system.regular:
            return None
        scale, node = self.scale(demand), case.inputs.node
        function = _InputMap(system, self.case, self.directions * scale[:, node], outputs)
        ends = np.reshape(case.envelope.range(function), (2, outputs, grid.size))

        # Column 0 is the centre of all that is not an input, and column 1 the head's swing.
        heads = np.stack([head.mean(axis=0), np.ptp(head, axis=0) / 2], axis=1)
        uncertain = Line.flat(*self._uncertain(head, states))
        command = law.gain @ curve.centre + law.offset + uncertain.centre
        command += law.head_gain * (1 - heads[self._island, 0])
        sources = np.zeros((3, grid.size, 2))
        sources[1, :, 0] = scale[1] * self.by_node(command)
        sources[1, :, 1] = scale[1] * self.by_node(-law.head_gain * heads[self._island, 1])
        sources[2, :, 0] = loss.centre
        wander = np.zeros((2, grid.size))
        wander[1] = self.by_node(np.abs(self.local_gain) * curve.half_width + uncertain.half_width)
        wander *= np.abs(scale)
        if demand is not None:
            sources[:2, :, 0] += demand.line.centre
            wander += demand.line.half_width
        centre, swing = np.moveaxis(system.respond(sources[0], sources[1], sources[2], heads), 2, 0)

        nodes, nothing = np.tile(np.arange(grid.size), 2), np.zeros(grid.size)
        p, q = np.concatenate([wander[0], nothing]), np.concatenate([nothing, wander[1]])
        radius = np.abs(swing) + system.spread(nodes, p, q, loss.half_width)
        radius += self._shared_spread(system, curve.half_width, scale)
        ends += np.stack([centre - radius, centre + radius])[:, :outputs]
        return ends if np.isfinite(ends).all() else None

    def _shared_spread(self, system: System, half_width: Floats, scale: Floats) -> Floats:
        grid = self.case.grid
        total, live = np.zeros((3, grid.size)), np.flatnonzero(self.shared & (half_width > 0))
        for at in range(0, len(live), 128):
            some = live[at : at + 128]
            total += (
                np.abs(respond_to_q(system, grid, self._columns(some, scale))) @ half_width[some]
            )
        return total

    def _columns(self, states: Ints, scale: Floats) -> Floats:
        """Nodes × states: the q that a unit of each state injects."""
        return np.ascontiguousarray(self._placed_gain[:, states].toarray() * scale[1][:, None])

    def _uncertain(self, head: Floats, states: Floats) -> Floats:
        """(low, high) of the part of q that may or may not arrive."""
        law = self.law
        if not self.fallback:
            return np.zeros((2, law.size))
        by_head = law.head_gain * (1 - head[:, self._island] - law.fallback_y0)
        up, down = _links(law).maximum(0), _links(law).minimum(0)
        low, high = states[0].clip(max=0), states[1].clip(min=0)
        return np.stack(
            [
                by_head.min(axis=0).clip(max=0) + up @ low + down @ high,
                by_head.max(axis=0).clip(min=0) + up @ high + down @ low,
            ]
        )

    @cached_property
    def _island(self) -> Ints:
        return self.case.grid.island[self.case.inverters.node]

    @cached_property
    def _placed_gain(self) -> Any:
        node = self.case.inverters.node
        return sparse.csc_array(_placing(node, np.ones(len(node)), self.case) @ self.certain.gain)

    @cached_property
    def _injections(self) -> Floats:
        """(low, high) × (P, Q) × nodes, of what the inputs inject."""
        case = self.case
        maps = [Matrix(_placing(case.inputs.node, row, case)) for row in self.directions]
        return np.stack([case.envelope.range(function) for function in maps], axis=1)


def _links(law: Law) -> Any:
    return sparse.csr_array(law.gain - sparse.diags_array(law.own_gain, shape=law.gain.shape))


def _placing(node: Ints, values: Floats, case: Case) -> Any:
    return sparse.csr_array((values, (node, np.arange(len(node)))), (case.grid.size, len(node)))


@dataclass(frozen=True, eq=False)
class _InputMap:
    """The linear map from the inputs to u, P and Q, as an envelope asks for it."""

    system: System
    case: Case
    directions: Floats
    outputs: int

    def grouped(self, group: Ints, scale: Floats, groups: int) -> Floats:
        grid = self.case.grid
        cell, shape = self.case.inputs.node * groups + group, (grid.size, groups)
        p, q = (
            np.bincount(cell, row * scale, grid.size * groups).astype(float).reshape(shape)
            for row in self.directions
        )
        response = self.system.respond(p, q, np.zeros(shape), np.zeros((len(grid.heads), groups)))
        return response[: self.outputs].reshape(-1, groups)

    def spread(self, half_width: Floats) -> Floats:
        p, q = self.directions * half_width
        radius = self.system.spread(self.case.inputs.node, p, q, np.zeros(self.case.grid.size))
        return radius[: self.outputs].ravel()
