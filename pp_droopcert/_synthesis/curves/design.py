"""Tuned curves: proposed on the points that bind, proved, and corrected by the proof's answer."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from pp_droopcert._certificates.stability import settling
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.law import Law
from pp_droopcert._model.program import Deadline, SolverStopped
from pp_droopcert._progress import report
from pp_droopcert._synthesis.curves import shapes
from pp_droopcert._synthesis.curves.descent import Candidate, Descent
from pp_droopcert._synthesis.curves.forecast import Forecast, Outcome
from pp_droopcert._synthesis.curves.shapes import Family
from pp_droopcert._synthesis.goals import Bounds, Goals, beyond, rises_of, shared
from pp_droopcert._synthesis.prover import Prover
from pp_droopcert._synthesis.requirements import Requirements
from pp_droopcert.errors import Infeasible, NoCertificate

_ROUNDS = 6
_MARGIN = 1e-4
"""In pu²: how far inside a limit a proposal aims. It doubles when a proof still passes one."""
_MOST_GROUPS = 8
_WORTH_THE_ROLLOUT = 0.1
"""The share of the objective that curves by inverter have to gain over one for all."""
_FLATTER = 0.4
_RETREAT = (0.7, 0.3, 0.0)
_WITH_VOLT_WATT = (
    "The curves alone are proved to settle with an update every second, but not together with "
    "volt-watt."
)


def design_curves(
    case: Case, wanted: Requirements, deadline: Deadline, prover: Prover
) -> tuple[Law, list[str]]:
    """The best law of local curves that `prover` has proved, and notes on how it came about."""
    goals = Goals.of(case, np.unique(case.bus_node), wanted)
    tuner = _Tuner(goals, deadline, prover)
    demands = list(_demands(goals, wanted, tuner.forecast))
    for missed, (demanded, given_up) in enumerate(demands):
        try:
            law, notes = tuner.design(demanded, compare=not wanted.safe)
        except Infeasible as error:
            failure = error
            continue
        if missed:
            # Curves that were sought for less may keep more all the same.
            bounds = Bounds(rises_of(prover.band(law), goals.nodes), prover.loading(law))
            kept = [words for more, words in demands[:missed] if not more.excess(bounds)]
            notes = [*kept, given_up][0] + notes
        settles = settling(case, law).interval_s > shapes.UPDATE_INTERVAL_S
        return law, notes + ([] if settles else [_WITH_VOLT_WATT])
    raise failure


def _demands(
    goals: Goals, wanted: Requirements, forecast: Forecast
) -> Iterator[tuple[Goals, list[str]]]:
    """From every limit down to those that must hold, each with what it gives up."""
    limit, all_voltages = goals.case.limits.loading, shared(goals.required, goals.limits)
    yield replace(goals, required=all_voltages, loading=limit), []
    if wanted.safe:
        return
    idle = forecast.uncontrolled
    overloaded = idle.bounds.loading > limit if idle else limit > 0
    sound, notes = np.where(overloaded, np.inf, limit), []
    if overloaded.any():
        notes = ["No curves were found that keep every limit. Branches that overload without any "
                 "control are left out of the loading limits."]  # fmt: skip
        yield replace(goals, required=all_voltages, loading=sound), notes
    if not wanted.hard_limits:
        yield replace(goals, loading=sound), ["No curves were found that keep the voltage limits."]
        yield goals, ["No curves were found that keep the limits of voltage and loading."]


@dataclass(frozen=True, eq=False)
class _Proved:
    shapes: Floats
    law: Law
    value: float


class _Tuner:
    def __init__(self, goals: Goals, deadline: Deadline, prover: Prover) -> None:
        case, self._deadline, self._prover = goals.case, deadline, prover
        self.forecast = Forecast(goals, prover)
        self._common = Family.of(case)
        self._steepness = shapes.settling_steepness(case, self._common)
        if not self._steepness:
            raise NoCertificate("No curve is proved to settle with an update every second.")
        self._nearest: Candidate | None = None
        """The last proposal."""
        self._notes: list[str] = []

    def design(self, goals: Goals, *, compare: bool) -> tuple[Law, list[str]]:
        """Unless `compare`, curves by inverter are tried only where one for all fails."""
        self._nearest = None
        self.forecast.forget_gap()
        common = self._rounds(self._common, goals, None) or self._retreat(goals)
        count = min(len(self._common.tuned), _MOST_GROUPS)
        if count > 1 and not self._notes and (compare or not common):
            try:
                return self._by_inverter(replace(self._common, groups=count), goals, common)
            except SolverStopped as stop:
                if not common:
                    raise
                self._notes.append(stop.note)
        if not common:
            raise self._unmet(goals)
        return common.law, self._notes

    def _by_inverter(
        self, family: Family, goals: Goals, common: _Proved | None
    ) -> tuple[Law, list[str]]:
        start = common or self._nearest
        assert start is not None
        bar = common.value * (1 - _WORTH_THE_ROLLOUT) if common else np.inf
        own = self._rounds(family, goals, np.repeat(start.shapes, family.groups, axis=0), bar)
        which = "Curves by inverter"
        if family.groups < len(family.tuned):
            which = f"Curves for {family.groups} groups of neighbouring inverters"
        if not common:
            if not own:
                raise self._unmet(goals)
            return own.law, [f"{which} are used, as no common curve was found to do.", *self._notes]
        if own and own.value < bar:
            gain = 1 - own.value / common.value
            note = f"{which} gain {gain:.1%} over the best common curve that was found."
            return own.law, [note, *self._notes]
        hoped = own.value if own else self._hope(goals)
        gain = max(0.0, 1 - hoped / common.value) if common.value else 0.0
        note = f"One curve serves all inverters. {which} would gain about {gain:.1%}."
        return common.law, [note, *self._notes]

    def _rounds(
        self, family: Family, goals: Goals, start: Floats | None, bar: float = np.inf
    ) -> _Proved | None:
        """The best proposal that is proved to meet the goals. None is proved unless below `bar`."""
        best, margin, failure = None, _MARGIN, None
        for done in range(1, _ROUNDS + 1):
            try:
                start = self._propose(family, goals, margin, start)
            except SolverStopped as stop:
                if not best:
                    raise
                self._notes.append(stop.note)
                break
            hoped = self._hope(goals)
            if hoped >= bar or (best and not goals.gains(hoped, best.value)):
                break
            report(f"Synthesis: proving curves {done}")
            law = family.law(start)
            try:
                proved = self._proved(law, goals)
            except NoCertificate as error:
                # Steep curves are what defeats a proof.
                failure, self._steepness = error, self._steepness * _FLATTER
                continue
            failure = None
            if goals.excess(proved.bounds):
                margin *= 1 + (done > 1)
            elif (value := _value(goals, proved)) < (best.value if best else np.inf):
                best = _Proved(start, law, value)
        if failure and not best and family.groups == 1:
            raise NoCertificate(f"No proposed curve could be proved. {failure}")
        return best

    def _retreat(self, goals: Goals) -> _Proved | None:
        """Where doing nothing meets the goals, so do the last curves once they are low enough."""
        idle, last = self.forecast.uncontrolled, self._nearest
        if not (idle and last) or goals.excess(idle.bounds):
            return None
        for share in _RETREAT:
            self._deadline.left()
            lower = last.shapes.copy()
            lower[:, shapes.HEIGHTS] *= share
            law = self._common.law(lower)
            self._nearest = Candidate(lower, self.forecast(law), np.inf)
            if self._nearest.outcome is None:
                continue
            with suppress(NoCertificate):
                proved = self._proved(law, goals)
                if not goals.excess(proved.bounds):
                    return _Proved(lower, law, _value(goals, proved))
        return None

    def _propose(self, family: Family, goals: Goals, margin: float, start: Floats | None) -> Floats:
        within, merit = shapes.ranges(self._steepness), attrgetter("merit")
        descent = Descent(lambda x: self.forecast(family.law(x)), goals, margin, self._deadline)
        guesses = shapes.first_guesses(within) if start is None else [start.clip(*within.ends)]
        found = descent.improved(min(map(descent.tried, guesses), key=merit), within)
        # The heights make up for what rounding does to the knots.
        options = [
            descent.improved(descent.tried(rounded), shapes.with_fixed_knots(within, rounded))
            for rounded in shapes.roundings(found.shapes)
        ]
        self._nearest = min(options, key=merit)
        return self._nearest.shapes

    def _hope(self, goals: Goals) -> float:
        """The objective that the last proposal is expected to reach, if it meets the goals."""
        outcome = self._nearest and self._nearest.outcome
        return _value(goals, outcome) if outcome and not goals.excess(outcome.bounds) else np.inf

    def _proved(self, law: Law, goals: Goals) -> Outcome:
        assert self._nearest is not None and self._nearest.outcome is not None
        expected = self._nearest.outcome
        rises = rises_of(self._prover.band(law), goals.nodes)
        # The loading takes a proof of its own, which is wasted where the voltage fails.
        limited = np.isfinite(goals.loading).any() and not beyond(rises, goals.required).any()
        bounds = Bounds(rises, self._prover.loading(law) if limited else expected.bounds.loading)
        self.forecast.learn(law, bounds, goals)
        self._nearest = replace(self._nearest, outcome=Outcome(bounds, expected.effort))
        return Outcome(bounds, expected.effort)

    def _unmet(self, goals: Goals) -> Infeasible | NoCertificate:
        if not (self._nearest and (outcome := self._nearest.outcome)):
            return NoCertificate("No curve was found under which every power flow has a solution.")
        if not goals.excess(outcome.bounds):
            return NoCertificate("None of the curves that keep the limits in AC could be proved.")
        nearest = self._nearest.shapes
        law = replace(self._common, groups=len(nearest)).law(nearest)
        return goals.unmet(outcome.bounds, law, "curve")


def _value(goals: Goals, outcome: Outcome) -> float:
    return goals.value(outcome.bounds.rises, outcome.effort)
