"""Plots by inverter: reserves, links and loop gains."""

from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Floats
from pp_droopcert._reports.plots import style
from pp_droopcert._reports.plots.feeder_axis import along_feeders
from pp_droopcert._reports.wording import sgen_words
from pp_droopcert._verbs.certify.certificate import Certificate, law_of
from pp_droopcert._verbs.stability import Stability
from pp_droopcert._verbs.study import case_of

_MOST_BARS = 150
_UNEVEN = 8


def reserves(certificate: Certificate, ax: Any) -> None:
    table = certificate.inverters
    reserve = table["reserve_mvar"].to_numpy()
    low, high = table["q_min_mvar"].to_numpy(), table["q_max_mvar"].to_numpy()
    colour = style.COLOURS[certificate.controller.kind]
    # In kvar, a wind park would dwarf the rooftops.
    uneven = len(table) and reserve.max() > _UNEVEN * np.median(reserve)
    scale = 100 / np.where(reserve > 0, reserve, np.inf) if uneven else 1e3
    bars(ax, -scale * reserve, scale * reserve, "#dfe3e9", "reserve")
    bars(ax, scale * low, scale * high, colour, "certified range of the command")
    ax.axhline(0, color=style.INK, linewidth=0.6)
    style.index_ticks(ax.xaxis, [*map(sgen_words, table.index)])
    unit = "% of the reserve" if uneven else "kvar"
    style.dress(ax, "Reactive power of each inverter", "sgen", f"injected, {unit}")


def links(certificate: Certificate, ax: Any) -> None:
    """The entries of G, with the inverters in the grid's order, so that feeders form blocks."""
    from matplotlib import colors

    inverters = case_of(certificate.study).inverters
    order = along_feeders(case_of(certificate.study).grid, inverters.node)
    gain = law_of(certificate).gain[order][:, order].tocoo()
    size = max(inverters.size, 1)
    largest = np.abs(gain.data).max(initial=0) or 1
    dots = ax.scatter(
        gain.col,
        gain.row,
        c=gain.data,
        cmap=colors.LinearSegmentedColormap.from_list("gain", ["#d9650a", "#99a0aa", "#1257b8"]),
        norm=colors.Normalize(-largest, largest),
        marker="s",
        s=np.clip((200 / size) ** 2, 3, 400),
        linewidths=0,
        rasterized=gain.nnz > 600,
    )
    if not gain.nnz:
        style.notice(ax, "no feedback")
    bar = ax.figure.colorbar(dots, ax=ax, fraction=0.04, pad=0.04)
    bar.set_label("weight in G")
    bar.ax.tick_params(labelsize=9)
    for axis in (ax.xaxis, ax.yaxis):
        style.index_ticks(axis, [*map(sgen_words, certificate.inverters.index[order])], most=14)
    ax.set(xlim=(-0.5, size - 0.5), ylim=(size - 0.5, -0.5), aspect="equal")
    style.dress(ax, "Whose state each inverter reads", "reads the state of sgen", "sgen")


def loop_gains(stability: Stability, ax: Any) -> None:
    gain = stability.inverters["loop_gain"].to_numpy()
    colour = style.COLOURS[stability.controller.kind]
    bars(ax, np.zeros(len(gain)), gain, colour, "through this inverter")
    whole = f"whole loop: {stability.loop_gain:.3g}"
    ax.axhline(stability.loop_gain, color=style.INK, linewidth=1, label=whole)
    ax.axhline(1, color=style.ALARM, linestyle="--", linewidth=1, label="steep from here on")
    ax.set_ylim(bottom=0)
    style.index_ticks(ax.xaxis, [*map(sgen_words, stability.inverters.index)])
    title = f"Loop gain under {style.NAMES[stability.controller.kind]}"
    style.dress(ax, title, "sgen", "loop gain")


def bars(ax: Any, low: Floats, high: Floats, colour: str, label: str) -> None:
    """As one shape, which is quick for thousands. The outline shows a range without width."""
    half = 0.35 if len(low) <= _MOST_BARS else 0.5
    x = (np.arange(len(low))[:, None] + [-half, half, np.nan]).ravel()
    look = {"color": colour, "linewidth": 0.6, "rasterized": len(low) > _MOST_BARS}
    ax.fill_between(x, np.repeat(low, 3), np.repeat(high, 3), label=label, **look)
