"""Finds a net's feeders in terms of its own buses, for copying them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
from pandapower.topology import create_nxgraph

from pp_droopcert._model.checks import listed
from pp_droopcert.errors import InputError


@dataclass(frozen=True)
class Feeder:
    busbar: list[int]
    """The fused buses that it hangs off."""
    buses: list[int]
    """From the busbar outward, up to any transformer."""
    far_end: int


def find_feeders(net: Any, heads: Sequence[int]) -> list[Feeder]:
    """The feeders below the given buses, or below every `ext_grid` if there are none."""
    graph, group_of = _fused_graph(net)
    tree = nx.DiGraph()
    for bus in net.ext_grid.bus[net.ext_grid.in_service.astype(bool)]:
        if bus in group_of and group_of[bus] not in tree:
            tree.add_node(group_of[bus])
            tree.add_edges_from(nx.bfs_edges(graph, group_of[bus]))
    if not tree:
        raise InputError("The net has no ext_grid in service, so it has no feeders.")
    if dead := [bus for bus in heads if group_of.get(bus) not in tree]:
        raise InputError(f"head_bus {listed(dead)} is not a supplied bus of the net.")
    tops = [group_of[bus] for bus in heads] or [top for top, fed in tree.in_degree if not fed]
    below = list(dict.fromkeys(node for top in tops for node in nx.dfs_preorder_nodes(tree, top)))
    _refuse_loops(graph, tree, below)

    transformers = [edge for edge in tree.edges if _is_transformer(graph, *edge)]
    tree.remove_edges_from(transformers)
    busbars = {*tops, *(low for _, low in transformers)}
    return [
        _feeder(graph, tree, busbar, first)
        for busbar in below
        if busbar in busbars
        for first in sorted(tree[busbar])
    ]


def _fused_graph(net: Any) -> tuple[Any, dict[int, int]]:
    """The branches in service, between groups of fused buses. A group's lowest index names it."""
    buses = create_nxgraph(net, include_dclines=False)
    fusing = nx.Graph()
    fusing.add_nodes_from(buses)
    fusing.add_edges_from(
        (one, other)
        for one, other, (table, index) in buses.edges(keys=True)
        if table == "switch" and not net.switch.z_ohm.at[index] > 0
    )
    graph, group_of = nx.MultiGraph(), {}
    for group in nx.connected_components(fusing):
        members = sorted(map(int, group))
        graph.add_node(members[0], buses=members)
        group_of.update(dict.fromkeys(members, members[0]))
    for one, other, key, length_km in buses.edges(keys=True, data="weight"):
        if group_of[one] != group_of[other]:
            graph.add_edge(group_of[one], group_of[other], key, length_km=length_km)
    return graph, group_of


def _is_transformer(graph: Any, one: int, other: int) -> bool:
    return any(table.startswith("trafo") for table, _ in graph[one][other])


def _refuse_loops(graph: Any, tree: Any, below: list[int]) -> None:
    # Comparing elements, not ends, lets the triangle of a three-winding transformer pass.
    used = {key for edge in tree.edges for key in graph[edge[0]][edge[1]]}
    closing = sorted({key for *_, key in graph.edges(below, keys=True)} - used)
    if closing:
        names = listed(f"{table} {index}" for table, index in closing)
        raise InputError(f"Only radial feeders can be extended, but {names} closes a loop.")


def _feeder(graph: Any, tree: Any, busbar: int, first: int) -> Feeder:
    reach = {busbar: (0.0, 0)}
    for near, far in [(busbar, first), *nx.dfs_edges(tree, first)]:
        length_km = min(branch["length_km"] for branch in graph[near][far].values())
        reach[far] = (reach[near][0] + length_km, reach[near][1] + 1)
    del reach[busbar]
    return Feeder(
        busbar=graph.nodes[busbar]["buses"],
        buses=[bus for group in reach for bus in graph.nodes[group]["buses"]],
        far_end=max(reach, key=reach.__getitem__),
    )
