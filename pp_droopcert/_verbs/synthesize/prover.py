"""The synthesis's proposals, put before `certify` and the search for witnesses."""

import numpy as np

from pp_droopcert._analysis.stress import busiest_rows, heaviest
from pp_droopcert._analysis.witness_search import climb
from pp_droopcert._certificates.band import Band
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.law import Law
from pp_droopcert._synthesis.prover import OperatingPoints
from pp_droopcert._synthesis.regulation import at_rest
from pp_droopcert._verbs.certify.certificate import Certificate, band_of, loading_of
from pp_droopcert._verbs.certify.certify import proved
from pp_droopcert._verbs.controller import controller_of
from pp_droopcert._verbs.study import Study, case_of


class Certifier:
    """The `Prover` of a study. It keeps the certificates, one of which becomes the design's."""

    def __init__(self, study: Study, method: str, kind: str) -> None:
        self._study, self._method, self._kind = study, method, kind
        self.stand_in = at_rest(case_of(study))
        self._certificates: dict[Law, Certificate] = {}

    def certificate(self, law: Law) -> Certificate:
        if law not in self._certificates:
            controller = controller_of(self._study, law, self._kind)
            self._certificates[law] = proved(self._study, controller, law, self._method)
        return self._certificates[law]

    def band(self, law: Law) -> Band:
        return band_of(self.certificate(law))

    def loading(self, law: Law) -> Floats:
        return loading_of(self.certificate(law))

    def extreme_voltages(self, law: Law, nodes: Ints, signs: Ints) -> OperatingPoints:
        found = climb(self.stand_in, law, nodes, signs)
        return OperatingPoints(found.values, found.head_pu)

    def heaviest_loadings(self, law: Law, rows: Ints | None = None) -> OperatingPoints:
        case = self.stand_in
        rows = busiest_rows(case, law) if rows is None else np.sort(rows)
        if not len(rows):
            return OperatingPoints.none(case)
        found = heaviest(case, law, rows)
        return OperatingPoints(found.values, found.head_pu)
