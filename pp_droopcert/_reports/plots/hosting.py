"""Hosting capacity: the band as the PV grows, and the largest plant at each bus."""

import math
from typing import Any

import numpy as np

from pp_droopcert._planning.hosting.capacity import HostingCapacity
from pp_droopcert._reports.plots import style

_WIDEST_LINEAR = 50


def band_by_factor(capacity: HostingCapacity, ax: Any) -> None:
    trials, colour = capacity.trials, style.COLOURS[capacity.controller]
    proved, unproved = trials.dropna(), trials.index[trials["vm_min_pu"].isna()]
    low, high = proved["vm_min_pu"].to_numpy(), proved["vm_max_pu"].to_numpy()
    # Only the sizes that were tried are proved, so the lines between them stay faint.
    ax.fill_between(proved.index, low, high, color=colour, alpha=0.12, linewidth=0)
    ax.vlines(proved.index, low, high, color=colour, linewidth=2, label="certified band")
    ax.plot(proved.index, np.column_stack([low, high]), "_", color=colour, markersize=8)
    if len(unproved):
        middle = np.full(len(unproved), np.mean(capacity.study.limits_pu))
        ax.plot(unproved, middle, "x", color=style.ALARM, label="no certificate")
    style.limits(ax, capacity.study.limits_pu)

    reach = max(1.0, capacity.factor, proved.index.max(), *unproved[:1])
    if capacity.factor > 0:
        ax.axvline(
            capacity.factor, color=style.INK, linewidth=0.8, label=f"factor {capacity.factor:.3g}"
        )
    if math.isfinite(overload := capacity.overload_factor):
        reach = max(reach, min(overload, 2 * reach))
        label = f"{capacity.overloaded_branch} overloads at {overload:.3g}"
        ax.axvline(overload, color=style.MUTED, linestyle=":", label=label)
    ax.set_xlim(-0.02 * reach, 1.06 * reach)
    title = f"Hosting capacity under {_under(capacity)}"
    style.dress(ax, title, "factor on today's PV", "voltage, pu")


def plant_sizes(capacity: HostingCapacity, ax: Any) -> None:
    table = capacity.bus.replace(np.inf, np.nan).sort_values("p_mw")
    at, colour = np.arange(len(table)), style.COLOURS[capacity.controller]
    kinds = (("voltage", "by voltage", 0.9), ("no_certificate", "as far as certified", 0.4))
    for stop, label, opacity in (*kinds, ("search_limit", "as far as searched", 0.2)):
        if (rows := (table["stopped_by"] == stop).to_numpy()).any():
            ax.bar(at[rows], table["p_mw"][rows], 0.7, color=colour, alpha=opacity, label=label)
    if table["overload_p_mw"].notna().any():
        marks = table["overload_p_mw"]
        ax.hlines(marks, at - 0.45, at + 0.45, color=style.INK, label="overload (simulated)")
    if not (table["p_mw"] > 0).any():
        today = capacity.verdict_today != "certified"
        style.notice(ax, "today's grid is not certified within its limits" if today else "none")
    style.index_ticks(ax.xaxis, table.index.tolist())
    sizes = table[["p_mw", "overload_p_mw"]].stack()
    # A busbar may take a hundred times what the end of a street does.
    if sizes.max() > _WIDEST_LINEAR * sizes.min() > 0:
        ax.set_yscale("log")
    title = f"The largest new plant that each bus alone can take, under {_under(capacity)}"
    style.dress(ax, title, "bus", "peak power, MW")


def _under(capacity: HostingCapacity) -> str:
    return style.NAMES.get(capacity.controller, "a design for each size")
