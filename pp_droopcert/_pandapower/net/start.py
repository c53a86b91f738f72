"""A start for pandapower's power flow, where its own ones fail."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pp_droopcert._pandapower.net.circuit import convert


def unloaded_start(net: Any) -> dict[str, Any]:
    """`runpp`'s arguments for a start from the voltages without loads and shunts.

    These have every ratio and phase shift, and need no reactance.
    """
    circuit = convert(net)
    rows, shape = np.arange(len(circuit.start)), (len(circuit.start), circuit.size)
    drop = sparse.csr_array((1 / circuit.ratio, (rows, circuit.start)), shape)
    drop -= sparse.csr_array((np.ones(len(rows)), (rows, circuit.end)), shape)
    admittance = (drop.conj().T @ sparse.diags_array(1 / circuit.impedance) @ drop).tocsr()

    voltage, free = np.where(circuit.slack, circuit.set_point, 0), np.flatnonzero(~circuit.slack)
    voltage[free] = spsolve(admittance[free][:, free].tocsc(), -(admittance @ voltage)[free])
    nodes = circuit.nodes(net.bus.index.to_numpy())
    by_bus = np.where(nodes >= 0, voltage[nodes], 1)
    return {"init_vm_pu": np.abs(by_bus), "init_va_degree": np.angle(by_bus, deg=True)}
