"""The comparison's table as people read it: a column for each controller."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from pp_droopcert._planning.comparison.compare import Comparison, deciding_key, is_safe
from pp_droopcert._planning.comparison.table import CONTROLLERS
from pp_droopcert._planning.comparison.words import costs, loading_key, unrated
from pp_droopcert._reports.cells import Cell, loading_cell, verdict_cell
from pp_droopcert._reports.wording import MISSING, amount, span, tightest, worst_bus
from pp_droopcert._verbs.certify.certificate import AC_METHODS, caveats_of, limiting_branch
from pp_droopcert._verbs.certify.labels import bus_label
from pp_droopcert._verbs.study import case_of

_TITLES = {"settled": "Settled", "all_time": "All time", "heterogeneous": "All time, lossless"}


class Section(NamedTuple):
    title: str
    rows: list[tuple[str, list[Cell]]]


def sections(comparison: Comparison) -> list[Section]:
    table = comparison.table.copy()
    table["proved"] = [comparison.certificates.get(key) for key in table.index]
    bands = [
        _section(_TITLES[method], table.xs(method, level="method"), _rows(comparison, method))
        for method in table.index.unique("method")
    ]
    some = {label: cell for name, (label, cell) in _IF_ANY.items() if (table[name] > 0).any()}
    timed = case_of(comparison.study).profiles.steps > 1
    title = "Costs over the profiles" if timed else "Costs at a single point"
    return [*bands, _section(title, costs(table), _COST_ROWS | some)]


def tone_of(comparison: Comparison) -> str:
    """Green only if voltage and loading are both proved; amber for unrated branches, a proof
    with caveats, and an overload of seconds."""
    if is_safe(comparison):
        proved = comparison.certificates[loading_key(deciding_key(comparison))]
        return "open" if unrated(proved) or caveats_of(proved) else "good"
    settled = comparison.certificates.get(("design", "settled"))
    return "open" if comparison.passed and settled and settled.safe else "bad"


def named_elements(comparison: Comparison) -> list[str]:
    """The buses and branches that the table gives by number, with their names."""
    labels = []
    for proved in comparison.certificates.values():
        labels += [bus_label(proved.study, proved.limiting_bus), *tightest(proved).values()]
    return sorted({text for text in labels if text.endswith(")")})


def _rows(comparison: Comparison, method: str) -> dict[str, Callable[[pd.Series], Cell]]:
    certificates = [each for key, each in comparison.certificates.items() if key[1] == method]
    at_head = any(each.limiting_bus != worst_bus(each) for each in certificates)
    return {
        **_BAND_ROWS,
        **(_BELOW_HEAD_ROWS if at_head else {}),
        "voltage verdict": lambda row: verdict_cell(row.verdict, row.loading_verdict),
        **(_LOADING_ROWS if method in AC_METHODS else {}),
        "AC check": _if_proved(lambda row: Cell("holds") if row.holds else Cell("FAILS", "bad")),
    }


def _limiting_bus(row: pd.Series) -> Cell:
    side = row.limiting_side
    if row.limiting_bus != worst_bus(row.proved):
        side = "head" if row.limiting_bus in case_of(row.proved.study).grid.head_bus else "held"
    return Cell(f"{row.limiting_bus} ({side})")


def _worst_other(row: pd.Series) -> Cell:
    bus = worst_bus(row.proved)
    return Cell(MISSING if bus is None else f"{bus}: {row.proved.bus['margin_pu'][bus]:+.4f}")


def _limiting_branch(row: pd.Series) -> Cell:
    branch = limiting_branch(row.proved)
    return Cell("{} {}".format(*branch) if branch else "none is rated")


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
    return Cell(f"{percent:.1f}" if percent > 0 else MISSING)


_BAND_ROWS: dict[str, Callable[[pd.Series], Cell]] = {
    "certified band, pu": lambda row: Cell(span(row.vm_min_pu, row.vm_max_pu)),
    "observed in AC, pu": lambda row: Cell(span(row.observed_min_pu, row.observed_max_pu)),
    "limiting bus": _if_proved(_limiting_bus),
    "margin, pu": _if_proved(lambda row: Cell(f"{row.margin_pu:+.4f}")),
}
_BELOW_HEAD_ROWS = {"worst bus but heads": _if_proved(_worst_other)}
_LOADING_ROWS: dict[str, Callable[[pd.Series], Cell]] = {
    "proved loading, %": lambda row: loading_cell(row.loading_max_percent, row.loading_verdict),
    "limiting branch": _if_proved(_limiting_branch),
    "loading verdict": lambda row: verdict_cell(row.loading_verdict, row.verdict),
}
_COST_ROWS: dict[str, Callable[[pd.Series], Cell]] = {
    "losses, MWh": lambda row: Cell(amount(row.losses_mwh)),
    "reactive energy, Mvarh": lambda row: Cell(amount(row.reactive_mvarh)),
    "peak reserve used, %": lambda row: Cell(f"{row.reserve_used_percent:.0f}"),
    "peak line loading, %": lambda row: _loading(row.line_loading_percent),
    "peak trafo loading, %": lambda row: _loading(row.trafo_loading_percent),
}
_IF_ANY: dict[str, tuple[str, Callable[[pd.Series], Cell]]] = {
    "curtailed_mwh": ("curtailed, MWh", lambda row: Cell(amount(row.curtailed_mwh))),
    "tap_operations": ("tap operations", lambda row: Cell(f"{row.tap_operations:,.0f}")),
}
