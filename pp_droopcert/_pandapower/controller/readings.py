"""What a controller reads off a solved net. This uses pandapower's private case."""

from typing import Any

import numpy as np
from pandapower.pypower.idx_bus import BUS_TYPE, PQ, PV, VA, VM
from pandapower.pypower.makeYbus import makeYbus
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.placed_law import Meter, PlacedLaw
from pp_droopcert._pandapower.controller.phase_readings import (
    Sensed,
    sensed_by_phase,
    solved_by_phase,
)
from pp_droopcert._pandapower.controller.plants import plants
from pp_droopcert._pandapower.controller.step import LinearLoop

_ENDS = {
    "line": {"from": "from_bus", "to": "to_bus"},
    "impedance": {"from": "from_bus", "to": "to_bus"},
    "switch": {"from": "bus", "to": "element"},
    "trafo": {"hv": "hv_bus", "lv": "lv_bus"},
    "trafo3w": {"hv": "hv_bus", "mv": "mv_bus", "lv": "lv_bus"},
}


def linearised(net: Any, placed: PlacedLaw, available_mw: Floats) -> LinearLoop:
    """Around the net's last power flow. `available_mw` counts before `scaling`."""
    table = plants(net, placed.sgen).loc[placed.sgen]
    by_phase = solved_by_phase(net)
    own, head, vm, response = (
        sensed_by_phase(net, placed, table) if by_phase else _sensed(net, placed)
    )
    scaling = table["scaling"].to_numpy(float)
    running = table["in_service"].to_numpy(bool) & (scaling != 0) & np.isfinite(vm[own])
    power = np.where(running, table[["p_mw", "q_mvar"]].to_numpy(float).T * scaling, 0)

    demand, signal = np.zeros(len(own)), placed.law.caps.signal
    for key, meter in placed.meters.items():
        demand[signal == key] = metered(net, meter) + power[0, signal == key].sum()
    law = placed.law.without_head_signal(np.isnan(vm[head])).without_demand_signal(np.isnan(demand))
    cap = np.minimum(law.caps.fixed, law.caps.by_demand(demand))
    most_p = np.where(running, np.minimum(available_mw * scaling, cap), 0)
    vm = np.nan_to_num(vm, nan=1.0)
    return LinearLoop(law, own, head, running, most_p, power, vm, response)


def voltages(net: Any) -> Floats:
    """All that the last power flow gave."""
    results = net.res_bus_3ph.filter(like="vm_") if solved_by_phase(net) else net.res_bus["vm_pu"]
    return np.array(results, dtype=float)


def _sensed(net: Any, placed: PlacedLaw) -> Sensed:
    buses, position = np.unique(np.concatenate([placed.bus, placed.head_bus]), return_inverse=True)
    own, head = position.reshape(2, -1)
    vm = net.res_bus["vm_pu"].reindex(buses).to_numpy(float)
    supplied = np.flatnonzero(np.isfinite(vm))
    response = np.zeros((2, len(buses), len(buses)))
    to_p = bool(placed.law.caps.capped.any())
    response[:, supplied[:, None], supplied] = voltage_response(net, buses[supplied], to_p=to_p)
    return own, head, vm, response[:, :, own]


def voltage_response(net: Any, buses: Ints, *, to_p: bool) -> Floats:
    """d vm_pu / d p_mw, if `to_p`, and d vm_pu / d q_mvar among some buses.

    It is read from the whole net, so it includes what lies upstream of a study's head. It only
    steers the search: where that ends is decided by the power flows.
    """
    response = np.zeros((2, len(buses), len(buses)))
    case = net._ppc  # noqa: SLF001
    if case is None:
        return response
    kinds = case["bus"][:, BUS_TYPE]
    by_angle, by_magnitude = np.flatnonzero(np.isin(kinds, (PQ, PV))), np.flatnonzero(kinds == PQ)
    balance = np.full((2, len(kinds)), -1)
    balance[0, by_angle] = np.arange(len(by_angle))
    balance[1, by_magnitude] = len(by_angle) + np.arange(len(by_magnitude))
    rows = balance[:, _nodes(net, buses)]
    free = rows[1] >= 0
    if free.any():
        factors = splu(_jacobian(case, by_angle, by_magnitude))
        for power in (0, 1) if to_p else (1,):
            acts = rows[power] >= 0
            injections = np.zeros((factors.shape[0], acts.sum()), order="F")
            injections[rows[power, acts], np.arange(acts.sum())] = 1 / case["baseMVA"]
            response[power][np.ix_(free, acts)] = factors.solve(injections)[rows[1, free]]
    return response


def metered(net: Any, meter: Meter) -> float:
    """MW at the last power flow, or NaN if a branch of the meter no longer ends at its bus."""
    if meter.bus not in net.bus.index:
        return np.nan
    total, node = 0.0, _nodes(net, meter.bus)
    for table, index in meter.branches:
        if index not in net[table].index:
            return np.nan
        ends = _ENDS[table]
        here = [end for end, bus in ends.items() if _nodes(net, net[table].at[index, bus]) == node]
        total -= _sent(net, table, index, here[0]) if here else np.nan
    return float(total)


def _sent(net: Any, table: str, index: int, end: str) -> float:
    if not solved_by_phase(net):
        return float(net[f"res_{table}"].at[index, f"p_{end}_mw"])
    if table not in ("line", "trafo"):
        return np.nan  # runpp_3ph has no results for these
    return float(sum(net[f"res_{table}_3ph"].at[index, f"p_{phase}_{end}_mw"] for phase in "abc"))


def _nodes(net: Any, buses: Any) -> Ints:
    return net._pd2ppc_lookups["bus"][buses]  # noqa: SLF001


def _jacobian(case: dict[str, Any], by_angle: Ints, by_magnitude: Ints) -> Any:
    """Of (P, Q) against (angle, magnitude)."""
    admittance = sparse.csr_array(makeYbus(case["baseMVA"], case["bus"], case["branch"])[0])
    magnitude = np.nan_to_num(case["bus"][:, VM], nan=1.0)
    direction = np.exp(1j * np.deg2rad(np.nan_to_num(case["bus"][:, VA])))
    voltage = sparse.diags_array(magnitude * direction)
    # S = V conj(Y V). Moving V by `change` moves S by change conj(I) + V conj(Y change).
    current = sparse.diags_array(admittance @ (magnitude * direction))
    turned, stretched = (
        sparse.csr_array(change @ current.conj() + voltage @ (admittance @ change).conj())
        for change in (1j * voltage, sparse.diags_array(direction))
    )
    moved = sparse.hstack([turned[:, by_angle], stretched[:, by_magnitude]], format="csr")
    return sparse.vstack([moved[by_angle].real, moved[by_magnitude].imag], format="csc")
