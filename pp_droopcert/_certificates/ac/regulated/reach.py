"""What a proved band says of the positions that the taps can take."""

from dataclasses import replace
from functools import reduce
from itertools import cycle, islice

import numpy as np

from pp_droopcert._certificates.ac.enclosure import Condition, Enclosure
from pp_droopcert._certificates.ac.formulation import Fit
from pp_droopcert._certificates.ac.gradient import Point
from pp_droopcert._certificates.ac.grow import grow
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.regulated.formulation import Regulated
from pp_droopcert._certificates.ac.vectors import Vectors
from pp_droopcert._certificates.ac.witnesses import Guide
from pp_droopcert._certificates.band import Band
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.interval import Interval, Side
from pp_droopcert._model.taps import Taps

# Tuning: the least move of a continuous tap, and the steps and the rests, in u, that rule one out.
_LEAST_SLIDE = 0.05
_STEPS, _HEAVY = 12, 1e-5


def with_own_narrowed(part: Enclosure) -> Enclosure:
    """The regulators' own quantities, with the lines that suit each side."""
    part, own = replace(part), _regulated(part)
    quantities = np.concatenate([own.boost, own.terminal, own.lowest, own.highest])
    for side in Side:
        for aim in part.variants(part.aim(side, Fit.SUPPORT)):
            part.narrow_some(part.relaxed(aim), quantities)
    part.loop.forget()
    return part


def ratio(band: Band) -> Interval:
    """Each regulator's s = 1 + e / t, over a band with free ratios."""
    return reduce(Interval.hull, map(_boost_per_terminal, band.parts)).shifted(1)


def pushes(band: Band, taps: Taps) -> Floats:
    """Sides × regulators: how many positions further a tap at that end may be sent, signed."""
    own = _regulated(band.parts[0])
    ranges = reduce(Interval.hull, [part.ranges for part in band.parts])
    # Once it moves, a continuous tap may end anywhere in its dead band, so the far edge counts.
    low, high = np.where(taps.continuous, taps.dead_band.ends[::-1], taps.dead_band.ends)
    too_high = np.sqrt(ranges.high[own.lowest]) / high - 1
    too_low = 1 - np.sqrt(ranges.low[own.highest].clip(min=0)) / low
    steps = np.stack([too_high, too_low]) / [each.largest_step for each in taps.regulators]
    moves = np.where(taps.continuous, steps + _LEAST_SLIDE, np.maximum(np.floor(steps), 1))
    return np.where(steps > 0, moves, 0) * [[side.sign] for side in Side]


def never_rests(loop: Loop, taps: Taps, positions: Floats, free: Band, guide: Guide) -> bool:
    """Whether it is proved that at these positions some regulated bus never meets its dead band.

    Those at an end of the `free` band's positions are tried, with the lines of the nearest point.
    """
    ends = np.where(taps.lowering < 0, [free.tap_low, free.tap_high], [free.tap_high, free.tap_low])
    edges = np.array(taps.resting(positions).ends)
    sides, at = np.nonzero((positions == ends) & (edges > 0) & np.isfinite(edges))
    if not len(at):
        return False
    nearest = guide(taps.node[at], 1 - sides, None, positions)
    return any(
        _stays_beyond(loop, free, point, node, side, edge)
        for point, node, side, edge in zip(
            nearest, taps.node[at], map(Side, sides.tolist()), edges[sides, at], strict=True
        )
        if point and side.sign * (point.vm[node] - edge) > 0
    )


def _stays_beyond(loop: Loop, free: Band, point: Point, node: int, side: Side, edge: float) -> bool:
    """Supposes that the node is no further out than the edge, until no state is left."""
    part, continued = grow(loop, settled=True)
    if continued and not free.continued:
        return False
    turns2, inward = loop.case.grid.turns2, side.opposite
    part.supposed = Condition.beyond(node, inward, edge**2 * turns2[node])
    part.narrow_to(np.arange(len(turns2)), Interval(free.vm_low**2, free.vm_high**2).times(turns2))
    aims = (
        replace(part.aim(inward, Fit.NEAREST), point=point.quantities),
        part.aim(inward, Fit.CHORD),
    )
    for aim in islice(cycle(aims), _STEPS):
        if not part.empty:
            part.narrow_supposed(aim, _HEAVY)
    part.loop.forget()
    return part.empty


def _regulated(part: Enclosure) -> Regulated:
    assert isinstance(part.loop.formulation, Regulated)
    return part.loop.formulation


def _boost_per_terminal(part: Enclosure) -> Interval:
    """A boost is large where its terminal is low, so e − (s − 1) t is tighter."""
    own = _regulated(part)
    boost, terminal = part.ranges.at(own.boost), part.ranges.at(own.terminal)

    def per_terminal(values: Interval) -> Interval:
        return values.times(1 / terminal.low).hull(values.times(1 / terminal.high))

    rough = found = per_terminal(boost)
    for side in Side:
        relaxation = part.relaxed(part.aim(side, Fit.SUPPORT))
        for end in rough.ends if relaxation.linear.system.regular else ():
            rows = Vectors.units(own.boost).plus(Vectors.units(own.terminal).times(-end))
            both_ways = relaxation.affine(rows).times(np.array([-1, 1]))
            below, above = np.split(both_ways.highest(part.loop.steps), 2)
            found = found.narrowed(per_terminal(Interval(-below, above)).shifted(end))
    part.loop.forget()
    return found
