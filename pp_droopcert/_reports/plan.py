"""A recommendation as people read it: its headline, its figures, and its tables as data."""

from typing import Any

import pandas as pd

from pp_droopcert._planning.comparison.words import unrated
from pp_droopcert._planning.recommendation.recommendation import Recommendation
from pp_droopcert._planning.recommendation.words import caveat_lines
from pp_droopcert._reports.cells import Cell, Listing, band_cell, loading_cell
from pp_droopcert._reports.summary import certificate_facts, records
from pp_droopcert._reports.wording import amount, span
from pp_droopcert._verbs.certify.certificate import caveats_of, conditions, law_of
from pp_droopcert._verbs.certify.words import safety
from pp_droopcert._verbs.study import case_of
from pp_droopcert._verbs.validate.validation import Validation

MEASURES = {
    "none": "Do nothing",
    "droop": "Switch on the Q(U) curves",
    "curves": "Set tuned Q(U) curves",
    "coordinated": "Coordinate the inverters",
    "curtail": "Limit active power",
    "fixed cap": "Plain fixed cap",
    "reinforce": "Reinforce the grid",
}
_ACTIONS = {
    "droop": "Switch on the inverters' Q(U) curves",
    "curves": "Set the tuned Q(U) curves",
    "coordinated": "Run the coordinated controller",
    "curtail": "Limit active power",
}
_ENDS = ["vm_min_pu", "vm_max_pu"]


def passed(plan: Recommendation, check: Validation) -> bool:
    return plan.measure != "reinforce" and check.holds


def headline(plan: Recommendation, check: Validation) -> Cell:
    """Green is kept for a grid that is safe as it is: under any other measure it is not, yet."""
    if not check.holds:
        return Cell("The plan's proof failed its check in AC. Do not rely on it.", "bad")
    gap = unrated(plan.certificate)
    if plan.measure == "none":
        text = f"Nothing needs to be done: the grid is proved safe as it is.{gap}"
        return Cell(text, "open" if gap or caveats_of(plan.certificate) else "good")
    today = f"{safety(plan.today) if plan.today else 'Not proved safe'} without control."
    if plan.measure == "reinforce":
        doubt = "" if plan.failures["shown"].any() else ", though no AC point shows that all fail"
        text = f"Reinforce the grid: no setting of the inverters is proved to make it safe{doubt}."
        return Cell(f"{today} {text}", "bad")
    return Cell(f"{today} {_action(plan)}, and it is proved safe.{gap}{_price(plan)}", "open")


def _action(plan: Recommendation) -> str:
    """Caps may be safe only together with reactive control."""
    action = _ACTIONS[plan.measure]
    if plan.measure != "curtail" or law_of(plan.certificate).keeps_q:
        return action
    control = "coordinated controller" if plan.controller.kind == "coordinated" else "Q(U) curves"
    return f"{action} and run the plan's {control}"


def _price(plan: Recommendation) -> str:
    """Without profiles there is no energy to speak of."""
    available = plan.plants["available_mwh"].sum()
    if plan.measure != "curtail" or case_of(plan.study).profiles.steps == 1 or not available > 0:
        return ""
    share = 100 * plan.curtailed_mwh / available
    return f" That costs {amount(plan.curtailed_mwh)} MWh, {share:.1f} % of the plants' energy."


def conditions_line(plan: Recommendation) -> str:
    return f"This is for the steady states ({conditions(plan.certificate)})."


def assumptions(plan: Recommendation) -> tuple[list[str], list[str]]:
    """Those that could change the plan, and the others."""
    first = caveat_lines(plan)
    return first, [text for text in plan.certificate.assumptions if text not in first]


def check_lines(check: Validation) -> list[str]:
    if not check.holds:
        return list(check.failures)
    low, high = check.bus["observed_min_pu"].min(), check.bus["observed_max_pu"].max()
    loading = check.branch["observed_max_percent"].max()
    loaded = "" if pd.isna(loading) else f", and loadings up to {loading:.1f} %"
    return [
        f"The proved bounds hold at all {check.points.sum():,} points that were solved in AC: "
        f"every profile step, and the hardest cases found. They reach {span(low, high)} pu{loaded}."
    ]


def options(plan: Recommendation, *, short: bool = False) -> Listing:
    """`short` calls each option by its name in Python."""
    names = {option: option if short else title for option, title in MEASURES.items()}
    header = ["option", "safe", "voltage, pu", "loading, %", "curtailed, MWh", "losses, MWh"]
    rows = [
        [
            Cell(names[row.Index] + (" *" if row.Index == plan.measure else "")),
            Cell("yes", "good") if row.safe else _unsafe(row.verdict, row.loading_verdict),
            band_cell(row.vm_min_pu, row.vm_max_pu, row.verdict),
            loading_cell(row.loading_max_percent, row.loading_verdict),
            *(Cell(amount(x)) for x in (row.curtailed_mwh, row.losses_mwh, row.reactive_mvarh)),
        ]
        for row in plan.options.itertuples()
    ]
    return Listing([*header, "reactive, Mvarh"], rows, len(rows))


def option_notes(plan: Recommendation) -> list[str]:
    notes = plan.options["note"].dropna()
    groups = notes[notes != ""].rename(MEASURES)
    alike = groups.index.groupby(groups)
    return [f"{'; '.join(alike[note])}: {note}" for note in groups.unique()]


def bus_table(plan: Recommendation, check: Validation) -> pd.DataFrame:
    """By monitored bus: its limits, the band today, the band under the plan, and what AC shows."""
    today = plan.today.bus[_ENDS] if plan.today else pd.DataFrame(columns=_ENDS, dtype=float)
    parts = [
        plan.study.buses,
        today.add_prefix("today_"),
        plan.certificate.bus[[*_ENDS, "margin_pu"]],
        check.bus[["observed_min_pu", "observed_max_pu"]],
        plan.certificate.bus.filter(regex="^vm_[abc]_|^unbalance"),
    ]
    return pd.concat(parts, axis=1).rename_axis("bus")


def branch_table(plan: Recommendation, check: Validation) -> pd.DataFrame:
    """Likewise by branch."""
    proved = plan.certificate.branch
    today = plan.today.branch["loading_max_percent"] if plan.today else float("nan")
    return proved[["name", "limit_percent"]].assign(
        today_loading_max_percent=today,
        loading_max_percent=proved["loading_max_percent"],
        observed_max_percent=check.branch["observed_max_percent"],
    )


def facts(plan: Recommendation, check: Validation) -> dict[str, Any]:
    proved = certificate_facts(plan.certificate)
    del proved["branch"]
    return {
        "passed": passed(plan, check),
        "headline": headline(plan, check).text,
        "measure": plan.measure,
        **proved,
        "holds": check.holds,
        "cause": " ".join(check.failures),
        "costs": plan.costs.to_dict(),
        "options": records(plan.options),
        "failures": plan.failures.to_dict("records"),
    }


def _unsafe(*verdicts: str) -> Cell:
    return Cell("no", "bad") if "violated" in verdicts else Cell("not proved", "open")
