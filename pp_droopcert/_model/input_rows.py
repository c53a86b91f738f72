"""Lossless flows and voltages as rows over the inputs. They guide searches and prove nothing."""

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.chunks import chunks
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.law import Law
from pp_droopcert._model.phases import PhasedGrid


def flow_rows(case: Case, law: Law, nodes: Ints) -> Floats:
    """(P, Q) × nodes × inputs: what a unit of each input sends from a node toward its parent."""
    grid, at, power = case.grid, case.inputs.node, case.injections(law)
    below = (nodes[:, None] <= at) & (at < grid.end[nodes, None])
    rows, looped = below * power[:, None, :], grid.core[nodes] | bool(case.phases)
    if not grid.radial and looped.any():
        shares = _core_shares(grid, nodes[looped], at)
        rows[:, looped] = np.einsum("fpni,pi->fni", shares, power)
    return rows


def _core_shares(grid: Grid, nodes: Ints, sources: Ints) -> Floats:
    """Flow (P, Q) × power (p, q) × nodes × sources. A hanging tree acts where it hangs."""
    # On three phases it matters where each input is connected, so every node counts as the core.
    root = grid.nearest(grid.core | isinstance(grid, PhasedGrid))
    roots, root_of = np.unique(root[sources], return_inverse=True)
    shares = np.empty((2, 2, len(nodes), len(roots)))
    for some in chunks(len(roots), grid.size):
        units = (np.arange(grid.size)[:, None] == roots[some]) * 1.0
        shares[:, 0, :, some] = -grid.flows(units, 0 * units)[:, nodes]
        shares[:, 1, :, some] = -grid.flows(0 * units, units)[:, nodes]
    return shares[..., root_of]


def rises(grid: Grid, nodes: Ints, sources: Ints) -> Floats:
    """(per MW, per Mvar) × nodes × sources, of vm_pu²."""
    if not len(nodes) * len(sources):
        return np.zeros((2, len(nodes), len(sources)))
    if not grid.radial:
        return np.stack([grid.sensitivity(z, nodes, sources) for z in (grid.r, grid.x)])
    # On a tree they are symmetric once referred, and a column is far cheaper than a row.
    columns = np.stack([grid.sensitivity(z, sources, nodes).T for z in (grid.r, grid.x)])
    return columns * grid.turns2[sources] / grid.turns2[nodes, None]


def rise_rows(case: Case, law: Law, nodes: Ints) -> Floats:
    """(by P, by Q) × nodes × inputs: what a unit of each input adds to a node's vm_pu²."""
    return rises(case.grid, nodes, case.inputs.node) * case.injections(law)[:, None, :]


def demand_rows(case: Case, law: Law) -> tuple[Floats, Ints]:
    """Signals × inputs: the demand D that each signal measures. And each inverter's row in it."""
    signal, following = law.caps.signal, law.caps.following
    nodes = np.unique(signal[following])
    row = np.searchsorted(nodes, signal)
    demand = -flow_rows(case, law, nodes)[0]
    demand[row[following], case.inverters.p_input[following]] = 0
    return demand, row


def at_caps(case: Case, law: Law, rows: Floats) -> Floats:
    """The same functions where each inverter with a fixed or following cap injects that cap."""
    caps, own = law.caps, case.inverters.p_input
    demand, signal = demand_rows(case, law)
    following = np.flatnonzero(caps.following & (case.inputs.dp[own] != 0))
    per_demand = rows[:, own[following]] / case.inputs.dp[own[following]] * caps.gain[following]
    by_signal = per_demand @ (signal[following, None] == np.arange(len(demand)))
    capped = rows + by_signal @ demand
    capped[:, own[caps.following | np.isfinite(caps.fixed)]] = 0
    return capped
