"""The comparison's table: one row for each controller and method."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pp_droopcert._verbs.certify.certificate import AC_METHODS, Certificate
from pp_droopcert._verbs.validate.validation import Validation
from pp_droopcert.errors import DroopCertError, Infeasible, NoCertificate

Key: TypeAlias = tuple[str, str]

CONTROLLERS = {"none": "No control", "droop": "Local droop", "design": "Design"}
METHODS = {
    "settled": "settled",
    "all_time": "all-time",
    "heterogeneous": "lossless",
    "homogeneous": "single lossless",
}
COSTS = {
    "losses_mwh": "float64",
    "reactive_mvarh": "float64",
    "reserve_used_percent": "float64",
    "line_loading_percent": "float64",
    "trafo_loading_percent": "float64",
    "most_loaded_branch": "object",
    "curtailed_mwh": "float64",
    "tap_operations": "float64",
}
LOADING = {"loading_verdict": "object", "loading_max_percent": "float64"}
"""Proved, unlike the loadings among the costs. A lossless band has none."""
COLUMNS = {
    "verdict": "object",
    "vm_min_pu": "float64",
    "vm_max_pu": "float64",
    "margin_pu": "float64",
    "limiting_bus": "Int64",
    "limiting_side": "object",
    "mean_deviation_pu": "float64",
    "observed_min_pu": "float64",
    "observed_max_pu": "float64",
    "holds": "boolean",
    **COSTS,
    "cause": "object",
    **LOADING,
}


def tabulate(
    proofs: Mapping[Key, Certificate | DroopCertError], validations: Mapping[Key, Validation]
) -> pd.DataFrame:
    rows = [
        band_cells(proof) | check_cells(validations[key])
        if isinstance(proof, Certificate)
        else _refusal_cells(proof)
        for key, proof in proofs.items()
    ]
    index = pd.MultiIndex.from_tuples(proofs, names=["controller", "method"])
    # Built as objects, so that a large bus index does not pass through a float.
    return pd.DataFrame(rows, index, list(COLUMNS), dtype=object).astype(COLUMNS)


def band_cells(certificate: Certificate) -> dict[str, Any]:
    low, high = certificate.bus["vm_min_pu"], certificate.bus["vm_max_pu"]
    return {
        "verdict": certificate.verdict,
        "vm_min_pu": low.min(),
        "vm_max_pu": high.max(),
        "margin_pu": certificate.margin_pu,
        "limiting_bus": certificate.limiting_bus,
        "limiting_side": certificate.limiting_side,
        "mean_deviation_pu": np.maximum(1 - low, high - 1).mean(),
        **_loading_cells(certificate),
    }


def _loading_cells(certificate: Certificate) -> dict[str, Any]:
    if certificate.method not in AC_METHODS:
        return {"loading_verdict": ""}
    highest = certificate.branch["loading_max_percent"].max()
    return {"loading_verdict": certificate.loading_verdict, "loading_max_percent": highest}


def check_cells(validation: Validation) -> dict[str, Any]:
    return {
        "observed_min_pu": validation.bus["observed_min_pu"].min(),
        "observed_max_pu": validation.bus["observed_max_pu"].max(),
        "holds": validation.holds,
        **{name: validation.costs[name] for name in COSTS},
        "cause": " ".join(validation.failures),
    }


def _refusal_cells(error: DroopCertError) -> dict[str, Any]:
    verdicts = {NoCertificate: "no certificate", Infeasible: "infeasible"}
    verdict = next((word for kind, word in verdicts.items() if isinstance(error, kind)), "failed")
    return {"verdict": verdict, "cause": str(error), "loading_verdict": ""}
