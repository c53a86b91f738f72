"""A sweep of recommendations as people read it."""

from typing import Any

import pandas as pd

from pp_droopcert._model.checks import count
from pp_droopcert._reports.cells import Cell, Listing, band_cell, loading_cell
from pp_droopcert._reports.pages import sweep_tables as tables
from pp_droopcert._reports.plan import MEASURES
from pp_droopcert._reports.wording import amount

TEMPLATE = "overview_plans.html"
_COSTS = {
    "curtailed_mwh": "curtailed, MWh",
    "fixed_cap_curtailed_mwh": "by a fixed cap, MWh",
    "losses_mwh": "losses, MWh",
    "reactive_mvarh": "reactive, Mvarh",
}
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


def alerts(table: pd.DataFrame) -> list[str]:
    failing = int((~table["holds"].fillna(True)).sum())
    text = "the plan's proof failed its check in AC. Do not rely on it."
    return [f"In {count(failing, 'case')}, {text}"] if failing else []


def case_listing(table: pd.DataFrame) -> Listing:
    today = ["voltage today, pu", "loading today, %"]
    return tables.case_listing(
        _gravest_first(table),
        [*today, "measure", "then, pu", "then, %", "curtailed, MWh"],
        lambda case: [
            band_cell(case.today_vm_min_pu, case.today_vm_max_pu, case.today_verdict),
            loading_cell(case.today_loading_max_percent, case.today_loading_verdict),
            _measure(case),
            band_cell(case.vm_min_pu, case.vm_max_pu, case.verdict),
            loading_cell(case.loading_max_percent, case.loading_verdict),
            Cell(amount(case.curtailed_mwh)),
        ],
    )


def context(table: pd.DataFrame, ran: pd.DataFrame) -> dict[str, Any]:
    ran, counts = _gravest_first(ran), table["measure"][table["status"] == "ok"].value_counts()
    return {
        "cards": {
            title: Cell(count(counts[measure], "case"), _TONES.get(measure, "open"))
            for measure, title in MEASURES.items()
            if measure in counts
        },
        "places": tables.place_listing(ran, "today_"),
        "costs": tables.named_listing(
            ran, [*_COSTS.values()], lambda case: [Cell(amount(getattr(case, x))) for x in _COSTS]
        ),
    }


def _gravest_first(table: pd.DataFrame) -> pd.DataFrame:
    ranked = table.assign(rank=table["measure"].map(_GRAVEST_FIRST.index))
    order = ["passed", "rank", "curtailed_mwh"]
    return ranked.sort_values(order, ascending=[True, True, False], kind="stable")


def _measure(case: Any) -> Cell:
    if case.status != "ok":
        return Cell("FAILS in AC" if case.measure else "failed", "bad")
    return Cell(case.measure, _TONES.get(case.measure, "open"))
