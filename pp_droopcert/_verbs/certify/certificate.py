"""A proved voltage band, and what it means for the limits."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import overload

import numpy as np
import pandas as pd

from pp_droopcert._analysis.extremes import Extreme, Search
from pp_droopcert._certificates.ac.loading import loading
from pp_droopcert._certificates.band import Band
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.checks import choice
from pp_droopcert._model.interval import Side
from pp_droopcert._model.law import Law
from pp_droopcert._verbs.certify import words
from pp_droopcert._verbs.certify.branch_table import branch_table, key_of, rated, rows_of
from pp_droopcert._verbs.certify.bus_table import on_phase, phase_at, places
from pp_droopcert._verbs.certify.explanation import Explanation, explain
from pp_droopcert._verbs.certify.labels import BranchKey
from pp_droopcert._verbs.certify.taps import tap_table
from pp_droopcert._verbs.certify.witness import BranchWitness, Witness
from pp_droopcert._verbs.controller import Controller, controller_of
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.study import Study, case_of, pressing_notes
from pp_droopcert.errors import InputError, NoCertificate

SIDES = tuple(side.word for side in Side)
AC_METHODS = ("settled", "all_time")


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Result):
    """For every admissible input, each bus of `bus` keeps `vm_min_pu` … `vm_max_pu`.

    `verdict` and `within_limits` speak of the voltage alone, and `safe` of the loading too.
    `inverters` holds the proved ranges of the states and commands. `shares` splits a lossless
    bound by cause, and is None for an AC band.
    """

    study: Study
    controller: Controller
    method: str
    fallback: bool
    bus: pd.DataFrame
    inverters: pd.DataFrame
    shares: pd.DataFrame | None
    assumptions: tuple[str, ...]
    _law: Law
    _band: Band
    _search: Search
    _caveats: tuple[str, ...]
    _remarks: tuple[str, ...]
    _asked_gap_pu: float | None

    @property
    def margin_pu(self) -> float:
        """The least room between the band and the limits; negative where it crosses them."""
        return float(self._margins.min())

    @property
    def limiting_bus(self) -> int:
        return int(case_of(self.study).bus[self._bound()[0]])

    @property
    def limiting_phase(self) -> str | None:
        """One of "a", "b" and "c". None in a balanced study."""
        return phase_at(case_of(self.study), self._bound()[0])

    @property
    def limiting_side(self) -> str:
        return self._bound()[1].word

    @property
    def within_limits(self) -> bool:
        return self.margin_pu >= 0

    @property
    def verdict(self) -> str:
        """One of "certified", "violated" (an AC witness passes a limit) and "undecided"."""
        return "certified" if self.within_limits else _failed(self._worst)

    @cached_property
    def branch(self) -> pd.DataFrame:
        """By (table, index): the proved `loading_max_percent`, `limit_percent` and `name`.

        The loading is NaN without a rating. A lossless certificate raises `NoCertificate`.
        """
        return branch_table(self.study, self._loading)

    @cached_property
    def taps(self) -> pd.DataFrame:
        """By (table, index) of the regulated transformers: the positions that can occur."""
        return tap_table(case_of(self.study).taps, self._band)

    @property
    def loading_verdict(self) -> str:
        """As `verdict`, for the loading of every branch that has a rating."""
        return "certified" if (self._loading_margins >= 0).all() else _failed(self._heaviest)

    @property
    def safe(self) -> bool:
        """Whether the voltage and the loading are both certified."""
        return bool((self._loading_margins >= 0).all()) and self.within_limits

    @property
    def gap_pu(self) -> float:
        """From the default witness to its bound: the most by which that bound can be too wide."""
        return self.witness().gap_pu if self._worst else float("nan")

    @overload
    def witness(
        self, bus: int | None = None, side: str | None = None, *, phase: str | None = None
    ) -> Witness: ...

    @overload
    def witness(self, *, branch: BranchKey, phase: str | None = None) -> BranchWitness: ...

    def witness(
        self,
        bus: int | None = None,
        side: str | None = None,
        *,
        branch: BranchKey | None = None,
        phase: str | None = None,
    ) -> Witness | BranchWitness:
        """The AC operating point found nearest to a bound of a bus, or to that of a branch.

        Args:
            bus: a monitored bus. By default the one whose point lies furthest outside the limits,
                or else the limiting bus.
            side: "low" or "high". By default the side that is nearer to its limit.
            branch: in place of both, a (table, index) of `.branch`, such as ("trafo", 0).
            phase: with three phases, "a", "b" or "c". By default the one nearest to its limit.

        Returns:
            The point, with its voltage in pu or its loading in per cent, and the bound.

        Raises:
            InputError: for a bus that is not monitored, another side or phase, or a branch without
                a rating.
            NoCertificate: if the power flow at the extreme has no solution, or for a branch of a
                lossless certificate.
        """
        if branch is not None:
            if bus is not None or side is not None:
                raise InputError("A witness is for a branch, or for a bus and a side, not both.")
            return self._branch_witness(self._at_branch(branch, phase), phase)
        toward = None if side is None else Side(SIDES.index(choice("side", side, SIDES)))
        if bus is None and side is None and phase is None:
            found = _existing(self._worst)
        else:
            found = _existing(self._search.at_buses(*np.array([self._bound(bus, toward, phase)]).T))
        bus, bound = case_of(self.study).bus[found.position], self._ends[found.side, found.position]
        return Witness(self.study, int(bus), found.side.word, float(bound), found)

    def explain(
        self, bus: int | None = None, side: str | None = None, *, phase: str | None = None
    ) -> Explanation:
        """Which elements and branches push a witness's bus, and where reserve would help.

        Args:
            bus: a monitored bus, by default that of the default witness.
            side: "low" or "high". By default the side that is nearer to its limit.
            phase: with three phases, "a", "b" or "c". By default the one nearest to its limit.

        Returns:
            The witness's voltage, taken apart into pushes in pu.

        Raises:
            InputError: for a bus that is not monitored, or another side or phase.
            NoCertificate: if the power flow at the extreme has no solution.
        """
        return explain(self.witness(bus, side, phase=phase))

    @cached_property
    def _ends(self) -> Floats:
        return np.stack([self._band.vm_low, self._band.vm_high])[:, case_of(self.study).bus_node]

    @cached_property
    def _margins(self) -> Floats:
        return case_of(self.study).margins(*self._ends)

    @cached_property
    def _worst(self) -> Extreme | None:
        return self._search.worst_bus(self._margins)

    @cached_property
    def _loading(self) -> Floats:
        if self.method not in AC_METHODS:
            raise NoCertificate(words.NO_LOADING)
        return loading(self._band, self._leave_undecided)

    def _leave_undecided(self, bounds: Floats) -> bool:
        return _failed(self._search.worst_branch(self._room(bounds))) == "undecided"

    def _room(self, bounds: Floats) -> Floats:
        case = case_of(self.study)
        return np.where(rated(case.grid.branches), case.limits.loading - bounds, np.inf)

    @cached_property
    def _loading_margins(self) -> Floats:
        return self._room(self._loading)

    @cached_property
    def _heaviest(self) -> Extreme | None:
        return self._search.worst_branch(self._loading_margins)

    def _at_branch(self, branch: object, phase: str | None) -> Extreme:
        case, margins = case_of(self.study), self._loading_margins
        rows = rows_of(case.grid.branches, branch)
        rows = rows[on_phase(case, len(margins), phase)[rows]]
        # The point that decides the verdict may have taken more effort than a plain search.
        if margins[rows].min() < 0 and self._heaviest and self._heaviest.position in rows:
            return self._heaviest
        return _existing(self._search.at_branches(rows))

    def _branch_witness(self, found: Extreme, phase: str | None = None) -> BranchWitness:
        case = case_of(self.study)
        key = key_of(case.grid.branches, found.position)
        bound = float(self.branch["loading_max_percent"][key])
        if phase is not None:
            bound = 100 * float(self._loading[found.position])
        return BranchWitness(self.study, key, bound, found)

    def _bound(
        self, bus: int | None = None, side: Side | None = None, phase: str | None = None
    ) -> tuple[int, Side]:
        """A place among `case.bus` and a side. What is not given is the one nearest to a limit."""
        among = np.flatnonzero(places(case_of(self.study), bus, phase))
        margins = self._margins.min(axis=0) if side is None else self._margins[side]
        at = int(among[margins[among].argmin()])
        return at, Side(int(self._margins[:, at].argmin())) if side is None else side

    def _summary(self) -> str:
        ac = self.method in AC_METHODS
        scope = [self.method.replace("_", " "), "AC" if ac else "lossless"]
        scope += ["signals may fail"] if self.fallback else []
        lines = [
            f"{words.safety(self) if ac else 'Voltage only,'} under "
            f"{words.control(self.controller.kind, self._law)} ({', '.join(scope)}): "
            f"{conditions(self)}.",
            *words.voltage_lines(self),
        ]
        if not self.within_limits and self._worst:
            lines.append(repr(self.witness()))
        lines += words.loading_lines(self, self._loading) if ac else [words.NO_LOADING]
        if ac and (self._loading_margins < 0).any() and self._heaviest:
            lines.append(repr(self._branch_witness(self._heaviest)))
        return "\n".join([*lines, *self._remarks, *self._caveats, *pressing_notes(self.study)])

    def _table(self) -> pd.DataFrame:
        return self.bus


def _failed(worst: Extreme | None) -> str:
    return "violated" if worst and worst.excess > 0 else "undecided"


def _existing(found: Extreme | None) -> Extreme:
    if found is None:
        raise NoCertificate("There is no witness: the power flow there has no solution.")
    return found


def conditions(certificate: Certificate) -> str:
    """The curve and the head voltage that a verdict is for."""
    curves = words.curve_words(certificate.study, law_of(certificate))
    return f"{curves + ', ' if curves else ''}head {words.head_words(certificate.study)}"


def limiting_branch(certificate: Certificate) -> BranchKey | None:
    """The one that comes nearest to its limit, or passes it furthest. None without any rating."""
    table = certificate.branch
    excess = (table["loading_max_percent"] - table["limit_percent"]).dropna()
    return excess.idxmax() if len(excess) else None


def loading_of(certificate: Certificate) -> Floats:
    """By row of `grid.branches`, as a share of the rating."""
    return certificate._loading  # noqa: SLF001


def law_of(certificate: Certificate) -> Law:
    return certificate._law  # noqa: SLF001


def with_fallback_caps(certificate: Certificate, caps: Floats) -> Certificate:
    """With other caps for a lost signal. The bounds must be those for signals that work."""
    assert not certificate.fallback
    law = law_of(certificate)
    law = replace(law, caps=replace(law.caps, fallback=np.where(law.caps.following, caps, np.inf)))
    controller = controller_of(certificate.study, law, certificate.controller.kind)
    changed = replace(certificate, controller=controller, _law=law)
    vars(changed)["_loading"] = loading_of(certificate)
    return changed


def caveats_of(certificate: Certificate) -> tuple[str, ...]:
    """The assumptions that are also warned about."""
    return certificate._caveats  # noqa: SLF001


def asked_gap_of(certificate: Certificate) -> float | None:
    """The `gap_pu` that it was proved with."""
    return certificate._asked_gap_pu  # noqa: SLF001


def band_of(certificate: Certificate) -> Band:
    return certificate._band  # noqa: SLF001


def refutation_of(certificate: Certificate) -> Extreme | None:
    """The AC point beyond a limit at which the proof stopped. Unlike a verdict, it is free."""
    return certificate._search.refutation()  # noqa: SLF001


def margins_of(certificate: Certificate) -> Floats:
    return certificate._margins  # noqa: SLF001


def certificate_of(result: object, caller: str) -> Certificate:
    """The certificate behind a public call's `certificate_or_design` argument."""
    certificate = getattr(result, "certificate", result)
    if not isinstance(certificate, Certificate):
        raise InputError(
            f"{caller} takes a Certificate or a Design, not a {type(result).__name__}. "
            "certify(study, controller) and synthesize(study) make them, and so does recommend."
        )
    return certificate


def certificate_to_use(result: object, caller: str) -> Certificate:
    """Likewise, for a call that puts the controller to work."""
    if getattr(result, "measure", None) == "reinforce":
        raise InputError(
            "This recommendation is to reinforce the grid: no controller is proved to keep it "
            f"safe. For the one that comes nearest all the same, {caller} its .certificate."
        )
    return certificate_of(result, caller)
