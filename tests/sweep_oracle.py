"""The plainest power flow on a `Grid`, to hold the conversion against pandapower."""

import numpy as np
import pandapower as pp

from pp_droopcert._verbs.study import case_of


def solve(case, values, head_pu):
    """Referred voltages and series currents by node, by backward and forward sweeps."""
    grid, inputs = case.grid, case.inputs
    power = np.zeros(grid.size, dtype=complex)
    np.add.at(power, inputs.node, values * (inputs.dp + 1j * inputs.dq))
    voltage = np.asarray(head_pu, dtype=complex)[grid.island]
    for _ in range(300):
        vm = np.abs(voltage) / np.sqrt(grid.turns2)
        moved = np.stack([vm - 1, vm**2 - 1], axis=1)
        p = power.real * (1 + (grid.zip_p * moved).sum(axis=1))
        q = power.imag * (1 + (grid.zip_q * moved).sum(axis=1))
        current = (grid.g + 1j * grid.b) * voltage - np.conj((p + 1j * q) / voltage)
        below = np.flatnonzero(grid.parent >= 0)
        for node in below[::-1]:
            current[grid.parent[node]] += current[node]
        before = voltage.copy()
        for node in below:
            drop = (grid.r[node] + 1j * grid.x[node]) * current[node]
            voltage[node] = voltage[grid.parent[node]] - drop
        if np.abs(voltage - before).max() < 1e-13:
            return voltage, current
    raise AssertionError("The sweep did not converge.")


def table_values(case, net):
    inputs = case.inputs
    cells = zip(inputs.table, inputs.index, inputs.column, strict=True)
    return np.array([net[table].at[index, column] for table, index, column in cells], dtype=float)


def bus_voltages(case, values, head_pu):
    """vm_pu of each of `case.grid.bus`."""
    voltage, _ = solve(case, values, head_pu)
    return (np.abs(voltage) / np.sqrt(case.grid.turns2))[case.grid.bus_node]


def runpp_voltages(net):
    """pandapower's result for a net as it stands."""
    pp.runpp(net, numba=False, tolerance_mva=1e-10 / net.sn_mva, max_iteration=50)
    return net.res_bus.vm_pu


def gap_to_runpp(study, net):
    """The largest difference in vm_pu between the study's grid and `runpp` on the user's net."""
    case, expected = case_of(study), runpp_voltages(net)
    ours = bus_voltages(case, table_values(case, net), expected[case.grid.head_bus])
    return np.abs(ours - expected[case.grid.bus].to_numpy()).max()
