"""Steady states of the closed loop, and the instant after a jump."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.continuation import settled_states
from pp_droopcert._simulation.flow import PowerFlow, Solved
from pp_droopcert._simulation.lags import Lags
from pp_droopcert._simulation.lanes import WIDTH
from pp_droopcert._simulation.taps import TapControl
from pp_droopcert._simulation.threads import in_order

# Nodes × steps: enough to outweigh a hand-over between threads, few enough to stay in the cache.
_CELLS_PER_CHUNK = 250_000
_MOST_KEPT_JOBS = 64


def solve(case: Case, law: Law, steps: Profiles, head_pu: Floats, **options: Any) -> Solved:
    """The high-voltage solution at each step, to about 1e-10 pu. The options are those of `Job`."""
    job = Job(case, law, steps, head_pu, **options)
    parts = list(job.solved()) or [replace(job, case=case.at_taps(case.taps.start)).solve(slice(0))]
    return parts[0] if len(parts) == 1 else Solved.joined(parts)


def solve_in_chunks(
    case: Case, law: Law, steps: Profiles, head_pu: Floats, **options: Any
) -> Iterator[tuple[slice, Solved]]:
    """`solve`, a few steps at a time, in memory that does not grow with their number."""
    job = Job(case, law, steps, head_pu, **options)
    return zip(job.parts, job.solved(), strict=True)


@dataclass(frozen=True, eq=False)
class Job:
    """`head_pu` is by island, or steps × islands, and `nodes` selects the columns of `vm`.

    `states` freezes z, and with it `cap_states` freezes volt-watt. The `lossless` model has no
    shunts and no voltage dependence either. `loading` and `flows` ask for those of `Solved`.

    Regulators come to rest from `taps`, by default their start, and with `memory` each step but
    the first from the one before. With `hold_taps` they stay there. With `states` they stay
    too: at `taps`, or else where they would rest if the states were settled.
    """

    case: Case
    law: Law
    steps: Profiles
    head_pu: Floats
    states: Floats | None = None
    cap_states: Floats | None = None
    nodes: Ints | None = None
    lossless: bool = False
    loading: bool = False
    flows: bool = False
    taps: Floats | None = None
    hold_taps: bool = False
    memory: bool = False

    @cached_property
    def parts(self) -> list[slice]:
        size = WIDTH * max(8, _CELLS_PER_CHUNK // (WIDTH * (self.case.grid.size + self.law.size)))
        return [slice(first, first + size) for first in range(0, self.steps.steps, size)]

    def solved(self) -> Iterator[Solved]:
        """Each of the `parts`."""
        return self._regulated() if self.case.taps.size else in_order(self.solve, self.parts)

    def _regulated(self) -> Iterator[Solved]:
        taps, steps = self.case.taps, np.arange(self.steps.steps)
        kept = np.arange(self.case.grid.size) if self.nodes is None else self.nodes

        @lru_cache(_MOST_KEPT_JOBS)
        def job_at(*positions: float) -> Job:
            return replace(
                self, case=self.case.at_taps(np.array(positions)), nodes=np.append(kept, taps.node)
            )

        def solve_at(positions: Floats, some: Ints) -> tuple[Solved, Floats]:
            solved = job_at(*positions.tolist()).solve(some)
            vm, regulated = np.hsplit(solved.vm, [len(kept)])
            return replace(solved, vm=vm, taps=np.tile(positions, (len(some), 1))), regulated

        control = TapControl(taps, solve_at)
        start = self._rows(taps.start if self.taps is None else self.taps, slice(None))
        if self.states is not None and self.taps is None and self.parts:
            settled = replace(self, states=None, cap_states=None, nodes=kept[:0])
            start = np.concatenate([part.taps for part in settled.solved()])
        solved = None
        for part in self.parts:
            if self.hold_taps or self.states is not None:
                solved = control.held(steps[part], start[part])
            elif self.memory:
                solved = control.in_turn(steps[part], solved.taps[-1] if solved else start[0])
            else:
                solved = control.at_rest(steps[part], start[part])
            yield solved

    def solve(self, part: slice | Ints) -> Solved:
        """Some steps of a case without regulators."""
        law, shapes = self.law, self.steps.shapes[part]
        heads = self._rows(self.head_pu, part)
        if self.states is not None:
            states = self._rows(self.states, part)
            caps = None if self.cap_states is None else self._rows(self.cap_states, part)
            solved = self._iterated(shapes, heads, states, caps)
            return replace(solved, z=states.copy(), cap=solved.cap if caps is None else caps.copy())

        local = not law.linked and bool((law.own_gain >= 0).all())
        # Links often cancel most of an inverter's own gain, so at first they are not split from it.
        solved = (self._split if local else self._iterated)(shapes, heads)
        if solved.converged.all() or not (lags := Lags(self.case, law)).acting:
            return solved
        if not local:
            left = np.flatnonzero(~solved.converged)
            solved.fill(left, self._split(shapes[left], heads[left]))
        if len(left := np.flatnonzero(~solved.converged)):
            hard = replace(self.steps, shapes=shapes[left])
            rest = settled_states(self.case, law, hard, heads[left], self.lossless)
            found = ~np.isnan(rest).any(axis=1)
            left = left[found]
            solved.fill(left, self._iterated(shapes[left], heads[left], *lags.split(rest[found])))
        return solved

    @cached_property
    def _iterated(self) -> PowerFlow:
        """All of G is iterated, or applied to frozen states."""
        return self._flow(None)

    @cached_property
    def _split(self) -> PowerFlow:
        """Each inverter's own feedback is part of the Newton step."""
        return self._flow(np.maximum(self.law.own_gain, 0))

    def _flow(self, own_gain: Floats | None) -> PowerFlow:
        wanted = {"lossless": self.lossless, "loading": self.loading, "flows": self.flows}
        return PowerFlow(self.case, self.law, self.steps, own_gain, nodes=self.nodes, **wanted)

    def _rows(self, values: Floats, part: slice | Ints) -> Floats:
        return np.broadcast_to(values, (self.steps.steps, np.shape(values)[-1]))[part]
