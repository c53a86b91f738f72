"""The paper's two LPs as they are printed: dense, through cvxpy, one function per family.

They serve small lossless designs, and are the check and the baseline of `BandProgram`. Rises are
counted in `UNIT`, and each inverter's powers in its own reserve.
"""

import math
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.law import Law
from pp_droopcert._model.program import Deadline, SolverStopped
from pp_droopcert._synthesis.band_program import USABLE_RESERVE
from pp_droopcert._synthesis.feedforward import free_terms
from pp_droopcert._synthesis.grid_model import UNIT, GridModel, Terms
from pp_droopcert._synthesis.proposer import embedded, proposed_law
from pp_droopcert._synthesis.requirements import Requirements
from pp_droopcert._synthesis.sensitivities import own_sensitivity


class Optimum(NamedTuple):
    law: Law
    objective: float
    """In pu²."""


def joint_lp(model: GridModel, wanted: Requirements, deadline: Deadline) -> Optimum | None:
    """(P̃) of Theorem 4, or None if it is infeasible. A signed model brings its own residual."""
    at, nodes, count = model.inverters, len(model.nodes), len(model.inverters)
    feedforward = _Feedforward(model, wanted)
    mask = np.eye(count, dtype=bool) | wanted.mask(at)
    u, v = cp.Variable((count, count)), cp.Variable((count, count))
    a = cp.Variable((nodes, count))
    mu, b, state = cp.Variable(nodes), cp.Variable(nodes), cp.Variable(count)
    w = model.sensitivity @ u
    constraints = [
        *_links_on_mask(u, mask),
        *_envelope(w, a),
        *_envelope(u, v),
        *_residual_within(mu, model, feedforward),
        cp.sum(a, axis=1) + mu <= b,
        *_states_invariant(state, b[model.own], model, wanted.least_state),
        *_commands_within_reserve(cp.sum(v, axis=1), model, feedforward),
        *_diagonal_shaped(w[model.own, np.arange(count)], state, model, wanted),
    ]
    per_unit = model.reserve / UNIT
    cost = (
        model.weight @ b
        + (wanted.state_weight[at] * per_unit) @ state
        + wanted.sensitivity_weight * cp.sum(a)
        + (wanted.reserve_weight[at] * per_unit) @ cp.sum(v, axis=1)
    )
    if (optimum := _solve(cost, constraints, deadline)) is None:
        return None
    scaled = np.where(mask & (np.abs(u.value) > 1e-10), u.value, 0)
    gain = scaled * model.reserve[:, None] / (state.value * model.reserve)
    whole = embedded(gain, at, model.case.inverters.size)
    return Optimum(proposed_law(model, whole, feedforward.terms()), optimum * UNIT)


def feedforward_lp(model: GridModel, wanted: Requirements, deadline: Deadline) -> Optimum | None:
    """(P) of Theorem 3 for the given G, or None if it is infeasible."""
    at = model.inverters
    feedforward = _Feedforward(model, wanted)
    gain = wanted.gain[at][:, at].toarray() * model.reserve / model.reserve[:, None]
    mu, state = cp.Variable(), cp.Variable(len(at))
    reached = np.abs(model.sensitivity[model.own] @ gain) @ state + mu
    constraints = [
        *_residual_within(mu, model, feedforward),
        *_commands_within_reserve(np.abs(gain) @ state, model, feedforward),
        *_states_invariant(state, reached, model, np.abs(model.case.inverters.initial)),
    ]
    cost = mu + (wanted.state_weight[at] * model.reserve / UNIT) @ state
    if (optimum := _solve(cost, constraints, deadline)) is None:
        return None
    return Optimum(proposed_law(model, wanted.gain, feedforward.terms()), optimum * UNIT)


class _Feedforward:
    def __init__(self, model: GridModel, wanted: Requirements) -> None:
        self._reserve = model.reserve
        free = free_terms(model, wanted.terms)
        # An inverter that moves no voltage would otherwise get an arbitrary command.
        free &= own_sensitivity(model.case)[model.inverters] > 0
        sizes = (1.0, np.abs(model.y0).max(axis=0), np.abs(model.power).max(axis=0))
        self.offset, self.head, self.power = (
            cp.multiply(row / np.where(size > 0, size, 1), cp.Variable(len(row)))
            for row, size in zip(free, sizes, strict=True)
        )
        self.follows_power = bool(free[2].any())

    def command(self, y0: Floats, p: Floats) -> Any:
        return self.offset + cp.multiply(y0, self.head) + cp.multiply(p, self.power)

    def terms(self) -> Terms:
        return Terms(*(term.value * self._reserve for term in (self.offset, self.head, self.power)))


def _links_on_mask(u: Any, mask: np.ndarray) -> list[Any]:
    return [] if mask.all() else [u[~mask] == 0]


def _envelope(of: Any, size: Any) -> list[Any]:
    """|of| ≤ size."""
    return [of <= size, -size <= of]


def _residual_within(mu: Any, model: GridModel, feedforward: _Feedforward) -> list[Any]:
    """φ̄ + |y₀ + H q̃| ≤ μ at both ends of y₀. A signed model has these rows for every step."""
    case, x, at = model.case, model.sensitivity, model.power_input
    spread = model.spread / UNIT
    if feedforward.follows_power and model.power_half_width.any():
        r = case.grid.sensitivity(case.grid.r, model.nodes, model.source) / UNIT
        moved = cp.abs(r + x @ cp.diag(feedforward.power)) - np.abs(r)
        spread = spread + moved @ model.power_half_width
    by_step = model.by_shape @ model.steps.shapes.T / UNIT
    if feedforward.follows_power:
        powers = case.envelope.profiles.values(slice(None))[:, at] * case.inputs.dp[at]
        by_step = by_step + x @ cp.diag(feedforward.power) @ powers.T
    rows = []
    for y0, swing in zip(model.y0, (model.swing, -model.swing), strict=True):
        steady = (model.level + swing) / UNIT + x @ feedforward.command(y0, 0 * y0)
        rows += _envelope(steady[:, None] + by_step, (mu - spread)[:, None])
    return rows


def _states_invariant(state: Any, reached: Any, model: GridModel, least: Floats) -> list[Any]:
    """r_z ≥ D b, and r_z ≥ its least value."""
    at = model.inverters
    slope = model.case.inverters.curves.steepest[at] * UNIT / model.reserve
    return [state >= cp.multiply(slope, reached), state >= least[at] / model.reserve]


def _commands_within_reserve(usage: Any, model: GridModel, feedforward: _Feedforward) -> list[Any]:
    """|q̃| + V 1 ≤ Q_max at the ends of y₀ and of the inverter's own power."""
    powers = model.power if feedforward.follows_power else model.power[:1]
    commands = (feedforward.command(y0, p) for y0 in model.y0 for p in powers)
    return [row for command in commands for row in _envelope(command, USABLE_RESERVE - usage)]


def _diagonal_shaped(
    diagonal: Any, state: Any, model: GridModel, wanted: Requirements
) -> list[Any]:
    """α_min r_z ≤ −diag(H_II U) ≤ α_max r_z, each row divided by its |H_jj|."""
    at = model.inverters
    own = own_sensitivity(model.case)[at]
    share = cp.multiply(UNIT / (own * model.reserve), diagonal)
    return [
        share >= cp.multiply(wanted.alpha_min[at] / own, state),
        share <= cp.multiply(wanted.alpha_max[at] / own, state),
    ]


def _solve(cost: Any, constraints: list[Any], deadline: Deadline) -> float | None:
    problem, left = cp.Problem(cp.Minimize(cost), constraints), deadline.left()
    try:
        # Unlike `solve`, these steps do not warn of what the status says anyway.
        data, chain, inverse = problem.get_problem_data(cp.HIGHS)
        options = {"time_limit": left} if math.isfinite(left) else {}
        solution = chain.invert(chain.solve_via_data(problem, data, solver_opts=options), inverse)
    except cp.SolverError as error:
        raise SolverStopped("HiGHS failed") from error
    if solution.status in cp.settings.INF_OR_UNB:
        return None
    # At a limit the variables hold values that mean nothing.
    if solution.status == cp.USER_LIMIT:
        raise deadline.passed()
    if solution.status != cp.OPTIMAL:
        raise SolverStopped(f"HiGHS failed ({solution.status})")
    problem.unpack(solution)
    return float(problem.value)
