"""One exact Newton step of the branch flow equations, by elimination along the tree.

For the branch into a node, with u the squared voltage there and P, Q the flow that arrives:

    ℓ = (P² + Q²) / u        u_parent = u + 2 (r P + x Q) + (r² + x²) ℓ

and P + r ℓ, Q + x ℓ leave the parent. Going up, each subtree becomes a straight line in its
parent's voltage. Going down, the voltages follow.
"""

from typing import Any

from numba import njit

from pp_droopcert._model.arrays import Floats
from pp_droopcert._simulation import workspace as ws
from pp_droopcert._simulation.lanes import Lanes, add_to, full, get, put, sqrt, where
from pp_droopcert._simulation.tables import Table

# Only compiled code calls these, and it keeps them in its own cache. They allocate nothing, and
# counting the references to their arrays would take a third of the time.
_OPTIONS = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
inner, inline = njit(**_OPTIONS), njit(**_OPTIONS, forceinline=True)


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
        u, p_in, q_in = get(work, at, ws.U), get(work, at, ws.P_IN), get(work, at, ws.Q_IN)
        p_per_u, q_per_u = get(work, at, ws.P_PER_U) + node.g, get(work, at, ws.Q_PER_U) - node.b
        if node.dependent:
            factor, slope = load_factor(u, node.per_turns2, node.ci_p, node.cz_p)
            p_in, p_per_u = p_in * factor, p_per_u - p_in * slope
            factor, slope = load_factor(u, node.per_turns2, node.ci_q, node.cz_q)
            q_in, q_per_u = q_in * factor, q_per_u - q_in * slope
        p = get(work, at, ws.P_BELOW) - p_in + node.g * u
        q = get(work, at, ws.Q_BELOW) - q_in - node.b * u
        dp, dq = get(work, at, ws.DP), get(work, at, ws.DQ)
        if node.core:
            # The loops take it from here.
            put(work, at, ws.P_BELOW, p)
            put(work, at, ws.Q_BELOW, q)
            put(work, at, ws.P_PER_U, p_per_u)
            put(work, at, ws.Q_PER_U, q_per_u)
            continue
        for field in range(ws.P_BELOW, ws.Q_PER_U + 1):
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
        du = (get(work, parent, ws.U) - u - drop) * per_parent
        p_per_u += r * current2_per_u
        q_per_u += x * current2_per_u

        put(work, at, ws.P, p)
        put(work, at, ws.Q, q)
        put(work, at, ws.CURRENT2, current2)
        put(work, at, ws.DU, du)
        put(work, at, ws.PER_PARENT, per_parent)
        add_to(work, parent, ws.P_BELOW, p + r * current2)
        add_to(work, parent, ws.Q_BELOW, q + x * current2)
        add_to(work, parent, ws.DP, dp + r * d_current2 + p_per_u * du)
        add_to(work, parent, ws.DQ, dq + x * d_current2 + q_per_u * du)
        add_to(work, parent, ws.P_PER_U, p_per_u * per_parent)
        add_to(work, parent, ws.Q_PER_U, q_per_u * per_parent)
    return least


@inner
def pass_down(nodes: Table, work: Floats) -> Any:
    """Completes DU, and returns the sum of its squares."""
    total = full(0.0)
    for at in range(len(nodes)):
        parent = nodes[at].parent
        if parent >= 0:
            du = get(work, at, ws.DU) + get(work, at, ws.PER_PARENT) * get(work, parent, ws.DU)
            put(work, at, ws.DU, du)
            total += du * du
    return total


@inner
def advance(work: Floats, length: Lanes) -> None:
    for at in range(len(work)):
        u = get(work, at, ws.U)
        put(work, at, ws.U, max(u + length * get(work, at, ws.DU), 0.25 * u))
