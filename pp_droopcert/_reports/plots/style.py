"""The look that all plots share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._verbs.certify import words
from pp_droopcert._verbs.certify.certificate import Certificate, law_of
from pp_droopcert._verbs.study import Study, case_of

INK = "#1c2430"
MUTED = "#66707d"
RULE = "#c9ced6"
ALARM = "#c0262d"
COLOURS = {"none": "#7b8491", "droop": "#e08a1e", "design": "#2b74b9", "coordinated": "#2b74b9"}
NAMES = {"none": "no control", "droop": "local droop", "coordinated": "coordinated control"}

LIMIT = {"color": ALARM, "linestyle": "--", "linewidth": 1}
RING = {"marker": "o", "markersize": 10, "fillstyle": "none", "linestyle": "none", "color": INK}

_MOST_TICKS = 40
_LETTERS_PER_ROW, _LETTERS_PER_MARK = 125, 7


def dress(ax: Any, title: str, xlabel: str, ylabel: str, handles: Any = None) -> None:
    """Title, labels and, above the data, a legend of what has a label."""
    labels = ax.get_legend_handles_labels()[1]
    rows = 1 + (sum(len(label) + _LETTERS_PER_MARK for label in labels) > _LETTERS_PER_ROW)
    # A fixed height spares matplotlib from measuring every tick to place the title.
    ax.set_title(title, loc="left", fontsize=11, y=1.0, pad=8 + 14 * rows)
    ax.set_xlabel(xlabel)
    ax.set_ylabel(ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9)
    if not labels:
        return
    ax.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(1, -(-len(handles or labels) // rows)),
        frameon=False,
        markerscale=0.75,
        fontsize=9,
        borderaxespad=0.1,
        borderpad=0.2,
        columnspacing=1.3,
        handlelength=1.6,
        handletextpad=0.5,
    )


def limits(ax: Any, study: Study) -> None:
    """The voltage limits, in a plot that does not tell the buses apart."""
    name = "limits" if case_of(study).limits.pair else "the tightest limits of any bus"
    ax.axhline(study.limits_pu[0], **LIMIT)
    ax.axhline(study.limits_pu[1], **LIMIT, label=name)


def regulated_nodes(case: Case) -> dict[str, tuple[Ints, str]]:
    """By label: the nodes but the heads whose voltage something keeps, and their marker."""
    held = np.concatenate([case.grid.mesh.slack, case.grid.mesh.gen])
    return {"held voltage": (held, "^"), "tap-regulated": (case.taps.node, "h")}


def control(certificate: Certificate) -> str:
    """What a certificate is under, with its caps."""
    return words.control(certificate.controller.kind, law_of(certificate)).removeprefix("the ")


def ribbon(
    ax: Any, x: Any, low: Floats, high: Floats, colour: str, label: str, opacity: float = 0.35
) -> None:
    ax.fill_between(x, low, high, color=colour, alpha=opacity, linewidth=0)
    ax.plot(x, low, color=colour, linewidth=0.9)
    ax.plot(x, high, color=colour, linewidth=0.9, label=label)


def index_ticks(axis: Any, indices: Sequence[Any], most: int = _MOST_TICKS) -> None:
    """Label positions 0, 1, … with element indices: all of them, or as many as fit."""
    digits = max((len(str(index)) for index in indices), default=1)
    fitting = min(most, 90 // (digits + 1))
    stride = 1 if len(indices) <= fitting else -(-len(indices) // (fitting // 2))
    at = list(range(0, len(indices), stride))
    axis.set_ticks(at, [str(indices[position]) for position in at])


def notice(ax: Any, text: str, x: float = 0.5) -> None:
    """Say why a plot, or a part of it, is empty."""
    ax.text(x, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=MUTED)
