"""What the overviews of both jobs take from a sweep's table: its settings, notes and cases."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from pp_droopcert._model.checks import shortened
from pp_droopcert._reports.cells import Cell, Listing, listing, texts
from pp_droopcert._reports.wording import MISSING

MOST_ROWS = 1000
_MOST_PRESSING = 10
# A bare number would not say what it is.
_LABELS = {"head, pu": "head ", "PV factor": "PV × "}


def conditions(table: pd.DataFrame) -> str:
    """The settings that all cases share. The others stand beside each case."""
    shared = _settings(table[table["verdict"] != ""]).drop(columns=varied(table).columns)
    told = "; ".join(f"{name}: {max(each)}" for name, each in shared.items() if any(each))
    return f"For all cases, {told}." if told else ""


def pressing(table: pd.DataFrame) -> list[str]:
    """The commonest notes that could turn a verdict, each after its sources."""
    notes = table.assign(note=table["pressing_notes"].str.split("\n")).explode("note")
    commonest = notes["note"].map(notes["note"].value_counts())
    ranked = notes.iloc[(-commonest.to_numpy()).argsort(kind="stable")]
    return shortened(by_sentence(ranked, "note"), _MOST_PRESSING)


def by_sentence(table: pd.DataFrame, column: str) -> list[str]:
    """Each distinct text once, after the sources that have it."""
    groups = table[table[column] != ""].groupby(column, sort=False)["source"]
    return [f"{'; '.join(shortened(list(x.unique()), 3))}: {text}" for text, x in groups]


def _settings(table: pd.DataFrame) -> pd.DataFrame:
    """Each case's settings as text, by title. A case that failed early lacks some."""
    ranges = table[["head_min_pu", "head_max_pu"]].to_numpy()
    return pd.DataFrame(
        {
            "curve": table["curve"],
            "head, pu": [_range(*ends) for ends in ranges],
            "PV factor": ["" if pd.isna(x) else f"{x:g}" for x in table["pv_factor"]],
            **{name: table[name] for name in ("mask", "objective") if name in table},
            "limits": table["limits"].str.replace(" to ", "–").str.replace(r",.*", "", regex=True),
        }
    )


def varied(table: pd.DataFrame) -> pd.DataFrame:
    told = _settings(table)
    return told[[title for title in told if len(set(told[title]) - {""}) > 1]]


def labels(table: pd.DataFrame) -> pd.Series:
    """What tells each case from the others."""
    told = varied(table)
    for title in _LABELS.keys() & set(told):
        told = told.assign(**{title: [text and _LABELS[title] + text for text in told[title]]})
    parts = pd.concat([table["source"], told], axis=1).to_numpy()
    return pd.Series([", ".join(filter(None, row)) for row in parts], table.index)


def case_listing(
    table: pd.DataFrame, header: list[str], cells: Callable[[Any], list[Cell]]
) -> Listing:
    """A row for each case, which opens with its source and the settings that vary."""
    told = varied(table).replace("", MISSING)

    def whole(case: Any) -> list[Cell]:
        return [*texts(case.source, *told.loc[case.Index]), *cells(case)]

    return listing(["source", *told, *header], table, whole, MOST_ROWS)


def named_listing(
    ran: pd.DataFrame, header: list[str], cells: Callable[[Any], list[Cell]]
) -> Listing:
    """Likewise with those in one cell, from the column `label`."""
    return listing(["case", *header], ran, lambda case: [Cell(case.label), *cells(case)], MOST_ROWS)


def place_listing(ran: pd.DataFrame, prefix: str = "") -> Listing:
    columns = f"{prefix}worst_bus", f"{prefix}limiting_branch"
    return named_listing(
        ran,
        ["worst bus but heads", "limiting branch"],
        lambda case: [Cell(getattr(case, name) or MISSING) for name in columns],
    )


def _range(low: float, high: float) -> str:
    if pd.isna(low):
        return ""
    return f"{low:.5g}" if low == high else f"{low:.5g}–{high:.5g}"
