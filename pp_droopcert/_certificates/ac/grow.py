"""The first enclosure: ranges of the voltages and rests that a step maps strictly into themselves.

For every input an AC solution then lies inside (Brouwer), and none lies on the edge. The rests'
ranges hold their values at the formulation's start, so the same is true all the way from there.
The solution that continues that start, the normal operating point, therefore stays inside.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pp_droopcert._certificates.ac.enclosure import Enclosure
from pp_droopcert._certificates.ac.formulation import Aim, Diverges, Fit, Line, Term
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.relaxation import Relaxation
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.interval import Interval

# Tuning: how fast the ranges widen, and when to give up. Only the strict containment is proof.
_ROUNDS = 80
_LOWEST_VM, _HIGHEST_VM = 0.2, 5.0
_REST_GROWTH, _LEAST_REST, _ROUNDING = 1.02, 1e-14, 1e-9
_ROOM_PER_ROUND, _OVERSHOOT = 2e-4, 0.2


def grow(loop: Loop, settled: bool) -> tuple[Enclosure, bool]:
    """With whether it holds only the continued steady states. Its loop may be another."""
    try:
        ranges, continued = _ranges(loop, settled)
    except Diverges as error:
        if not loop.case.grid.radial:
            raise
        # Dearer steps, which still close where the losses are a large part of the flows.
        loop = replace(loop, from_average=True)
        try:
            ranges, continued = _ranges(loop, settled)
        except Diverges:
            raise error from None
    return Enclosure(loop, ranges), continued


def _ranges(loop: Loop, settled: bool) -> tuple[Interval, bool]:
    first, second = _from_initial_states, None
    if loop.law.monotone:
        # With z anywhere on its curve, the ranges hold every steady state, wherever z starts.
        first, second = _with_any_states, _on_ramps if settled else _from_initial_states
    try:
        return _widen(loop, first), False
    except Diverges:
        if second is None:
            raise
    return _widen(loop, second), second is _on_ramps


def _with_any_states(loop: Loop, guess: Interval, branches: Sequence[Line]) -> Interval:
    turns2 = loop.case.grid.turns2
    states = loop.states(Interval(0 * turns2, _HIGHEST_VM**2 * turns2), settled=False)
    return Relaxation.of(loop, guess, Aim(), loop.head, branches, states).ranges()


def _from_initial_states(loop: Loop, guess: Interval, branches: Sequence[Line]) -> Interval:
    states = loop.states(guess, settled=False)
    return Relaxation.of(loop, guess, Aim(), loop.head, branches, states).ranges()


def _on_ramps(loop: Loop, guess: Interval, branches: Sequence[Line]) -> Interval:
    """Steady states only, with the curves' slopes in the system.

    Others may exist further out: enough reactive power lowers a voltage through its own losses.
    The flows are clipped to the ranges that they have without slopes. At a fixed point both
    systems give the same flows, so the clipping does nothing there.
    """
    flat, sloped = (
        Relaxation.of(loop, guess, Aim(fit=fit), loop.head, branches, None).ranges()
        for fit in (Fit.FLAT, Fit.RAMP)
    )
    voltages = np.s_[: loop.case.grid.size]
    return flat.narrowed(sloped).replaced(voltages, sloped.at(voltages))


def _widen(loop: Loop, step: Callable[[Loop, Interval, Sequence[Line]], Interval]) -> Interval:
    grid, terms = loop.case.grid, loop.formulation.terms
    # With u at the nominal voltage, clipped into the head range, the states start out modest.
    u = Interval.point(np.clip(1.0, *loop.head.ends)[grid.island] * grid.turns2)
    start = Interval.point(loop.formulation.start(loop))
    lines = [Aim().line(term, start) for term in terms]
    worst = 0
    for done in range(_ROUNDS):
        image = step(loop, loop.knowing(u), lines)
        if not np.isfinite(image.ends).all():
            break
        reached = image.at(np.s_[: grid.size])
        vm2 = reached.times(1 / grid.turns2)
        worst = int(np.argmin(vm2.low))
        if vm2.low[worst] < _LOWEST_VM**2 or vm2.high.max() > _HIGHEST_VM**2:
            break
        pairs = zip(terms, lines, strict=True)
        rests = [term.rest(image.at(term.arguments), line.slope) for term, line in pairs]
        if not all(np.isfinite(rest.ends).all() for rest in rests):
            break
        guesses = zip([u, *(line.rest for line in lines)], [reached, *rests], strict=True)
        if all(guess.strictly_contains(found).all() for guess, found in guesses):
            return image.replaced(grid.heads, loop.head)
        lines = [_wider_line(*each, start, image) for each in zip(terms, lines, rests, strict=True)]
        u = _wider_voltages(u, reached, done, grid.turns2)
    raise _diverges(loop, worst)


def _diverges(loop: Loop, node: int) -> Diverges:
    grid = loop.case.grid
    near = grid.bus[np.argmin(np.abs(grid.bus_node - node))]
    cause = "the envelope is too near voltage collapse"
    if loop.law.gain.nnz:
        cause += ", or the inverters' reserves are too large for the grid"
    return Diverges(f"No band can be proved: {cause}. The ranges diverge first at bus {near}.")


def _line_at(term: Term, slope: Floats, ranges: Interval) -> Line:
    return Line(slope, term.rest(ranges.at(term.arguments), slope))


def _wider_line(term: Term, line: Line, found: Interval, start: Interval, image: Interval) -> Line:
    """A mesh's slopes follow the ranges. Whatever they are, the rest holds the start's."""
    slope = Aim().slopes(term, image)
    origin = _line_at(term, slope, start).rest
    if not np.array_equal(slope, line.slope):
        line, found = Line(slope, origin), _line_at(term, slope, image).rest
    least = _LEAST_REST + _ROUNDING * np.abs(slope * start.low[term.arguments]).sum(axis=0)
    wider = found.shifted(-origin.centre).times(_REST_GROWTH) + Interval.around(
        origin.centre, least
    )
    return Line(slope, line.rest.hull(wider))


def _wider_voltages(u: Interval, reached: Interval, done: int, turns2: Floats) -> Interval:
    def outward(beyond: Floats) -> Floats:
        overshoot = _OVERSHOOT * beyond.clip(min=0) if done else 0.0
        return (beyond + _ROOM_PER_ROUND * (done + 1) * turns2 + overshoot).clip(min=0)

    low = np.maximum(u.low - outward(u.low - reached.low), _LOWEST_VM**2 / 2 * turns2)
    return Interval(low, u.high + outward(reached.high - u.high))
