"""A circuit as a `Grid`: parallel branches merged, and all referred to the head's side."""

from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.grid import Branches, Grid
from pp_droopcert._model.mesh import Mesh
from pp_droopcert._pandapower.net.circuit import Circuit
from pp_droopcert._pandapower.net.forest import Forest
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.values import column_at


def refer(net: Any, scope: Scope, forest: Forest) -> Grid:
    """Every node of the scope's circuit must be kept."""
    circuit, order = scope.circuit, forest.order
    place = np.argsort(order)
    parent = np.where(forest.parent[order] < 0, -1, place[forest.parent[order]])
    turns2 = np.abs(forest.turns[order]) ** 2
    start, end = place[circuit.start], place[forest.end]
    same, is_cut = np.append(np.arange(circuit.size), forest.twin)[order], order >= circuit.size
    far, series = np.maximum(start, end), start != end

    # The π section lies behind the ideal transformer, so the end's turns refer all of it.
    admittance = 1 / (circuit.impedance * turns2[end])
    at_start, at_end = circuit.shunt_start / turns2[end], circuit.shunt_end / turns2[end]
    merged = np.zeros(len(order), dtype=complex)
    np.add.at(merged, far[series], admittance[series])
    impedance = np.divide(1, merged, out=np.zeros_like(merged), where=parent >= 0)
    shunt = np.where(is_cut, 0, circuit.shunt[same]) / turns2
    np.add.at(shunt, start, at_start)
    np.add.at(shunt, place[circuit.end], circuit.shunt_end / turns2[place[circuit.end]])

    rows = np.flatnonzero(series & (circuit.table != "xward"))
    forward = (end > start)[rows]
    per_ka = np.sqrt(3) * circuit.base_kv[same] / np.sqrt(turns2)
    rating_start, rating_end = (_ratings_ka(net, circuit) * per_ka[np.stack([start, end])])[:, rows]
    low_voltage = np.zeros(len(order), dtype=bool)
    low_voltage[end[(circuit.table == "trafo") | (circuit.winding > 0)]] = True
    return Grid(
        parent=parent,
        r=impedance.real.copy(),
        x=impedance.imag.copy(),
        g=shunt.real.copy(),
        b=shunt.imag.copy(),
        turns2=turns2,
        zip_p=np.where(is_cut[:, None], 0.0, circuit.zip_p[same]),
        zip_q=np.where(is_cut[:, None], 0.0, circuit.zip_q[same]),
        base_kv=circuit.base_kv[same],
        feeder=_feeders(parent, low_voltage),
        bus=circuit.bus,
        bus_node=place[circuit.bus_node],
        head_bus=scope.head_bus,
        branches=Branches(
            table=tuple(circuit.table[rows]),
            index=circuit.index[rows],
            node=far[rows],
            share=(admittance * impedance[far])[rows],
            shunt_near=np.where(forward, at_start[rows], at_end[rows]),
            shunt_far=np.where(forward, at_end[rows], at_start[rows]),
            rating_near=np.where(forward, rating_start, rating_end),
            rating_far=np.where(forward, rating_end, rating_start),
        ),
        mesh=_mesh(scope, forest, place),
    )


def _mesh(scope: Scope, forest: Forest, place: Ints) -> Mesh:
    circuit, turns = scope.circuit, forest.turns
    slack, gen = circuit.nodes(scope.slack_bus), np.flatnonzero(circuit.gen)
    head = scope.heads[scope.slack_island]
    voltage = circuit.set_point[slack] / circuit.set_point[head]
    return Mesh(
        cut=place[circuit.size :],
        twin=place[forest.twin],
        shift=np.angle(turns[circuit.size :] / turns[forest.twin]),
        slack=place[slack],
        slack_ratio=np.abs(voltage),
        slack_angle=np.angle(voltage * turns[slack]),
        gen=place[gen],
        gen_vm=np.abs(circuit.set_point[gen]),
    )


def _feeders(parent: Ints, low_voltage: Bools) -> Ints:
    busbar = (low_voltage | (parent < 0)).tolist()
    feeder = list(range(len(parent)))
    for node, above in enumerate(parent.tolist()):
        if above >= 0 and not busbar[above]:
            feeder[node] = feeder[above]
    return np.array(feeder, dtype=np.int64)


def _ratings_ka(net: Any, circuit: Circuit) -> Floats:
    """The current of 100 % loading at each branch's (start, end), or inf."""
    ratings = np.full((2, len(circuit.index)), np.inf)

    def column(table: str, rows: Bools, name: str) -> Floats:
        return column_at(net[table], name, circuit.index[rows])

    if (rows := circuit.table == "line").any():
        factors = [column("line", rows, name) for name in ("max_i_ka", "df", "parallel")]
        ratings[:, rows] = np.prod(factors, axis=0)
    if (rows := circuit.table == "trafo").any():
        mva = np.prod(
            [column("trafo", rows, name) for name in ("sn_mva", "df", "parallel")], axis=0
        )
        for at, side in enumerate(("hv", "lv")):
            ratings[at, rows] = mva / np.sqrt(3) / column("trafo", rows, f"vn_{side}_kv")
    for winding, side in enumerate(("hv", "mv", "lv")):
        if (rows := (circuit.table == "trafo3w") & (circuit.winding == winding)).any():
            mva = column("trafo3w", rows, f"sn_{side}_mva")
            rated = mva / np.sqrt(3) / column("trafo3w", rows, f"vn_{side}_kv")
            ratings[min(winding, 1), rows] = rated
    return np.where(ratings > 0, ratings, np.inf)
