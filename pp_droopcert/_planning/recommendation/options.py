"""One measure as it was tried, and the table of them all."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._analysis.relief import Breaches
from pp_droopcert._analysis.targets import Targets
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.law import Law
from pp_droopcert._planning.recommendation.costs import year_costs
from pp_droopcert._verbs.certify.certificate import Certificate, band_of, law_of, loading_of
from pp_droopcert._verbs.certify.certify import Effort, proved
from pp_droopcert._verbs.controller import controller_of
from pp_droopcert._verbs.study import Study, case_of
from pp_droopcert.errors import NoCertificate

COSTS = ["curtailed_mwh", "losses_mwh", "reactive_mvarh"]
_COLUMNS = {
    "verdict": "object",
    "loading_verdict": "object",
    "safe": "bool",
    **dict.fromkeys(["vm_min_pu", "vm_max_pu", "loading_max_percent", *COSTS], "float64"),
    "note": "object",
}


@dataclass(frozen=True, eq=False)
class Option:
    """Without a certificate, `note` says why, and `verdicts` what is known all the same."""

    certificate: Certificate | None
    note: str = ""
    verdicts: tuple[str | None, str | None] = (None, None)
    fallback: Certificate | None = None
    """With the demand signal lost."""
    known_costs: pd.Series | None = None
    """Of a law that was simulated before its proof, or in place of one."""

    @classmethod
    def of(
        cls,
        study: Study,
        kind: str,
        law: Law,
        *,
        fallback: bool = False,
        effort: Effort = Effort.VERDICT,
    ) -> "Option":
        controller = controller_of(study, law, kind)
        try:
            return cls(proved(study, controller, law, fallback=fallback, effort=effort))
        except NoCertificate as error:
            return cls(None, str(error))

    @property
    def safe(self) -> bool:
        # The voltage is known already, while the loading takes a proof of its own.
        found = self.certificate
        return found is not None and found.within_limits and found.safe

    @cached_property
    def excess(self) -> float:
        """How far the worst bound lies beyond its limit, in the targets' units."""
        if self.certificate is None:
            return np.inf
        targets = Targets.all_of(case := case_of(self.certificate.study))
        return float(targets.excess(case, bounds(targets, self.certificate)).max())

    @cached_property
    def costs(self) -> pd.Series:
        if self.known_costs is not None:
            return self.known_costs
        assert self.certificate is not None
        return year_costs(self.certificate.study, law_of(self.certificate))

    @property
    def curtailed_mwh(self) -> float:
        return float(self.costs["curtailed_mwh"])

    def cells(self) -> dict[str, Any]:
        found = self.certificate
        verdicts = (found.verdict, found.loading_verdict) if found else self.verdicts
        cells = dict(zip(_COLUMNS, [*verdicts, self.safe], strict=False), note=self.note)
        if found is None:
            return cells if self.known_costs is None else cells | dict(self.costs[COSTS])
        return cells | {
            "vm_min_pu": found.bus["vm_min_pu"].min(),
            "vm_max_pu": found.bus["vm_max_pu"].max(),
            "loading_max_percent": found.branch["loading_max_percent"].max(),
            **self.costs[COSTS],
        }


def tabulate(options: dict[str, Option]) -> pd.DataFrame:
    rows, index = [option.cells() for option in options.values()], pd.Index(options, name="option")
    return pd.DataFrame(rows, index, list(_COLUMNS)).astype(_COLUMNS)


def bounds(targets: Targets, certificate: Certificate) -> Floats:
    band = band_of(certificate)
    return targets.bounds(Interval(band.vm_low, band.vm_high), loading_of(certificate))


def breaches(case: Case, law: Law, certificate: Certificate | None) -> Breaches:
    """At the limits that a certificate crosses. Without one, any limit may be passed."""
    targets = Targets.all_of(case)
    if certificate is None:
        return Breaches.anywhere(case, law)
    excess = targets.excess(case, bounds(targets, certificate))
    crossed = np.flatnonzero(excess > 0)
    return Breaches.found(case, law, targets.at(crossed), excess[crossed])
