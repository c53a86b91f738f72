"""The highest share of their peaks to which all plants can be held, by AC points."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from pp_droopcert._analysis.cap_search import Capped, peak_power
from pp_droopcert._analysis.stress import Stress
from pp_droopcert._analysis.targets import Targets, at_each_head, head_levels
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.law import Law

_ROUNDS = 4
_SHARE_TOLERANCE = 1e-4
_UNSOLVED = 1e4
"""The excess of a point without a solution, in the targets' units."""


class CommonCap:
    def __init__(self, case: Case, law: Law, targets: Targets) -> None:
        self._case, self._law, self._targets = case, law, targets
        self._peak = peak_power(case, law)
        leaders = targets.at(targets.leaders(case, np.zeros(len(targets))))
        self._values, self._heads = at_each_head(leaders.corners(case, law), head_levels(case, 2))

    def propose(self, aims: Floats) -> Capped | None:
        """Solve for the share on the points known, and look for worse points under that share."""
        case, targets = self._case, self._targets

        def excess(share: float) -> Floats:
            return np.nan_to_num((self._reached(share) - aims) / targets.unit, nan=_UNSOLVED)

        share = 1.0
        for _ in range(_ROUNDS):
            if excess(share).max() > 0:
                if excess(0.0).max() > 0:
                    return None
                share = brentq(lambda x: excess(x).max(), 0.0, share, xtol=_SHARE_TOLERANCE)
            leaders = targets.at(targets.leaders(case, excess(share)))
            worst = Stress(case, self._capped(share), leaders).run().points()
            self.include(worst.values, worst.head_pu)
            if excess(share).max() < 1:
                break
        return Capped(self._capped(share), self._lost(share), self._reached(share))

    def include(self, values: Floats, head_pu: Floats) -> None:
        self._values = np.vstack([self._values, values])
        self._heads = np.vstack([self._heads, head_pu])

    def _capped(self, share: float) -> Law:
        caps = self._law.caps
        fixed = np.where(self._peak > 0, share * self._peak, caps.fixed)
        return replace(self._law, caps=replace(caps, fixed=fixed))

    def _reached(self, share: float) -> Floats:
        steps = Profiles.of_values(self._values)
        return self._targets.measured(self._case, self._capped(share), steps, self._heads).max(0)

    def _lost(self, share: float) -> Floats:
        profiles, at = self._case.profiles, self._case.inverters.p_input
        sizes = (profiles.scale * self._case.inputs.dp)[at]
        each = zip(profiles.shape_of[at], sizes, self._peak, strict=True)
        return np.array(
            [
                ((profiles.shapes[:, shape] * size).clip(max=peak) - share * peak).clip(min=0).sum()
                for shape, size, peak in each
            ]
        )
