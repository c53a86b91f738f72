"""`sweep.html`: the overview of a sweep, from its table."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.checks import count, shortened
from pp_droopcert._model.text import label, printable
from pp_droopcert._planning.comparison.table import CONTROLLERS
from pp_droopcert._reports.pages import overview_tables as tables
from pp_droopcert._reports.pages import page
from pp_droopcert._reports.plots import style
from pp_droopcert._reports.sheet import Cell

_MOST_BARS = 40
_MOST_LETTERS = 64


def overview_html(table: pd.DataFrame) -> str:
    ran = table[table["verdict"] != ""]
    drawn = tables.worst_first(ran).head(_MOST_BARS)
    fixed = tables.settings(ran).drop(columns=tables.varied(table).columns)
    return page.render(
        "overview.html",
        title=f"{count(len(table), 'case')} on {count(table['source'].nunique(), 'source')}",
        fixed="; ".join(f"{name}: {max(texts)}" for name, texts in fixed.items() if any(texts)),
        headline=tables.headline(table),
        passed=table["passed"].all(),
        cards=_cards(ran) if len(ran) else {},
        alerts=_alerts(ran),
        failures=_failures(table),
        bands=_picture(drawn, tables.labels(table)[drawn.index]) if len(drawn) else None,
        drawn=len(drawn) if len(drawn) < len(ran) else None,
        cases=tables.case_listing(table),
        settings=tables.setting_listing(table),
        costs=tables.cost_listing(table),
        notes=_by_sentence(ran, "notes"),
    )


def _cards(ran: pd.DataFrame) -> dict[str, Cell]:
    cards = {}
    for controller, title in CONTROLLERS.items():
        always, settled = (
            int(tables.certified(ran, controller, method).sum())
            for method in ("all_time", "settled")
        )
        text = f"Certified at every instant in {always:,} of {count(len(ran), 'case')} run"
        text += f", and once settled in {settled:,}." if settled != always else "."
        cards[title] = Cell(text, "good" if always == len(ran) else "open" if always else "bad")
    return cards


def _alerts(ran: pd.DataFrame) -> list[str]:
    checks = ran[[name for name in ran if name.endswith("_holds")]]
    broken = int((~checks.fillna(True).all(axis=1)).sum())
    overloaded = sum(tables.peak_loading(case, "design") > 100 for _, case in ran.iterrows())
    alerts = {
        "a band failed its check in AC. Do not rely on it; sweep.csv gives the cause.": broken,
        "a branch is overloaded under the design. A voltage certificate does not cover "
        "loading.": overloaded,
    }
    return [f"In {count(cases, 'case')}, {text}" for text, cases in alerts.items() if cases]


def _failures(table: pd.DataFrame) -> list[str]:
    failed = table.assign(source=tables.labels(table))[table["status"] != "ok"]
    return _by_sentence(failed, "status")


def _by_sentence(table: pd.DataFrame, column: str) -> list[str]:
    """Each distinct text once, after the sources that have it."""
    sentences = []
    for text, cases in table[table[column] != ""].groupby(column, sort=False):
        names = cases["source"].unique()
        sentences.append(f"{'; '.join(shortened(list(names), 3))}: {text}")
    return sentences[: tables.MOST_ROWS]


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
    style.dress(ax, "Certified all-time bands, over all buses", "voltage, pu", "")
