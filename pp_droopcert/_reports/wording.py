"""Numbers and short sentences, worded alike in the terminal and on the page."""

import math
from typing import Any

import pandas as pd

from pp_droopcert._model.checks import count
from pp_droopcert._verbs.certify.certificate import (
    AC_METHODS,
    Certificate,
    caveats_of,
    limiting_branch,
)
from pp_droopcert._verbs.certify.labels import branch_label, bus_label
from pp_droopcert._verbs.study import Study, case_of, pressing_notes

MISSING = "–"


def span(low: float, high: float) -> str:
    return MISSING if pd.isna(low) else f"{low:.4f}–{high:.4f}"


def amount(value: float) -> str:
    """Four significant digits, without an exponent."""
    if not math.isfinite(value):
        return MISSING
    decimals = 3 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:,.{min(max(decimals, 0), 6)}f}"


def pressing(certificate: Certificate) -> list[str]:
    """The assumptions that could turn its verdict."""
    return [*caveats_of(certificate), *pressing_notes(certificate.study)]


def further(certificate: Certificate) -> list[str]:
    """The other assumptions."""
    first = pressing(certificate)
    return [text for text in certificate.assumptions if text not in first]


def tightest(certificate: Certificate) -> dict[str, str]:
    """The bus and the branch with the least room, by number and name."""
    study, bus = certificate.study, worst_bus(certificate)
    branch = limiting_branch(certificate) if certificate.method in AC_METHODS else None
    return {
        "worst_bus": "" if bus is None else bus_label(study, bus),
        "limiting_branch": branch_label(study, branch) if branch else "",
    }


def worst_bus(certificate: Certificate) -> int | None:
    """Of those whose voltage is not given, as a head's is: no controller can do better there."""
    case = case_of(certificate.study).by_bus()
    margins = certificate.bus["margin_pu"][~case.grid.held[case.bus_node]]
    return int(margins.idxmin()) if len(margins) else None


def sgen_words(key: Any) -> str:
    """What follows "sgen" for an inverter's label, which with three phases is (table, index)."""
    table, index = key if isinstance(key, tuple) else ("sgen", key)
    return str(index) if table == "sgen" else f"{index} (asymmetric)"


def study_line(study: Study) -> str:
    case = case_of(study).by_bus()
    low, high = study.head_pu
    beyond_a_tree = {"loop": len(case.grid.mesh.cut), "regulated tap": case.taps.size}
    parts = [
        count(len(case.bus), "bus", "buses") + " on three phases" * (study.phases > 1),
        *(count(number, noun) for noun, number in beyond_a_tree.items() if number),
        count(case.inverters.size, "inverter"),
        count(case.profiles.steps, "step") + ", box envelope" * (study.envelope == "box"),
        f"head {low:.5g} pu" if low == high else f"head {low:.5g}–{high:.5g} pu",
        f"limits {case.limits.words.replace(' to ', '–')}",
    ]
    return ", ".join(parts)
