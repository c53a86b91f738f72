"""The size at which the settled band leaves the voltage limits, or can no longer be proved."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pp_droopcert import _progress
from pp_droopcert._analysis.stress import busiest_rows
from pp_droopcert._analysis.targets import Targets, at_each_head, head_levels
from pp_droopcert._certificates.ac.proof import check_growth
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.interval import Side
from pp_droopcert._model.law import Law
from pp_droopcert._planning.hosting.control import Control
from pp_droopcert._planning.hosting.overload import Overload
from pp_droopcert._planning.hosting.search import BLIND_TOLERANCE, TOLERANCE, Search, Trial
from pp_droopcert._simulation.flow import PowerFlow
from pp_droopcert._synthesis.regulation import at_rest
from pp_droopcert._verbs.certify.certificate import (
    Certificate,
    caveats_of,
    margins_of,
    refutation_of,
)
from pp_droopcert._verbs.certify.certify import Effort
from pp_droopcert._verbs.study import case_of
from pp_droopcert.errors import NoCertificate

_NEAR_OVERLOAD = 1.25
# Four bisections close a bracket of this ratio.
_RETREAT = (1 + 0.99 * BLIND_TOLERANCE) ** -16


@dataclass(frozen=True, eq=False)
class Proved(Trial):
    """`slack` is (low, high) × monitored buses, from a proved band to the limits."""

    certificate: Certificate | None = None
    """None if the band was tightened less than `certify` would."""
    cause: str = ""
    caveats: tuple[str, ...] = ()
    extremes: tuple[float, float] = (math.nan, math.nan)
    """The lowest and the highest bound."""

    @classmethod
    def of(cls, size: float, certificate: Certificate) -> "Proved":
        bus = certificate.bus
        ends = bus["vm_min_pu"].min(), bus["vm_max_pu"].max()
        return cls(size, margins_of(certificate), certificate, "", caveats_of(certificate), ends)

    @property
    def limiting(self) -> tuple[int, Side]:
        """The position of the bus with the least room, and its side."""
        assert self.slack is not None
        position = int(self.slack.min(axis=0).argmin())
        return position, Side(int(self.slack[:, position].argmin()))


def _hasty(trial: Proved) -> Proved:
    """A refuted band is left loose, so the AC point tells which bus fails, and by how much."""
    if trial.certificate and (found := refutation_of(trial.certificate)):
        case = case_of(trial.certificate.study)
        vm = found.point.voltages[0, case.bus_node]
        trial = replace(trial, slack=case.margins(vm, vm))
    return replace(trial, certificate=None)


def stop_of(beyond: Proved | None) -> str:
    """What ends a search, by its first trial that failed."""
    if beyond is None:
        return "search_limit"
    return "no_certificate" if beyond.slack is None else "voltage"


class VoltageLimit:
    """The search by certificates."""

    def __init__(self, control: Control, unit: float, overload: Overload) -> None:
        self._control, self._unit = control, unit
        self._overload = math.inf if math.isnan(overload.size) else overload.size
        self._near_overload = self._overload * _NEAR_OVERLOAD
        self.search = Search.around(unit, self._attempt)

    def edge(self, start: float) -> tuple[Proved, Proved | None]:
        """From a size that is certified within the limits."""
        failed = [trial.size for trial in self.search.failed_above(start)]
        guesses = self._guesses(start, min(failed, default=math.inf))
        # The voltage need not rise with the size. If the overload is to come first, prove it there.
        if self._overload < min(guesses, default=0):
            guesses.insert(0, self._overload)
        return self.search.edge(start, guesses)

    def certified(self, size: float, effort: Effort = Effort.USUAL) -> Proved:
        try:
            trial = Proved.of(size, self._control.certificate(size, effort))
        except NoCertificate as error:
            trial = Proved(size, None, cause=str(error))
        if effort is not Effort.USUAL:
            trial = _hasty(trial)
        self.search.trials[size] = trial
        return trial

    def _attempt(self, size: float) -> Proved:
        _progress.report(f"Hosting capacity: trying {self._control.growth.label(size)}")
        # Beyond the overload, tightening the other bounds would take most of the time.
        return self.certified(size, Effort.VERDICT if size > self._near_overload else Effort.USUAL)

    def _guesses(self, start: float, ceiling: float) -> list[float]:
        """Where AC points leave the limits, or before that, the first step of the proof fails."""
        loop = self._control.stand_in
        points = Search.around(self._unit, lambda size: Trial(size, voltage_slack(*loop(size))))
        if not points.at(start).passed:
            return []
        if ceiling < math.inf:
            points.trials[ceiling] = Trial(ceiling, None)
        inside, outside = points.edge(start, [self._unit])
        if self._control.designed or inside.size == start or loop(start)[0].taps.size:
            return [inside.size]

        starts = Search.around(self._unit, lambda size: _first_enclosure(size, *loop(size)))
        starts.trials[start] = Proved(start, np.zeros(1))
        # Short of the overload the proof does not fail, so asking would only cost time.
        if inside.size <= self._near_overload < math.inf or starts.at(inside.size).passed:
            return [inside.size, *[inside.size * (1 + 0.98 * TOLERANCE)] * (outside is not None)]
        good, bad = starts.edge(start, [inside.size * _RETREAT**power for power in (1, 2)])
        if bad:
            self.search.trials[bad.size] = bad
        return [good.size]


def voltage_slack(case: Case, law: Law) -> Floats | None:
    """By `Side` and monitored bus, the room to the limits at a few extreme points.

    It only guides a search, so a point that does not settle readily counts as unsolvable.
    """
    slack = np.empty((len(Side), len(case.bus)))
    for stand_in in at_rest(case):
        if (room := _room_at_corners(stand_in.case, law)) is None:
            return None
        own = stand_in.covers[case.bus_node]
        slack[:, own] = room[:, own]
    return slack


def _room_at_corners(case: Case, law: Law) -> Floats | None:
    grid = case.grid
    nodes = np.union1d(grid.branches.node[busiest_rows(case, law)], grid.heads)
    targets = Targets(np.repeat(nodes, 2), np.tile([-1, 1], len(nodes)))
    values, heads = at_each_head(targets.corners(case, law), head_levels(case, 2))
    points = Profiles.of_values(values)
    flow = PowerFlow(case, law, points, np.maximum(law.own_gain, 0), nodes=case.bus_node)
    solved = flow(points.shapes, heads)
    if not solved.converged.all():
        return None
    return case.margins(solved.vm.min(axis=0), solved.vm.max(axis=0))


def _first_enclosure(size: float, case: Case, law: Law) -> Proved:
    """Passes if the proof finds one, which costs far less than narrowing it."""
    try:
        check_growth(case, law)
    except NoCertificate as error:
        return Proved(size, None, cause=str(error))
    return Proved(size, np.zeros(1))
