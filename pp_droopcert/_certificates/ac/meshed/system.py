"""The meshed equations with a line in place of each term.

The trees that hang off the core are eliminated as on a radial grid, which leaves each as a line in
its core node's u. SuperLU factorises the core.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from pp_droopcert._certificates.ac.formulation import Vectors, blocks
from pp_droopcert._certificates.ac.meshed.core import Core
from pp_droopcert._certificates.ac.tree import TreeSystem
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.compiled import compiled

_MOST_KEPT_CELLS = 8_000_000


class MeshedSystem:
    """`draw` is (P, Q) × nodes. The slopes are by (u, P, Q), for each node and each looped one."""

    def __init__(self, core: Core, draw: Floats, loss_slope: Floats, angle_slope: Floats) -> None:
        self._core, n, k = core, len(core.order), core.size
        self.equations = int(core.equations[-1]) + 1
        self._size = 3 * n + len(core.unknowns) - 3 * k
        self._kept: dict[bytes, Floats] = {}
        self._trees = TreeSystem(core.trees, *(a.take(core.order, 1) for a in (draw, loss_slope)))
        at_heads = np.zeros((self._trees.equations, 1))
        at_heads[2 * n : -n] = 1
        self._per_u = self._trees.respond(at_heads).reshape(3, n)[:, core.place]
        """(u, P, Q) × nodes, per unit of u at the node's place on the core."""
        try:
            drawn = self._per_u[1:, core.nodes]
            self._factors = splu(core.matrix(drawn, loss_slope[:, core.nodes], angle_slope))
        except RuntimeError:
            self.regular = False
        else:
            self.regular = bool(self._trees.regular)

    def respond(self, sources: Floats) -> Floats:
        core, n, cases = self._core, len(self._core.order), sources.shape[1]
        own = np.zeros((self._trees.equations, cases))
        own[self._in_trees] = sources[self._of_trees]
        trees = self._trees.respond(own).reshape(3, n, cases)[:, core.place]
        drawn = trees[1:, core.nodes].reshape(-1, cases)
        found = self._factors.solve(core.right @ np.vstack([drawn, sources[core.equations]]))
        result = np.empty((self._size, cases))
        trees += self._per_u[:, :, None] * found[core.anchor]
        result[: 3 * n] = trees.reshape(-1, cases)
        result[core.quantities] = found[core.unknowns]
        return result

    def gradient(self, weights: Floats) -> Floats:
        core, n, cases = self._core, len(self._core.order), weights.shape[1]
        hanging = weights[: 3 * n].reshape(3, n, cases).copy()
        hanging[:, core.nodes] = 0
        on_core = np.zeros((core.right.shape[0], cases))
        on_core[core.unknowns] = weights[core.quantities]
        by_u = np.einsum("an,anc->nc", self._per_u, hanging)[core.order]
        on_core[: core.size] += np.add.reduceat(by_u, core.trees.heads)
        by_source = self._by_source(on_core)
        hanging[1:, core.nodes] = by_source[: 2 * core.size].reshape(2, -1, cases)
        trees = self._trees.gradient(hanging.take(core.order, 1).reshape(-1, cases))
        result = np.empty((self.equations, cases))
        result[self._of_trees] = trees[self._in_trees]
        result[core.equations] = by_source[2 * core.size :]
        return result

    def spread(self, nodal: Vectors, rests: Vectors, rows: Vectors | None) -> Floats:
        """A source acts on its own tree directly and through the core. Both parts count in full."""
        core, n, k = self._core, len(self._core.order), self._core.size
        sources = self._on_core(nodal, rests)
        in_trees = (
            Vectors(core.place[nodal.at[:1]], nodal.value),
            rests.some(core.order),
        )
        if rows is None:
            on_core = self._summed(sources, Vectors(core.unknowns[None], np.ones((1, 1))))
            total = np.zeros(self._size)
            total[: 3 * n] = (
                self._trees.spread(*in_trees, None).reshape(3, n)[:, core.place].ravel()
            )
            total[: 3 * n] += (np.abs(self._per_u) * on_core[core.anchor]).ravel()
            total[core.quantities] = on_core
            return total
        axis, node = np.divmod(rows.at, n)
        anchor = core.anchor[node[0]]
        total = self._trees.spread(*in_trees, Vectors(axis * n + core.place[node], rows.value))
        direct = (core.nodes[anchor] == node[0]) & rows.value.any(axis=0, where=axis > 0)
        total[core.nodes[anchor] == node[0]] = 0
        per_u = np.abs((rows.value * self._per_u[axis, node]).sum(axis=0))
        by_u = self._summed(sources, Vectors(np.arange(k)[None], np.ones((1, 1))))
        total += per_u * by_u[anchor]
        flows = Vectors(axis * k + anchor, rows.value).some(direct)
        total[direct] = self._summed(sources, flows)
        return total

    def _summed(self, sources: Any, functions: Vectors) -> Floats:
        """The summed absolute responses of functions of the core's unknowns."""
        total, size = np.empty(len(functions)), self._core.right.shape[0]
        functions = Vectors(functions.at, np.broadcast_to(functions.value, functions.at.shape))
        keep = len(functions) * size <= _MOST_KEPT_CELLS
        for block in blocks(len(functions), size):
            some = functions.some(block)
            key = some.at.tobytes() + some.value.tobytes()
            if (by_source := self._kept.get(key)) is None:
                by_source = self._by_source(some.dense(size))
                if keep and len(functions.at) == 1:
                    self._kept[key] = by_source
            total[block] = _absolute_sums(*sources, by_source)
        return total

    def _on_core(self, nodal: Vectors, rests: Vectors) -> tuple[Ints, Floats]:
        """Each source as a mix of two of the core's: what reaches the core through its tree."""
        core, n, k = self._core, len(self._core.order), self._core.size
        by_p, by_q, by_rest = self._reach
        node = nodal.at[0]
        mixed = [by_p[:, node] * nodal.value[0] + by_q[:, node] * nodal.value[1]]
        direct = np.append(core.nodes, n + np.arange(len(core.looped)))
        mixed += [by_rest * rests.value[0, :n], rests.value[:, direct] * [[1], [0]]]
        anchor = np.append(core.anchor[node], core.anchor)
        own = core.first_loss + np.arange(len(direct))
        at, value = np.hstack([[anchor, k + anchor], [own, own]]), np.hstack(mixed)
        live = value.any(axis=0)
        return at.compress(live, 1), value.compress(live, 1)

    def _by_source(self, weights: Floats) -> Floats:
        return np.ascontiguousarray(self._core.transposed @ self._factors.solve(weights, "T"))

    @cached_property
    def _reach(self) -> Floats:
        """(p, q, loss rest) × (P, Q) × nodes: what a unit there makes its tree draw."""
        core, n = self._core, len(self._core.order)
        weights = np.zeros((3, n, 2))
        weights[1, core.trees.heads, 0] = weights[2, core.trees.heads, 1] = 1
        found = self._trees.gradient(weights.reshape(-1, 2))[self._in_trees]
        reach = found.reshape(3, n, 2).transpose(0, 2, 1)
        reach[2][:, core.nodes] = 0
        return reach

    @cached_property
    def _in_trees(self) -> Ints:
        """The trees' equations for p, q and the loss rest, in the order of the grid's nodes."""
        n = len(self._core.order)
        return np.add.outer([0, n, self._trees.equations - n], self._core.place).ravel()

    @cached_property
    def _of_trees(self) -> Ints:
        """The formulation's own for the same."""
        core, n = self._core, len(self._core.order)
        first_loss = 2 * n + core.first_loss - 2 * core.size
        return np.add.outer([0, n, first_loss], np.arange(n)).ravel()


@compiled(nogil=True, fastmath={"contract"})
def _absolute_sums(at: Ints, value: Floats, by_source: Floats) -> Floats:
    total = np.zeros(by_source.shape[1])
    for s in range(at.shape[1]):
        one, other, a, b = by_source[at[0, s]], by_source[at[1, s]], value[0, s], value[1, s]
        for row in range(len(total)):
            total[row] += abs(a * one[row] + b * other[row])
    return total
