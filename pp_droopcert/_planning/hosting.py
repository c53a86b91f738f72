"""How much more PV a grid can take, answered by certificates."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import choice, listed, suggestion
from pp_droopcert._model.curve import Curve
from pp_droopcert._planning.hosting_buses import plant_table
from pp_droopcert._planning.hosting_control import Control
from pp_droopcert._planning.hosting_growth import CommonGrowth, Growth, Plant
from pp_droopcert._planning.hosting_limits import (
    Overload,
    Proved,
    VoltageLimit,
    find_overload,
    first_limit,
    stop_of,
)
from pp_droopcert._verbs.arguments import supplied_buses
from pp_droopcert._verbs.certificate import Certificate
from pp_droopcert._verbs.certify import certify
from pp_droopcert._verbs.controller import Controller, resolve
from pp_droopcert._verbs.design import Design
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.study import Study, study_case
from pp_droopcert._verbs.synthesize import synthesize
from pp_droopcert.errors import DroopCertWarning, InputError, NoCertificate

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
    """"none", "droop", "design", or "coordinated" for a given controller."""
    factor: float
    stopped_by: str
    """"voltage", "no_certificate", or "search_limit" if 10,000 times today's size passes."""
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
        """ "overload", if that comes before `factor`, and otherwise `stopped_by`."""
        return first_limit(self.factor, self.stopped_by, Overload(self.overload_factor, ""))

    @property
    def verdict_today(self) -> str:
        """The verdict of today's certificate, or "no_certificate"."""
        return self._today.certificate.verdict if self._today.certificate else "no_certificate"

    @property
    def limiting_bus(self) -> int:
        """The bus that crosses a limit just above `factor`, or else has the least room there."""
        return int(self.study._case.bus[self._limiting[0]])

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
        with _without_warnings():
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
        peak = self.study._case.inverter_power()[1].clip(min=0).sum()
        if self._beyond is None:
            stop = "Nothing stops it up to that size, where the search ends."
        elif self._beyond.slack is None:
            stop = (
                f"Stopped by the lack of a certificate, with {self._shown.margin:.4f} pu left at "
                f"bus {self.limiting_bus}. {self._beyond.cause}"
            )
        else:
            stop = f"Stopped by the voltage: the band of bus {self.limiting_bus} reaches {limit}."
            if self._beyond.certificate is None:
                stop += (
                    " This far past the overload it is not tightened, so `certify` may prove more."
                )
        size = f"{_down(self.factor)} times today's PV ({_down(self.factor * peak)} MW)"
        return [f"{headline}: {size} is proved to keep the voltage limits.", stop]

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


def hosting_capacity(
    study: Study,
    controller: str | Controller = "droop",
    *,
    buses: Iterable[int] | None = None,
    curve: str | Curve | None = None,
    profile_of: int | None = None,
    **synthesis: Any,
) -> HostingCapacity:
    """Find the largest factor on the inverters' power and reserves that keeps the voltage limits.

    The search goes up from today's size, or down if today's band is not within the limits. A factor
    at most 0.5 % larger crosses a limit, or one at most 2 % larger has no certificate. Beyond
    1.25 times the overload's factor, bands are not tightened from witnesses as `certify`'s are.

    Args:
        controller: "none", "droop", "design" for a design made anew for each size, or a
            `Controller`, whose commands grow with the factor.
        buses: where the result's `bus` table tries a new plant. By default at each monitored bus
            but the heads.
        curve: the new plant's, which also sizes its reserve. By default the study's commonest.
        profile_of: the `sgen` whose profile the new plant follows. By default its power lies
            anywhere between 0 and its size, whatever the other elements do.
        synthesis: further arguments go to `synthesize`, under "design".
    """
    case = study_case(study, "hosting_capacity")
    _check_generation(case)
    name, control_of = _controls(study, controller, synthesis)
    places = _places(case, buses)
    if curve is not None and not isinstance(curve, Curve):
        curve = Curve.named(curve)
    following = None if profile_of is None else Plant.following(study, curve, profile_of)

    control = control_of(CommonGrowth(study))
    with _without_warnings():
        overload = find_overload(control, 1.0)
    limit = VoltageLimit(control, 1.0, overload)
    today = limit.certified(1.0)
    with _without_warnings():
        shown, beyond = _largest(limit, today)

    def plants() -> pd.DataFrame:
        plant = following or Plant.independent(study, curve)
        return plant_table(plant, places, today, control_of)

    return HostingCapacity(
        study=study,
        controller=name,
        factor=shown.size if shown.passed else 0.0,
        stopped_by=stop_of(beyond),
        overload_factor=overload.size,
        overloaded_branch=overload.branch,
        trials=_trial_table(study, limit.search.trials.values()),
        _today=today,
        _shown=shown,
        _beyond=beyond,
        _control=control,
        _plants=plants,
    )


def _largest(limit: VoltageLimit, today: Proved) -> tuple[Proved, Proved | None]:
    """The trial to report, and the one that stopped the search."""
    search = limit.search
    # Less PV also means less reserve, so a voltage that fails at 0 may hold at some other size.
    start = today if today.passed else search.at(0.0) if search.at(0.0).passed else search.window()
    if start:
        return limit.edge(start.size)
    shown = max([today, search.at(0.0)], key=lambda trial: trial.slack is not None)
    if shown.slack is None:
        raise NoCertificate(f"Neither today's size nor a grid without PV is proved. {today.cause}")
    return shown, shown


def _check_generation(case: Case) -> None:
    if not case.inverters.size:
        raise InputError(
            "The study has no inverter to scale. Add an sgen with some p_mw, or name one in "
            "`inverters`."
        )
    if not (case.inverter_power()[1] > 0).any():
        raise InputError(
            f"The study has no inverter to scale: sgen {listed(case.inverters.index)} never "
            "generates. Check p_mw, scaling and the profiles."
        )


def _controls(
    study: Study, controller: str | Controller, synthesis: dict[str, Any]
) -> tuple[str, Callable[[Growth], Control]]:
    if isinstance(controller, str):
        name, given = choice("controller", controller, ("none", "droop", "design")), None
    else:
        controller, given = resolve(study, controller)
        name = controller.kind
    known = [*signature(synthesize).parameters][1:]
    for word in synthesis:
        if word not in known:
            hint = suggestion(word, [*known, "controller", "buses", "curve", "profile_of"])
            raise InputError(f"hosting_capacity has no argument {word!r}.{hint}")
    if synthesis and name != "design":
        raise InputError(f"{listed(synthesis)}: arguments of synthesize need controller='design'.")
    designs = synthesis if name == "design" else None
    return name, partial(Control, kind=name, given=given, synthesis=designs)


def _places(case: Case, buses: Any) -> Ints:
    if buses is None:
        return case.bus[case.grid.parent[case.bus_node] >= 0]
    return supplied_buses("buses", buses, case)


def _trial_table(study: Study, trials: Iterable[Proved]) -> pd.DataFrame:
    (low, high), rows = study.limits_pu, {}
    for trial in sorted(trials, key=lambda trial: trial.size):
        room = np.full(2, np.nan) if trial.slack is None else trial.slack.min(axis=1)
        rows[trial.size] = low + room[0], high - room[1], trial.passed
    columns = ["vm_min_pu", "vm_max_pu", "within_limits"]
    return pd.DataFrame([*rows.values()], pd.Index([*rows], name="factor"), columns)


def _down(value: float) -> str:
    """Four digits, rounded toward 0: a capacity that is read off the summary must still hold."""
    step = 10.0 ** (math.floor(math.log10(value)) - 3) if value > 0 else 1.0
    return f"{math.floor(value / step + 1e-9) * step:g}"


@contextmanager
def _without_warnings() -> Iterator[None]:
    """A warning about a size that was merely tried would mislead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DroopCertWarning)
        yield
