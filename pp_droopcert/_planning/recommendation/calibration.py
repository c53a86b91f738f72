"""Caps that are proved safe: a search proposes, and aims anew by what AC and the proof answer."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pp_droopcert._analysis.cap_search import Capped
from pp_droopcert._analysis.relief import Breaches
from pp_droopcert._analysis.targets import Targets
from pp_droopcert._model.arrays import Floats
from pp_droopcert._planning.recommendation.options import Option, bounds
from pp_droopcert._verbs.certify.certificate import Certificate, refutation_of
from pp_droopcert._verbs.study import Study

_WORTHWHILE = 0.02
"""The share of the lost energy that a less plain design has to save."""
_PROOFS, _SCREENINGS = 4, 6
# In the targets' units.
_INSIDE, _LOOSE, _NO_BAND = 2.0, 6.0, 100.0


def saves(lost: float, plainer: float) -> bool:
    """Whether a design loses enough less energy than a plainer one to be worth having."""
    return bool(lost < plainer * (1 - _WORTHWHILE))


class CapProposer(Protocol):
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


class Candidate:
    """A search with its latest proposal, which changes as AC and the proofs answer it."""

    def __init__(self, base: Base, search: CapProposer, capped: Capped) -> None:
        self.base, self.capped, self.screened = base, capped, False
        self._case, self._targets = base.breaches.case, base.targets
        self._search, self._aims, self._inside = search, base.aims, _INSIDE

    @classmethod
    def of(cls, base: Base, search: CapProposer) -> "Candidate | None":
        capped = search.propose(base.aims)
        return cls(base, search, capped) if capped else None

    @property
    def lost(self) -> float:
        return float(self.capped.lost.sum())

    def calibrated(self, study: Study) -> Option:
        """The safe proposal that loses least, or else the nearest."""
        tried, least = [], np.inf
        for done in range(1, _PROOFS + 1):
            if not self.screened:
                self.screen()
            tried.append(option := Option.of(study, self.base.kind, self.capped.law))
            if option.safe and self.lost < least:
                best, least = option, self.lost
            if done == _PROOFS or not self._answer(option) or not saves(self.lost, least):
                break
        return best if least < np.inf else min(tried, key=lambda option: option.excess)

    def screen(self) -> None:
        """Mend what the search for witnesses finds, which costs far less than a proof."""
        case, targets = self._case, self._targets
        for _ in range(_SCREENINGS):
            suspicion = targets.excess(case, self.capped.reached)
            found = Breaches.found(case, self.capped.law, targets, suspicion).with_witnesses()
            if not (passed := (found.excess > 0).any(axis=1)).any():
                break
            self._search.include(found.values[passed], found.head_pu[passed])
            if not self._tighten(self._unseen(np.fmax.reduce(found.excess))):
                break
        self.screened = True

    def _answer(self, option: Option) -> bool:
        """Propose anew after a proof. False if that cannot gain."""
        case, targets, certificate = self._case, self._targets, option.certificate
        if certificate is None:
            return self._tighten(np.full(len(targets), _NO_BAND))
        if refutation := refutation_of(certificate):
            # The proof stopped at that point, so its bounds say nothing.
            point = refutation.point
            self._search.include(point.values, point.head_pu)
            shown = targets.of(point.voltages[0], point.loading[0])
            return self._tighten(self._unseen(targets.excess(case, shown)))
        excess = targets.excess(case, bounds(targets, certificate))
        if not option.safe:
            tightened, self._inside = self._tighten(excess), 2 * self._inside
            return tightened
        if excess.max() > -self._inside - _LOOSE:
            return False
        return self._aim(np.maximum(self._aims, self._aims_for(excess)))

    def _unseen(self, excess: Floats) -> Floats:
        """A search meets the points that it is given, unless a tap rests on an edge there."""
        return excess if self._case.taps.size else excess.clip(max=_INSIDE)

    def _tighten(self, excess: Floats) -> bool:
        aims = np.where(excess > 0, np.minimum(self._aims, self._aims_for(excess)), self._aims)
        return bool((excess > 0).any()) and self._aim(aims)

    def _aims_for(self, excess: Floats) -> Floats:
        return self.capped.reached - (excess + self._inside) * self._targets.unit

    def _aim(self, aims: Floats) -> bool:
        found = self._search.propose(aims)
        if found:
            self._aims, self.capped, self.screened = aims, found, False
        return found is not None
