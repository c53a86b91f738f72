"""A grid under a control law."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pp_droopcert._certificates.ac.lines import DemandLine, demand_line
from pp_droopcert._certificates.ac.linked import LinkedSystem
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
    input_ranges: dict[bytes, Floats] = field(default_factory=dict)
    """By choice of slopes. Searching a profile is the costly part of a step, so it is kept."""

    @cached_property
    def directions(self) -> Floats:
        return self.case.injections(self.law)

    @cached_property
    def certain(self) -> Law:
        """The part of the law that always acts."""
        return self.law.fallback() if self.fallback else self.law

    @cached_property
    def shared(self) -> Bools:
        """The states that are certain to reach another inverter."""
        return np.asarray(abs(self.certain.links).sum(axis=0) > 0)

    @cached_property
    def local_gain(self) -> Floats:
        return np.where(self.shared, 0.0, self.law.own_gain)

    @cached_property
    def can_slope(self) -> Bools:
        """The curves whose lines may have a slope.

        Shared states need dense matrices for it, and must not carry a head's swing to another
        island.
        """
        size = self.case.grid.size
        work = size * (size + self.case.inputs.size) * int(self.shared.sum())
        return ~self.shared | (work <= _MOST_DENSE_WORK and self.islands_apart)

    @cached_property
    def islands_apart(self) -> bool:
        reader, source = self.law.gain.nonzero()
        return bool((self.island[reader] == self.island[source]).all())

    def vm(self, u: Floats) -> Floats:
        return np.sqrt(u / self.case.grid.turns2)

    def at_inverters(self, u: Floats) -> Floats:
        return self.vm(u)[..., self.case.inverters.node]

    def by_node(self, values: Floats) -> Floats:
        """Sum a value of each inverter."""
        return np.bincount(self.case.inverters.node, values, self.case.grid.size).astype(float)

    def command(self, head: Floats, states: Floats) -> Floats:
        """(low, high) of q without its own-power term. `head` is u, as (low, high) × islands."""
        return _span(self.certain, head[:, self.island], states) + self.uncertain(head, states)

    def uncertain(self, head: Floats, states: Floats) -> Floats:
        """(low, high) of what q may differ by from the law that is certain to act."""
        law = self.law
        if not self.fallback:
            return np.zeros((2, law.size))
        by_head = law.head_gain * (1 - head[:, self.island] - law.fallback_y0)
        up, down = law.links.maximum(0), law.links.minimum(0)
        low, high = states[0].clip(max=0), states[1].clip(min=0)
        arriving = np.stack(
            [
                by_head.min(axis=0).clip(max=0) + up @ low + down @ high,
                by_head.max(axis=0).clip(min=0) + up @ high + down @ low,
            ]
        )
        # A failure widens the band and so the states, and a design's reserves may then run out.
        local = _span(self.certain, head[:, self.island], states) + self.by_power
        return np.stack(
            [
                np.minimum(arriving[0], law.reserve - local[1]),
                np.maximum(arriving[1], -law.reserve - local[0]),
            ]
        )

    @cached_property
    def by_power(self) -> Floats:
        """(low, high) of the own-power term."""
        return np.sort(self.law.power_gain * np.stack(self.case.inverter_power()), axis=0)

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
        return LinkedSystem(grid, tree, self.columns(sloped, scale), sensors, slope[sloped])

    def scale(self, demand: DemandLine | None) -> Floats:
        return np.ones((2, self.case.grid.size)) if demand is None else demand.scale

    def columns(self, states: Ints, scale: Floats) -> Floats:
        """Nodes × states: the q that a unit of each state injects."""
        return np.ascontiguousarray(self._placed_gain[:, states].toarray() * scale[1][:, None])

    @cached_property
    def island(self) -> Ints:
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


def _span(law: Law, head: Floats, states: Floats) -> Floats:
    centre = law.gain @ states.mean(axis=0) + law.offset
    half = abs(law.gain) @ np.ptp(states, axis=0) / 2
    return np.stack([centre - half, centre + half]) + np.sort(law.head_gain * (1 - head), axis=0)


def _placing(node: Ints, values: Floats, case: Case) -> Any:
    return sparse.csr_array((values, (node, np.arange(len(node)))), (case.grid.size, len(node)))
