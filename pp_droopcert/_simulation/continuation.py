"""The last resort for a steady state: follow the inverters' lags in ever longer implicit steps."""

import numpy as np

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.flow import PowerFlow

_MOST_STEPS = 400
_MOST_COLLAPSES = 12
_TOLERANCE = 1e-10
_NUDGE = 1e-7
_CELLS = 2_000_000


def settled_states(
    case: Case, law: Law, steps: Profiles, head_pu: Floats, lossless: bool
) -> Floats:
    """Steps × inverters, NaN where the states collapse the grid or do not come to rest."""
    grid = case.grid
    flow = PowerFlow(case, law, steps, nodes=np.zeros(0, dtype=np.int64), lossless=lossless)
    # The Mvar that either fill a curve or move a voltage by about 1 pu.
    reach = grid.path_sums(2 * np.hypot(grid.r, grid.x))[case.inverters.node].max()
    unit = 1 / max(reach, 1 / law.curves.limit.max())

    states = np.full((steps.steps, law.size), np.nan)
    # Some steps have a solution only thanks to the inverters' support.
    for share in (0.0, 0.1, 0.3, 1.0):
        left = np.flatnonzero(np.isnan(states[:, 0]))
        start = share * law.curves.q[:, 0]
        states[left[flow(steps.shapes[left], head_pu[left], start).converged]] = start

    able = np.flatnonzero(~np.isnan(states[:, 0]))
    size = max(1, _CELLS // (law.size * (law.size + steps.shapes.shape[1])))
    tau = law.tau / law.tau.min()
    for first in range(0, len(able), size):
        some = able[first : first + size]
        states[some] = _follow(flow, steps.shapes[some], head_pu[some], states[some], tau, unit)
    return states


def _follow(
    flow: PowerFlow, shapes: Floats, heads: Floats, z: Floats, tau: Floats, unit: float
) -> Floats:
    inverters = len(tau)
    lag = flow(shapes, heads, z).z - z
    interval, collapses = np.full(len(shapes), 0.1), np.zeros(len(shapes))
    nudges = _NUDGE * unit * np.eye(inverters)
    for _ in range(_MOST_STEPS):
        hopeful = (interval > 1e-9) & (collapses < _MOST_COLLAPSES)
        moving = np.flatnonzero((np.abs(lag).max(axis=1) > _TOLERANCE * unit) & hopeful)
        if not len(moving):
            break
        each = np.repeat(moving, inverters)
        nudged = flow(shapes[each], heads[each], (z[moving, None] + nudges).reshape(-1, inverters))
        change = nudged.z.reshape(-1, inverters, inverters) - (z + lag)[moving, None]
        response = np.nan_to_num(change).transpose(0, 2, 1) / (_NUDGE * unit)
        inertia = tau / interval[moving, None]
        system = np.eye(inverters) * (1 + inertia[:, None]) - response
        move = np.linalg.solve(system, lag[moving, :, None])[..., 0]

        trial = z[moving] + move
        new_lag = flow(shapes[moving], heads[moving], trial).z - trial
        surprise = np.abs(new_lag - inertia * move).max(axis=1)
        collapses[moving] += np.isnan(surprise)
        taken = surprise <= 0.5 * np.abs(lag[moving]).max(axis=1)
        z[moving[taken]], lag[moving[taken]] = trial[taken], new_lag[taken]
        interval[moving] = np.minimum(interval[moving] * np.where(taken, 3, 0.25), 1e6)
    z[np.abs(lag).max(axis=1) > _TOLERANCE * unit] = np.nan
    return z
