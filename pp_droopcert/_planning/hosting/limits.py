"""The two limits on one way of growing: the overload, simulated, and the voltage, proved."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_droopcert import _progress
from pp_droopcert._certificates.ac.grow import grow
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.proof import prove
from pp_droopcert._model.case import Case
from pp_droopcert._model.law import Law
from pp_droopcert._planning.hosting.control import Control
from pp_droopcert._planning.hosting.search import BLIND_TOLERANCE, TOLERANCE, Search, Trial
from pp_droopcert._planning.hosting.stress import Stress, voltage_slack
from pp_droopcert._verbs.certify.certificate import SIDES, Certificate
from pp_droopcert._verbs.certify.verb import certify
from pp_droopcert.errors import NoCertificate

_SPAN = 1e4
"""Sizes are searched from 1 / _SPAN to _SPAN times the unit."""
_NEAR_OVERLOAD = 1.25
_MOST_SWEEPS = 4
# Four bisections close a bracket of this ratio.
_RETREAT = (1 + 0.99 * BLIND_TOLERANCE) ** -16


@dataclass(frozen=True)
class Overload:
    """The largest size without one: 0 if there is none, NaN if the search could not reach it."""

    size: float
    branch: str


@dataclass(frozen=True, eq=False)
class _Loaded(Trial):
    branch: str


@dataclass(frozen=True, eq=False)
class Proved(Trial):
    """`slack` is (low, high) × monitored buses, from a proved band to the limits."""

    certificate: Certificate | None = None
    """None if the band was proved without the search for witnesses, which only tightens it."""
    cause: str = ""
    continued: bool = False
    """As in `Band`."""

    @property
    def limiting(self) -> tuple[int, str]:
        """The position of the bus with the least room, and its side."""
        assert self.slack is not None
        position = int(self.slack.min(axis=0).argmin())
        return position, SIDES[int(self.slack[:, position].argmin())]


def stop_of(beyond: Proved | None) -> str:
    """What ends a search, by its first trial that failed."""
    if beyond is None:
        return "search_limit"
    return "no_certificate" if beyond.slack is None else "voltage"


def first_limit(size: float, stop: str, overload: Overload) -> str:
    return "overload" if overload.size < size else stop


def find_overload(control: Control, unit: float) -> Overload:
    """`unit` is a size of the order of the answer."""
    _progress.report("Hosting capacity: searching for the overload")
    found = _overload(control.stand_in, unit, unit)
    if control.designed and not math.isinf(found.size):
        return _overload(control.loop, unit, found.size if found.size > 0 else unit)
    return found


def _overload(loop: Callable[[float], tuple[Case, Law]], unit: float, guess: float) -> Overload:
    stress = Stress()

    def attempt(size: float) -> _Loaded:
        try:
            peak = stress.peak(*loop(size))
        except NoCertificate:
            peak = None
        if peak is None:
            return _Loaded(size, None, "")
        return _Loaded(size, np.array([1 - peak.loading]), peak.branch)

    for _ in range(_MOST_SWEEPS):
        search = Search(attempt, unit / _SPAN, unit * _SPAN)
        start = search.at(guess)
        if start.slack is not None and not start.branch and not _rated(loop(guess)[0]):
            return Overload(math.inf, "")
        if not start.passed and not (start := search.at(0.0)).passed:
            # Generation near a heavy load may relieve its branch.
            if (relieved := search.window()) is None:
                return Overload(0.0 if start.branch else math.nan, start.branch)
            start = relieved
        good, bad = search.edge(start.size)
        if not stress.sweep(*loop(good.size)):
            break
        guess = good.size or guess
    if bad is None:
        return Overload(math.inf, "")
    return Overload(math.nan if bad.slack is None else good.size, bad.branch)


def _rated(case: Case) -> bool:
    branches = case.grid.branches
    return bool(np.isfinite([branches.rating_near, branches.rating_far]).any())


class VoltageLimit:
    """The search by certificates.

    Well beyond the overload, `certify` spends long on tightening a band from witnesses. No grid
    runs there, so the band without that step decides.
    """

    def __init__(self, control: Control, unit: float, overload: Overload) -> None:
        self._control, self._unit = control, unit
        self._tight_up_to = (
            math.inf if math.isnan(overload.size) else overload.size * _NEAR_OVERLOAD
        )
        self.search = self._search(self._attempt)

    def edge(self, start: float) -> tuple[Proved, Proved | None]:
        """From a size that is certified within the limits."""
        failed = [t.size for t in self.search.trials.values() if t.size > start and not t.passed]
        return self.search.edge(start, self._guesses(start, min(failed, default=math.inf)))

    def certified(self, size: float) -> Proved:
        """Try a size by `certify` itself."""
        try:
            certificate = certify(*self._control.arguments(size))
        except NoCertificate as error:
            trial = Proved(size, None, cause=str(error))
        else:
            trial = Proved(size, certificate._margins, certificate, "", certificate._band.continued)
        self.search.trials[size] = trial
        return trial

    def _attempt(self, size: float) -> Proved:
        _progress.report(f"Hosting capacity: trying {self._control.growth.label(size)}")
        if size <= self._tight_up_to:
            return self.certified(size)
        try:
            case, law = self._control.loop(size)
            band = prove(case, law, settled=True)
        except NoCertificate as error:
            return Proved(size, None, cause=str(error))
        (low, high), at = case.limits_pu, case.bus_node
        slack = np.stack([band.vm_low[at] - low, high - band.vm_high[at]])
        return Proved(size, slack, continued=band.continued)

    def _guesses(self, start: float, ceiling: float) -> list[float]:
        """Where AC points leave the limits, or before that, the first step of the proof fails."""
        loop = self._control.stand_in
        points = self._search(lambda size: Trial(size, voltage_slack(*loop(size))))
        if not points.at(start).passed:
            return []
        if ceiling < math.inf:
            points.trials[ceiling] = Trial(ceiling, None)
        inside, outside = points.edge(start, [self._unit])
        if self._control.designed or inside.size == start:
            return [inside.size]

        starts = self._search(
            lambda size: Trial(size, np.zeros(1) if _starts(*loop(size)) else None)
        )
        starts.trials[start] = Trial(start, np.zeros(1))
        # Short of the overload the proof does not fail, so asking would only cost time.
        if inside.size <= self._tight_up_to < math.inf or starts.at(inside.size).passed:
            return [inside.size, *[inside.size * (1 + 0.98 * TOLERANCE)] * (outside is not None)]
        good, bad = starts.edge(start, [inside.size * _RETREAT**power for power in (1, 2)])
        if bad:
            cause = "No band can be proved: the envelope is too near voltage collapse."
            self.search.trials[bad.size] = Proved(bad.size, None, cause=cause)
        return [good.size]

    def _search(self, attempt: Callable[[float], Trial]) -> Search:
        return Search(attempt, self._unit / _SPAN, self._unit * _SPAN)


def _starts(case: Case, law: Law) -> bool:
    """Whether the proof finds its first enclosure, which costs far less than narrowing it."""
    try:
        grow(Loop(case, law), settled=True)
    except NoCertificate:
        return False
    return True
