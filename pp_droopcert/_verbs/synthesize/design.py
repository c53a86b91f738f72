"""A synthesized controller with its certificate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pp_droopcert._verbs.certify.certificate import Certificate, law_of
from pp_droopcert._verbs.certify.certify import certify, proved
from pp_droopcert._verbs.controller import Controller, resolve
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.study import Study, case_of
from pp_droopcert._verbs.synthesize.words import common_curve, need_and_harm
from pp_droopcert.errors import NoCertificate

_POINT_COLUMNS = (("vm", "pu"), ("q", "mvar"))


@dataclass(frozen=True, eq=False, repr=False)
class Design(Result):
    """What `synthesize` returns. Every band in it comes from `certify`, never from the LP."""

    certificate: Certificate
    objective: str
    model: str
    notes: tuple[str, ...]
    """Where the design differs from the plain optimum of its LP, and why."""
    form: str = "coordinated"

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

    @property
    def curves(self) -> pd.DataFrame | None:
        """By `sgen` index, the four points of each tuned curve, with injection positive.

        None for a coordinated design, which keeps the study's curves.
        """
        if self.form != "curves":
            return None
        curves = law_of(self.certificate).curves
        columns = [f"{name}{k}_{unit}" for name, unit in _POINT_COLUMNS for k in range(1, 5)]
        table = pd.DataFrame(np.hstack([curves.vm, curves.q]), self.inverters.index, columns)
        return table[~case_of(self.study).inverters.fixed]

    @cached_property
    def fallback(self) -> Certificate:
        """The all-time AC band that holds even if any links, or the head signal, are lost."""
        return certify(self.study, self.controller, "all_time", fallback=True)

    @cached_property
    def _uncontrolled(self) -> Certificate | None:
        try:
            return proved(self.study, *resolve(self.study, "none"))
        except NoCertificate:
            return None

    def _summary(self) -> str:
        means = "local curves" if self.form == "curves" else f"links {len(self.links)}"
        headline = (
            f"Design ({self.objective}, {self.model}): inverters {len(self.inverters)}, {means}"
        )
        worth = need_and_harm(self.certificate, self._uncontrolled)
        curves, reserve = self.curves, self.inverters["reserve_mvar"]
        shape = [] if curves is None else common_curve(curves, reserve)
        return "\n".join([headline, *shape, repr(self.certificate), *worth, *self.notes])

    def _table(self) -> pd.DataFrame:
        curves = self.curves
        return self.inverters.join(self.controller.feedforward if curves is None else curves)
