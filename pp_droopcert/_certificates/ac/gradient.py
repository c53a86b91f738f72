"""How a bus's voltage moves with the inputs, at one solved operating point."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from pp_droopcert._certificates.ac import lines
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Point:
    """A solved operating point. By node: vm_pu, (u, P, Q), and the elements' (p, q) at 1 pu."""

    vm: Floats
    flows: Floats
    injections: Floats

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
        drawn = np.stack([grid.g, -grid.b]) * u - injections * lines.demand_factor(loop.shares, vm)
        return cls(vm, np.vstack([u, _flows(grid.parent, grid.r, grid.x, u, drawn)]), injections)

    @classmethod
    def idle(cls, loop: Loop) -> "Point":
        """Nothing flows, and every bus is at 1 pu."""
        grid = loop.case.grid
        nothing = np.zeros((2, grid.size))
        return cls(np.ones(grid.size), np.vstack([grid.turns2, nothing]), nothing)


@dataclass(frozen=True, eq=False)
class Gradient:
    """Of one node's vm_pu."""

    by_input: Floats
    by_head: Floats
    """By u at each island's head."""
    by_command: Floats
    """By each inverter's q."""


def gradients(loop: Loop, point: Point, curve_slope: Floats, nodes: Ints) -> list[Gradient]:
    """With each curve falling by `curve_slope` in vm_pu²."""
    case, grid = loop.case, loop.case.grid
    demand = None
    if grid.voltage_dependent:
        vm, power = np.stack([point.vm] * 2), np.stack([point.injections] * 2)
        demand = lines.demand_line(loop.shares, vm, power, point.vm, point.injections)
    system = loop.system(lines.loss_tangent(point.flows), curve_slope * loop.can_slope, demand)
    found = []
    for node in nodes:
        weight = np.zeros(grid.size)
        weight[node] = 1 / (2 * point.vm[node] * grid.turns2[node])
        by_injection, by_head = system.gradient(weight)
        by_injection *= loop.scale(demand)
        by_command = by_injection[1, case.inverters.node]
        np.subtract.at(by_head, loop.island, by_command * loop.law.head_gain)
        by_input = (by_injection[:, case.inputs.node] * loop.directions).sum(axis=0)
        found.append(Gradient(by_input, by_head, by_command))
    return found


@njit(cache=True)
def _flows(parent: Ints, r: Floats, x: Floats, u: Floats, drawn: Floats) -> Floats:
    flows = drawn.copy()
    for i in range(len(parent) - 1, -1, -1):
        if parent[i] >= 0:
            squared_current = (flows[0, i] ** 2 + flows[1, i] ** 2) / u[i]
            flows[0, parent[i]] += flows[0, i] + r[i] * squared_current
            flows[1, parent[i]] += flows[1, i] + x[i] * squared_current
    return flows
