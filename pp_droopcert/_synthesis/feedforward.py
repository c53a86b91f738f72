"""The feedforward's variables, and the residual that it leaves at each node."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.program import Linear, Program
from pp_droopcert._synthesis.grid_model import UNIT, GridModel, Terms, outward
from pp_droopcert._synthesis.tree_rows import response, spread_change

STEP_TOLERANCE = 1e-3
"""In `UNIT`: how far a step may pass the residual before it gets a row."""


def free_terms(model: GridModel, terms: frozenset[str]) -> Bools:
    """3 × inverters: the terms that are asked for, and that do more than the offset does."""
    offset = "offset" in terms
    useful = [
        (np.ptp(signal, axis=0) > 1e-9 * _peak(signal)) | (signal.any(axis=0) & (not offset))
        for signal in (model.y0, model.power)
    ]
    always = np.full(len(model.inverters), offset)
    return np.stack([always, useful[0] & ("head" in terms), useful[1] & ("power" in terms)])


class Feedforward:
    """`residual` + `constant` bounds each node's rise and fall, ordered as in `outward`.

    Only `constant` has passed through the taps.
    """

    def __init__(self, program: Program, model: GridModel, terms: frozenset[str]) -> None:
        self._program, self._model = program, model
        free = free_terms(model, terms)
        self._offset, self._head, self._power = (
            program.variables(len(row), *np.where(row, [[-math.inf], [math.inf]], 0))
            for row in free
        )
        self._y0, self._p = model.y0 / _peak(model.y0), model.power / _peak(model.power)
        self._per_mw = model.reserve / _peak(model.power)

        self.middle = self._command(self._y0.mean(axis=0), self._p.mean(axis=0))
        self.swing = program.magnitude(self._head) * (np.ptp(self._y0, axis=0) / 2)
        self.swing += program.magnitude(self._power) * (np.ptp(self._p, axis=0) / 2)
        self.peak = program.magnitude(self.middle) + self.swing
        usual_power = model.typical_power.mean(axis=0) / _peak(model.power)
        self.usual = program.magnitude(self._command(self._y0.mean(axis=0), usual_power))

        centre = self._rise(self._offset + self._head * self._y0.mean(axis=0))
        width = self._head_residual(free[1])
        if free[2].any():
            width += spread_change(program, model, self._power, self._per_mw)
        self._peaks = program.variables(2 * len(model.nodes), -math.inf)
        self.residual = self._peaks + Linear.stacked([width + centre, width - centre])
        self.constant = model.with_taps(outward(Interval.around(model.level, model.spread))) / UNIT
        self._follow_shapes(free[2])

    def terms(self) -> Terms:
        """At the last optimum."""
        model, value = self._model, self._program.value
        return Terms(
            value(self._offset) * model.reserve,
            value(self._head) * model.reserve / _peak(model.y0),
            value(self._power) * self._per_mw,
        )

    @cached_property
    def mean_size(self) -> Linear:
        """|q| by inverter, averaged over its typical powers and both ends of the head's range."""
        typical = self._model.typical_power / _peak(self._model.power)
        ends = self._y0 if np.ptp(self._y0, axis=0).any() else self._y0[:1]
        sizes = [self._program.magnitude(self._command(y0, p)) for y0 in ends for p in typical]
        return sum(sizes[1:], sizes[0]) * (1 / len(sizes))

    def commands(self, y0: Floats, p: Floats) -> Linear:
        """Each inverter's, in its own reserve, for one row of signals after the other."""
        rows = zip(y0 / _peak(self._model.y0), p / _peak(self._model.power), strict=True)
        return Linear.stacked([self._command(*signals) for signals in rows])

    def weighted(self, weights: Floats, y0: Floats, p: Floats) -> Linear:
        """For each row of the three, the weighted sum of the commands in Mvar."""
        model = self._model
        factors = (1, y0 / _peak(model.y0), p / _peak(model.power))
        mix = np.hstack([weights * model.reserve * factor for factor in factors])
        return Linear.stacked([self._offset, self._head, self._power]).mixed(mix)

    def add_violated_steps(self) -> int:
        """Give each node a row for the step that passes its residual most."""
        if not self._shapes.size:
            return 0
        peaks, steps = self._model.peaks(self.terms().power_gain)
        excess = peaks / UNIT - self._program.value(self._peaks)
        sides = np.flatnonzero(excess > STEP_TOLERANCE)
        self._add_steps(sides, steps[sides])
        return len(sides)

    def head_duals(self) -> Floats:
        """By node, how the optimum changes with what is left of the head's swing."""
        duals = np.zeros(len(self._model.nodes))
        if len(self._head_rows):
            duals[self._moving] = np.subtract(*self._program.duals(self._head_rows).reshape(2, -1))
        return duals

    def _command(self, y0: Floats, p: Floats) -> Linear:
        return self._offset + self._head * y0 + self._power * p

    def _rise(self, command: Linear) -> Linear:
        model = self._model
        return response(self._program, model, model.source, command, model.reserve)

    def _head_residual(self, free: Bools) -> Linear:
        """|swing − X · head_gain · Δy₀|."""
        program, swing = self._program, self._model.swing / UNIT
        self._moving = np.flatnonzero(swing > 0)
        left = program.variables(len(swing), 0.0 if free.any() else swing)
        self._head_rows = np.zeros(0, dtype=np.int64)
        if free.any() and len(at := self._moving):
            taken = self._rise(self._head * (np.ptp(self._y0, axis=0) / 2))[at]
            rows = Linear.stacked([left[at] + taken, left[at] - taken])
            self._head_rows = program.require(rows, np.concatenate([swing[at], -swing[at]]))
        return left

    def _follow_shapes(self, free: Bools) -> None:
        """Inverters with one profile shape act as one response, which each step only scales."""
        model, at = self._model, self._model.power_input
        profiles = model.case.envelope.profiles
        mvar = self._per_mw * profiles.scale[at] * model.case.inputs.dp[at]
        shape = np.where(free & (mvar != 0), profiles.shape_of[at], -1)
        self._shapes = np.unique(shape[shape >= 0])
        peaks, steps = model.peaks(np.zeros(len(at)))
        if not self._shapes.size:
            self._program.bound(self._peaks, peaks / UNIT)
            return
        self._shape_peak = _peak(profiles.shapes[:, self._shapes])
        responses = []
        for one, peak in zip(self._shapes, self._shape_peak, strict=True):
            group = np.flatnonzero(shape == one)
            source, gain = model.source[group], self._power[group]
            responses.append(response(self._program, model, source, gain, mvar[group] * peak))
        self._responses = Linear.stacked(responses)
        sides = np.arange(steps.size)
        self._add_steps(sides, steps)
        # The steps that peak under a strong gain keep the first optimum from running wild.
        strong = model.peaks(-self._per_mw * free)[1]
        other = strong != steps
        self._add_steps(sides[other], strong[other])

    def _add_steps(self, sides: Ints, steps: Ints) -> None:
        if not len(sides):
            return
        model, nodes = self._model, len(self._model.nodes)
        node, sign = sides % nodes, np.where(sides < nodes, 1.0, -1.0)
        values = model.steps.shapes[steps] * sign[:, None]
        weights = values[:, self._shapes] / self._shape_peak
        columns = node[:, None] + nodes * np.arange(len(self._shapes))
        starts = np.arange(len(sides) + 1) * len(self._shapes)
        picks = (weights.ravel(), columns.ravel(), starts)
        controlled = self._responses.mixed(
            sparse.csr_array(picks, (len(sides), len(self._responses)))
        )
        uncontrolled = (model.by_shape[node] * values).sum(axis=1) / UNIT
        self._program.require(self._peaks[sides] - controlled, uncontrolled)


def _peak(signal: Floats) -> Floats:
    """The largest magnitude in each column, or 1 where it is all zero."""
    peak = np.abs(signal).max(axis=0)
    return np.where(peak > 0, peak, 1.0)
