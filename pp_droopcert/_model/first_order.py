"""A meshed grid to first order: no losses, no shunts, and small angles.

With w = u + 2jθ at each node, the flow that arrives over a branch of impedance z is

    P − jQ = (w_parent − w) / 2z

On a tree, this is the paper's linear model.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_droopcert._model.arrays import Complexes, Floats, Ints
from pp_droopcert._model.chunks import chunks
from pp_droopcert._model.mesh import Mesh


class FirstOrder:
    """Voltages are referred and squared. Raises `RuntimeError` if they are not determined."""

    def __init__(self, parent: Ints, impedance: Complexes, mesh: Mesh) -> None:
        size, fed = len(parent), np.flatnonzero(parent >= 0)
        self._size, self._mesh, self._same = size, mesh, np.arange(size)
        self._same[mesh.cut] = mesh.twin
        ends = (np.tile(fed, 2), np.append(parent[fed], self._same[fed]))
        self._across = sparse.csr_array((np.repeat([1.0, -1.0], len(fed)), ends), (size, size))
        self._admittance = np.zeros(size, dtype=complex)
        self._admittance[fed] = 0.5 / impedance[fed]
        nodal = self._across.T @ sparse.diags_array(self._admittance) @ self._across
        # From (u, 2θ) to (q, −p), which makes it symmetric.
        matrix = sparse.block_array([[-nodal.imag, -nodal.real], [-nodal.real, nodal.imag]])
        free = np.tile(parent >= 0, (2, 1))
        free[:, np.append(mesh.cut, mesh.slack)] = free[0, mesh.gen] = False
        self._free = np.flatnonzero(free)
        self._factors: Any = splu(sparse.csc_array(matrix.tocsr()[self._free][:, self._free]))

    def rise(self, p: Floats, q: Floats) -> Floats:
        """Of u, from injections by node with any further axes."""
        return self._response(p, q).real[self._same]

    def flows(self, p: Floats, q: Floats) -> Floats:
        """(P, Q) × nodes × …, of what arrives at each node from its parent."""
        w = self._response(p, q).reshape(self._size, -1)
        flow = (self._admittance[:, None] * (self._across @ w)).reshape(p.shape)
        return np.stack([flow.real, -flow.imag])

    def sensitivity(self, reactive: bool, rows: Ints, columns: Ints) -> Floats:
        """Of u at `rows`, by the active or reactive power at `columns`."""
        rows, columns = self._same[rows], self._same[columns] + (0 if reactive else self._size)
        few, many = (rows, columns) if len(rows) < len(columns) else (columns, rows)
        block = np.empty((len(many), len(few)))
        for part in chunks(len(few), self._size):
            some = few[part]
            units = np.zeros((2 * self._size, len(some)))
            units[some, np.arange(len(some))] = 1
            block[:, part] = self._solve(units)[many]
        block = block.T if few is rows else block
        return block if reactive else -block

    def unloaded(self, held: Complexes, step: Complexes) -> tuple[Complexes, Complexes]:
        """w and P + jQ with nothing injected. A cut's w lies `step` above its twin's.

        `held` gives w at the heads and slacks, and u at the generators.
        """
        steps = np.zeros(self._size, dtype=complex)
        steps[self._mesh.cut] = step
        missing = self._across.T @ (self._admittance * (steps - self._across @ held))
        w = held + self._response(missing.real, -missing.imag)
        return w[self._same] + steps, (self._admittance * (self._across @ w - steps)).conj()

    def _response(self, p: Floats, q: Floats) -> Complexes:
        u, angle = np.split(self._solve(np.concatenate([q, -p])), 2)
        return u + 1j * angle

    def _solve(self, powers: Floats) -> Floats:
        columns = powers.reshape(len(powers), -1)
        found = np.zeros(columns.shape)
        found[self._free] = self._factors.solve(columns[self._free].astype(float))
        return found.reshape(powers.shape)
