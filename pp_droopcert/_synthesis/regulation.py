"""Tap changers as the searches see them. The proofs know them as they are."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.taps import NO_TAPS

_LEFT_OF_IMPEDANCE = 1e-4
"""None at all would make parallel paths singular."""


def _regulator_of(case: Case) -> Ints:
    """By node, the nearest regulator whose bus lies on its way to the head, or −1."""
    grid, own = case.grid, np.full(case.grid.size + 1, -1)
    own[case.taps.node] = np.arange(case.taps.size)
    return own[grid.nearest((own[:-1] >= 0) & (grid.parent >= 0))]


def after_a_jump(case: Case, nodes: Ints) -> tuple[Any, Floats]:
    """The matrix and the constant that turn reaches at fixed taps into those for all time.

    A node is highest when its tap was last set for the lowest voltage of the regulated bus, which
    has to be among `nodes`. Reaches are ordered as in `outward`.
    """
    taps, count = case.taps, len(nodes)
    regulator = _regulator_of(case)[nodes]
    below = np.flatnonzero(regulator >= 0)
    own = np.searchsorted(nodes, taps.node[regulator[below]])
    rows, opposite = np.append(below, below + count), np.append(own + count, own)
    dead_band, constant = taps.dead_band.at(regulator[below]), np.zeros(2 * count)
    constant[rows] = np.append(dead_band.high**2 - 1, 1 - dead_band.low**2)
    swings = sparse.csr_array((np.ones(len(rows)), (rows, opposite)), (2 * count, 2 * count))
    return sparse.eye_array(2 * count, format="csr") + swings, constant


@dataclass(frozen=True, eq=False)
class StandIn:
    """A case without regulators, whose steady states are like the real ones at some nodes."""

    case: Case
    covers: Bools
    """By node. A branch goes with the node at its far end."""


def at_rest(case: Case) -> list[StandIn]:
    """Stand-ins that change smoothly, as a stepping tap does not. The outermost comes first.

    A node's *level* is the number of regulated buses on its way to the head. Each level has its own
    stand-in, in which those buses hang on the head without any impedance, and the head moves
    through their dead band. Level 0 needs one only if it has inverters.
    """
    grid, fixed = case.grid, replace(case, taps=NO_TAPS)
    marks = np.isin(np.arange(grid.size), case.taps.node) & (grid.parent >= 0)
    level = grid.path_sums(marks.astype(float)).astype(np.int64)
    if not level.any():
        return [StandIn(fixed, level == 0)]
    first = int(level[case.inverters.node].all())
    return [
        StandIn(_stand_in(case, level, own), level.clip(min=first) == own)
        for own in range(first, level.max() + 1)
    ]


def _stand_in(case: Case, level: Ints, own: int) -> Case:
    grid, taps, head_pu = case.grid, case.taps, case.head_pu
    inner = np.flatnonzero(grid.parent[taps.node] >= 0)
    inner = inner[np.argsort(taps.node[inner])]
    nodes, bands = taps.node[inner], taps.dead_band.at(inner)
    holding = level[nodes] == own
    bypassed = grid.subtree_sums(np.isin(np.arange(grid.size), nodes[holding]).astype(float)) > 0
    referred, turns2 = bands.times(np.sqrt(grid.turns2[nodes])), grid.turns2.copy()
    for island in np.unique(grid.island[nodes[holding]]):
        here, head_pu = referred.at(holding & (grid.island[nodes] == island)), head_pu.copy()
        head_pu[island] = here.low.min(), here.high.max()
        if grid.radial:
            head_pu[island] = here.centre.mean() + here.half_width.max() * np.array([-1, 1])
    if grid.radial:
        # Each regulated bus starts from its own set point, whatever its transformer carries.
        bypassed[nodes[level[nodes] > own]] = True
        idle = head_pu.mean(axis=1)[grid.island[nodes]] / bands.centre
        for node, ratio in zip(nodes, idle, strict=True):
            turns2[node : grid.end[node]] *= ratio**2 / turns2[node]
    share = np.where(bypassed, _LEFT_OF_IMPEDANCE, 1.0)
    # Referred to the head, the same current reads lower where the ratio has grown.
    rows, growth = grid.branches, np.sqrt(turns2 / grid.turns2)[grid.branches.node]
    rows = replace(rows, rating_near=rows.rating_near / growth, rating_far=rows.rating_far / growth)
    grid = replace(grid, r=grid.r * share, x=grid.x * share, turns2=turns2, branches=rows)
    return replace(case, grid=grid, head_pu=head_pu, taps=NO_TAPS)
