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
    vm: Floats
    q: Floats
    converged: Bools
    tally: CostTally


def run_series(case: Case, law: Law, head_pu: Floats) -> Series:
    steps = case.profiles.steps
    vm, q = np.empty((steps, len(case.bus))), np.empty((steps, law.size))
    converged, tally = np.empty(steps, dtype=bool), CostTally(law.reserve)
    for part, solved in solve_in_chunks(case, law, case.profiles, head_pu, nodes=case.bus_node):
        vm[part], q[part], converged[part] = solved.vm, solved.q, solved.converged
        tally.add(solved)
    return Series(vm, q, converged, tally)
