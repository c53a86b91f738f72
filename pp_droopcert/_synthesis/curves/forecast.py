"""What a proof is expected to say of some curves, from AC solutions at a few points."""

from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.steady import solve
from pp_droopcert._synthesis.goals import Bounds, Goals, rises_of, worst_rows
from pp_droopcert._synthesis.prover import OperatingPoints, Prover
from pp_droopcert._synthesis.regulation import StandIn, at_rest
from pp_droopcert._synthesis.sensitivities import sums_at
from pp_droopcert.errors import NoCertificate

_STRATA = 128
_NODES_AT_FIRST, _NODES_PER_PROOF, _BRANCHES_PER_PROOF = 12, 6, 4
_NOTABLE_GAP = 5e-5
"""In pu²: a smaller gap between a bound and the points is not worth a search."""


@dataclass(frozen=True, eq=False)
class Outcome:
    bounds: Bounds
    effort: float
    """The inverters' mean |q| in Mvar, or 0 where the objective does not ask for it."""


class Forecast:
    """The extremes at the points that bind, plus what the last proof added to them."""

    def __init__(self, goals: Goals, prover: Prover) -> None:
        self._nodes, idle = goals.nodes, goals.case.no_control()
        self._samples = [_Sample(each, goals, prover) for each in at_rest(goals.case)]
        nothing = np.zeros(len(self._nodes))
        self._gap = Bounds(Interval(nothing, nothing), 0 * goals.case.limits.loading)
        if goals.case.taps.size:
            # Only a proof knows how much of its dead band a regulator uses, and where it stops.
            with suppress(NoCertificate):
                rises = rises_of(prover.band(idle), self._nodes)
                self.learn(idle, Bounds(rises, prover.loading(idle)), goals)
        self._first_gap = self._gap
        self.uncontrolled = self(idle)

    def __call__(self, law: Law) -> Outcome | None:
        """None if a point has no solution."""
        at_points = self._solved(law)
        return at_points and Outcome(at_points.bounds + self._gap, at_points.effort)

    def forget_gap(self) -> None:
        """It belongs to curves that have been given up."""
        self._gap = self._first_gap

    def learn(self, law: Law, proved: Bounds, goals: Goals) -> None:
        """Add the points that the proof's bounds suggest, and allow for the gap that is left."""
        if before := self._solved(law):
            count = len(self._nodes)
            gap = (proved - before.bounds).outward()[: 2 * count]
            over = (proved.outward() - goals.ceiling())[: 2 * count]
            widest, furthest = (np.argsort(-x)[:_NODES_PER_PROOF] for x in (gap, over))
            ends = np.union1d(widest, furthest[over[furthest] > 0])
            ends = ends[gap[ends] > _NOTABLE_GAP]
            rows = worst_rows(proved.loading, goals.loading, _BRANCHES_PER_PROOF)
            for sample in self._samples:
                sample.add_voltages(law, self._nodes[ends % count], np.where(ends < count, 1, -1))
                sample.add_loadings(law, rows[proved.loading[rows] > goals.loading[rows]])
        if after := self._solved(law):
            self._gap = proved - after.bounds

    def _solved(self, law: Law) -> Outcome | None:
        parts = [found for sample in self._samples if (found := sample.solved(law))]
        if len(parts) < len(self._samples):
            return None
        return Outcome(reduce(add, [x.bounds for x in parts]), sum(x.effort for x in parts))


class _Sample:
    """The points of one stand-in. What that does not cover counts as 0."""

    def __init__(self, stand_in: StandIn, goals: Goals, prover: Prover) -> None:
        case, self._covers = stand_in.case, stand_in.covers
        self._case, self._nodes, self._prover = case, goals.nodes, prover
        self._typical, self._weight = OperatingPoints.none(case), np.zeros(0)
        if goals.objective == "effort":
            self._typical, self._weight = typical_points(case)
        self._binding, idle = OperatingPoints.none(case), case.no_control()
        own = self._nodes[self._covers[self._nodes]]
        nodes = own[np.linspace(0, len(own) - 1, min(len(own), _NODES_AT_FIRST), dtype=np.int64)]
        self.add_voltages(idle, np.repeat(nodes, 2), np.tile([-1, 1], len(nodes)))
        self._add(prover.heaviest_loadings(case, idle))

    def add_voltages(self, law: Law, nodes: Ints, signs: Ints) -> None:
        if (own := self._covers[nodes]).any():
            self._add(self._prover.extreme_voltages(self._case, law, nodes[own], signs[own]))

    def add_loadings(self, law: Law, rows: Ints) -> None:
        own = self._covers[self._case.grid.branches.node[rows]]
        self._add(self._prover.heaviest_loadings(self._case, law, rows[own]))

    def _add(self, points: OperatingPoints) -> None:
        self._binding |= points
        both = OperatingPoints.joined(self._typical, self._binding)
        self._steps, self._head_pu = both.steps, both.head_pu

    def solved(self, law: Law) -> Outcome | None:
        case, covers = self._case, self._covers
        solved = solve(case, law, self._steps, self._head_pu, nodes=self._nodes, loading=True)
        if not solved.converged.all():
            return None
        rises = (solved.vm**2 - 1) * covers[self._nodes]
        loading = solved.loading.max(axis=0) * covers[case.grid.branches.node]
        effort = self._weight @ np.abs(solved.q[: len(self._weight)]) @ covers[case.inverters.node]
        return Outcome(
            Bounds(Interval(rises.min(axis=0), rises.max(axis=0)), loading), float(effort)
        )


def typical_points(case: Case) -> tuple[OperatingPoints, Floats]:
    """Points that stand for the steps at both ends of the head's range, and their shares."""
    if case.profiles.steps > 1:
        values, weight = _strata(case)
    else:
        low, high = case.envelope.extremes()
        # The weather moves all plants together, and the hour all loads.
        levels = (np.indices((12, 8)).reshape(2, -1).T + 0.5) / (12, 8)
        plant = np.isin(np.arange(len(low)), case.inverters.p_input)
        values = low + (high - low) * np.where(plant, levels[:, :1], levels[:, 1:])
        weight = np.ones(len(values))
    heads = np.unique(case.head_pu.T, axis=0)
    points = OperatingPoints(np.tile(values, (len(heads), 1)), np.repeat(heads, len(values), 0))
    return points, np.tile(weight / weight.sum() / len(heads), len(heads))


def _strata(case: Case) -> tuple[Floats, Floats]:
    """Steps in order of the inverters' voltage, most densely at the ends, where curves act."""
    grid, profiles, inverters = case.grid, case.profiles, case.inverters
    reserves = sums_at(inverters.node, inverters.reserve, grid.size)
    rises = np.stack([grid.rise(z, reserves)[case.inputs.node] for z in (grid.r, grid.x)])
    by_input = (rises * case.injections(case.droop())).sum(axis=0) * profiles.scale
    level = profiles.shapes @ sums_at(profiles.shape_of, by_input, profiles.shapes.shape[1])
    edges = np.arange(profiles.steps + 1)
    if profiles.steps > _STRATA:
        shares = (1 - np.cos(np.linspace(0, np.pi, _STRATA + 1))) / 2
        edges = np.unique((shares * profiles.steps).round().astype(np.int64))
    steps = np.argsort(level, kind="stable")[(edges[:-1] + edges[1:]) // 2]
    return profiles.values(steps), np.diff(edges).astype(float)
