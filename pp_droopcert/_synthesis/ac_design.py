"""Designs that hold in AC: the LP proposes, the proof answers, and the LP takes the difference.

The joint LP settles G. It knows no losses, and lets each state roam over ±d·b, whatever the dead
zone. So later rounds keep G, and allow at each node and inverter for just what the last proof
added to the feedforward's lossless effect.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pp_droopcert._certificates.ac.proof import prove
from pp_droopcert._certificates.ac.reserves import ReserveExceeded
from pp_droopcert._certificates.band import Band
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.law import Law
from pp_droopcert._progress import report
from pp_droopcert._synthesis.band_program import USABLE_RESERVE
from pp_droopcert._synthesis.goals import Goals, sides_of
from pp_droopcert._synthesis.lossless_design import stopped_note
from pp_droopcert._synthesis.program import Deadline, SolverStopped
from pp_droopcert._synthesis.proposer import Proposer
from pp_droopcert._synthesis.requirements import Requirements
from pp_droopcert.errors import Infeasible, NoCertificate

_ROUNDS = 10
_ROUNDS_OF_POLISH = 4
_FAILED_PROOFS = 4
_CAP_MARGIN = 2e-4
"""In pu²: how far inside a limit the LP aims, since the next proof will differ a little."""
_STATE_MARGIN = 5e-4
"""In pu: how much wider than the last band the one is for whose states reserve is set aside."""


def design_ac(
    case: Case, wanted: Requirements, deadline: Deadline, certified: Callable[[Law], Band]
) -> tuple[Law, list[str]]:
    """The best of the laws that `certified` has proved, and notes on how it came about."""
    notes = []
    for share in (1.0, 0.1, 0.01, 0.0):
        eased = replace(wanted, alpha_min=wanted.alpha_min * share)
        search = _Search(case, eased, deadline, certified)
        try:
            search.start()
            search.refine()
        except Infeasible:
            if wanted.default_alpha and wanted.gain is None and share:
                continue
            raise
        except SolverStopped as stop:
            if not search.salvage():
                raise
            notes.append(stopped_note(stop))
        break
    if share < 1:
        notes.append(
            "The curves are too steep, or the reserves too small, for the default α_min. "
            f"It is lowered to {0.1 * share:g} |H_jj|."
        )
    return search.result(), search.notes() + notes


@dataclass(frozen=True, eq=False)
class _Proved:
    law: Law
    sides: Floats
    rank: tuple[float, bool, float]
    """The excess over the caps, whether the limits are left, and the objective."""


class _Search:
    def __init__(
        self, case: Case, wanted: Requirements, deadline: Deadline, certified: Callable[[Law], Band]
    ) -> None:
        self._case, self._certified = case, certified
        self._proposer = Proposer(case, wanted, deadline)
        self._plant = self._proposer.plant
        self._goals = Goals.of(self._plant, wanted, self._prove)
        self._best: _Proved | None = None
        self._failure: NoCertificate | None = None
        self._wishing = self._informed = False
        self._cap_margin = np.full_like(self._goals.caps, _CAP_MARGIN)
        self._held_back = np.zeros(case.inverters.size)

    def start(self) -> None:
        report(f"Synthesis: solving the LP for {len(self._plant.inverters)} inverters")
        self._solve()

    def refine(self) -> None:
        proposer, goals = self._proposer, self._goals
        failures = 0
        for done in range(1, _ROUNDS + 1):
            report(f"Synthesis: proving proposal {done}")
            law = proposer.law()
            band = self._consider(law)
            failures += band is None
            if done == _ROUNDS or failures == _FAILED_PROOFS:
                return
            if band is None:
                # The feedforward's own losses may be what defeats the proof, so halve it.
                self._held_back += (law.reserve - self._held_back) / 2
                sides, commands = None, np.stack([self._held_back] * 2)
            else:
                sides = sides_of(band, self._plant.nodes)
                commands = self._set_aside(law, band)
                self._wishing |= not goals.within_limits(sides)
                if done > 1:
                    missed = sides > np.minimum(goals.caps, goals.limits)
                    self._cap_margin[missed] *= 2
            rises = proposer.allow(sides, commands)
            self._informed = True
            try:
                self._solve()
            except Infeasible:
                if self._best is None:
                    raise
                return
            expected = self._plant.extremes(proposer.terms()) + rises
            if band is not None and not self._promising(expected, proposer.law(), done):
                return

    def salvage(self) -> bool:
        """After a stop: is there a proved law that meets the caps, the last optimum included?"""
        if self._proposer.solved:
            self._consider(self._proposer.law())
        return self._best is not None and not self._best.rank[0]

    def result(self) -> Law:
        if self._best is None:
            raise NoCertificate(f"No proposed controller could be proved. {self._failure}")
        if self._best.rank[0]:
            raise self._goals.unmet(self._best.sides)
        return self._best.law

    def notes(self) -> list[str]:
        steered = self._wishing and self._best is not None and not self._best.rank[1]
        note = "The objective alone would leave the limits, so the design keeps them first."
        soft = (self._goals.limits < self._goals.caps).any()
        return self._proposer.notes + [note] * bool(steered and soft)

    def _solve(self) -> None:
        goals = self._goals
        caps = goals.caps - self._cap_margin
        wishes = np.minimum(goals.caps, goals.limits) - self._cap_margin
        wishing = self._wishing and (wishes < caps).any()
        self._proposer.solve(caps if goals.strict else None, wishes if wishing else None)

    def _prove(self, law: Law) -> Band:
        return prove(self._case, law, settled=False)

    def _consider(self, law: Law) -> Band | None:
        """Prove a law, and keep it if it is the best. Its band is of use even past a reserve."""
        try:
            band = self._certified(law)
        except ReserveExceeded as error:
            self._failure = error
            # The first excess comes from a guess at the states, which its band then replaces.
            self._held_back += error.excess / 2 * self._informed
            return self._prove(replace(law, reserve=np.full(law.size, np.inf)))
        except NoCertificate as error:
            self._failure = error
            return None
        sides = sides_of(band, self._plant.nodes)
        proved = _Proved(law, sides, self._rank(sides, law))
        if self._best is None or proved.rank < self._best.rank:
            self._best = proved
        return band

    def _set_aside(self, law: Law, band: Band) -> Floats:
        """What the feedforward may not use: all of the reserve at most, if the feedback fits."""
        reach, usable = _feedback_reach(self._case, law, band), law.reserve * USABLE_RESERVE
        fits = reach.max(axis=0) <= law.reserve * (1 + 1e-12)
        return np.where(fits, np.minimum(reach + self._held_back, usable), reach)

    def _rank(self, sides: Floats, law: Law) -> tuple[float, bool, float]:
        goals = self._goals
        return goals.excess(sides), not goals.within_limits(sides), goals.value(sides, law)

    def _promising(self, expected: Floats, law: Law, done: int) -> bool:
        """Whether the new proposal is worth a proof."""
        if self._best is None:
            return True
        excess, outside, value = self._rank(expected, law)
        best_excess, best_outside, best_value = self._best.rank
        if best_excess:
            return excess < 0.95 * best_excess
        if outside != best_outside:
            return best_outside
        return not excess and done < _ROUNDS_OF_POLISH and self._goals.gains(value, best_value)


def _feedback_reach(case: Case, law: Law, band: Band) -> Floats:
    """2 × inverters: the most that G z injects and absorbs, over a slightly wider band."""
    node = case.inverters.node
    high = np.maximum(band.z_high, law.curves(band.vm_low[node] - _STATE_MARGIN))
    low = np.minimum(band.z_low, law.curves(band.vm_high[node] + _STATE_MARGIN))
    centre, radius = law.gain @ ((high + low) / 2), abs(law.gain) @ ((high - low) / 2)
    return np.stack([radius + centre, radius - centre])
