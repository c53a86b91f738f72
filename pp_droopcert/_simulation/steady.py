"""Steady states of the closed loop, and the instant after a jump."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.continuation import settled_states
from pp_droopcert._simulation.flow import PowerFlow, Solved
from pp_droopcert._simulation.lanes import WIDTH
from pp_droopcert._simulation.threads import in_order

# Nodes × steps: enough to outweigh a hand-over between threads, few enough to stay in the cache.
_CELLS_PER_CHUNK = 250_000


def solve(
    case: Case,
    law: Law,
    steps: Profiles,
    head_pu: Floats,
    *,
    states: Floats | None = None,
    nodes: Ints | None = None,
    lossless: bool = False,
) -> Solved:
    """The high-voltage solution at each step, to about 1e-10 pu.

    `head_pu` is by island, or steps × islands. `states` freezes z, and `nodes` selects the
    columns of `vm`. The `lossless` model has no shunts and no voltage dependence either.
    """
    job = _Job(case, law, steps, head_pu, states, nodes, lossless)
    if len(job.parts) <= 1:
        return job.solve(slice(None))
    return Solved.joined(list(in_order(job.solve, job.parts)))


def solve_in_chunks(
    case: Case,
    law: Law,
    steps: Profiles,
    head_pu: Floats,
    *,
    states: Floats | None = None,
    nodes: Ints | None = None,
    lossless: bool = False,
) -> Iterator[tuple[slice, Solved]]:
    """`solve`, a few steps at a time, in memory that does not grow with their number."""
    job = _Job(case, law, steps, head_pu, states, nodes, lossless)
    return zip(job.parts, in_order(job.solve, job.parts), strict=True)


class _Job:
    def __init__(
        self,
        case: Case,
        law: Law,
        steps: Profiles,
        head_pu: Floats,
        states: Floats | None,
        nodes: Ints | None,
        lossless: bool,
    ) -> None:
        self._case, self._law, self._steps = case, law, steps
        self._nodes, self._lossless = nodes, lossless
        self._heads = np.broadcast_to(head_pu, (steps.steps, len(case.grid.heads)))
        self._states = None if states is None else np.broadcast_to(states, (steps.steps, law.size))
        size = WIDTH * max(8, _CELLS_PER_CHUNK // (WIDTH * (case.grid.size + law.size)))
        self.parts = [slice(first, first + size) for first in range(0, steps.steps, size)]

    def solve(self, part: slice) -> Solved:
        law, shapes, heads = self._law, self._steps.shapes[part], self._heads[part]
        if self._states is not None:
            return replace(
                self._iterated(shapes, heads, self._states[part]), z=self._states[part].copy()
            )

        local = not law.linked and bool((law.own_gain >= 0).all())
        # Links often cancel most of an inverter's own gain, so at first they are not split from it.
        solved = (self._split if local else self._iterated)(shapes, heads)
        if solved.converged.all() or not (law.gain.nnz and law.curves.limit.any()):
            return solved
        if not local:
            left = np.flatnonzero(~solved.converged)
            solved.fill(left, self._split(shapes[left], heads[left]))
        if len(left := np.flatnonzero(~solved.converged)):
            hard = replace(self._steps, shapes=shapes[left])
            rest = settled_states(self._case, law, hard, heads[left], self._lossless)
            found = ~np.isnan(rest).any(axis=1)
            left = left[found]
            solved.fill(left, self._iterated(shapes[left], heads[left], rest[found]))
        return solved

    @cached_property
    def _iterated(self) -> PowerFlow:
        """All of G is iterated, or applied to frozen states."""
        return self._flow(None)

    @cached_property
    def _split(self) -> PowerFlow:
        """Each inverter's own feedback is part of the Newton step."""
        return self._flow(np.maximum(self._law.own_gain, 0))

    def _flow(self, own_gain: Floats | None) -> PowerFlow:
        return PowerFlow(
            self._case, self._law, self._steps, own_gain, nodes=self._nodes, lossless=self._lossless
        )
