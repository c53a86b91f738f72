"""A proved voltage band, and what it means for the limits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pp_droopcert._analysis.extremes import Extreme, Search
from pp_droopcert._certificates.band import Band
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.checks import choice
from pp_droopcert._model.interval import Side
from pp_droopcert._model.law import Law
from pp_droopcert._verbs.certify.explanation import Explanation, explain
from pp_droopcert._verbs.certify.witness import Witness
from pp_droopcert._verbs.controller import Controller
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.study import Study, case_of
from pp_droopcert.errors import InputError, NoCertificate

SIDES = tuple(side.word for side in Side)
AC_METHODS = ("settled", "all_time")
_NAMES = {"none": "no control", "droop": "local droop", "coordinated": "the coordinated controller"}


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Result):
    """For every admissible input, each bus of `bus` keeps `vm_min_pu` … `vm_max_pu`.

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

    @property
    def margin_pu(self) -> float:
        """The least room between the band and the limits; negative where it crosses them."""
        return float(self._margins.min())

    @property
    def limiting_bus(self) -> int:
        return int(case_of(self.study).bus[self._bound()[0]])

    @property
    def limiting_side(self) -> str:
        return self._bound()[1].word

    @property
    def within_limits(self) -> bool:
        return self.margin_pu >= 0

    @property
    def verdict(self) -> str:
        """One of "certified", "violated" (an AC witness passes a limit) and "undecided"."""
        if self.within_limits:
            return "certified"
        return "violated" if self._worst and self._worst.excess > 0 else "undecided"

    @property
    def gap_pu(self) -> float:
        """From the default witness to its bound: the most by which that bound can be too wide."""
        return self.witness().gap_pu if self._worst else float("nan")

    def witness(self, bus: int | None = None, side: str | None = None) -> Witness:
        """The AC operating point found nearest to a bus's "low" or "high" bound.

        Args:
            bus: a monitored bus. By default the one whose point lies furthest outside the limits,
                or else the limiting bus.
            side: "low" or "high". By default the side that is nearer to its limit.

        Returns:
            The point, with its voltage and its distance from the bound in pu.

        Raises:
            InputError: for a bus that is not monitored, or another side.
            NoCertificate: if the power flow at the extreme has no solution.
        """
        toward = None if side is None else Side(SIDES.index(choice("side", side, SIDES)))
        if bus is None and side is None:
            found = self._worst
        else:
            found = self._search.at_buses(*np.array([self._bound(bus, toward)]).T)
        if found is None:
            raise NoCertificate("There is no witness: the power flow there has no solution.")
        bus, bound = self.bus.index[found.position], self._ends[found.side, found.position]
        return Witness(self.study, int(bus), found.side.word, float(bound), found)

    def explain(self, bus: int | None = None, side: str | None = None) -> Explanation:
        """Which elements and branches push a witness's bus, and where reserve would help.

        Args:
            bus: a monitored bus, by default that of the default witness.
            side: "low" or "high". By default the side that is nearer to its limit.

        Returns:
            The witness's voltage, taken apart into pushes in pu.

        Raises:
            InputError: for a bus that is not monitored, or another side.
            NoCertificate: if the power flow at the extreme has no solution.
        """
        return explain(self.witness(bus, side))

    @cached_property
    def _ends(self) -> Floats:
        return np.stack([self._band.vm_low, self._band.vm_high])[:, case_of(self.study).bus_node]

    @cached_property
    def _margins(self) -> Floats:
        return case_of(self.study).margins(*self._ends)

    @cached_property
    def _worst(self) -> Extreme | None:
        return self._search.worst_bus(self._margins)

    @property
    def _search(self) -> Search:
        laws = [self._law, self._law.fallback()] if self.fallback else [self._law]
        return Search(case_of(self.study), laws, settled=self.method == "settled")

    def _bound(self, bus: int | None = None, side: Side | None = None) -> tuple[int, Side]:
        """A bus's position and a side. What is not given is the one nearest to a limit."""
        monitored = case_of(self.study).bus.tolist()
        if bus is None:
            at = int((self._margins.min(axis=0) if side is None else self._margins[side]).argmin())
        elif isinstance(bus, bool) or not np.isscalar(bus) or bus not in monitored:
            raise InputError(f"bus {bus!r} is not among the study's monitored buses.")
        else:
            at = monitored.index(bus)
        return at, Side(self._margins[:, at].argmin()) if side is None else side

    def _summary(self) -> str:
        low, high = case_of(self.study).limits_pu
        scope = [self.method.replace("_", " "), "AC" if self.method in AC_METHODS else "lossless"]
        scope += ["signals may fail"] * self.fallback
        band = f"{self._ends[0].min():.4f} to {self._ends[1].max():.4f} pu"
        lines = [
            f"{self.verdict.capitalize()}: {band} under {_NAMES[self.controller.kind]} "
            f"({', '.join(scope)}), against limits of {low:g} to {high:g} pu.",
            f"Limiting bus {self.limiting_bus}, {self.limiting_side} side, "
            f"margin {self.margin_pu:+.4f} pu.",
        ]
        if not self.within_limits and self._worst:
            lines.append(repr(self.witness()))
        return "\n".join(lines)

    def _table(self) -> pd.DataFrame:
        return self.bus


def law_of(certificate: Certificate) -> Law:
    return certificate._law  # noqa: SLF001


def band_of(certificate: Certificate) -> Band:
    return certificate._band  # noqa: SLF001


def margins_of(certificate: Certificate) -> Floats:
    return certificate._margins  # noqa: SLF001


def certificate_of(result: object, caller: str) -> Certificate:
    """The certificate behind a public call's `certificate_or_design` argument."""
    certificate = getattr(result, "certificate", result)
    if not isinstance(certificate, Certificate):
        raise InputError(
            f"{caller} takes a Certificate or a Design, not a {type(result).__name__}. "
            "certify(study, controller) and synthesize(study) make them."
        )
    return certificate
