"""The closed loop with a slope in place of each term: one linear system, and its sources."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_droopcert._certificates.ac.formulation import System
from pp_droopcert._certificates.ac.inverters import InverterLimits
from pp_droopcert._certificates.ac.linked import ExtendedSystem, LinkedSystem
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.vectors import Vectors
from pp_droopcert._model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Linear:
    loop: Loop
    branch_slopes: Sequence[Floats]
    """By term of the formulation."""
    curve_slope: Floats
    p_slope: Floats
    """(by available power, by u, by D) × inverters."""
    q_slope: Floats
    """(by the command, by p) × inverters."""
    load_slope: Floats | None
    """(by s, by v²) × (P, Q) × nodes, if loads depend on voltage."""

    @cached_property
    def key(self) -> bytes:
        slopes = [
            *self.branch_slopes,
            self.curve_slope,
            self.p_slope,
            self.q_slope,
            self.load_slope,
        ]
        return b"".join(slope.tobytes() for slope in slopes if slope is not None)

    @cached_property
    def scale(self) -> Floats:
        """(P, Q) × nodes: the factor on all that is injected."""
        flat = np.ones((2, self.loop.case.grid.size))
        return flat if self.load_slope is None else self.load_slope[0]

    @cached_property
    def system(self) -> System:
        loop = self.loop
        system = loop.formulation.system(self.branch_slopes, self._draw())
        links: list[tuple[Floats, Vectors]] = []
        if loop.limits and system.regular:
            system = ExtendedSystem(system, loop.formulation.size, loop.size)
            links += [self._demands(loop.limits)] if len(loop.limits.meters) else []
        if len(sloped := np.flatnonzero(loop.shared & (self.curve_slope != 0))):
            sensors = Vectors.units(loop.droop.arguments[sloped]).times(self.curve_slope[sloped])
            links.append((self.by_states(sloped), sensors))
        if not (links and system.regular):
            return system
        columns, measured = zip(*links, strict=True)
        return LinkedSystem(system, np.hstack(columns), Vectors.joined(measured))

    def _draw(self) -> Floats:
        """(P, Q) × nodes, per unit of the node's own u."""
        loop, grid, p = self.loop, self.loop.case.grid, self.p_slope[1]
        q = self.q_slope[0] * loop.local_gain * self.curve_slope + self.q_slope[1] * p
        draw = np.array([grid.g, -grid.b]) - self.scale * [loop.by_node(p), loop.by_node(q)]
        return draw if self.load_slope is None else draw - self.load_slope[1] / grid.turns2

    def _demands(self, limits: InverterLimits) -> tuple[Floats, Vectors]:
        """Each D is its metered flow plus its inverters' p, and moves that p in turn."""
        loop, meters, (_, by_u, by_demand) = self.loop, limits.meters, self.p_slope
        signals, follows = np.arange(len(meters)), loop.law.caps.following
        u, arriving = map(Vectors.units, loop.formulation.flows[:2, meters])
        sensors = arriving.plus(u.times(-limits.shunts))
        # The part of p that follows an inverter's own voltage is no source, so it is sensed too.
        sensing = np.flatnonzero(follows & (by_u != 0))[:, None]
        nodes = np.repeat(loop.droop.arguments[sensing], len(meters), axis=1)
        sensors = sensors.plus(Vectors(nodes, by_u[sensing] * (limits.signal[sensing] == signals)))
        columns = self.by_power.times(by_demand).summed(loop.equations, limits.signal, len(meters))
        columns[loop.equation_of(limits.demands), signals] = 1
        return columns, sensors.plus(Vectors.units(limits.group_powers))

    @cached_property
    def inputs(self) -> Vectors:
        """The source that a unit of each input is."""
        loop, own = self.loop, self.loop.case.inverters.p_input
        sources = self._injected(loop.case.inputs.node, loop.directions)
        if not loop.limits:
            return sources
        available = Vectors.units(loop.equation_of(loop.limits.arguments[0]))
        by_own = (
            self.by_power.times(self.p_slope[0]).plus(available).times(loop.case.inputs.dp[own])
        )
        sources = sources.padded(len(by_own.at))
        sources.at[:, own], sources.value[:, own] = by_own.at, by_own.value
        return sources

    @cached_property
    def by_power(self) -> Vectors:
        """The source that a unit of each inverter's p is. It takes q along, and counts in D."""
        loop = self.loop
        sources = self._injected(
            loop.case.inverters.node, np.stack([np.ones(loop.law.size), self.q_slope[1]])
        )
        if not (loop.limits and len(loop.limits.meters)):
            return sources
        group = Vectors.units(loop.equation_of(loop.limits.group_powers[loop.limits.signal]))
        return sources.plus(group.times(loop.law.caps.following))

    def _injected(self, node: Ints, power: Floats) -> Vectors:
        """The sources that inject (p, q) at 1 pu."""
        at = np.array([node, node + self.loop.case.grid.size])
        return Vectors(at, power if self.load_slope is None else power * self.scale[:, node])

    def by_node(self, q: Floats) -> Floats:
        """Equations × cases: the sources that inject q at 1 pu, by node and case."""
        size = self.loop.case.grid.size
        sources = np.zeros((self.loop.equations, q.shape[1]))
        sources[size : 2 * size] = q * self.scale[1, :, None]
        return sources

    def by_states(self, states: Ints) -> Floats:
        """Equations × states: the sources that a unit of each is."""
        commands = self.loop.gain_by_state[:, states].toarray()
        return self.by_node(self.loop.placing @ (commands * self.q_slope[0, :, None]))

    def by_heads(self, u: Floats) -> Floats:
        """Equations × cases: the sources that the heads' voltages are, by island and case."""
        grid = self.loop.case.grid
        sources = self.by_node(self._q_per_head * u[grid.island])
        sources[2 * grid.size :][: len(u)] = u
        return sources

    def on_commands(self, gradient: Floats) -> Floats:
        """Inverters × cases: a gradient by equation, as one by each inverter's q."""
        node = self.loop.case.inverters.node
        return gradient[self.loop.case.grid.size + node] * self.scale[1, node, None]

    def on_heads(self, gradient: Floats) -> Floats:
        """The transpose of `by_heads`."""
        grid = self.loop.case.grid
        direct = gradient[2 * grid.size :][: len(grid.heads)]
        if not self._q_per_head.any():
            return direct
        by_q = gradient[grid.size : 2 * grid.size] * self.scale[1, :, None] * self._q_per_head
        return direct + np.add.reduceat(by_q, grid.heads)

    @cached_property
    def _q_per_head(self) -> Floats:
        return -self.loop.by_node(self.q_slope[0] * self.loop.certain.head_gain)[:, None]
