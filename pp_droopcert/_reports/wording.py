"""Numbers and short sentences, worded alike in the terminal and on the page."""

import math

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


def study_line(study: Study) -> str:
    case = case_of(study)
    low, high = study.head_pu
    parts = [
        count(len(case.bus), "bus", "buses"),
        count(case.inverters.size, "inverter"),
        count(case.profiles.steps, "step") + ", box envelope" * (study.envelope == "box"),
        f"head {low:.5g} pu" if low == high else f"head {low:.5g}–{high:.5g} pu",
        f"limits {case.limits.words.replace(' to ', '–')}",
    ]
    return ", ".join(parts)
