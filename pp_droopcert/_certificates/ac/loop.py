"""A grid under a control law: the formulation, and the terms that its injections add."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pp_droopcert._certificates.ac.conditions import Steps
from pp_droopcert._certificates.ac.formulation import Cap, Formulation
from pp_droopcert._certificates.ac.inverters import InverterLimits, Output
from pp_droopcert._certificates.ac.meshed.formulation import Meshed
from pp_droopcert._certificates.ac.radial import Radial
from pp_droopcert._certificates.ac.terms.curve import Droop
from pp_droopcert._certificates.ac.terms.load import ZipLoad
from pp_droopcert._certificates.ac.unbalanced.formulation import (
    Unbalanced,
    balanced_branches,
    in_balance,
)
from pp_droopcert._certificates.commands import asked, by_own_power
from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.envelope import Matrix
from pp_droopcert._model.grid import Branches
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.law import Law

_MOST_DENSE_WORK = 100_000_000
_LEAST_WORK, _ROWS_PER_PASS, _CELLS_PER_STEP = 0.25, 10, 100_000


@dataclass(frozen=True, eq=False)
class States:
    """What lags behind the voltages, by inverter."""

    z: Interval
    volt_watt: Interval | None


@dataclass(frozen=True, eq=False)
class Loop:
    """With `fallback`, any link, head signal or demand signal may be lost at any time."""

    case: Case
    law: Law
    fallback: bool = False
    regulation: Callable[[Formulation], Formulation] | None = None
    """Frees the ratios of regulated taps. The case itself has its taps fixed."""
    initial: Interval | None = None
    """Where the states z may start, if not only at the inverters' own initial ones."""
    from_average: bool = False
    """Whether a tree's ranges grow as a mesh's do: from the average inputs, with sloped losses."""
    input_ranges: dict[bytes, Interval] = field(init=False, default_factory=dict)
    """By choice of slopes. Searching a profile is the costly part of a step, so it is kept."""
    recent: dict[bytes, Any] = field(init=False, default_factory=dict)
    """The last few linear systems, by choice of slopes."""
    work: Floats = field(init=False, default_factory=lambda: np.zeros(1))

    def spend(self, rows: int) -> None:
        """Counts work in steps on a small grid, so that no band depends on the machine."""
        self.work[0] += _LEAST_WORK + (rows + _ROWS_PER_PASS) * self.equations / _CELLS_PER_STEP

    def forget(self) -> None:
        """Frees what only a running proof needs, so that no result depends on an earlier one."""
        self.input_ranges.clear()
        self.recent.clear()
        vars(self).pop("steps", None)

    def __reduce__(self) -> tuple[Any, ...]:
        return Loop, (
            self.case,
            self.law,
            self.fallback,
            self.regulation,
            self.initial,
            self.from_average,
        )

    @cached_property
    def formulation(self) -> Formulation:
        if self.case.taps.size:
            raise TypeError("A Loop moves no taps. Give it case.at_taps(...).")
        if grid := self.case.phases:
            return Radial(grid) if in_balance(self.case) else Unbalanced(grid)
        plain = self.case.grid.radial and not self.from_average
        fixed = Radial(self.case.grid) if plain else Meshed(self.case.grid)
        return self.regulation(fixed) if self.regulation else fixed

    @cached_property
    def branches(self) -> Branches:
        """`grid.branches`, as they lie on the formulation's flows."""
        grid = self.case.phases
        return (
            balanced_branches(grid) if grid and in_balance(self.case) else self.case.grid.branches
        )

    @cached_property
    def droop(self) -> Droop:
        node = self.case.inverters.node
        return Droop(self.law.curves, node, self.case.grid.turns2[node])

    @cached_property
    def load(self) -> ZipLoad:
        return ZipLoad(*np.stack([self.case.grid.zip_p.T, self.case.grid.zip_q.T], axis=1))

    @cached_property
    def limits(self) -> InverterLimits | None:
        law = self.law
        if law.caps.capped.any() or (law.capability.limited.any() and not law.keeps_q):
            return InverterLimits(self.case, law, self.fallback, self.formulation.size)
        return None

    @cached_property
    def unlimited(self) -> Output:
        return Output.unlimited(self.law)

    @cached_property
    def size(self) -> int:
        """The number of quantities."""
        return self.formulation.size + (len(self.limits.widest.low) if self.limits else 0)

    @cached_property
    def equations(self) -> int:
        return len(self.formulation.constant) + self.size - self.formulation.size

    @cached_property
    def meaningful(self) -> Bools:
        """By quantity: whether it is the same in every step."""
        return ~np.isin(np.arange(self.size), self.limits.group_powers if self.limits else [])

    def equation_of(self, quantities: Ints) -> Ints:
        """Of those that the inverters' limits add."""
        return quantities + self.equations - self.size

    @cached_property
    def feedback(self) -> bool:
        """Whether any inverter answers a voltage."""
        return bool(self.law.gain.nnz or self.law.caps.volt_watt.present.any())

    @cached_property
    def steps(self) -> Steps:
        return Steps(self.case.envelope)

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

    def knowing(self, u: Interval) -> Interval:
        """The quantities' ranges as the inverters see them, if only those of u are known."""
        if not self.limits:
            return u
        unread = np.full(self.formulation.size - len(u.low), np.nan)
        return Interval(*np.hstack([u.ends, [unread, unread], self.limits.widest.ends]))

    def vm(self, u: Interval) -> Interval:
        return Interval(*np.sqrt(np.divide(u.ends, self.case.grid.turns2)))

    def by_node(self, values: Floats) -> Floats:
        """Sum a value of each inverter."""
        return np.bincount(self.case.inverters.node, values, self.case.grid.size).astype(float)

    def states(self, u: Interval, *, settled: bool) -> States:
        """While the voltages keep their ranges. A lag stays between its start and its aim."""
        sensed = u.at(self.droop.arguments)
        z, cap = self.droop.values(sensed), None
        if self.limits and Cap.VOLT_WATT in self.limits.kinds:
            cap = self.limits.volt_watt.values(sensed)
        if settled:
            return States(z, cap)
        if self.limits and cap:
            cap = Interval(cap.low, self.limits.volt_watt.curves.q[:, 0])
        return States(z.hull(self.initial or Interval.point(self.case.inverters.initial)), cap)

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

    def power(self, ranges: Interval, head: Interval, states: States) -> Interval:
        """(P, Q) × nodes: all that is injected at 1 pu."""
        q = self.command(head, states.z)
        p = Interval.point(np.zeros(self.law.size))
        if self.limits:
            p = self.limits.power(ranges, states.volt_watt)
            q = self.limits.reactive(q, p)
        by_inverters = [
            [self.by_node(end) for end in ends] for ends in zip(p.ends, q.ends, strict=True)
        ]
        return self._by_inputs + Interval(*np.array(by_inverters))

    def average_power(self) -> Floats:
        """(P, Q) × nodes: what the average inputs inject, with the states at their start."""
        case, values = self.case, self.case.envelope.profiles.average
        by_node = [
            np.bincount(case.inputs.node, values * x, case.grid.size) for x in self.directions
        ]
        power, head = np.array(by_node, dtype=float), Interval.point(self.head.centre)
        power[1] += self.by_node(self.command(head, Interval.point(case.inverters.initial)).centre)
        return power

    @cached_property
    def placing(self) -> Any:
        """Nodes × inverters, with a one where an inverter sits."""
        return self._placing(self.case.inverters.node, np.ones(self.law.size))

    @cached_property
    def gain_by_state(self) -> Any:
        return sparse.csc_array(self.certain.gain)

    @cached_property
    def _by_inputs(self) -> Interval:
        """Without the inverters' p, if that passes through limits."""
        directions = self.directions.copy()
        if self.limits:
            directions[:, self.case.inverters.p_input] = 0
        maps = [Matrix(self._placing(self.case.inputs.node, row)) for row in directions]
        return Interval(*np.stack([self.case.envelope.range(row) for row in maps], axis=1))

    def _placing(self, node: Ints, values: Floats) -> Any:
        shape = self.case.grid.size, len(node)
        return sparse.csr_array((values, (node, np.arange(len(node)))), shape)
