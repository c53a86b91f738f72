"""The files of a comparison, and those of a recommendation."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path

from pp_droopcert import _progress
from pp_droopcert._files.output import csv_text, write_all
from pp_droopcert._model.checks import as_path
from pp_droopcert._planning.comparison.compare import Comparison
from pp_droopcert._planning.recommendation.recommendation import Recommendation
from pp_droopcert._reports import plan as reading
from pp_droopcert._reports.pages.plan_report import plan_html
from pp_droopcert._reports.pages.report import report_html
from pp_droopcert._reports.summary import comparison_facts, json_text
from pp_droopcert._verbs.controller import controller_text
from pp_droopcert._verbs.validate.validate import validate
from pp_droopcert._verbs.validate.validation import Validation
from pp_droopcert.errors import DroopCertWarning, InputError

_CONTROLLER = "controller.json"


def write_report(
    comparison: Comparison | Recommendation, directory: str | os.PathLike[str]
) -> None:
    """Write `summary.json`, `bus.csv`, `controller.json` and `report.html`: all, or none.

    A recommendation is first validated in AC, and adds `branch.csv` and `sgen.csv`. There is no
    `controller.json` without a design, or for a plan that is not safe.

    Args:
        comparison: The result of `compare` or of `recommend`.
        directory: Where the files go. It is created if need be.

    Returns:
        None.

    Raises:
        InputError: An argument is wrong, or a file cannot be written.
    """
    folder = as_path("directory", directory)
    if isinstance(comparison, Recommendation):
        save(folder, plan_files(comparison, validate(comparison)))
    elif isinstance(comparison, Comparison):
        save(folder, report_files(comparison))
    else:
        raise InputError(
            "write_report takes the result of compare(study) or recommend(study), not a "
            f"{type(comparison).__name__}."
        )


def plan_files(plan: Recommendation, check: Validation) -> dict[str, str]:
    _progress.report("Drawing the report")
    return {
        "report.html": plan_html(plan, check),
        **({_CONTROLLER: controller_text(plan.controller)} if reading.passed(plan, check) else {}),
        "bus.csv": csv_text(reading.bus_table(plan, check)),
        "branch.csv": csv_text(reading.branch_table(plan, check)),
        "sgen.csv": csv_text(plan.plants),
        "summary.json": json_text(reading.facts(plan, check)),
    }


def report_files(comparison: Comparison) -> dict[str, str]:
    _progress.report("Drawing the report")
    design = comparison.design
    return {
        "summary.json": json_text(comparison_facts(comparison)),
        "bus.csv": csv_text(comparison.bus),
        **({_CONTROLLER: controller_text(design.controller)} if design else {}),
        "report.html": report_html(comparison),
    }


def save(directory: Path, files: Mapping[str, str]) -> None:
    write_all(directory, files)
    # It may be the only copy of a controller in service, so it is not ours to delete.
    if _CONTROLLER not in files and (directory / _CONTROLLER).exists():
        warnings.warn(
            f"No controller is written, so {directory / _CONTROLLER} is that of an earlier run.",
            DroopCertWarning,
            stacklevel=3,
        )
