"""A solved point's voltage at one node, taken apart by cause. All pushes are in pu."""

import numpy as np

from pp_droopcert._analysis.witness_search import Points
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.law import Law


def by_input(
    case: Case, law: Law, point: Points, node: int
) -> tuple[Floats, Floats, dict[str, float]]:
    """The terms of u = u₀ + R p + X q − M ℓ, each divided by v + v₀.

    Returns each input's (P, Q) and its push, and the pushes that belong to no input.
    """
    grid, inputs, voltages = case.grid, case.inputs, point.voltages[0]
    vm, head = voltages[node], voltages[grid.heads[grid.island[node]]]
    turns2, everywhere, at = grid.turns2[node], np.arange(grid.size), np.array([node])
    rise = np.stack([grid.sensitivity(z, everywhere, at)[:, 0] for z in (grid.r, grid.x)])
    rise *= grid.turns2 / turns2 / (vm + head)
    power: Floats = np.stack([inputs.dp, inputs.dq]) * point.entries(case, law)
    power *= point.point(Loop(case, law), 0).load_factor[:, inputs.node]
    pushes = (rise[:, inputs.node] * power).sum(axis=0)
    others = {
        "shunts and charging": (rise[1] * grid.b - rise[0] * grid.g) @ (voltages**2 * grid.turns2),
        "transformer ratios": head**2 * (1 / turns2 - 1) / (vm + head),
    }
    return power, pushes, others | {"losses": vm - head - pushes.sum() - sum(others.values())}


def by_branch(case: Case, point: Points, node: int) -> tuple[Ints, Floats]:
    """The far node of each branch from the head, and the step in voltage across it."""
    grid, vm = case.grid, point.voltages[0]
    path = np.flatnonzero((np.arange(grid.size) <= node) & (grid.end > node) & (grid.parent >= 0))
    return path, vm[path] - vm[grid.parent[path]]


def by_reserve(case: Case, law: Law, point: Points, node: int) -> Floats:
    """By inverter, the rise per further Mvar of reserve, with its curve scaled in step."""
    if law.keeps_q:
        return np.zeros(law.size)
    share = point.q[0] / np.where(law.reserve > 0, law.reserve, np.inf)
    return point.gradient(Loop(case, law), 0, node).by_command * share
