"""One profile file as numbers: its elements, its steps and its values."""

import datetime as dt
import itertools
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pp_droopcert import _limits
from pp_droopcert._files.sheets.columns import Elements, bare_unit
from pp_droopcert._files.sheets.numbers import CELL_END, parse_numbers
from pp_droopcert._files.sheets.rows import Row, Sheet, open_sheet, too_many_steps
from pp_droopcert._files.sheets.times import is_time_column, parse_times
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.checks import refuse
from pp_droopcert.errors import DroopCertWarning, InputError


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    labels: list[str]
    elements: list[int]
    values: Floats
    """Steps × elements, in MW or Mvar."""
    place: Callable[[int], str]
    """Names a step's place in the file."""
    time: pd.Index = None
    interval: dt.timedelta | None = None


def inline_table(values: Mapping[str, Sequence[float]], elements: Elements) -> Table:
    name = f"the values for {elements.table}.{elements.column}"
    indices, units, faults = elements.identify([(repr(label), label, None) for label in values])
    steps = max(map(len, values.values()), default=0)
    faults += [
        f"{label!r} has {len(column)} steps, not {steps}."
        for label, column in values.items()
        if len(column) != steps
    ]
    refuse(f"{name} are wrong", faults if steps else ["There are none."])
    if steps > _limits.MAX_STEPS:
        raise too_many_steps(name)
    table = np.array(list(values.values()), dtype=float).T / units
    return Table(name, list(values), indices, table, lambda step: name)


def read_table(path: Path, title: str | None, elements: Elements, decimal: str | None) -> Table:
    sheet = open_sheet(path, title, elements)
    line, header = sheet.header
    units_below, first = _first_step(sheet)
    timed, valued = _sort_columns(sheet, first[1], elements)
    indices, units, faults = elements.identify(
        [(sheet.place(line, at), header[at], units_below.get(at)) for at in valued]
    )
    refuse(f"The columns do not fit the net's {elements.table} table", faults)
    lines, numbers, times = _body(sheet, itertools.chain([first], sheet.body), valued, timed)

    if len(header) == 1:
        _warn_of_blank_lines(sheet, lines)

    def place(step: int) -> str:
        return sheet.place(lines[step], (timed or valued)[0])

    time, interval = parse_times(times, place) if timed else (None, None)
    values = parse_numbers(
        numbers, decimal, sheet.delimiter, lambda row, at: sheet.place(lines[row], valued[at])
    )
    values /= units
    labels = [header[at].strip() for at in valued]
    return Table(sheet.name, labels, indices, values, place, time, interval)


def _first_step(sheet: Sheet) -> tuple[dict[int, str], Row]:
    """The first row of values, and the units from a row between it and the header."""
    units: dict[int, str] = {}
    for line, cells in sheet.body:
        found = {at: unit for at, cell in enumerate(cells) if (unit := bare_unit(cell))}
        if units or not found or re.search(r"\d", "".join(cells)):
            return units, (line, cells)
        units = found
    raise InputError(f"{sheet.place(sheet.header[0])}: no values follow the header.")


def _sort_columns(
    sheet: Sheet, first: list[str], elements: Elements
) -> tuple[list[int], list[int]]:
    """The positions of the time columns and of the elements'. Empty columns are neither."""
    timed: list[int] = []
    valued: list[int] = []
    line, header = sheet.header
    for at, label in enumerate(header):
        cell = "".join(first[at : at + 1])
        if label.strip() or cell.strip():
            is_time = not elements.knows(label) and is_time_column(label, cell)
            (timed if is_time else valued).append(at)
    # Values in the header's place would otherwise pass for indices, and their step be lost.
    if not valued or any(is_time_column("-?", header[at]) for at in timed):
        raise InputError(
            f"{sheet.place(line)}: expected a header with the name or index of each "
            f"{elements.table}, but found {', '.join(header)!r:.80}."
        )
    return timed, valued


def _body(
    sheet: Sheet, rows: Iterable[Row], valued: list[int], timed: list[int]
) -> tuple[list[int], list[str], list[list[str]]]:
    """Each step's line number, its joined values, and the time columns."""
    width = len(sheet.header[1])
    unused = sorted(set(range(width)) - {*valued, *timed})
    lines, numbers = [], []
    times: list[list[str]] = [[] for _ in timed]
    for line, cells in rows:
        cells += [""] * (width - len(cells))
        for at in [*unused, *range(width, len(cells))]:
            if cells[at].strip():
                comma = " Does a decimal comma split a value?" if sheet.delimiter == "," else ""
                raise InputError(
                    f"{sheet.place(line, at)}: {cells[at]!r:.60} has no header.{comma}"
                )
        lines.append(line)
        numbers.append(CELL_END.join([cells[at].replace(CELL_END, "?") for at in valued]))
        for column, at in zip(times, timed, strict=True):
            column.append(cells[at])
        if len(lines) > _limits.MAX_STEPS:
            raise too_many_steps(sheet.name)
    return lines, numbers, times


def _warn_of_blank_lines(sheet: Sheet, lines: list[int]) -> None:
    """With a single column, an empty row looks the same as a missing value."""
    blank = sorted(set(range(sheet.header[0] + 1, lines[-1])) - set(lines))
    if blank:
        warnings.warn(
            f"{sheet.place(blank[0], 0)}: the row holds no value and is skipped. If it stands for "
            "a step, fill it.",
            DroopCertWarning,
            stacklevel=2,
        )
