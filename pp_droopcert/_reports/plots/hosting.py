"""Hosting capacity: the band as the PV grows, and the largest plant at each bus."""

import math
from typing import Any

import numpy as np

from pp_droopcert._planning.hosting.capacity import HostingCapacity
from pp_droopcert._reports.plots import style

_WIDEST_LINEAR = 50
_SAFE = "#8fd0a8"


def band_by_factor(capacity: HostingCapacity, ax: Any) -> None:
    if math.isnan(capacity.factor):
        # Without PV there is nothing to multiply.
        plant_sizes(capacity, ax)
        return
    trials, colour = capacity.trials, style.COLOURS[capacity.controller]
    proved, unproved = trials.dropna(subset="vm_min_pu"), trials.index[trials["vm_min_pu"].isna()]
    low, high = proved["vm_min_pu"].to_numpy(), proved["vm_max_pu"].to_numpy()
    # Only the sizes that were tried are proved, so the lines between them stay faint.
    ax.fill_between(proved.index, low, high, color=colour, alpha=0.12, linewidth=0)
    ax.vlines(proved.index, low, high, color=colour, linewidth=2, label="certified band")
    ax.plot(proved.index, np.column_stack([low, high]), "_", color=colour, markersize=8)
    if len(unproved):
        middle = np.full(len(unproved), np.mean(capacity.study.limits_pu))
        ax.plot(unproved, middle, "x", color=style.ALARM, label="no certificate")
    style.limits(ax, capacity.study)

    reach = max(1.0, capacity.factor, proved.index.max(), *unproved[:1])
    if capacity.safe_factor > 0:
        name = f"safe: {_at_least(capacity.safe_factor)}"
        ax.axvline(capacity.safe_factor, color=_SAFE, linewidth=5, zorder=0, label=name)
    if capacity.factor > 0:
        name = f"voltage alone: {_at_least(capacity.factor)}"
        ax.axvline(capacity.factor, color=style.INK, linewidth=0.8, label=name)
    if math.isfinite(overload := capacity.overload_factor):
        reach = max(reach, min(overload, 2 * reach))
        label = f"{capacity.overloaded_branch} overloads at {overload:.3g}"
        ax.axvline(overload, color=style.MUTED, linestyle=":", label=label)
    ax.set_xlim(-0.02 * reach, 1.06 * reach)
    title = f"Hosting capacity under {_under(capacity)}"
    style.dress(ax, title, "factor on today's PV", "voltage, pu")


def plant_sizes(capacity: HostingCapacity, ax: Any) -> None:
    table = capacity.bus.replace(np.inf, np.nan).sort_values(["safe_p_mw", "p_mw"])
    at, colour = np.arange(len(table)), style.COLOURS[capacity.controller]
    ax.bar(at, table["safe_p_mw"], 0.7, color=colour, zorder=2, label="safe: voltage and loading")
    kinds = (("voltage", "by voltage alone", 0.35), ("no_certificate", "as far as certified", 0.2))
    for stop, label, opacity in (*kinds, ("search_limit", "as far as searched", 0.1)):
        if (rows := (table["stopped_by"] == stop).to_numpy()).any():
            ax.bar(at[rows], table["p_mw"][rows], 0.7, color=colour, alpha=opacity, label=label)
    if table["overload_p_mw"].notna().any():
        marks = table["overload_p_mw"]
        ax.hlines(marks, at - 0.45, at + 0.45, color=style.INK, label="overload (simulated)")
    if not (table["safe_p_mw"] > 0).any():
        style.notice(ax, "no new plant is proved safe")
    style.index_ticks(ax.xaxis, table.index.tolist())
    sizes = table[["safe_p_mw", "p_mw", "overload_p_mw"]].replace(0, np.nan).stack()
    # A busbar may take a hundred times what the end of a street does.
    if sizes.max() > _WIDEST_LINEAR * sizes.min() > 0:
        ax.set_yscale("log")
    title = f"The largest new plant that each bus alone can take, under {_under(capacity)}"
    style.dress(ax, title, "bus", "peak power, MW")


def _at_least(factor: float) -> str:
    return f"{math.floor(100 * factor) / 100:g}"


def _under(capacity: HostingCapacity) -> str:
    return style.NAMES.get(capacity.controller, "a design for each size")
