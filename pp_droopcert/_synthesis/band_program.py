"""The LP of one independent part of the grid, solved with only the rows and columns it needs."""

import math
import time
from functools import cached_property

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.checks import listed
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.program import Deadline, Linear, Program, SolverStopped
from pp_droopcert._progress import report
from pp_droopcert._synthesis.feedback import Feedback
from pp_droopcert._synthesis.feedforward import STEP_TOLERANCE, Feedforward
from pp_droopcert._synthesis.goals import LOADING_AS_RISE
from pp_droopcert._synthesis.grid_model import UNIT, GridModel, Terms, outward
from pp_droopcert._synthesis.loading_rows import LoadingRows
from pp_droopcert._synthesis.requirements import Requirements
from pp_droopcert._synthesis.sensitivities import own_sensitivity
from pp_droopcert.errors import Infeasible

USABLE_RESERVE = 1 - 1e-6
"""The solver's tolerance must not carry a command past its reserve."""

_GAP = 1e-4
_ROOM = 2 * STEP_TOLERANCE
_RESTARTS = 20
_REPORT_EVERY_S = 2.0


class BandProgram:
    """Minimises over b, the bound on each node's |vm_pu² − 1|.

    `feedback` is "linked", "local", or None for a feedforward alone. Each `least_…` method is one
    stage of an objective, and keeps what the stages before it have reached.
    """

    def __init__(
        self, model: GridModel, wanted: Requirements, deadline: Deadline, feedback: str | None
    ) -> None:
        self.model, self._wanted, self._deadline = model, wanted, deadline
        self.solved = False
        self._next_report = time.monotonic() + _REPORT_EVERY_S
        self._program = program = Program(deadline)
        self._bound = program.variables(len(model.nodes))
        self.feedforward = Feedforward(program, model, wanted.terms)
        self.feedback = None
        if feedback and len(model.inverters):
            linked = feedback == "linked"
            self.feedback = Feedback(program, model, wanted, self._bound, linked=linked)
        self._voltage_rows = self._voltages_within_bound()
        self._reserve_rows = self._commands_within_reserve()
        self._feedforward_within_capability()
        self._excess = self._overload = Linear.zeros(0)
        self._loading_rows = np.zeros(0, dtype=np.int64)

    def _voltages_within_bound(self) -> Ints:
        """A·1 + μ ≤ b, apart for the rise and the fall."""
        both = Linear.stacked([self._bound, self._bound])
        self._sides = both - self._program.variables(len(both))
        needed = self.feedforward.residual
        if self.feedback:
            needed += Linear.stacked([self.feedback.width] * 2)
        if self.model.case.taps.size:
            needed = needed.mixed(self.model.tap_coupling)
        return self._program.require(self._sides - needed, self.feedforward.constant)

    def _commands_within_reserve(self) -> Ints:
        """|q̃| + V·1 ≤ Q_max, apart for injection and absorption."""
        middle, around = self.feedforward.middle, self.feedforward.swing
        self._reserve_slack = self._program.variables(len(middle), 0.0, 0.0)
        around -= self._reserve_slack
        if self.feedback:
            around += self.feedback.usage
        commands = Linear.stacked([around + middle, around - middle])
        return self._program.require(commands, upper=USABLE_RESERVE)

    def _feedforward_within_capability(self) -> None:
        """At both ends of each inverter's power. The proof allows for any clipping in between."""
        model, inverters = self.model, self.model.case.inverters
        capability = inverters.capability.at(model.inverters)
        if not capability.limited.any():
            return
        y0, p = np.repeat(model.y0, 2, axis=0), np.tile(model.power, (2, 1))
        allowed = capability(p)
        # No command at all is always possible, whatever the inverter then does.
        ends = allowed.low.clip(max=0) / model.reserve, allowed.high.clip(min=0) / model.reserve
        self._program.require(self.feedforward.commands(y0, p), *(end.ravel() for end in ends))

    def limit_loading(self, rows: LoadingRows) -> None:
        """In place of earlier ones. They count toward `least_excess`."""
        program, at = self._program, self.model.inverters
        program.move(self._loading_rows)
        own = np.abs(rows.slope[:, at]).max(axis=1, initial=0) > 0
        # Feedforward that this program does not set stays as it is under local droop.
        others = Terms(*np.array(Terms.of(self.model.case.droop())))
        others.power_gain[at] = 0
        scale = LOADING_AS_RISE / UNIT
        signals = (each[own][:, at] for each in (rows.slope, rows.y0, rows.power))
        flows = self.feedforward.weighted(*signals)
        branches, row = np.unique(rows.branch[own], return_inverse=True)
        self._overload = program.variables(len(branches))
        self._loading_rows = program.require(
            flows * scale - self._overload[row], upper=-rows.excess(others)[own] * scale
        )

    def allow(self, rises: Interval, commands: Interval) -> None:
        """Take constants, by node and by inverter, for the feedback and all that AC adds."""
        if self.feedback:
            self.feedback.remove()
            self.feedback = None
        self._program.move(self._voltage_rows, self.feedforward.constant + outward(rises) / UNIT)
        usable = USABLE_RESERVE - outward(commands) / np.tile(self.model.reserve, 2)
        self._program.move(self._reserve_rows, upper=usable)

    def release(self) -> None:
        """Forget what earlier stages have reached."""
        self._program.bound(self._bound)
        self._program.bound(Linear.stacked([self._excess, self._overload]))

    def least_excess(self, limits: Interval) -> bool:
        """Come as near to the limits on the rises as possible. Are they all met?"""
        program = self._program
        if not len(self._excess):
            self._excess = program.variables(len(self._sides))
            self._limit_rows = program.require(self._sides - self._excess)
        over = Linear.stacked([self._excess, self._overload])
        program.bound(over)
        program.move(self._limit_rows, upper=outward(limits) / UNIT)
        weight = np.concatenate([np.tile(self.model.weight, 2), np.ones(len(self._overload))])
        self._optimise(over.total(weight))
        excess = program.value(over)
        program.bound(over, 0.0, excess + _ROOM)
        return bool(excess.max() <= _ROOM)

    def least_worst(self) -> float:
        return self._optimise(self._worst)

    def keep_worst(self, worst: float) -> None:
        most = np.where(self.model.weight > 0, worst + _ROOM, math.inf)
        self._program.bound(self._bound, 0.0, most)

    def least_sum(self) -> float:
        """Returns the objective in pu²."""
        return self._optimise(self._sum()) * UNIT

    def least_effort(self) -> float:
        """Returns the objective in Mvar."""
        reserve = self.model.reserve
        unit = reserve.mean() if len(reserve) else 1.0
        size = self.feedforward.mean_size + self.feedforward.peak * 0.05
        if self.feedback:
            size += self.feedback.usage
        tie_break = self._sum() * (1e-4 / len(self._bound))
        return self._optimise(size.total(reserve / unit) + tie_break) * unit

    def bounds(self) -> Floats:
        """b at the last optimum, in pu²."""
        return self._program.value(self._bound) * UNIT

    def voltage_duals(self) -> Floats:
        """By node, how the optimum changes with its rise."""
        duals = self.model.tap_coupling.T @ self._program.duals(self._voltage_rows)
        return np.subtract(*np.split(duals, 2))

    @cached_property
    def _worst(self) -> Linear:
        worst = self._program.variables(1)
        monitored = np.flatnonzero(self.model.weight)
        self._program.require(worst[np.zeros_like(monitored)] - self._bound[monitored], 0.0)
        return worst

    def _sum(self) -> Linear:
        model, wanted, at = self.model, self._wanted, self.model.inverters
        per_unit = model.reserve / UNIT
        cost = self._bound.total(model.weight)
        # Of two commands with the same effect, the one that rests at night is the cheaper.
        size = self.feedforward.peak + self.feedforward.usual
        cost += size.total(wanted.thrift * greatest_effect(model) * per_unit)
        if self.feedback:
            cost += self.feedback.state.total(wanted.state_weight[at] * per_unit)
            cost += self.feedback.width.total(wanted.sensitivity_weight)
            cost += self.feedback.usage.total(wanted.reserve_weight[at] * per_unit)
        return cost

    def _optimise(self, cost: Linear) -> float:
        for _ in range(_RESTARTS):
            if (optimum := self._generate(cost)) is not None:
                return optimum
            self._become_feasible()
        raise SolverStopped("HiGHS failed on a feasible program")

    def _generate(self, cost: Linear, *, real: bool = True) -> float | None:
        """Add rows and columns until none is missing. `real` is false while slacks are open."""
        self._program.minimise(cost)
        if self.feedback:
            self.feedback.forget_prices()
        while (optimum := self._program.solve()) is not None:
            self.solved = real
            added = self.feedforward.add_violated_steps()
            if not added and self.feedback and optimum > 1e-9:
                worthwhile = optimum * (_GAP if real else 1e-2)
                added = self.feedback.add_patterns(self._deadline, worthwhile)
            if not added:
                break
            if time.monotonic() > self._next_report:
                report(f"Synthesis: at {optimum:.5g}, solving with {added} more rows or columns")
                self._next_report = time.monotonic() + _REPORT_EVERY_S
        return optimum

    def _become_feasible(self) -> None:
        """Find the columns that make the program feasible, or say which requirement fails."""
        program, feedback = self._program, self.feedback
        state_slack = feedback.state_slack if feedback else Linear.zeros(0)
        slacks = Linear.stacked([self._reserve_slack, state_slack])
        program.bound(slacks)
        # Only a loop that diverges at any reserve is worth the states' much higher price.
        least = self._generate(self._reserve_slack.total() + state_slack.total(1e3), real=False)
        if least is None:
            raise SolverStopped("HiGHS failed on a feasible program")
        if least > 1e-9:
            raise Infeasible(self._fault(program.value(state_slack)))
        program.bound(slacks, 0.0, 1e-9)

    def _fault(self, state_slack: Floats) -> str:
        model = self.model
        index = model.case.inverters.index[model.inverters]
        if (state_slack > 1e-9).any():
            return (
                f"No bound on the states holds (r_z ≥ D b) at sgen "
                f"{listed(index[state_slack > 1e-9])}: with the least feedback that alpha_ohm "
                "asks for, these curves are too steep for the grid. Lower alpha_ohm."
            )
        short = self._program.value(self._reserve_slack) * model.reserve
        cases = (
            f"sgen {index[at]} (by {short[at]:.3g} Mvar, with {model.reserve[at]:.3g} at hand)"
            for at in np.argsort(-short)[: np.count_nonzero(short > 0)]
        )
        cure = (
            "Scale G down or raise q_max_mvar."
            if self._wanted.gain is not None
            else "Lower alpha_ohm or r_min_mvar, widen the mask, or raise q_max_mvar."
        )
        return f"The feedback alone needs more than the reserve of {listed(cases)}. {cure}"


def greatest_effect(model: GridModel) -> Floats:
    """By inverter, the most that one Mvar can change Σ b. Never zero, so that it breaks ties."""
    effect = np.abs(model.reach(model.weight))[model.source]
    return np.maximum(effect, 1e-3 * own_sensitivity(model.case).max(initial=0))
