"""The inverters' differential equations over time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._limits import MAX_STEPS
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import choice, positive
from pp_droopcert._simulation.dynamics import collapse, integrate
from pp_droopcert._simulation.steady import solve, solve_in_chunks
from pp_droopcert._verbs.controller import Controller, resolve
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.simulate.arguments import per_unit_voltages, step_positions
from pp_droopcert._verbs.simulate.costs import step_seconds
from pp_droopcert._verbs.simulate.simulate import voltage_range_line, voltage_range_table
from pp_droopcert._verbs.study import Study, study_case
from pp_droopcert.errors import InputError

_INTERVALS = 2000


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

    def _summary(self) -> str:
        model = "AC" if self.model == "ac" else "the lossless model"
        return (
            f"Transient of {self.vm_pu.index[-1]:g} s in {model}, control: {self.controller.kind}\n"
            + voltage_range_line(self.vm_pu)
        )

    def _table(self) -> pd.DataFrame:
        return voltage_range_table(self.vm_pu)


def transient(
    study: Study,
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
    """Integrate the inverters' lags for `duration_s`, in "ac" or on the paper's "lossless" model.

    `head_pu` is a function of the time in seconds, or a constant: one number, or one per island.
    By default it is the middle of the study's range. The profiles start at position `start_step`,
    jump to the next step every `step_s` (as for `simulate`), and stay at their last. The states
    start at the study's `initial_q_mvar`, or at rest with `start_settled`. Results are at most
    `interval_s` apart, by default a 2,000th of the duration; a briefer event may be missed.
    """
    case = study_case(study, "transient")
    controller, law = resolve(study, controller)
    lossless = choice("model", model, ("ac", "lossless")) == "lossless"
    times, step_s = _times(duration_s, interval_s), step_seconds(study.time, step_s)
    first = step_positions("start_step", [start_step], case.profiles.steps)[0]
    step_at = np.minimum(first + times / step_s + 1e-12, case.profiles.steps - 1).astype(np.int64)
    head_at = _head_function(case, head_pu)
    heads = np.array([head_at(time) for time in times.tolist()])
    inputs = replace(case.profiles, shapes=case.profiles.shapes[step_at])

    states = np.zeros((len(times), law.size))
    if law.size and not law.keeps_q:
        initial = case.inverters.initial
        if start_settled:
            start = replace(inputs, shapes=inputs.shapes[:1])
            rest = solve(case, law, start, heads[0], lossless=lossless)
            if not rest.converged[0]:
                raise collapse(0)
            initial = rest.z[0]
        states = integrate(case, law, times, step_at, step_s, head_at, initial, lossless)

    vm, q = np.empty((len(times), len(case.bus))), np.empty_like(states)
    for part, solved in solve_in_chunks(
        case, law, inputs, heads, states=states, nodes=case.bus_node, lossless=lossless
    ):
        if not solved.converged.all():
            raise collapse(times[part][~solved.converged][0])
        vm[part], q[part] = solved.vm, solved.q
    index, sgen = pd.Index(times, name="time_s"), pd.Index(case.inverters.index, name="sgen")
    return Transient(
        study,
        controller,
        model,
        pd.DataFrame(vm, index, pd.Index(case.bus, name="bus")),
        pd.DataFrame(q, index, sgen),
        pd.DataFrame(states, index, sgen),
        pd.DataFrame(heads, index, pd.Index(case.grid.head_bus, name="bus")),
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
