"""The controller of a grid at each size of its PV."""

from collections.abc import Mapping
from typing import Any

from pp_droopcert._model.case import Case
from pp_droopcert._model.law import Law
from pp_droopcert._planning.hosting.growth import Growth
from pp_droopcert._verbs.certify.certificate import Certificate, law_of
from pp_droopcert._verbs.certify.certify import Effort, proved
from pp_droopcert._verbs.controller import controller_of, resolve
from pp_droopcert._verbs.study import case_of
from pp_droopcert._verbs.synthesize.design import Design
from pp_droopcert._verbs.synthesize.synthesize import trial_design
from pp_droopcert.errors import Infeasible, NoCertificate


class Control:
    """`given` is the law of a user's controller at today's size. `synthesis` asks for designs."""

    def __init__(
        self, growth: Growth, kind: str, given: Law | None, synthesis: Mapping[str, Any] | None
    ) -> None:
        self.growth, self._kind, self._given, self._synthesis = growth, kind, given, synthesis
        self._designs: dict[float, Design | str] = {}

    @property
    def designed(self) -> bool:
        return self._synthesis is not None

    def design(self, size: float) -> Design | None:
        """Raises `NoCertificate` where a design is asked for and none is found."""
        if self._synthesis is None:
            return None
        if size not in self._designs:
            try:
                self._designs[size] = trial_design(self.growth.study(size), **self._synthesis)
            except (Infeasible, NoCertificate) as error:
                self._designs[size] = f"No design is found. {error}"
        if isinstance(found := self._designs[size], str):
            raise NoCertificate(found)
        return found

    def closed_loop(self, size: float) -> tuple[Case, Law]:
        if design := self.design(size):
            return case_of(design.study), law_of(design.certificate)
        return self.stand_in(size)

    def stand_in(self, size: float) -> tuple[Case, Law]:
        """`closed_loop`, with local droop in place of a design, which is too slow for a guess."""
        case = self.growth.case(size)
        if self._given is not None:
            return case, self.growth.carried(self._given, size)
        return case, case.no_control() if self._kind == "none" else case.droop()

    def certificate(self, size: float, effort: Effort = Effort.USUAL) -> Certificate:
        """The settled one, by default as `certify` gives it."""
        if design := self.design(size):
            if design.certificate.method == "settled":
                return design.certificate
            study, controller = design.study, design.controller
        else:
            study = self.growth.study(size)
            controller = controller_of(study, self.stand_in(size)[1], self._kind)
        return proved(study, *resolve(study, controller), effort=effort)
