"""The AC proof from start to end: grow, shrink, probe, check the reserves."""

import numpy as np

from pp_droopcert._certificates.ac.grow import grow
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.probing import Guide, probe_bounds
from pp_droopcert._certificates.ac.shrink import Enclosure, hull, on_curves, with_free_states
from pp_droopcert._certificates.band import Band
from pp_droopcert._certificates.commands import by_own_power, within_reserves
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import listed
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.law import Law
from pp_droopcert.errors import NoCertificate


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
    ranges, continued = grow(loop, settled)
    whole, credited = Enclosure(loop, ranges), settled and law.gain.nnz > 0
    if not (credited and law.monotone):
        whole = hull(with_free_states(whole))
    if credited:
        if not law.monotone:
            # An inverter that clips on the way there may latch in another steady state.
            _commands(loop, loop.states(whole.u, settled=False))
        whole = hull(on_curves(whole))
    if settled and guide and not fallback:
        # A narrower band could still fail `_check_start`, unless all states start at 0.
        may_stop = until_within_limits and not (continued and case.inverters.initial.any())
        probe_bounds(whole, guide, lambda: may_stop and _certifies(whole, continued))
    return _band(whole, settled, continued)


def check_growth(case: Case, law: Law) -> None:
    """The first step of a settled proof, which costs far less. Raises `NoCertificate`."""
    grow(Loop(case, law), settled=True)


def _band(whole: Enclosure, settled: bool, continued: bool) -> Band:
    """Raises `NoCertificate` unless the initial states and the reserves allow it."""
    loop, case = whole.loop, whole.loop.case
    states = loop.states(whole.u, settled=settled)
    if continued:
        _check_start(case, states)
    vm = loop.vm(whole.u).replaced(
        case.grid.held, Interval(*map(case.grid.held_vm, case.head_pu.T))
    )
    return Band(*vm.ends, *states.ends, *_commands(loop, states).ends, continued)


def _commands(loop: Loop, states: Interval) -> Interval:
    case, law = loop.case, loop.law
    if not loop.fallback or law.keeps_q:
        return within_reserves(case, law, states)
    # With lost signals, the proof allows for the clipping.
    q = loop.command(loop.head, states) + by_own_power(case, law)
    return Interval(-law.reserve, law.reserve).narrowed(q)


def _certifies(whole: Enclosure, continued: bool) -> bool:
    """Whether the enclosure gives a settled band, and that keeps the limits."""
    try:
        band = _band(whole, settled=True, continued=continued)
    except NoCertificate:
        return False
    case = whole.loop.case
    return bool(case.margins(band.vm_low[case.bus_node], band.vm_high[case.bus_node]).min() >= 0)


def _check_start(case: Case, states: Interval) -> None:
    initial = case.inverters.initial
    astray = (initial < np.minimum(states.low, 0)) | (initial > np.maximum(states.high, 0))
    if astray.any():
        raise NoCertificate(
            f"No band can be proved: sgen {listed(case.inverters.index[astray])} starts beyond its "
            "settled range, and with reserves this large the loop may come to rest elsewhere."
        )
