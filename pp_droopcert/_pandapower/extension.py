"""Feeder extension: each feeder gets a copy of itself at its far end."""

import copy
import itertools
import json
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import ConstControl

from pp_droopcert._model.checks import check_buses, indices, listed
from pp_droopcert._pandapower.controller.available import uncurtailed
from pp_droopcert._pandapower.feeder_search import Feeder, find_feeders
from pp_droopcert._pandapower.net.tables import check_is_net
from pp_droopcert.errors import DroopCertWarning, InputError

_AT_A_BUS = (
    *("load", "sgen", "storage", "motor", "shunt", "ward", "xward", "gen", "svc", "ssc"),
    *("asymmetric_load", "asymmetric_sgen"),
)
_BRANCHES = ("line", "impedance", "tcsc")


def extend_feeders(
    net: Any,
    *,
    head_bus: int | Sequence[int] | None = None,
    feeders: Sequence[int] | None = None,
) -> Any:
    """A new net in which each feeder has a copy of itself at its far end.

    The far end is the bus with the longest line path from the feeder's busbar. A copy has the
    feeder's buses, lines, switches, loads, generators and their SimBench or `ConstControl`
    profiles. It stops at transformers, since the feeders below them get their own copies, and
    leaves out open ties to other feeders. Copies take the lowest free indices, and the column
    `copy_of` holds the index of each one's original.

    Args:
        net: a pandapower net, which stays as it is.
        head_bus: limits the extension to the feeders below this bus, or these.
        feeders: one bus in each feeder to extend, in the order in which the copies are numbered.

    Returns:
        The extended net.

    Raises:
        InputError: if there is no such feeder, or the extended net would be too large.
    """
    check_is_net(net)
    net = uncurtailed(net)
    chosen = find_feeders(net, _buses("head_bus", head_bus))
    if feeders is not None:
        chosen = _select(chosen, _buses("feeders", feeders))
    if not chosen:
        raise InputError("There is no feeder to extend.")
    check_buses("The extended net", len(net.bus) + sum(len(feeder.buses) for feeder in chosen))

    extended = copy.deepcopy(net)
    pp.reset_results(extended)
    owner = {bus: feeder for feeder in chosen for bus in feeder.buses}
    copies = {"bus": _append(extended, "bus", net.bus.loc[list(owner)])}
    _shift_geodata(extended, owner, copies["bus"])
    for table in _BRANCHES:
        rows = _rewired(net[table], ("from_bus", "to_bus"), owner, copies["bus"])
        copies[table] = _append(extended, table, rows.assign(geo=None) if "geo" in rows else rows)
    rank = {bus: position for position, bus in enumerate(owner)}
    for table in _AT_A_BUS:
        rows = net[table][net[table].bus.isin(rank)]
        rows = rows.sort_values("bus", key=lambda buses: buses.map(rank), kind="stable")
        copies[table] = _append(extended, table, rows.assign(bus=rows.bus.map(copies["bus"])))
    copies["switch"] = _append(extended, "switch", _switches(net, owner, copies))
    _copy_controllers(extended, copies)
    return extended


def extend_profiles(
    net: Any, profiles: Mapping[tuple[str, str], pd.DataFrame]
) -> dict[tuple[str, str], pd.DataFrame]:
    """The profiles for an extended net: each copy without a column follows its original.

    Args:
        net: a net from `extend_feeders`.
        profiles: `{(table, column): DataFrame}`, steps × element index, in each column's unit.

    Returns:
        The profiles, with a column for each copy of an element that has one.

    Raises:
        Nothing of its own: `Study.from_net` checks the profiles.
    """
    extended = {}
    for (table, column), frame in profiles.items():
        source = {index: index for index in frame.columns}
        if table in net and "copy_of" in net[table]:
            # Copies come after their originals, so this also serves a copy of a copy.
            for index, original in net[table].copy_of.dropna().items():
                if original in source:
                    source.setdefault(index, source[original])
        grown = len(source) > frame.shape[1]
        extended[table, column] = (
            frame[list(source.values())].set_axis(list(source), axis=1) if grown else frame
        )
    return extended


def _buses(name: str, value: Any) -> list[int]:
    return [] if value is None else list(indices(name, value, repeats=True).tolist())


def _select(found: list[Feeder], buses: list[int]) -> list[Feeder]:
    position = {bus: at for at, feeder in enumerate(found) for bus in feeder.buses}
    if strays := [bus for bus in buses if bus not in position]:
        raise InputError(
            f"feeders: bus {listed(strays)} lies in no feeder. The feeders begin at the buses "
            f"{listed(feeder.buses[0] for feeder in found)}."
        )
    return [found[at] for at in dict.fromkeys(position[bus] for bus in buses)]


def _twin(bus: int, feeder: Feeder, twins: dict[int, int]) -> int:
    return feeder.far_end if bus in feeder.busbar else twins[bus]


def _rewired(
    table: pd.DataFrame, ends: tuple[str, str], owner: dict[int, Feeder], twins: dict[int, int]
) -> pd.DataFrame:
    """The branches within a feeder or from its busbar, moved to the copy's buses."""
    moved = {}
    for index, *buses in table[list(ends)].itertuples():
        feeder = owner.get(buses[0]) or owner.get(buses[1])
        if feeder and all(owner.get(bus) is feeder or bus in feeder.busbar for bus in buses):
            moved[index] = [_twin(bus, feeder, twins) for bus in buses]
    order = sorted(moved, key=lambda index: max(moved[index]))
    return table.loc[order].assign(
        **{end: [moved[index][side] for index in order] for side, end in enumerate(ends)}
    )


def _switches(
    net: Any, owner: dict[int, Feeder], copies: dict[str, dict[int, int]]
) -> pd.DataFrame:
    between = _rewired(net.switch[net.switch.et == "b"], ("bus", "element"), owner, copies["bus"])
    on_lines = net.switch[(net.switch.et == "l") & net.switch.element.isin(copies["line"])]
    lines = net.line.loc[on_lines.element]
    buses = [
        _twin(bus, owner.get(one) or owner[other], copies["bus"])
        for bus, one, other in zip(on_lines.bus, lines.from_bus, lines.to_bus, strict=True)
    ]
    on_lines = on_lines.assign(bus=buses, element=on_lines.element.map(copies["line"]))
    return _stacked(between, on_lines)


def _append(net: Any, table: str, rows: pd.DataFrame) -> dict[int, int]:
    """Add rows that still have their originals' indices, and map those to the new ones."""
    if rows.empty:
        return {}
    present = net[table]
    free = np.setdiff1d(np.arange(len(present) + len(rows)), present.index)[: len(rows)]
    added = rows.assign(name=_names(present.name, rows.name), copy_of=rows.index).set_axis(free)
    types = {**present.dtypes.to_dict(), "name": object, "copy_of": "Int64"}
    net[table] = _stacked(present, added).astype(types).rename_axis(present.index.name)
    return dict(zip(rows.index.tolist(), free.tolist(), strict=True))


def _stacked(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    # As objects, pandas does not guess new types for columns that are empty in one part.
    return pd.concat([first.astype(object), second.astype(object)])


def _names(taken: Iterable[object], originals: Iterable[object]) -> list[object]:
    """`Bus 3` becomes the next free `Bus n`, and any other name gets ` copy`."""
    numbered = re.compile(r"(.*?)(\d{1,9})", re.DOTALL)
    used = {str(name) for name in taken}
    highest: dict[str, int] = {}
    for match in filter(None, map(numbered.fullmatch, used)):
        highest[match[1]] = max(highest.get(match[1], 0), int(match[2]))
    names: list[object] = []
    for name in originals:
        if pd.isna(name) is True or name == "":
            names.append(name)
        elif parts := numbered.fullmatch(str(name)):
            highest[parts[1]] += 1
            names.append(f"{parts[1]}{highest[parts[1]]}")
        else:
            options = (str(name) + " copy" * count for count in itertools.count(1))
            names.append(next(option for option in options if option not in used))
            used.add(str(names[-1]))
    return names


def _shift_geodata(net: Any, owner: dict[int, Feeder], twins: dict[int, int]) -> None:
    """Draw each copy as its original, moved from the busbar to the far end."""
    places = net.bus.geo.to_dict()

    def shifted(bus: int, feeder: Feeder) -> str | None:
        try:
            own, start, end = (
                np.array((json.loads(geo) if isinstance(geo, str) else geo)["coordinates"], float)
                for geo in (places[bus], places[feeder.busbar[0]], places[feeder.far_end])
            )
            return json.dumps({"type": "Point", "coordinates": (own + end - start).tolist()})
        except (TypeError, ValueError, KeyError):
            return None

    net.bus["geo"] = net.bus.geo.astype(object)
    net.bus.loc[list(twins.values()), "geo"] = [shifted(*entry) for entry in owner.items()]


def _copy_controllers(net: Any, copies: dict[str, dict[int, int]]) -> None:
    left_out = []
    for index, row in list(net.controller.iterrows()):
        control = row.object
        twins = copies.get(getattr(control, "element", ""), {})
        elements = np.atleast_1d(getattr(control, "element_index", []))
        kept = [at for at, element in enumerate(elements) if element in twins]
        if kept and type(control) is not ConstControl:
            left_out.append(index)
        elif kept and control.data_source is not None:
            names = np.broadcast_to(np.array(control.profile_name, dtype=object), len(elements))
            ConstControl(
                net,
                control.element,
                control.variable,
                [twins[element] for element in elements[kept]],
                profile_name=names[kept].tolist(),
                data_source=control.data_source,
                scale_factor=control.scale_factor,
                in_service=row.in_service,
                order=row.order,
                level=row.level,
            )
    if left_out:
        warnings.warn(
            f"controller {listed(left_out)} acts on the original elements only, not on the copies.",
            DroopCertWarning,
            stacklevel=3,
        )
