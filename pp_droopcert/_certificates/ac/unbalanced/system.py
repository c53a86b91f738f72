"""The three-phase equations with a line in place of each term, eliminated from the leaves up."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_droopcert._certificates.ac.formulation import Vectors, blocks
from pp_droopcert._certificates.ac.unbalanced.ledger import Ledger
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.compiled import compiled

_SMALLEST_PIVOT = 1e-3
# Tuning: up to which size responses are found one by one, and kept.
_MOST_ROW_CELLS, _MOST_MIXED_CELLS = 12_000_000, 3_000_000
_MOST_COLUMN_CELLS, _MOST_KEPT_CELLS = 60_000_000, 4_000_000


class Layout:
    """The ledger's matrices with the quantities in the order of elimination.

    A *gain* makes a source follow a quantity: first each node's p and q its u, then each term's
    value its arguments. The system's entries are linear in the gains and 1.
    """

    def __init__(self, ledger: Ledger, nodes: int, *, earthed: bool) -> None:
        self.earthed = earthed
        """Whether a shunt takes much of the zero sequence, as at a YNyn transformer."""
        own, sources, owner = ledger.closed()
        self.nodes, (self.size, self.equations) = nodes, sources.shape
        # Within a bus the voltages come last, as they alone depend on the parent's.
        rank = np.arange(self.size)
        self.order = np.lexsort((np.where(rank < nodes, self.size + rank, rank), -owner))
        self.place = np.argsort(self.order)
        self.sources = sparse.csr_array(-sources)[self.order]
        self.transposed, self.magnitudes = self.sources.T.tocsr(), abs(self.sources)
        first = self.equations - sum(term.arguments.shape[1] for term in ledger.terms)
        driven, read = [np.arange(2 * nodes)], [np.tile(np.arange(nodes), 2)]
        for term in ledger.terms:
            count, places = term.arguments.shape
            driven.append(np.tile(first + np.arange(places), count))
            read.append(term.arguments.ravel())
            first += places
        moved, fixed = self.transposed[np.concatenate(driven)].tocoo(), own.tocoo()
        columns = self.place[np.append(np.concatenate(read)[moved.row], fixed.col)]
        cells = self.size * columns + np.append(moved.col, self.place[fixed.row])
        cells, entry = np.unique(cells, return_inverse=True)
        gain = np.append(moved.row, np.full(fixed.nnz, moved.shape[0]))
        self._per_gain = sparse.csr_array((np.append(-moved.data, fixed.data), (entry, gain)))
        starts = np.searchsorted(cells, self.size * np.arange(self.size + 1))
        self._pattern = (cells % self.size).astype(np.intc), starts.astype(np.intc)

    def matrix(self, draw: Floats, slopes: Sequence[Floats]) -> Any:
        entries = self._per_gain @ np.concatenate([-draw, *slopes, [1.0]], axis=None)
        matrix = sparse.csc_array((entries, *self._pattern), (self.size, self.size), copy=True)
        matrix.eliminate_zeros()
        return matrix


class PhasedSystem:
    """Its matrix is L D U with unit triangles. SuperLU may reorder the rows and the columns."""

    def __init__(self, layout: Layout, draw: Floats, slopes: Sequence[Floats]) -> None:
        self._layout, self.equations = layout, layout.equations
        self._kept: dict[tuple[str, bytes, bytes], Floats] = {}
        self._answering = np.flatnonzero(draw.any(axis=0))
        try:
            matrix = layout.matrix(draw, slopes)
            factors = splu(matrix, "NATURAL", diag_pivot_thresh=0.0, relax=1, panel_size=1)
        except RuntimeError:
            factors = splu(_SMALLEST_PIVOT * sparse.eye_array(layout.size, format="csc"))
        self._lower, self._upper = factors.L, factors.U
        self._pivots = self._upper.diagonal()
        self._upper.data /= self._pivots[self._upper.indices]
        self.regular = bool((np.abs(self._pivots) > _SMALLEST_PIVOT).all())
        self._row_place, self._row_order = factors.perm_r, np.argsort(factors.perm_r)
        self._place = factors.perm_c[layout.place]

    def respond(self, sources: Floats) -> Floats:
        right = (self._layout.sources @ sources)[self._row_order]
        return _solved(self._lower, self._pivots, self._upper, right)[self._place]

    def gradient(self, weights: Floats) -> Floats:
        lower, upper = self._transposed
        found = _solved(lower, self._pivots, upper, weights[np.argsort(self._place)])
        return np.asarray(self._layout.transposed @ found[self._row_place])

    def spread(self, nodal: Vectors, rests: Vectors, rows: Vectors | None) -> Floats:
        """From above. `_bound` misses what cancels: by an earthing, by inverters, or in a row.

        So those cases are exact, where that is affordable.
        """
        nodal, radius, size = nodal.nonzero(), np.zeros(self.equations), self._layout.size
        if self._layout.earthed and self.equations * size <= _MOST_COLUMN_CELLS:
            return self._by_columns(Vectors.joined([nodal, rests.nonzero()]), rows)
        radius[rests.at[0]] = np.abs(rests.value[0])
        helped = len(self._answering) > 0 and radius.any()
        if rows is not None and radius.any() and (helped or len(rows.at) > 1):
            most = _MOST_MIXED_CELLS if len(rows.at) > 1 else _MOST_ROW_CELLS
            if len(rows) * size <= most:
                return self._by_rows(nodal, radius, rows)
        if len(nodal) * size <= _MOST_COLUMN_CELLS:
            total = self._bound(radius, rows) + self._by_columns(nodal, rows)
        else:
            by_nodes = np.bincount(nodal.at.ravel(), np.abs(nodal.value).ravel(), self.equations)
            total = self._bound(radius + by_nodes, rows)
        voltages = np.arange(self._layout.nodes)
        if rows is None or np.array_equal(rows.at, [voltages]):
            exact = voltages if len(voltages) * size <= _MOST_ROW_CELLS else self._answering
            if helped and len(exact) * size <= _MOST_ROW_CELLS:
                chosen = Vectors.units(exact) if rows is None else rows.some(exact)
                total[exact] = self._by_rows(nodal, radius, chosen)
        return total

    def _by_rows(self, nodal: Vectors, radius: Floats, rows: Vectors) -> Floats:
        total = np.empty(len(rows))
        for block in blocks(len(rows), self._layout.size):
            gradient = self._found(self.gradient, rows.some(block), self._layout.size)
            total[block] = radius @ np.abs(gradient) + np.abs(nodal.dot(gradient)).sum(axis=0)
        return total

    def _by_columns(self, nodal: Vectors, rows: Vectors | None) -> Floats:
        """From step to step, the sources keep their directions and only change their sizes."""
        total = np.zeros(self._layout.size if rows is None else len(rows))
        size = np.abs(nodal.value).sum(axis=0)
        units = Vectors(nodal.at, nodal.value / size)
        for block in blocks(len(nodal), self._layout.size):
            responses = self._found(self.respond, units.some(block), self.equations)
            total += np.abs(responses if rows is None else rows.dot(responses)) @ size[block]
        return total

    def _found(self, solve: Callable[[Floats], Floats], vectors: Vectors, size: int) -> Floats:
        key = solve.__name__, vectors.at.tobytes(), vectors.value.tobytes()
        if (found := self._kept.get(key)) is None:
            found = solve(vectors.dense(size))
            if sum(kept.size for kept in self._kept.values()) < _MOST_KEPT_CELLS:
                self._kept[key] = found
        return found

    def _bound(self, radius: Floats, rows: Vectors | None) -> Floats:
        """|response| · radius from above: the same elimination, with no two parts cancelling."""
        right = (self._layout.magnitudes @ radius[:, None])[self._row_order]
        lower, upper = self._opposed
        bound = _solved(lower, np.abs(self._pivots), upper, right)[self._place]
        return (bound if rows is None else Vectors(rows.at, np.abs(rows.value)).dot(bound))[:, 0]

    @cached_property
    def _opposed(self) -> tuple[Any, Any]:
        return -abs(self._lower), -abs(self._upper)

    @cached_property
    def _transposed(self) -> tuple[Any, Any]:
        return self._upper.T.tocsc(), self._lower.T.tocsc()


def _solved(lower: Any, pivots: Floats, upper: Any, right: Floats) -> Floats:
    right = np.ascontiguousarray(right, dtype=float)
    _substitute(lower.indptr, lower.indices, lower.data, right, False)
    right /= pivots[:, None]
    _substitute(upper.indptr, upper.indices, upper.data, right, True)
    return right


@compiled(nogil=True, fastmath={"contract"})
def _substitute(starts: Ints, rows: Ints, entries: Floats, values: Floats, backward: bool) -> None:
    """Solves with a unit triangle that is stored by columns, for all cases at once and in place."""
    size, cases = values.shape
    known = np.empty(cases)
    for step in range(size):
        column, live = size - 1 - step if backward else step, False
        for case in range(cases):
            known[case] = values[column, case]
            live |= known[case] != 0
        for at in range(starts[column], starts[column + 1] if live else 0):
            row, entry = rows[at], entries[at]
            if row != column:
                for case in range(cases):
                    values[row, case] -= entry * known[case]
