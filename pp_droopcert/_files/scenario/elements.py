"""Adds the elements that a scenario lists to its net."""

import math
from typing import Any

import pandapower as pp

from pp_droopcert._files.scenario.keys import Net
from pp_droopcert._model.checks import suggestion


def add_elements(net: Any, keys: Net) -> list[str]:
    """Create every element that can be, and return the faults of the others."""
    creators = {
        "bus": pp.create_bus,
        "ext_grid": pp.create_ext_grid,
        "line": _create_line,
        "trafo": pp.create_transformer,
        "load": pp.create_load,
        "sgen": pp.create_sgen,
    }
    faults = []
    for table, create in creators.items():
        for position, element in enumerate(getattr(keys, table), 1):
            fields = element.given()
            own = _faults(net, table, fields)
            faults += [f"net.{table}, entry {position}: {fault}" for fault in own]
            if not own:
                create(net, **fields)
    return faults


def _faults(net: Any, table: str, fields: dict[str, Any]) -> list[str]:
    faults = [
        f"{key} is {value}, but the net has no such bus."
        for key, value in fields.items()
        if key.endswith("bus") and value not in net.bus.index
    ]
    if fields.get("index") in net[table].index:
        faults.append(f"The net already has {table} {fields['index']}.")
    if "std_type" in fields and fields["std_type"] not in net.std_types[table]:
        hint = suggestion(fields["std_type"], net.std_types[table])
        faults.append(f"The net has no std_type {fields['std_type']!r}.{hint}")
    return faults


def _create_line(net: Any, **fields: Any) -> None:
    if "std_type" in fields:
        pp.create_line(net, **fields)
    else:
        pp.create_line_from_parameters(net, **{"c_nf_per_km": 0, "max_i_ka": math.nan, **fields})
