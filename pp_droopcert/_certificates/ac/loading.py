"""Proved loadings: which polygons are cut and probed, and for how long."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from pp_droopcert._certificates.ac.enclosure import Enclosure
from pp_droopcert._certificates.ac.formulation import Fit
from pp_droopcert._certificates.ac.polygons import SLIVERS, Cell
from pp_droopcert._certificates.ac.shrink import hull, narrow_on_curves
from pp_droopcert._certificates.ac.unbalanced.formulation import Unbalanced
from pp_droopcert._certificates.band import Band
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.grid import Branches
from pp_droopcert._model.interval import Side

# Tuning, in shares of a rating where it is a loading.
_ROUNDS, _LEAST_GAIN, _LEAST_GAIN_THAT_MATTERS, _LEAST_TURN = 12, 2e-3, 1e-4, 0.02
_MATTERS = 0.9
"""The share of the highest loading, or of its own limit, from which a branch gets more effort."""
_MOST_SPLITS, _MOST_SPLITS_EACH, _NEAR_TOP = 36, 14, 4e-3
_WITHIN_REACH, _MOST_STEPS_TO_DECIDE, _PATIENCE, _STALL = 1.1, 80, 12, 0.9
"""A bound below so many times its limit gets further steps to keep it, while they gain."""


def loading(band: Band, undecided: Callable[[Floats], bool] = lambda bounds: False) -> Floats:
    """By row of `grid.branches`, the highest share of its rating in any state that the band covers.

    Bounds that cross their limits get more effort, if `undecided` finds no AC point that does.
    """
    case = band.parts[0].loop.case
    if not len(case.grid.branches.node):
        return np.zeros(0)
    bounds = _by_row(band, deciding=False)
    if 1 < (bounds / case.limits.loading).max() < _WITHIN_REACH and undecided(bounds):
        return np.minimum(bounds, _by_row(band, deciding=True))
    return bounds


def _by_row(band: Band, deciding: bool) -> Floats:
    """When `deciding`, a bound is only tightened while it lies above its limit."""
    formulation, limits = band.parts[0].loop.formulation, band.parts[0].loop.case.limits.loading
    if not isinstance(formulation, Unbalanced):
        return _bounds(band, None, limits, deciding)
    gauges, rows = formulation.gauges.loadings()
    coupling, worst = formulation.gauges.coupling(hull(band.parts).ranges), np.zeros(len(limits))
    np.maximum.at(worst, rows, _bounds(band, gauges, (limits - coupling)[rows], deciding))
    return worst + coupling


def unbalance(band: Band) -> Floats:
    """By node of `grid.balanced`, the highest |V₂| / |V₁| in any state that the band covers."""
    formulation, grid = band.parts[0].loop.formulation, band.parts[0].loop.case.phases
    assert grid
    if not isinstance(formulation, Unbalanced):
        return np.zeros(grid.balanced.size)
    gauges = formulation.gauges.unbalances()
    cells = [Cell.around(part, gauges) for part in band.parts]
    for cell in cells:
        # No side of p or q makes an unbalance large, so one set of lines serves all cuts.
        lines = cell.part.relaxed(cell.part.aim(Side.HIGH, Fit.CHORD))
        cell.relaxations = {sides: [lines] for sides in product(Side, Side)}
    bounds = _cut_back(cells, np.ones(len(gauges.node)), np.zeros(len(gauges.node)))
    band.parts[0].loop.forget()
    return formulation.gauges.unbalance(bounds, hull(band.parts).ranges)


def _bounds(band: Band, branches: Branches | None, limits: Floats, deciding: bool) -> Floats:
    """Without `branches`, each part has those of its own grid, which moves with the taps."""
    cells = [Cell.around(_narrowed(part, len(band.parts) > 1), branches) for part in band.parts]
    bounds = _cut_back(cells, limits, limits if deciding else np.zeros_like(limits))
    _probe(cells, bounds, limits, deciding)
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


def _cut_back(cells: list[Cell], limits: Floats, enough: Floats) -> Floats:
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
                turned = np.abs(cell.outward(rows)[0] - before) > _LEAST_TURN
                least = np.where(matters[rows], _LEAST_GAIN_THAT_MATTERS, _LEAST_GAIN)
                still[at, rows] = (gain - by_cell[at, rows] < least) & ~turned
    return by_cell.max(axis=0)


def _probe(cells: list[Cell], bounds: Floats, limits: Floats, deciding: bool) -> None:
    """Lowers the highest bounds, and then those that cross their limits, the worst first."""
    series, tried, left = cells[0].ends.series, np.zeros(len(bounds), dtype=bool), _MOST_SPLITS
    top = np.inf if deciding else 0.0
    while left > 0 and (open_ := ~tried & (bounds > np.minimum(limits, top + _NEAR_TOP))).any():
        row = int(np.argmax(np.where(open_, bounds, 0)))
        leaves, splits = _split_down(cells, row, min(top + _NEAR_TOP, limits[row]))
        if deciding:
            leaves = _decided(leaves, row, limits[row])
            # One bound that stays beyond its limit settles the verdict.
            splits = left if _highest(leaves, row) > limits[row] else 0
        together = np.flatnonzero(series == series[row])
        found = np.max([cell.loading(together) for cell in leaves], axis=0)
        bounds[together] = np.minimum(bounds[together], found)
        tried[row], top, left = True, max(top, bounds[row]), left - splits


def _split_down(cells: list[Cell], row: int, goal: float) -> tuple[list[Cell], int]:
    leaves = [cell.only(row) for cell in cells]
    for splits in range(_MOST_SPLITS_EACH):
        worst = max(leaves, key=lambda cell: _highest([cell], row))
        if _highest([worst], row) <= goal or worst.depth == len(SLIVERS):
            return leaves, splits
        leaves.remove(worst)
        leaves += worst.split(row)
    return leaves, _MOST_SPLITS_EACH


def _decided(leaves: list[Cell], row: int, limit: float) -> list[Cell]:
    """Goes on until the limit is kept, or the bound stalls."""
    beyond = []
    for done in range(_MOST_STEPS_TO_DECIDE):
        worst = max(leaves, key=lambda cell: _highest([cell], row))
        beyond.append(_highest([worst], row) - limit)
        if beyond[-1] <= 0 or (done >= _PATIENCE and beyond[-1] > _STALL * beyond[-_PATIENCE]):
            break
        leaves.remove(worst)
        leaves += worst.deeper(row) if worst.depth == len(SLIVERS) else worst.split(row)
    return leaves


def _highest(leaves: list[Cell], row: int) -> float:
    return max(float(cell.loading(np.array([row]))[0]) for cell in leaves)
