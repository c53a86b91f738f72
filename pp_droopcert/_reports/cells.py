"""Tables as people read them, for the terminal and the pages alike."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from pp_droopcert._reports.wording import MISSING, span

# Enough for every LV and MV grid. Beyond it, a page stays small enough to mail.
_MOST_ROWS = 500
_ALARMS = {"violated": "bad", "undecided": "open"}


class Cell(NamedTuple):
    text: str
    tone: str = ""
    """ "good", "bad", "open", or nothing."""


class Listing(NamedTuple):
    header: list[str]
    rows: list[list[Cell]]
    total: int
    """The number of rows before the table was cut."""


def listing(
    header: list[str],
    table: pd.DataFrame,
    cells: Callable[[Any], list[Cell]],
    most: int = _MOST_ROWS,
) -> Listing:
    return Listing(header, [cells(row) for row in table.head(most).itertuples()], len(table))


def texts(*values: object) -> list[Cell]:
    return [Cell("" if pd.isna(value) else str(value)) for value in values]


def figure_cell(value: float, form: str, tone: str = "") -> Cell:
    return Cell(MISSING) if pd.isna(value) else Cell(form.format(value), tone)


def verdict_cell(verdict: str, beside: object = "certified") -> Cell:
    """`beside` is the other verdict of the same certificate: only both together are green."""
    if verdict == "certified":
        return Cell(verdict, "good" if beside == "certified" else "")
    return Cell(verdict, _ALARMS.get(verdict, "bad")) if verdict else Cell(MISSING)


def band_cell(low: float, high: float, verdict: str) -> Cell:
    return Cell(MISSING) if pd.isna(low) else Cell(span(low, high), _ALARMS.get(verdict, ""))


def loading_cell(percent: float, verdict: str) -> Cell:
    return figure_cell(percent, "{:.1f}", _ALARMS.get(verdict, ""))


def margin_cell(margin_pu: float) -> Cell:
    return figure_cell(margin_pu, "{:+.4f}", "bad" if margin_pu < 0 else "")
