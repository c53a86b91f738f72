"""A solved point's voltage at one node, taken apart by cause. All pushes are in pu."""

import numpy as np

from pp_droopcert._analysis.points import Points
from pp_droopcert._analysis.witness_search import gradient_at, point_of
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.input_rows import rises
from pp_droopcert._model.law import Law

_CLIPPED_MVAR = 1e-10


def by_input(
    case: Case, law: Law, point: Points, node: int
) -> tuple[Floats, Floats, dict[str, float]]:
    """The terms of u = u₀ + R p + X q − M ℓ, each divided by v + v₀.

    Returns each input's (P, Q) and its push, and the pushes that belong to no input.
    """
    grid, inputs, voltages = case.grid, case.inputs, point.voltages[0]
    vm, head = voltages[node], voltages[grid.heads[grid.island[node]]]
    rise = rises(grid, np.array([node]), np.arange(grid.size))[:, 0] / (vm + head)
    unloaded = grid.unloaded(point.head_pu[0] ** 2)[node]
    power: Floats = np.stack([inputs.dp, inputs.dq]) * point.entries(case, law)[0]
    power *= point_of(Loop(case, law), point, 0).load_factor[:, inputs.node]
    pushes = (rise[:, inputs.node] * power).sum(axis=0)
    others = {
        "shunts and charging": (rise[1] * grid.b - rise[0] * grid.g) @ (voltages**2 * grid.turns2),
        "transformer ratios" if grid.radial else "ratios and set points": (unloaded - head**2)
        / (vm + head),
    }
    return power, pushes, others | {"losses": vm - head - pushes.sum() - sum(others.values())}


def by_branch(case: Case, point: Points, node: int) -> tuple[Ints, Floats]:
    """The far node of each branch from the head, and the step in voltage across it."""
    grid, vm = case.grid, point.voltages[0]
    path = np.flatnonzero((np.arange(grid.size) <= node) & (grid.end > node) & (grid.parent >= 0))
    if case.phases:
        # Along the node's own phase. The head's phases lie off its positive sequence already.
        own = path[np.isin(path, case.phases.base)] + node - grid.parent[node]
        head = grid.heads[grid.island[node]]
        own = np.append(head + node - grid.parent[node], own)
        return own, np.diff(vm[own], prepend=vm[head])
    return path, vm[path] - vm[grid.parent[path]]


def by_reserve(case: Case, law: Law, point: Points, node: int) -> Floats:
    """By inverter, the rise per further Mvar of reserve, with its curve scaled in step."""
    if law.keeps_q:
        return np.zeros(law.size)
    share = point.q[0] / np.where(law.reserve > 0, law.reserve, np.inf)
    allowed = law.capability(point.p[0])
    # Where the capability clips a command, more reserve changes nothing.
    free = (allowed.low + _CLIPPED_MVAR < point.q[0]) & (point.q[0] < allowed.high - _CLIPPED_MVAR)
    by_command = gradient_at(Loop(case, law), point, 0, np.array([node])).by_command[0]
    return np.where(free, by_command * share, 0.0)
