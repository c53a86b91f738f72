"""The least measure that is proved safe, with its proof and its costs."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pp_droopcert._planning.recommendation import words
from pp_droopcert._planning.recommendation.costs import plant_table
from pp_droopcert._planning.recommendation.failures import failure_table
from pp_droopcert._verbs.certify.certificate import Certificate, law_of
from pp_droopcert._verbs.controller import Controller
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.study import Study


@dataclass(frozen=True, eq=False, repr=False)
class Recommendation(Result):
    """What `recommend` returns. `validate`, `apply` and `export` take it."""

    study: Study
    """The cautious study for which the plan was made."""
    measure: str
    """One of none, droop, curves, coordinated, curtail and reinforce."""
    certificate: Certificate
    """The measure's settled certificate. Under "reinforce", that of the nearest option."""
    today: Certificate | None
    """Without control. None if no band exists."""
    fallback: Certificate | None
    """With the demand signal lost. None unless caps follow one."""
    costs: pd.Series
    """As `Simulation.costs`."""
    options: pd.DataFrame
    """All that was tried, with verdicts and costs."""

    @property
    def controller(self) -> Controller:
        return self.certificate.controller

    @property
    def curtailed_mwh(self) -> float:
        """Over the steps of the profiles, with what the study's own caps and volt-watt take."""
        return float(self.costs["curtailed_mwh"])

    @cached_property
    def plants(self) -> pd.DataFrame:
        """By `sgen` index: each plant's energies and its caps."""
        return plant_table(self.study, law_of(self.certificate))

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The branches and buses whose limits `certificate` does not keep."""
        return failure_table(self.certificate)

    def _summary(self) -> str:
        parts = {
            "Today": words.today_lines(self),
            "What to do": words.action_lines(self),
            "What it costs": words.cost_lines(self),
            "What could change this": words.caveat_lines(self),
        }
        lines = [words.headline(self)]
        for title, part in parts.items():
            lines += [f"{title}:", *(f"  {line}" for line in part)] if part else []
        return "\n".join(lines)

    def _table(self) -> pd.DataFrame:
        return self.options
