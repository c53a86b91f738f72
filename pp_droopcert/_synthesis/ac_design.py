"""Designs that hold in AC: the LP proposes, the proof answers, and the LP takes the difference.

The joint LP settles G. It knows no losses, and lets each state roam over ±d·b, whatever the dead
zone. So later rounds keep G, and allow at each node and inverter for just what the last proof
added to the feedforward's lossless effect.
"""

from dataclasses import dataclass, replace

import numpy as np

from pp_droopcert._certificates.ac.proof import prove
from pp_droopcert._certificates.band import Band
from pp_droopcert._certificates.commands import ReserveExceeded
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.interval import Interval, Side
from pp_droopcert._model.law import Law
from pp_droopcert._model.program import Deadline, SolverStopped
from pp_droopcert._progress import report
from pp_droopcert._synthesis.band_program import USABLE_RESERVE
from pp_droopcert._synthesis.goals import (
    LOADING_AS_RISE,
    Bounds,
    Goals,
    beyond,
    mean_effort,
    rises_of,
    shared,
)
from pp_droopcert._synthesis.grid_model import Terms
from pp_droopcert._synthesis.loading_rows import LoadingRows, LoadingSearch
from pp_droopcert._synthesis.proposer import Proposer
from pp_droopcert._synthesis.prover import Prover
from pp_droopcert._synthesis.regulation import at_rest
from pp_droopcert._synthesis.requirements import Requirements
from pp_droopcert.errors import Infeasible, NoCertificate

_ROUNDS = 10
_ROUNDS_OF_POLISH = 4
_FAILED_PROOFS = 4
_LIMIT_MARGIN = 2e-4
"""In pu²: how far inside a limit the LP aims, since the next proof will differ a little."""
_STATE_MARGIN = 5e-4
"""In pu: how much wider than the last band the one is for whose states reserve is set aside."""


def design_ac(
    case: Case, wanted: Requirements, deadline: Deadline, prover: Prover
) -> tuple[Law, list[str]]:
    """The best of the laws that `prover` has proved, and notes on how it came about."""
    notes = []
    for share in (1.0, 0.1, 0.01, 0.0):
        eased = replace(wanted, alpha_min=wanted.alpha_min * share)
        search = _Search(case, eased, deadline, prover)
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
            notes.append(stop.note)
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
    bounds: Bounds
    rank: tuple[float, bool, float]
    """The excess over what is required, whether the limits are left, and the objective."""


class _Search:
    def __init__(
        self, case: Case, wanted: Requirements, deadline: Deadline, prover: Prover
    ) -> None:
        self._case, self._prover = case, prover
        self._proposer = Proposer(case, wanted, deadline)
        self._model = self._proposer.model
        self._goals = Goals.of(case, self._model.nodes, wanted)
        self._best: _Proved | None = None
        self._failure: NoCertificate | None = None
        self._steering = self._informed = False
        self._margin = np.full((len(Side), len(self._model.nodes)), _LIMIT_MARGIN)
        self._held_back = np.zeros(case.inverters.size)
        self._loadings = LoadingSearch(at_rest(case)[0].case, prover) if wanted.safe else None
        self._loading_margin = np.full_like(case.limits.loading, _LIMIT_MARGIN / LOADING_AS_RISE)
        self._loading_rows: LoadingRows | None = None

    def start(self) -> None:
        self._limit_loading(self._case.no_control(), None)
        report(f"Synthesis: solving the LP for {len(self._model.inverters)} inverters")
        self._solve()

    def refine(self) -> None:
        proposer, goals = self._proposer, self._goals
        failures = 0
        for done in range(1, _ROUNDS + 1):
            report(f"Synthesis: proving proposal {done}")
            law = proposer.law()
            band, loading = self._consider(law)
            failures += band is None
            if done == _ROUNDS or failures == _FAILED_PROOFS:
                return
            if band is None:
                # The feedforward's own losses may be what defeats the proof, so halve it.
                self._held_back += (law.reserve - self._held_back) / 2
                rises, commands = None, Interval(-self._held_back, self._held_back)
            else:
                rises = rises_of(band, self._model.nodes)
                commands = self._set_aside(law, band)
                self._steering |= not goals.within_limits(rises)
                if done > 1:
                    self._margin[beyond(rises, shared(goals.required, goals.limits)) > 0] *= 2
            added = proposer.allow(rises, commands)
            self._limit_loading(law, loading)
            self._informed = True
            try:
                self._solve()
            except Infeasible:
                if self._best is None:
                    raise
                return
            expected = self._model.extremes(proposer.terms()) + added
            if band is not None and not self._promising(expected, proposer.law(), done):
                return

    def salvage(self) -> bool:
        """After a stop: is there a proved law that is acceptable, the last optimum included?"""
        if self._proposer.solved:
            self._consider(self._proposer.law())
        return self._best is not None and not self._best.rank[0]

    def result(self) -> Law:
        if self._best is None:
            raise NoCertificate(f"No proposed controller could be proved. {self._failure}")
        if self._best.rank[0]:
            raise self._goals.unmet(self._best.bounds, self._best.law)
        return self._best.law

    def notes(self) -> list[str]:
        steered = self._steering and self._best is not None and not self._best.rank[1]
        note = "The objective alone would leave the limits, so the design keeps them first."
        soft = beyond(self._goals.required, self._goals.limits).any()
        return self._proposer.notes + [note] * bool(steered and soft)

    def _solve(self) -> None:
        goals = self._goals
        inward = Interval(self._margin[Side.LOW], -self._margin[Side.HIGH])
        steering = self._steering and beyond(goals.required, goals.limits).any()
        self._proposer.solve(
            goals.required + inward if goals.strict else None,
            shared(goals.required, goals.limits) + inward if steering else None,
        )

    def _limit_loading(self, law: Law, proved: Floats | None) -> None:
        if self._loadings:
            limit = self._goals.loading
            if proved is not None and self._informed:
                self._loading_margin[proved > limit] *= 2
            self._loading_rows = self._loadings.rows(law, proved, limit - self._loading_margin)
            for program in self._proposer.programs:
                program.limit_loading(self._loading_rows)

    def _expected_loading(self, law: Law) -> Floats:
        """0 where the LP has no row."""
        expected, rows = np.zeros(len(self._loading_margin)), self._loading_rows
        if rows:
            aim = (self._goals.loading - self._loading_margin)[rows.branch]
            np.maximum.at(expected, rows.branch, aim + rows.excess(Terms.of(law)))
        return expected

    def _consider(self, law: Law) -> tuple[Band | None, Floats | None]:
        """Prove a law, and keep it if it is the best. Its band is of use even past a reserve."""
        try:
            band = self._prover.band(law)
        except ReserveExceeded as error:
            self._failure = error
            # The first excess comes from a guess at the states, which its band then replaces.
            self._held_back += error.excess / 2 * self._informed
            unlimited = replace(law, reserve=np.full(law.size, np.inf))
            return prove(self._case, unlimited, settled=False), None
        except NoCertificate as error:
            self._failure = error
            return None, None
        rises, loading = rises_of(band, self._model.nodes), None
        # The loading takes a proof of its own, which is wasted where the voltage fails.
        if self._loadings and not beyond(rises, self._goals.required).any():
            loading = self._prover.loading(law)
        bounds = Bounds(rises, self._expected_loading(law) if loading is None else loading)
        proved = _Proved(law, bounds, self._rank(bounds, law))
        if self._best is None or proved.rank < self._best.rank:
            self._best = proved
        return band, loading

    def _set_aside(self, law: Law, band: Band) -> Interval:
        """What the feedforward may not use: all of the reserve at most, if the feedback fits."""
        reach, usable = _feedback_reach(self._case, law, band), law.reserve * USABLE_RESERVE
        ends = np.stack([-reach.low, reach.high])
        fits = ends.max(axis=0) <= law.reserve * (1 + 1e-12)
        down, up = np.where(fits, np.minimum(ends + self._held_back, usable), ends)
        return Interval(-down, up)

    def _rank(self, bounds: Bounds, law: Law) -> tuple[float, bool, float]:
        goals, rises = self._goals, bounds.rises
        value = goals.value(rises, mean_effort(self._model, law))
        return goals.excess(bounds), not goals.within_limits(rises), value

    def _promising(self, expected: Interval, law: Law, done: int) -> bool:
        """Whether the new proposal is worth a proof."""
        if self._best is None:
            return True
        excess, outside, value = self._rank(Bounds(expected, self._expected_loading(law)), law)
        best_excess, best_outside, best_value = self._best.rank
        if best_excess:
            return excess < 0.95 * best_excess
        if outside != best_outside:
            return best_outside
        return not excess and done < _ROUNDS_OF_POLISH and self._goals.gains(value, best_value)


def _feedback_reach(case: Case, law: Law, band: Band) -> Interval:
    """The range of G z, over a slightly wider band."""
    node = case.inverters.node
    high = np.maximum(band.z_high, law.curves(band.vm_low[node] - _STATE_MARGIN))
    low = np.minimum(band.z_low, law.curves(band.vm_high[node] + _STATE_MARGIN))
    states = Interval(low, high)
    return Interval.around(law.gain @ states.centre, abs(law.gain) @ states.half_width)
