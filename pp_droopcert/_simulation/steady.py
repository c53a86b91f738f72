"""Steady states of the closed loop, and the instant after a jump."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.continuation import settled_states
from pp_droopcert._simulation.flow import PowerFlow, Solved

_CELLS_PER_CHUNK = 1_000_000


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
    if states is not None:
        flow = PowerFlow(case, law, steps, nodes=nodes, lossless=lossless)
        solved = flow(steps.shapes, head_pu, states)
        solved.z[:] = states
        return solved

    own_gain = np.maximum(law.own_gain, 0)
    local = not law.linked and bool((law.own_gain >= 0).all())
    # Links often cancel most of an inverter's own gain, so at first all of G is iterated together.
    flow = PowerFlow(case, law, steps, own_gain if local else None, nodes=nodes, lossless=lossless)
    solved = flow(steps.shapes, head_pu)
    if solved.converged.all() or not (law.gain.nnz and law.curves.limit.any()):
        return solved

    heads = np.broadcast_to(head_pu, (steps.steps, len(case.grid.heads)))
    if not local:
        left = np.flatnonzero(~solved.converged)
        split = PowerFlow(case, law, steps, own_gain, nodes=nodes, lossless=lossless)
        solved.fill(left, split(steps.shapes[left], heads[left]))
    if len(left := np.flatnonzero(~solved.converged)):
        rest = settled_states(
            case, law, replace(steps, shapes=steps.shapes[left]), heads[left], lossless
        )
        found = ~np.isnan(rest).any(axis=1)
        left = left[found]
        frozen = PowerFlow(case, law, steps, nodes=nodes, lossless=lossless)
        solved.fill(left, frozen(steps.shapes[left], heads[left], rest[found]))
    return solved


def solve_in_chunks(
    case: Case,
    law: Law,
    steps: Profiles,
    head_pu: Floats,
    *,
    states: Floats | None = None,
    nodes: Ints,
    lossless: bool = False,
) -> Iterator[tuple[slice, Solved]]:
    """`solve`, for a few steps at a time."""
    heads = np.broadcast_to(head_pu, (steps.steps, len(case.grid.heads)))
    size = max(256, _CELLS_PER_CHUNK // (case.grid.size + law.size))
    for first in range(0, steps.steps, size):
        part = slice(first, first + size)
        some = replace(steps, shapes=steps.shapes[part])
        held = None if states is None else states[part]
        yield part, solve(case, law, some, heads[part], states=held, nodes=nodes, lossless=lossless)
