"""The paper's model, y = H q + φ + y₀, with y = 1 − vm_pu² and neither losses nor shunts.

Behind an off-nominal ratio t, the rows of H, φ and y₀ are divided by t², and φ gains 1 − 1/t².
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.chunks import chunks
from pp_droopcert._model.envelope import Matrix
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.law import Law


def unsigned(grid: Grid, impedance: Floats) -> Floats:
    """Branch values whose sensitivity matrix is |R| or |X|, entry by entry.

    An entry is the impedance from the head to where two paths part, so it is enough to take the
    magnitude of those sums. A mesh has no such values, and keeps its own.
    """
    if impedance.min(initial=0) >= 0 or not grid.radial:
        return impedance
    from_head = np.abs(grid.path_sums(impedance))
    return np.where(grid.parent < 0, 0, from_head - from_head[grid.parent])


def placement(case: Case) -> Any:
    """Nodes × inverters, with a one where an inverter sits."""
    size = case.inverters.size
    entries = (np.ones(size), (case.inverters.node, np.arange(size)))
    return sparse.csr_array(entries, shape=(case.grid.size, size))


def times_h(case: Case, q: Floats) -> Floats:
    """H q at every node, for q by inverter."""
    return -case.grid.rise(case.grid.x, placement(case) @ q)


def times_abs_h(case: Case, q: Floats) -> Floats:
    """|H| q at every node."""
    return case.grid.rise(unsigned(case.grid, case.grid.x), placement(case) @ q)


def feedback_blocks(case: Case, gain: Any) -> Iterator[tuple[slice, Floats]]:
    """H G, nodes × inverters, a few columns at a time."""
    injections = (placement(case) @ gain).tocsc()
    for columns in chunks(case.inverters.size, case.grid.size):
        yield columns, -case.grid.rise(case.grid.x, injections[:, columns].toarray())


def feedback(case: Case, gain: Any, nodes: Ints) -> Floats:
    """The rows of H G at some nodes."""
    result = np.empty((len(nodes), case.inverters.size))
    for columns, block in feedback_blocks(case, gain):
        result[:, columns] = block[nodes]
    return result


def head_ends(case: Case) -> Floats:
    """2 × nodes: both ends of y₀ in each node's island."""
    return (1 - case.head_pu**2)[case.grid.island].T


def disturbance_bound(case: Case, law: Law) -> Floats:
    """Lemma 1: φ̄ = |R| ρ̄ + |X| q̄_c by node, plus the offset of off-nominal ratios.

    ρ̄ and q̄_c are the peaks of each node's net active and uncontrolled reactive power. Reactive
    power that follows an inverter's own active power counts as uncontrolled.
    """
    grid = case.grid
    active, reactive = (_peaks(case, weights) for weights in case.injections(law))
    return (
        grid.rise(unsigned(grid, grid.r), active)
        + grid.rise(unsigned(grid, grid.x), reactive)
        + np.abs(1 - 1 / grid.turns2)
    )


def known_disturbance(case: Case, law: Law) -> Floats | None:
    """φ by node with its sign, if the envelope is a single point."""
    values, highest = case.envelope.extremes()
    if (values != highest).any():
        return None
    return disturbance(case, law, values)


def disturbance(case: Case, law: Law, values: Floats) -> Floats:
    """φ by node, for one value of each input."""
    grid = case.grid
    p, q = (
        np.bincount(case.inputs.node, weights * values, grid.size).astype(float)
        for weights in case.injections(law)
    )
    return 1 - 1 / grid.turns2 - grid.rise(grid.r, p) - grid.rise(grid.x, q)


def _peaks(case: Case, weights: Floats) -> Floats:
    """By node, the largest magnitude of the weighted sum of its inputs."""
    inputs = case.inputs
    entries = (weights, (inputs.node, np.arange(inputs.size)))
    by_node = sparse.csr_array(entries, shape=(case.grid.size, inputs.size))
    busy = np.unique(inputs.node[weights != 0])
    peaks = np.zeros(case.grid.size)
    for part in chunks(len(busy), case.envelope.profiles.shapes.shape[1]):
        nodes = busy[part]
        low, high = case.envelope.range(Matrix(by_node[nodes]))
        peaks[nodes] = np.maximum(-low, high)
    return peaks
