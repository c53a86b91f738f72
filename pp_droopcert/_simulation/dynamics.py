"""The inverters' lags, τ ż = −z + curve(vm_pu), on a grid that follows at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.flow import PowerFlow, Solved
from pp_droopcert._simulation.lags import Lags
from pp_droopcert._simulation.steady import solve
from pp_droopcert.errors import DroopCertError

_TOLERANCE = 1e-8
_JUMPS = 3
_SAMPLES_PER_JUMP = 8


@dataclass(frozen=True, eq=False)
class Schedule:
    """Evenly spaced `times`. The profiles start at step `first`, and move on every `step_s`."""

    times: Floats
    first: int
    step_s: float
    head_at: Callable[[float], Floats]

    @cached_property
    def head_pu(self) -> Floats:
        return np.array([self.head_at(time) for time in self.times.tolist()])

    def steps(self, profiles: Profiles) -> Ints:
        reached = self.first + self.times / self.step_s + 1e-12
        return np.minimum(reached, profiles.steps - 1).astype(np.int64)


def trajectory(case: Case, law: Law, schedule: Schedule, settled: bool, lossless: bool) -> Solved:
    """One row for each time, from the initial states or from a `settled` start."""
    heads, lags = schedule.head_pu, Lags(case, law)
    inputs = replace(case.profiles, shapes=case.profiles.shapes[schedule.steps(case.profiles)])
    states = lags.initial
    if settled:
        start = replace(inputs, shapes=inputs.shapes[:1])
        states = lags.of(solve(case, law, start, heads[0], lossless=lossless))[0]
        if np.isnan(states).any():
            raise _collapse(0)
    if law.keeps_q:
        states[: law.size] = 0
    if lags.acting or (law.size and not law.keeps_q):
        states = _integrate(case, law, schedule, states, lossless)
    z, caps = lags.split(states)
    path = solve(
        case, law, inputs, heads, states=z, cap_states=caps, nodes=case.bus_node, lossless=lossless
    )
    if not path.converged.all():
        raise _collapse(schedule.times[~path.converged][0])
    return path


def _integrate(case: Case, law: Law, schedule: Schedule, initial: Floats, lossless: bool) -> Floats:
    """Each step of the profiles is integrated apart, since the inputs jump."""
    from scipy.integrate import solve_ivp

    times, step_s, step_at = schedule.times, schedule.step_s, schedule.steps(case.profiles)
    flow = PowerFlow(case, law, case.profiles, nodes=np.zeros(0, np.int64), lossless=lossless)

    lags = Lags(case, law)
    moving = np.arange(len(initial)) >= (law.size if law.keeps_q else 0)

    def rate(time: float, states: Floats, step: int) -> Floats:
        shapes = case.profiles.shapes[step : step + 1]
        solved = flow(shapes, schedule.head_at(time), *lags.split(states))
        if not solved.converged[0]:
            raise _collapse(time)
        return np.asarray(moving * (lags.of(solved)[0] - states) / lags.tau)

    states, z = np.empty((len(times), len(initial))), initial
    for count, step in enumerate(range(step_at[0], step_at[-1] + 1)):
        start = min(count * step_s, times[-1])
        stop = times[-1] if step == step_at[-1] else min((count + 1) * step_s, times[-1])
        inside = slice(*np.searchsorted(step_at, [step, step + 1]))
        if stop - start <= 1e-9 * step_s:
            states[inside] = z
            continue
        wanted, position = np.unique(
            np.append(np.clip(times[inside], start, stop), stop), return_inverse=True
        )
        path = solve_ivp(
            rate,
            (start, stop),
            z,
            # Steep curves make the equations stiff, and LSODA notices that by itself.
            method="LSODA",
            t_eval=wanted,
            args=(step,),
            rtol=_TOLERANCE,
            atol=_TOLERANCE * np.maximum(lags.span, 1e-12),
            # A longer step could pass over a dip of the head voltage.
            max_step=times[1] - times[0],
        )
        if not path.success:
            raise DroopCertError(f"The integration failed after t = {start:g} s: {path.message}")
        states[inside], z = path.y.T[position[:-1]], path.y[:, -1]
    return states


def _collapse(time: float) -> DroopCertError:
    return DroopCertError(
        f"The voltage collapses: the power flow has no solution at t = {time:g} s."
    )


def after_jumps(
    case: Case,
    law: Law,
    points: Profiles,
    head_pu: Floats,
    states: Floats,
    rng: np.random.Generator,
) -> Iterator[tuple[Ints, Solved]]:
    """Many transients side by side, from each point with its row of `Lags`' `states`.

    Before the states come to rest, each transient jumps on to another of the points. Yields the
    point that each is at, and its voltages at the monitored buses.
    """
    flow, lags = PowerFlow(case, law, points, nodes=case.bus_node, loading=True), Lags(case, law)
    grid, watt = case.grid, law.caps.volt_watt
    by_q, by_p = np.zeros((2, grid.size))
    np.add.at(by_q, case.inverters.node, abs(law.gain) @ law.curves.steepest)
    ramps = np.abs(np.diff(watt.y)) / np.maximum(np.diff(watt.x**2), 1e-12)
    np.add.at(by_p, case.inverters.node, ramps.max(axis=1))
    loop_gain = (grid.rise(np.abs(grid.x), by_q) + grid.rise(np.abs(grid.r), by_p)).max()
    # Short enough that no state overshoots, however steep the curves are.
    interval = lags.tau.min() * min(0.5, 1 / (1 + loop_gain))
    share = -np.expm1(-interval / lags.tau)
    at = np.arange(points.steps)
    for _ in range(_JUMPS):
        for _ in range(_SAMPLES_PER_JUMP):
            z, caps = lags.split(states)
            solved = flow(points.shapes[at], head_pu[at], z, caps)
            yield at, replace(solved, z=z, cap=solved.cap if caps is None else caps)
            moved = states + share * (lags.of(solved) - states)
            states = np.where(solved.converged[:, None], moved, states)
        at = rng.permutation(points.steps)
