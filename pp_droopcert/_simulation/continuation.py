"""The last resort for a steady state: follow the inverters' lags in ever longer implicit steps."""

from collections.abc import Callable

import numpy as np

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.chunks import chunks
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.flow import PowerFlow
from pp_droopcert._simulation.lags import Lags

_MOST_STEPS = 400
_MOST_COLLAPSES = 12
_TOLERANCE = 1e-10
_NUDGE = 1e-7


def settled_states(
    case: Case, law: Law, steps: Profiles, head_pu: Floats, lossless: bool
) -> Floats:
    """Steps × the states of `Lags`, NaN where they collapse the grid or do not come to rest."""
    grid, lags = case.grid, Lags(case, law)
    flow = PowerFlow(case, law, steps, nodes=np.zeros(0, dtype=np.int64), lossless=lossless)

    def curves(shapes: Floats, heads: Floats, states: Floats) -> Floats:
        return lags.of(flow(shapes, heads, *lags.split(states)))

    # The power that either fills a curve or moves a voltage by about 1 pu.
    reach = grid.path_sums(2 * np.hypot(grid.r, grid.x))[case.inverters.node].max()
    unit = 1 / max(reach, 1 / lags.span.max())

    count = len(lags.tau)
    states = np.full((steps.steps, count), np.nan)
    # Some steps have a solution only thanks to the inverters' support, or to their caps.
    for share in (0.0, 0.1, 0.3, 1.0):
        left = np.flatnonzero(np.isnan(states[:, 0]))
        start = np.append(share * law.curves.q[:, 0], (1 - share) * lags.span[law.size :])
        solved = ~np.isnan(curves(steps.shapes[left], head_pu[left], start)[:, 0])
        states[left[solved]] = start

    able = np.flatnonzero(~np.isnan(states[:, 0]))
    tau = lags.tau / lags.tau.min()
    for part in chunks(len(able), count * (count + steps.shapes.shape[1])):
        some = able[part]
        states[some] = _follow(curves, steps.shapes[some], head_pu[some], states[some], tau, unit)
    return states


def _follow(
    curves: Callable[..., Floats],
    shapes: Floats,
    heads: Floats,
    z: Floats,
    tau: Floats,
    unit: float,
) -> Floats:
    inverters = len(tau)
    lag = curves(shapes, heads, z) - z
    interval, collapses = np.full(len(shapes), 0.1), np.zeros(len(shapes))
    nudges = _NUDGE * unit * np.eye(inverters)
    for _ in range(_MOST_STEPS):
        hopeful = (interval > 1e-9) & (collapses < _MOST_COLLAPSES)
        moving = np.flatnonzero((np.abs(lag).max(axis=1) > _TOLERANCE * unit) & hopeful)
        if not len(moving):
            break
        each = np.repeat(moving, inverters)
        nudged = curves(
            shapes[each], heads[each], (z[moving, None] + nudges).reshape(-1, inverters)
        )
        change = nudged.reshape(-1, inverters, inverters) - (z + lag)[moving, None]
        response = np.nan_to_num(change).transpose(0, 2, 1) / (_NUDGE * unit)
        inertia = tau / interval[moving, None]
        system = np.eye(inverters) * (1 + inertia[:, None]) - response
        move = np.linalg.solve(system, lag[moving, :, None])[..., 0]

        trial = z[moving] + move
        new_lag = curves(shapes[moving], heads[moving], trial) - trial
        surprise = np.abs(new_lag - inertia * move).max(axis=1)
        collapses[moving] += np.isnan(surprise)
        taken = surprise <= 0.5 * np.abs(lag[moving]).max(axis=1)
        z[moving[taken]], lag[moving[taken]] = trial[taken], new_lag[taken]
        interval[moving] = np.minimum(interval[moving] * np.where(taken, 3, 0.25), 1e6)
    z[np.abs(lag).max(axis=1) > _TOLERANCE * unit] = np.nan
    return z
