"""The closed loop in AC, settled at every step of the profiles."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import listed
from pp_droopcert._simulation.series import run_series
from pp_droopcert._verbs.controller import Controller, resolve
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.simulate.arguments import head_voltages
from pp_droopcert._verbs.simulate.costs import cost_lines, cost_table, step_seconds
from pp_droopcert._verbs.study import Study, case_of, study_case
from pp_droopcert._verbs.study_tables import bus_labels, inverter_labels
from pp_droopcert.errors import DroopCertWarning


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result):
    """One row per step. A step that did not converge holds NaN, and adds nothing to the costs."""

    study: Study
    controller: Controller
    vm_pu: pd.DataFrame
    """Steps × monitored buses, or with three phases steps × (bus, phase)."""
    q_mvar: pd.DataFrame
    """Steps × `sgen` index, as injected: after `scaling`."""
    converged: pd.Series
    costs: pd.Series
    p_mw: pd.DataFrame
    """Steps × `sgen` index, as injected: after `scaling` and all caps."""
    tap_pos: pd.DataFrame
    """Steps × (table, index) of the regulated transformers."""

    def _summary(self) -> str:
        lines = [f"Simulation of {len(self.vm_pu):,} steps in AC, control: {self.controller.kind}"]
        if self.converged.any():
            lines += [voltage_range_line(self.vm_pu), *cost_lines(self.costs, case_of(self.study))]
        if failed := int((~self.converged).sum()):
            lines.append(f"{failed:,} of the steps did not converge.")
        return "\n".join(lines)

    def _table(self) -> pd.DataFrame:
        return voltage_range_table(self.vm_pu)


def simulate(
    study: Study,
    controller: str | Controller = "droop",
    head_pu: Any = None,
    *,
    step_s: float | None = None,
) -> Simulation:
    """Solve every step of the study's profiles in AC, with the controller settled.

    Regulated taps start each step where the one before left them.

    Args:
        study: The grid, its inverters and its profiles.
        controller: "droop", "none" or a `Controller`.
        head_pu: The head voltage in pu: a number, one value per step, or steps × islands. By
            default the net's own series, or else the middle of the study's range.
        step_s: The length of a step in seconds, for the energies. By default what the profiles'
            time stamps say, and a quarter of an hour without them.

    Returns:
        Each step's voltages and powers, and the costs. A step without a solution holds NaN, and
        is named in a `DroopCertWarning`.

    Raises:
        InputError: An argument is not valid, or the controller is for other inverters.
    """
    case = study_case(study, "simulate", phases=True)
    controller, law = resolve(study, controller)
    steps, step_s = case.profiles.steps, step_seconds(study.time, step_s)
    series = run_series(case, law, head_voltages(case, head_pu, steps))
    if len(failed := np.flatnonzero(~series.converged)):
        warnings.warn(
            f"{len(failed):,} of {steps:,} steps did not converge (step {listed(failed, 5)}) and "
            "hold NaN. The grid may be beyond voltage collapse there"
            + (", or a tap may hunt." if case.taps.size else "."),
            DroopCertWarning,
            stacklevel=2,
        )
    sgen = inverter_labels(case)
    return Simulation(
        study,
        controller,
        pd.DataFrame(series.vm, study.time, bus_labels(case), copy=False),
        pd.DataFrame(series.q, study.time, sgen, copy=False),
        pd.Series(series.converged, study.time, name="converged"),
        cost_table(case.grid, series.tally, step_s),
        pd.DataFrame(series.p, study.time, sgen, copy=False),
        tap_table(case, series.taps, study.time),
    )


def tap_table(case: Case, positions: Floats, index: pd.Index) -> pd.DataFrame:
    transformers = case.taps.transformers
    columns = pd.MultiIndex.from_tuples(list(transformers), names=["table", "index"])
    return pd.DataFrame(positions[:, list(transformers.values())], index, columns)


def voltage_range_table(vm_pu: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"vm_min_pu": vm_pu.min(), "vm_max_pu": vm_pu.max()})


def voltage_range_line(vm_pu: pd.DataFrame) -> str:
    low, high = vm_pu.min(), vm_pu.max()
    return (
        f"Voltages from {low.min():.4f} pu ({_place(low.idxmin())}) "
        f"to {high.max():.4f} pu ({_place(high.idxmax())})."
    )


def _place(label: Any) -> str:
    return f"bus {label[0]}, phase {label[1]}" if isinstance(label, tuple) else f"bus {label}"
