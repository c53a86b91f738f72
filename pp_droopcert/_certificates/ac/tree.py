"""The branch flow equations with a line in place of each loss, solved by elimination on the tree.

For node i with parent k, impedance z = (r, x), arriving flow F = (P, Q) and squared current ℓ:

    u_i = u_k − 2 z·F_i − |z|² ℓ_i
    F_i = draw_i u_i − injection_i + Σ_children (F_c + z_c ℓ_c)
    ℓ_i = λ_u u_i + λ·F_i + rest_i

Eliminating a subtree leaves F_i = y_i u_i + J_i, where J_i collects its injections and rests. Then

    u_i = γ_i (u_k − ζ_i·J_i − |z|² rest_i)        J_k += T_i J_i + t_i rest_i
"""

import numpy as np
from numba import njit

from pp_droopcert._certificates.ac.formulation import Vectors
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.compiled import compiled
from pp_droopcert._model.grid import Grid

# Columns of the factor table. A pair takes two columns and T takes four.
_Y, _GAMMA, _ZETA, _T, _LOSS, _Z2, _COLUMNS = 0, 2, 3, 5, 9, 11, 12
_SMALLEST_PIVOT = 1e-3


class TreeSystem:
    """`draw` is (P, Q) × nodes, and `loss_slope` is (λ_u, λ_P, λ_Q) × nodes."""

    def __init__(self, grid: Grid, draw: Floats, loss_slope: Floats) -> None:
        self._grid, self.equations = grid, 3 * grid.size + len(grid.heads)
        self._factors, self.regular = _eliminate(grid.parent, grid.r, grid.x, draw, loss_slope)

    def respond(self, sources: Floats) -> Floats:
        n = self._grid.size
        p, q, head, rest = sources[:n], sources[n : 2 * n], sources[2 * n : -n], sources[-n:]
        return _respond(self._grid.parent, self._factors, p, q, rest, head).reshape(3 * n, -1)

    def gradient(self, weights: Floats) -> Floats:
        grid = self._grid
        by_u, by_p, by_q, by_rest = _adjoint(
            grid.parent, self._factors, weights.reshape(3, grid.size, -1)
        )
        return np.concatenate([by_p, by_q, by_u[grid.heads], by_rest])

    def spread(self, nodal: Vectors, rests: Vectors, rows: Vectors | None) -> Floats:
        grid, (p, q) = self._grid, nodal.value[:2]
        sources = grid.parent, grid.end, self._factors, nodal.at[0], p, q, rests.value[0]
        if rows is None:
            return _spread(*sources, np.repeat(np.eye(3)[:, :, None], grid.size, axis=2)).ravel()
        mix = np.zeros(3 * grid.size)
        mix[rows.at] = rows.value
        return _spread(*sources, mix.reshape(1, 3, -1))[0, rows.at[0] % grid.size]


@compiled(nogil=True)
def _eliminate(
    parent: Ints, r: Floats, x: Floats, draw: Floats, slope: Floats
) -> tuple[Floats, bool]:
    factors = np.zeros((len(parent), _COLUMNS))
    regular = True
    for i in range(len(parent) - 1, -1, -1):
        row, k = factors[i], parent[i]
        row[_Y] += draw[0, i]
        row[_Y + 1] += draw[1, i]
        if k < 0:
            continue
        z2 = r[i] ** 2 + x[i] ** 2
        m = slope[0, i] + slope[1, i] * row[_Y] + slope[2, i] * row[_Y + 1]
        pivot = 1 + 2 * (r[i] * row[_Y] + x[i] * row[_Y + 1]) + z2 * m
        if not pivot > _SMALLEST_PIVOT:
            regular, pivot = False, 1.0
        row[_GAMMA], row[_Z2] = 1 / pivot, z2
        row[_ZETA] = 2 * r[i] + z2 * slope[1, i]
        row[_ZETA + 1] = 2 * x[i] + z2 * slope[2, i]
        for a in range(2):
            z = x[i] if a else r[i]
            sent = (row[_Y + a] + z * m) / pivot
            factors[k, _Y + a] += sent
            row[_LOSS + a] = z - sent * z2
            for b in range(2):
                row[_T + 2 * a + b] = (a == b) + z * slope[1 + b, i] - sent * row[_ZETA + b]
    return factors, regular


@compiled(nogil=True)
def _respond(
    parent: Ints, factors: Floats, p: Floats, q: Floats, rest: Floats, head: Floats
) -> Floats:
    nodes, cases = p.shape
    out = np.zeros((3, nodes, cases))
    u, jp, jq = out[0], out[1], out[2]
    for i in range(nodes - 1, -1, -1):
        row, k = factors[i], parent[i]
        for c in range(cases):
            jp[i, c] -= p[i, c]
            jq[i, c] -= q[i, c]
        if k >= 0:
            for c in range(cases):
                a, b, e = jp[i, c], jq[i, c], rest[i, c]
                jp[k, c] += row[_T] * a + row[_T + 1] * b + row[_LOSS] * e
                jq[k, c] += row[_T + 2] * a + row[_T + 3] * b + row[_LOSS + 1] * e
    island = -1
    for i in range(nodes):
        row, k = factors[i], parent[i]
        island += k < 0
        for c in range(cases):
            if k < 0:
                u[i, c] = head[island, c]
            else:
                drop = row[_ZETA] * jp[i, c] + row[_ZETA + 1] * jq[i, c] + row[_Z2] * rest[i, c]
                u[i, c] = row[_GAMMA] * (u[k, c] - drop)
            jp[i, c] += row[_Y] * u[i, c]
            jq[i, c] += row[_Y + 1] * u[i, c]
    return out


@compiled(nogil=True)
def _driving_points(parent: Ints, factors: Floats) -> Floats:
    """By node: how far its u falls per unit of its own J_P, J_Q and loss rest."""
    fall = np.zeros((len(parent), 3))
    for i in range(len(parent)):
        row, k = factors[i], parent[i]
        if k >= 0:
            a, b = fall[k, 0], fall[k, 1]
            fall[i, 0] = row[_GAMMA] * (a * row[_T] + b * row[_T + 2] + row[_ZETA])
            fall[i, 1] = row[_GAMMA] * (a * row[_T + 1] + b * row[_T + 3] + row[_ZETA + 1])
            fall[i, 2] = row[_GAMMA] * (a * row[_LOSS] + b * row[_LOSS + 1] + row[_Z2])
    return fall


@compiled(nogil=True, fastmath={"reassoc", "contract", "nsz"})
def _spread(
    parent: Ints,
    end: Ints,
    factors: Floats,
    node: Ints,
    p: Floats,
    q: Floats,
    rest: Floats,
    mix: Floats,
) -> Floats:
    """Rows × nodes, of each node's mix[row] · (u, P, Q).

    Each source's share of J is carried up its path, so the work is sources × depth.
    Sources outside a subtree reach it only through the parent's u, and so need no carrying.
    """
    nodes = len(parent)
    # Sort the sources by node, with a spare slot per node for its loss rest.
    first = np.zeros(nodes + 1, dtype=np.int64)
    for s in range(len(node)):
        first[node[s] + 1] += p[s] != 0 or q[s] != 0
    for i in range(nodes):
        first[i + 1] += first[i] + (rest[i] != 0)
    jp, jq, free = np.zeros(first[nodes]), np.zeros(first[nodes]), first[1:].copy()
    for s in range(len(node)):
        if p[s] != 0 or q[s] != 0:
            free[node[s]] -= 1
            jp[free[node[s]]], jq[free[node[s]]] = p[s], q[s]

    fall = _driving_points(parent, factors)
    per_u = mix[:, 0] + mix[:, 1] * factors[:, _Y] + mix[:, 2] * factors[:, _Y + 1]
    out, on_u, on_parent = np.zeros(per_u.shape), np.zeros(nodes), np.zeros(nodes)
    for i in range(nodes - 1, -1, -1):
        row, up = factors[i], fall[max(parent[i], 0)]
        run_p, run_q = jp[first[i] : first[end[i]]], jq[first[i] : first[end[i]]]
        by_rest = abs(fall[i, 2] * rest[i])
        on_u[i] = by_rest + _absolute_sum(run_p, run_q, fall[i, 0], fall[i, 1])
        for m in range(len(mix)):
            if mix[m, 1, i] == 0 and mix[m, 2, i] == 0:
                out[m, i] = abs(per_u[m, i]) * on_u[i]
            else:
                a = mix[m, 1, i] - per_u[m, i] * fall[i, 0]
                b = mix[m, 2, i] - per_u[m, i] * fall[i, 1]
                out[m, i] = abs(per_u[m, i]) * by_rest + _absolute_sum(run_p, run_q, a, b)
        t0, t1, t2, t3 = row[_T], row[_T + 1], row[_T + 2], row[_T + 3]
        for s in range(len(run_p)):
            run_p[s], run_q[s] = t0 * run_p[s] + t1 * run_q[s], t2 * run_p[s] + t3 * run_q[s]
        if rest[i] != 0:
            run_p[0], run_q[0] = row[_LOSS] * rest[i], row[_LOSS + 1] * rest[i]
        on_parent[i] = _absolute_sum(run_p, run_q, up[0], up[1])
    for i in range(nodes):
        if parent[i] >= 0:
            outside = factors[i, _GAMMA] * max(on_u[parent[i]] - on_parent[i], 0.0)
            on_u[i] += outside
            for m in range(len(mix)):
                out[m, i] += abs(per_u[m, i]) * outside
    return out


@njit(inline="always")
def _absolute_sum(p: Floats, q: Floats, per_p: float, per_q: float) -> float:
    total = 0.0
    for s in range(len(p)):
        total += abs(per_p * p[s] + per_q * q[s])
    return total


@compiled(nogil=True)
def _adjoint(parent: Ints, factors: Floats, weights: Floats) -> Floats:
    """The weighted sum's slopes by u, p, q and the loss rest of each node."""
    _, nodes, cases = weights.shape
    out = np.zeros((4, nodes, cases))
    by_u, by_p, by_q, by_rest = out[0], out[1], out[2], out[3]
    for i in range(nodes - 1, -1, -1):
        row, k = factors[i], parent[i]
        for c in range(cases):
            by_p[i, c], by_q[i, c] = -weights[1, i, c], -weights[2, i, c]
            by_u[i, c] += weights[0, i, c] - row[_Y] * by_p[i, c] - row[_Y + 1] * by_q[i, c]
            if k >= 0:
                by_u[k, c] += row[_GAMMA] * by_u[i, c]
    for i in range(nodes):
        row, k = factors[i], parent[i]
        for c in range(cases if k >= 0 else 0):
            own, a, b = row[_GAMMA] * by_u[i, c], by_p[k, c], by_q[k, c]
            by_p[i, c] += own * row[_ZETA] + row[_T] * a + row[_T + 2] * b
            by_q[i, c] += own * row[_ZETA + 1] + row[_T + 1] * a + row[_T + 3] * b
            by_rest[i, c] = -own * row[_Z2] - row[_LOSS] * a - row[_LOSS + 1] * b
    return out
