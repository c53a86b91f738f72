"""A synthesized controller with its certificate."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pp_droopcert._verbs.certify.certificate import Certificate
from pp_droopcert._verbs.certify.certify import certify
from pp_droopcert._verbs.controller import Controller
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.study import Study


@dataclass(frozen=True, eq=False, repr=False)
class Design(Result):
    """What `synthesize` returns. Every band in it comes from `certify`, never from the LP."""

    certificate: Certificate
    objective: str
    model: str
    notes: tuple[str, ...]
    """Where the design differs from the plain optimum of its LP, and why."""

    @property
    def study(self) -> Study:
        return self.certificate.study

    @property
    def controller(self) -> Controller:
        return self.certificate.controller

    @property
    def inverters(self) -> pd.DataFrame:
        """By `sgen` index: the proved ranges of the state and of q, and the reserve."""
        return self.certificate.inverters

    @property
    def links(self) -> pd.DataFrame:
        """The links that the controller really uses, which may be far fewer than its mask's."""
        return self.controller.links

    @cached_property
    def fallback(self) -> Certificate:
        """The all-time AC band that holds even if any links, or the head signal, are lost."""
        return certify(self.study, self.controller, "all_time", fallback=True)

    def _summary(self) -> str:
        headline = (
            f"Design ({self.objective}, {self.model}): inverters {len(self.inverters)}, "
            f"links {len(self.links)}"
        )
        return "\n".join([headline, repr(self.certificate), *self.notes])

    def _table(self) -> pd.DataFrame:
        return self.inverters.join(self.controller.feedforward)
