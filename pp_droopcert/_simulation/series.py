"""The closed loop at every step of a case's profiles."""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._model.arrays import Bools, Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.costs import CostTally
from pp_droopcert._simulation.steady import solve_in_chunks


@dataclass(frozen=True, eq=False)
class Series:
    """The arrays have a row for each step, or none if they are not kept."""

    vm: Floats
    q: Floats
    p: Floats
    taps: Floats
    converged: Bools
    tally: CostTally


def run_series(case: Case, law: Law, head_pu: Floats, *, keep: bool = True) -> Series:
    """Without `keep`, only `converged` and the tally."""
    steps = case.profiles.steps
    vm, q, p = (np.empty((steps * keep, size)) for size in (len(case.bus), law.size, law.size))
    taps = np.empty((steps * keep, case.taps.size))
    converged = np.empty(steps, dtype=bool)
    tally = CostTally(law.reserve)
    nodes = case.bus_node if keep else case.bus_node[:0]
    for part, solved in solve_in_chunks(
        case, law, case.profiles, head_pu, nodes=nodes, memory=True
    ):
        converged[part] = solved.converged
        tally.add(solved)
        if keep:
            vm[part], q[part], p[part] = solved.vm, solved.q, solved.p
            taps[part] = np.where(solved.converged[:, None], solved.taps, np.nan)
    return Series(vm, q, p, taps, converged, tally)
