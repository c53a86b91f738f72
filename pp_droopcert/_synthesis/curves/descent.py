"""Better shapes by a sequence of small LPs, each trusted only near the shapes in hand.

The gradients are differences of closed-loop AC solutions, so they know every limit of an inverter.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.program import Deadline, Linear, Program
from pp_droopcert._synthesis.curves.forecast import Outcome
from pp_droopcert._synthesis.curves.shapes import HEIGHTS, STRIDE
from pp_droopcert._synthesis.goals import MEAN_IN_FAIR, Goals

_STEPS = 12
_DIFFERENCE = 0.004
_LEAST_RADIUS = 0.02
"""Like the difference and the radius, in `STRIDE`."""
_LEAST_GAIN = 3e-4
_PENALTY = 1e5
"""Per pu² beyond a limit, against the logarithm of the objective."""
_INERTIA = 1e-5
"""Keeps a number that has no effect from wandering."""
_NEGLIGIBLE = 1e-6
"""Of the objective, in pu² or as a share of all reserves."""
_DIGITS_OF_MERIT = 6
"""Ties are then decided by the order of the candidates, and not by rounding errors."""
_MOST_ROWS = 200


@dataclass(frozen=True, eq=False)
class Candidate:
    shapes: Floats
    outcome: Outcome | None
    merit: float
    """Less is better."""


@dataclass(frozen=True, eq=False)
class Descent:
    """Its steps aim `margin` inside the goals' ceiling, and may use up half of that."""

    forecast: Callable[[Floats], Outcome | None]
    goals: Goals
    margin: float
    deadline: Deadline

    def tried(self, shapes: Floats) -> Candidate:
        self.deadline.left()
        if (outcome := self.forecast(shapes)) is None:
            return Candidate(shapes, None, math.inf)
        over = outcome.bounds.outward() - self.goals.ceiling() + self.margin / 2
        merit = math.log(self._value(outcome)) + _PENALTY * over.clip(min=0).sum()
        return Candidate(shapes, outcome, round(merit, _DIGITS_OF_MERIT))

    def improved(self, start: Candidate, within: Interval) -> Candidate:
        best, radius = start, 1.0
        free = np.flatnonzero(np.broadcast_to(within.half_width, start.shapes.shape))
        for _ in range(_STEPS):
            if best.outcome is None:
                break
            slopes = self._slopes(best.shapes, best.outcome, free)
            while (found := self._step(best, slopes, within, radius)) and found.merit > best.merit:
                radius /= 3
            if not found:
                break
            best, gain, radius = found, best.merit - found.merit, min(2 * radius, 2.0)
            if gain < _LEAST_GAIN * max(1, abs(best.merit) / 10):
                break
        return best

    def _value(self, outcome: Outcome) -> float:
        goals = self.goals
        unit = goals.case.inverters.reserve.sum() if goals.objective == "effort" else 1
        return goals.value(outcome.bounds.rises, outcome.effort) + _NEGLIGIBLE * (unit or 1)

    def _slopes(self, shapes: Floats, here: Outcome, free: np.ndarray) -> Floats:
        """Of `_measures`, per stride of each number."""
        stride = np.broadcast_to(STRIDE, shapes.shape)
        difference = np.full(shapes.shape, _DIFFERENCE)
        # Beyond the reserve, a height has no effect.
        difference[:, HEIGHTS] *= np.where(shapes[:, HEIGHTS] > 0.5, -1, 1)
        base = _measures(here)
        slopes = np.zeros((len(base), shapes.size))
        for at in free:
            moved = shapes.copy()
            moved.flat[at] += difference.flat[at] * stride.flat[at]
            if there := self.forecast(moved):
                slopes[:, at] = (_measures(there) - base) / difference.flat[at]
        return slopes

    def _step(
        self, start: Candidate, slopes: Floats, within: Interval, radius: float
    ) -> Candidate | None:
        """None if no step is left to take."""
        assert start.outcome is not None
        if radius < _LEAST_RADIUS:
            return None
        ends = (((end - start.shapes) / STRIDE).ravel() for end in (within.low, within.high))
        room = Interval(*(end.clip(-radius, radius) for end in ends))
        measures, value = _measures(start.outcome), self._value(start.outcome)
        # A second try allows for the bend that the first has shown.
        for _ in range(2):
            move = self._best_move(measures, slopes, room, value)
            if np.abs(move).max() < _DIFFERENCE:
                return None
            shapes = start.shapes + move.reshape(start.shapes.shape) * STRIDE
            found = self.tried(shapes.clip(within.low, within.high))
            if found.merit < start.merit or found.outcome is None:
                break
            measures = _measures(found.outcome) - slopes @ move
        return found

    def _best_move(self, measures: Floats, slopes: Floats, room: Interval, value: float) -> Floats:
        program = Program(self.deadline, small=True)
        up, down = (program.variables(len(end), 0.0, end.clip(0)) for end in (room.high, -room.low))
        move = up - down
        # Each row counts in margins, so that the solver's tolerance lies far below one.
        over = (measures[:-1] - self.goals.ceiling()) / self.margin + 1
        rates = slopes[:-1] / self.margin
        rows = _leading(over + np.abs(rates) @ np.maximum(room.high, -room.low), 0.0)
        excess = program.variables(len(rows))
        program.require(excess - move.mixed(rates[rows]), over[rows])
        cost = self._objective(program, move, measures / value, slopes / value)
        program.minimise(cost + excess.total(_PENALTY * self.margin) + (up + down).total(_INERTIA))
        return 0 * room.low if program.solve() is None else program.value(move)

    def _objective(
        self, program: Program, move: Linear, measures: Floats, slopes: Floats
    ) -> Linear:
        goals, count = self.goals, len(self.goals.nodes)
        if goals.objective == "effort":
            return move.mixed(slopes[-1:])
        nodes = np.arange(count)[:: -(-count // _MOST_ROWS)]
        bound = program.variables(len(nodes))
        for ends in (nodes, nodes + count):
            program.require(bound - move.mixed(slopes[ends]), measures[ends])
        mean = bound.total(goals.weight[nodes] / goals.weight[nodes].sum())
        if goals.objective == "sum":
            return mean * goals.weight.sum()
        worst, ends = program.variables(1), _leading(measures[: 2 * count], -math.inf)
        program.require(worst[0 * ends] - move.mixed(slopes[ends]), measures[ends])
        return worst + mean * MEAN_IN_FAIR


def _measures(outcome: Outcome) -> Floats:
    """The bounds as in `Bounds.outward`, and last the effort."""
    return np.append(outcome.bounds.outward(), outcome.effort)


def _leading(values: Floats, least: float) -> np.ndarray:
    order = np.argsort(-values, kind="stable")[:_MOST_ROWS]
    return order[values[order] > least]
