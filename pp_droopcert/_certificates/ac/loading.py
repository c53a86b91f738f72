"""Proved loadings: a polygon around each branch's current, cut back by ranges of linear functions.

In a direction d, the bound F·d − k u ≤ h on the flow F gives J·d ≤ (h + k u) / √u, which for k ≥ 0
peaks at an end of u's range. Each cut is aimed at the corner with the highest loading.
"""

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from pp_droopcert._certificates.ac.currents import Ends, clipped, rectangles
from pp_droopcert._certificates.ac.enclosure import Condition, Enclosure
from pp_droopcert._certificates.ac.formulation import Aim, Fit
from pp_droopcert._certificates.ac.relaxation import Relaxation
from pp_droopcert._certificates.ac.shrink import hull, narrow_on_curves
from pp_droopcert._certificates.ac.unbalanced.formulation import Unbalanced
from pp_droopcert._certificates.ac.vectors import Vectors
from pp_droopcert._certificates.band import Band
from pp_droopcert._model.arrays import Complexes, Floats, Ints
from pp_droopcert._model.grid import Branches
from pp_droopcert._model.interval import Interval, Side

# Tuning, in shares of a rating unless stated.
_ROUNDS, _LEAST_GAIN, _LEAST_GAIN_THAT_MATTERS = 12, 2e-3, 1e-4
_MATTERS = 0.9
"""The share of the highest loading, or of its own limit, from which a branch gets more effort."""
_SLIVERS = (0.08, 0.02, 0.005)
"""The shares of a polygon's reach that are split off to be probed, one within the other."""
_MOST_SPLITS, _MOST_SPLITS_EACH, _NEAR_TOP, _HEAVY_SHARE = 36, 14, 4e-3, 3e-5
_TURN = 0.02
_UNCAPPED = (0.01, 0.03, 0.1, 0.5)


@dataclass(eq=False)
class _Cell:
    """A part of the cases, with a polygon around the current of some series branches."""

    part: Enclosure
    ends: Ends
    polygons: Complexes
    series: Ints
    depth: int = 0
    relaxations: dict[tuple[Side, Side], list[Relaxation]] = field(default_factory=dict)

    @classmethod
    def around(cls, part: Enclosure, branches: Branches) -> "_Cell":
        flows = part.loop.formulation.flows
        polygons = rectangles(*(part.ranges.at(at) for at in flows))
        return cls(part, Ends.of(part.loop, branches), polygons, np.arange(flows.shape[1]))

    def only(self, row: int) -> "_Cell":
        own = self._polygon(np.array([row]))
        return replace(self, polygons=self.polygons[own], series=self.series[own])

    def loading(self, rows: Ints) -> Floats:
        return self._heaviest(rows)[0] * (not self.part.empty)

    def cut(self, rows: Ints) -> None:
        """At each row's heaviest corner. No two rows may share their series branch."""
        own, (normal, reach) = self._polygon(rows), self.outward(rows)
        for power, reactive in product(Side, Side):
            # A flow is highest where the injections below it are lowest.
            some = ((normal.real < 0) == power) & ((normal.imag < 0) == reactive)
            if some.any():
                found = self._reach(own[some], normal[some], reach[some], power, reactive)
                reach[some] = np.fmin(reach[some], found)
        self.clip(own, normal, reach)

    def split(self, row: int) -> list["_Cell"]:
        """Into the sliver at the heaviest corner, whose ranges can narrow far, and all else."""
        rows, only = np.array([row]), np.zeros(1, dtype=np.int64)
        normal, reach = self.outward(rows)
        level = reach - _SLIVERS[self.depth] * np.abs(reach)
        sliver = replace(self, depth=self.depth + 1, relaxations={})
        sliver.clip(only, -normal, -level)
        self.clip(only, normal, level)
        function, u = self._function(only, normal, level), self._u(only)
        # J·d ≥ level gives F·d − k u ≥ level √u − k u, which for level ≥ 0 is least at an end.
        least = np.minimum(*(level * np.sqrt(end) + function.value[0] * end for end in u.ends))
        sliver.part = replace(
            self.part, supposed=Condition(function, least[0]) if level[0] > 0 else None
        )
        aims = sliver.aims(Side(int(normal.real[0] < 0)), Side(int(normal.imag[0] < 0)))
        for aim in [*aims, *aims[:1]]:
            if sliver.part.supposed and not sliver.part.empty:
                sliver.part.narrow_supposed(aim, _HEAVY_SHARE * abs(reach[0]))
        for cell in (sliver, sliver, sliver, self, self):
            if not cell.part.empty:
                cell.cut(rows)
        return [sliver, self]

    def _reach(
        self, own: Ints, normal: Complexes, known: Floats, power: Side, reactive: Side
    ) -> Floats:
        if (power, reactive) not in self.relaxations:
            aims = self.aims(power, reactive)
            if self.depth and len(aims) > 2:
                aims += [
                    replace(aim, uncapped=share)
                    for aim in aims
                    if aim.cap and not aim.uncapped
                    for share in _UNCAPPED
                ]
            self.relaxations[power, reactive] = [self.part.relaxed(aim) for aim in aims]
        functions = self._function(own, normal, known)
        found = [self.part.highest(each, functions) for each in self.relaxations[power, reactive]]
        highest = np.fmin.reduce(found)
        return np.maximum(
            *((highest - functions.value[0] * u) / np.sqrt(u) for u in self._u(own).ends)
        )

    def aims(self, power: Side, reactive: Side) -> list[Aim]:
        """For the flows that are largest when p and q are furthest to these sides."""
        fits = [Fit.FLAT]
        if self.part.states is None and self.part.loop.feedback:
            # At the voltages that go with p, a curve is exact as flat on one side of q.
            flat = power is not reactive and not self.part.loop.law.caps.volt_watt.present.any()
            fits = [Fit.CHORD, Fit.FLAT if flat else Fit.SUPPORT]
        aims = [replace(self.part.aim(power, fit), reactive=reactive) for fit in fits]
        return [each for aim in aims for each in self.part.variants(aim)]

    def _function(self, own: Ints, normal: Complexes, reach: Floats) -> Vectors:
        """F·d − k u, with k u the chord of reach · √u but for a constant."""
        by_u = reach.clip(min=0) / np.sqrt(self._u(own).ends).sum(axis=0)
        at = self.part.loop.formulation.flows[:, self.series[own]]
        return Vectors(at, np.array([-by_u, normal.real, normal.imag]))

    def clip(self, own: Ints, normal: Complexes, reach: Floats) -> None:
        parts = clipped(self.polygons[own], normal, reach)
        more = parts.shape[1] - self.polygons.shape[1]
        self.polygons = np.hstack([self.polygons, self.polygons[:, [-1] * more]])
        self.polygons[own] = parts

    def outward(self, rows: Ints) -> tuple[Complexes, Floats]:
        """The direction in which each loading grows at its heaviest corner, and J·d there."""
        _, slope, corner = self._heaviest(rows)
        normal = np.exp(1j * np.angle(slope))
        return normal, (self.polygons[self._polygon(rows)] * normal.conj()[:, None]).real.max(
            axis=1
        )

    def _heaviest(self, rows: Ints) -> tuple[Floats, Complexes, Complexes]:
        own = self._polygon(rows)
        return self.ends.heaviest(rows, self.polygons[own], self._u(own))

    def _polygon(self, rows: Ints) -> Ints:
        return np.searchsorted(self.series, self.ends.series[rows])

    def _u(self, own: Ints) -> Interval:
        return self.part.ranges.at(self.part.loop.formulation.flows[0, self.series[own]])


def loading(band: Band, *, until_within_limits: bool = False) -> Floats:
    """By row of `grid.branches`, the highest share of its rating in any state that the band covers.

    With `until_within_limits`, a bound is only tightened while it lies above its limit.
    """
    case = band.parts[0].loop.case
    if not len(case.grid.branches.node):
        return np.zeros(0)
    formulation, limits = band.parts[0].loop.formulation, case.limits.loading
    if not isinstance(formulation, Unbalanced):
        return _bounds(band, band.parts[0].loop.branches, limits, until_within_limits)
    gauges, rows = formulation.gauges.loadings()
    coupling, worst = formulation.gauges.coupling(hull(band.parts).ranges), np.zeros(len(limits))
    np.maximum.at(
        worst, rows, _bounds(band, gauges, (limits - coupling)[rows], until_within_limits)
    )
    return worst + coupling


def unbalance(band: Band) -> Floats:
    """By node of `grid.balanced`, the highest |V₂| / |V₁| in any state that the band covers."""
    formulation, grid = band.parts[0].loop.formulation, band.parts[0].loop.case.phases
    assert grid
    if not isinstance(formulation, Unbalanced):
        return np.zeros(grid.balanced.size)
    gauges = formulation.gauges.unbalances()
    cells = [_Cell.around(part, gauges) for part in band.parts]
    bounds = _cut_back(cells, np.ones(len(gauges.node)), np.zeros(len(gauges.node)))
    band.parts[0].loop.forget()
    return formulation.gauges.unbalance(bounds, hull(band.parts).ranges)


def _bounds(band: Band, branches: Branches, limits: Floats, until_within_limits: bool) -> Floats:
    cells = [_Cell.around(_narrowed(part, len(band.parts) > 1), branches) for part in band.parts]
    bounds = _cut_back(cells, limits, limits if until_within_limits else np.zeros_like(limits))
    _probe(cells, bounds, limits, until_within_limits)
    for part in band.parts:
        part.loop.forget()
    return bounds


def _narrowed(part: Enclosure, sliced: bool) -> Enclosure:
    """The band's proof leaves a slice as it is where that sets no bound on a voltage."""
    part = replace(part)
    if sliced and part.states is None:
        part.narrow_all()
        for side in Side:
            narrow_on_curves(part, side)
    return part


def _cut_back(cells: list[_Cell], limits: Floats, enough: Floats) -> Floats:
    """Each branch is cut in the cell that sets its bound, for as long as that gains."""
    every, series = np.arange(len(limits)), cells[0].ends.series
    by_cell = np.array([cell.loading(every) for cell in cells])
    still = np.zeros(by_cell.shape, dtype=bool)
    for _ in range(_ROUNDS):
        bounds, setting = by_cell.max(axis=0), by_cell.argmax(axis=0)
        open_ = np.flatnonzero((bounds > enough) & ~still[setting, every])
        matters = bounds > _MATTERS * np.minimum(bounds.max(), limits)
        for at, cell in enumerate(cells):
            rows = open_[by_cell[at, open_] >= bounds[open_] - _LEAST_GAIN]
            rows = rows[np.argsort(-by_cell[at, rows] / limits[rows])]
            rows = rows[np.unique(series[rows], return_index=True)[1]]
            if len(rows):
                before = cell.outward(rows)[0]
                cell.cut(rows)
                gain, by_cell[at] = by_cell[at, rows], cell.loading(every)
                turned = np.abs(cell.outward(rows)[0] - before) > _TURN
                least = np.where(matters[rows], _LEAST_GAIN_THAT_MATTERS, _LEAST_GAIN)
                still[at, rows] = (gain - by_cell[at, rows] < least) & ~turned
    return by_cell.max(axis=0)


def _probe(cells: list[_Cell], bounds: Floats, limits: Floats, only_limits: bool) -> None:
    """Lowers the highest bounds, and then those that cross their limits, the worst first."""
    series = cells[0].ends.series
    tried, top, left = (
        np.zeros(len(bounds), dtype=bool),
        np.inf if only_limits else 0.0,
        _MOST_SPLITS,
    )
    while left > 0:
        goals = np.minimum(limits, top + _NEAR_TOP)
        if not (open_ := ~tried & (bounds > goals)).any():
            return
        row = int(np.argmax(np.where(open_, bounds, 0)))
        together = np.flatnonzero(series == series[row])
        leaves, splits = _split_down(
            cells,
            row,
            limits[row] if bounds[row] <= top + _NEAR_TOP else min(top + _NEAR_TOP, np.inf),
        )
        found = np.max([cell.loading(together) for cell in leaves], axis=0)
        bounds[together] = np.minimum(bounds[together], found)
        tried[row], top, left = True, max(top, bounds[row]), left - splits


def _split_down(cells: list[_Cell], row: int, goal: float) -> tuple[list[_Cell], int]:
    leaves, rows = [cell.only(row) for cell in cells], np.array([row])
    for splits in range(_MOST_SPLITS_EACH):
        worst = max(leaves, key=lambda cell: cell.loading(rows)[0])
        if worst.loading(rows)[0] <= goal or worst.depth == len(_SLIVERS):
            return leaves, splits
        leaves.remove(worst)
        leaves += worst.split(row)
    return leaves, _MOST_SPLITS_EACH
