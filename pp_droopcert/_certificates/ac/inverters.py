"""From an inverter's available power and command to what it injects, through its limits.

They add quantities after the formulation's: each signal's demand D, then what its inverters' p
adds to that, then each inverter's available power.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_droopcert._certificates.ac.formulation import Aim, Cap, Fit, Line
from pp_droopcert._certificates.ac.terms.capability import Clip
from pp_droopcert._certificates.ac.terms.caps import FollowingCap, least_rest, least_slopes
from pp_droopcert._certificates.ac.terms.curve import Droop
from pp_droopcert._certificates.commands import injected_power
from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import listed
from pp_droopcert._model.interval import Interval, Side
from pp_droopcert._model.law import Curves, Law
from pp_droopcert._model.power_limits import meter_conductance
from pp_droopcert.errors import InputError

_ANY_DEMAND_MW = 1e6
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Output:
    """By inverter, p = slope · (available, u, D) + rest, and q = slope · (c, p) + rest.

    c is the command without its own-power term.
    """

    p: Line
    q: Line
    shares: Floats
    """`Cap` × inverters: the weights that made the line for p."""

    @classmethod
    def unlimited(cls, law: Law) -> "Output":
        ones, zeros = np.ones(law.size), np.zeros(law.size)
        exact = Interval.point(zeros)
        return cls(
            Line(np.stack([ones, zeros, zeros]), exact),
            Line(np.stack([ones, law.power_gain]), exact),
            np.stack([ones, zeros, zeros, zeros]),
        )


@dataclass(frozen=True, eq=False)
class InverterLimits:
    """With `fallback`, any inverter may lose its demand signal at any time."""

    case: Case
    law: Law
    fallback: bool
    first: int
    """The position of the first quantity that the limits add."""

    @cached_property
    def meters(self) -> Ints:
        """The node of each signal."""
        caps, island, inverters = self.law.caps, self.case.grid.island, self.case.inverters
        # Such a signal would tie two heads' swings together, which a step takes to be apart.
        if (astray := caps.following & (island[caps.signal] != island[inverters.node])).any():
            raise InputError(
                f"sgen {listed(inverters.index[astray])}: its cap follows a meter in another "
                "island. Make the plan again for this switching state."
            )
        return np.unique(caps.signal[caps.following])

    @cached_property
    def shunts(self) -> Floats:
        """By signal: the conductance of the metered branches' own ends."""
        return np.array([meter_conductance(self.case.grid, node) for node in self.meters])

    @cached_property
    def signal(self) -> Ints:
        """By inverter, its position among `meters`. One that follows none has a stand-in."""
        return np.searchsorted(self.meters, self.law.caps.signal)

    @cached_property
    def demands(self) -> Ints:
        return self.first + np.arange(len(self.meters))

    @cached_property
    def group_powers(self) -> Ints:
        """These only serve to sum D. They depend on the lines, and their ranges mean nothing."""
        return self.demands + len(self.meters)

    @cached_property
    def arguments(self) -> Ints:
        """(available, u, D) × inverters."""
        available = self.first + 2 * len(self.meters) + np.arange(self.law.size)
        demand = np.where(self.law.caps.following, self.first + self.signal, available)
        return np.stack([available, self.case.inverters.node, demand])

    @cached_property
    def read(self) -> Bools:
        """Of `arguments`, those that are no stand-ins."""
        return np.array([*np.ones((2, self.law.size), dtype=bool), self.law.caps.following])

    @cached_property
    def widest(self) -> Interval:
        """Of the added quantities, before anything is known of the grid."""
        demand, available = np.full(2 * len(self.meters), _ANY_DEMAND_MW), self._available
        return Interval(np.append(-demand, available.low), np.append(demand, available.high))

    @cached_property
    def kinds(self) -> list[Cap]:
        """The caps that some inverter has."""
        caps = self.law.caps
        present = {
            Cap.FIXED: np.isfinite(caps.fixed),
            Cap.VOLT_WATT: caps.volt_watt.present,
            Cap.FOLLOWING: caps.following,
        }
        return [cap for cap, inverters in present.items() if inverters.any()]

    @cached_property
    def volt_watt(self) -> Droop:
        lines, node = self.law.caps.volt_watt, self.case.inverters.node
        vm = np.where(lines.present[:, None], lines.x, 1.0)
        cap = np.where(lines.present[:, None], lines.y, self._never[:, None])
        return Droop(
            Curves(vm, cap, np.zeros(len(node), dtype=bool)), node, self.case.grid.turns2[node]
        )

    def power(self, ranges: Interval, held: Interval | None) -> Interval:
        """p by inverter. `held` is the volt-watt state, unless that lies on its curve."""
        return _least(self._caps(ranges, held))

    def reactive(self, command: Interval, power: Interval) -> Interval:
        """q by inverter, from c and p."""
        if self._clip is None:
            return command + power.times(self.law.power_gain)
        box = Interval(*np.stack([command.ends, power.ends], axis=1))
        return self._clip.rest(box, np.stack([np.zeros(self.law.size), -self.law.power_gain]))

    def output(
        self, ranges: Interval, aim: Aim, held: Interval | None, command: Interval, target: Floats
    ) -> Output:
        """`command` is c, and `target` the c that the aim expects."""
        caps = self._caps(ranges, held)
        at_point = None if aim.point is None else self._caps(Interval.point(aim.point), held).high
        power = _least(caps)
        box = Interval(*np.stack([command.ends, power.ends], axis=1))
        at_power = power.end(aim.side or Side.LOW) if at_point is None else at_point.min(axis=0)
        q = self._q_line(box, aim, np.stack([target, at_power]))
        if not self.kinds:
            return replace(self._unlimited, q=q)
        shares = least_slopes(caps, aim, at_point)
        return Output(self._p_line(ranges, aim, held, caps, shares), q, shares)

    def tangent(self, aim: Aim, power: Floats, command: Floats) -> Output:
        """At the aim's point, where the inverters inject `power`."""
        assert aim.point is not None
        here, held = Interval.point(aim.point), None
        if aim.fit is Fit.FLAT:
            others = np.delete(self._caps(here, None).low, Cap.VOLT_WATT, axis=0).min(axis=0)
            held = Interval.point(np.where(power < others - _ROUNDING, power, self._never))
        return self.output(here, aim, held, Interval.point(command), command)

    def solved(self, flows: Floats, available: Floats, power: Floats) -> Floats:
        """The added quantities at a solved point, from its (u, P, Q)."""
        group = np.bincount(self.signal, power * self.law.caps.following)[: len(self.meters)]
        demand = flows[1, self.meters] - self.shunts * flows[0, self.meters] + group
        return np.concatenate([demand, group, available])

    def _p_line(
        self,
        ranges: Interval,
        aim: Aim,
        held: Interval | None,
        caps: Interval,
        share: Floats,
    ) -> Line:
        """The least of the caps is a line in them, and each of them a line in its own argument."""
        by_u, by_demand = (
            Line(0 * share[cap], caps.at(cap)) for cap in (Cap.VOLT_WATT, Cap.FOLLOWING)
        )
        if held is None and aim.fit is not Fit.FLAT and share[Cap.VOLT_WATT].any():
            by_u = aim.line(self.volt_watt, ranges)
        if share[Cap.FOLLOWING].any():
            by_demand = self._following.line(
                ranges.at(self.arguments[2]), sloped=aim.side is not None
            )
        rest = least_rest(caps, share).shifted(share[Cap.FIXED] * caps.low[Cap.FIXED])
        rest += by_u.rest.times(share[Cap.VOLT_WATT]) + by_demand.rest.times(share[Cap.FOLLOWING])
        slopes = (
            share[Cap.AVAILABLE],
            share[Cap.VOLT_WATT] * by_u.slope,
            share[Cap.FOLLOWING] * by_demand.slope,
        )
        return Line(np.stack(slopes), rest)

    def _q_line(self, box: Interval, aim: Aim, target: Floats) -> Line:
        if self._clip is None:
            return self._unlimited.q
        own = np.stack([np.zeros(self.law.size), self.law.power_gain])
        passing = self._unlimited.q.slope - own
        unclipped = self._clip.rest(box, passing).magnitude <= _ROUNDING
        side = aim.side if aim.reactive is None else aim.reactive
        fitted = -own if side is None else self._clip.slopes(box, target, side.sign)
        slopes = np.where(unclipped, passing, fitted)
        return Line(slopes + own, self._clip.rest(box, slopes))

    def _caps(self, ranges: Interval, held: Interval | None) -> Interval:
        """`Cap` × inverters."""
        available, u, demand = (ranges.at(at) for at in self.arguments)
        by_voltage = by_demand = Interval.point(self._never)
        if Cap.VOLT_WATT in self.kinds:
            by_voltage = held or self.volt_watt.values(u)
        if Cap.FOLLOWING in self.kinds:
            by_demand = self._following.values(demand)
        fixed = Interval.point(np.minimum(self.law.caps.fixed, self._never))
        return Interval(
            *np.stack([x.ends for x in (available, fixed, by_voltage, by_demand)], axis=1)
        )

    @cached_property
    def _available(self) -> Interval:
        return Interval(*self.case.inverter_power())

    @cached_property
    def _never(self) -> Floats:
        """A cap that no available power reaches stands in for an absent one."""
        return 2 * self._available.magnitude + 1

    @cached_property
    def _unlimited(self) -> Output:
        return Output.unlimited(self.law)

    @cached_property
    def _clip(self) -> Clip | None:
        law = self.law
        return (
            None
            if law.keeps_q or not law.capability.limited.any()
            else Clip.of(law.capability, law.power_gain)
        )

    @cached_property
    def _following(self) -> FollowingCap:
        caps, nothing = self.law.caps, Interval.point(np.zeros(self.law.size))
        gain = caps.gain * caps.following
        term = FollowingCap(np.where(caps.following, caps.offset, self._never), gain, nothing, None)
        if not self.fallback:
            return term
        own = injected_power(self.case, self.law).hull(nothing).times(caps.following)
        group = Interval(
            *(np.bincount(self.signal, end).astype(float)[self.signal] for end in own.ends)
        )
        fallback = np.minimum(np.where(caps.following, caps.fallback, np.inf), self._never)
        return replace(term, missing=group.times(-gain), fallback=fallback)


def _least(caps: Interval) -> Interval:
    return Interval(caps.low.min(axis=0), caps.high.min(axis=0))
