"""What a controller reads off a net after `runpp_3ph`. This uses pandapower's private cases."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.pypower.idx_bus import BUS_TYPE, NONE, REF
from pandapower.pypower.makeYbus import makeYbus
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_droopcert._model.arrays import Complexes, Floats, Ints
from pp_droopcert._model.phases import ACROSS, NOMINAL, PHASE_NAMES, TO_PHASES, TO_SEQUENCES
from pp_droopcert._model.placed_law import PlacedLaw
from pp_droopcert._pandapower.phases.connections import in_delta

Sensed = tuple[Ints, Ints, Floats, Floats]
"""The positions of each inverter's own voltage and head signal among some voltages, these, and
their response as (p, q) × voltages × inverters."""


def solved_by_phase(net: Any) -> bool:
    """Whether the last power flow was `runpp_3ph`."""
    return (net.get("_options") or {}).get("mode") == "pf_3ph"


def phase_voltages(net: Any, buses: Any) -> Complexes:
    """Buses × phases, NaN where a bus is not supplied."""
    results = net.res_bus_3ph.reindex(buses)
    size = results[[f"vm_{phase}_pu" for phase in PHASE_NAMES]].to_numpy(float)
    angle = results[[f"va_{phase}_degree" for phase in PHASE_NAMES]].to_numpy(float)
    return np.asarray(np.where(size > 0, size, np.nan) * np.exp(1j * np.radians(angle)))


def sensed_by_phase(net: Any, placed: PlacedLaw, table: pd.DataFrame) -> Sensed:
    """An inverter senses the mean |V| of its phases, and a head its positive sequence."""
    heads, head = np.unique(placed.head_bus, return_inverse=True)
    voltage = phase_voltages(net, buses := np.append(placed.bus, heads))
    count, weight = len(placed.bus), placed.phases / placed.phases.sum(axis=1, keepdims=True)
    positive = voltage[count:] @ TO_SEQUENCES[1]
    vm = np.append((weight * np.abs(voltage[:count])).sum(axis=1), np.abs(positive))
    voltage = np.where(np.isfinite(vm)[:, None], voltage, NOMINAL)

    # Each voltage moves by the real part of `along` · dV.
    along = np.abs(voltage) / voltage
    along[:count] *= weight
    along[count:] = along[count:, :1] * TO_SEQUENCES[1]
    terminals = np.hstack(
        [
            weight * (table["type"] == kind).to_numpy(bool, na_value=False)[:, None]
            for kind in ("wye", "delta")
        ]
    )
    per_mw = (terminals / (voltage[:count] @ ACROSS.T).conj()) @ ACROSS
    moved = _voltage_moves(net, buses, per_mw @ TO_SEQUENCES.T)
    response = np.einsum("vs,svi->vi", along @ TO_PHASES, moved)
    # As in the study, a balanced inverter in wye on its head's bus senses what is held there.
    nodes = net._pd2ppc_lookups["bus"]  # noqa: SLF001
    on_head = (nodes[placed.bus] == nodes[placed.head_bus]) & placed.phases.all(axis=1)
    own = np.where(on_head & ~in_delta(table), count + head, np.arange(count))
    return own, count + head, vm, np.stack([response.real, response.imag])


def _voltage_moves(net: Any, buses: Ints, currents: Complexes) -> Complexes:
    """Sequences × buses × sources, for currents by sequence at the first of the buses.

    All other currents count as fixed. That only steers the search, which the power flows end.
    """
    moved, sources = (
        np.zeros((3, len(buses), len(currents)), dtype=complex),
        np.arange(len(currents)),
    )
    nodes = net._pd2ppc_lookups["bus"][buses]  # noqa: SLF001
    for sequence in range(3):
        case = net[f"_ppc{sequence}"]
        kind = case["bus"][:, BUS_TYPE]
        free = np.flatnonzero((kind != NONE) & ((kind != REF) | (sequence != 1)))
        admittance = sparse.csr_array(makeYbus(case["baseMVA"], case["bus"], case["branch"])[0])
        injected = np.zeros((len(kind), len(currents)), dtype=complex)
        injected[nodes[sources], sources] = currents[:, sequence] / case["baseMVA"]
        answer = np.zeros_like(injected)
        answer[free] = splu(sparse.csc_array(admittance[free][:, free])).solve(injected[free])
        moved[sequence] = answer[nodes]
    return moved
