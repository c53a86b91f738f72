"""Numbers as people and spreadsheets write them, with either decimal mark."""

import math
import re
from collections.abc import Callable, Iterator

import numpy as np

from pp_droopcert._model.arrays import Floats
from pp_droopcert.errors import InputError

CELL_END = "\x1f"
"""Joins a row's cells: one string per row takes a fraction of the memory of one per cell."""
EXACT_POINT = "\x1e"
"""The point of a number that Excel stores as a number, which says nothing of cells with text."""

_OTHER = {".": ",", ",": "."}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:[ '’\xa0\u202f\u2009]\d{3})+(?:[.,]\d*)?")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|(?P<grouped>[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+))(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}

Place = Callable[[int, int], str]


def parse_numbers(
    rows: list[str], decimal: str | None, delimiter: str | None, place: Place
) -> Floats:
    """Rows × columns. `place` names a cell by its row and column."""
    marks = [mark for mark in _OTHER if any(mark in row for row in rows)]
    mark = decimal or _decimal_mark(rows, marks, delimiter, place)
    if _OTHER[mark] not in marks:
        try:
            lines = (row.replace(mark, ".").replace(EXACT_POINT, ".") or "gap" for row in rows)
            values = np.loadtxt(lines, delimiter=CELL_END, comments=None, ndmin=2)
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass  # Cell by cell, more forms are read, and a fault is found.
    return _cell_by_cell(rows, mark, decimal is not None, place)


def _cells(rows: list[str]) -> Iterator[tuple[int, int, str]]:
    for row, text in enumerate(rows):
        for column, cell in enumerate(text.split(CELL_END)):
            cell = cell.replace(EXACT_POINT, "\0").strip().replace("\u2212", "-").removeprefix("'")
            if _SPACED_THOUSANDS.fullmatch(cell):
                cell = re.sub(r"[^-+\d.,]", "", cell)
            yield row, column, cell


def _decimal_mark(rows: list[str], marks: list[str], delimiter: str | None, place: Place) -> str:
    """The mark of the first number that can be read in one way only."""
    if not marks:
        return "."
    unclear = None
    for row, column, cell in _cells(rows):
        readings = [mark for mark, form in _NUMBER.items() if form.fullmatch(cell)]
        if len(readings) == 1:
            return readings[0]
        if unclear is None and _EITHER_WAY.fullmatch(cell):
            unclear = row, column, cell
    # Where commas part the cells, a point is no thousands separator.
    if unclear is None or (delimiter == "," and marks == ["."]):
        return "."
    raise _ambiguous(*unclear, place)


def _cell_by_cell(rows: list[str], mark: str, stated: bool, place: Place) -> Floats:
    values = np.empty((len(rows), rows[0].count(CELL_END) + 1))
    unclear, grouping_shown = None, stated
    for row, column, cell in _cells(rows):
        parts = _NUMBER[mark].fullmatch(cell)
        value = math.nan
        if "\0" in cell:
            value = float(cell.replace("\0", "."))
        elif parts:
            value = float(cell.replace(_OTHER[mark], "").replace(mark, "."))
            if parts["grouped"] and _EITHER_WAY.fullmatch(cell):
                unclear = unclear or (row, column, cell)
            elif parts["grouped"]:
                grouping_shown = True
        if not math.isfinite(value):
            raise InputError(f"{place(row, column)}: {_fault(cell, mark)}")
        values[row, column] = value
    # A lone 1,234 among decimal points may as well be a slip of the hand.
    if unclear and not grouping_shown:
        raise _ambiguous(*unclear, place)
    return values


def _fault(cell: str, mark: str) -> str:
    if not cell:
        return "the value is missing. Fill the gap, with 0 if that is meant."
    if _NUMBER[_OTHER[mark]].fullmatch(cell) and not _NUMBER[mark].fullmatch(cell):
        return f"{cell!r} has another decimal mark than the file's {mark!r}."
    return f"{cell!r:.60} is not a finite number."


def _ambiguous(row: int, column: int, cell: str, place: Place) -> InputError:
    small, large = cell.replace(",", "."), re.sub("[.,]", "", cell)
    return InputError(
        f"{place(row, column)}: {cell!r} could be {small} or {large}. Set decimal to '.' or ','."
    )
