"""One exact Newton step of the branch flow equations, by elimination along the tree.

For the branch into a node, with u the squared voltage there and P, Q the flow that arrives:

    ℓ = (P² + Q²) / u        u_parent = u + 2 (r P + x Q) + (r² + x²) ℓ

and P + r ℓ, Q + x ℓ leave the parent. Going up, each subtree becomes a straight line in its
parent's voltage. Going down, the voltages follow.
"""

from typing import Any

from numba import njit

from pp_droopcert._model.arrays import Floats
from pp_droopcert._simulation.lanes import Lanes, add_to, full, get, put, sqrt, where
from pp_droopcert._simulation.tables import Table
from pp_droopcert._simulation.workspace import (
    CURRENT2,
    DP,
    DQ,
    DU,
    P_BELOW,
    P_IN,
    P_PER_U,
    PER_PARENT,
    Q_BELOW,
    Q_IN,
    Q_PER_U,
    P,
    Q,
    U,
)

# Only compiled code calls these, and it keeps them in its own cache.
inner = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


@inner
def load_factor(u: Lanes, per_turns2: float, c_i: float, c_z: float) -> tuple[Lanes, Lanes]:
    """What a voltage-dependent node multiplies its injection by, and the slope of that in u."""
    vm2 = u * per_turns2
    vm = sqrt(vm2)
    return 1.0 + c_i * (vm - 1.0) + c_z * (vm2 - 1.0), (0.5 * c_i / vm + c_z) * per_turns2


@inner
def pass_up(nodes: Table, work: Floats) -> Any:
    """Returns the smallest pivot, du_parent / du. It is positive on the high-voltage solution."""
    least = full(1.0)
    for at in range(len(nodes) - 1, -1, -1):
        node = nodes[at]
        u, p_in, q_in = get(work, at, U), get(work, at, P_IN), get(work, at, Q_IN)
        p_per_u, q_per_u = get(work, at, P_PER_U) + node.g, get(work, at, Q_PER_U) - node.b
        if node.dependent:
            factor, slope = load_factor(u, node.per_turns2, node.ci_p, node.cz_p)
            p_in, p_per_u = p_in * factor, p_per_u - p_in * slope
            factor, slope = load_factor(u, node.per_turns2, node.ci_q, node.cz_q)
            q_in, q_per_u = q_in * factor, q_per_u - q_in * slope
        p = get(work, at, P_BELOW) - p_in + node.g * u
        q = get(work, at, Q_BELOW) - q_in - node.b * u
        dp, dq = get(work, at, DP), get(work, at, DQ)
        for field in range(P_BELOW, Q_PER_U + 1):
            put(work, at, field, 0.0)
        parent, r, x = node.parent, node.r, node.x
        if parent < 0:
            continue

        per_u = node.lossy / u
        current2 = (p * p + q * q) * per_u
        d_current2 = 2.0 * (p * dp + q * dq) * per_u
        current2_per_u = (2.0 * (p * p_per_u + q * q_per_u) - current2) * per_u
        z2 = r * r + x * x
        drop = 2.0 * (r * (p + dp) + x * (q + dq)) + z2 * (current2 + d_current2)
        pivot = 1.0 + 2.0 * (r * p_per_u + x * q_per_u) + z2 * current2_per_u
        least = min(pivot, least)
        # Past the nose of the curve, Newton's step would lead to the low-voltage solution.
        per_parent = 1.0 / where(pivot > 0.0, pivot, 1.0)
        du = (get(work, parent, U) - u - drop) * per_parent
        p_per_u += r * current2_per_u
        q_per_u += x * current2_per_u

        put(work, at, P, p)
        put(work, at, Q, q)
        put(work, at, CURRENT2, current2)
        put(work, at, DU, du)
        put(work, at, PER_PARENT, per_parent)
        add_to(work, parent, P_BELOW, p + r * current2)
        add_to(work, parent, Q_BELOW, q + x * current2)
        add_to(work, parent, DP, dp + r * d_current2 + p_per_u * du)
        add_to(work, parent, DQ, dq + x * d_current2 + q_per_u * du)
        add_to(work, parent, P_PER_U, p_per_u * per_parent)
        add_to(work, parent, Q_PER_U, q_per_u * per_parent)
    return least


@inner
def pass_down(nodes: Table, work: Floats) -> Any:
    """Completes DU, and returns the sum of its squares."""
    total = full(0.0)
    for at in range(len(nodes)):
        parent = nodes[at].parent
        if parent >= 0:
            du = get(work, at, DU) + get(work, at, PER_PARENT) * get(work, parent, DU)
            put(work, at, DU, du)
            total += du * du
    return total


@inner
def advance(work: Floats, length: Lanes) -> None:
    for at in range(len(work)):
        u = get(work, at, U)
        put(work, at, U, max(u + length * get(work, at, DU), 0.25 * u))
