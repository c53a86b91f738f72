"""Tightening one settled bound at a time, by supposing that the bus is at its extreme.

Either a bus stays short of a threshold just beyond its witness, or it passes it. In the second
case the other voltages and flows have far less room, the lines fit far better, and the bound moves
toward the threshold. A witness only suggests the threshold and the slopes: the proof does not rest
on it.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from pp_droopcert._certificates.ac.enclosure import Enclosure
from pp_droopcert._certificates.ac.formulation import Aim, Fit
from pp_droopcert._certificates.ac.gradient import Point
from pp_droopcert._certificates.ac.vectors import Vectors
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.interval import Interval, Side

Guide = Callable[[Ints, Ints], list[Point | None]]
"""From nodes and the values of their `Side` to the operating points that drive them furthest."""

# Tuning. In squared voltage, so about twice as much as in vm_pu.
_TIGHT_ENOUGH, _BEYOND_WITNESS = 3e-3, 8e-4
_HEAVY = 1e-5
_MOST_NODES, _AT_ONCE, _MOST_STEPS = 400, 4, 12
# Counts rather than seconds, so that a band does not depend on the machine.
_MOST_PROBES, _MOST_PROBES_ON_PROFILES, _LONG_PROFILE = 80, 32, 2000
_UNCAPPED = (0.0, 0.3)


def probe_bounds(whole: Enclosure, guide: Guide, enough: Callable[[], bool]) -> None:
    """Tighten the bounds that lie furthest from any AC point, if those of a few sentinels do.

    The order of the probes does not depend on `enough`, which only ends them early.
    """
    grid = whole.loop.case.grid
    if grid.size > _MOST_NODES or enough():
        return
    reached = Interval(whole.u.high, whole.u.low)
    tried = np.array([grid.held for _ in Side])
    sides, nodes = _sentinels(whole)
    long = whole.loop.case.envelope.profiles.steps > _LONG_PROFILE
    probes, most = 0, _MOST_PROBES_ON_PROFILES if long else _MOST_PROBES
    while len(nodes):
        tried[sides, nodes] = True
        points = guide(nodes, sides)
        for found in filter(None, points):
            reached = reached.hull(Interval.point(found.quantities[: grid.size]))
        for side, node, point in zip(sides, nodes, points, strict=True):
            if point and not grid.held[node] and _slack(whole, reached)[side, node] > _TIGHT_ENOUGH:
                _probe(whole, node, Side(side), point)
                probes += 1
                if enough():
                    return
        if not 0 < probes < most:
            return
        sides, nodes = _next_targets(whole, np.where(tried, 0, _slack(whole, reached)))


def _slack(whole: Enclosure, reached: Interval) -> Floats:
    """Sides × nodes, in vm_pu²."""
    u = whole.u
    return np.stack([reached.low - u.low, u.high - reached.high]) / whole.loop.case.grid.turns2


def _sentinels(whole: Enclosure) -> tuple[Ints, Ints]:
    """On each side, the busbar that most of the grid hangs on, and the extreme node."""
    grid, vm = whole.loop.case.grid, whole.loop.vm(whole.u)
    busbar = np.argmax(np.where(grid.parent < 0, 0, grid.end - np.arange(grid.size)))
    return np.array([*Side, *Side]), np.array([busbar, busbar, vm.low.argmin(), vm.high.argmax()])


def _next_targets(whole: Enclosure, slack: Floats) -> tuple[Ints, Ints]:
    """In the loosest feeders, the loose node nearest to the head: a probe helps those below it."""
    feeder = whole.loop.case.grid.feeder
    loosest = np.zeros_like(slack)
    for side in Side:
        np.maximum.at(loosest[side], feeder, slack[side])
    loosest = loosest[:, feeder]
    sides, nodes = np.nonzero((slack > _TIGHT_ENOUGH) & (slack > 0.8 * loosest))
    first = np.unique(2 * feeder[nodes] + sides, return_index=True)[1]
    first = first[np.argsort(-loosest[sides[first], nodes[first]], kind="stable")[:_AT_ONCE]]
    return sides[first], nodes[first]


def _probe(whole: Enclosure, node: int, side: Side, point: Point) -> None:
    grid, row = whole.loop.case.grid, Vectors.units(np.array([node]))
    threshold = point.quantities[node] + side.sign * _BEYOND_WITNESS * grid.turns2[node]
    passed = Interval.spanning(whole.u.end(side)[[node]], np.array([threshold]))
    beyond = whole.where([node], passed).supposing(row, passed)
    aim = replace(whole.aim(side, Fit.TANGENT), point=point.quantities)
    left = [beyond.u.width[node]]
    for each in islice(cycle(_aims(whole, aim)), _MOST_STEPS):
        beyond.narrow_for(row, each, _HEAVY)
        left.append(beyond.u.width[node])
        stalled = len(left) > 4 and left[-1] > 0.9 * left[-4]
        if beyond.empty or stalled or left[-1] < _BEYOND_WITNESS:
            break
    bound = Interval.point(np.array(threshold)) if beyond.empty else beyond.u.at(node)
    whole.ranges = whole.ranges.replaced(node, whole.u.at(node).with_end(side, bound))
    # The others' voltages move with this one's, so they gain too.
    known = whole.supposing(row, whole.u.at([node]))
    known.narrow_some(known.relaxed(aim), np.flatnonzero(grid.island == grid.island[node]))
    whole.ranges = known.ranges


def _aims(whole: Enclosure, aim: Aim) -> list[Aim]:
    aims = [replace(aim, fit=fit) for fit in (Fit.CHORD, Fit.TANGENT, Fit.STEEPEST)]
    if aim.side is Side.LOW or not whole.loop.law.caps.capped.any():
        return aims
    return [replace(each, uncapped=share) for share in _UNCAPPED for each in aims[:2]]
