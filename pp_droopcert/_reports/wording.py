"""Numbers and short sentences, worded alike in the terminal and on the page."""

import math
from typing import Any

import pandas as pd

from pp_droopcert._model.checks import count
from pp_droopcert._verbs.certify.certificate import Certificate, caveats_of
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


def sgen_words(key: Any) -> str:
    """What follows "sgen" for an inverter's label, which with three phases is (table, index)."""
    table, index = key if isinstance(key, tuple) else ("sgen", key)
    return str(index) if table == "sgen" else f"{index} (asymmetric)"


def study_line(study: Study) -> str:
    case = case_of(study).by_bus()
    low, high = study.head_pu
    parts = [
        count(len(case.bus), "bus", "buses") + " on three phases" * (study.phases > 1),
        count(case.inverters.size, "inverter"),
        count(case.profiles.steps, "step") + ", box envelope" * (study.envelope == "box"),
        f"head {low:.5g} pu" if low == high else f"head {low:.5g}–{high:.5g} pu",
        f"limits {case.limits.words.replace(' to ', '–')}",
    ]
    return ", ".join(parts)
