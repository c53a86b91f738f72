"""Results as JSON: `summary.json`, and what the commands print for `--format json`."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._planning.comparison.compare import Comparison, alerts_of, headline_of, is_safe
from pp_droopcert._planning.comparison.table import band_cells
from pp_droopcert._verbs.certify.certificate import AC_METHODS, Certificate
from pp_droopcert._verbs.study import Study, case_of
from pp_droopcert._verbs.synthesize.design import Design
from pp_droopcert._version import __version__

FORMAT_VERSION = 1


def json_text(facts: Mapping[str, Any]) -> str:
    """Strict JSON: what is missing or infinite is null."""
    document = {"format_version": FORMAT_VERSION, "droopcert_version": __version__, **facts}
    return json.dumps(_plain(document), indent=2, allow_nan=False) + "\n"


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return list(table.reset_index().to_dict("records"))


def comparison_facts(comparison: Comparison) -> dict[str, Any]:
    design = comparison.design
    return {
        "passed": comparison.passed,
        "safe": is_safe(comparison),
        "headline": headline_of(comparison),
        "study": study_facts(comparison.study),
        "results": records(comparison.table),
        "alerts": alerts_of(comparison),
        "design": design_facts(design) if design else None,
        "assumptions": design.certificate.assumptions if design else [],
    }


def study_facts(study: Study) -> dict[str, Any]:
    case = case_of(study)
    heads = zip(case.grid.head_bus, case.head_pu, strict=True)
    return {
        "name": study.name,
        "buses": len(case.by_bus().bus),
        "inverters": case.inverters.size,
        "steps": case.profiles.steps,
        "envelope": study.envelope,
        "margin": study.margin,
        "heads": [{"bus": bus, "head_pu": list(ends)} for bus, ends in heads],
        "limits_pu": study.limits_pu,
        "notes": study.notes,
    }


def certificate_facts(certificate: Certificate) -> dict[str, Any]:
    return {
        "study": study_facts(certificate.study),
        "controller": certificate.controller.kind,
        "method": certificate.method,
        "fallback": certificate.fallback,
        **band_cells(certificate),
        **_loading_facts(certificate),
        **({"taps": records(certificate.taps)} if len(certificate.taps) else {}),
        "assumptions": certificate.assumptions,
    }


def _loading_facts(certificate: Certificate) -> dict[str, Any]:
    if certificate.method not in AC_METHODS:
        return {}
    return {"safe": certificate.safe, "branch": records(certificate.branch)}


def design_facts(design: Design) -> dict[str, Any]:
    return {
        "objective": design.objective,
        "model": design.model,
        "form": design.form,
        "method": design.certificate.method,
        "links": len(design.links),
        "notes": design.notes,
    }


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)
