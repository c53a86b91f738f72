"""Which of a net's tables the model covers, and whether they fit together."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_droopcert._limits import MAX_BUSES
from pp_droopcert._model.arrays import Bools, Ints
from pp_droopcert._model.checks import is_whole, listed, refuse
from pp_droopcert._model.inverter_keys import ASYMMETRIC, name_inverters
from pp_droopcert.errors import InputError

BRANCHES = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}
INJECTIONS = ("load", "sgen", "storage", "motor", "ward", "asymmetric_load", "asymmetric_sgen")
HOLDERS = ("gen", "xward")
OUTSIDE = {
    "dcline": "is a DC line, whose converters hold the voltages at its ends",
    "svc": "is a FACTS device",
    "ssc": "is a FACTS device",
    "tcsc": "is a FACTS device",
    "vsc": "couples a DC grid",
    "vsc_stacked": "couples a DC grid",
    "vsc_bipolar": "couples a DC grid",
}
DC_SIDE = ("bus_dc", "line_dc", "load_dc", "source_dc")
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_AT_BUSES = (*BRANCHES, *INJECTIONS, *HOLDERS, *OUTSIDE, "shunt", "ext_grid", "switch")
_MAX_BUS_INDEX = 100 * MAX_BUSES


def bus_columns(table: str) -> tuple[str, ...]:
    if table in ("dcline", "tcsc"):
        return ("from_bus", "to_bus")
    return BRANCHES.get(table, ("bus",))


def in_service(net: Any, table: str) -> Bools:
    return np.asarray(net[table]["closed" if table == "switch" else "in_service"], dtype=bool)


def running(controllers: pd.DataFrame) -> dict[int, Any]:
    """The controllers in service, by their index."""
    rows = zip(controllers.index, controllers["object"], controllers["in_service"], strict=True)
    return {index: controller for index, controller, active in rows if active}


def named(table: str, index: Any) -> str:
    """`line 12, 40`. With three phases, the code of an sgen may stand for an asymmetric one."""
    index = list(index)
    if table == "sgen" and any(is_whole(each) and each >= ASYMMETRIC for each in index):
        return name_inverters(index)
    return f"{table} {listed(dict.fromkeys(index))}"


def by_cause(table: str, index: Any, causes: dict[str, Any]) -> list[str]:
    """`line 12, 40: cause`, for each cause that marks any of `index`."""
    return [f"{named(table, index[rows])}: {cause}" for cause, rows in causes.items() if rows.any()]


def branches_by_cause(tables: Any, index: Ints, causes: dict[str, Bools]) -> list[str]:
    """As `by_cause`, for rows from several tables."""
    tables = np.asarray(tables, dtype=object)
    return [
        text
        for table in dict.fromkeys(tables[np.any(list(causes.values()), axis=0)])
        for text in by_cause(table, index, {x: at & (tables == table) for x, at in causes.items()})
    ]


def check_is_net(net: Any) -> None:
    """The checks that come before any work on the net."""
    if not isinstance(net, pandapowerNet):
        hint = " To load a file or a SimBench code, use read_net." if isinstance(net, str) else ""
        raise InputError(f"net must be a pandapower net, not a {type(net).__name__}.{hint}")
    tables = ("bus", "controller", *_AT_BUSES, *DC_SIDE)
    if missing := [name for name in tables if not isinstance(net.get(name), pd.DataFrame)]:
        raise InputError(
            f"The net has no table {listed(missing)}. If it comes from an older pandapower, "
            "run pandapower.convert_format on it."
        )
    if not 0 < len(net.bus) <= MAX_BUSES:
        raise InputError(f"The net has {len(net.bus):,} buses; it needs 1 to {MAX_BUSES:,}.")


def check_references(net: Any) -> None:
    """Refuse a net whose topology is undefined. In a private copy, also settle the dtypes."""
    used = [table for table in ("bus", *_AT_BUSES) if len(net[table])]
    faults = [fault for table in used for fault in _shape_faults(net, table)]
    refuse("The net's tables are malformed", faults)
    buses = net.bus.index.to_numpy()
    if len(wrong := buses[(buses < 0) | (buses > _MAX_BUS_INDEX)]):
        faults.append(
            f"{named('bus', wrong)}: pandapower sizes its arrays by the index, which must lie "
            f"between 0 and {_MAX_BUS_INDEX:,}; see pandapower.toolbox.create_continuous_bus_index"
        )
    for table in used[1:]:
        frame = net[table]
        for column in bus_columns(table):
            lost = net.bus.index.get_indexer(frame[column].to_numpy()) < 0
            if lost.any():
                faults.append(f"{named(table, frame.index[lost])}: {column} is no bus of the net")
            elif frame[column].dtype not in (np.uint32, np.int64):
                frame[column] = frame[column].astype(np.int64)
    if len(net.switch):
        faults += _switch_faults(net)
    refuse("The net's tables do not fit together", faults)


def _shape_faults(net: Any, table: str) -> list[str]:
    frame = net[table]
    flag = "closed" if table == "switch" else "in_service"
    needed = [flag, *(() if table == "bus" else bus_columns(table))]
    needed += {"switch": ["et", "element"], "gen": ["slack"]}.get(table, [])
    if missing := [column for column in needed if column not in frame]:
        return [f"{table}: there is no column {listed(missing)}"]
    faults = []
    if frame.index.inferred_type != "integer":
        faults.append(f"{table}: the index must hold integers")
    elif not frame.index.is_unique:
        faults.append(f"{named(table, frame.index[frame.index.duplicated()])}: the index repeats")
    for column in {flag, "slack"}.intersection(needed):
        if frame[column].dtype != bool:
            unclear = [i for i, on in frame[column].items() if pd.isna(on) or on not in (0, 1)]
            if unclear:
                faults.append(f"{named(table, unclear)}: {column} is neither True nor False")
            elif frame[column].dtype.kind in "iuf":
                faults.append(
                    f"{table}: {column} holds 0 and 1, which pandapower can mistake for row "
                    "numbers; convert the column with astype(bool)"
                )
            else:
                frame[column] = frame[column].astype(bool)
    return faults


def _switch_faults(net: Any) -> list[str]:
    switch, faults = net.switch, []
    kind = switch.et.to_numpy(dtype=object, na_value="")
    element, bus = switch.element.to_numpy(), switch.bus.to_numpy()
    if (unknown := ~switch.et.isin(SWITCHED).to_numpy()).any():
        faults.append(f"{named('switch', switch.index[unknown])}: et is not b, l, t or t3")
    for code, table in SWITCHED.items():
        if not len(rows := np.flatnonzero(kind == code)):
            continue
        at = net[table].index.get_indexer(element[rows])
        if (at < 0).any():
            lost = named("switch", switch.index[rows][at < 0])
            faults.append(f"{lost}: element is no {table} of the net")
        elif table != "bus":
            ends = np.stack([net[table][column].to_numpy()[at] for column in BRANCHES[table]])
            astray = ~(ends == bus[rows]).any(axis=0) & ~in_service(net, "switch")[rows]
            if astray.any():
                lost = named("switch", switch.index[rows][astray])
                faults.append(f"{lost}: is open, but its bus is at no end of its {table}")
    if not faults and switch.element.dtype != np.int64:
        switch["element"] = switch.element.astype(np.int64)
    return faults
