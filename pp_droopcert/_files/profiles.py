"""Profiles from CSV and Excel files, as `Study.from_net` takes them."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pp_droopcert import _progress
from pp_droopcert._files.sheets.columns import Elements, per_mega
from pp_droopcert._files.sheets.table import Table, inline_table, read_table
from pp_droopcert._model.checks import choice, listed
from pp_droopcert._pandapower.extension import extend_profiles
from pp_droopcert._pandapower.net.injections import POWER_COLUMNS
from pp_droopcert.errors import DroopCertWarning, InputError

Key: TypeAlias = tuple[str, str]

# A motor varies by its loading in per cent, which is no power.
_POWER_COLUMNS = {table: columns for table, columns in POWER_COLUMNS.items() if table != "motor"}
# A unit that is one step off moves a peak of 10 to 500 % of the rating beyond these ratios.
_PLAUSIBLE = (0.005, 100)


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

    @classmethod
    def of_file(cls, key: Key, file: str | Path) -> "ProfileSource":
        """From a path, or from `book.xlsx#sheet`."""
        parts = re.fullmatch(r"(.*\.xls[xm])#(.+)", str(file), re.IGNORECASE)
        return cls(key, Path(parts[1]), parts[2]) if parts else cls(key, Path(file))


def read_profiles(
    net: Any,
    files: Mapping[Key, str | Path | Sequence[str | Path]],
    *,
    unit: str | Mapping[Key, str] | None = None,
    decimal: str | None = None,
    match: str | None = None,
) -> dict[Key, pd.DataFrame]:
    """Read `{(table, column): file}` into `profiles` for `Study.from_net`, in MW and Mvar.

    A file has one row per step and one column per element, headed by its name or index. It is CSV
    or Excel, and `book.xlsx#PV` picks a sheet.

    Args:
        net: the pandapower net whose elements the files name.
        files: a path for each key, or a list of paths that share out the table's elements.
        unit: "W", "kW" or "MW" (var likewise), for all files or by key. It may be left out where
            the headers state it, as in `House 1 [kW]`.
        decimal: "." or ",", where no number shows the decimal mark.
        match: "name" or "index", where one element's name is another's index.

    Returns:
        `{(table, column): DataFrame}`, steps × element index, in MW and Mvar.

    Raises:
        InputError: with the file, line and column of what cannot be read.
    """
    if not isinstance(files, Mapping) or not files:
        raise InputError("files must map keys to paths, as in {('load', 'p_mw'): 'loads.csv'}.")
    sources = []
    for key, paths in files.items():
        own_unit = unit.get(key) if isinstance(unit, Mapping) else unit
        for path in paths if isinstance(paths, list | tuple) else [paths]:
            if not isinstance(path, str | Path):
                raise InputError(f"files[{key!r}] must be a path, not {type(path).__name__}.")
            source = ProfileSource.of_file(key, path)
            sources.append(replace(source, unit=own_unit, decimal=decimal, match=match))
    return load_profiles(net, sources)


def load_profiles(net: Any, sources: Sequence[ProfileSource]) -> dict[Key, pd.DataFrame]:
    if not sources:
        raise InputError("No profile file is given.")
    for source in sources:
        _check(net, source)
    tables = [_read(net, source) for source in sources]
    time = _common_time(tables)
    profiles = {}
    for key in dict.fromkeys(source.key for source in sources):
        parts = [table for source, table in zip(sources, tables, strict=True) if source.key == key]
        _refuse_overlap(key, parts)
        frames = [pd.DataFrame(part.values, index=time, columns=part.elements) for part in parts]
        profiles[key] = frames[0] if len(frames) == 1 else pd.concat(frames, axis=1)
    return extend_profiles(net, profiles)


def _check(net: Any, source: ProfileSource) -> None:
    if not (isinstance(net, Mapping) and "bus" in net):
        raise InputError(f"net must be a pandapower net, not {type(net).__name__}.")
    if not (isinstance(source.key, tuple) and len(source.key) == 2):
        raise InputError(f"A profile's key is a pair like ('load', 'p_mw'), not {source.key!r}.")
    table = choice("A profile's table", source.key[0], _POWER_COLUMNS)
    choice(f"The column of a {table} profile", source.key[1], _POWER_COLUMNS[table])
    if net[table].empty:
        raise InputError(
            f"There is a profile for {'.'.join(source.key)}, but the net has no {table}."
        )
    if source.unit is not None and per_mega(source.unit) is None:
        raise InputError(f"unit is {source.unit!r}, not W, kW or MW (or var, kvar or Mvar).")
    if source.decimal is not None:
        choice("decimal", source.decimal, (".", ","))
    if source.match is not None:
        choice("match", source.match, ("name", "index"))


def _read(net: Any, source: ProfileSource) -> Table:
    elements = Elements(net[source.key[0]], source.key, source.match, source.unit)
    if source.path is None:
        table = inline_table(source.values or {}, elements)
    else:
        _progress.report(f"Reading {source.path}")
        table = read_table(source.path, source.sheet, elements, source.decimal)
    _check_magnitude(net[source.key[0]], source.key[1], table)
    return table


def _check_magnitude(elements: pd.DataFrame, column: str, table: Table) -> None:
    rows = elements.loc[table.elements]
    powers = rows.filter(regex=r"^(sn_mva|p\w*_mw|q\w*_mvar)$").apply(
        pd.to_numeric, errors="coerce"
    )
    ratings = powers.abs().max(axis=1).to_numpy(float)
    # Reactive power may be tiny beside the rating, so only its own table value can show it low.
    floors = powers[column].abs().to_numpy(float) if column.startswith("q") else ratings
    peaks = np.maximum(table.values.max(axis=0), -table.values.min(axis=0))
    for odd, word in (
        ((ratings > 0) & (peaks > _PLAUSIBLE[1] * ratings), "large"),
        ((peaks > 0) & (peaks < _PLAUSIBLE[0] * floors), "small"),
    ):
        if odd.any():
            first = int(odd.argmax())
            names = listed((repr(table.labels[at]) for at in np.flatnonzero(odd)), 4)
            warnings.warn(
                f"{table.name}: the values of {names} "
                f"look a thousand times too {word}. The first peaks at {peaks[first] * 1e3:.4g} "
                f"kVA against a rating of {ratings[first] * 1e3:.4g} kVA. Check the unit.",
                DroopCertWarning,
                stacklevel=2,
            )


def _common_time(tables: list[Table]) -> pd.Index:
    """Steps are aligned by position, so the files must agree on their number and spacing."""
    shortest = min(tables, key=lambda table: len(table.values))
    longest = max(tables, key=lambda table: len(table.values))
    if len(shortest.values) != len(longest.values):
        raise InputError(
            f"{shortest.place(len(shortest.values) - 1)}: the profile ends after "
            f"{len(shortest.values):,} steps, but {longest.name} has {len(longest.values):,}."
        )
    dated = [table for table in tables if isinstance(table.time, pd.DatetimeIndex)]
    if not dated:
        timed = (table.time for table in tables if table.time is not None)
        return next(timed, pd.RangeIndex(len(longest.values)))
    first = dated[0]
    for other in dated[1:]:
        if other.interval != first.interval:
            raise InputError(
                f"{other.place(1)}: the steps are {other.interval} apart, but in {first.name} "
                f"{first.interval}."
            )
        if other.time[0] != first.time[0]:
            warnings.warn(
                f"{other.place(0)}: the profile starts at {other.time[0]}, but {first.name} at "
                f"{first.time[0]}. Their steps are paired by position.",
                DroopCertWarning,
                stacklevel=2,
            )
    return first.time


def _refuse_overlap(key: Key, parts: list[Table]) -> None:
    seen: dict[int, str] = {}
    for part in parts:
        for index, label in zip(part.elements, part.labels, strict=True):
            if index in seen:
                raise InputError(
                    f"{part.name}, column {label!r}: {key[0]} {index} already has a {key[1]} "
                    f"profile in {seen[index]}."
                )
            seen[index] = part.name
