"""The result of a search for the hosting capacity, and its summary."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pp_droopcert._planning.hosting.control import Control
from pp_droopcert._planning.hosting.overload import Overload, first_limit
from pp_droopcert._planning.hosting.voltage import Proved
from pp_droopcert._verbs.certify.assumptions import CONTINUED
from pp_droopcert._verbs.certify.certificate import Certificate
from pp_droopcert._verbs.certify.certify import certify
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.study import Study, case_of
from pp_droopcert._verbs.synthesize.design import Design
from pp_droopcert.errors import DroopCertWarning

_UNDER = {
    "none": "no control",
    "droop": "local droop",
    "design": "a design for each size",
    "coordinated": "the given controller",
}


@dataclass(frozen=True, eq=False, repr=False)
class HostingCapacity(Result):
    """At `factor`, the settled band is proved to keep the limits. Just above, it is not.

    `factor` is 0 if no size is found that keeps them. `overload_factor` comes from AC power flows
    and is not proved. `trials` lists the factors that were tried.
    """

    study: Study
    controller: str
    """One of "none", "droop", "design", and "coordinated" for a given controller."""
    factor: float
    stopped_by: str
    """One of "voltage", "no_certificate" and "search_limit" (10,000 times today passes)."""
    overload_factor: float
    """0 if every size overloads a branch, inf if none does, and NaN if that is not known."""
    overloaded_branch: str
    trials: pd.DataFrame
    _today: Proved
    _shown: Proved
    _beyond: Proved | None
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
        return self._limiting[1]

    @cached_property
    def certificate(self) -> Certificate:
        """The settled certificate at `factor`. If no size keeps the limits, one that fails them."""
        return self._shown.certificate or certify(*self._control.arguments(self._shown.size))

    @property
    def design(self) -> Design | None:
        """Under `controller="design"`, the one that `certificate` is about."""
        return self._control.design(self._shown.size)

    @cached_property
    def bus(self) -> pd.DataFrame:
        """By bus, the largest new plant that it alone can take beside today's PV.

        This takes several certificates for each bus, and is computed on first use.
        """
        with without_warnings():
            return self._plants()

    @property
    def _limiting(self) -> tuple[int, str]:
        crossing = self._beyond is not None and self._beyond.slack is not None
        return (self._beyond if self._beyond and crossing else self._shown).limiting

    def _summary(self) -> str:
        return "\n".join([*self._state_today(), *self._voltage(), self._overload()])

    def _state_today(self) -> list[str]:
        certificate = self._today.certificate
        if certificate is None:
            return [f"Today's grid has no certificate. {self._today.cause}"]
        if certificate.within_limits:
            return []
        if certificate.verdict == "violated":
            witness = certificate.witness()
            return [
                f"The grid already violates its limits: bus {witness.bus} reaches "
                f"{witness.vm_pu:.4f} pu in AC."
            ]
        return [
            f"Today's band already crosses a limit, by {-certificate.margin_pu:.4f} pu at bus "
            f"{certificate.limiting_bus}, although no AC point is found beyond it."
        ]

    def _voltage(self) -> list[str]:
        headline = f"Hosting capacity under {_UNDER[self.controller]}"
        low, high = self.study.limits_pu
        limit = f"the limit of {high if self.limiting_side == 'high' else low:g} pu"
        if not self._shown.passed:
            return [
                f"{headline}: none. No factor is found that keeps bus {self.limiting_bus} within "
                f"{limit}."
            ]
        peak = case_of(self.study).inverter_power()[1].clip(min=0).sum()
        if self._beyond is None:
            stop = "Nothing stops it up to that size, where the search ends."
        elif self._beyond.slack is None:
            stop = (
                f"Stopped by the lack of a certificate, with at least {self._shown.margin:.4f} pu "
                f"left at bus {self.limiting_bus}. {self._beyond.cause}"
            )
        else:
            stop = f"Stopped by the voltage: the band of bus {self.limiting_bus} reaches {limit}."
        size = f"{_down(self.factor)} times today's PV ({_down(self.factor * peak)} MW)"
        caveats = [CONTINUED] * self._shown.continued
        return [f"{headline}: {size} is proved to keep the voltage limits.", stop, *caveats]

    def _overload(self) -> str:
        size, branch = self.overload_factor, self.overloaded_branch
        if math.isnan(size):
            lost = (
                "the power flow or the design" if self.controller == "design" else "the power flow"
            )
            return f"No overload is found before {lost} fails."
        if math.isinf(size):
            return "No rated branch overloads at any size."
        if size == 0:
            return f"Overloaded at any size: {branch} (simulated, not proved)."
        order = "comes first" if self.first_limit == "overload" else "comes later"
        today = ", so already today" if size < 1 else ""
        return (
            f"The overload {order}: {branch} reaches its rating at factor {_down(size)}{today} "
            "(simulated, not proved)."
        )

    def _table(self) -> pd.DataFrame:
        return self.trials


def _down(value: float) -> str:
    """Four digits, rounded toward 0: a capacity that is read off the summary must still hold."""
    step = 10.0 ** (math.floor(math.log10(value)) - 3) if value > 0 else 1.0
    return f"{math.floor(value / step + 1e-9) * step:g}"


@contextmanager
def without_warnings() -> Iterator[None]:
    """A warning about a size that was merely tried would mislead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DroopCertWarning)
        yield
