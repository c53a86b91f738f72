"""The closed loop with a slope in place of each term: one linear system, and its sources."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_droopcert._certificates.ac.formulation import System, Vectors
from pp_droopcert._certificates.ac.linked import LinkedSystem
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Linear:
    loop: Loop
    branch_slopes: Sequence[Floats]
    """By term of the formulation."""
    curve_slope: Floats
    load_slope: Floats | None
    """(by s, by v²) × (P, Q) × nodes, if loads depend on voltage."""

    @cached_property
    def key(self) -> bytes:
        slopes = [*self.branch_slopes, self.curve_slope, self.load_slope]
        return b"".join(slope.tobytes() for slope in slopes if slope is not None)

    @cached_property
    def scale(self) -> Floats:
        """(P, Q) × nodes: the factor on all that is injected."""
        flat = np.ones((2, self.loop.case.grid.size))
        return flat if self.load_slope is None else self.load_slope[0]

    @cached_property
    def system(self) -> System:
        loop, grid = self.loop, self.loop.case.grid
        by_droop = self.scale[1] * loop.by_node(loop.local_gain * self.curve_slope)
        draw = np.stack([grid.g, -grid.b - by_droop])
        if self.load_slope is not None:
            draw -= self.load_slope[1] / grid.turns2
        local = loop.formulation.system(self.branch_slopes, draw)
        sloped = np.flatnonzero(loop.shared & (self.curve_slope != 0))
        if not (len(sloped) and local.regular):
            return local
        sensors = Vectors(loop.droop.arguments[None, sloped], self.curve_slope[None, sloped])
        return LinkedSystem(local, self.by_states(sloped), sensors)

    @cached_property
    def inputs(self) -> Vectors:
        """The source that a unit of each input is."""
        return self.injected(self.loop.case.inputs.node, self.loop.directions)

    def injected(self, node: Ints, power: Floats) -> Vectors:
        """The sources that inject (p, q) at 1 pu."""
        at = np.stack([node, node + self.loop.case.grid.size])
        return Vectors(at, power if self.load_slope is None else power * self.scale[:, node])

    def by_node(self, power: Floats) -> Floats:
        """Equations × cases: the sources that inject q at 1 pu, by node and case."""
        size = self.loop.case.grid.size
        sources = np.zeros((len(self.loop.formulation.constant), power.shape[1]))
        sources[size : 2 * size] = power * self.scale[1, :, None]
        return sources

    def by_states(self, states: Ints) -> Floats:
        """Equations × states: the sources that a unit of each is."""
        return self.by_node(self.loop.placed_gain[:, states].toarray())

    def by_heads(self, u: Floats) -> Floats:
        """Equations × cases: the sources that the heads' voltages are, by island and case."""
        grid = self.loop.case.grid
        sources = self.by_node(self.loop.q_per_head * u[grid.island])
        sources[2 * grid.size :][: len(u)] = u
        return sources

    def on_heads(self, gradient: Floats) -> Floats:
        """The transpose of `by_heads`."""
        grid = self.loop.case.grid
        by_q = gradient[grid.size : 2 * grid.size] * self.scale[1, :, None] * self.loop.q_per_head
        return gradient[2 * grid.size :][: len(grid.heads)] + np.add.reduceat(by_q, grid.heads)
