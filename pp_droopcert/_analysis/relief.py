"""AC points at which a limit is passed, whatever the inverters do with one kind of power.

They rule a measure out before any design or proof is spent on it.
"""

from dataclasses import dataclass, replace

import numpy as np

from pp_droopcert._analysis.points import Points
from pp_droopcert._analysis.stress import busiest_rows, heaviest
from pp_droopcert._analysis.targets import Targets, at_each_head, head_levels
from pp_droopcert._analysis.witness_search import climb
from pp_droopcert._model.arrays import Bools, Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.law import Law

_STRIDES = np.linspace(0, 1, 17)
_ROUNDS = 3
_MOST_POINTS = 4
_NUDGE = 1e-4
"""Of an input's range, for a slope by differences."""


@dataclass(frozen=True, eq=False)
class Breaches:
    """The corners of some targets under a law. `excess` is points × targets, in their units."""

    case: Case
    law: Law
    targets: Targets
    values: Floats
    head_pu: Floats
    excess: Floats

    @classmethod
    def found(cls, case: Case, law: Law, targets: Targets, suspicion: Floats) -> "Breaches":
        """Only the leading suspects' corners are solved. The other targets are read off there."""
        corners = targets.at(targets.leaders(case, suspicion)).corners(case, law)
        return cls._at(case, law, targets, *at_each_head(corners, head_levels(case, 2)))

    @classmethod
    def anywhere(cls, case: Case, law: Law) -> "Breaches":
        """With no proof to name the suspects. A point without a solution suspects them all."""
        every, depth = Targets.all_of(case), case.grid.path_sums(np.abs(case.grid.r))
        busiest = np.isin(every.rows, busiest_rows(case, law))
        found = cls.found(case, law, every, np.append(depth[every.nodes], busiest))
        passed = np.flatnonzero(~(found.excess <= 0).all(axis=0))
        return replace(found, targets=every.at(passed), excess=found.excess[:, passed])

    @classmethod
    def _at(
        cls, case: Case, law: Law, targets: Targets, values: Floats, heads: Floats
    ) -> "Breaches":
        reached = targets.measured(case, law, Profiles.of_values(values), heads)
        return cls(case, law, targets, values, heads, targets.excess(case, reached))

    @property
    def reached(self) -> Floats:
        """By target, the most at any point."""
        return self.targets.limits(self.case) + np.fmax.reduce(self.excess) * self.targets.unit

    def with_witnesses(self, more: int = 0) -> "Breaches":
        """With a closer search for the leading targets, and for `more` that no corner passes."""
        case, law, peaks = self.case, self.law, np.fmax.reduce(self.excess)
        unshown = np.flatnonzero(~(peaks > 0))[:more]
        chosen = self.targets.at(np.union1d(self.targets.leaders(case, peaks), unshown))
        found = [climb(case, law, chosen.nodes, chosen.signs)] if len(chosen.nodes) else []
        found += [heaviest(case, law, chosen.rows)] if len(chosen.rows) else []
        values = np.vstack([self.values, *(points.values for points in found)])
        heads = np.vstack([self.head_pu, *(points.head_pu for points in found)])
        return self._at(case, law, self.targets, values, heads)

    def despite_curtailment(self) -> Bools:
        """By target: whether it is passed at some point, however far the plants are turned down."""
        case, passed = self.case, np.flatnonzero((self.excess > 0).any(axis=1))
        least = self.excess[passed]
        for share in _STRIDES[:-1] if len(passed) else []:
            values = self.values[passed]
            power = values[:, case.inverters.p_input]
            giving = power * case.inputs.dp[case.inverters.p_input] > 0
            values[:, case.inverters.p_input] = np.where(giving, share * power, power)
            steps, heads = Profiles.of_values(values), self.head_pu[passed]
            reached = self.targets.measured(case, self.law, steps, heads)
            least = np.fmin(least, self.targets.excess(case, reached))
        return np.asarray((least > 0).any(axis=0))

    def despite_reactive_power(self) -> tuple[int, float] | None:
        """A target, and the least that it reaches at one point under any commands of q."""
        excess = np.nan_to_num(self.excess, nan=-np.inf)
        peaks = excess.max(axis=0)
        worst = np.argsort(-peaks, kind="stable")[:_MOST_POINTS]
        for at in worst[peaks[worst] > 0]:
            row, target = excess[:, at].argmax(), self.targets.at(at[None])
            point = Points.solved(self.case, self.law, self.values[[row]], self.head_pu[[row]])
            least = _least_by_reactive_power(self.case, self.law, target, point)
            if least > target.limits(self.case)[0]:
                return int(at), least
        return None


def _least_by_reactive_power(case: Case, law: Law, target: Targets, point: Points) -> float:
    """Descends toward the corner of the commands that the slopes name."""
    inverters, free = case.inverters, case.no_control()
    scaling = case.inputs.dq[inverters.q_input]
    steered = np.flatnonzero(~inverters.fixed & (scaling != 0))
    at, allowed = inverters.q_input[steered], _commands(law, point.p[0]).at(steered)
    here = point.values[0].copy()
    here[inverters.q_input] = point.entries(case, law)[0, inverters.q_input]

    def reached(q: Floats) -> Floats:
        values = np.tile(here, (len(q), 1))
        values[:, at] = q / scaling[steered]
        found = target.measured(case, free, Profiles.of_values(values), point.head_pu[0])
        return np.nan_to_num(found[:, 0], nan=np.inf)

    q = point.q[0, steered]
    least = float(reached(q[None])[0])
    for _ in range(_ROUNDS if len(steered) else 0):
        rises = reached(q + np.diag(_NUDGE * allowed.half_width)) > least
        line = q + _STRIDES[:, None] * (np.where(rises, allowed.low, allowed.high) - q)
        along = reached(line)
        q, least = line[along.argmin()], float(along.min())
    return least


def _commands(law: Law, p: Floats) -> Interval:
    return Interval(law.capability.clip(-law.reserve, p), law.capability.clip(law.reserve, p))
