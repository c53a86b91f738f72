"""Elements as people know them: by number and by name."""

import pandas as pd

from pp_droopcert._model.text import printable
from pp_droopcert._verbs.study import Study, snapshot_of

BranchKey = tuple[str, int]

_LONGEST_NAME = 40


def name_of(study: Study, table: str, index: int) -> object:
    """The entry in the element's `name` column, or None."""
    elements = snapshot_of(study).net[table]
    return elements["name"].get(index) if "name" in elements else None


def element_label(study: Study, table: str, index: int) -> str:
    """`trafo 0 (Mill Lane)`, or `trafo 0` if it has no name that says more."""
    number, name = f"{table} {index}", name_of(study, table, index)
    if not pd.api.types.is_scalar(name) or pd.isna(name):
        return number
    shown = printable(name).strip()
    if shown.lower() in ("", str(index), number):
        return number
    return f"{number} ({shown if len(shown) <= _LONGEST_NAME else shown[:_LONGEST_NAME] + '…'})"


def bus_label(study: Study, bus: int) -> str:
    return element_label(study, "bus", bus)


def branch_label(study: Study, key: BranchKey) -> str:
    return element_label(study, *key)


def with_phase(label: str, phase: str | None) -> str:
    return label if phase is None else f"phase {phase} of {label}"
