"""The synthesis's proposals, put before `certify` and the search for witnesses."""

from dataclasses import replace

import numpy as np

from pp_droopcert._analysis.stress import busiest_rows, heaviest
from pp_droopcert._analysis.witness_search import climb
from pp_droopcert._certificates.band import Band
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.interval import Side
from pp_droopcert._model.law import Law
from pp_droopcert._synthesis.prover import OperatingPoints
from pp_droopcert._verbs.certify.certificate import (
    Certificate,
    band_of,
    loading_of,
    margins_of,
    refutation_of,
)
from pp_droopcert._verbs.certify.certify import Effort, proved
from pp_droopcert._verbs.certify.witness import extreme_of
from pp_droopcert._verbs.controller import controller_of
from pp_droopcert._verbs.study import Study, case_of


class Certifier:
    """The `Prover` of a study. It keeps the certificates, one of which becomes the design's."""

    def __init__(self, study: Study, method: str, kind: str, effort: Effort) -> None:
        self._study, self._method, self._kind, self._effort = study, method, kind, effort
        self._certificates: dict[Law, Certificate] = {}

    def certificate(self, law: Law) -> Certificate:
        if law not in self._certificates:
            controller = controller_of(self._study, law, self._kind)
            self._certificates[law] = proved(
                self._study, controller, law, self._method, effort=self._effort
            )
        return self._certificates[law]

    def final(self, law: Law) -> Certificate:
        """The chosen law's. One that was not tightened at all is now, which cannot widen it."""
        found = self.certificate(law)
        if self._effort is Effort.LEAST:
            return proved(self._study, found.controller, law, self._method)
        return found

    def band(self, law: Law) -> Band:
        certificate = self.certificate(law)
        if self._effort is Effort.VERDICT and refutation_of(certificate):
            return _as_witnessed(certificate)
        return band_of(certificate)

    def loading(self, law: Law) -> Floats:
        return loading_of(self.certificate(law))

    def extreme_voltages(self, case: Case, law: Law, nodes: Ints, signs: Ints) -> OperatingPoints:
        found = climb(case, law, nodes, signs)
        return OperatingPoints(found.values, found.head_pu)

    def heaviest_loadings(self, case: Case, law: Law, rows: Ints | None = None) -> OperatingPoints:
        rows = busiest_rows(case, law) if rows is None else np.sort(rows)
        if not len(rows):
            return OperatingPoints.none(case)
        found = heaviest(case, law, rows)
        return OperatingPoints(found.values, found.head_pu)


def _as_witnessed(certificate: Certificate) -> Band:
    """A guide for the next proposal, and no bound: a refuted band is left too loose to aim by.

    Each excess shrinks as much as that of the witness's bus, so the limits still fail.
    """
    case, band, witness = case_of(certificate.study), band_of(certificate), certificate.witness()
    excess = (-margins_of(certificate)).clip(min=0)
    extreme = extreme_of(witness)
    own = excess[extreme.side, extreme.position]
    loose, low, high = excess * witness.gap_pu / own, band.vm_low.copy(), band.vm_high.copy()
    low[case.bus_node] += loose[Side.LOW]
    high[case.bus_node] -= loose[Side.HIGH]
    return replace(band, vm_low=low, vm_high=high)
