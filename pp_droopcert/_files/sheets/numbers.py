"""Numbers as people and spreadsheets write them, with either decimal mark."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from pp_droopcert._model.arrays import Floats
from pp_droopcert.errors import InputError

MISSING = frozenset(
    spelling
    for word in ("", "-", "--", "---", "–", "?", "NaN", "NA", "N/A", "n.a.", "#N/A", "#NV", "Null")
    for spelling in (word, word.lower(), word.upper())
)
"""What stands for no value."""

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


def is_number(cell: str) -> bool:
    return bool(_marks(_tidy(cell)))


def shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can be read in one way only."""
    return next((marks[0] for cell in cells if len(marks := _marks(_tidy(cell))) == 1), None)


def parse_numbers(
    cells: Sequence[str], decimal: str | None, delimiter: str, place: Callable[[int], str]
) -> Floats:
    """NaN where a value is missing. This reads the forms that pandas does not, and names faults."""
    cells = [_tidy(cell) for cell in cells]
    mark = decimal or shown_mark(cells)
    # Where commas part the cells, a point is no thousands separator.
    if mark is None and delimiter == "," and not any("," in cell for cell in cells):
        mark = "."
    values = np.full(len(cells), np.nan)
    unclear, grouping_shown = None, decimal is not None
    for at, cell in enumerate(cells):
        if cell in MISSING:
            continue
        if mark is None and _EITHER_WAY.fullmatch(cell):
            raise _ambiguous(cell, place(at))
        values[at], grouped = _value(cell, mark or ".")
        if not math.isfinite(values[at]):
            raise InputError(f"{place(at)}: {_fault(cell, mark or '.')}")
        if grouped and _EITHER_WAY.fullmatch(cell):
            unclear = at if unclear is None else unclear
        elif grouped:
            grouping_shown = True
    # A lone 1,234 among decimal points may as well be a slip of the hand.
    if unclear is not None and not grouping_shown:
        raise _ambiguous(cells[unclear], place(unclear))
    return values


def _tidy(cell: str) -> str:
    cell = cell.strip().replace("\u2212", "-").removeprefix("'")
    return re.sub(r"[^-+\d.,]", "", cell) if _SPACED_THOUSANDS.fullmatch(cell) else cell


def _marks(cell: str) -> list[str]:
    return [mark for mark, form in _NUMBER.items() if form.fullmatch(cell)]


def _value(cell: str, mark: str) -> tuple[float, bool]:
    """The number, and whether it has thousands separators."""
    if not (parts := _NUMBER[mark].fullmatch(cell)):
        return math.nan, False
    return float(cell.replace(_OTHER[mark], "").replace(mark, ".")), bool(parts["grouped"])


def _fault(cell: str, mark: str) -> str:
    if _marks(cell) == [_OTHER[mark]]:
        return f"{cell!r} has another decimal mark than the file's {mark!r}."
    return f"{cell!r:.60} is not a finite number."


def _ambiguous(cell: str, place: str) -> InputError:
    small, large = cell.replace(",", "."), re.sub("[.,]", "", cell)
    return InputError(f"{place}: {cell!r} could be {small} or {large}. Set decimal='.' or ','.")
