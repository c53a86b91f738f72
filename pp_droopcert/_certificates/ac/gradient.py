"""How a bus's voltage moves with the inputs, at one operating point."""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._certificates.ac.formulation import Aim, Fit
from pp_droopcert._certificates.ac.linear import Linear
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.vectors import Vectors
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.interval import Interval, Side

_NUDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Gradients:
    """One row for each voltage."""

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
    output: Floats
    """(p, q) × inverters."""

    @classmethod
    def solved(
        cls, loop: Loop, values: Floats, q: Floats, vm: Floats, p: Floats | None = None
    ) -> "Point":
        """From the inputs' values, the voltages that they give, and what the inverters inject.

        Without `p`, that is their available power.
        """
        case, grid, own = loop.case, loop.case.grid, loop.case.inverters.p_input
        power = values * [case.inputs.dp, case.uncontrolled_dq(loop.law)]
        available = power[0, own]
        power[0, own] = p = available if p is None else p
        injections = np.array(
            [np.bincount(case.inputs.node, row, grid.size) for row in power], float
        )
        if not loop.law.keeps_q:
            injections[1] += loop.by_node(q)
        u = vm**2 * grid.turns2
        drawn = np.stack([grid.g, -grid.b]) * u - injections * loop.load.factor(vm)
        quantities = loop.formulation.solved(u, drawn)
        if loop.limits:
            quantities = np.append(
                quantities, loop.limits.solved(quantities[loop.formulation.flows], available, p)
            )
        return cls(loop, vm, quantities, injections, np.array([p, q]))

    @classmethod
    def idle(cls, loop: Loop) -> "Point":
        """Nothing flows, and every bus is at 1 pu."""
        grid = loop.case.grid
        quantities = np.pad(grid.turns2, (0, loop.size - grid.size))
        if loop.case.phases:
            idle = loop.formulation.solved(grid.turns2, np.zeros((2, grid.size)))
            quantities[: len(idle)] = idle
        nothing = np.zeros((2, grid.size)), np.zeros((2, loop.law.size))
        return cls(loop, np.ones(grid.size), quantities, *nothing)

    @property
    def load_factor(self) -> Floats:
        """(P, Q) × nodes: the factor that the voltage puts on the injections."""
        return self.loop.load.factor(self.vm)

    def gradients(self, nodes: Ints, fit: Fit) -> Gradients:
        """Of each node's vm_pu, with the curves' slopes by `fit`."""
        loop, grid, here = self.loop, self.loop.case.grid, Interval.point(self.quantities)
        aim, output = Aim(Side.HIGH, fit, self.quantities), loop.unlimited
        if loop.limits:
            output = loop.limits.tangent(aim, self.output[0], self._command(fit))
        linear = Linear(
            loop,
            [aim.slopes(term, here) for term in loop.formulation.terms],
            aim.slopes(loop.droop, here) * loop.can_slope,
            output.p.slope,
            output.q.slope,
            loop.load.tangent(self.vm, self.injections) if grid.voltage_dependent else None,
        )
        rows = Vectors.units(nodes).times(1 / (2 * self.vm * grid.turns2)[nodes])
        gradient = linear.system.gradient(rows.dense(loop.size))
        parts = linear.inputs.dot, linear.on_heads, linear.on_commands
        return Gradients(*(part(gradient).T for part in parts))

    def _command(self, fit: Fit) -> Floats:
        """c. After a jump it is unknown, but a q at its limit stands for a command beyond it."""
        loop, (p, q), here = self.loop, self.output, Interval.point(self.quantities)
        if fit is not Fit.TANGENT:
            return q * (1 + _NUDGE) - loop.law.power_gain * p
        return loop.command(here.at(loop.case.grid.heads), loop.states(here, settled=True).z).centre
