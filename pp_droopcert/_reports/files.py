"""The main job's four files."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path

from pp_droopcert import _progress
from pp_droopcert._files.output import csv_text, write_all
from pp_droopcert._model.checks import as_path
from pp_droopcert._model.text import printable_table
from pp_droopcert._planning.comparison.compare import Comparison
from pp_droopcert._reports.pages.report import report_html
from pp_droopcert._reports.summary import comparison_facts, json_text
from pp_droopcert._verbs.controller import controller_text
from pp_droopcert.errors import DroopCertWarning, InputError

_CONTROLLER = "controller.json"


def write_report(comparison: Comparison, directory: str | os.PathLike[str]) -> None:
    """Write `summary.json`, `bus.csv`, `controller.json` and `report.html`: all, or none.

    Without a design there is no `controller.json`.

    Args:
        comparison: The result of `compare`.
        directory: Where the files go. It is created if need be.

    Returns:
        None.

    Raises:
        InputError: An argument is wrong, or a file cannot be written.
    """
    if not isinstance(comparison, Comparison):
        raise InputError(
            f"write_report takes the result of compare(study), not a {type(comparison).__name__}."
        )
    save(as_path("directory", directory), report_files(comparison))


def report_files(comparison: Comparison) -> dict[str, str]:
    _progress.report("Drawing the report")
    design = comparison.design
    return {
        "summary.json": json_text(comparison_facts(comparison)),
        "bus.csv": csv_text(printable_table(comparison.bus)),
        **({_CONTROLLER: controller_text(design.controller)} if design else {}),
        "report.html": report_html(comparison),
    }


def save(directory: Path, files: Mapping[str, str]) -> None:
    write_all(directory, files)
    # It may be the only copy of a controller in service, so it is not ours to delete.
    if _CONTROLLER not in files and (directory / _CONTROLLER).exists():
        warnings.warn(
            f"There is no design, so {directory / _CONTROLLER} is still that of an earlier run.",
            DroopCertWarning,
            stacklevel=3,
        )
