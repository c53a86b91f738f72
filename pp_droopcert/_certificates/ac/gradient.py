"""How a bus's voltage moves with the inputs, at one solved operating point."""

from dataclasses import dataclass, replace

import numpy as np

from pp_droopcert._certificates.ac.formulation import Aim, Fit, Vectors
from pp_droopcert._certificates.ac.linear import Linear
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.interval import Interval, Side


@dataclass(frozen=True, eq=False)
class Gradient:
    by_input: Floats
    by_head: Floats
    """By u at each island's head."""
    by_command: Floats
    """By each inverter's q."""


@dataclass(frozen=True, eq=False)
class Point:
    """A solved operating point."""

    loop: Loop
    vm: Floats
    quantities: Floats
    injections: Floats
    """(P, Q) × nodes, as they would be at 1 pu."""

    @classmethod
    def solved(cls, loop: Loop, values: Floats, q: Floats, vm: Floats) -> "Point":
        """From the inputs' values, the inverters' commands and the voltages that they give."""
        case, grid = loop.case, loop.case.grid
        directions = case.inputs.dp, case.uncontrolled_dq(loop.law)
        injections = np.stack(
            [np.bincount(case.inputs.node, values * row, grid.size) for row in directions]
        ).astype(float)
        if not loop.law.keeps_q:
            injections[1] += loop.by_node(q)
        u = vm**2 * grid.turns2
        drawn = np.stack([grid.g, -grid.b]) * u - injections * loop.load.factor(vm)
        return cls(loop, vm, loop.formulation.solved(u, drawn), injections)

    @classmethod
    def idle(cls, loop: Loop) -> "Point":
        """Nothing flows, and every bus is at 1 pu."""
        grid = loop.case.grid
        quantities = np.pad(grid.turns2, (0, loop.formulation.size - grid.size))
        return cls(loop, np.ones(grid.size), quantities, np.zeros((2, grid.size)))

    @property
    def flows(self) -> Floats:
        """(u, P, Q) × series branches."""
        return self.quantities[self.loop.formulation.flows]

    @property
    def load_factor(self) -> Floats:
        """(P, Q) × nodes: the factor that the voltage puts on the injections."""
        return self.loop.load.factor(self.vm)

    def gradients(self, nodes: Ints, fit: Fit) -> list[Gradient]:
        """Of each node's vm_pu, with the curves' slopes by `fit`."""
        per_u = 1 / (2 * self.vm * self.loop.case.grid.turns2)
        return self._of_rows(Vectors.units(nodes).times(per_u[nodes]), Aim(Side.HIGH, fit))

    def _of_rows(self, rows: Vectors, aim: Aim) -> list[Gradient]:
        loop, grid, here = self.loop, self.loop.case.grid, Interval.point(self.quantities)
        aim = replace(aim, point=self.quantities)
        linear = Linear(
            loop,
            [aim.slopes(term, here) for term in loop.formulation.terms],
            aim.slopes(loop.droop, here) * loop.can_slope,
            loop.load.tangent(self.vm, self.injections) if grid.voltage_dependent else None,
        )
        gradient, node = linear.system.gradient(rows.dense(len(here.low))), loop.case.inverters.node
        by_command = gradient[grid.size + node] * linear.scale[1, node, None]
        parts = linear.inputs.dot(gradient).T, linear.on_heads(gradient).T, by_command.T
        return [Gradient(*each) for each in zip(*parts, strict=True)]


def gradients(loop: Loop, point: Point, curve_slope: Floats, nodes: Ints) -> list[Gradient]:
    rows = Vectors.units(nodes).times(1 / (2 * point.vm * loop.case.grid.turns2)[nodes])
    aim = Aim(Side.HIGH, kept={point.loop.droop: -curve_slope / loop.droop.turns2})
    return point._of_rows(rows, aim)  # noqa: SLF001
