"""The AC proof from start to end: grow, shrink, check the reserves."""

from itertools import pairwise

import numpy as np

from pp_droopcert._certificates.ac.grow import grow, reachable_states
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.probing import Guide, probe_bounds
from pp_droopcert._certificates.ac.reserves import commands
from pp_droopcert._certificates.ac.shrink import HIGH, LOW, Enclosure
from pp_droopcert._certificates.band import Band
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import listed
from pp_droopcert._model.law import Law
from pp_droopcert.errors import NoCertificate

_CUTS = (0.0, 0.15, 0.85, 1.0)
"""Where the head range is sliced. The outer slices hold the extremes, so they are thin."""


def prove(
    case: Case,
    law: Law,
    *,
    settled: bool,
    fallback: bool = False,
    guide: Guide | None = None,
    until_within_limits: bool = False,
) -> Band:
    """The band of every steady state, or of every instant. Raises `NoCertificate`.

    A `guide` lets a settled band be tightened further, at some cost in time. With
    `until_within_limits`, that ends once the limits are kept: the band is wider, the verdict the
    same.
    """
    loop = Loop(case, law, fallback)
    ends, continued = grow(loop, settled)
    ends[:, 0, case.grid.heads] = case.head_pu.T**2
    whole, on_curves = Enclosure(loop, ends), settled and law.gain.nnz > 0
    if not (on_curves and law.monotone):
        whole = Enclosure(loop, _hull(_with_free_states(whole)))
    if on_curves:
        if not law.monotone:
            # An inverter that clips on the way there may latch in another steady state.
            commands(loop, reachable_states(loop, whole.u, settled=False))
        whole = Enclosure(loop, _hull(_on_curves(whole)))
    if settled and guide and not fallback:
        # A narrower band could still fail `_check_start`, unless all states start at 0.
        may_stop = until_within_limits and not (continued and case.inverters.initial.any())
        probe_bounds(whole, guide, lambda: may_stop and _certifies(whole, continued))
    return _band(whole, settled, continued)


def _band(whole: Enclosure, settled: bool, continued: bool) -> Band:
    """Raises `NoCertificate` unless the initial states and the reserves allow it."""
    loop, case = whole.loop, whole.loop.case
    states = reachable_states(loop, whole.u, settled)
    if continued:
        _check_start(case, states)
    q = commands(loop, states)
    vm = loop.vm(whole.u)
    vm[:, case.grid.heads] = case.head_pu.T
    return Band(vm[0], vm[1], states[0], states[1], q[0], q[1], continued)


def _certifies(whole: Enclosure, continued: bool) -> bool:
    """Whether the enclosure gives a settled band, and that keeps the limits."""
    try:
        band = _band(whole, settled=True, continued=continued)
    except NoCertificate:
        return False
    case = whole.loop.case
    return bool(case.margins(band.vm_low[case.bus_node], band.vm_high[case.bus_node]).min() >= 0)


def _check_start(case: Case, states: Floats) -> None:
    initial = case.inverters.initial
    astray = (initial < states[0].clip(max=0)) | (initial > states[1].clip(min=0))
    if astray.any():
        raise NoCertificate(
            f"No band can be proved: sgen {listed(case.inverters.index[astray])} starts beyond its "
            "settled range, and with reserves this large the loop may come to rest elsewhere."
        )


def _on_curves(whole: Enclosure) -> list[Enclosure]:
    """Steady states. A slice's side is worked on while it sets a bound, and the bound moves."""
    whole.narrow_flat()
    whole.narrow_on_curves(LOW)
    whole.narrow_on_curves(HIGH)
    slices = _sliced(whole)
    moving = np.ones((len(slices), 2), dtype=bool)
    for _ in range(8):
        for at, side in np.argwhere(moving):
            part, bound = slices[at], _hull(slices)[side, 0]
            setting = part.u[side] == bound
            if setting.any():
                part.narrow_on_curves(side)
                moving[at, side] = np.abs(part.u[side] - bound)[setting].max() > 1e-4
                if not moving[at, side]:
                    # In a dead zone or in saturation, flat lines are the exact ones.
                    part.narrow(side, part.loss_slope(side))
    return slices


def _with_free_states(whole: Enclosure) -> list[Enclosure]:
    """Every instant: z may be left over from any voltage in the band, which shrinks with it."""
    _until_still([whole], [], 1e-3)
    _until_still([whole], [whole.loss_slope(LOW), whole.loss_slope(HIGH)], 1e-3)
    slopes, slices = [whole.loss_slope(LOW), whole.loss_slope(HIGH)], _sliced(whole)
    _until_still(slices, slopes, 2e-5)
    return slices


def _until_still(slices: list[Enclosure], loss_slopes: list[Floats], least_gain: float) -> None:
    """The slopes, one set per side, stay as they are, so that no round searches a profile again."""
    for _ in range(60):
        before = _hull(slices)[:, 0]
        states = reachable_states(slices[0].loop, before, settled=False)
        for part in slices:
            part.states = states
            part.narrow_flat()
            for side, slope in enumerate(loss_slopes):
                part.narrow(side, slope)
        if np.abs(_hull(slices)[:, 0] - before).max() < least_gain:
            return


def _sliced(whole: Enclosure) -> list[Enclosure]:
    """All islands are cut alike, which covers every case only if no link joins two of them."""
    heads = whole.loop.case.grid.heads
    low, high = whole.u[:, heads]
    if (low == high).all() or not whole.loop.islands_apart:
        return [whole]
    cuts = [low * (1 - share) + high * share for share in _CUTS]
    return [whole.where(heads, np.stack(head)) for head in pairwise(cuts)]


def _hull(slices: list[Enclosure]) -> Floats:
    ends = np.stack([part.ends for part in slices])
    return np.stack([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])
