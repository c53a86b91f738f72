"""The AC proof from start to end: grow, shrink, probe, check the reserves."""

from dataclasses import dataclass, replace

import numpy as np

from pp_droopcert._certificates.ac.enclosure import Enclosure
from pp_droopcert._certificates.ac.grow import grow
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.probing import Guide, probe_bounds
from pp_droopcert._certificates.ac.shrink import hull, on_curves, with_free_states
from pp_droopcert._certificates.ac.vectors import Vectors
from pp_droopcert._certificates.band import Band
from pp_droopcert._certificates.commands import by_own_power, within_reserves
from pp_droopcert._model.arrays import Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import listed
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.law import Law
from pp_droopcert.errors import NoCertificate


@dataclass(frozen=True, eq=False)
class Given:
    """Only the states count whose vm_pu at these nodes lies in these ranges."""

    nodes: Ints
    vm: Interval


def prove(
    case: Case,
    law: Law,
    *,
    settled: bool,
    fallback: bool = False,
    guide: Guide | None = None,
    until_within_limits: bool = False,
    given: Given | None = None,
) -> Band:
    """The band of every steady state, or of every instant. Raises `NoCertificate`.

    A `guide` lets a settled band be tightened further, at some cost in time. With
    `until_within_limits`, that ends once the limits are kept: the band is wider, the verdict the
    same. If no state meets what is `given`, the error may be `NothingLeft`.
    """
    loop = Loop(case, law, fallback)
    ranges, continued = grow(loop, settled)
    parts = _shrunk(Enclosure(loop, ranges), settled, given)
    whole = hull(parts)
    if settled and guide and not fallback:
        # A narrower band could still fail `_check_start`, unless all states start at 0.
        may_stop = until_within_limits and not (continued and case.inverters.initial.any())
        probe_bounds(whole, guide, lambda: may_stop and _certifies(whole, continued))
    loop.forget()
    left = [
        replace(part, ranges=part.ranges.narrowed(whole.ranges)) for part in parts if not part.empty
    ]
    return replace(_band(whole, settled, continued), parts=tuple(left))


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
    for at, node in enumerate(given.nodes):
        whole = whole.supposing(Vectors.units(np.array([node])), u.at([at]))
    known = whole.u.at(given.nodes)
    whole.empty = bool(((u.low > known.high) | (u.high < known.low)).any())
    return hull([whole.where(given.nodes, known.narrowed(u))])


def check_growth(case: Case, law: Law) -> None:
    """The first step of a settled proof, which costs far less. Raises `NoCertificate`."""
    grow(Loop(case, law), settled=True)


def _band(whole: Enclosure, settled: bool, continued: bool) -> Band:
    """Raises `NoCertificate` unless the initial states and the reserves allow it."""
    loop, case = whole.loop, whole.loop.case
    states = loop.states(whole.u, settled=settled)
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
