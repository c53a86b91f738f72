"""The part of a net that a study covers: what lies below its heads."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_droopcert._model.arrays import Bools, Ints
from pp_droopcert._model.checks import listed, refuse
from pp_droopcert._pandapower.net.circuit import Circuit
from pp_droopcert._pandapower.net.tables import BRANCHES, bus_columns, in_service, named


@dataclass(frozen=True, eq=False)
class Scope:
    circuit: Circuit
    kept: Bools
    """By node of the circuit."""
    head_bus: Ints
    """One bus for each head."""
    island: Ints
    """A label by node, shared by the kept nodes that are connected."""

    @property
    def heads(self) -> Ints:
        return self.circuit.nodes(self.head_bus)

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
        return np.asarray(np.any(inside, axis=0) & in_service(net, table))


def find_scope(
    net: Any, circuit: Circuit, head_bus: Ints | None, buses: Ints | None, sgens: Ints | None
) -> Scope:
    """With `buses`, only the islands that hold one of them, or one of `sgens`, are kept."""
    if head_bus is None:
        head_bus = net.ext_grid.bus.to_numpy(dtype=np.int64)[in_service(net, "ext_grid")]
        head_bus = head_bus[circuit.nodes(head_bus) >= 0]
    else:
        refuse("head_bus cannot be used", _absent(net, circuit, head_bus))
    head_bus = head_bus[np.sort(np.unique(circuit.nodes(head_bus), return_index=True)[1])]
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
    return Scope(circuit, kept, head_bus[kept[heads]], island)


def head_faults(net: Any, scope: Scope) -> list[str]:
    """Islands whose voltage is given in more than one place."""
    circuit, sources = scope.circuit, scope.circuit.slack & scope.kept
    sources[scope.heads] = True
    labels, counts = np.unique(scope.island[sources], return_counts=True)
    faults = []
    for label in labels[counts > 1]:
        inside = sources & (scope.island == label)
        grids = scope.holds(net, "ext_grid") & inside[circuit.nodes(net.ext_grid.bus.to_numpy())]
        names = list(net.ext_grid.source[grids])
        given = inside[scope.heads] & ~circuit.slack[scope.heads]
        names += [f"head_bus {bus}" for bus in scope.head_bus[given]]
        faults.append(f"{listed(names)}: these feed one island, which may have only one head")
    return faults


def scope_warnings(scope: Scope) -> list[str]:
    """A feeder that is tied back to the grid upstream counts as upstream, which may surprise."""
    circuit = scope.circuit
    cut = np.flatnonzero(scope.kept[circuit.start] != scope.kept[circuit.end])
    start, end = circuit.start[cut], circuit.end[cut]
    inner, outer = np.where(scope.kept[start], [start, end], [end, start])
    warnings = []
    for bus, head in zip(scope.head_bus, scope.heads, strict=True):
        rows = cut[inner == head]
        only_transformers = np.isin(circuit.table[rows], ("trafo", "trafo3w")).all()
        if len(set(outer[inner == head])) > 1 and not only_transformers:
            names = listed(f"{circuit.table[row]} {circuit.index[row]}" for row in rows)
            warnings.append(
                f"Head bus {bus} is tied to the grid upstream by {names}. "
                "All that lies behind these is left out."
            )
    return warnings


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
    # Nothing lies upstream of a slack: a second slack behind it is a fault, not a cut.
    behind_slack = np.isin(part, part[far[(is_head & circuit.slack)[near]]])
    return np.asarray(is_head | below | behind_slack)


def _components(circuit: Circuit, nodes: Bools) -> Ints:
    joined = nodes[circuit.start] & nodes[circuit.end]
    ends = (circuit.start[joined], circuit.end[joined])
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(circuit.size, circuit.size))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)
