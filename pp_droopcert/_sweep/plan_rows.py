"""What a case's row holds when the sweep's job is `recommend`."""

from typing import Any

from pp_droopcert._planning.comparison.table import band_cells
from pp_droopcert._planning.recommendation.recommendation import Recommendation
from pp_droopcert._reports.plan import passed
from pp_droopcert._reports.wording import tightest
from pp_droopcert._verbs.validate.validation import Validation

_PROOF = {
    "verdict": "object",
    "vm_min_pu": "float64",
    "vm_max_pu": "float64",
    "margin_pu": "float64",
    "loading_verdict": "object",
    "loading_max_percent": "float64",
    "worst_bus": "object",
    "limiting_branch": "object",
}
_COSTS = ["curtailed_mwh", "losses_mwh", "reactive_mvarh"]
PLAN_COLUMNS = {
    "measure": "object",
    "passed": "bool",
    "holds": "boolean",
    **_PROOF,
    **dict.fromkeys([*_COSTS, "fixed_cap_curtailed_mwh"], "float64"),
    **{f"today_{name}": kind for name, kind in _PROOF.items()},
}


def plan_cells(plan: Recommendation, check: Validation) -> dict[str, Any]:
    cells = {
        "status": " ".join(check.failures),
        "measure": plan.measure,
        "passed": passed(plan, check),
        "holds": check.holds,
        **plan.costs[_COSTS],
        "fixed_cap_curtailed_mwh": plan.options["curtailed_mwh"].get("fixed cap"),
    }
    for prefix, certificate in (("", plan.certificate), ("today_", plan.today)):
        if certificate is not None:
            proved = band_cells(certificate) | tightest(certificate)
            cells |= {prefix + name: proved[name] for name in _PROOF}
    return cells
