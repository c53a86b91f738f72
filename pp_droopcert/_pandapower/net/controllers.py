"""The controllers that a net already has. None that could move a voltage passes in silence."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import ConstControl, DERController

from pp_droopcert._model.arrays import Ints
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.tables import BRANCHES, INJECTIONS, named

_OWN_MODULE = "pp_droopcert.control"
_LOCATED = (*BRANCHES, *INJECTIONS, "shunt", "ext_grid", "gen")
_POWER_UNITS = ("_mw", "_mvar", "loading_percent")


def screen_controllers(
    net: Any, controllers: pd.DataFrame, scope: Scope, inverters: Ints | None
) -> tuple[list[str], list[str]]:
    """(faults, warnings). `inverters` is None when every sgen is under the study's control."""
    faults, warnings = [], []
    for index, row in controllers.iterrows():
        if not row["in_service"]:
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
            if table in INJECTIONS and variable.endswith(_POWER_UNITS):
                advice = "pass its data as profiles"
            elif (table, variable) == ("ext_grid", "vm_pu"):
                advice = "let head_pu span its data"
            else:
                faults.append(f"{name}: changes {variable} of {acts_on} over time")
                continue
            warnings.append(
                f"{name} sets {variable} of {acts_on} in a time series. The study does not "
                f"read it: {advice}."
            )
        elif table == "sgen" and _replaceable(controller):
            left = elements[:0] if inverters is None else np.setdiff1d(elements, inverters)
            if len(left):
                faults.append(f"{name}: controls {named('sgen', left)}, which inverters leaves out")
            else:
                warnings.append(f"{name} on {acts_on} is replaced by the study's controller.")
        else:
            faults.append(
                f"{name}: acts on {acts_on}, and the model has no such controller. To study the "
                "net as it stands, take the controller out of service"
            )
    return faults, warnings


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
