"""The points of an envelope that stress a grid most, solved in AC. Nothing here is a proof."""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.flow import PowerFlow, Solved
from pp_droopcert._simulation.steady import solve

_MOST_BRANCHES = 8
_ANGLES = np.arange(12) * np.pi / 6 + 0.01
"""Directions in the (P, Q) plane. None lies on an axis, where half the inputs would not count."""
_FINALISTS = 8
_HEAD_LEVELS = 33
_CELLS_AT_ONCE = 2_000_000
_NO_NODES = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class Peak:
    """The highest loading found, as a share of the rating, and the branch that carries it."""

    loading: float
    branch: str


class Stress:
    """The search for the highest loading, over sizes of one grid.

    It solves the corners that drive the busiest branches furthest. A `sweep` adds what they miss.
    """

    def __init__(self) -> None:
        self._steps = np.zeros(0, dtype=np.int64)

    def peak(self, case: Case, law: Law) -> Peak | None:
        """None if the power flow of some point has no solution."""
        found = self._highest(case, law)
        return found and found[0]

    def sweep(self, case: Case, law: Law) -> bool:
        """Solve every step. If one beats `peak`, include it from now on and return True."""
        profiles = case.envelope.profiles
        if profiles.steps == 1 or not (found := self._highest(case, law)):
            return False
        peak, stray, head = found
        loading = np.zeros(profiles.steps)
        for heads in np.unique([*case.head_pu.T, head], axis=0):
            loading = np.maximum(loading, _step_loadings(case, law, stray, heads))
        worst = np.argsort(-loading)[:_FINALISTS]
        missed = np.setdiff1d(worst[loading[worst] > peak.loading * (1 + 1e-6)], self._steps)
        self._steps = np.union1d(self._steps, missed)
        return bool(len(missed))

    def _highest(self, case: Case, law: Law) -> tuple[Peak, Floats, Floats] | None:
        """With the point's departure from its step, and its head voltages."""
        steps, strays = _corners(case, law, _busiest_nodes(case, law))
        if len(self._steps):
            distinct = np.unique(strays, axis=0)
            steps = np.concatenate([steps, np.repeat(self._steps, len(distinct))])
            strays = np.vstack([strays, np.tile(distinct, (len(self._steps), 1))])
        # Under droop the current can peak inside the head range, where a curve saturates.
        for levels in (3, _HEAD_LEVELS):
            heads = _head_levels(case, levels)
            values = np.repeat(case.envelope.profiles.values(steps) + strays, len(heads), axis=0)
            heads = np.tile(heads, (len(steps), 1))
            solved = solve(case, law, Profiles.of_values(values), heads, nodes=_NO_NODES)
            if not solved.converged.all():
                return None
            loading = _loading(solved)
            best = np.argsort(-loading.reshape(len(steps), -1).max(axis=1))[:_FINALISTS]
            steps, strays = steps[best], strays[best]
        row = int(loading.argmax())
        branch = case.grid.branches.name(solved.busiest[row]) if solved.busiest[row] >= 0 else ""
        return Peak(float(loading[row]), branch), strays[0], heads[row]


def voltage_slack(case: Case, law: Law) -> Floats | None:
    """(low, high) × monitored buses: the room to the limits at a few extreme points.

    It only guides a search, so a point that does not settle readily counts as unsolvable.
    """
    grid, inputs = case.grid, case.inputs
    nodes = _busiest_nodes(case, law)
    rises = [
        grid.sensitivity(impedance, inputs.node, nodes).T * direction
        for impedance, direction in zip((grid.r, grid.x), case.injections(law), strict=True)
    ]
    rows = np.vstack([rises[0] + rises[1], rises[0], case.injections(law)[:1]])
    values = np.unique(case.envelope.maximisers(np.vstack([rows, -rows]))[0], axis=0)
    heads = _head_levels(case, 2)
    points = Profiles.of_values(np.repeat(values, len(heads), axis=0))
    flow = PowerFlow(case, law, points, np.maximum(law.own_gain, 0), nodes=case.bus_node)
    solved = flow(points.shapes, np.tile(heads, (len(values), 1)))
    if not solved.converged.all():
        return None
    return case.margins(solved.vm.min(axis=0), solved.vm.max(axis=0))


@dataclass(frozen=True, eq=False)
class _Flows:
    """The linear map from the inputs to what each node's subtree injects."""

    case: Case
    direction: Floats

    def grouped(self, group: Ints, scale: Floats, groups: int) -> Floats:
        by_node = np.zeros((self.case.grid.size, groups))
        np.add.at(by_node, (self.case.inputs.node, group), self.direction * scale)
        return self.case.grid.subtree_sums(by_node)

    def spread(self, half_width: Floats) -> Floats:
        return _below(self.case, self.case.inputs.node, np.abs(self.direction) * half_width)


def _below(case: Case, nodes: Ints, values: Floats) -> Floats:
    """By node, the sum of the values that lie in its subtree."""
    return case.grid.subtree_sums(np.bincount(nodes, values, case.grid.size).astype(float))


def _busiest_nodes(case: Case, law: Law) -> Ints:
    """The far nodes of the branches that lossless flows load most, with and without the droop."""
    grid, branches = case.grid, case.grid.branches
    p, q = (
        np.abs(case.envelope.range(_Flows(case, direction))).max(axis=0)
        for direction in case.injections(law)
    )
    reserve = law.reserve * (not law.keeps_q)
    reserves = _below(case, case.inverters.node, reserve)
    rating = np.minimum(branches.rating_near, branches.rating_far)
    per_rating = np.abs(branches.share) / np.where(rating > 0, rating, np.inf)
    nodes = []
    for apparent in (np.hypot(p, q), np.hypot(p, q + reserves)):
        loading = (apparent / np.sqrt(grid.turns2))[branches.node] * per_rating
        nodes.append(branches.node[np.argsort(-loading)[:_MOST_BRANCHES]])
    return np.unique(np.concatenate(nodes)) if len(branches.node) else grid.heads


def _corners(case: Case, law: Law, nodes: Ints) -> tuple[Ints, Floats]:
    """Steps, and departures from them, that drive each node's flow furthest in each direction.

    The inputs outside its subtree act through the voltage alone, so they lower it or raise it.
    """
    grid, envelope, node = case.grid, case.envelope, case.inputs.node
    dp, dq = case.injections(law)
    along = np.outer(np.cos(_ANGLES), dp) + np.outer(np.sin(_ANGLES), dq)
    others = [1e-9 * (dp + dq), -1e-9 * (dp + dq)][: 1 + bool(envelope.half_width.any())]
    found = {}
    for first in nodes:
        below: Bools = (first <= node) & (node < grid.end[first])
        rows = np.vstack([np.where(below, along, other) for other in others])
        strays = np.sign(rows) * envelope.half_width + 0.0
        for step, stray in zip(envelope.maximisers(rows)[1], strays, strict=True):
            found[step, stray.tobytes()] = stray
    return np.array([step for step, _ in found]), np.array(list(found.values()))


def _head_levels(case: Case, count: int) -> Floats:
    low, high = case.head_pu.T
    return np.linspace(low, high, count if (low < high).any() else 1)


def _step_loadings(case: Case, law: Law, stray: Floats, heads: Floats) -> Floats:
    profiles = case.envelope.profiles
    if not stray.any():
        return _loading(solve(case, law, profiles, heads, nodes=_NO_NODES))
    size = max(1, _CELLS_AT_ONCE // case.inputs.size)
    parts = (
        Profiles.of_values(profiles.values(slice(first, first + size)) + stray)
        for first in range(0, profiles.steps, size)
    )
    return np.concatenate([_loading(solve(case, law, x, heads, nodes=_NO_NODES)) for x in parts])


def _loading(solved: Solved) -> Floats:
    return np.where(solved.converged, np.maximum(solved.line_loading, solved.trafo_loading), np.inf)
