"""The inverters' differential equations over time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._analysis.extremes import Extreme
from pp_droopcert._analysis.jumps import Past
from pp_droopcert._certificates.lossless.proof import is_local_droop
from pp_droopcert._limits import MAX_STEPS
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import choice, positive
from pp_droopcert._simulation.dynamics import Schedule, trajectory
from pp_droopcert._simulation.flow import Solved
from pp_droopcert._verbs.certify.witness import BranchWitness, Witness, extreme_of
from pp_droopcert._verbs.controller import Controller, controller_of, resolve
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.simulate.arguments import per_unit_voltages, step_positions
from pp_droopcert._verbs.simulate.costs import step_seconds
from pp_droopcert._verbs.simulate.simulate import tap_table, voltage_range_line, voltage_range_table
from pp_droopcert._verbs.study import Study, case_of, study_case
from pp_droopcert._verbs.study_tables import bus_labels, inverter_labels
from pp_droopcert.errors import InputError

_INTERVALS, _SAMPLES_PER_JUMP = 2000, 8


@dataclass(frozen=True, eq=False, repr=False)
class Transient(Result):
    """Each table has one row per instant, by `time_s`."""

    study: Study
    controller: Controller
    model: str
    vm_pu: pd.DataFrame
    """By monitored bus."""
    q_mvar: pd.DataFrame
    """By `sgen` index, as injected."""
    state_mvar: pd.DataFrame
    """By `sgen` index: the state z, which lags behind the inverter's curve."""
    head_pu: pd.DataFrame
    """By head bus."""
    p_mw: pd.DataFrame
    """By `sgen` index, as injected."""
    tap_pos: pd.DataFrame
    """By (table, index) of the regulated transformers."""

    def _summary(self) -> str:
        model = "AC" if self.model == "ac" else "the lossless model"
        return (
            f"Transient of {self.vm_pu.index[-1]:g} s in {model}, control: {self.controller.kind}\n"
            + voltage_range_line(self.vm_pu)
        )

    def _table(self) -> pd.DataFrame:
        return voltage_range_table(self.vm_pu)


def transient(
    study: Study | Witness | BranchWitness,
    controller: str | Controller = "droop",
    *,
    duration_s: float,
    head_pu: Callable[[float], Any] | float | None = None,
    model: str = "ac",
    interval_s: float | None = None,
    start_step: int = 0,
    step_s: float | None = None,
    start_settled: bool = False,
) -> Transient:
    """Integrate the inverters' lags over time, on a grid that follows at once.

    Regulated taps are slower. They start at rest, and move only at the end of a profile's step.

    Args:
        study: The grid, its inverters and its profiles. Or a certificate's witness, to replay it
            under its own controller: its jumps come before time 0, where it reaches its point,
            and that point's inputs then stay. Only `duration_s` and `interval_s` go with it.
        controller: "droop", "none" or a `Controller`.
        duration_s: How long to integrate, in seconds.
        head_pu: The head voltage in pu, as one number or one per island: a constant, or a function
            of the time in seconds. By default the middle of the study's range.
        model: "ac", or the paper's "lossless" model.
        interval_s: The longest gap between results in seconds, by default a 2,000th of the
            duration. A briefer event at the head may be missed.
        start_step: The position at which the profiles start. They stay at their last step.
        step_s: The seconds after which the profiles jump to their next step, as for `simulate`.
        start_settled: Start at rest, and not at the study's `initial_q_mvar`.

    Returns:
        The voltages, powers and states at each instant.

    Raises:
        InputError: An argument is not valid, or the controller is for other inverters.
        DroopCertError: The voltage collapses on the way.
    """
    if isinstance(study, Witness | BranchWitness):
        others = controller, head_pu, model, start_step, step_s, start_settled
        if others != ("droop", None, "ac", 0, None, False):
            raise InputError("A witness brings its own controller, inputs and start.")
        return _replayed(study.study, extreme_of(study), _times(duration_s, interval_s))
    case = study_case(study, "transient", phases=True)
    controller, law = resolve(study, controller)
    lossless = choice("model", model, ("ac", "lossless")) == "lossless"
    times, step_s = _times(duration_s, interval_s), step_seconds(study.time, step_s)
    first = step_positions("start_step", [start_step], case.profiles.steps)[0]
    schedule = Schedule(times, first, step_s, _head_function(case, head_pu))
    path = trajectory(case, law, schedule, start_settled, lossless)
    return _tables(study, controller, model, times, path, schedule.head_pu)


def _replayed(study: Study, extreme: Extreme, after: Floats) -> Transient:
    past, case = extreme.past or Past.none(extreme.point), case_of(study)
    before = np.linspace(0, past.duration_s, _SAMPLES_PER_JUMP * (len(past.values) - 1) + 1)[:-1]
    times, taps = np.append(before, past.duration_s + after), extreme.point.taps[0]
    path, heads = past.replay(case.at_taps(taps), extreme.law, times)
    path = replace(path, taps=np.tile(taps, (len(times), 1)))
    kind = (
        "none" if extreme.law.keeps_q else "droop" if is_local_droop(extreme.law) else "coordinated"
    )
    controller = controller_of(study, extreme.law, kind)
    return _tables(study, controller, "ac", np.append(before - past.duration_s, after), path, heads)


def _tables(
    study: Study, controller: Controller, model: str, times: Floats, path: Solved, head_pu: Floats
) -> Transient:
    case = case_of(study)
    index, sgen = pd.Index(times, name="time_s"), inverter_labels(case)
    return Transient(
        study,
        controller,
        model,
        pd.DataFrame(path.vm, index, bus_labels(case)),
        pd.DataFrame(path.q, index, sgen),
        pd.DataFrame(path.z, index, sgen),
        pd.DataFrame(head_pu, index, pd.Index(case.grid.head_bus, name="bus")),
        pd.DataFrame(path.p, index, sgen),
        tap_table(case, path.taps, index),
    )


def _times(duration_s: float, interval_s: float | None) -> Floats:
    duration = positive("duration_s", duration_s)
    intervals = _INTERVALS if interval_s is None else duration / positive("interval_s", interval_s)
    if intervals > MAX_STEPS:
        raise InputError(
            f"duration_s / interval_s is {intervals:,.0f}, above the limit of {MAX_STEPS:,}."
        )
    return np.linspace(0, duration, max(1, int(np.ceil(intervals - 1e-9))) + 1)


def _head_function(case: Case, head_pu: Any) -> Callable[[float], Floats]:
    islands = len(case.head_pu)

    def by_island(name: str, given: Any) -> Floats:
        if isinstance(given, float) and 0 < given <= 2:
            return np.full(islands, given)
        values = per_unit_voltages(name, given)
        if values.shape not in ((), (islands,)):
            raise InputError(
                f"{name} has {values.size} values. Give one, or one for each island ({islands}); "
                "a head voltage that varies is a function of the time."
            )
        return np.full(islands, values)

    if callable(head_pu):
        return lambda time: by_island(f"head_pu({time:g})", head_pu(time))
    constant = case.head_pu.mean(axis=1) if head_pu is None else by_island("head_pu", head_pu)
    return lambda time: constant
