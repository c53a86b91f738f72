"""The search for a past of many jumps that drives one bus furthest at its last instant.

How a state at each moment moves that last voltage follows from the linearised loop, backward in
time. Each moment then takes the corner of the envelope that pushes the states most in that sense.
The past is integrated in AC, so what is reported is a true transient.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from pp_droopcert._analysis.points import Points
from pp_droopcert._certificates.ac.formulation import Fit
from pp_droopcert._certificates.ac.gradient import Point
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.interval import Side
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.dynamics import Schedule, trajectory
from pp_droopcert._simulation.flow import Solved
from pp_droopcert._simulation.lags import Lags
from pp_droopcert.errors import DroopCertError

# Tuning: the past's length in the longest time constant, its steps, and the rounds of the search.
_LENGTH, _STEPS, _ROUNDS, _MOST_INVERTERS = 4, 16, 3, 300
_NUDGE_PU, _LEAST_GAIN_PU = 1e-6, 1e-5


@dataclass(frozen=True, eq=False)
class Past:
    """The lags begin at `states`. Each row of inputs and heads but the last holds for `step_s`."""

    states: Floats
    values: Floats
    head_pu: Floats
    step_s: float

    @classmethod
    def none(cls, point: Points) -> "Past":
        return cls(point.lagged[0], point.values, point.head_pu, 1.0)

    @property
    def duration_s(self) -> float:
        return self.step_s * (len(self.values) - 1)

    def replay(self, case: Case, law: Law, times: Floats) -> tuple[Solved, Floats]:
        """The transient and its heads' voltages. The last row holds from `duration_s` on."""

        def head_at(time: float) -> Floats:
            return self.head_pu[min(int(time / self.step_s + 1e-12), len(self.values) - 1)]

        schedule = Schedule(times, 0, self.step_s, head_at)
        case = replace(case, profiles=Profiles.of_values(self.values))
        return trajectory(case, law, schedule, False, False, self.states), schedule.head_pu


def further(
    case: Case, law: Law, point: Points, node: int, side: Side
) -> tuple[Points, Past] | None:
    """From a point just after one jump. None if no longer past is found to reach further."""
    if case.taps.size or not law.gain.nnz or law.size > _MOST_INVERTERS:
        return None
    search, found = _Search(case, law, point, node, side), None
    best = side.sign * point.voltages[0, node]
    # The voltage may collapse on the way.
    with suppress(DroopCertError):
        past = search.first()
        along = search.along(past)
        for _ in range(_ROUNDS):
            past = search.improved(past, along)
            along = search.along(past)
            if not (height := side.sign * along.voltages[-1, node]) > best + _LEAST_GAIN_PU:
                break
            found, best = (along.rows([-1]), past), height
    return found


class _Search:
    def __init__(self, case: Case, law: Law, last: Points, node: int, side: Side) -> None:
        self._case, self._law, self._last = case, law, last
        idle = Point.idle(Loop(case, law))
        sensed, own = (
            idle.gradients(at, Fit.FLAT) for at in (case.inverters.node, np.array([node]))
        )
        self._by_input, self._by_head = sensed.by_input, sensed.by_head
        self._by_state = sensed.by_command @ law.gain
        self._wanted = side.sign * own.by_command[0] @ law.gain
        self._step_s = _LENGTH * law.tau.max() / _STEPS

    def first(self) -> Past:
        """From the point's own states, in the corner that keeps them worst, until the last jump."""
        values, head = self._corners(np.tile(self._wanted * self._law.curves.steepest, (_STEPS, 1)))
        last = self._last
        return Past(
            last.lagged[0],
            np.vstack([values, last.values]),
            np.vstack([head, last.head_pu]),
            self._step_s,
        )

    def along(self, past: Past) -> Points:
        """The first instant of each row."""
        path = past.replay(self._case, self._law, np.linspace(0, past.duration_s, _STEPS + 1))[0]
        states = Lags(self._case, self._law).of(path)
        return Points.solved(self._case, self._law, past.values, past.head_pu, states)

    def improved(self, past: Past, along: Points) -> Past:
        law, nodes, weights = self._law, self._case.inverters.node, [self._wanted]
        vm = along.voltages[:-1, nodes]
        slopes = (law.curves(vm + _NUDGE_PU) - law.curves(vm)) / _NUDGE_PU
        for slope in slopes[::-1]:
            rates = (slope[:, None] * self._by_state - np.eye(law.size)) / law.tau[:, None]
            weights.insert(0, weights[0] @ expm(rates * past.step_s))
        on_aims = (np.array(weights[:-1]) + weights[1:]) / law.tau
        # A curve may be flat here and steep elsewhere, so try the corners for either.
        corners = self._corners(np.vstack([on_aims * law.curves.steepest, -on_aims * slopes]))
        values, head = (
            np.vstack([own[:-1], new])
            for own, new in zip((past.values, past.head_pu), corners, strict=True)
        )
        chosen = []
        for states, weight in zip(along.lagged, on_aims, strict=False):
            tried = Points.solved(self._case, law, values, head, np.tile(states, (len(values), 1)))
            push = law.curves(tried.voltages[:, nodes]) @ weight
            chosen.append(np.argmax(np.where(tried.converged, push, -np.inf)))
        values, head = (
            np.vstack([values[chosen], past.values[-1]]),
            np.vstack([head[chosen], past.head_pu[-1]]),
        )
        return replace(past, values=values, head_pu=head)

    def _corners(self, on_falls: Floats) -> tuple[Floats, Floats]:
        """Where the weighted sums of the inverters' voltages are lowest."""
        heads = self._case.head_pu
        values = self._case.envelope.maximisers(-on_falls @ self._by_input)[0]
        return values, np.where(on_falls @ self._by_head < 0, heads[:, 1], heads[:, 0])
