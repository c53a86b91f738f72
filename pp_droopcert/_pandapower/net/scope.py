"""The part of a net that a study covers: what lies below its heads."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_droopcert._model.arrays import Bools, Ints
from pp_droopcert._model.checks import listed, refuse
from pp_droopcert._model.grid import TRANSFORMERS
from pp_droopcert._pandapower.net.circuit import Circuit
from pp_droopcert._pandapower.net.tables import (
    BRANCHES,
    bus_columns,
    in_service,
    named,
)


@dataclass(frozen=True, eq=False)
class Scope:
    circuit: Circuit
    kept: Bools
    """By node of the circuit."""
    head_bus: Ints
    """One bus for each head."""
    island: Ints
    """A label by node, shared by the kept nodes that are connected."""
    slack_bus: Ints
    """One bus for each further slack: one that shares its island with a head."""

    @property
    def heads(self) -> Ints:
        return self.circuit.nodes(self.head_bus)

    @property
    def source_bus(self) -> Ints:
        return np.append(self.head_bus, self.slack_bus)

    @property
    def slack_island(self) -> Ints:
        """For each further slack, the position of its head in `head_bus`."""
        position = np.zeros(self.circuit.size, dtype=np.int64)
        position[self.island[self.heads]] = np.arange(len(self.head_bus))
        return position[self.island[self.circuit.nodes(self.slack_bus)]]

    @property
    def kept_branches(self) -> Bools:
        return self.kept[self.circuit.start] & self.kept[self.circuit.end]

    def holds_buses(self, buses: Any) -> Bools:
        nodes = self.circuit.nodes(np.asarray(buses))
        return (nodes >= 0) & self.kept[nodes]

    def holds(self, net: Any, table: str) -> Bools:
        """The rows of a table that take part in the study."""
        frame = net[table]
        if not len(frame):
            return np.zeros(0, dtype=bool)
        if table == "bus":
            return self.holds_buses(frame.index)
        if table in BRANCHES:
            rows = self.kept_branches & (self.circuit.table == table)
            return np.isin(frame.index, self.circuit.index[rows])
        inside = [self.holds_buses(frame[column]) for column in bus_columns(table)]
        rows = np.any(inside, axis=0) & in_service(net, table)
        if table == "gen":
            # At a head or slack, the voltage is given and the power is free anyway.
            nodes = self.circuit.nodes
            rows &= ~np.isin(nodes(frame.bus.to_numpy()), nodes(self.source_bus))
        return np.asarray(rows)

    def index(self, net: Any, table: str) -> Any:
        """Of the rows that it holds."""
        return net[table].index[self.holds(net, table)]


def find_scope(
    net: Any, circuit: Circuit, head_bus: Ints | None, buses: Ints | None, sgens: Ints | None
) -> Scope:
    """With `buses`, only the islands that hold one of them, or one of `sgens`, are kept."""
    slack_bus = net.ext_grid.bus.to_numpy(dtype=np.int64)[in_service(net, "ext_grid")]
    slack_bus = slack_bus[circuit.nodes(slack_bus) >= 0]
    if head_bus is None:
        head_bus = slack_bus
    refuse("head_bus cannot be used", _absent(net, circuit, head_bus))
    head_bus = head_bus[_firsts(circuit.nodes(head_bus))]
    heads = circuit.nodes(head_bus)
    kept = _below(circuit, heads)
    island = _components(circuit, kept)
    if buses is not None:
        faults = _absent(net, circuit, buses)
        nodes = circuit.nodes(buses)
        if len(above := buses[(nodes >= 0) & ~kept[nodes]]):
            faults.append(f"{named('bus', above)}: not below head_bus")
        refuse("buses cannot be monitored", faults)
        if sgens is not None:
            at = circuit.nodes(net.sgen.bus.to_numpy()[np.isin(net.sgen.index, sgens)])
            nodes = np.concatenate([nodes, at[at >= 0]])
        kept &= np.isin(island, island[nodes])
    # Of the slacks in one island, the first is its head. Other heads there are left to be refused.
    leads = np.isin(np.arange(len(heads)), _firsts(island[heads])) | ~circuit.slack[heads]
    head_bus = head_bus[kept[heads] & leads]
    slack_bus = slack_bus[_firsts(circuit.nodes(slack_bus))]
    slacks = circuit.nodes(slack_bus)
    further = kept[slacks] & ~np.isin(slacks, circuit.nodes(head_bus))
    return Scope(circuit, kept, head_bus, island, slack_bus[further])


def source_faults(scope: Scope) -> list[str]:
    """Islands with several sources, of which one is no slack and so has no angle."""
    circuit, buses = scope.circuit, scope.source_bus
    nodes = circuit.nodes(buses)
    labels = scope.island[nodes]
    return [
        f"{named('bus', shared)}: these feed one island, and the angles between them depend on the "
        "grid upstream. Give a head_bus further upstream, or none"
        for label in np.unique(labels[~circuit.slack[nodes]])
        if len(shared := buses[labels == label]) > 1
    ]


def scope_warnings(scope: Scope) -> list[str]:
    """A feeder that is tied back to the grid upstream counts as upstream, which may surprise."""
    circuit = scope.circuit
    cut = np.flatnonzero(scope.kept[circuit.start] != scope.kept[circuit.end])
    start, end = circuit.start[cut], circuit.end[cut]
    inner, outer = np.where(scope.kept[start], [start, end], [end, start])
    warnings = []
    for bus, head in zip(scope.head_bus, scope.heads, strict=True):
        rows = cut[inner == head]
        only_transformers = np.isin(circuit.table[rows], TRANSFORMERS).all()
        if len(set(outer[inner == head])) > 1 and not only_transformers:
            names = listed(f"{circuit.table[row]} {circuit.index[row]}" for row in rows)
            warnings.append(
                f"Head bus {bus} is tied to the grid upstream by {names}. "
                "All that lies behind these is left out."
            )
    return warnings


def _firsts(labels: Ints) -> Ints:
    """The positions at which a label first appears."""
    return np.sort(np.unique(labels, return_index=True)[1])


def _absent(net: Any, circuit: Circuit, buses: Ints) -> list[str]:
    known = np.isin(buses, net.bus.index)
    causes = {
        "not in the net": buses[~known],
        "out of service or not supplied": buses[known & (circuit.nodes(buses) < 0)],
    }
    return [f"{named('bus', wrong)}: {cause}" for cause, wrong in causes.items() if len(wrong)]


def _below(circuit: Circuit, heads: Ints) -> Bools:
    """The heads, and whatever is connected to no slack once they are taken out."""
    is_head = np.zeros(circuit.size, dtype=bool)
    is_head[heads] = True
    part = _components(circuit, ~is_head)
    near = np.concatenate([circuit.start, circuit.end])
    far = np.concatenate([circuit.end, circuit.start])
    below = np.isin(part, part[far[is_head[near]]]) & ~np.isin(part, part[circuit.slack])
    # Nothing lies upstream of a slack: a second slack behind it belongs to its island.
    behind_slack = np.isin(part, part[far[(is_head & circuit.slack)[near]]])
    return np.asarray(is_head | below | behind_slack)


def _components(circuit: Circuit, nodes: Bools) -> Ints:
    joined = nodes[circuit.start] & nodes[circuit.end]
    ends = (circuit.start[joined], circuit.end[joined])
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(circuit.size, circuit.size))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)
