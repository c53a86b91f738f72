"""Tightening one settled bound at a time, by supposing that the bus is at its extreme.

Either a bus stays short of a threshold just beyond its witness, or it passes it. In the second
case the other voltages and flows have far less room, the lines fit far better, and the bound moves
toward the threshold. A witness only suggests the threshold and the slopes: the proof does not rest
on it.
"""

from collections.abc import Callable
from itertools import cycle, islice

import numpy as np

from pp_droopcert._certificates.ac import lines
from pp_droopcert._certificates.ac.gradient import Point
from pp_droopcert._certificates.ac.relaxation import Relaxation
from pp_droopcert._certificates.ac.shrink import HIGH, LOW, Enclosure, intersection
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.envelope import Matrix

Guide = Callable[[Ints, Ints], list[Point | None]]
"""From nodes and their sides (`LOW` or `HIGH`) to the operating points that drive them furthest."""

# In squared voltage, so about twice as much as in vm_pu.
_TIGHT_ENOUGH, _BEYOND_WITNESS, _NEGLIGIBLE = 3e-3, 8e-4, 1e-5
_MOST_NODES, _AT_ONCE = 400, 4
# Counts rather than seconds, so that a band does not depend on the machine.
_MOST_PROBES, _MOST_PROBES_ON_PROFILES, _LONG_PROFILE = 80, 32, 2000


def probe_bounds(whole: Enclosure, guide: Guide, enough: Callable[[], bool]) -> None:
    """Tighten the bounds that lie furthest from any AC point, if those of a few sentinels do.

    The order of the probes does not depend on `enough`, which only ends them early.
    """
    grid = whole.loop.case.grid
    if grid.size > _MOST_NODES or enough():
        return
    reached, outward = whole.u[::-1].copy(), np.array([[-1], [1]]) / grid.turns2
    tried = np.zeros((2, grid.size), dtype=bool)
    sides, nodes = _sentinels(whole)
    long = whole.loop.case.envelope.profiles.steps > _LONG_PROFILE
    probes, most = 0, _MOST_PROBES_ON_PROFILES if long else _MOST_PROBES
    while len(nodes):
        tried[sides, nodes] = True
        points = guide(nodes, sides)
        for u in [point.flows[0] for point in points if point]:
            reached = np.stack([np.minimum(reached[LOW], u), np.maximum(reached[HIGH], u)])
        for side, node, point in zip(sides, nodes, points, strict=True):
            if point and ((whole.u - reached) * outward)[side, node] > _TIGHT_ENOUGH:
                _probe(whole, node, side, point)
                probes += 1
                if enough():
                    return
        if not 0 < probes < most:
            return
        slack = np.where(tried, 0, (whole.u - reached) * outward)
        sides, nodes = _next_targets(whole, slack)


def _sentinels(whole: Enclosure) -> tuple[Ints, Ints]:
    """On each side, the busbar that most of the grid hangs on, and the extreme node."""
    grid = whole.loop.case.grid
    busbar = np.argmax(np.where(grid.parent < 0, 0, grid.end - np.arange(grid.size)))
    low, high = whole.loop.vm(whole.u)
    return np.array([LOW, HIGH, LOW, HIGH]), np.array([busbar, busbar, low.argmin(), high.argmax()])


def _next_targets(whole: Enclosure, slack: Floats) -> tuple[Ints, Ints]:
    """In the loosest feeders, the loose node nearest to the head: a probe helps those below it."""
    feeder = whole.loop.case.grid.feeder
    loosest = np.zeros_like(slack)
    for side in (LOW, HIGH):
        np.maximum.at(loosest[side], feeder, slack[side])
    loosest = loosest[:, feeder]
    sides, nodes = np.nonzero((slack > _TIGHT_ENOUGH) & (slack > 0.8 * loosest))
    first = np.unique(2 * feeder[nodes] + sides, return_index=True)[1]
    first = first[np.argsort(-loosest[sides[first], nodes[first]], kind="stable")[:_AT_ONCE]]
    return sides[first], nodes[first]


def _probe(whole: Enclosure, node: int, side: int, point: Point) -> None:
    loop, curves = whole.loop, whole.loop.law.curves
    threshold = (
        point.flows[0, node] + (2 * side - 1) * _BEYOND_WITNESS * loop.case.grid.turns2[node]
    )
    beyond = whole.where(node, np.sort([whole.u[side, node], threshold]))
    tangent = lines.curve_tangent(curves, point.vm[loop.case.inverters.node])

    def relaxed(part: Enclosure, curve_slope: Floats) -> Relaxation:
        loss_slope = lines.loss_tangent(point.flows) if side == HIGH else part.loss_slope(LOW)
        return part.relaxed(loss_slope, curve_slope, side)

    rules = [
        lambda low, high: lines.curve_chord(curves, low, high),
        lambda low, high: tangent,
        lambda low, high: lines.curve_steepest(curves, low, high),
    ]
    left = [np.ptp(beyond.u[:, node])]
    for rule in islice(cycle(rules), 12):
        _narrow_given(beyond, relaxed(beyond, rule(*loop.at_inverters(beyond.u))), node, whole)
        left.append(np.ptp(beyond.u[:, node]))
        stalled = len(left) > 4 and left[-1] > 0.9 * left[-4]
        if stalled or left[-1] < _BEYOND_WITNESS:
            break
    whole.u[side, node] = beyond.u[side, node]
    _narrow_given(whole, relaxed(whole, tangent), node, None)


def _narrow_given(
    part: Enclosure, relaxation: Relaxation, node: int, whole: Enclosure | None
) -> None:
    """Bound each row y as (y − β u) + β u, where u is the node's and has a known range.

    With `whole`, the rows are those whose rests matter to the node. Else they are all voltages.
    """
    if not relaxation.system.regular:
        return
    grid, dense = part.loop.case.grid, relaxation.dense()
    size, ends = grid.size, part.ends.reshape(2, -1)
    # A row of another island would share the one swing of the heads with the node.
    near = grid.island == grid.island[node]
    if whole is None:
        curved, lossy, shares = near, np.zeros(size, dtype=bool), [0.7, 1.0, 1.3]
    else:
        _, by_q, by_loss = np.split(np.abs(dense.response[node]), 3)
        curved = by_q * part.loop.by_node(relaxation.curve.half_width) > _NEGLIGIBLE
        lossy = near & (by_loss * relaxation.loss.half_width > _NEGLIGIBLE * 5)
        shares = [1.0]
    voltages = np.flatnonzero(near & (curved | lossy | (grid.parent < 0)))
    flows = np.flatnonzero(np.concatenate([np.zeros_like(lossy), lossy, lossy]))
    width = np.ptp((whole or part).ends, axis=0).ravel()
    steep = [-4.0, -1.5, 1.5, 4.0]
    rows = np.concatenate([[node], np.repeat(voltages, len(shares)), np.repeat(flows, len(steep))])
    weight = np.array([0.0, *shares * len(voltages), *steep * len(flows)])
    weight[rows >= size] *= width[rows[rows >= size]] / width[node]

    centre, by_input, by_source = dense.rows(rows)
    centre, by_input = centre - weight * centre[0], by_input - weight[:, None] * by_input[0]
    radius = np.abs(by_source - weight[:, None] * by_source[0]).sum(axis=1)
    low, high = part.loop.case.envelope.range(Matrix(by_input))
    given = np.sort(np.outer(part.u[:, node], weight), axis=0)
    found = ends.copy()
    np.fmax.at(found[0], rows, low + centre - radius + given[0])
    np.fmin.at(found[1], rows, high + centre + radius + given[1])
    ends[:] = intersection(ends, found)
