"""From a series branch's current to the loading of the net's own branches.

The current is J = (P + jQ) / √u, at the far end and with that end's voltage as the real axis. Each
end of each branch then carries |by_current · J + by_voltage · √u|, with its shunt and its share.
"""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._model.arrays import Complexes, Floats, Ints
from pp_droopcert._model.compiled import compiled
from pp_droopcert._model.grid import Branches
from pp_droopcert._model.interval import Interval

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Ends:
    """Rows of `grid.branches` × (near, far), each divided by that end's rating."""

    by_current: Complexes
    by_voltage: Complexes
    series: Ints
    """By row, its column of `Formulation.flows`."""

    @classmethod
    def of(cls, loop: Loop, branches: Branches | None = None) -> "Ends":
        branches = branches or loop.branches
        # The near end's voltage is the far end's plus the drop across the series impedance.
        near = branches.share + branches.shunt_near * loop.formulation.impedance[branches.node]
        per_rating = 1 / np.column_stack([branches.rating_near, branches.rating_far])
        return cls(
            np.column_stack([near, branches.share]).conj() * per_rating,
            np.column_stack([branches.shunt_near, -branches.shunt_far]).conj() * per_rating,
            branches.node,
        )

    def heaviest(
        self, rows: Ints, currents: Complexes, u: Interval
    ) -> tuple[Floats, Complexes, Complexes]:
        """In the hull of each row's `currents`: the highest loading, its slope by J, and that J."""
        ends = self.by_current[rows], self.by_voltage[rows]
        return _heaviest(*ends, np.ascontiguousarray(currents), np.sqrt(u.ends))


@compiled(nogil=True)
def _heaviest(
    by_current: Complexes, by_voltage: Complexes, currents: Complexes, vm: Floats
) -> tuple[Floats, Complexes, Complexes]:
    """A loading is convex in J and √u, so it peaks at a corner."""
    loading = np.zeros(len(currents))
    slope, where = np.zeros(len(currents), np.complex128), currents[:, 0].copy()
    for row in range(len(currents)):
        for end in range(2):
            for current in currents[row]:
                for side in range(2):
                    carried = by_current[row, end] * current + by_voltage[row, end] * vm[side, row]
                    size = np.sqrt(carried.real**2 + carried.imag**2)
                    if size > loading[row]:
                        loading[row], where[row] = size, current
                        slope[row] = np.conj(by_current[row, end]) * carried / size
    return loading, slope, where


def rectangles(u: Interval, p: Interval, q: Interval) -> Complexes:
    """Branches × the corners of a polygon around J."""
    p, q = (flow.times(u.low**-0.5).hull(flow.times(u.high**-0.5)) for flow in (p, q))
    return np.column_stack([p.low, p.high, p.high, p.low]) + 1j * np.column_stack(
        [q.low, q.low, q.high, q.high]
    )


@compiled(nogil=True)
def clipped(polygons: Complexes, normal: Complexes, reach: Floats) -> Complexes:
    """The part of each convex polygon with J · normal ≤ reach. Short ones repeat their last corner.

    Of a polygon that lies wholly beyond, the nearest corner is left.
    """
    count = polygons.shape[1]
    kept, most = np.empty((len(polygons), 2 * count), np.complex128), count
    for at, corners in enumerate(polygons):
        beyond = (corners * np.conj(normal[at])).real - reach[at] - _ROUNDING * (1 + abs(reach[at]))
        size = 0
        for k in range(count):
            ahead = (k + 1) % count
            if not beyond[k] > 0 and (size == 0 or corners[k] != kept[at, size - 1]):
                kept[at, size], size = corners[k], size + 1
            if (beyond[k] > 0) != (beyond[ahead] > 0):
                share = beyond[k] / (beyond[k] - beyond[ahead])
                kept[at, size], size = corners[k] + share * (corners[ahead] - corners[k]), size + 1
        kept[at, size:] = kept[at, size - 1] if size else corners[beyond.argmin()]
        most = max(most, size)
    return kept[:, :most].copy()
