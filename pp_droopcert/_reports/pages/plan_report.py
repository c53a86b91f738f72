"""`report.html` of a recommendation: what is wrong, what to do, its cost, and what it rests on."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pp_droopcert._reports.plots.views  # noqa: F401 (gives the results their plots)
from pp_droopcert._planning.recommendation import words
from pp_droopcert._planning.recommendation.recommendation import Recommendation
from pp_droopcert._reports import plan as reading
from pp_droopcert._reports.cells import Cell, Listing, figure_cell, listing, texts
from pp_droopcert._reports.pages import page
from pp_droopcert._reports.pages.report_tables import (
    curves,
    inverters,
    links,
    loadings,
    phases,
    taps,
)
from pp_droopcert._reports.wording import (
    MISSING,
    amount,
    sgen_words,
    span,
    study_line,
)
from pp_droopcert._verbs.certify.certificate import Certificate
from pp_droopcert._verbs.study import case_of
from pp_droopcert._verbs.validate.validation import Validation


def plan_html(plan: Recommendation, check: Validation) -> str:
    acts = plan.measure not in ("none", "reinforce")
    pressing, further = reading.assumptions(plan)
    return page.render(
        "plan.html",
        name=plan.study.name,
        study_line=study_line(plan.study),
        headline=reading.headline(plan, check),
        conditions=reading.conditions_line(plan),
        measure=plan.measure,
        written=reading.passed(plan, check),
        cards=_cards(plan),
        pressing=pressing,
        further=further,
        today=words.today_lines(plan),
        action=words.action_lines(plan),
        costs=words.cost_lines(plan),
        checked=reading.check_lines(check),
        options=reading.options(plan),
        option_notes=reading.option_notes(plan),
        failures=_failures(plan),
        caps=_caps(plan) if plan.measure == "curtail" else None,
        curves=curves(plan.certificate) if acts else None,
        feedforward=inverters(plan.certificate) if plan.controller.kind == "coordinated" else None,
        following=plan.fallback is not None,
        links=links(plan.controller) if acts else None,
        plants=_plants(plan) if acts else None,
        taps=taps(plan.certificate),
        buses=_buses(reading.bus_table(plan, check)),
        phases=phases(plan.certificate),
        branches=_branches(reading.branch_table(plan, check)),
        pictures=_pictures(plan, check),
    )


def _pictures(plan: Recommendation, check: Validation) -> dict[str, Any]:
    """Over time, the page shows the quantity that is wrong today."""
    today = plan.today or plan.certificate
    year = "year" if today.loading_verdict == "certified" else "year_loading"
    timed = case_of(plan.study).profiles.steps > 1
    return {
        "loading": page.image(partial(plan.plot, kind="loading"), margins=page.NAMED_ROWS),
        "band": page.image(partial(plan.plot, kind="band")),
        "map": page.image(partial(today.plot, kind="map"), *page.MAP),
        "year": page.image(partial(check.plot, kind=year)) if timed else None,
    }


def _cards(plan: Recommendation) -> dict[str, Cell]:
    cards = {"Today, without control": _state(plan.today)}
    if plan.measure == "reinforce":
        cards["With the nearest option"] = _state(plan.certificate)
    elif plan.measure != "none":
        cards["With the measure"] = _state(plan.certificate)
    if plan.fallback:
        cards["If the demand signal is lost"] = _state(plan.fallback)
    return cards


def _state(certificate: Certificate | None) -> Cell:
    if certificate is None:
        return Cell("No bounds can be proved.", "bad")
    band = span(certificate.bus["vm_min_pu"].min(), certificate.bus["vm_max_pu"].max())
    loading = certificate.branch["loading_max_percent"].max()
    loaded = f"Loading {certificate.loading_verdict}: up to {loading:.1f}\u00a0%"
    text = f"Voltage {certificate.verdict}: {band}\u00a0pu\n"
    text += "No branch has a rating." if pd.isna(loading) else loaded
    violated = "violated" in (certificate.verdict, certificate.loading_verdict)
    return Cell(text, "good" if certificate.safe else "bad" if violated else "open")


def _failures(plan: Recommendation) -> Listing:
    def cells(row: Any) -> list[Cell]:
        form = "{:.4f} pu" if row.unit == "pu" else "{:.1f} %"
        return [
            *texts(f"{row.table} {row.at}", row.name),
            *(figure_cell(value, form) for value in (row.limit, row.bound)),
            figure_cell(row.reached, form, "bad" if row.shown else ""),
        ]

    header = ["Element", "Name", "Limit", "Proved bound", "Reached in AC"]
    return listing(header, plan.failures.rename(columns={"index": "at"}), cells)


def _caps(plan: Recommendation) -> Listing:
    def cells(row: Any) -> list[Cell]:
        fixed = amount(1e3 * row.cap_mw)
        if not following:
            return texts(sgen_words(row.Index), row.name, row.bus, fixed)
        rule = f"{amount(1e3 * row.cap_offset_mw)} + {row.cap_per_demand:.4f} × demand"
        follows = pd.notna(row.signal) and row.signal != ""
        return texts(
            sgen_words(row.Index), row.name, row.bus, rule if follows else fixed, row.signal, fixed
        )

    following = plan.fallback is not None
    signal = ["Demand is metered at", "Without the signal, kW"] if following else []
    capped = plan.plants[np.isfinite(plan.plants["cap_mw"])]
    return listing(["sgen", "Name", "Bus", "Cap, kW", *signal], capped, cells)


def _plants(plan: Recommendation) -> Listing:
    def cells(row: Any) -> list[Cell]:
        share = f"{100 * row.curtailed_mwh / row.available_mwh:.1f}" if row.available_mwh else ""
        energies = amount(row.available_mwh), amount(row.curtailed_mwh)
        return texts(
            sgen_words(row.Index), row.name, *energies, share or MISSING, amount(row.reactive_mvarh)
        )

    header = ["sgen", "Name", "Available, MWh", "Curtailed, MWh", "Curtailed, %", "Reactive, Mvarh"]
    table = plan.plants.sort_values(["curtailed_mwh", "reactive_mvarh"], ascending=False)
    return listing(header, table, cells)


def _buses(table: pd.DataFrame) -> Listing:
    def cells(row: Any) -> list[Cell]:
        low, high = row.limit_min_pu, row.limit_max_pu
        bands = (row.today_vm_min_pu, row.today_vm_max_pu), (row.vm_min_pu, row.vm_max_pu)
        return [
            *texts(row.Index, row.name, f"{low:g}–{high:g}" if 0 < low < high else "none"),
            *(
                Cell(span(*ends), "bad" if ends[0] < low or ends[1] > high else "")
                for ends in bands
            ),
            Cell(span(row.observed_min_pu, row.observed_max_pu)),
        ]

    today = table["limit_max_pu"] - table["today_vm_max_pu"]
    today = today.combine(table["today_vm_min_pu"] - table["limit_min_pu"], min)
    order = pd.concat([today, table["margin_pu"]], axis=1).min(axis=1).argsort(kind="stable")
    header = ["Bus", "Name", "Limits, pu", "Today, pu", "Under the plan, pu", "Reached in AC, pu"]
    return listing(header, table.iloc[order], cells)


def _branches(table: pd.DataFrame) -> Listing:
    columns = {
        "Today": table["today_loading_max_percent"],
        "Under the plan": table["loading_max_percent"],
        "Reached in AC": table["observed_max_percent"],
    }
    return loadings(table, columns)
