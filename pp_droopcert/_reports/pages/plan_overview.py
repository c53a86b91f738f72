"""A sweep of recommendations as people read it."""

from typing import Any

import pandas as pd

from pp_droopcert._model.checks import count
from pp_droopcert._reports.pages import overview_tables as tables
from pp_droopcert._reports.plan import MEASURES
from pp_droopcert._reports.sheet import Cell, Listing, loading_cell
from pp_droopcert._reports.wording import MISSING, amount, span

_GRAVEST_FIRST = ["", *reversed(MEASURES)]
_TONES = {"none": "good", "reinforce": "bad"}


def headline(table: pd.DataFrame) -> Cell:
    failed = int((table["status"] != "ok").sum())
    measures = table["measure"][table["status"] == "ok"]
    safe, reinforce = int((measures == "none").sum()), int((measures == "reinforce").sum())
    parts = {
        "proved safe without any measure": safe,
        "proved safe with a measure": len(measures) - safe - reinforce,
        "to be reinforced": reinforce,
        "failed": failed,
    }
    told = ", ".join(f"{cases:,} {text}" for text, cases in parts.items() if cases)
    tone = "good" if safe == len(table) else "open" if table["passed"].all() else "bad"
    return Cell(f"Of {count(len(table), 'case')}: {told}.", tone)


def case_listing(table: pd.DataFrame) -> Listing:
    texts = tables.varied(table)
    header = ["source", *texts, "voltage today, pu", "loading today, %", "measure"]
    rows = [
        [
            Cell(case.source),
            *(Cell(text or MISSING) for text in texts.loc[case.Index]),
            _band(case.today_vm_min_pu, case.today_vm_max_pu, case.today_verdict),
            loading_cell(case.today_loading_max_percent, case.today_loading_verdict),
            _measure(case),
            _band(case.vm_min_pu, case.vm_max_pu, case.verdict),
            loading_cell(case.loading_max_percent, case.loading_verdict),
            Cell(amount(case.curtailed_mwh)),
        ]
        for case in _gravest_first(table).head(tables.MOST_ROWS).itertuples()
    ]
    return Listing([*header, "then, pu", "then, %", "curtailed, MWh"], rows, len(table))


def context(table: pd.DataFrame) -> dict[str, Any]:
    ran, names = _gravest_first(table[table["measure"] != ""]), tables.labels(table)
    counts = ran["measure"][ran["status"] == "ok"].value_counts()
    costs = ["curtailed_mwh", "fixed_cap_curtailed_mwh", "losses_mwh", "reactive_mvarh"]
    header = ["case", "curtailed, MWh", "by a fixed cap, MWh", "losses, MWh", "reactive, Mvarh"]
    rows = [
        [Cell(names[index]), *(Cell(amount(cost)) for cost in case)]
        for index, case in ran[costs].head(tables.MOST_ROWS).iterrows()
    ]
    return {
        "headline": headline(table),
        "cards": {
            title: Cell(count(counts[measure], "case"), _TONES.get(measure, "open"))
            for measure, title in MEASURES.items()
            if measure in counts
        },
        "cases": case_listing(table),
        "places": tables.place_listing(ran, names, "today_"),
        "costs": Listing(header, rows, len(ran)),
    }


def _gravest_first(table: pd.DataFrame) -> pd.DataFrame:
    ranked = table.assign(rank=table["measure"].map(_GRAVEST_FIRST.index))
    order = ["passed", "rank", "curtailed_mwh"]
    return ranked.sort_values(order, ascending=[True, True, False], kind="stable")


def _band(low: float, high: float, verdict: str) -> Cell:
    return Cell(span(low, high), {"violated": "bad", "undecided": "open"}.get(verdict, ""))


def _measure(case: Any) -> Cell:
    if case.status != "ok":
        return Cell("FAILS in AC" if case.measure else "failed", "bad")
    return Cell(case.measure, _TONES.get(case.measure, "open"))
