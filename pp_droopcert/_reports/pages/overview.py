"""`sweep.html`: the overview of a sweep, from its table."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.checks import count
from pp_droopcert._model.text import label, printable
from pp_droopcert._planning.comparison.table import CONTROLLERS
from pp_droopcert._reports.pages import overview_tables as tables
from pp_droopcert._reports.pages import page, plan_overview
from pp_droopcert._reports.plots import style
from pp_droopcert._reports.sheet import Cell

_MOST_BARS = 40
_MOST_LETTERS = 64


def overview_html(table: pd.DataFrame) -> str:
    plans, ran = "measure" in table, table[table["verdict"] != ""]
    failed = table.assign(source=tables.labels(table))[table["status"] != "ok"]
    return page.render(
        "overview_plans.html" if plans else "overview_designs.html",
        title=f"{count(len(table), 'case')} on {count(table['source'].nunique(), 'source')}",
        conditions=tables.conditions(table),
        pressing=tables.pressing(ran),
        failures=tables.by_sentence(failed, "status")[: tables.MOST_ROWS],
        notes=tables.by_sentence(ran, "notes")[: tables.MOST_ROWS],
        **(plan_overview.context(table) if plans else _designs(table, tables.worst_first(ran))),
    )


def _designs(table: pd.DataFrame, ran: pd.DataFrame) -> dict[str, Any]:
    drawn, names = ran.head(_MOST_BARS), tables.labels(table)
    return {
        "headline": tables.headline(table),
        "cards": _cards(ran) if len(ran) else {},
        "alerts": tables.alerts(ran),
        "bands": _picture(drawn, names[drawn.index]) if len(drawn) else None,
        "drawn": len(drawn) if len(drawn) < len(ran) else None,
        "cases": tables.case_listing(table),
        "places": tables.place_listing(ran, names),
        "settings": tables.setting_listing(table),
        "costs": tables.cost_listing(table),
    }


def _cards(ran: pd.DataFrame) -> dict[str, Cell]:
    cards = {}
    for controller, title in CONTROLLERS.items():
        always, settled = (
            int(tables.certified(ran, controller, method).sum())
            for method in ("all_time", "settled")
        )
        text = f"Proved safe at every instant in {always:,} of {count(len(ran), 'case')} run"
        text += f", and once settled in {settled:,}." if settled != always else "."
        cards[title] = Cell(text, "good" if always == len(ran) else "open" if always else "bad")
    return cards


def _picture(cases: pd.DataFrame, names: pd.Series) -> str:
    # The end of a long path, and the settings after it, tell more than its start.
    texts = [printable(name) for name in names]
    texts = [
        text if len(text) <= _MOST_LETTERS else "…" + text[1 - _MOST_LETTERS :] for text in texts
    ]
    size = (9.5, 1.5 + 0.3 * len(cases))
    return page.image(partial(_draw_bands, cases, texts), size, margins=None)


def _draw_bands(cases: pd.DataFrame, names: list[str], ax: Any) -> None:
    at = np.arange(len(cases))
    prefixes = {"none": "none_all_time_", "droop": "droop_all_time_", "design": ""}
    for shift, (controller, prefix) in zip((-0.24, 0, 0.24), prefixes.items(), strict=True):
        low, high = cases[f"{prefix}vm_min_pu"], cases[f"{prefix}vm_max_pu"]
        look = {"linewidth": 3.5, "capstyle": "butt", "label": CONTROLLERS[controller].lower()}
        ax.hlines(at + shift, low, high, style.COLOURS[controller], **look)
    for side, name in (("limit_min_pu", ""), ("limit_max_pu", "limits")):
        ax.vlines(cases[side], at - 0.5, at + 0.5, style.ALARM, linewidth=1, label=name)
    ax.set_yticks(at, [label(name, _MOST_LETTERS) for name in names])
    ax.set_ylim(len(cases) - 0.5, -0.5)
    ax.grid(axis="x", color=style.RULE, linewidth=0.5)
    ax.set_axisbelow(True)
    style.dress(ax, "Certified voltage bands, over all buses", "voltage, pu", "")
