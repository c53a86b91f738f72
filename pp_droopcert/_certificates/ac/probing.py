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

from pp_droopcert._certificates.ac.formulation import Fit, Vectors
from pp_droopcert._certificates.ac.gradient import Point
from pp_droopcert._certificates.ac.relaxation import Relaxation
from pp_droopcert._certificates.ac.shrink import Enclosure
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.interval import Interval, Side

Guide = Callable[[Ints, Ints], list[Point | None]]
"""From nodes and the values of their `Side` to the operating points that drive them furthest."""

# Tuning. In squared voltage, so about twice as much as in vm_pu.
_TIGHT_ENOUGH, _BEYOND_WITNESS = 3e-3, 8e-4
_HEAVY_CURVE, _HEAVY_BRANCH = 1e-5, 5e-5
_MOST_NODES, _AT_ONCE, _MOST_STEPS = 400, 4, 12
# Counts rather than seconds, so that a band does not depend on the machine.
_MOST_PROBES, _MOST_PROBES_ON_PROFILES, _LONG_PROFILE = 80, 32, 2000
_VOLTAGE_SHARES, _OTHER_SHARES = (0.7, 1.0, 1.3), (-4.0, -1.5, 1.5, 4.0)


def probe_bounds(whole: Enclosure, guide: Guide, enough: Callable[[], bool]) -> None:
    """Tighten the bounds that lie furthest from any AC point, if those of a few sentinels do.

    The order of the probes does not depend on `enough`, which only ends them early.
    """
    grid = whole.loop.case.grid
    if grid.size > _MOST_NODES or enough():
        return
    reached = Interval(whole.u.high, whole.u.low)
    tried = np.zeros((len(Side), grid.size), dtype=bool)
    sides, nodes = _sentinels(whole)
    long = whole.loop.case.envelope.profiles.steps > _LONG_PROFILE
    probes, most = 0, _MOST_PROBES_ON_PROFILES if long else _MOST_PROBES
    while len(nodes):
        tried[sides, nodes] = True
        points = guide(nodes, sides)
        for point in filter(None, points):
            reached = reached.hull(Interval.point(point.flows[0]))
        for side, node, point in zip(sides, nodes, points, strict=True):
            if point and _slack(whole, reached)[side, node] > _TIGHT_ENOUGH:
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
    grid = whole.loop.case.grid
    threshold = point.quantities[node] + side.sign * _BEYOND_WITNESS * grid.turns2[node]
    beyond = whole.where(node, Interval.spanning(whole.u.end(side)[node], threshold))
    aim = replace(whole.aim(side, Fit.TANGENT), point=point.quantities)
    island = np.flatnonzero(grid.island == grid.island[node])
    left = [beyond.u.width[node]]
    for fit in islice(cycle([Fit.CHORD, Fit.TANGENT, Fit.STEEPEST]), _MOST_STEPS):
        relaxation = beyond.relaxed(replace(aim, fit=fit))
        if relaxation.linear.system.regular:
            _narrow_arguments(beyond, relaxation, node, whole.ranges.width, island[0])
        left.append(beyond.u.width[node])
        stalled = len(left) > 4 and left[-1] > 0.9 * left[-4]
        if stalled or left[-1] < _BEYOND_WITNESS:
            break
    whole.ranges = whole.ranges.replaced(node, whole.u.at(node).with_end(side, beyond.u.at(node)))
    shares = np.tile(_VOLTAGE_SHARES, len(island))
    _narrow_given(whole, whole.relaxed(aim), node, np.repeat(island, len(_VOLTAGE_SHARES)), shares)


def _narrow_arguments(
    part: Enclosure, relaxation: Relaxation, node: int, width: Floats, head: int
) -> None:
    """Those of the rests that matter to the node. `width` is each quantity's without the probe."""
    heavy = relaxation.heavy_arguments(Vectors.units(np.array([node])), _HEAVY_CURVE, _HEAVY_BRANCH)
    is_voltage = heavy < part.loop.case.grid.size
    voltages, others = np.append(heavy[is_voltage], head), heavy[~is_voltage]
    shares = np.outer(width[others] / width[node], _OTHER_SHARES)
    rows = np.append(voltages, np.repeat(others, len(_OTHER_SHARES)))
    _narrow_given(part, relaxation, node, rows, np.append(np.ones(len(voltages)), shares))


def _narrow_given(
    part: Enclosure, relaxation: Relaxation, node: int, rows: Ints, shares: Floats
) -> None:
    """Bound each quantity y in `rows` as (y − β u) + β u, with the node's u and these shares β."""
    rows, shares = np.append(node, rows), np.append(0.0, shares)
    at, value = np.stack([rows, np.full_like(rows, node)]), np.stack([np.ones(len(rows)), -shares])
    found = relaxation.range_of(Vectors(at, value)) + part.u.at(node).times(shares)
    low, high = part.ranges.low.copy(), part.ranges.high.copy()
    np.fmax.at(low, rows, found.low)
    np.fmin.at(high, rows, found.high)
    part.ranges = part.ranges.narrowed(Interval(low, high))
