"""The paper's two laws in closed form. Both invert H among the inverters that follow a curve."""

from dataclasses import replace

import numpy as np

from pp_droopcert._certificates.lossless.model import disturbance
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import listed, refuse
from pp_droopcert._model.law import Law, gain_matrix

_WORST_CONDITION = 1e12


def decoupling_law(case: Case, alpha: Floats) -> Law:
    """Corollary 2: G = −H⁻¹ diag(α), so that H_II G = −diag(α). α is in pu."""
    free, inverse = _inverse(case)
    gain = np.zeros((case.inverters.size, case.inverters.size))
    gain[np.ix_(free, free)] = -inverse * alpha[free]
    return replace(case.droop(), gain=gain_matrix(gain))


def cancelling_law(case: Case, law: Law, values: Floats) -> Law:
    """q_φ = −H⁻¹ φ and q_y = −H⁻¹ 1, for the φ of one value of each input."""
    free, inverse = _inverse(case)
    nodes = case.inverters.node[free]
    offset, head_gain = np.zeros((2, law.size))
    offset[free] = -inverse @ disturbance(case, law, values)[nodes]
    head_gain[free] = _without_rounding(-inverse @ (1 / case.grid.turns2[nodes]), inverse)
    return replace(law, offset=offset, head_gain=head_gain)


def _inverse(case: Case) -> tuple[Ints, Floats]:
    free = np.flatnonzero(~case.inverters.fixed)
    nodes = case.inverters.node[free]
    h = -case.grid.sensitivity(case.grid.x, nodes, nodes)
    refuse("H is singular among the inverters, so it has no inverse", _singular(case, free, h))
    inverse = np.linalg.inv(h).astype(float)
    return free, _without_rounding(inverse, inverse)


def _without_rounding(values: Floats, inverse: Floats) -> Floats:
    """On a tree most entries of H⁻¹ are exactly zero. Rounding must not turn them into links."""
    scale = np.abs(inverse.diagonal()).reshape((-1,) + (1,) * (values.ndim - 1))
    return np.where(np.abs(values) > 1e-11 * scale, values, 0)


def _singular(case: Case, free: Ints, h: Floats) -> list[str]:
    sgen, own = case.inverters.index[free], np.abs(h.diagonal())
    faults = []
    if (at_head := own == 0).any():
        faults.append(f"sgen {listed(sgen[at_head])}: no reactance lies between it and the head")
    nodes = case.inverters.node[free]
    for node in np.flatnonzero(np.bincount(nodes[~at_head]) > 1):
        faults.append(f"sgen {listed(sgen[nodes == node])}: they share a bus")
    if not faults and len(free):
        # Scaled, so that several voltage levels alone do not count as near singular.
        _, strengths, directions = np.linalg.svd(h / np.sqrt(np.outer(own, own)))
        if strengths[-1] * _WORST_CONDITION < strengths[0]:
            alike = np.abs(directions[-1]) > 0.1 * np.abs(directions[-1]).max()
            faults.append(f"sgen {listed(sgen[alike])}: next to no reactance lies between them")
    return faults
