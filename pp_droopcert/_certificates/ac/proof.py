"""The AC proof from start to end: grow, shrink, check the reserves."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from pp_droopcert._certificates.ac.grow import grow, reachable_states
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.reserves import commands
from pp_droopcert._certificates.ac.shrink import HIGH, LOW, Slice
from pp_droopcert._certificates.band import Band
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.law import Law

_CUTS = (0.0, 0.15, 0.85, 1.0)
"""Where the head range is sliced. The outer slices hold the extremes, so they are thin."""


def prove(case: Case, law: Law, *, settled: bool, fallback: bool = False) -> Band:
    """The band of every steady state, or of every instant. Raises `NoCertificate`."""
    loop = Loop(case, law, fallback)
    whole = Slice(loop, case.head_pu.T**2, grow(loop, settled), None)
    slices = _settled(whole) if settled else _all_time(whole)
    u = _hull(slices)
    states = reachable_states(loop, u, settled)
    q = commands(loop, states)
    vm = loop.vm(u)
    vm[:, case.grid.heads] = case.head_pu.T
    return Band(vm[0], vm[1], states[0], states[1], q[0], q[1])


def _settled(whole: Slice) -> list[Slice]:
    if not whole.loop.law.gain.nnz:
        return _all_time(whole)
    whole.flat_round()
    whole.sloped_round(LOW)
    whole.sloped_round(HIGH)
    slices = _sliced(whole)
    for part in slices:

        def one_round(part: Slice = part) -> None:
            part.sloped_round(LOW)
            part.sloped_round(HIGH)
            part.flat_round()

        _repeat(one_round, [part], 6, 2e-5)
    return slices


def _all_time(whole: Slice) -> list[Slice]:
    slices = [whole]

    def one_round() -> None:
        states = reachable_states(whole.loop, _hull(slices), settled=False)
        for part in slices:
            part.states = states
            part.flat_round()

    _repeat(one_round, slices, 30, 1e-4)
    slices[:] = _sliced(whole)
    _repeat(one_round, slices, 30, 1e-5)
    return slices


def _sliced(whole: Slice) -> list[Slice]:
    """All islands are cut alike, which covers every case only if no link joins two of them."""
    low, high = whole.head
    if (low == high).all() or not whole.loop.islands_apart:
        return [whole]
    cuts = [low * (1 - share) + high * share for share in _CUTS]
    return [
        Slice(whole.loop, np.stack(head), whole.ends.copy(), whole.states)
        for head in pairwise(cuts)
    ]


def _hull(slices: list[Slice]) -> Floats:
    u = np.stack([part.u for part in slices])
    return np.stack([u[:, 0].min(axis=0), u[:, 1].max(axis=0)])


def _repeat(one_round: Callable[[], None], slices: list[Slice], most: int, gain: float) -> None:
    for _ in range(most):
        before = _hull(slices)
        one_round()
        if np.abs(_hull(slices) - before).max() < gain:
            return
