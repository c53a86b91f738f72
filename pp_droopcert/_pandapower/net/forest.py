"""A spanning forest of the kept nodes, and the loops that the other branches close."""

from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from pp_droopcert._model.arrays import Complexes, Ints
from pp_droopcert._model.checks import listed
from pp_droopcert._pandapower.net.circuit import Circuit
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.tables import BRANCHES, SWITCHED

_LOOPS_SHOWN = 10
_SAME_RATIO = 1e-12


@dataclass(frozen=True, eq=False)
class Forest:
    """By node of the circuit."""

    order: Ints
    """The kept nodes, depth first."""
    parent: Ints
    via: Ints
    """The branch to the parent."""
    depth: Ints
    turns: Complexes
    """The product of the ratios from the head down, shifts included."""
    chords: Ints
    """The branches that close a loop. A branch parallel to another, at its ratio, is none."""


def span(scope: Scope) -> Forest:
    circuit, rows = scope.circuit, np.flatnonzero(scope.kept_branches)
    start, end, ratio = circuit.start[rows], circuit.end[rows], circuit.ratio[rows]
    neighbours: list[list[tuple[int, int, complex]]] = [[] for _ in range(circuit.size)]
    for row, a, b, step in zip(*(x.tolist() for x in (rows, start, end, ratio)), strict=True):
        neighbours[a].append((b, row, step))
        neighbours[b].append((a, row, 1 / step))
    parent, via, depth = ([-1] * circuit.size for _ in range(3))
    turns, order = [1 + 0j] * circuit.size, []
    for head in scope.heads.tolist():
        if depth[head] >= 0:
            continue
        depth[head], stack = 0, [head]
        while stack:
            order.append(node := stack.pop())
            for other, row, step in reversed(neighbours[node]):
                if depth[other] < 0:
                    parent[other], via[other], depth[other] = node, row, depth[node] + 1
                    turns[other] = turns[node] * step
                    stack.append(other)
    above, product = np.array(parent), np.array(turns)
    adjacent = (above[start] == end) | (above[end] == start) | (start == end)
    with np.errstate(invalid="ignore"):
        uneven = np.abs(product[start] * ratio / product[end] - 1) > _SAME_RATIO
    chords = rows[~adjacent | uneven]
    return Forest(np.array(order), above, np.array(via), np.array(depth), product, chords)


def loop_faults(net: Any, scope: Scope, forest: Forest) -> list[str]:
    circuit = scope.circuit
    ends = np.sort([circuit.start[forest.chords], circuit.end[forest.chords]], axis=0)
    chords = forest.chords[np.sort(np.unique(ends, axis=1, return_index=True)[1])]
    if not len(chords):
        return []
    faults = [_describe(net, circuit, forest, chord) for chord in chords[:_LOOPS_SHOWN]]
    if len(chords) > _LOOPS_SHOWN:
        faults.append(f"and {len(chords) - _LOOPS_SHOWN} more loops")
    meshed = np.isin(scope.island[scope.heads], scope.island[circuit.start[chords]])
    if not meshed.all():
        radial = listed(scope.head_bus[~meshed], most=50)
        faults[-1] += (
            f". The islands at bus {radial} have no loop: to study only those, give these buses "
            "as head_bus, or monitor only their buses"
        )
    return faults


def _describe(net: Any, circuit: Circuit, forest: Forest, chord: int) -> str:
    rows, nodes = _loop(circuit, forest, chord)
    names = listed(dict.fromkeys(_name(circuit, row) for row in rows), most=40)
    if len(rows) <= 2:
        kind = f"{names}: parallel at different ratios or shifts, which is a loop"
        single = rows
    else:
        kind = f"loop through {names}"
        pair = np.minimum(circuit.start, circuit.end) * circuit.size
        pair += np.maximum(circuit.start, circuit.end)
        single = [row for row in rows if np.count_nonzero(pair == pair[row]) == 1]
    switch = _branch_switch(net, circuit, single)
    if switch is None:
        switch = _bus_switch(net, circuit, rows, nodes)
    if switch is not None:
        return f"{kind}; opening switch {switch} would open it"
    if single:
        return f"{kind}; no switch opens it, but taking {_name(circuit, single[0])} out would"
    return f"{kind}; no single switch opens it"


def _name(circuit: Circuit, row: int) -> str:
    return f"{circuit.table[row]} {circuit.index[row]}"


def _loop(circuit: Circuit, forest: Forest, chord: int) -> tuple[list[int], list[int]]:
    """The loop's branches in order, and the node that follows each."""
    up, down = [int(circuit.end[chord])], [int(circuit.start[chord])]
    while up[-1] != down[-1]:
        deeper = up if forest.depth[up[-1]] >= forest.depth[down[-1]] else down
        deeper.append(int(forest.parent[deeper[-1]]))
    below_top = [*up[:-1], *reversed(down[:-1])]
    return [chord, *forest.via[below_top].tolist()], [*up, *reversed(down[:-1])]


def _branch_switch(net: Any, circuit: Circuit, rows: list[int]) -> int | None:
    closed = net.switch[net.switch.closed.astype(bool)]
    on_branch: dict[tuple[str, int], list[tuple[int, int]]] = {}
    for index, code, element, bus in closed[["et", "element", "bus"]].itertuples():
        on_branch.setdefault((SWITCHED[code], element), []).append((index, bus))
    for row in rows:
        table, element = circuit.table[row], int(circuit.index[row])
        if table == "switch":
            return element
        ends = (circuit.start[row], circuit.end[row])
        for index, bus in on_branch.get((table, element), []):
            if circuit.nodes(bus) in ends:
                return index
    return None


def _bus_switch(net: Any, circuit: Circuit, rows: list[int], nodes: list[int]) -> int | None:
    """A switch inside one of the loop's nodes that parts the buses where it enters and leaves."""
    switch = net.switch
    if not len(switch):
        return None
    fusing = switch[switch.closed & (switch.et == "b") & (switch.z_ohm <= 0)]
    graph = nx.MultiGraph()
    graph.add_edges_from(zip(fusing.bus, fusing.element, fusing.index, strict=True))
    bridges = {frozenset(edge) for edge in nx.bridges(graph)}
    for node, *pair in zip(nodes, rows, [*rows[1:], rows[0]], strict=True):
        buses = [
            bus
            for row in pair
            for column in BRANCHES.get(circuit.table[row], ())
            if circuit.nodes(bus := net[circuit.table[row]].at[circuit.index[row], column]) == node
        ]
        if len(buses) == 2 and all(bus in graph for bus in buses):
            path = nx.shortest_path(graph, *buses)
            for a, b in zip(path, path[1:], strict=False):
                if frozenset((a, b)) in bridges:
                    return int(next(iter(graph[a][b])))
    return None
