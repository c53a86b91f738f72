"""The controllers that a net already has. None that could move a voltage passes in silence."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import CharacteristicControl, ConstControl, DERController, VmSetTapControl
from pandapower.control.controller.shunt_control import ShuntController

from pp_droopcert._model.arrays import Ints
from pp_droopcert._model.inverter_keys import ASYMMETRIC
from pp_droopcert._pandapower.controller.plants import driven_by, is_ours
from pp_droopcert._pandapower.controller.schema import LIMIT_KEYS
from pp_droopcert._pandapower.net.columns import COLUMNS, CONTROLLERS, NAMED, NO_EFFECT
from pp_droopcert._pandapower.net.holders import slack_gens
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.series import HEAD_VOLTAGE, SERIES_KEYS
from pp_droopcert._pandapower.net.tables import BRANCHES, HOLDERS, INJECTIONS, named, running
from pp_droopcert._pandapower.net.tap_rules import TAP_CONTROLLERS

_LIMITS_GO = " Its capability and caps go with it: capability, volt_watt and p_cap_mw state them."
_LOCATED = (*BRANCHES, *INJECTIONS, *HOLDERS, "shunt", "ext_grid")


def screen_controllers(
    net: Any, controllers: pd.DataFrame, scope: Scope, inverters: Ints | None
) -> tuple[list[str], list[str]]:
    """(faults, warnings). `inverters` is None when every sgen is under the study's control."""
    faults, warnings = [], []
    inside = cache(lambda table: _inside(net, scope, table))
    for index, controller in running(controllers).items():
        if type(controller) in TAP_CONTROLLERS:
            continue
        name = f"controller {index} ({type(controller).__name__})"
        table, elements, variable = _targets(controller, controllers)
        if table in _LOCATED:
            elements = elements[np.isin(elements, inside(table))]
            # These may bring an element into the study that is outside it now.
            if not len(elements) and not variable.endswith(("in_service", "bus", "slack")):
                continue
        acts_on = named(table, elements) if table in _LOCATED and len(elements) else "the net"
        if type(controller) is ConstControl:
            if controller.data_source is None or _read_or_harmless(table, variable, scope):
                continue
            treatment = COLUMNS.get(table, {}).get(variable)
            if treatment is NAMED and variable.startswith(("min_", "max_")):
                warnings.append(f"{name} sets {variable} of {acts_on}, which is not read.")
            else:
                faults.append(f"{name}: changes {variable} of {acts_on} over time")
        elif table == "sgen" and (is_ours(controller) or isinstance(controller, DERController)):
            left = elements[:0] if inverters is None else np.setdiff1d(elements, inverters)
            if len(left):
                faults.append(f"{name}: controls {named('sgen', left)}, which inverters leaves out")
            else:
                limits = _LIMITS_GO if _has_limits(controller) else ""
                warnings.append(
                    f"{name} on {acts_on} is replaced by the study's controller.{limits}"
                )
        else:
            faults.append(
                f"{name}: acts on {acts_on}{_job(controller)}, and the model has no such "
                "controller. To study the net as it stands, take the controller out of service"
            )
    return faults, warnings


def _inside(net: Any, scope: Scope, table: str) -> Any:
    """The index of the elements that a controller may not change unnoticed. An sgen has a code."""
    index = scope.index(net, table)
    if table == "gen":
        return index.union(net.gen.index[slack_gens(net, scope)])
    if table == "sgen":
        return index.union(scope.index(net, "asymmetric_sgen") + ASYMMETRIC)
    return index


def _read_or_harmless(table: str, variable: str, scope: Scope) -> bool:
    if (table, variable) == ("ext_grid", "va_degree"):
        return not len(scope.slack_bus)
    read = (table, variable) in (*SERIES_KEYS, HEAD_VOLTAGE)
    return read or COLUMNS.get(table, {}).get(variable) is NO_EFFECT


def _has_limits(controller: Any) -> bool:
    inverters = controller.settings["inverters"] if is_ours(controller) else ()
    return any(each.get(key) is not None for each in inverters for key in LIMIT_KEYS)


def _job(controller: Any) -> str:
    kind = type(controller)
    known = kind.__module__.startswith("pandapower.") and kind.__name__ in CONTROLLERS
    return f" (it {CONTROLLERS[kind.__name__][1]})" if known else ""


def _targets(controller: Any, controllers: pd.DataFrame) -> tuple[str, Any, str]:
    """The table, rows and column that a controller writes to, as far as its class tells."""
    if is_ours(controller):
        return "sgen", driven_by(controller), ""
    if type(controller).__module__.startswith("pandapower."):
        if isinstance(controller, VmSetTapControl):
            steered = controllers["object"].get(controller.output_element_index)
            return _targets(steered, controllers.iloc[:0])
        if isinstance(controller, ShuntController):
            return "shunt", np.atleast_1d(controller.shunt_index), "step"
        prefix = "output_" if isinstance(controller, CharacteristicControl) else ""
        table, index, variable = (
            getattr(controller, prefix + name, None)
            for name in ("element", "element_index", "variable")
        )
        if isinstance(table, str) and index is not None:
            return table, np.atleast_1d(index), str(variable)
    return "", np.zeros(0, dtype=np.int64), ""
