"""The proved loading of the branches that come nearest to their limits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.text import label
from pp_droopcert._planning.comparison.compare import Comparison
from pp_droopcert._planning.comparison.table import CONTROLLERS, METHODS
from pp_droopcert._reports.plots import style
from pp_droopcert._verbs.certify.certificate import Certificate
from pp_droopcert._verbs.certify.labels import branch_label
from pp_droopcert._verbs.validate.validation import Validation

_MOST_BRANCHES = 8
_ROW_HEIGHT = 0.78


def certificate_loading(certificate: Certificate, ax: Any) -> pd.Index:
    kind = certificate.controller.kind
    title = f"Loading, {METHODS[certificate.method]}: {certificate.loading_verdict}"
    return side_by_side(ax, title, {style.control(certificate): (certificate, kind)})


def validation_loading(validation: Validation, ax: Any) -> None:
    shown = certificate_loading(validation.certificate, ax)
    reached = validation.branch["observed_max_percent"].loc[shown]
    ax.plot(reached, range(len(shown)), "o", color=style.INK, markersize=3, label="reached in AC")
    style.dress(ax, ax.get_title("left"), ax.get_xlabel(), "")


def comparison_loading(comparison: Comparison, ax: Any) -> None:
    proved = {
        title.lower(): (comparison.certificates[name, "settled"], name)
        for name, title in CONTROLLERS.items()
        if (name, "settled") in comparison.certificates
    }
    side_by_side(ax, "Proved loading, once settled", proved)


def side_by_side(ax: Any, title: str, proved: Mapping[str, tuple[Certificate, str]]) -> pd.Index:
    """A bar for each certificate, by its label and with its colour's key. Returns the branches."""
    tables = [certificate.branch for certificate, _ in proved.values()]
    excess = [table["loading_max_percent"] - table["limit_percent"] for table in tables]
    worst = pd.concat(excess, axis=1).max(axis=1).dropna() if tables else pd.Series(dtype=float)
    shown = worst.nlargest(_MOST_BRANCHES).index
    if shown.empty:
        style.notice(ax, "no branch has a rating" if tables else "no certificate")
        style.dress(ax, title, "loading, %", "")
        return shown
    at, height = np.arange(len(shown)), _ROW_HEIGHT / len(proved)
    for place, (name, (certificate, colour)) in enumerate(proved.items()):
        bound, limit = certificate.branch.loc[
            shown, ["loading_max_percent", "limit_percent"]
        ].T.values
        middle = at + (place + 0.5) * height - _ROW_HEIGHT / 2
        bars = ax.barh(middle, bound, 0.9 * height, color=style.COLOURS[colour], label=name)
        texts = ax.bar_label(bars, fmt="{:.1f}", padding=4, fontsize=8)
        for text, beyond in zip(texts, bound > limit, strict=True):
            text.set(
                color=style.ALARM if beyond else style.INK, weight="bold" if beyond else "normal"
            )
    ax.vlines(limit, at - 0.5, at + 0.5, **style.LIMIT, label="limit")
    ax.set_yticks(at, [label(branch_label(certificate.study, key), 34) for key in shown])
    ax.set_ylim(max(len(shown), 3) - 0.5, -0.5)
    ax.margins(x=0.08)
    some = f": the {len(shown)} of {len(worst):,} branches with least room"
    style.dress(ax, title, "loading, %" + (some if len(worst) > len(shown) else ""), "")
    return shown
