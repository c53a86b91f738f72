"""The linear equations of a meshed grid's core, and the trees that hang off it.

The core's *unknowns* are u, P, Q and θ by core node, and then each generator's reactive power.
Its *sources* are the P and then the Q that each core node's tree draws, u at each head, ℓ by core
node, δ by branch on a loop, and last the number 1, which carries the set points and phase shifts.
For node i with parent k, impedance z and arriving flow F:

    F_i = drawn_i + Σ_children (F_c + z_c ℓ_c)
    u_i = u_k − 2 z·F_i − |z|² ℓ_i                θ_i = θ_k − δ_i

A cut's balances are added to its twin's, and in their place it has its twin's voltage and angle.
A further slack has its voltage and angle in place of its balances.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.grid import Grid

Entries = list[tuple[Ints, Ints, Floats | float]]
"""Of a sparse matrix: rows, columns and values."""


class Core:
    """`matrix` · unknowns = `right` · the rests of the sources."""

    def __init__(self, grid: Grid) -> None:
        n, nodes, gens = grid.size, np.flatnonzero(grid.core), len(grid.mesh.gen)
        self.nodes, self.size = nodes, len(nodes)
        self.anchor = np.searchsorted(nodes, grid.nearest(grid.core))
        """By node: the position in the core of the node that it hangs off, or is."""
        self.looped = np.flatnonzero(grid.on_loop[nodes])
        self.order = np.argsort(self.anchor, kind="stable")
        """The nodes as `trees` numbers them."""
        self.place = np.argsort(self.order)
        parent = np.where(grid.core, -1, self.place[grid.parent])[self.order]
        self.trees = replace(grid, parent=parent, r=grid.r[self.order], x=grid.x[self.order])
        """With each core node as a head. Only the parents and impedances are renumbered."""

        heads, k = len(grid.heads), self.size
        self.quantities = np.concatenate([nodes, n + nodes, 2 * n + nodes, 3 * n + np.arange(gens)])
        """The formulation's quantities that are unknowns of the core."""
        self.unknowns = np.append(np.arange(3 * k), 4 * k + np.arange(gens))
        """Their positions among those."""
        self.first_loss, self.first_angle = 2 * k + heads, 3 * k + heads
        angles_and_one = 3 * n + heads + np.arange(len(self.looped) + 1)
        self.equations = np.concatenate(
            [2 * n + np.arange(heads), 2 * n + heads + nodes, angles_and_one]
        )
        """The formulation's equations that are sources of the core, from the heads on."""
        left, right = self._branches(grid)
        joins, set_points = self._joins(grid)
        size, last = 4 * k + gens, self.first_angle + len(self.looped)
        right += [(rows, np.full(len(rows), last), value) for rows, value in set_points]
        self.right = _assembled(right, (size, last + 1))
        self.transposed = self.right.T.tocsr()
        self._lay_out(_assembled(left + joins, (size, size)).tocoo())

    def matrix(self, drawn: Floats, loss: Floats, angle: Floats) -> Any:
        """With the slopes of the trees' (P, Q) by u, and of ℓ and δ by (u, P, Q), on the left."""
        slopes = np.concatenate([drawn, loss, angle, [1.0]], axis=None)
        return sparse.csc_array((self._per_slope @ slopes, *self._pattern), self._shape)

    def _lay_out(self, left: Any) -> None:
        """The matrix keeps its pattern, and its entries are linear in the slopes and 1."""
        k, own, size = self.size, np.arange(self.size), left.shape[0]
        losses, angles = self.first_loss + own, self.first_angle + np.arange(len(self.looped))
        source = np.concatenate([own, k + own, np.tile(losses, 3), np.tile(angles, 3)])
        looped = np.add.outer(k * np.arange(3), self.looped)
        unknown = np.concatenate([own, own, np.arange(3 * k), looped], axis=None)
        moved = self.transposed[source].tocoo()
        cells = np.append(
            size * unknown[moved.row] + moved.col, size * left.col.astype(int) + left.row
        )
        cells, entry = np.unique(cells, return_inverse=True)
        slope = np.append(moved.row, np.full(left.nnz, len(source)))
        self._per_slope = sparse.csr_array((np.append(-moved.data, left.data), (entry, slope)))
        starts = np.searchsorted(cells, size * np.arange(size + 1))
        self._pattern, self._shape = (
            ((cells % size).astype(np.intc), starts.astype(np.intc)),
            left.shape,
        )

    def _branches(self, grid: Grid) -> tuple[Entries, Entries]:
        k, own, mesh = self.size, np.arange(self.size), grid.mesh
        fed, heads = np.flatnonzero(grid.parent[self.nodes] >= 0), self.anchor[grid.heads]
        above = self.anchor[grid.parent[self.nodes[fed]]]
        r, x = grid.r[self.nodes[fed]], grid.x[self.nodes[fed]]
        balance = np.stack([own, k + own])
        balance[:, self.anchor[mesh.slack]] = -1
        balance[:, self.anchor[mesh.cut]] = balance[:, self.anchor[mesh.twin]]
        drop, angle, loss = 2 * k + own, 3 * k + own, self.first_loss + fed
        left: Entries = [(drop, own, 1.0), (drop[fed], above, -1.0)]
        left += [(angle, angle, -1.0), (angle[fed], angle[above], 1.0)]
        right: Entries = [
            (drop[heads], 2 * k + np.arange(len(heads)), 1.0),
            (drop[fed], loss, -(r**2 + x**2)),
            (angle[self.looped], self.first_angle + np.arange(len(self.looped)), 1.0),
        ]
        for rows, drawn, z in zip(balance, (own, k + own), (r, x), strict=True):
            flow = k + drawn
            left += [(rows, flow, 1.0), (rows[above], flow[fed], -1.0)]
            left += [(drop[fed], flow[fed], 2 * z)]
            right += [(rows, drawn, 1.0), (rows[above], loss, z)]
        return left, right

    def _joins(self, grid: Grid) -> tuple[Entries, list[tuple[Ints, Floats]]]:
        """The equations of cuts, slacks and generators: their left sides, and their constants."""
        k, mesh, turns2 = self.size, grid.mesh, grid.turns2
        cut, twin, slack, gen = (
            self.anchor[at] for at in (mesh.cut, mesh.twin, mesh.slack, mesh.gen)
        )
        head, power = self.anchor[grid.heads[grid.island[mesh.slack]]], 4 * k + np.arange(len(gen))
        left: Entries = [
            (cut, cut, 1.0),
            (cut, twin, -turns2[mesh.cut] / turns2[mesh.twin]),
            (k + cut, 3 * k + cut, 1.0),
            (k + cut, 3 * k + twin, -1.0),
            (slack, slack, 1.0),
            (slack, head, -(mesh.slack_ratio**2) * turns2[mesh.slack]),
            (k + slack, 3 * k + slack, 1.0),
            (k + gen, power, 1.0),
            (power, gen, 1.0),
        ]
        held = mesh.gen_vm**2 * turns2[mesh.gen]
        return left, [(k + cut, mesh.shift), (k + slack, mesh.slack_angle), (power, held)]


def _assembled(entries: Entries, shape: tuple[int, int]) -> Any:
    """Entries in a negative row are left out."""
    rows, columns = (np.concatenate([entry[axis] for entry in entries]) for axis in (0, 1))
    values = np.concatenate([np.full(len(row), value, dtype=float) for row, _, value in entries])
    kept = rows >= 0
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape)
