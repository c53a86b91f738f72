"""The inverters' lags, τ ż = −z + curve(vm_pu), on a grid that follows at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.flow import PowerFlow, Solved
from pp_droopcert._simulation.lags import Lags
from pp_droopcert._simulation.steady import solve
from pp_droopcert._simulation.taps import stepped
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


def trajectory(
    case: Case,
    law: Law,
    schedule: Schedule,
    settled: bool,
    lossless: bool,
    start: Floats | None = None,
) -> Solved:
    """One row for each time: from the initial states, from rest if `settled`, or from `start`."""
    lags, step_at = Lags(case, law), schedule.steps(case.profiles)
    rest = _at_rest(case, law, schedule, step_at, lossless) if settled or case.taps.size else None
    states = lags.of(rest)[0] if rest and settled else lags.initial
    if start is not None:
        states = start.copy()
    if np.isnan(states).any():
        raise _collapse(0)
    taps = rest.taps if rest and case.taps.size else np.zeros((step_at[-1] - step_at[0] + 1, 0))
    if law.keeps_q:
        states[: law.size] = 0
    if lags.acting or (law.size and not law.keeps_q):
        states = _integrate(case, law, schedule, states, taps, lossless)
    inputs, (z, caps) = (
        replace(case.profiles, shapes=case.profiles.shapes[step_at]),
        lags.split(states),
    )
    frozen = {"states": z, "cap_states": caps, "taps": taps[step_at - step_at[0]]}
    path = solve(
        case, law, inputs, schedule.head_pu, nodes=case.bus_node, lossless=lossless, **frozen
    )
    if not path.converged.all():
        raise _collapse(schedule.times[~path.converged][0])
    return path


def _at_rest(case: Case, law: Law, schedule: Schedule, step_at: Ints, lossless: bool) -> Solved:
    """At the first instant, and with regulators also at the end of each step that has a next."""
    passed = np.arange(step_at[-1] - step_at[0] if case.taps.size else 0)
    ends = np.minimum((passed + 1) * schedule.step_s, schedule.times[-1])
    heads = np.array([schedule.head_at(time) for time in [0.0, *ends.tolist()]])
    inputs = replace(case.profiles, shapes=case.profiles.shapes[step_at[0] + np.append(0, passed)])
    return solve(case, law, inputs, heads, nodes=case.bus_node[:0], lossless=lossless, memory=True)


def _integrate(
    case: Case, law: Law, schedule: Schedule, initial: Floats, taps: Floats, lossless: bool
) -> Floats:
    """Each step of the profiles is integrated apart, since the inputs jump."""
    from scipy.integrate import solve_ivp

    times, step_s, step_at = schedule.times, schedule.step_s, schedule.steps(case.profiles)
    lags = Lags(case, law)
    moving = np.arange(len(initial)) >= (law.size if law.keeps_q else 0)

    @lru_cache(1)
    def flow_at(*positions: float) -> PowerFlow:
        fixed = case.at_taps(np.array(positions))
        return PowerFlow(fixed, law, case.profiles, nodes=case.bus_node[:0], lossless=lossless)

    def rate(time: float, states: Floats, step: int, flow: PowerFlow) -> Floats:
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
            args=(step, flow_at(*taps[count])),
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
    taps: Floats,
    rng: np.random.Generator,
) -> Iterator[tuple[Ints, Solved]]:
    """Many transients side by side, from each point with its row of `states` and `taps`.

    Before the states come to rest, each transient jumps on to another of the points, and
    a discrete tap takes a step if the last instant calls for one. Yields the point that each is
    at, and its solution at the monitored buses.
    """
    lags, nodes = (
        Lags(case, law),
        np.concatenate([case.bus_node, case.inverters.node, case.taps.node]),
    )
    grid, watt = case.grid, law.caps.volt_watt
    by_q, by_p = np.zeros((2, grid.size))
    np.add.at(by_q, case.inverters.node, abs(law.gain) @ law.curves.steepest)
    ramps = np.abs(np.diff(watt.y)) / np.maximum(np.diff(watt.x**2), 1e-12)
    np.add.at(by_p, case.inverters.node, ramps.max(axis=1))
    loop_gain = (grid.rise(np.abs(grid.x), by_q) + grid.rise(np.abs(grid.r), by_p)).max()
    # Short enough that no state overshoots, however steep the curves are.
    interval = lags.tau.min() * min(0.5, 1 / (1 + loop_gain))
    share = -np.expm1(-interval / lags.tau)
    at, discrete = np.arange(points.steps), [not each.continuous for each in case.taps.regulators]
    for _ in range(_JUMPS):
        for _ in range(_SAMPLES_PER_JUMP):
            z, caps = lags.split(states)
            inputs = replace(points, shapes=points.shapes[at])
            frozen = {"states": z, "cap_states": caps, "taps": taps}
            solved = solve(case, law, inputs, head_pu[at], nodes=nodes, loading=True, **frozen)
            monitored, sensed, regulated = np.hsplit(
                solved.vm, np.cumsum([len(case.bus), law.size])
            )
            yield at, replace(solved, vm=monitored, unbalance=solved.unbalance[:, : len(case.bus)])
            moved = states + share * (lags.on_curves(sensed) - states)
            states = np.where(solved.converged[:, None], moved, states)
        at = rng.permutation(points.steps)
        if case.taps.size:
            taps = np.where(discrete, stepped(case.taps, taps, regulated), taps)
