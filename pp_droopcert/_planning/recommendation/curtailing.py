"""Curtailment that is proved safe: a search proposes caps, and aims anew by the proof's answer."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pp_droopcert import _progress
from pp_droopcert._analysis.cap_search import Capped, CapSearch, peak_power, signals
from pp_droopcert._analysis.common_cap import CommonCap
from pp_droopcert._analysis.relief import Breaches
from pp_droopcert._analysis.targets import Targets
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.power_limits import NO_SIGNAL
from pp_droopcert._planning.recommendation.options import Option, bounds
from pp_droopcert._verbs.certify.certificate import Certificate, law_of, with_fallback_caps
from pp_droopcert._verbs.certify.certify import Effort
from pp_droopcert._verbs.certify.witness import extreme_of
from pp_droopcert._verbs.study import Study, case_of

_WORTHWHILE = 0.02
"""The share of the lost energy that a less plain design has to save."""
_NEGLIGIBLE = 0.01
"""A plant that loses less than this share of the energy may do without a cap."""
_PROOFS, _MOST_CANDIDATES = 5, 3
_NO_POWER_MW = 1e-9
_FEW_INVERTERS = 32
"""With more of them on curves, the proof for any share of lost signals is slow and too loose."""
# In the targets' units.
_INSIDE, _LOOSE, _NO_BAND = 2.0, 6.0, 100.0


class _Search(Protocol):
    def propose(self, aims: Floats) -> Capped | None: ...

    def include(self, values: Floats, head_pu: Floats) -> None: ...


@dataclass(frozen=True, eq=False)
class Base:
    """A reactive control that is not safe as it is, and where it passes the limits."""

    kind: str
    certificate: Certificate | None
    breaches: Breaches

    @property
    def targets(self) -> Targets:
        return self.breaches.targets

    @property
    def aims(self) -> Floats:
        """Just inside the limits. Where no AC point passes any, by the proof's own slack."""
        targets, case = self.targets, self.breaches.case
        aims = targets.limits(case) - _INSIDE * targets.unit
        found = np.fmax.reduce(self.breaches.excess)
        if self.certificate is None or not (found <= 0).all():
            return aims
        return (
            aims - (targets.excess(case, bounds(targets, self.certificate)) - found) * targets.unit
        )


@dataclass(frozen=True, eq=False)
class Candidate:
    base: Base
    search: _Search
    capped: Capped

    @property
    def lost(self) -> float:
        return float(self.capped.lost.sum())


def curtail(study: Study, bases: list[Base]) -> tuple[Option, Base]:
    """The safe design that loses least, or else the nearest. The plainest `bases` come first."""
    _progress.report("Searching for the least curtailment")
    candidates = [found for base in bases for found in _candidates(base)]
    tried = []
    for candidate in _ranked(candidates)[:_MOST_CANDIDATES]:
        tried.append(
            (_with_fallback(study, candidate.base, _calibrated(study, candidate)), candidate.base)
        )
        if tried[-1][0].safe:
            break
    none = Option(None, "No caps were found that keep the limits."), bases[0]
    return min(tried, key=lambda pair: pair[0].excess, default=none)


def saves(option: Option, plainer: Option) -> bool:
    lost, before = option.costs["curtailed_mwh"], plainer.costs["curtailed_mwh"]
    return bool(lost < before * (1 - _WORTHWHILE))


def common_cap(study: Study, base: Base, rival: Option) -> Option:
    """The plain remedy: every plant is held to the same share of its peak.

    Where it clearly loses more than a safe `rival`, it is only a comparison, and is not worked on.
    """
    _progress.report("Searching for a common fixed cap")
    found = _proposed(base, CommonCap(base.breaches.case, base.breaches.law, base.targets))
    if found is None:
        return Option(None, "No common share of the plants' peaks keeps the limits.")
    first = Option.of(study, base.kind, found.capped.law, effort=Effort.LEAST)
    if first.safe or (rival.safe and first.certificate and saves(rival, first)):
        return first
    return _calibrated(study, found)


def _ranked(candidates: list[Candidate]) -> list[Candidate]:
    """By lost energy, but an earlier one yields only to one that saves enough."""
    if not candidates:
        return []
    least = min(candidate.lost for candidate in candidates)
    first = next(each for each in candidates if each.lost * (1 - _WORTHWHILE) <= least)
    return [first, *_ranked([each for each in candidates if each is not first])]


def _candidates(base: Base) -> Iterator[Candidate]:
    """Fixed caps, and then caps that follow the demand on ever fewer plants.

    The plants without a cap count in the demand, so that the others use all that they leave.
    """
    case, law = base.breaches.case, base.breaches.law
    plants, signal = np.flatnonzero(peak_power(case, law) > 0), signals(case, base.targets)
    if fixed := _on_needed_plants(base, plants, np.full_like(signal, NO_SIGNAL)):
        yield fixed
    if not (signal[plants] != NO_SIGNAL).any():
        return
    best = _on_needed_plants(base, plants, signal)
    while best:
        yield best
        fewer = _upper_half(best.capped.lost, signal)
        if len(fewer) == np.count_nonzero(best.capped.lost):
            return
        found = _proposed(base, _search(base, fewer, signal))
        best = found if found and found.lost < best.lost * (1 + _WORTHWHILE) else None


def _on_needed_plants(base: Base, plants: Ints, signal: Ints) -> Candidate | None:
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
        if fewer and (found := _proposed(base, _search(base, needed, signal))):
            return found
    return _proposed(base, every)


def _upper_half(lost: Floats, signal: Ints) -> Ints:
    """Of each signal's plants, the half that loses most."""
    kept = np.zeros(len(lost), dtype=bool)
    for node in np.unique(signal[lost > 0]):
        own = (signal == node) & (lost > 0)
        kept |= own & (lost >= np.median(lost[own]))
    return np.flatnonzero(kept)


def _search(base: Base, plants: Ints, signal: Ints) -> CapSearch:
    return CapSearch(base.breaches.case, base.breaches.law, base.targets, plants, signal[plants])


def _proposed(base: Base, search: _Search) -> Candidate | None:
    capped = search.propose(base.aims)
    return Candidate(base, search, capped) if capped else None


def _calibrated(study: Study, candidate: Candidate) -> Option:
    """Each proof shows how far the caps are from the limits, and the search aims anew by that."""
    base, capped, tried = candidate.base, candidate.capped, []
    targets, aims, inside = base.targets, base.aims, _INSIDE
    for _ in range(_PROOFS):
        option = Option.of(study, base.kind, capped.law)
        tried.append((not option.safe, capped.lost.sum() if option.safe else option.excess, option))
        excess = _excess(targets, option, candidate.search)
        elsewhere = not option.safe and excess.max() <= 0
        if elsewhere or (option.safe and excess.max() > -inside - _LOOSE):
            break
        moved = capped.reached - (excess + inside) * targets.unit
        if option.safe:
            aims = np.maximum(aims, moved)
        else:
            aims, inside = np.where(excess > 0, np.minimum(aims, moved), aims), 2 * inside
        if (found := candidate.search.propose(aims)) is None:
            break
        best = min((lost for failed, lost, _ in tried if not failed), default=np.inf)
        if found.lost.sum() >= best * (1 - _WORTHWHILE):
            break
        capped = found
    return min(tried, key=lambda each: each[:2])[2]


def _excess(targets: Targets, option: Option, search: _Search) -> Floats:
    """By target, how far the aim has to move. Points beyond a limit go to the `search`."""
    if (certificate := option.certificate) is None:
        return np.full(len(targets), _NO_BAND)
    case = case_of(certificate.study)
    excess = targets.excess(case, bounds(targets, certificate))
    if certificate.verdict != "violated":
        return excess
    # The proof stopped at the first such point, so its bounds on the voltage are loose.
    found = Breaches.found(case, law_of(certificate), targets, excess).with_witnesses()
    passed, point = (found.excess > 0).any(axis=1), extreme_of(certificate.witness()).point
    search.include(found.values[passed], found.head_pu[passed])
    search.include(point.values, point.head_pu)
    shown = targets.excess(case, targets.of(point.voltages[0], point.loading[0]))
    buses = slice(len(targets.nodes))
    excess[buses] = np.fmax(np.fmax.reduce(found.excess), shown)[buses].clip(max=_INSIDE)
    return excess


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
    found = _proposed(lost, _search(lost, plants, deaf.caps.signal)) if len(plants) else None
    certificate = with_fallback_caps(certificate, (found.capped.law if found else deaf).caps.fixed)
    proof = Option(None)
    if law.keeps_q or law.size <= _FEW_INVERTERS:
        proof = Option.of(study, base.kind, law_of(certificate), fallback=True)
    if not proof.safe:
        proof = _calibrated(study, found) if found else Option.of(study, base.kind, deaf)
        if not (proof.safe and proof.certificate):
            return Option(None, "No fixed cap was proved safe for a lost signal.")
        certificate = with_fallback_caps(certificate, law_of(proof.certificate).caps.fixed)
    return Option(certificate, fallback=proof.certificate)
