"""The branch flow equations with a line in place of each loss, solved by elimination on the tree.

For node i with parent k, impedance z = (r, x), arriving flow F = (P, Q) and squared current ℓ:

    u_i = u_k − 2 z·F_i − |z|² ℓ_i
    F_i = draw_i u_i − injection_i + Σ_children (F_c + z_c ℓ_c)
    ℓ_i = λ_u u_i + λ·F_i + rest_i

Eliminating a subtree leaves F_i = y_i u_i + J_i, where J_i collects its injections and rests. Then

    u_i = γ_i (u_k − ζ_i·J_i − |z|² rest_i)        J_k += T_i J_i + t_i rest_i

Every result stacks u, P and Q along its first axis.
"""

import numpy as np
from numba import njit

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.grid import Grid

# Columns of the factor table. A pair takes two columns and T takes four.
_Y, _GAMMA, _ZETA, _T, _LOSS, _Z2, _COLUMNS = 0, 2, 3, 5, 9, 11, 12
_SMALLEST_PIVOT = 1e-3


class TreeSystem:
    """`draw` is 2 × nodes, and `loss_slope` is (λ_u, λ_P, λ_Q) × nodes."""

    def __init__(self, grid: Grid, draw: Floats, loss_slope: Floats) -> None:
        self._grid = grid
        self._factors, pivot = _eliminate(grid.parent, grid.r, grid.x, draw, loss_slope)
        self.regular = bool(pivot > _SMALLEST_PIVOT)

    def respond(self, p: Floats, q: Floats, rest: Floats, head: Floats) -> Floats:
        """3 × nodes × cases, from injections and loss rests by node and u by island."""
        return _respond(self._grid.parent, self._factors, p, q, rest, head)

    def spread(self, node: Ints, p: Floats, q: Floats, rest: Floats) -> Floats:
        """3 × nodes: the summed absolute responses to each source (node, p, q) and each rest."""
        grid = self._grid
        return _spread(grid.parent, grid.end, self._factors, node, p, q, rest)

    def gradient(self, weight: Floats) -> tuple[Floats, Floats]:
        """Of weight · u: by the injections (2 × nodes), and by u at each island's head."""
        by_injection, by_u = _adjoint(self._grid.parent, self._factors, weight)
        return by_injection, by_u[self._grid.heads]


@njit(cache=True, nogil=True)
def _eliminate(
    parent: Ints, r: Floats, x: Floats, draw: Floats, slope: Floats
) -> tuple[Floats, float]:
    factors = np.zeros((len(parent), _COLUMNS))
    smallest = 1.0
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
            smallest, pivot = 0.0, 1.0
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
    return factors, smallest


@njit(cache=True, nogil=True)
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


@njit(cache=True, nogil=True)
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


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract", "nsz"})
def _spread(
    parent: Ints, end: Ints, factors: Floats, node: Ints, p: Floats, q: Floats, rest: Floats
) -> Floats:
    """Each source's share of J is carried up its path, so the work is sources × depth.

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
    out, on_parent = np.zeros((3, nodes)), np.zeros(nodes)
    for i in range(nodes - 1, -1, -1):
        row, k = factors[i], max(parent[i], 0)
        own_p, own_q, up_p, up_q = fall[i, 0], fall[i, 1], fall[k, 0], fall[k, 1]
        yp, yq = row[_Y], row[_Y + 1]
        t0, t1, t2, t3 = row[_T], row[_T + 1], row[_T + 2], row[_T + 3]
        on_u = abs(fall[i, 2] * rest[i])
        on_p, on_q, above = abs(yp) * on_u, abs(yq) * on_u, 0.0
        run_p, run_q = jp[first[i] : first[end[i]]], jq[first[i] : first[end[i]]]
        for s in range(len(run_p)):
            a, b = run_p[s], run_q[s]
            drop = own_p * a + own_q * b
            on_u += abs(drop)
            on_p += abs(a - yp * drop)
            on_q += abs(b - yq * drop)
            a, b = t0 * a + t1 * b, t2 * a + t3 * b
            above += abs(up_p * a + up_q * b)
            run_p[s], run_q[s] = a, b
        if rest[i] != 0:
            run_p[0], run_q[0] = row[_LOSS] * rest[i], row[_LOSS + 1] * rest[i]
            above += abs(up_p * run_p[0] + up_q * run_q[0])
        out[0, i], out[1, i], out[2, i], on_parent[i] = on_u, on_p, on_q, above
    for i in range(nodes):
        if parent[i] >= 0:
            outside = factors[i, _GAMMA] * max(out[0, parent[i]] - on_parent[i], 0.0)
            out[0, i] += outside
            out[1, i] += abs(factors[i, _Y]) * outside
            out[2, i] += abs(factors[i, _Y + 1]) * outside
    return out


@njit(cache=True, nogil=True)
def _adjoint(parent: Ints, factors: Floats, weight: Floats) -> tuple[Floats, Floats]:
    by_u, by_injection = weight.copy(), np.zeros((2, len(parent)))
    for i in range(len(parent) - 1, -1, -1):
        if parent[i] >= 0:
            by_u[parent[i]] += factors[i, _GAMMA] * by_u[i]
    for i in range(len(parent)):
        row, k = factors[i], parent[i]
        if k >= 0:
            for b in range(2):
                carried = row[_T + b] * by_injection[0, k] + row[_T + 2 + b] * by_injection[1, k]
                by_injection[b, i] = row[_GAMMA] * by_u[i] * row[_ZETA + b] + carried
    return by_injection, by_u
