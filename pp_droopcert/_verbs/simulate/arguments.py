"""Checks of the arguments that `simulate`, `transient` and `validate` share."""

from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import is_collection, is_whole, listed
from pp_droopcert.errors import InputError


def head_voltages(case: Case, head_pu: Any, steps: int) -> Floats:
    """Steps × islands, from nothing, a number, a value per step, or a row of islands per step."""
    islands = len(case.head_pu)
    if head_pu is None and case.head_steps is not None:
        return case.head_steps
    if head_pu is None:
        return np.broadcast_to(case.head_pu.mean(axis=1), (steps, islands))
    values = per_unit_voltages("head_pu", head_pu)
    if values.shape not in ((), (steps,), (steps, 1), (steps, islands), (1, islands)):
        by_island = f", or steps × {islands} islands" if islands > 1 else ""
        raise InputError(
            f"head_pu has the shape {values.shape}. Give one number, or one value for each of "
            f"the {steps:,} steps{by_island}."
        )
    return np.broadcast_to(values[:, None] if values.ndim == 1 else values, (steps, islands))


def per_unit_voltages(name: str, given: Any) -> Floats:
    try:
        if np.asarray(given).dtype.kind not in "fiuO":
            raise TypeError("numpy would read text and truth values as numbers")
        values = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, not {given!r:.60}.") from None
    wrong = np.argwhere(~((values > 0) & (values <= 2)))
    if len(wrong):
        place = f" at position {wrong[0][0]}" if values.ndim else ""
        raise InputError(
            f"{name} is {values[tuple(wrong[0])]:g}{place}; give it in per unit, between 0 and 2."
        )
    return values


def step_positions(name: str, given: Any, steps: int) -> Ints:
    """Positions in the profiles, from one whole number or several."""
    values = list(given) if is_collection(given) else [given]
    if wrong := [repr(value) for value in values if not is_whole(value) or not 0 <= value < steps]:
        raise InputError(f"{name}: {listed(wrong)} is not a step's position, 0 to {steps - 1}.")
    return np.array(values, dtype=np.int64)
