"""An Excel sheet as CSV, so that one reader serves both."""

import csv
import datetime as dt
import io
import itertools
import warnings
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from pp_droopcert import _limits
from pp_droopcert._files import reading
from pp_droopcert._files.sheets.header import HEAD_ROWS, filled, fit
from pp_droopcert._files.sheets.headings import Elements, plain
from pp_droopcert._model.checks import listed, suggestion
from pp_droopcert.errors import InputError

DELIMITER = "\t"


def sheet_as_csv(
    path: Path, data: bytes, title: str | None, elements: Elements
) -> tuple[str, bytes]:
    """The sheet's title, and a line for each of its rows.

    pandas would pad every row to the widest, so that one stray cell could fill the memory.
    """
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
    text = io.StringIO()
    writer = csv.writer(text, delimiter=DELIMITER, lineterminator="\n")
    for cells in _rows(path, sheets[found[0]]):
        writer.writerow(cells)
        if text.tell() > _limits.MAX_FILE_BYTES:
            raise InputError(f"{path} is beyond the limit of {_limits.MAX_FILE_BYTES:,} bytes.")
    return found[0], text.getvalue().encode(errors="replace")


def _sheets_with_profiles(path: Path, sheets: dict[str, Any], elements: Elements) -> list[str]:
    """Those that name the table's elements, so that a cover sheet need not be ruled out."""
    heads = {
        name: list(itertools.islice(filter(None, _rows(path, sheet)), HEAD_ROWS))
        for name, sheet in sheets.items()
    }
    used = [name for name, head in heads.items() if head]
    return [name for name in used if fit(heads[name], elements)[0]] or used or [*sheets][:1]


def _rows(path: Path, sheet: Any) -> Iterator[list[str]]:
    # Some programs write a wrong size into the file.
    sheet.reset_dimensions()
    try:
        for values in sheet.iter_rows(values_only=True):
            yield filled([_as_text(value) for value in values])
    except Exception as error:  # As above.
        raise InputError(f"{path}, sheet {sheet.title!r} is damaged: {error}") from error


def _as_text(value: object) -> str:
    if isinstance(value, float) and value % 1:
        # As 225e-2, a number says nothing of the decimal mark in the cells that hold text.
        exact = Decimal(repr(value))
        places = -int(exact.as_tuple().exponent)
        return f"{exact.scaleb(places):f}e-{places}"
    if isinstance(value, float):
        return f"{value:.0f}"
    if isinstance(value, dt.datetime):
        # Dates filled down by a formula drift by milliseconds.
        return str((value + dt.timedelta(seconds=0.5)).replace(microsecond=0))
    return "" if value is None else " ".join(str(value).splitlines())
