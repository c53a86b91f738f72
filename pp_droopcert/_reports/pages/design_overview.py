"""A sweep of comparisons as people read it."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.checks import count
from pp_droopcert._model.text import label, printable
from pp_droopcert._planning.comparison.table import CONTROLLERS
from pp_droopcert._reports.cells import (
    Cell,
    Listing,
    loading_cell,
    margin_cell,
    texts,
    verdict_cell,
)
from pp_droopcert._reports.pages import page
from pp_droopcert._reports.pages import sweep_tables as tables
from pp_droopcert._reports.plots import style
from pp_droopcert._reports.wording import MISSING, amount, span

TEMPLATE = "overview_designs.html"
_MOST_BARS = 40
_MOST_LETTERS = 64
_NOTICEABLE_POINTS = 1.0
# Where each controller's all-time results are. A design goes by its own band.
_PREFIXES = {"none": "none_all_time_", "droop": "droop_all_time_", "design": ""}


def headline(table: pd.DataFrame) -> Cell:
    total, passed, safe = len(table), int(table["passed"].sum()), int(table["safe"].sum())
    failed = int((table["status"] != "ok").sum())
    share = f"{passed:,} of {count(total, 'case')}"
    if passed == total:
        share = "the one case" if total == 1 else f"all {total:,} cases"
    lossless = int((table["passed"] & (table["method"] == "heterogeneous")).sum())
    model = f" ({lossless:,} on the lossless model)" if lossless else ""
    when = "once settled" if (table["method"] == "settled").any() else "at every instant"
    text = f"The design keeps the voltage limits {when} in {share}{model}."
    if passed > safe:
        text += f" But in {passed - safe:,} of them it is not proved to keep the loading limits."
    elif passed:
        text += " There it keeps the loading limits too."
    text += f" {count(failed, 'case')} failed." if failed else ""
    return Cell(text, "good" if safe == total else "bad")


def alerts(table: pd.DataFrame) -> list[str]:
    checks = table[[name for name in table if name.endswith("_holds")]]
    designed, loading = table["design_settled_verdict"] != "", "_settled_loading_max_percent"
    idle = _certified(table, "none", "settled")
    cases = {
        "a band failed its check in AC. Do not rely on it; sweep.csv gives the cause.": (
            ~checks.fillna(True).all(axis=1)
        ),
        "a branch is overloaded under the design, even once settled. --job recommend finds the "
        "least measure that keeps the loading too.": (
            table["design_settled_loading_verdict"] == "violated"
        ),
        "the design is needless: once settled, the grid keeps every limit without control.": (
            designed & idle
        ),
        "the design raises the highest loading above that without control.": (
            table[f"design{loading}"] > table[f"none{loading}"] + _NOTICEABLE_POINTS
        ),
    }
    return [f"In {count(int(at.sum()), 'case')}, {text}" for text, at in cases.items() if at.any()]


def case_listing(table: pd.DataFrame) -> Listing:
    return tables.case_listing(
        _worst_first(table),
        [*map(str.lower, CONTROLLERS.values()), "band, pu", "margin, pu", "loading, %"],
        lambda case: [
            *(_verdict(case, controller) for controller in CONTROLLERS),
            Cell(span(case.vm_min_pu, case.vm_max_pu)),
            margin_cell(case.margin_pu),
            loading_cell(case.loading_max_percent, case.loading_verdict),
        ],
    )


def context(table: pd.DataFrame, ran: pd.DataFrame) -> dict[str, Any]:
    ran = _worst_first(ran)
    drawn = ran.head(_MOST_BARS)
    return {
        "cards": _cards(ran) if len(ran) else {},
        "bands": _picture(drawn) if len(drawn) else None,
        "drawn": len(drawn) if len(drawn) < len(ran) else None,
        "places": tables.place_listing(ran),
        "settings": _setting_listing(table),
        "costs": _cost_listing(ran),
    }


def _worst_first(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values(["passed", "safe", "margin_pu"], na_position="first", kind="stable")


def _certified(table: pd.DataFrame, controller: str, method: str = "all_time") -> pd.Series:
    """Whether voltage and loading are proved, and held in AC. A design goes by its own band."""
    if (controller, method) == ("design", "all_time"):
        return table["safe"] & (table["method"] != "settled")
    prefix = f"{controller}_{method}"
    verdicts = table[[f"{prefix}_verdict", f"{prefix}_loading_verdict"]]
    return (verdicts == "certified").all(axis=1) & table[f"{prefix}_holds"].fillna(False)


def _verdict(case: Any, controller: str) -> Cell:
    """The worse of the voltage's verdict and the loading's."""
    prefix = _PREFIXES[controller]
    verdict, loading, holds = (
        getattr(case, prefix + name) for name in ("verdict", "loading_verdict", "holds")
    )
    if pd.notna(holds) and not holds:
        return Cell("FAILS in AC", "bad")
    settled = getattr(case, f"{controller}_settled_loading_verdict")
    if verdict in ("certified", "undecided") and settled == "violated":
        return Cell("overloaded", "bad")
    if verdict != "certified" or loading == "certified":
        return verdict_cell(verdict or ("" if prefix else "failed"))
    return Cell("voltage only", "open")


def _setting_listing(table: pd.DataFrame) -> Listing:
    """For each value of each varied setting: in how many cases each controller is proved safe."""
    header = ["setting", "cases", *map(str.lower, CONTROLLERS.values()), "least margin, pu"]
    rows = [
        [
            *texts(f"{title}: {value}", f"{len(cases):,}"),
            *(Cell(f"{_certified(cases, name).sum():,}") for name in CONTROLLERS),
            margin_cell(cases["margin_pu"].min()),
        ]
        for title, values in tables.varied(table).items()
        for value, cases in table.groupby(values, sort=False)
        if value
    ]
    return Listing(header, rows[: tables.MOST_ROWS], len(rows))


def _cost_listing(ran: pd.DataFrame) -> Listing:
    """Local droop beside the design."""

    def cells(case: Any) -> list[Cell]:
        def both(column: str) -> list[Any]:
            return [getattr(case, f"{name}_{column}") for name in ("droop", "design")]

        energies = (" → ".join(map(amount, both(x))) for x in ("losses_mwh", "reactive_mvarh"))
        loadings = (
            MISSING if pd.isna(x) else f"{x:.0f}" for x in both("settled_loading_max_percent")
        )
        tone = "bad" if "violated" in both("settled_loading_verdict") else ""
        return [*texts(*energies), Cell(" → ".join(loadings), tone), Cell(f"{case.time_s:.1f}")]

    header = ["losses, MWh", "reactive energy, Mvarh", "settled loading, %", "time, s"]
    return tables.named_listing(ran, header, cells)


def _cards(ran: pd.DataFrame) -> dict[str, Cell]:
    cards = {}
    for controller, title in CONTROLLERS.items():
        always, settled = (
            int(_certified(ran, controller, method).sum()) for method in ("all_time", "settled")
        )
        text = f"Proved safe at every instant in {always:,} of {count(len(ran), 'case')} run"
        text += f", and once settled in {settled:,}." if settled != always else "."
        cards[title] = Cell(text, "good" if always == len(ran) else "open" if always else "bad")
    return cards


def _picture(cases: pd.DataFrame) -> str:
    # The end of a long path, and the settings after it, tell more than its start.
    names = [
        name if len(name) <= _MOST_LETTERS else "…" + name[1 - _MOST_LETTERS :]
        for name in map(printable, cases["label"])
    ]
    size = (9.5, 1.5 + 0.3 * len(cases))
    return page.image(partial(_draw_bands, cases, names), size, margins=None)


def _draw_bands(cases: pd.DataFrame, names: list[str], ax: Any) -> None:
    at = np.arange(len(cases))
    for shift, (controller, prefix) in zip((-0.24, 0, 0.24), _PREFIXES.items(), strict=True):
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
