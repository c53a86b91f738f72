"""Ranked bars: what pushes a bus, and what each new inverter gains."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pp_droopcert._model.checks import count
from pp_droopcert._model.text import label
from pp_droopcert._planning.placement import Placement
from pp_droopcert._reports.plots import style
from pp_droopcert._reports.wording import sgen_words
from pp_droopcert._verbs.certify.explanation import Explanation

_MOST_BARS = 12


def element_pushes(explanation: Explanation, ax: Any) -> None:
    _pushes(explanation, explanation.elements, "Elements", ax)


def branch_pushes(explanation: Explanation, ax: Any) -> None:
    _pushes(explanation, explanation.branches, "Branches", ax)


def reserve_gains(explanation: Explanation, ax: Any) -> None:
    best = explanation.reserve.head(_MOST_BARS)
    names = [f"sgen {sgen_words(sgen)} at bus {bus}" for sgen, bus in best["bus"].items()]
    _bars(ax, names, best["gain_pu_per_mvar"].tolist(), "{:.3g}")
    title = f"Where more reserve helps bus {explanation.bus}"
    style.dress(ax, title, "gain in margin, pu per Mvar", "")


def placement_gains(placement: Placement, ax: Any) -> None:
    gains = placement.gains
    names = [_named(f"bus {bus}", name) for bus, name in gains["name"].items()]
    _bars(ax, names, gains["gain_percent"].tolist(), "{:.2f} %")
    style.dress(ax, "New inverters, in the order of placement", "gain in the objective, %", "")


def _pushes(explanation: Explanation, table: pd.DataFrame, what: str, ax: Any) -> None:
    largest = table.index.isin(table["push_pu"].abs().nlargest(_MOST_BARS).index)
    shown, rest = table[largest], table[~largest]
    names = [
        _named(kind if pd.isna(index) else f"{kind} {index}", name)
        for kind, index, name in zip(shown["table"], shown["index"], shown["name"], strict=True)
    ]
    pushes = shown["push_pu"].tolist()
    if len(rest):
        names, pushes = [*names, count(len(rest), "other")], [*pushes, rest["push_pu"].sum()]
    _bars(ax, names, pushes, "{:+z.4f}")
    title = f"{what} that push bus {explanation.bus} to {explanation.witness.vm_pu:.4f} pu"
    style.dress(ax, title, "change in voltage, pu", "")


def _named(element: str, name: object) -> str:
    return element if pd.isna(name) or name == "" else f"{element}: {label(name, 28)}"


def _bars(ax: Any, names: Sequence[str], values: Sequence[float], form: str) -> None:
    colours = [style.COLOURS["design" if value >= 0 else "droop"] for value in values]
    bars = ax.barh(range(len(values)), values, height=0.65, color=colours)
    ax.bar_label(bars, [form.format(value) for value in values], padding=3, fontsize=9)
    ax.set_yticks(range(len(names)), names)
    ax.axvline(0, color=style.INK, linewidth=0.6)
    ax.set_ylim(max(len(values), 4) - 0.5, -0.5)
    ax.margins(x=0.15)
    if not values:
        style.notice(ax, "none")
