"""Users' buses, steps and matrices, as arrays in a study's order."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import indices, is_whole, listed, refuse
from pp_droopcert._model.inverter_keys import codes_of
from pp_droopcert._model.law import gain_matrix
from pp_droopcert.errors import InputError


def supplied_buses(name: str, value: Any, case: Case, *, repeats: bool = False) -> Ints:
    buses = indices(name, value, repeats=repeats)
    if len(absent := buses[~np.isin(buses, case.grid.bus)]):
        raise InputError(f"{name}: bus {listed(absent)} is not among the study's supplied buses.")
    return buses


def given_gain(gain: Any, sgen: Ints) -> Any:
    if isinstance(gain, pd.DataFrame):
        gain = gain.set_axis(codes_of(gain.index)).set_axis(codes_of(gain.columns), axis=1)
        _check_labels("gain's index", list(gain.index), sgen)
        _check_labels("gain's header", list(gain.columns), sgen)
        gain = gain.loc[sgen, sgen]
    try:
        entries = gain if sparse.issparse(gain) else np.asarray(gain)
    except ValueError as error:
        raise InputError("gain must be a matrix, but its rows differ in length.") from error
    if entries.dtype.kind not in "biuf":
        raise InputError("gain must be a matrix of real numbers.")
    if entries.shape != (len(sgen), len(sgen)):
        raise InputError(
            f"gain has shape {entries.shape}, but the study's inverters need "
            f"{(len(sgen), len(sgen))}."
        )
    matrix = gain_matrix(entries)
    if len(rows := np.unique(matrix.tocoo().row[~np.isfinite(matrix.data)])):
        raise InputError(f"gain is not finite in the row of sgen {listed(sgen[rows])}.")
    return matrix


def step_values(case: Case, step: Any) -> Floats:
    """The inputs at one step. Without a step, the envelope must leave no choice."""
    if step is None:
        low, high = case.envelope.extremes()
        if (low != high).any():
            raise InputError(
                "Exact cancellation needs a known disturbance, but this study's loads or "
                "generators vary. Name a step, or let synthesize(study, gain=...) find the best "
                "feedforward for all of them."
            )
        return low
    steps = case.profiles.steps
    if not is_whole(step) or not 0 <= step < steps:
        raise InputError(f"step must be a whole number from 0 to {steps - 1}, not {step!r}.")
    return case.profiles.values(int(step))


def _check_labels(name: str, labels: list[Any], sgen: Ints) -> None:
    given, wanted = set(labels), set(sgen.tolist())
    faults = []
    if missing := [index for index in sgen.tolist() if index not in given]:
        faults.append(f"sgen {listed(missing)}: missing")
    if unknown := [repr(label) for label in labels if label not in wanted]:
        faults.append(f"{listed(unknown)}: not among the study's inverters")
    if len(given) < len(labels):
        faults.append("an index appears twice")
    refuse(f"{name} must name each inverter once, by sgen index", faults)
