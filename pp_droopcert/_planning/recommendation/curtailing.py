"""The choice among ways to curtail: which plants, with or without a signal and reactive control."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from pp_droopcert import _progress
from pp_droopcert._analysis.cap_search import CapSearch, peak_power, signals
from pp_droopcert._analysis.common_cap import CommonCap
from pp_droopcert._analysis.relief import Breaches
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.power_limits import NO_SIGNAL
from pp_droopcert._planning.recommendation.calibration import Base, Candidate, saves
from pp_droopcert._planning.recommendation.costs import year_costs
from pp_droopcert._planning.recommendation.options import Option
from pp_droopcert._verbs.certify.certificate import law_of, with_fallback_caps
from pp_droopcert._verbs.certify.certify import Effort
from pp_droopcert._verbs.study import Study, case_of

_NEGLIGIBLE = 0.01
"""A plant that loses less than this share of the energy may do without a cap."""
_PROMISING = 1.5
"""A reactive control whose first caps lose more than this times the least is not refined."""
_MOST_CANDIDATES = 3
_NO_POWER_MW = 1e-9
_FEW_INVERTERS = 32
"""With more of them, proofs that only add comfort are slow and too loose, and are left out."""


def curtail(study: Study, bases: list[Base]) -> tuple[Option, Base]:
    """The safe design that loses least, or else the nearest. The plainest `bases` come first."""
    _progress.report("Searching for the least curtailment")
    firsts = [found for base in bases if (found := _first(base))]
    least = min((first.lost for first in firsts), default=0.0)
    candidates = [
        found
        for first in firsts
        for found in (_variants(first) if first.lost <= _PROMISING * least else [first])
    ]
    tried = []
    for candidate in islice(_best_first(candidates), _MOST_CANDIDATES):
        option = _with_fallback(study, candidate.base, candidate.calibrated(study))
        if option.safe:
            return option, candidate.base
        tried.append((option, candidate.base))
    none = Option(None, "No caps were found that keep the limits."), bases[0]
    return min(tried, key=lambda pair: pair[0].excess, default=none)


def common_cap(study: Study, base: Base, rival: Option) -> Option:
    """The plain remedy: every plant is held to the same share of its peak.

    Where it clearly loses more than a safe `rival`, it is only a comparison, and is not worked on.
    """
    _progress.report("Searching for a common fixed cap")
    found = Candidate.of(base, CommonCap(base.breaches.case, base.breaches.law, base.targets))
    if found is None:
        return Option(None, "No common share of the plants' peaks keeps the limits.")
    law = found.capped.law
    costs = year_costs(study, law)
    if not (rival.safe and saves(rival.curtailed_mwh, costs["curtailed_mwh"])):
        return found.calibrated(study)
    if law.size <= _FEW_INVERTERS:
        hasty = Option.of(study, base.kind, law, effort=Effort.LEAST)
        if hasty.safe:
            return replace(hasty, known_costs=costs)
    return Option(None, "For comparison only: not proved.", known_costs=costs)


def _best_first(candidates: list[Candidate]) -> Iterator[Candidate]:
    """By lost energy, but an earlier one yields only to one that saves enough.

    The leader is screened before it counts. Its search may have missed what costs most, such as a
    tap that undoes the reactive power.
    """
    left = list(candidates)
    while left:
        least = min(candidate.lost for candidate in left)
        leader = next(each for each in left if not saves(least, each.lost))
        if leader.screened:
            left.remove(leader)
            yield leader
        else:
            leader.screen()


def _first(base: Base) -> Candidate | None:
    """Caps that follow the demand, wherever a meter can see it."""
    return _on_needed_plants(base, signals(base.breaches.case, base.targets))


def _variants(first: Candidate) -> Iterator[Candidate]:
    """Fixed caps, and then caps that follow the demand on ever fewer plants.

    The plants without a cap count in the demand, so that the others use all that they leave.
    """
    base, signal = first.base, signals(first.base.breaches.case, first.base.targets)
    if not first.capped.law.caps.following.any():
        yield first
        return
    if fixed := _on_needed_plants(base, np.full_like(signal, NO_SIGNAL)):
        yield fixed
    best: Candidate | None = first
    while best:
        yield best
        fewer = _upper_half(best.capped.lost, signal)
        if len(fewer) == np.count_nonzero(best.capped.lost):
            return
        found = Candidate.of(base, _search(base, fewer, signal))
        best = found if found and not saves(best.lost, found.lost) else None


def _on_needed_plants(base: Base, signal: Ints) -> Candidate | None:
    plants = np.flatnonzero(peak_power(base.breaches.case, base.breaches.law) > 0)
    if not len(plants):
        return None
    every = _search(base, plants, signal)
    if (lost := every.rough_losses(base.aims)) is None:
        return None
    # A feeder that loses little may still need its caps.
    group = signals(base.breaches.case, base.targets)
    total = np.where(group == NO_SIGNAL, lost.sum(), np.bincount(group + 1, lost)[group + 1])
    for share in (_NEGLIGIBLE, 0.0):
        needed = np.flatnonzero(lost > share * total)
        fewer = 0 < len(needed) < len(plants)
        if fewer and (found := Candidate.of(base, _search(base, needed, signal))):
            return found
    return Candidate.of(base, every)


def _upper_half(lost: Floats, signal: Ints) -> Ints:
    """Of each signal's plants, the half that loses most."""
    kept = np.zeros(len(lost), dtype=bool)
    for node in np.unique(signal[lost > 0]):
        own = (signal == node) & (lost > 0)
        kept |= own & (lost >= np.median(lost[own]))
    return np.flatnonzero(kept)


def _search(base: Base, plants: Ints, signal: Ints) -> CapSearch:
    return CapSearch(base.breaches.case, base.breaches.law, base.targets, plants, signal[plants])


def _with_fallback(study: Study, base: Base, option: Option) -> Option:
    """Caps that follow a signal count only with a proof for its loss, at any plants or at all.

    The caps at the least demand may not do: a plant that gives less also has less reactive power.
    """
    certificate = option.certificate
    if not (option.safe and certificate and law_of(certificate).caps.following.any()):
        return option
    case, law = case_of(study), law_of(certificate)
    deaf = law.without_demand_signal()
    lost = Base(base.kind, None, Breaches.found(case, deaf, base.targets, 0 * base.aims))
    plants = np.flatnonzero(law.caps.following & (peak_power(case, deaf) > _NO_POWER_MW))
    found = Candidate.of(lost, _search(lost, plants, deaf.caps.signal)) if len(plants) else None
    certificate = with_fallback_caps(certificate, (found.capped.law if found else deaf).caps.fixed)
    proof = Option(None)
    if (few := law.size <= _FEW_INVERTERS) or law.keeps_q:
        effort = Effort.VERDICT if few else Effort.LEAST
        proof = Option.of(study, base.kind, law_of(certificate), fallback=True, effort=effort)
    if not proof.safe:
        proof = found.calibrated(study) if found else Option.of(study, base.kind, deaf)
        if not (proof.safe and proof.certificate):
            return Option(None, "No fixed cap was proved safe for a lost signal.")
        certificate = with_fallback_caps(certificate, law_of(proof.certificate).caps.fixed)
    return Option(certificate, fallback=proof.certificate)
