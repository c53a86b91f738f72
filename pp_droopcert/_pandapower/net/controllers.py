"""The controllers that a net already has. None that could move a voltage passes in silence."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import ConstControl, DERController

from pp_droopcert._model.arrays import Ints
from pp_droopcert._pandapower.net.columns import COLUMNS, CONTROLLERS, NAMED, NO_EFFECT
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.series import HEAD_VOLTAGE, SERIES_KEYS
from pp_droopcert._pandapower.net.tables import BRANCHES, INJECTIONS, named
from pp_droopcert._pandapower.net.tap_rules import TAP_CONTROLLERS

_OWN_MODULE = "pp_droopcert.control"
_LIMITS_GO = " Its capability and caps go with it: capability, volt_watt and p_cap_mw state them."
_LOCATED = (*BRANCHES, *INJECTIONS, "shunt", "ext_grid", "gen")


def screen_controllers(
    net: Any, controllers: pd.DataFrame, scope: Scope, inverters: Ints | None
) -> tuple[list[str], list[str]]:
    """(faults, warnings). `inverters` is None when every sgen is under the study's control."""
    faults, warnings = [], []
    for index, row in controllers.iterrows():
        if not row["in_service"] or type(row["object"]) in TAP_CONTROLLERS:
            continue
        controller = row["object"]
        name = f"controller {index} ({type(controller).__name__})"
        table, elements = _targets(controller)
        if table in _LOCATED:
            inside = net[table].index[scope.holds(net, table)]
            elements = elements[np.isin(elements, inside)]
            if not len(elements) and not _moves_topology(controller):
                continue
        acts_on = named(table, elements) if table in _LOCATED and len(elements) else "the net"
        if type(controller) is ConstControl:
            variable = str(controller.variable)
            if controller.data_source is None:
                continue
            treatment = COLUMNS.get(table, {}).get(variable)
            if (table, variable) in (*SERIES_KEYS, HEAD_VOLTAGE) or treatment is NO_EFFECT:
                continue
            if treatment is NAMED and variable.startswith(("min_", "max_")):
                warnings.append(f"{name} sets {variable} of {acts_on}, which is not read.")
            else:
                faults.append(f"{name}: changes {variable} of {acts_on} over time")
        elif table == "sgen" and _replaceable(controller):
            left = elements[:0] if inverters is None else np.setdiff1d(elements, inverters)
            if len(left):
                faults.append(f"{name}: controls {named('sgen', left)}, which inverters leaves out")
            else:
                replaced = f"{name} on {acts_on} is replaced by the study's controller."
                warnings.append(replaced + _LIMITS_GO * _has_limits(controller))
        else:
            faults.append(
                f"{name}: acts on {acts_on}{_job(controller)}, and the model has no such "
                "controller. To study the net as it stands, take the controller out of service"
            )
    return faults, warnings


def _has_limits(controller: Any) -> bool:
    """Our own controller needs more than the first format only for a capability or a cap."""
    ours = type(controller).__module__ == _OWN_MODULE
    return ours and controller.settings["format_version"] > 1


def _job(controller: Any) -> str:
    kind = type(controller)
    known = kind.__module__.startswith("pandapower.") and kind.__name__ in CONTROLLERS
    return f" (it {CONTROLLERS[kind.__name__][1]})" if known else ""


def _replaceable(controller: Any) -> bool:
    return type(controller).__module__ == _OWN_MODULE or isinstance(controller, DERController)


def _moves_topology(controller: Any) -> bool:
    """Whether it may bring an element into the study that is outside it now."""
    return str(getattr(controller, "variable", "")).endswith(("in_service", "bus"))


def _targets(controller: Any) -> tuple[str, Any]:
    """The table and rows that a controller writes to, where its class makes that certain."""
    module = type(controller).__module__
    if module == _OWN_MODULE:
        return "sgen", np.asarray(controller.element_index)
    table = getattr(controller, "element", None)
    index = getattr(controller, "element_index", None)
    if module.startswith("pandapower.") and isinstance(table, str) and index is not None:
        return table, np.atleast_1d(index)
    return "", np.zeros(0, dtype=np.int64)
