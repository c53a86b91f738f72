"""The result of a search for the hosting capacity, and its summary."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pp_droopcert._model.interval import Side
from pp_droopcert._planning.hosting import words
from pp_droopcert._planning.hosting.control import Control
from pp_droopcert._planning.hosting.overload import Overload, first_limit
from pp_droopcert._planning.hosting.safety import Checked
from pp_droopcert._planning.hosting.voltage import Proved
from pp_droopcert._verbs.certify.certificate import Certificate
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.study import Study, case_of, pressing_notes
from pp_droopcert._verbs.synthesize.design import Design


@dataclass(frozen=True, eq=False, repr=False)
class HostingCapacity(Result):
    """At `safe_factor`, voltage and loading are proved to keep their limits when settled.

    `factor` does so for the voltage alone. Each is 0 if no such size is found, and NaN without PV.
    `overload_factor` comes from AC power flows and is not proved. `trials` lists the factors that
    were tried.
    """

    study: Study
    controller: str
    """One of "none", "droop", "design", and "coordinated" for a given controller."""
    safe_factor: float
    factor: float
    stopped_by: str
    """What ends `factor`: "voltage", "no_certificate", "search_limit" or "no_pv"."""
    overload_factor: float
    """0 if every size overloads a branch, inf if none does, and NaN if that is not known."""
    overloaded_branch: str
    trials: pd.DataFrame
    _today: Proved
    _shown: Proved
    _beyond: Proved | None
    _safe: Checked | None
    _unsafe: Checked | None
    _control: Control
    _plants: Callable[[], pd.DataFrame]

    @property
    def first_limit(self) -> str:
        """Either "overload", if that comes before `factor`, or else `stopped_by`."""
        return first_limit(self.factor, self.stopped_by, Overload(self.overload_factor, ""))

    @property
    def verdict_today(self) -> str:
        """The verdict of today's certificate, or "no_certificate"."""
        return self._today.certificate.verdict if self._today.certificate else "no_certificate"

    @property
    def limiting_bus(self) -> int:
        """The bus that crosses a limit just above `factor`, or else has the least room there."""
        return int(case_of(self.study).bus[self._limiting[0]])

    @property
    def limiting_side(self) -> str:
        return self._limiting[1].word

    @cached_property
    def certificate(self) -> Certificate:
        """The settled certificate at `factor`. If no size keeps the limits, one that fails them."""
        return self._shown.certificate or self._control.certificate(self._shown.size)

    @property
    def design(self) -> Design | None:
        """Under `controller="design"`, the one that `certificate` is about."""
        return self._control.design(self._shown.size)

    @cached_property
    def bus(self) -> pd.DataFrame:
        """By bus, the largest new plant that it alone can take beside today's PV.

        This takes several certificates for each bus, and is computed on first use.
        """
        return self._plants()

    @property
    def _limiting(self) -> tuple[int, Side]:
        crossing = self._beyond is not None and self._beyond.slack is not None
        return (self._beyond if self._beyond and crossing else self._shown).limiting

    def _summary(self) -> str:
        study, today = self.study, words.today_lines(self._today)
        head = words.headline(study, self.controller, self._today)
        caveats = [
            *words.caveat_lines(self._today, self._safe, self._shown),
            *pressing_notes(study),
        ]
        if self.stopped_by == "no_pv":
            by_bus = "no PV is there to grow. The table by bus has each one's safe_p_mw."
            return "\n".join([f"{head}: {by_bus}", *today, *caveats])
        overload = Overload(self.overload_factor, self.overloaded_branch)
        lines = [
            *words.safe_lines(study, head, self._safe, self._unsafe),
            *today,
            *words.voltage_lines(study, self._shown, self._beyond, *self._limiting),
            words.overload_line(overload, self.controller, first=self.first_limit == "overload"),
            *caveats,
        ]
        return "\n".join(lines)

    def _table(self) -> pd.DataFrame:
        return self.trials


def today_of(capacity: HostingCapacity) -> Certificate | None:
    """The certificate at today's size, if there is one."""
    return capacity._today.certificate  # noqa: SLF001
