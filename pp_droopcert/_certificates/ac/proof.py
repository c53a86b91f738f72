"""The AC proof from start to end: grow, shrink, probe, check the reserves."""

from dataclasses import replace
from itertools import product

import numpy as np

from pp_droopcert._certificates.ac.credit import with_credit
from pp_droopcert._certificates.ac.enclosure import Enclosure
from pp_droopcert._certificates.ac.enclosure import Given as Given
from pp_droopcert._certificates.ac.grow import grow
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.probing import Guide, Prober
from pp_droopcert._certificates.ac.regulated.proof import TapProof
from pp_droopcert._certificates.ac.shrink import hull, on_curves, with_free_states
from pp_droopcert._certificates.band import Band
from pp_droopcert._certificates.commands import by_own_power, within_reserves
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import listed
from pp_droopcert._model.interval import Interval, Side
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
    gap_pu: float | None = None,
    given: Given | None = None,
) -> Band:
    """The band of every steady state, or of every instant. Raises `NoCertificate`.

    A `guide` lets the band be tightened further, at some cost in time. With
    `until_within_limits`, that ends once the limits are kept: the band is wider, the verdict the
    same. With `gap_pu`, it goes on until each bound is that near to an AC point, or a budget of
    work ends. If no state meets what is `given`, the error may be `NothingLeft`.
    """
    if case.taps.size:
        regulated = TapProof(
            case, law, fallback, _prove, guide if settled else None, until_within_limits, gap_pu
        )
        return regulated.settled() if settled else regulated.all_time()
    return _prove(Loop(case, law, fallback), settled, given, guide, until_within_limits, gap_pu)


def _prove(
    loop: Loop,
    settled: bool,
    given: Given | None,
    guide: Guide | None = None,
    until_within_limits: bool = False,
    gap_pu: float | None = None,
) -> Band:
    case, fallback = loop.case, loop.fallback
    first, continued = grow(loop, settled)
    loop, parts = first.loop, _shrunk(first, settled, given)
    # Where no state moves a voltage, every instant is a steady state.
    steady = settled or not loop.feedback
    if guide and not steady:
        with_credit(parts)
    whole, gap = hull(parts), None
    if not settled:
        whole.states = parts[0].states
    if steady and guide:
        prober = Prober(parts, guide)
        whole = prober.whole
        # A narrower band could still fail `_check_start`, unless all states start at 0.
        may_stop = (
            until_within_limits and settled and not (continued and case.inverters.initial.any())
        )

        def enough() -> bool:
            return may_stop and _certifies(whole, continued)

        crossing = not prober.keep_limits()
        if not (fallback or enough() or (crossing and may_stop)):
            prober.tighten(enough)
        if gap_pu is not None:
            gap = prober.close_gap(gap_pu)
    loop.forget()
    left = [replace(x, ranges=x.ranges.narrowed(whole.ranges)) for x in parts if not x.empty]
    return replace(_band(whole, settled, continued), parts=tuple(left), gap_pu=gap)


def _shrunk(whole: Enclosure, settled: bool, given: Given | None) -> list[Enclosure]:
    loop = whole.loop
    if not (settled and loop.feedback):
        return with_free_states(_under(whole, given))
    if not loop.law.monotone:
        # An inverter that clips on the way there may latch in another steady state.
        whole = hull(with_free_states(whole))
        _commands(loop, loop.states(whole.u, settled=False).z)
    return on_curves(_under(whole, given))


def _under(whole: Enclosure, given: Given | None) -> Enclosure:
    if given is None:
        return whole
    u = Interval(*np.square(given.vm.ends)).times(whole.loop.case.grid.turns2[given.nodes])
    for (at, node), side in product(enumerate(given.nodes), Side):
        if 0 < (level := u.end(side)[at]) < np.inf:
            whole = whole.beyond(node, side.opposite, level)
    return hull([whole])


def check_growth(case: Case, law: Law) -> None:
    """The first step of a settled proof, which costs far less. Raises `NoCertificate`."""
    if not case.taps.size:
        grow(Loop(case, law), settled=True)


def _band(whole: Enclosure, settled: bool, continued: bool) -> Band:
    """Raises `NoCertificate` unless the initial states and the reserves allow it."""
    loop, case = whole.loop, whole.loop.case
    states = loop.states(whole.u, settled=settled)
    if whole.states:
        states = replace(states, z=states.z.narrowed(whole.states.z))
    if continued:
        _check_start(case, states.z)
    vm = loop.vm(whole.u).replaced(
        case.grid.held, Interval(*map(case.grid.held_vm, case.head_pu.T))
    )
    q, p = _commands(loop, states.z), Interval(*case.inverter_power())
    if loop.limits:
        p = loop.limits.power(whole.ranges, states.volt_watt)
        if not loop.law.keeps_q:
            q = _within_capability(loop, q, p, states.z)
    return Band(*vm.ends, *states.z.ends, *q.ends, *p.ends, continued)


def _within_capability(loop: Loop, q: Interval, p: Interval, states: Interval) -> Interval:
    assert loop.limits
    given = loop.limits.reactive(loop.command(loop.head, states), p)
    clips = loop.law.capability.limited
    return q.replaced(clips, given.at(clips))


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
