"""Where new inverters help most: dual values shortlist the nodes, and the LP decides."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.program import Deadline
from pp_droopcert._progress import report
from pp_droopcert._synthesis.goals import Goals
from pp_droopcert._synthesis.proposer import Proposer
from pp_droopcert._synthesis.requirements import Requirements
from pp_droopcert.errors import Infeasible

_SHORTLIST = 8
_BEAM = 6
_SWAPS_EACH = 2


@dataclass(frozen=True, eq=False)
class Appraisal:
    """The joint LP's optimum for one set of inverters."""

    value: float
    promise: Floats
    """By node of the grid, what the first Mvar of a new inverter's feedforward would gain."""


def appraise(case: Case, wanted: Requirements) -> Appraisal:
    proposer = Proposer(case, wanted, Deadline())
    goals = Goals.of(case, proposer.model.nodes, wanted)
    try:
        value = proposer.solve(goals.required if goals.strict else None)
    except Infeasible:
        return Appraisal(math.inf, np.zeros(case.grid.size))
    if wanted.objective == "fair":
        value = goals.value(Interval(-proposer.bounds(), proposer.bounds()), 0.0)
    by_offset, by_head = np.zeros((2, case.grid.size))
    for program in proposer.programs:
        by_offset += program.model.reach(program.voltage_duals())
        by_head += program.model.reach(program.feedforward.head_duals())
    # Offset and head term share the reserve, so the first Mvar goes to the better of the two.
    promise = np.abs([by_offset * ("offset" in wanted.terms), by_head * ("head" in wanted.terms)])
    return Appraisal(value, promise.max(axis=0))


def choose_sites(
    grid: Grid,
    nodes: Ints,
    count: int,
    appraisal: Callable[[list[int]], Appraisal],
    reserve: float | None,
) -> list[int]:
    """Positions in `nodes`, by a beam search and then by swapping one at a time.

    The best pair need not hold the best single site, so several sets grow side by side. Where the
    promises are in the objective's own unit, `reserve` is that of a new inverter. The optimum is
    convex in it, so the first Mvar gains most, and a site that promises too little needs no LP.
    """

    @cache
    def of_set(sites: frozenset[int]) -> Appraisal:
        return appraisal(sorted(sites))

    def value(sites: list[int]) -> float:
        return of_set(frozenset(sites)).value

    def grown(sets: list[list[int]], keep: int, bar: float = math.inf) -> list[list[int]]:
        """The best `keep` sets below the bar that have one site more than one of `sets`."""
        hopes = []
        for kept in sets:
            promise = of_set(frozenset(kept)).promise[nodes]
            for site in _shortlist(grid, nodes, promise, kept):
                hope = -math.inf
                if reserve is not None and math.isfinite(value(kept)):
                    hope = value(kept) - reserve * promise[site]
                hopes.append((hope, [*kept, site]))
        best: list[list[int]] = []
        for hope, sites in sorted(hopes, key=lambda pair: pair[0]):
            if hope > (value(best[-1]) if len(best) == keep else bar):
                break
            if value(sites) <= bar and set(sites) not in map(set, best):
                best = sorted([*best, sites], key=value)[:keep]
        return best

    beam: list[list[int]] = [[]]
    for placed in range(1, count + 1):
        report(f"Placing inverter {placed} of {count}")
        beam = grown(beam, 1 if placed == count else _BEAM)
    chosen = beam[0]
    for _ in range(_SWAPS_EACH * count):
        report("Trying other buses for the new inverters")
        others = [chosen[:at] + chosen[at + 1 :] for at in range(count)]
        better = grown(others, 1, value(chosen) * (1 - 1e-6))
        if not better or value(better[0]) >= value(chosen):
            break
        chosen = better[0]
    return chosen


def _shortlist(grid: Grid, nodes: Ints, promise: Floats, taken: list[int]) -> list[int]:
    """The most promising sites, and the most promising one of each of the best few feeders.

    A promise holds only for the first Mvar, so it can overrate a whole feeder.
    """
    order = np.argsort(-promise, kind="stable")
    order = order[~np.isin(order, taken)]

    def first_of_each(kind: Ints, most: int) -> list[int]:
        return list(order[np.sort(np.unique(kind[order], return_index=True)[1])[:most]].tolist())

    by_feeder = first_of_each(grid.feeder[nodes], _SHORTLIST // 2)
    return list(dict.fromkeys(first_of_each(nodes, _SHORTLIST) + by_feeder))
