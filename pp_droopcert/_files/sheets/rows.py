"""The rows of a CSV file or an Excel sheet, as text, from the header on."""

import csv
import datetime as dt
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from pp_droopcert import _limits
from pp_droopcert._files import reading
from pp_droopcert._files.sheets.columns import Elements, plain
from pp_droopcert._files.sheets.numbers import EXACT_POINT
from pp_droopcert._model.checks import listed, suggestion
from pp_droopcert.errors import InputError

Row: TypeAlias = tuple[int, list[str]]
"""A line number, and the cells up to the last one that is filled."""

_DELIMITERS = "\t;|,"
_HEAD_ROWS = 100
_VALUE = re.compile(r"\s*[-+]?\.?\d[-+\d.,:/ TZeE" + EXACT_POINT + r"]*(?:[AaPp][Mm])?\s*")


@dataclass(frozen=True)
class Sheet:
    name: str
    row_word: str
    header: Row
    body: Iterator[Row]
    delimiter: str | None = None

    def place(self, line: int, column: int | None = None) -> str:
        """`loads.csv, line 3, column 2 ('House 1')`."""
        where = f"{self.name}, {self.row_word} {line}"
        if column is None:
            return where
        label = "".join(self.header[1][column : column + 1]).strip()
        return f"{where}, column {column + 1}" + (f" ({label!r:.60})" if label else "")


def open_sheet(path: Path, sheet: str | None, elements: Elements) -> Sheet:
    data = reading.read_bytes(path)
    if reading.is_workbook(data) or path.suffix.lower() in (".xlsx", ".xlsm"):
        return _excel_sheet(path, data, sheet, elements)
    if sheet is not None:
        raise InputError(f"{path} is not an Excel file, so it has no sheet {sheet!r}.")
    return _csv_sheet(path, reading.decode(path, data), elements)


def too_many_steps(name: object) -> InputError:
    return InputError(f"{name} has more than the limit of {_limits.MAX_STEPS:,} steps.")


def _csv_sheet(path: Path, text: str, elements: Elements) -> Sheet:
    # Empty rows are allowed, so counting lines can refuse only what is far too long.
    if text.count("\n") > 2 * (_limits.MAX_STEPS + _HEAD_ROWS):
        raise too_many_steps(path)
    lines = text.split("\n")
    delimiters = _DELIMITERS
    if stated := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        delimiters, lines[0] = stated[1], ""
    heads = {
        delimiter: list(itertools.islice(_csv_rows(lines, delimiter), _HEAD_ROWS))
        for delimiter in delimiters
    }
    delimiter = max(heads, key=lambda delimiter: _fit(heads[delimiter], elements))
    rows = _csv_rows(lines, delimiter)
    return _from_header(str(path), "line", rows, elements, delimiter)


def _csv_rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    start = 1
    while True:
        try:
            cells = next(reader, None)
        except csv.Error:
            # A wrong delimiter makes a wide row one overlong cell; so does an open quote.
            cells = [lines[start - 1]]
        if cells is None:
            return
        if cells := _filled(cells):
            yield start, cells
        start = reader.line_num + 1


def _filled(cells: list[str]) -> list[str]:
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _fit(head: list[Row], elements: Elements) -> tuple[int, bool]:
    """How well a delimiter splits: the header's known elements, then whether rows are as wide."""
    if not head:
        return 0, False
    header = head[_header_position(head, elements)][1]
    return sum(map(elements.knows, header)), len(header) == len(head[-1][1]) > 1


def _header_position(head: list[Row], elements: Elements) -> int:
    """The row above the values with the most element names, else the last with indices."""
    widths = sorted(len(cells) for _, cells in head[len(head) // 2 :])
    width = widths[len(widths) // 2]
    values = next(
        (
            at
            for at, (_, cells) in enumerate(head)
            if all(_VALUE.fullmatch(cell) for cell in cells if cell.strip())
            and (len(cells) >= width or all(map(elements.knows, cells)))
        ),
        len(head) - 1,
    )
    above = [cells for _, cells in head[: values + 1]]
    names = [(sum(map(elements.is_name, cells)), len(cells)) for cells in above]
    if max(names)[0]:
        return names.index(max(names))
    # Values can pass for indices, so they count as the header only where no other row can be.
    wide = [at for at, cells in enumerate(above[:-1]) if len(cells) >= width]
    indexed = [at for at in wide if elements.knows(above[at][-1])]
    return (indexed or wide or [values])[-1]


def _from_header(
    name: str, row_word: str, rows: Iterator[Row], elements: Elements, delimiter: str | None
) -> Sheet:
    head = list(itertools.islice(rows, _HEAD_ROWS))
    if not head:
        raise InputError(f"{name} is empty.")
    at = _header_position(head, elements)
    return Sheet(name, row_word, head[at], itertools.chain(head[at + 1 :], rows), delimiter)


def _excel_sheet(path: Path, data: bytes, title: str | None, elements: Elements) -> Sheet:
    import openpyxl

    source = reading.workbook(path, data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(source, read_only=True, data_only=True)
    except Exception as error:  # openpyxl raises whatever a damaged file happens to trip.
        raise InputError(f"{path} cannot be read as an Excel workbook: {error}") from error
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if title is None:
        found = _sheets_with_profiles(path, sheets, elements)
    else:
        found = [name for name in sheets if plain(name) == plain(title)]
    if len(found) != 1:
        problem = f"has no sheet {title!r}" if title else "needs a sheet to be named"
        raise InputError(
            f"{path} {problem}. It has {listed(map(repr, sheets))}."
            + (suggestion(title, sheets) if title else f" Write {path.name}#sheet, or set sheet.")
        )
    rows = _excel_rows(path, sheets[found[0]])
    return _from_header(f"{path}, sheet {found[0]!r}", "row", rows, elements, None)


def _sheets_with_profiles(path: Path, sheets: dict[str, Any], elements: Elements) -> list[str]:
    """Those with a header of elements, so that a cover sheet or notes need not be ruled out."""
    heads = {
        name: list(itertools.islice(_excel_rows(path, sheet), _HEAD_ROWS))
        for name, sheet in sheets.items()
    }
    filled = [name for name, head in heads.items() if head]
    return [name for name in filled if _fit(heads[name], elements)[0]] or filled or [*sheets][:1]


def _excel_rows(path: Path, sheet: Any) -> Iterator[Row]:
    # Some programs write a wrong size into the file.
    sheet.reset_dimensions()
    try:
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if cells := _filled(_as_text(values)):
                yield line, cells
    except Exception as error:  # As above.
        raise InputError(f"{path}, sheet {sheet.title!r} is damaged: {error}") from error


def _as_text(values: Iterable[object]) -> list[str]:
    def text(value: object) -> str:
        if isinstance(value, float):
            return repr(value).removesuffix(".0").replace(".", EXACT_POINT)
        if isinstance(value, dt.datetime):
            # Dates filled down by a formula drift by milliseconds.
            return str((value + dt.timedelta(seconds=0.5)).replace(microsecond=0))
        return "" if value is None else str(value)

    return [text(value) for value in values]
