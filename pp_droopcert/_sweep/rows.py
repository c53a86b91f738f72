"""The sweep's table: what a case's row holds, and the types of its columns."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pp_droopcert._model.curve import Curve
from pp_droopcert._model.settings import DEFAULT
from pp_droopcert._planning.comparison.compare import (
    Comparison,
    deciding_key,
    findings_of,
    is_safe,
    leading_key,
)
from pp_droopcert._planning.comparison.table import COLUMNS, CONTROLLERS, COSTS, LOADING
from pp_droopcert._planning.comparison.words import costs, loading_key
from pp_droopcert._planning.recommendation.recommendation import Recommendation
from pp_droopcert._planning.recommendation.words import caveat_lines
from pp_droopcert._reports.wording import pressing, tightest
from pp_droopcert._sweep.plan_rows import PLAN_COLUMNS, plan_cells
from pp_droopcert._sweep.settings import Settings, among
from pp_droopcert._verbs.study import Study, case_of, curves_of, pressing_notes, synthesis_defaults
from pp_droopcert._verbs.validate.validation import Validation

Row: TypeAlias = dict[str, Any]
"""Plain JSON values by column. What is missing is left out."""

OK = "ok"

_BAND = {name: kind for name, kind in COLUMNS.items() if name not in COSTS}
_LOSSLESS = "heterogeneous"
_DECIDING = ["verdict", "vm_min_pu", "vm_max_pu", "margin_pu", "holds"]
_CASE = {
    "source": "object",
    "status": "object",
    "curve": "object",
    "head_min_pu": "float64",
    "head_max_pu": "float64",
    "pv_factor": "float64",
}
_STUDY = {
    "buses": "Int64",
    "inverters": "Int64",
    "steps": "Int64",
    "limit_min_pu": "float64",
    "limit_max_pu": "float64",
    "time_s": "float64",
    "load_s": "float64",
    "worker": "object",
}
_NOTES = {"limits": "object", "pressing_notes": "object", "notes": "object"}
_COMPARISON = {
    **_CASE,
    "mask": "object",
    "objective": "object",
    "passed": "bool",
    **{name: _BAND[name] for name in _DECIDING},
    "method": "object",
    "links": "Int64",
    **_STUDY,
    "safe": "bool",
    **LOADING,
    **dict.fromkeys(["worst_bus", "limiting_branch", "findings"], "object"),
    **{
        f"{controller}_{method}_{name}": kind
        for controller in CONTROLLERS
        for method in ("settled", "all_time", _LOSSLESS)
        for name, kind in _BAND.items()
    },
    **{f"{controller}_{name}": kind for controller in CONTROLLERS for name, kind in COSTS.items()},
    **_NOTES,
}
_PLAN = _CASE | PLAN_COLUMNS | _STUDY | _NOTES
_COLUMNS = _COMPARISON | _PLAN
_JSON_TYPES = {"object": str, "float64": int | float, "Int64": int, "bool": bool, "boolean": bool}


def table(rows: list[Row], job: str = "run") -> pd.DataFrame:
    """The lossless method gets columns only if some case used it."""
    kinds = _PLAN if job == "recommend" else _COMPARISON
    if not any(_LOSSLESS in name for row in rows for name in row):
        kinds = {name: kind for name, kind in kinds.items() if _LOSSLESS not in name}
    blank = {name: "" for name, kind in kinds.items() if kind == "object"} | {"safe": False}
    # Built as objects, so that a large bus index does not pass through a float.
    frame = pd.DataFrame([blank | row for row in rows], columns=list(kinds), dtype=object)
    return frame.astype(kinds)


def is_row(row: Any) -> bool:
    return (
        isinstance(row, dict)
        and {"status", "passed"} <= row.keys() <= _COLUMNS.keys()
        and all(isinstance(row[name], _JSON_TYPES[_COLUMNS[name]]) for name in row)
    )


def failed_row(settings: Settings, cause: str) -> Row:
    return _labels(settings) | {"status": " ".join(cause.split()), "passed": False}


def result_row(settings: Settings, comparison: Comparison) -> Row:
    design, key = comparison.design, deciding_key(comparison)
    deciding, proved = comparison.table.loc[key], comparison.certificates.get(loading_key(key))
    cells = {
        "status": deciding["cause"],
        "passed": comparison.passed,
        **deciding[_DECIDING],
        "method": key[1],
        "links": len(design.links) if design else None,
        "safe": is_safe(comparison),
        **comparison.table.loc[loading_key(key)][list(LOADING)],
        **(tightest(proved) if proved else {}),
        "findings": " ".join(findings_of(comparison)),
    }
    for (controller, method), row in comparison.table.iterrows():
        cells |= {f"{controller}_{method}_{name}": row[name] for name in _BAND}
    for controller, row in costs(comparison.table).iterrows():
        cells |= {f"{controller}_{name}": row[name] for name in COSTS}
    caveats = list(pressing_notes(comparison.study))
    if comparison.certificates:
        caveats = pressing(comparison.certificates[leading_key(comparison)])
    return _row(settings, comparison.study, cells, caveats)


def plan_row(settings: Settings, plan: Recommendation, check: Validation) -> Row:
    return among(_row(settings, plan.study, plan_cells(plan, check), caveat_lines(plan)), _PLAN)


def _row(settings: Settings, study: Study, cells: dict[str, Any], caveats: Iterable[str]) -> Row:
    case, curves = case_of(study), dict.fromkeys(map(_curve_label, curves_of(study)))
    used = vars(DEFAULT) | {"curve": ""} | dict(synthesis_defaults(study)) | settings
    row = {
        **_labels(used | {"head_pu": study.head_pu}),
        **({"curve": " + ".join(curves)} if curves else {}),
        **cells,
        "status": " ".join(cells["status"].split()) or OK,
        "buses": len(case.by_bus().bus),
        "inverters": case.inverters.size,
        "steps": case.profiles.steps,
        "limit_min_pu": study.limits_pu[0],
        "limit_max_pu": study.limits_pu[1],
        "limits": case.limits.words,
        "pressing_notes": "\n".join(caveats),
    }
    return {name: _plain(name, value) for name, value in row.items() if not pd.isna(value)}


def _plain(name: str, value: Any) -> Any:
    if _COLUMNS[name] == "object":
        return str(value)
    return value.item() if isinstance(value, np.generic) else value


def _labels(settings: Settings) -> Row:
    """The settings that tell one case of a source from another."""
    texts: Settings = {"curve": _curve_label, "mask": _mask_label, "objective": str}
    row = {name: text(settings[name]) for name, text in texts.items() if name in settings}
    head = settings.get("head_pu")
    if isinstance(head, tuple) and len(head) == 2 and all(isinstance(x, float) for x in head):
        row["head_min_pu"], row["head_max_pu"] = head
    return row | among(settings, ["pv_factor"])


def _curve_label(curve: Any) -> str:
    if not isinstance(curve, Curve):
        return curve if isinstance(curve, str) else "by inverter"
    if curve.name not in ("points", "paper"):
        return curve.name
    points = " ".join(f"{vm:.4g}:{q:.4g}" for vm, q in zip(curve.vm_pu, curve.q_pu, strict=True))
    return f"{curve.name} {points}"


def _mask_label(mask: Any) -> str:
    if isinstance(mask, list) and all(isinstance(link, tuple | list) for link in mask):
        return ",".join(":".join(map(str, link)) for link in mask) or "local"
    if isinstance(mask, str):
        return mask
    return "matrix" if np.iterable(mask) else f"{mask} nearest"
