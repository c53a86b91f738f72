"""A CSV file or an Excel sheet: its title and header by `csv`, and its body by pandas."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._files import reading
from pp_droopcert._files.sheets import excel
from pp_droopcert._files.sheets.header import HEAD_ROWS, filled, fit, header_position
from pp_droopcert._files.sheets.headings import Elements
from pp_droopcert._files.sheets.numbers import MISSING, parse_numbers, shown_mark
from pp_droopcert._model.arrays import Floats
from pp_droopcert.errors import InputError

_DELIMITERS = "\t;|,"
_HEAD_LINES, _SAMPLED_ROWS, _SAMPLED_COLUMNS = 20_000, 100, 500
# Up to here, pandas' quick way to read a number is exact.
_EXACT_DIGITS = 15
# A full table has at most a cell for each byte. Far more means rows that pandas would pad.
_CELLS_PER_BYTE, _FREE_CELLS = 4, 5_000_000


@dataclass(frozen=True)
class Row:
    line: int
    start: int
    """The position of its first byte."""
    cells: list[str]
    """Up to the last one that is filled."""

    def cell(self, column: int) -> str:
        return self.cells[column].strip() if column < len(self.cells) else ""


@dataclass(frozen=True, eq=False)
class Sheet:
    name: str
    row_word: str
    data: bytes
    delimiter: str
    title: list[Row]
    header: Row
    below: list[Row]
    """The first rows after the header."""

    def place(self, line: int, column: int | None = None) -> str:
        """`loads.csv, line 3, column 2 ('House 1')`."""
        where = f"{self.name}, {self.row_word} {line}"
        if column is None:
            return where
        label = self.header.cell(column)
        return f"{where}, column {column + 1}" + (f" ({label!r:.60})" if label else "")

    @cached_property
    def sample(self) -> list[Row]:
        """The first rows of the body, and some from all along it, whose lines are not known."""
        spread = np.linspace(self.below[-1].start, len(self.data), _SAMPLED_ROWS, dtype=int)
        starts = dict.fromkeys(self.data.find(b"\n", at) + 1 for at in spread)
        more = (next(_rows(self.data, self.delimiter, at, 1), None) for at in starts if at)
        return [*self.below, *filter(None, more)]

    def body(
        self, valued: list[int], numeric: list[int], decimal: str | None
    ) -> tuple[pd.DataFrame, Floats]:
        """The columns of text as categories, by line, and the values. Empty rows are left out.

        `numeric` are all columns of numbers, of which only `valued` are read.
        """
        sample = [row.cell(at) for row in self.sample for at in numeric[:_SAMPLED_COLUMNS]]
        mark = decimal or shown_mark(sample)
        exact = "round_trip" if max(map(len, sample)) > _EXACT_DIGITS else "high"
        cells = self._numeric(numeric, mark, exact) if mark else None
        if cells is None:
            cells = self._cells(numeric, object)
            values = self._from_text(cells[valued], decimal)
        else:
            values = cells[valued].to_numpy()
        # Quicker than `read_csv`'s own categories, which it sorts and merges chunk by chunk.
        texts = {at: pd.factorize(cells[at].to_numpy()) for at in cells.columns.difference(numeric)}
        cells = pd.DataFrame(
            {at: pd.Categorical.from_codes(*coded) for at, coded in texts.items()}, cells.index
        )
        used = ~np.isnan(values).all(axis=1)
        if not used.all():
            for _, column in cells.items():
                used |= is_filled(column)
            cells, values = cells[used], values[used]
        return cells, values

    def _from_text(self, cells: pd.DataFrame, decimal: str | None) -> Floats:
        codes, texts = pd.factorize(cells.to_numpy().ravel())

        def place(text: int) -> str:
            row, column = divmod(int(np.argmax(codes == text)), cells.shape[1])
            return self.place(cells.index[row], cells.columns[column])

        return parse_numbers(texts, decimal, self.delimiter, place)[codes].reshape(cells.shape)

    def _numeric(self, valued: list[int], mark: str, precision: str) -> pd.DataFrame | None:
        """None unless pandas reads every number."""
        missing = dict.fromkeys(valued, MISSING)
        try:
            cells = self._cells(
                valued, float, decimal=mark, na_values=missing, float_precision=precision
            )
        except InputError:
            raise
        except ValueError:
            return None
        return None if any(np.isinf(cells[at]).any() for at in valued) else cells

    def _cells(self, valued: list[int], dtype: type, **options: Any) -> pd.DataFrame:
        first = self.below[0]
        # pandas lets the first row of a chunk run over in silence, which a spare column shows.
        width = max(len(row.cells) for row in [self.header, *self.below]) + 1
        if self.data.count(b"\n") * width > _CELLS_PER_BYTE * len(self.data) + _FREE_CELLS:
            raise InputError(
                f"{self.name}: most rows are far shorter than its {width - 1:,} cells."
            )
        source = io.BytesIO(self.data)
        source.seek(first.start)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                cells = pd.read_csv(
                    source,
                    sep=self.delimiter,
                    names=range(width),
                    index_col=False,
                    dtype=dict.fromkeys(range(width), object) | dict.fromkeys(valued, dtype),
                    keep_default_na=False,
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    **options,
                )
        except pd.errors.ParserError as error:
            if (trimmed := self._trimmed()) is not None:
                return replace(self, data=trimmed)._cells(valued, dtype, **options)  # noqa: SLF001
            raise self._unsplit(str(error), width) from error
        cells.index += first.line
        return cells

    def _trimmed(self) -> bytes | None:
        """With no delimiters at the ends of the body's lines. None if there are none."""
        start, ends = self.below[0].start, self.delimiter.encode() + b" "
        lines = (line.rstrip(ends) for line in self.data[start:].split(b"\n"))
        data = self.data[:start] + b"\n".join(lines)
        return data if len(data) < len(self.data) else None

    def _unsplit(self, message: str, width: int) -> InputError:
        if long := re.search(r"fields in line (\d+)", message):
            return self.unheaded(self.below[0].line + int(long[1]) - 1, width - 1, "a value")
        row = re.search(r"row (\d+)", message)
        line = self.below[0].line + (int(row[1]) if row else 0)
        return InputError(f"{self.place(line)}: a quotation mark is opened and never closed.")

    def unheaded(self, line: int, column: int, what: str) -> InputError:
        comma = " Does a decimal comma split a value?" if self.delimiter == "," else ""
        return InputError(f"{self.place(line, column)}: {what} has no header.{comma}")


def is_filled(column: pd.Series) -> Any:
    """By row of a column of categories."""
    return np.array([bool(text.strip()) for text in column.cat.categories])[column.cat.codes]


def open_sheet(path: Path, part: str | None, elements: Elements) -> Sheet:
    """`part` is a workbook's sheet or an archive's file."""
    data = reading.read_bytes(path)
    if reading.is_archive(data):
        data, part = reading.unpack(path, data, part), None
    if reading.is_workbook(data) or path.suffix.lower() in (".xlsx", ".xlsm"):
        title, data = excel.sheet_as_csv(path, data, part, elements)
        return _split(f"{path}, sheet {title!r}", "row", data, excel.DELIMITER, elements)
    if part is not None:
        raise InputError(f"{path} is not an Excel file, so it has no sheet {part!r}.")
    data, delimiters = reading.as_utf8(path, data), _DELIMITERS
    if stated := re.match(rb'"?sep=([\t -~])"?[^\w\n]*(?=\n)', data, re.IGNORECASE):
        data, delimiters = data[stated.end() :], stated[1].decode()
    return _split(str(path), "line", data, delimiters, elements)


def _split(name: str, row_word: str, data: bytes, delimiters: str, elements: Elements) -> Sheet:
    heads = {each: list(itertools.islice(_rows(data, each), HEAD_ROWS)) for each in delimiters}
    delimiter = max(heads, key=lambda each: fit(_cells_of(heads[each]), elements))
    if not (head := heads[delimiter]):
        raise InputError(f"{name} is empty.")
    at = header_position(_cells_of(head), elements)
    rows = list(itertools.islice(_rows(data, delimiter), at + HEAD_ROWS))
    return Sheet(name, row_word, data, delimiter, rows[:at], rows[at], rows[at + 1 :])


def _cells_of(rows: Iterable[Row]) -> list[list[str]]:
    return [row.cells for row in rows]


def _rows(data: bytes, delimiter: str, start: int = 0, most: int = _HEAD_LINES) -> Iterator[Row]:
    """Those that hold something, among the next so many."""
    source = io.BytesIO(data)
    source.seek(start)
    reader = csv.reader(map(bytes.decode, source), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for _ in range(most):
        try:
            cells = next(reader, None)
        except csv.Error:
            # A wrong delimiter makes a wide row one overlong cell; so does an open quote.
            cells = [data[start : start + 100].decode(errors="ignore")]
        if cells is None:
            return
        if cells := filled(cells):
            yield Row(line, start, cells)
        line, start = reader.line_num + 1, source.tell()
