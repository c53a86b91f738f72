"""How much more PV a grid can take, answered by certificates."""

import math
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from inspect import signature
from typing import Any

import pandas as pd

from pp_droopcert._model.checks import choice, listed, suggestion
from pp_droopcert._model.curve import Curve, as_curve
from pp_droopcert._planning.hosting.buses import plant_table
from pp_droopcert._planning.hosting.capacity import HostingCapacity
from pp_droopcert._planning.hosting.control import Control
from pp_droopcert._planning.hosting.growth import CommonGrowth, Growth, NewPlant
from pp_droopcert._planning.hosting.overload import Overload, find_overload
from pp_droopcert._planning.hosting.safety import largest_safe
from pp_droopcert._planning.hosting.voltage import Proved, VoltageLimit, stop_of
from pp_droopcert._planning.hosting.words import caveat_lines
from pp_droopcert._verbs.arguments import supplied_buses
from pp_droopcert._verbs.controller import Controller, resolve
from pp_droopcert._verbs.study import Study, study_case
from pp_droopcert._verbs.synthesize.synthesize import synthesize
from pp_droopcert.errors import DroopCertWarning, InputError, NoCertificate


def hosting_capacity(
    study: Study,
    controller: str | Controller = "droop",
    *,
    buses: Iterable[int] | None = None,
    curve: str | Curve | None = None,
    profile_of: int | None = None,
    **synthesis: Any,
) -> HostingCapacity:
    """Find the largest factor on the inverters' power and reserves that is proved to be safe.

    `safe_factor` keeps the limits of voltage and loading, and `factor` those of voltage alone. A
    grid without PV has no factor, but it has a capacity by bus.

    The search goes up from today's size, or down if today's band is not within the limits. A factor
    at most 0.5 % larger crosses a limit, or one at most 2 % larger has no certificate.

    Args:
        study: The grid with today's PV.
        controller: "none", "droop", "design" for a design made anew for each size, or a
            `Controller`, whose commands grow with the factor.
        buses: Where the result's `bus` table tries a new plant. Default: each monitored bus but
            the heads. With three phases, it tries a single-phase plant on each.
        curve: The new plant's, which also sizes its reserve. Default: the study's commonest.
        profile_of: The `sgen` whose profile the new plant follows. By default its power lies
            anywhere between 0 and its size, whatever the other elements do.
        **synthesis: Arguments of `synthesize`, under "design".

    Returns:
        The factors, what stops them, and on first use the largest new plant at each bus.

    Raises:
        InputError: An argument is wrong.
        NoCertificate: Neither today's grid nor the one without PV has a band.
    """
    case = study_case(study, "hosting_capacity", phases=True)
    name, control_of = _controls(study, controller, synthesis)
    by_bus = case.by_bus()
    free = by_bus.bus[by_bus.grid.parent[by_bus.bus_node] >= 0]
    places = free if buses is None else supplied_buses("buses", buses, case)
    curve = None if curve is None else as_curve(curve)
    plant = NewPlant.of(study, curve, profile_of)

    control = control_of(CommonGrowth(study))
    grows = bool((case.inverter_power()[1] > 0).any())
    overload = find_overload(control, 1.0) if grows else Overload(math.nan, "")
    limit = VoltageLimit(control, 1.0, overload)
    today = limit.certified(1.0)
    if not grows and today.slack is None:
        raise NoCertificate(today.cause)
    shown, beyond = _largest(limit, today) if grows else (today, None)
    safe, unsafe = None, None
    if grows and shown.passed:
        safe, unsafe = largest_safe(limit, shown.size, overload, 1.0)
    for caveat in caveat_lines(today, safe, shown):
        warnings.warn(caveat, DroopCertWarning, stacklevel=2)

    nothing = 0.0 if grows else math.nan
    return HostingCapacity(
        study=study,
        controller=name,
        safe_factor=safe.size if safe else nothing,
        factor=shown.size if shown.passed and grows else nothing,
        stopped_by=stop_of(beyond) if grows else "no_pv",
        overload_factor=overload.size,
        overloaded_branch=overload.branch,
        trials=_trial_table(limit.search.trials.values()),
        _today=today,
        _shown=shown,
        _beyond=beyond,
        _safe=safe,
        _unsafe=unsafe,
        _control=control,
        _plants=partial(plant_table, plant, places, today, control_of),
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


def _trial_table(trials: Iterable[Proved]) -> pd.DataFrame:
    rows = {}
    for trial in sorted(trials, key=lambda trial: trial.size):
        rows[trial.size] = (*trial.extremes, trial.passed)
    columns = ["vm_min_pu", "vm_max_pu", "within_limits"]
    return pd.DataFrame([*rows.values()], pd.Index([*rows], name="factor"), columns)
