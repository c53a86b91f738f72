"""What each plant gives, loses and causes over the profiles."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.flow import Solved
from pp_droopcert._simulation.steady import solve_in_chunks


@dataclass(frozen=True, eq=False)
class PlantEnergy:
    """By inverter, sums of MW and Mvar over the steps that have a solution."""

    available: Floats
    curtailed: Floats
    reactive: Floats
    losses: Floats


def plant_energy(case: Case, law: Law, head_pu: Floats) -> PlantEnergy:
    sums = np.zeros((4, law.size))
    for part, at in solve_in_chunks(case, law, case.profiles, head_pu, nodes=case.inverters.node):
        losses = _loss_shares(case, case.profiles.values(part), at)
        each = np.stack([at.available, at.available - at.p, np.abs(at.q), losses])
        sums += each[:, at.converged].sum(axis=1)
    return PlantEnergy(*sums)


def _loss_shares(case: Case, values: Floats, solved: Solved) -> Floats:
    """Steps × inverters: a branch's loss r (P² + Q²) / u, shared by the parts in P and Q.

    The flows are the lossless ones. A plant that lowers a flow has a share below 0.
    """
    grid, inputs, inverters = case.grid, case.inputs, case.inverters
    entries = (np.ones(inputs.size), (inputs.node, np.arange(inputs.size)))
    by_node, shares = sparse.csr_array(entries, (grid.size, inputs.size)), np.zeros_like(solved.p)
    for direction, at, own in (
        (inputs.dp, inverters.p_input, solved.p),
        (inputs.dq, inverters.q_input, solved.q),
    ):
        injected = values * direction
        injected[:, at] = np.nan_to_num(own)
        shares += own * grid.rise(grid.r, by_node @ injected.T)[inverters.node].T
    return shares / (2 * solved.vm**2)
