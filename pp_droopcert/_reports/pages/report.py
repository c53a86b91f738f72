"""`report.html`: the main job for a reader who has only this file."""

from functools import partial
from typing import Any

import pandas as pd

import pp_droopcert._reports.plots.views  # noqa: F401 (gives the comparison its plots)
from pp_droopcert._certificates.stability import steepness_warning
from pp_droopcert._model.checks import count
from pp_droopcert._planning.comparison.compare import (
    Comparison,
    alerts_of,
    conditions_of,
    headline_of,
    leading_key,
)
from pp_droopcert._planning.comparison.table import CONTROLLERS, METHODS
from pp_droopcert._planning.comparison.words import SETTLED_AND_ALL_TIME
from pp_droopcert._reports.cells import Cell
from pp_droopcert._reports.comparison import named_elements, sections, tone_of
from pp_droopcert._reports.pages import report_tables
from pp_droopcert._reports.pages.page import MAP, NAMED_ROWS, image, render
from pp_droopcert._reports.wording import further, pressing, span, study_line
from pp_droopcert._verbs.certify.certificate import law_of
from pp_droopcert._verbs.study import case_of
from pp_droopcert._verbs.synthesize.design import Design
from pp_droopcert.errors import NoCertificate

_OBJECTIVES = {
    "sum": "the least sum of the buses' deviations from 1 pu",
    "fair": "the least deviation at the worst bus, and then the least sum",
    "effort": "the least reactive power that keeps the limits",
}


def report_html(comparison: Comparison) -> str:
    study, table, design = comparison.study, comparison.table, comparison.design
    *bands, costs = sections(comparison)
    steep = steepness_warning(case_of(study), case_of(study).droop())
    proved = _proved(comparison) if comparison.certificates else None
    return render(
        "report.html",
        name=study.name,
        study_line=study_line(study),
        headline=Cell(headline_of(comparison), tone_of(comparison)),
        conditions=conditions_of(comparison),
        names=named_elements(comparison),
        findings={title: _finding(table.loc[name]) for name, title in CONTROLLERS.items()},
        alerts=[*alerts_of(comparison), *([f"Local droop: {steep}"] if steep else [])],
        controllers=list(CONTROLLERS.values()),
        bands=bands,
        costs=costs,
        head_varies=any(low < high for low, high in case_of(study).head_pu),
        settled_and_all_time=SETTLED_AND_ALL_TIME,
        proved=proved,
        design=_design(comparison, design) if design else None,
        notes=[text for text in study.notes if not (proved and text in proved["pressing"])],
    )


def _finding(rows: pd.DataFrame) -> Cell:
    """One controller's verdicts, in plain words. It is green only if all of them are."""
    voltage, settled, all_time = _voltage(rows), rows.loc["settled"], rows.loc["all_time"]
    if pd.isna(settled.loading_max_percent):
        return voltage
    text, tone = f"Loading up to {settled.loading_max_percent:.1f} %", "good"
    if settled.loading_verdict == "violated":
        text, tone = f"{text}: a branch is overloaded", "bad"
    elif settled.loading_verdict == "undecided":
        text, tone = f"{text}: a branch may be overloaded", "open"
    elif all_time.loading_verdict != "certified":
        text, tone = f"{text}. Just after a jump, it may pass its limit", "open"
    worse = max(voltage.tone, tone, key=["good", "open", "bad"].index)
    return Cell(f"{voltage.text}\n{text}.", worse)


def _voltage(rows: pd.DataFrame) -> Cell:
    settled, all_time = rows["verdict"]["settled"], rows["verdict"]["all_time"]
    if not rows["holds"][["settled", "all_time"]].fillna(True).all():
        return Cell("A band failed its check in AC.", "bad")
    if all_time == "certified":
        return Cell("Voltage within the limits at every instant.", "good")
    if settled == "certified":
        after_jump = "it can leave them" if all_time == "violated" else "nothing is proved"
        return Cell(
            f"Voltage within the limits once settled. Just after a jump, {after_jump}.", "open"
        )
    if settled == "violated":
        return Cell("Voltage can leave the limits, even when settled.", "bad")
    if settled == "undecided":
        return Cell("The settled band crosses a limit, but no settled AC point found does.", "open")
    return Cell(
        "No controller meets the demands." if settled == "infeasible" else "No band.", "bad"
    )


def _proved(comparison: Comparison) -> dict[str, Any]:
    """The part of the page that needs at least one band."""
    controller, method = leading_key(comparison)
    certificate = comparison.certificates[controller, method]
    steps = case_of(comparison.study).profiles.steps
    return {
        "subject": f"{CONTROLLERS[controller].lower()}, {METHODS[method]} band",
        "band": image(comparison.plot),
        "feeders": image(partial(comparison.plot, kind="feeders")),
        "map": image(partial(comparison.plot, kind="map"), *MAP),
        "year": image(partial(comparison.plot, kind="year")) if steps > 1 else None,
        "feeder_table": report_tables.feeders(comparison),
        "bus_table": report_tables.buses(comparison),
        "phase_table": report_tables.phases(certificate),
        "loading": image(partial(comparison.plot, kind="loading"), (9.5, 4.8), NAMED_ROWS),
        "branch_table": report_tables.branches(comparison),
        "tap_table": report_tables.taps(certificate),
        "pressing": pressing(certificate),
        "assumptions": [
            text for text in further(certificate) if text not in comparison.study.notes
        ],
    }


def _design(comparison: Comparison, design: Design) -> dict[str, Any]:
    law, links = law_of(design.certificate), len(design.links)
    readers = int((law.head_gain != 0).sum())
    return {
        "objective": _OBJECTIVES[design.objective],
        "signals": _signals(links, readers),
        "fallback": _fallback(design) if links or readers else None,
        "notes": design.notes,
        "inverters": image(partial(comparison.plot, kind="inverters"), (9.5, 3.4)),
        "links": image(partial(comparison.plot, kind="links"), (5.8, 5), (0.8, 0.6, 0.9, 0.6))
        if links
        else None,
        "curve_table": report_tables.curves(design.certificate),
        "inverter_table": report_tables.inverters(design.certificate),
        "link_table": report_tables.links(design.controller),
    }


def _signals(links: int, readers: int) -> str:
    needs = [f"{count(links, 'link')} between inverters"] if links else []
    needs += [f"the head voltage at {count(readers, 'inverter')}"] if readers else []
    return f"It needs {' and '.join(needs) or 'no communication'}."


def _fallback(design: Design) -> str:
    opening = "If links or the head signal are lost,"
    try:
        certificate = design.fallback
    except NoCertificate as error:
        return f"{opening} nothing is certified. {error}"
    band = span(certificate.bus["vm_min_pu"].min(), certificate.bus["vm_max_pu"].max())
    relation = "within" if certificate.within_limits else "not within"
    loading = certificate.branch["loading_max_percent"].max()
    loaded = f" The loading then reaches up to {loading:.1f} %." if pd.notna(loading) else ""
    return f"{opening} the voltage stays in {band} pu, which is {relation} the limits.{loaded}"
