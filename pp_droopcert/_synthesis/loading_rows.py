"""Loading limits as rows of the LP, at the operating points that load the branches most.

A flow F keeps its limit only if its component in every direction does. At one point, F is linear
in the feedforward, and its active part is nearly fixed, so a few directions decide.
"""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._model.arrays import Complexes, Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import listed
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.steady import solve
from pp_droopcert._synthesis.goals import worst_rows
from pp_droopcert._synthesis.grid_model import Terms
from pp_droopcert._synthesis.prover import Prover
from pp_droopcert._synthesis.regulation import at_rest
from pp_droopcert.errors import Infeasible

_MOST_BRANCHES = 24
_LEAST_ANGLE = 0.02
_MOST_RELIEF = 0.05
"""The share of a loading that a higher voltage and greater losses might take off it."""


@dataclass(frozen=True, eq=False)
class LoadingRows:
    """Σ_j slope_j · q̃_j ≤ room, with q̃ the feedforward at `y0` and `power`.

    Arrays are rows × inverters of the case. Both sides are shares of the branch's rating.
    """

    branch: Ints
    slope: Floats
    y0: Floats
    power: Floats
    room: Floats

    def excess(self, terms: Terms) -> Floats:
        """By row, for a feedforward of all the case's inverters."""
        return (self.slope * terms.at(self.y0, self.power)).sum(axis=1) - self.room


class LoadingSearch:
    """Gathers the points, and anchors the rows at their AC solution under the latest law."""

    def __init__(self, case: Case, prover: Prover) -> None:
        """`case` has no regulators."""
        self._case, self._prover = case, prover
        self._points = prover.heaviest_loadings(case, case.no_control())

    def by_active_power(self) -> Floats:
        """By branch, the loading that it alone causes at the points."""
        return np.abs(self._solved(self._case.no_control())[0].real).max(axis=0, initial=0)

    def rows(self, law: Law, proved: Floats | None, limit: Floats) -> LoadingRows:
        """They allow for what the `proved` loading adds to that at the points."""
        case = self._case
        risky = None if proved is None else worst_rows(proved, limit, _MOST_BRANCHES)
        self._points |= self._prover.heaviest_loadings(case, law, risky)
        flows, per_mva, y0, power = self._solved(law)
        reached = np.abs(flows).max(axis=0, initial=0)
        branch = worst_rows(reached if proved is None else proved, limit, _MOST_BRANCHES)
        allowed = (limit if proved is None else limit - (proved - reached))[branch]

        per_mvar = _flows_per_mvar(case)[branch] * per_mva[:, branch, None]
        command = Terms.of(law).at(y0, power)
        uncontrolled = flows[:, branch] - (per_mvar * command[:, None]).sum(axis=2)
        turn = np.exp(-1j * _directions(flows[:, branch], allowed))
        _, point, row = np.indices(turn.shape).reshape(3, -1)
        slope = (turn[..., None] * per_mvar).real.reshape(len(row), law.size)
        room = allowed - (turn * uncontrolled).real
        return LoadingRows(branch[row], slope, y0[point], power[point], room.ravel())

    def _solved(self, law: Law) -> tuple[Complexes, Floats, Floats, Floats]:
        """By point: each branch's flow as a share of its rating, that per MVA, y₀ and p."""
        grid, branches, points = self._case.grid, self._case.grid.branches, self._points
        solved = solve(self._case, law, points.steps, points.head_pu, flows=True)
        found, node = solved.converged, branches.node
        rating = np.minimum(branches.rating_near, branches.rating_far)
        per_current = np.abs(branches.share) / np.where(rating > 0, rating, np.inf)
        per_mva = per_current / (solved.vm[found] * np.sqrt(grid.turns2))[:, node]
        p, q = solved.flows[found][..., node].swapaxes(0, 1)
        y0 = 1 - points.head_pu[found][:, grid.island[self._case.inverters.node]] ** 2
        return (p + 1j * q) * per_mva, per_mva, y0, solved.p[found]


def check_active_power(case: Case, prover: Prover) -> None:
    """Raises `Infeasible` where no reactive power can cure an overload. It takes no proof."""
    # Through volt-watt, or through a tap on a loop, reactive power moves the active power too.
    if case.inverters.caps.volt_watt.present.any() or (case.taps.size and not case.grid.radial):
        return
    loading = LoadingSearch(at_rest(case)[0].case, prover).by_active_power()
    limit = case.limits.loading
    if hopeless := int((loading * (1 - _MOST_RELIEF) > limit).sum()):
        cases = (
            f"{case.grid.branches.name(row)} to about {100 * loading[row]:.0f} %"
            for row in worst_rows(loading, limit, hopeless)
        )
        raise Infeasible(f"Active power alone loads {listed(cases)}.")


def _flows_per_mvar(case: Case) -> Complexes:
    """Branches × inverters, lossless."""
    grid, node = case.grid, case.inverters.node
    injected = (np.arange(grid.size)[:, None] == node).astype(float)
    p, q = grid.flows(0 * injected, injected)[:, grid.branches.node]
    return p + 1j * q


def _directions(flows: Complexes, allowed: Floats) -> Floats:
    """The flows' own angles, and the two at which their active part meets the limit's circle."""
    cosine = flows.real / np.maximum(allowed, 1e-9)
    meeting = np.arccos(cosine.clip(-1, 1)).clip(_LEAST_ANGLE, np.pi - _LEAST_ANGLE)
    return np.stack([np.angle(flows), meeting, -meeting])
