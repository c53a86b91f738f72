"""The comparison's table as people read it: a column for each controller."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from pp_droopcert._planning.comparison.compare import Comparison
from pp_droopcert._planning.comparison.table import CONTROLLERS
from pp_droopcert._planning.comparison.words import costs
from pp_droopcert._reports.wording import MISSING, amount, span
from pp_droopcert._verbs.study import case_of

_TITLES = {"settled": "Settled", "all_time": "All time", "heterogeneous": "All time, lossless"}


class Cell(NamedTuple):
    text: str
    tone: str = ""
    """ "good", "bad", "open", or nothing."""


class Listing(NamedTuple):
    header: list[str]
    rows: list[list[Cell]]
    total: int
    """The number of rows before the table was cut."""


class Section(NamedTuple):
    title: str
    rows: list[tuple[str, list[Cell]]]


def sections(comparison: Comparison) -> list[Section]:
    table = comparison.table.copy()
    # The head's range is given, so no controller can do better there.
    at_head = table["limiting_bus"].isin(case_of(comparison.study).grid.head_bus)
    table.loc[at_head, "limiting_side"] = "head"
    bands = [
        _section(_TITLES[method], table.xs(method, level="method"), _BAND_ROWS)
        for method in table.index.unique("method")
    ]
    return [*bands, _section("Costs over the profiles", costs(table), _COST_ROWS)]


def verdict_cell(verdict: str) -> Cell:
    return Cell(verdict, {"certified": "good", "undecided": "open"}.get(verdict, "bad"))


def _section(
    title: str, table: pd.DataFrame, rows: dict[str, Callable[[pd.Series], Cell]]
) -> Section:
    columns = [table.loc[name] if name in table.index else None for name in CONTROLLERS]
    return Section(
        title,
        [
            (label, [Cell(MISSING) if column is None else cell(column) for column in columns])
            for label, cell in rows.items()
        ],
    )


def _if_proved(cell: Callable[[pd.Series], Cell]) -> Callable[[pd.Series], Cell]:
    return lambda row: Cell(MISSING) if pd.isna(row["margin_pu"]) else cell(row)


def _loading(percent: float) -> Cell:
    """No loading at all means that the grid has no such branch with a rating."""
    return Cell(f"{percent:.1f}" if percent > 0 else MISSING, "bad" if percent > 100 else "")


_BAND_ROWS: dict[str, Callable[[pd.Series], Cell]] = {
    "certified band, pu": lambda row: Cell(span(row.vm_min_pu, row.vm_max_pu)),
    "observed in AC, pu": lambda row: Cell(span(row.observed_min_pu, row.observed_max_pu)),
    "limiting bus": _if_proved(lambda row: Cell(f"{row.limiting_bus} ({row.limiting_side})")),
    "margin, pu": _if_proved(lambda row: Cell(f"{row.margin_pu:+.4f}")),
    "verdict": lambda row: verdict_cell(row.verdict),
    "AC check": _if_proved(
        lambda row: Cell("holds", "good") if row.holds else Cell("FAILS", "bad")
    ),
}
_COST_ROWS: dict[str, Callable[[pd.Series], Cell]] = {
    "losses, MWh": lambda row: Cell(amount(row.losses_mwh)),
    "reactive energy, Mvarh": lambda row: Cell(amount(row.reactive_mvarh)),
    "peak reserve used, %": lambda row: Cell(f"{row.reserve_used_percent:.0f}"),
    "peak line loading, %": lambda row: _loading(row.line_loading_percent),
    "peak trafo loading, %": lambda row: _loading(row.trafo_loading_percent),
}
