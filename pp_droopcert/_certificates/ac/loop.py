"""A grid under a control law: the formulation, and the terms that its injections add."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pp_droopcert._certificates.ac.formulation import Formulation
from pp_droopcert._certificates.ac.meshed.formulation import Meshed
from pp_droopcert._certificates.ac.radial import Radial
from pp_droopcert._certificates.ac.terms.curve import Droop
from pp_droopcert._certificates.ac.terms.load import ZipLoad
from pp_droopcert._certificates.commands import asked, by_own_power
from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.envelope import Matrix
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.law import Law

_MOST_DENSE_WORK = 100_000_000


@dataclass(frozen=True, eq=False)
class Loop:
    """With `fallback`, any link and any inverter's head signal may be lost at any time."""

    case: Case
    law: Law
    fallback: bool = False
    input_ranges: dict[bytes, Interval] = field(default_factory=dict)
    """By choice of slopes. Searching a profile is the costly part of a step, so it is kept."""

    @cached_property
    def formulation(self) -> Formulation:
        return Radial(self.case.grid) if self.case.grid.radial else Meshed(self.case.grid)

    @cached_property
    def droop(self) -> Droop:
        node = self.case.inverters.node
        return Droop(self.law.curves, node, self.case.grid.turns2[node])

    @cached_property
    def load(self) -> ZipLoad:
        return ZipLoad(*np.stack([self.case.grid.zip_p.T, self.case.grid.zip_q.T], axis=1))

    shares = property(lambda self: self.load)

    @cached_property
    def head(self) -> Interval:
        """u by island."""
        return Interval(*self.case.head_pu.T**2)

    @cached_property
    def island(self) -> Ints:
        """By inverter."""
        return self.case.grid.island[self.case.inverters.node]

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
        """Shared states need dense matrices for a slope, and must not join two heads' swings."""
        size = self.case.grid.size
        work = size * (size + self.case.inputs.size) * int(self.shared.sum())
        return ~self.shared | (work <= _MOST_DENSE_WORK and self.islands_apart)

    @cached_property
    def islands_apart(self) -> bool:
        reader, source = self.law.gain.nonzero()
        return bool((self.island[reader] == self.island[source]).all())

    def vm(self, u: Interval) -> Interval:
        return Interval(*np.sqrt(np.divide(u.ends, self.case.grid.turns2)))

    def by_node(self, values: Floats) -> Floats:
        """Sum a value of each inverter."""
        return np.bincount(self.case.inverters.node, values, self.case.grid.size).astype(float)

    def states(self, u: Interval, *, settled: bool) -> Interval:
        """z while the voltages keep their ranges. A lag stays between its start and its aim."""
        aims = self.droop.values(u.at(self.droop.arguments))
        return aims if settled else aims.hull(Interval.point(self.case.inverters.initial))

    def command(self, head: Interval, states: Interval) -> Interval:
        """q without its own-power term."""
        return asked(self.certain, head.at(self.island), states) + self.signals(head, states)

    def signals(self, head: Interval, states: Interval) -> Interval:
        """What the signals that may be lost add to the law that is certain to act."""
        law, lost = self.law, Interval.point(np.zeros(self.law.size))
        if not self.fallback:
            return lost
        head = head.at(self.island)
        by_head = head.shifted(law.fallback_y0 - 1).times(-law.head_gain).hull(lost)
        heard = states.hull(lost)
        by_links = Interval.around(law.links @ heard.centre, abs(law.links) @ heard.half_width)
        arriving = by_head + by_links
        # A failure widens the band and so the states, and a design's reserves may then run out.
        local = asked(self.certain, head, states) + by_own_power(self.case, law)
        return arriving.hull(Interval(law.reserve - local.high, -law.reserve - local.low))

    def power(self, head: Interval, states: Interval) -> Interval:
        """(P, Q) × nodes: all that is injected at 1 pu."""
        inputs, q = self._by_inputs, self.command(head, states)
        return inputs.replaced(1, inputs.at(1) + Interval(*map(self.by_node, q.ends)))

    @cached_property
    def placed_gain(self) -> Any:
        """Nodes × states: the q that a unit of each state injects."""
        node = self.case.inverters.node
        return sparse.csc_array(self._placing(node, np.ones(len(node))) @ self.certain.gain)

    @cached_property
    def q_per_head(self) -> Floats:
        """Nodes × 1: the q that a unit of u at the node's head injects."""
        return -self.by_node(self.certain.head_gain)[:, None]

    @cached_property
    def _by_inputs(self) -> Interval:
        maps = [Matrix(self._placing(self.case.inputs.node, row)) for row in self.directions]
        return Interval(*np.stack([self.case.envelope.range(row) for row in maps], axis=1))

    def _placing(self, node: Ints, values: Floats) -> Any:
        shape = self.case.grid.size, len(node)
        return sparse.csr_array((values, (node, np.arange(len(node)))), shape)
