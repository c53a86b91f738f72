"""Everything that a study knows, as arrays."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.envelope import Envelope
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.inputs import Inputs, Profiles
from pp_droopcert._model.law import Curves, Law, gain_matrix
from pp_droopcert._model.limits import Limits
from pp_droopcert._model.phases import PhasedGrid
from pp_droopcert._model.power_limits import Capability, Caps
from pp_droopcert._model.taps import NO_TAPS, Taps
from pp_droopcert.errors import InputError


@dataclass(frozen=True, eq=False)
class Inverters:
    """The `sgen` elements under control. Several may share a node, and one may sit at a head."""

    index: Ints
    bus: Ints
    node: Ints
    p_input: Ints
    """The position of each one's `p_mw` among the inputs."""
    q_input: Ints
    curves: Curves
    reserve: Floats
    tau: Floats
    initial: Floats
    """z(0), in Mvar."""
    q_per_p: Floats
    """Non-zero at a fixed power factor."""
    rated: Floats
    """In MW: `sn_mva`, or the active power where that is missing."""
    capability: Capability
    by_code: Capability
    """What `capability` would be under each one's grid code."""
    caps: Caps

    @property
    def size(self) -> int:
        return len(self.index)

    @property
    def fixed(self) -> Bools:
        """Those with no Q(U) curve to follow. A design leaves them as they are."""
        return self.curves.limit == 0

    def held_to_code(self, which: Bools) -> "Inverters":
        if not which.any():
            return self
        both = self.capability.joined(self.by_code)
        return replace(self, capability=both.at(np.arange(self.size) + self.size * which))


@dataclass(frozen=True, eq=False)
class Case:
    grid: Grid
    inputs: Inputs
    envelope: Envelope
    profiles: Profiles
    """The steps to simulate. Without profiles, one step with the tables' values."""
    head_pu: Floats
    """Islands × (low, high). Each head moves on its own."""
    inverters: Inverters
    bus: Ints
    """The monitored pandapower buses."""
    bus_node: Ints
    limits: Limits
    head_steps: Floats | None = None
    """Steps × islands, where the head voltages follow the net's own series."""
    taps: Taps = NO_TAPS
    """`grid` has them at their start."""

    @property
    def limits_pu(self) -> tuple[float, float]:
        return self.limits.tightest

    @property
    def phases(self) -> PhasedGrid | None:
        """The grid, if it is unbalanced. `bus` then has each bus thrice, for a, b and c."""
        return self.grid if isinstance(self.grid, PhasedGrid) else None

    def by_bus(self) -> "Case":
        """For tables and maps: on the balanced tree, with each bus and branch once."""
        if not (phases := self.phases):
            return self
        return replace(
            self,
            grid=phases.balanced,
            inputs=replace(self.inputs, node=phases.owner[self.inputs.node]),
            inverters=replace(self.inverters, node=phases.owner[self.inverters.node]),
            bus=self.bus[::3],
            bus_node=phases.owner[self.bus_node[::3]],
            limits=Limits(self.limits.vm.at(np.s_[::3]), self.limits.loading[::3]),
        )

    def refuse_phases(self, what: str) -> None:
        if self.phases:
            raise InputError(f"{what} needs a balanced study, but this one has phases=3.")

    def at_taps(self, positions: Floats) -> "Case":
        """With each regulator fixed at a position. Nodes and branches keep their numbers."""
        if not self.taps.size:
            return self
        return replace(self, grid=self.taps.moved(self.grid, positions), taps=NO_TAPS)

    def droop(self) -> Law:
        """Local droop: G = I. Other laws are built from this one with `dataclasses.replace`."""
        inverters = self.inverters
        nothing = np.zeros(inverters.size)
        middle = 1 - (self.head_pu**2).mean(axis=1)
        return Law(
            gain=gain_matrix(sparse.identity(inverters.size)),
            offset=nothing,
            head_gain=nothing,
            power_gain=inverters.q_per_p,
            curves=inverters.curves,
            reserve=inverters.reserve,
            tau=inverters.tau,
            fallback_y0=middle[self.grid.island[inverters.node]],
            capability=inverters.capability,
            caps=inverters.caps,
        )

    def no_control(self) -> Law:
        """G = 0, and the inverters keep their own `q_mvar`."""
        droop = self.droop()
        return replace(
            droop, gain=gain_matrix(droop.gain * 0), power_gain=droop.offset, keeps_q=True
        )

    def uncontrolled_dq(self, law: Law) -> Floats:
        """`inputs.dq` without the inputs that the law overrides."""
        dq = self.inputs.dq.copy()
        if not law.keeps_q:
            dq[self.inverters.q_input] = 0
        return dq

    def injections(self, law: Law) -> Floats:
        """(P, Q) × inputs: what a unit of each input injects, own-power feedforward included."""
        dp, dq, own = self.inputs.dp, self.uncontrolled_dq(law), self.inverters.p_input
        dq[own] += law.power_gain * dp[own]
        return np.stack([dp, dq])

    def own_q(self) -> Floats:
        """(low, high) of each inverter's own `q_mvar` as injected, which holds without control."""
        at = self.inverters.q_input
        return np.sort(np.stack(self.envelope.extremes())[:, at] * self.inputs.dq[at], axis=0)

    def inverter_power(self) -> tuple[Floats, Floats]:
        """The range of each inverter's active power over the envelope, as injected."""
        at = self.inverters.p_input
        ends = np.stack(self.envelope.extremes())[:, at] * self.inputs.dp[at]
        return ends.min(axis=0), ends.max(axis=0)

    def margins(self, low: Floats, high: Floats) -> Floats:
        """(low, high) × monitored buses: the room from their voltages to the limits."""
        return np.stack([low - self.limits.vm.low, self.limits.vm.high - high])

    def scaled(self, factor: Floats) -> "Case":
        """With each inverter's active power, reserve, curve and limits multiplied by its factor."""
        inverters = self.inverters
        by_input = np.ones(self.inputs.size)
        by_input[inverters.p_input] = factor
        return replace(
            self,
            envelope=self.envelope.scaled(by_input),
            profiles=replace(self.profiles, scale=self.profiles.scale * by_input),
            inverters=replace(
                inverters,
                curves=replace(inverters.curves, q=inverters.curves.q * factor[:, None]),
                reserve=inverters.reserve * factor,
                initial=inverters.initial * factor,
                rated=inverters.rated * factor,
                capability=inverters.capability.scaled(factor),
                by_code=inverters.by_code.scaled(factor),
                caps=inverters.caps.scaled(factor),
            ),
        )
