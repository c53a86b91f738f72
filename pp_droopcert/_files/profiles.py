"""Profiles from CSV and Excel files, as `Study.from_net` takes them."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pp_droopcert import _progress
from pp_droopcert._files.sheets.headings import PROFILE_COLUMNS, Elements, Key
from pp_droopcert._files.sheets.pairing import pair
from pp_droopcert._files.sheets.request import Remarks, Request
from pp_droopcert._files.sheets.table import Table, inline_table, read_table
from pp_droopcert._files.sheets.units import UNITS, as_unit
from pp_droopcert._files.sheets.values import FILLS, in_mega
from pp_droopcert._model.checks import choice, listed
from pp_droopcert._pandapower.extension import extend_profiles
from pp_droopcert.errors import DroopCertWarning, InputError


@dataclass(frozen=True)
class ProfileSource:
    """A file, or a scenario's own values, for one column of one table."""

    key: Key
    path: Path | None = None
    sheet: str | None = None
    values: Mapping[str, Sequence[float]] | None = None
    unit: str | None = None
    decimal: str | None = None
    match: str | None = None
    fill: str | None = None
    unit_for_all: bool = False
    """Whether `unit` was given once for several files."""

    @classmethod
    def of_file(cls, key: Key, file: str | Path, unit: Any, **options: Any) -> "ProfileSource":
        """From a path, `book.xlsx#sheet` or `archive.zip#file`. `unit` may be by key."""
        parts = re.fullmatch(r"(.*\.(?:xls[xm]|zip))#(.+)", str(file), re.IGNORECASE)
        path, sheet = (Path(parts[1]), parts[2]) if parts else (Path(file), None)
        if isinstance(unit, Mapping):
            return cls(key, path, sheet, unit=unit.get(key), **options)
        return cls(key, path, sheet, unit=unit, unit_for_all=True, **options)


def read_profiles(
    net: Any,
    files: Mapping[Key, str | Path | Sequence[str | Path]],
    *,
    unit: str | Mapping[Key, str] | None = None,
    decimal: str | None = None,
    match: str | None = None,
    fill: str | None = None,
) -> dict[Key, pd.DataFrame]:
    """Read `{(table, column): file}` into `profiles` for `Study.from_net`, in MW and Mvar.

    A file has a column for each element, or a row for each time and element. It is CSV or Excel,
    also as `.gz` or `.zip`, and `book.xlsx#PV` picks a sheet. Files are paired by their times.

    Args:
        net: the pandapower net whose elements the files name, by name or index.
        files: a path for each key, or a list of paths that share out the table's elements. One
            file may serve several keys.
        unit: "W", "kW" or "MW"; "Wh", "kWh" or "MWh" for the energy of each step (var likewise);
            or "pu" or "%" of each element's table value. For all files or by key. It may be left
            out where a file states it, as in `House 1 [kW]`.
        decimal: "." or ",", where no number shows the decimal mark.
        match: "name" or "index", where one element's name is another's index.
        fill: "linear", "previous" or "zero", to fill gaps. By default a gap is refused.

    Returns:
        A DataFrame for each (table, column), steps × element index, in MW and Mvar. The frames
        carry what was warned of or assumed into `study.notes`.

    Raises:
        InputError: with the file, line and column of what cannot be read.
    """
    if not isinstance(files, Mapping) or not files:
        raise InputError("files must map keys to paths, as in {('load', 'p_mw'): 'loads.csv'}.")
    sources, options = [], {"decimal": decimal, "match": match, "fill": fill}
    for key, paths in files.items():
        for path in paths if isinstance(paths, list | tuple) else [paths]:
            if not isinstance(path, str | Path):
                raise InputError(f"files[{key!r}] must be a path, not {type(path).__name__}.")
            sources.append(ProfileSource.of_file(key, path, unit, **options))
    return load_profiles(net, sources)


def load_profiles(net: Any, sources: Sequence[ProfileSource]) -> dict[Key, pd.DataFrame]:
    if not sources:
        raise InputError("No profile file is given.")
    remarks = Remarks()
    requests = [_request(net, source, remarks) for source in sources]
    tables = list(map(_read, sources, requests))
    _check_units(sources, tables)
    _check_sharing(sources, tables, remarks)
    _name_unread(sources, tables, remarks)
    time, values = pair(list(map(in_mega, tables, requests)), remarks)
    parts: dict[Key, list[pd.DataFrame]] = {}
    for source, table, numbers in zip(sources, tables, values, strict=True):
        parts.setdefault(source.key, []).append(pd.DataFrame(numbers, time, table.matched.elements))
    profiles = extend_profiles(
        net, {key: pd.concat(frames, axis=1, copy=False) for key, frames in parts.items()}
    )
    pressing, minor = (tuple(dict.fromkeys(texts)) for texts in (remarks.warnings, remarks.notes))
    for text in pressing:
        warnings.warn(text, DroopCertWarning, stacklevel=3)
    for frame in profiles.values():
        frame.attrs.update(notes=pressing, minor_notes=minor)
    return profiles


def _request(net: Any, source: ProfileSource, remarks: Remarks) -> Request:
    if not (isinstance(net, Mapping) and "bus" in net):
        raise InputError(f"net must be a pandapower net, not {type(net).__name__}.")
    if not (isinstance(source.key, tuple) and len(source.key) == 2):
        raise InputError(f"A profile's key is a pair like ('load', 'p_mw'), not {source.key!r}.")
    table = choice("A profile's table", source.key[0], PROFILE_COLUMNS)
    choice(f"The column of a {table} profile", source.key[1], PROFILE_COLUMNS[table])
    if net[table].empty:
        raise InputError(
            f"There is a profile for {'.'.join(source.key)}, but the net has no {table}."
        )
    unit = as_unit(source.unit)
    if source.unit is not None and (unit is None or unit.quantity == "s"):
        raise InputError(f"unit is {source.unit!r}, not {UNITS} (or var, kvar or Mvar).")
    for name, options in (("decimal", (".", ",")), ("match", ("name", "index")), ("fill", FILLS)):
        if getattr(source, name) is not None:
            choice(name, getattr(source, name), options)
    elements = Elements(net, source.key, source.match)
    return Request(elements, unit, source.decimal, source.fill, remarks)


def _read(source: ProfileSource, request: Request) -> Table:
    if source.path is None:
        return inline_table(source.values or {}, request)
    _progress.report(f"Reading {source.path}")
    return read_table(source.path, source.sheet, request)


def _check_units(sources: Sequence[ProfileSource], tables: list[Table]) -> None:
    """A unit for all files leaves one of another kind alone, as long as another file needs it."""
    for source, table in zip(sources, tables, strict=True):
        needed = any(not all(other.matched.stated) for other in tables if other is not table)
        if (given := as_unit(source.unit)) is None:
            continue
        for place, unit in zip(table.matched.places, table.matched.units, strict=True):
            if unit != given and not (source.unit_for_all and needed and unit.kind != given.kind):
                raise InputError(
                    f"{place}: the header says {unit}, but the unit is given as {given}. Leave it "
                    "out for this file, or give it by key, as in load.p_mw=kW."
                )


def _check_sharing(sources: Sequence[ProfileSource], tables: list[Table], remarks: Remarks) -> None:
    """Each element has one series, and each series of a file serves one key."""
    by_element: dict[tuple[Key, int], str] = {}
    by_series: dict[tuple[str, int], Key] = {}
    for source, table in zip(sources, tables, strict=True):
        key, matched, shared = source.key, table.matched, []
        for at, element in enumerate(matched.elements):
            if (key, element) in by_element:
                raise InputError(
                    f"{table.name}, column {table.labels[at]!r}: {key[0]} {element} already has a "
                    f"{key[1]} profile in {by_element[key, element]}."
                )
            by_element[key, element] = table.name
            first = by_series.setdefault((table.name, matched.position[at]), key)
            if first != key and matched.units[at].kind != "share" and source.path:
                shared.append((table.labels[at], first))
        if shared:
            names = listed((repr(label) for label, _ in shared), 3)
            remarks.warnings.append(
                f"{table.name}: the same values of {names} are read as {'.'.join(shared[0][1])} "
                f"and as {'.'.join(key)}."
            )


def _name_unread(sources: Sequence[ProfileSource], tables: list[Table], remarks: Remarks) -> None:
    """What a file holds for a key for which it is not given."""
    for source, table in zip(sources, tables, strict=True):
        for other, labels in table.matched.others.items():
            paths = [each.path for each in sources if each.key == other]
            if source.path not in paths:
                key, names = ".".join(other), listed(map(repr, dict.fromkeys(labels)), 3)
                (remarks.notes if paths else remarks.warnings).append(
                    f"{table.name} also holds {key}, of {names}, which is read only if the file "
                    f"is given for {key} too."
                )
