"""Where new inverters help most: dual values shortlist the nodes, and the LP decides."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from pp_droopcert._certificates.ac.proof import prove
from pp_droopcert._certificates.band import Band
from pp_droopcert._certificates.lossless import prove_lossless
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.law import Law
from pp_droopcert._progress import report
from pp_droopcert._synthesis.goals import Goals
from pp_droopcert._synthesis.program import Deadline
from pp_droopcert._synthesis.proposer import Proposer
from pp_droopcert._synthesis.requirements import Requirements
from pp_droopcert.errors import Infeasible

_SHORTLIST = 6
_SWEEPS = 3


@dataclass(frozen=True, eq=False)
class Appraisal:
    """The joint LP's optimum for one set of inverters."""

    value: float
    promise: Floats
    """By node of the grid, what the first Mvar of a new inverter's feedforward would gain."""


def appraise(case: Case, wanted: Requirements) -> Appraisal:
    def band(law: Law) -> Band:
        if wanted.lossless:
            return prove_lossless(case, law, "heterogeneous").band
        return prove(case, law, settled=False)

    proposer = Proposer(case, wanted, Deadline())
    goals = Goals.of(proposer.plant, wanted, band)
    try:
        value = proposer.solve(goals.caps if goals.strict else None)
    except Infeasible:
        return Appraisal(math.inf, np.zeros(case.grid.size))
    if wanted.objective == "fair":
        value = goals.value(proposer.bounds()[None], proposer.law())
    by_offset, by_head = np.zeros((2, case.grid.size))
    for program in proposer.programs:
        by_offset += program.plant.reach(np.subtract(*program.voltage_duals()))
        by_head += program.plant.reach(program.feedforward.head_duals())
    # Offset and head term share the reserve, so the first Mvar goes to the better of the two.
    promise = np.abs([by_offset * ("offset" in wanted.terms), by_head * ("head" in wanted.terms)])
    return Appraisal(value, promise.max(axis=0))


def choose_sites(
    grid: Grid, nodes: Ints, count: int, appraisal: Callable[[list[int]], Appraisal]
) -> list[int]:
    """Positions in `nodes`: added one by one, then swapped one by one while that helps."""

    @cache
    def of_set(sites: frozenset[int]) -> Appraisal:
        return appraisal(sorted(sites))

    def best_beside(kept: list[int], present: list[int]) -> int:
        promise = of_set(frozenset(kept)).promise[nodes]
        tried = [*present, *_shortlist(grid, nodes, promise, kept)]
        values = np.array([of_set(frozenset([*kept, site])).value for site in tried])
        # Among equals the earlier one wins, so that swapping ends.
        return tried[int(np.argmax(values <= values.min() * (1 + 1e-6)))]

    chosen: list[int] = []
    for placed in range(count):
        report(f"Placing inverter {placed + 1} of {count}")
        chosen.append(best_beside(chosen, []))
    for _ in range(_SWEEPS):
        report("Trying other buses for each new inverter")
        before = list(chosen)
        for at, site in enumerate(before):
            chosen[at] = best_beside(chosen[:at] + chosen[at + 1 :], [site])
        if chosen == before:
            break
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
