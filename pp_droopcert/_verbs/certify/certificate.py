"""A proved voltage band, and what it means for the limits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pp_droopcert._analysis.witness_search import climb
from pp_droopcert._certificates.band import Band
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.checks import choice
from pp_droopcert._model.law import Law
from pp_droopcert._verbs.certify.explanation import Explanation, explain
from pp_droopcert._verbs.certify.witness import Witness
from pp_droopcert._verbs.controller import Controller
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.study import Study, case_of
from pp_droopcert.errors import InputError, NoCertificate

SIDES = ("low", "high")
AC_METHODS = ("settled", "all_time")
_MOST_SUSPECTS = 32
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
        return int(case_of(self.study).bus[self._margins.min(axis=0).argmin()])

    @property
    def limiting_side(self) -> str:
        return self._nearer_side(int(self._margins.min(axis=0).argmin()))

    @property
    def within_limits(self) -> bool:
        return self.margin_pu >= 0

    @property
    def verdict(self) -> str:
        """One of "certified", "violated" (an AC witness passes a limit) and "undecided"."""
        if self.within_limits:
            return "certified"
        return "violated" if self._worst and self._outside(self._worst) > 0 else "undecided"

    @property
    def gap_pu(self) -> float:
        """From the default witness to its bound: the most by which that bound can be too wide."""
        return self._worst.gap_pu if self._worst else float("nan")

    def witness(self, bus: int | None = None, side: str | None = None) -> Witness:
        """The AC operating point found nearest to a bus's "low" or "high" bound.

        By default, the one that lies furthest outside the limits, or else the limiting bus's.
        """
        if side is not None:
            choice("side", side, SIDES)
        if bus is None and side is None:
            found = self._worst
        else:
            at = self._position(bus, side)
            sign = 1 if (side or self._nearer_side(at)) == "high" else -1
            found = self._furthest(np.array([at]), np.array([sign]))
        if found is None:
            raise NoCertificate(
                "There is no witness: the power flow at the extreme has no solution."
            )
        return found

    def explain(self, bus: int | None = None, side: str | None = None) -> Explanation:
        """Which elements and branches push that witness's bus, and where reserve would help."""
        return explain(self.witness(bus, side))

    @cached_property
    def _ends(self) -> Floats:
        return np.stack([self._band.vm_low, self._band.vm_high])[:, case_of(self.study).bus_node]

    @cached_property
    def _margins(self) -> Floats:
        return case_of(self.study).margins(*self._ends)

    @cached_property
    def _worst(self) -> Witness | None:
        """Try the limiting bus, and if it stays inside, the other bounds that cross a limit."""
        side, at = np.unravel_index(np.argsort(self._margins, None, "stable"), self._margins.shape)
        crossing = max(1, int((self._margins < 0).sum()))
        first = self._furthest(at[:1], 2 * side[:1] - 1)
        if crossing == 1 or (first and self._outside(first) > 0):
            return first
        others = np.unique(np.geomspace(1, crossing - 1, _MOST_SUSPECTS).round().astype(int))
        other = self._furthest(at[others], 2 * side[others] - 1)
        return other if other and self._outside(other) > 0 else first

    def _furthest(self, positions: Ints, signs: Ints) -> Witness | None:
        case, found = case_of(self.study), []
        for law in [self._law, self._law.fallback()][: 1 + self.fallback]:
            nodes = case.bus_node[positions]
            points = climb(case, law, nodes, signs, settled=self.method == "settled")
            for row in np.flatnonzero(points.converged):
                at, high = positions[row], int(signs[row] > 0)
                bound, point = float(self._ends[high, at]), points.rows(np.array([row]))
                found.append(Witness(self.study, int(case.bus[at]), SIDES[high], bound, law, point))
        return max(found, key=self._outside, default=None)

    def _outside(self, witness: Witness) -> float:
        low, high = case_of(self.study).limits_pu
        return witness.vm_pu - high if witness.side == "high" else low - witness.vm_pu

    def _nearer_side(self, position: int) -> str:
        return SIDES[int(self._margins[:, position].argmin())]

    def _position(self, bus: int | None, side: str | None) -> int:
        if bus is None:
            return int(self._margins[int(side == "high")].argmin())
        monitored = case_of(self.study).bus.tolist()
        if isinstance(bus, bool) or not np.isscalar(bus) or bus not in monitored:
            raise InputError(f"bus {bus!r} is not among the study's monitored buses.")
        return monitored.index(bus)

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
            lines.append(repr(self._worst))
        return "\n".join(lines)

    def _table(self) -> pd.DataFrame:
        return self.bus


def law_of(certificate: Certificate) -> Law:
    return certificate._law  # noqa: SLF001


def band_of(certificate: Certificate) -> Band:
    return certificate._band  # noqa: SLF001


def certificate_of(result: object, caller: str) -> Certificate:
    """The certificate behind a public call's `certificate_or_design` argument."""
    certificate = getattr(result, "certificate", result)
    if not isinstance(certificate, Certificate):
        raise InputError(
            f"{caller} takes a Certificate or a Design, not a {type(result).__name__}. "
            "certify(study, controller) and synthesize(study) make them."
        )
    return certificate
