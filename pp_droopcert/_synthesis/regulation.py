"""Tap changers as the searches see them. The proofs know them as they are."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.taps import Taps

_LEFT_OF_IMPEDANCE = 1e-4
"""None at all would make parallel paths singular."""


def _regulator_of(case: Case) -> Ints:
    """By node, the nearest regulator whose bus lies on its way to the head, or −1."""
    found, nodes = np.full(case.grid.size, -1), case.taps.node
    for at in np.argsort(nodes):
        if case.grid.parent[nodes[at]] >= 0:
            found[nodes[at] : case.grid.end[nodes[at]]] = at
    return found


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


def at_rest(case: Case) -> Case:
    """A stand-in for the steady states that changes smoothly, as a stepping tap does not.

    Where all inverters of an island lie below regulators, these hang on the head without any
    impedance, and the head moves through their dead band. Other regulators stay as they are.
    """
    grid, regulators = case.grid, case.taps.regulators
    head_pu, kept, share = case.head_pu.copy(), list(regulators), np.ones(grid.size)
    nodes = np.arange(grid.size)
    for island, head in enumerate(grid.heads):
        inside = [each for each in regulators if head < each.node < grid.end[head]]
        beneath = np.zeros(grid.size, dtype=int)
        for each in inside:
            beneath[each.node : grid.end[each.node]] += 1
        outermost = [each for each in inside if beneath[each.node] == 1]
        plants = case.inverters.node[grid.island[case.inverters.node] == island]
        if not outermost or not beneath[plants].all():
            continue
        ends = [np.multiply(each.dead_band, grid.turns2[each.node] ** 0.5) for each in outermost]
        head_pu[island] = np.min(ends), np.max(ends)
        for each in outermost:
            share[(nodes <= each.node) & (each.node < grid.end)] = _LEFT_OF_IMPEDANCE
            kept.remove(each)
    if len(kept) == len(regulators):
        return case
    bare = replace(grid, r=grid.r * share, x=grid.x * share)
    return replace(case, grid=bare, head_pu=head_pu, taps=Taps(tuple(kept)))
