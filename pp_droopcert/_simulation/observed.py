"""The extremes of many solved points, kept without the points themselves."""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.interval import Side
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.flow import Solved

NO_STEP = -1


@dataclass(frozen=True, eq=False)
class Sample:
    """One solved point, with all that is needed to solve it again."""

    source: str
    step: int
    law: Law
    values: Floats
    head_pu: Floats
    frozen: bool
    """Whether the states are left over from before a jump."""
    solved: Solved
    """With one row, and `vm` by monitored bus."""


class Observed:
    """The first axis of each array is the `Side`."""

    def __init__(self, case: Case, source: str, *, frozen: bool = False) -> None:
        self.source, self.frozen = source, frozen
        self._island = case.grid.island[case.bus_node]
        buses, inverters = len(case.bus), case.inverters.size
        self.vm, self.z, self.q, self.taps = (
            np.repeat([[np.inf], [-np.inf]], size, axis=1)
            for size in (buses, inverters, inverters, case.taps.size)
        )
        self.unbalance = np.zeros(buses)
        """The highest, with three phases."""
        self._loading_limit = case.limits.loading
        self.loading = np.zeros(len(self._loading_limit))
        """The highest, by row of `grid.branches`."""
        self.loading_step = np.full(len(self.loading), NO_STEP)
        self.heaviest: Sample | None = None
        """The point that loads a branch furthest toward its limit."""
        self.step = np.full((2, buses), NO_STEP)
        self.head_pu = np.full((2, buses), np.nan)
        self.samples: dict[Side, Sample] = {}
        """The points with the lowest and the highest voltage of all."""
        self.points = 0
        self.unsolved: list[tuple[Ints, Floats]] = []
        """The steps and head voltages of the points that did not converge."""

    def add(
        self, law: Law, points: Profiles, head_pu: Floats, solved: Solved, steps: Ints | None = None
    ) -> None:
        """`solved` holds the monitored buses, and `steps` are positions in the study's profiles."""
        steps = np.full(points.steps, NO_STEP) if steps is None else steps
        self.points += points.steps
        rows, vm, z, q = np.flatnonzero(solved.converged), solved.vm, solved.z, solved.q
        if len(rows) < points.steps:
            self.unsolved.append((steps[~solved.converged], head_pu[~solved.converged]))
            vm, z, q = vm[rows], z[rows], q[rows]
        if not len(rows):
            return

        def sample(row: int) -> Sample:
            point = points.values(row), head_pu[row].copy()
            return Sample(
                self.source, int(steps[row]), law, *point, self.frozen, solved.rows([row])
            )

        if solved.unbalance.size:
            self.unbalance = np.maximum(self.unbalance, solved.unbalance[rows].max(axis=0))
        if solved.loading.size:
            loading = solved.loading if len(rows) == points.steps else solved.loading[rows]
            found, record = loading.max(axis=0), self.strain
            raised = np.flatnonzero(found > self.loading)
            at = rows[loading[:, raised].argmax(axis=0)]
            self.loading[raised], self.loading_step[raised] = found[raised], steps[at]
            if self.strain > record:
                self.heaviest = sample(at[(found / self._loading_limit)[raised].argmax()])
        for side, extreme in zip(Side, (np.minimum, np.maximum), strict=True):
            self.z[side] = extreme(self.z[side], extreme.reduce(z))
            self.q[side] = extreme(self.q[side], extreme.reduce(q))
            self.taps[side] = extreme(self.taps[side], extreme.reduce(solved.taps[rows]))
            found, record = extreme.reduce(vm), (side.sign * self.vm[side]).max()
            buses = np.flatnonzero(side.sign * found > side.sign * self.vm[side])
            if not len(buses):
                continue
            at = rows[(vm == found)[:, buses].argmax(axis=0)]
            self.vm[side, buses], self.step[side, buses] = found[buses], steps[at]
            self.head_pu[side, buses] = head_pu[at, self._island[buses]]
            if (side.sign * found).max() > record:
                self.samples[side] = sample(at[(side.sign * found[buses]).argmax()])

    @property
    def strain(self) -> float:
        """The largest share of its limit that any branch has reached."""
        return float((self.loading / self._loading_limit).max(initial=0))
