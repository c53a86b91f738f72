"""The paper's all-time certificates, on any radial grid. They hold for the lossless model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_droopcert._certificates.band import Band
from pp_droopcert._certificates.commands import within_reserves
from pp_droopcert._certificates.lossless.model import (
    disturbance_bound,
    feedback,
    feedback_blocks,
    head_ends,
    known_disturbance,
    times_abs_h,
    times_h,
)
from pp_droopcert._certificates.lossless.theorems import (
    droop_state_bound,
    homogeneous_state_bound,
    invariant_radius,
)
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import choice, listed
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.law import Law
from pp_droopcert.errors import InputError

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class LosslessProof:
    """|y| ≤ `head` + `disturbance` + `inverters` at each node, in pu²."""

    theorem: str
    band: Band
    head: Floats
    disturbance: Floats
    inverters: Floats
    radius: Floats
    """The bound on each |z| that the theorem multiplies by |HG|."""
    row: Ints
    """For each node, the row of |HG| that it uses: its own, except in Corollary 1."""
    gain: Any

    @property
    def bound(self) -> Floats:
        return self.head + self.disturbance + self.inverters

    def inverter_shares(self, case: Case, nodes: Ints) -> Floats:
        """Nodes × inverters. Each row sums to `inverters`."""
        return np.abs(feedback(case, self.gain, self.row[nodes])) * self.radius


def prove_lossless(case: Case, law: Law, method: str) -> LosslessProof:
    """Theorem 1 or Corollary 1 for local droop and no control, and Theorem 2 for any other law."""
    homogeneous = choice("method", method, ("heterogeneous", "homogeneous")) == "homogeneous"
    _check_model(case, law)
    head, disturbance = _residual(case, law)
    row = np.arange(case.grid.size)
    initial, limit = case.inverters.initial, law.curves.limit
    if is_local_droop(law):
        theorem = "Theorem 1"
        radius = _droop_radius(case, law, head + disturbance)
        inverters = times_abs_h(case, law.own_gain * radius)
    elif homogeneous:
        raise InputError(
            "method='homogeneous' is a bound for local droop. For a coordinated controller use "
            "'heterogeneous', or 'settled' or 'all_time' for a band that holds in AC."
        )
    else:
        theorem = "Theorem 2"
        radius, inverters = _coordinated(case, law, head + disturbance)
    # Whatever the theorem allows, a state never passes its curve's limit.
    states = np.minimum(radius, np.maximum(np.abs(initial), limit))
    if homogeneous:
        theorem = "Corollary 1"
        covered = np.union1d(case.bus_node, case.inverters.node)
        norms = times_abs_h(case, law.own_gain)
        far = covered[np.argmax(norms[covered])]
        worst = covered[np.argmax((head + disturbance)[covered])]
        margin = head[worst] + disturbance[worst]
        state = homogeneous_state_bound(
            initial, limit, law.curves.steepest, law.tau, norms[far], margin
        )
        # The corollary is silent on other nodes, which keep Theorem 1's bound.
        head[covered], disturbance[covered] = head[worst], disturbance[worst]
        inverters[covered], row[covered] = norms[far] * state, far
        radius = np.full(law.size, state)
    bound = head + disturbance + inverters
    low, high = np.sqrt(np.maximum(1 - bound, 0)), np.sqrt(1 + bound)
    # The theorems know no saturation.
    q = within_reserves(case, law, Interval(-states, states))
    band = Band(low, high, -states, states, *q.ends, *case.inverter_power())
    return LosslessProof(theorem, band, head, disturbance, inverters, radius, row, law.gain)


def _check_model(case: Case, law: Law) -> None:
    grid = case.grid
    case.refuse_phases("A lossless certificate")
    if not grid.radial:
        raise InputError(
            "The net has loops, further slacks or generators, and the paper's theorems are for "
            "radial nets. Use method='settled' or 'all_time'."
        )
    if case.taps.size:
        raise InputError(
            f"{listed(each.name for each in case.taps.regulators)}: the tap is regulated, which "
            "the paper's theorems leave out. Use method='settled' or 'all_time'."
        )
    limited = law.caps.capped | (law.capability.limited & (not law.keeps_q))
    if limited.any():
        raise InputError(
            f"sgen {listed(case.inverters.index[limited])}: a capability, reactive limits, "
            "volt-watt or a cap on active power applies, which the paper's theorems leave out. "
            "Use method='settled' or 'all_time'."
        )
    if grid.voltage_dependent:
        affected = np.hstack([grid.zip_p, grid.zip_q])[grid.bus_node].any(axis=1)
        raise InputError(
            f"bus {listed(grid.bus[affected])}: the loads depend on voltage, which the lossless "
            "model leaves out. Use method='settled' or 'all_time'."
        )
    off = np.abs(law.curves(np.ones(law.size))) > _ROUNDING * law.curves.limit
    if off.any() and not law.keeps_q:
        raise InputError(
            f"sgen {listed(case.inverters.index[off])}: the curve is not zero at 1 pu, which the "
            "paper's theorems assume. Use method='settled' or 'all_time'."
        )


def is_local_droop(law: Law) -> bool:
    """G = I, or G = 0 for no control, and no feedforward."""
    plain = law.keeps_q or bool((law.own_gain == 1).all())
    return plain and not (law.linked or law.offset.any() or law.head_gain.any())


def _residual(case: Case, law: Law) -> tuple[Floats, Floats]:
    """The two parts of ℓ̃ by node: max |y₀ + H (q_φ + y₀ q_y)|, and φ̄."""
    y0 = head_ends(case)
    # H never joins two islands, so moving all heads together reaches each one's ends.
    ends = y0 * (1 / case.grid.turns2 + times_h(case, law.head_gain)) + times_h(case, law.offset)
    known = known_disturbance(case, law) if law.offset.any() else None
    if known is not None:
        left = np.abs(ends + known)[:, case.inverters.node[law.offset != 0]]
        if left.max() <= _ROUNDING * np.abs(known).max():
            # The feedforward cancels a known φ. Lemma 1 drops its sign, and would count it twice.
            at_nominal = np.abs(times_h(case, law.offset) + known)
            return np.abs(ends - times_h(case, law.offset)).max(axis=0), at_nominal
    return np.abs(ends).max(axis=0), disturbance_bound(case, law)


def _droop_radius(case: Case, law: Law, residual: Floats) -> Floats:
    initial, limit = case.inverters.initial, law.curves.limit
    reach = times_abs_h(case, law.own_gain * np.maximum(np.abs(initial), limit)) + residual
    return droop_state_bound(initial, limit, law.curves.steepest, reach[case.inverters.node])


def _coordinated(case: Case, law: Law, residual: Floats) -> tuple[Floats, Floats]:
    """Lemma 3's r_z, and Theorem 2's |HG| r_z by node."""
    nodes = case.inverters.node
    coupling = np.abs(feedback(case, law.gain, nodes))
    radius = invariant_radius(
        case.inverters.initial, law.curves.steepest, coupling, residual[nodes]
    )
    inverters = np.zeros(case.grid.size)
    for columns, block in feedback_blocks(case, law.gain):
        inverters += np.abs(block) @ radius[columns]
    return radius, inverters
