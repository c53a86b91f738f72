"""Small unbalanced nets, and the plainest power flow on a `PhasedGrid`."""

import numpy as np
import pandapower as pp
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_droopcert._model.phases import ACROSS, TO_PHASES, TO_SEQUENCES
from tests.nets.random_nets import built_once
from tests.nets.small_nets import village

ZERO_LINE = {"r0_ohm_per_km": 0.7, "x0_ohm_per_km": 0.4, "c0_nf_per_km": 150.0}
ZERO_TRAFO = {"vector_group": "Dyn", "vk0_percent": 5.5, "vkr0_percent": 1.1}
ZERO_TRAFO |= {"mag0_percent": 300.0, "mag0_rx": 0.1, "si0_hv_partial": 0.8}
SOURCE = {"s_sc_max_mva": 20.0, "rx_max": 0.3, "x0x_max": 2.0, "r0x0_max": 0.2}


def with_zero_sequence(net):
    for table, columns in (("line", ZERO_LINE), ("trafo", ZERO_TRAFO), ("ext_grid", SOURCE)):
        net[table] = net[table].assign(**columns)
    net.load["type"] = net.sgen["type"] = "wye"
    return net


@built_once
def unbalanced_village():
    """The village on a weak grid, with loads in wye and delta, and PV on phase a at bus 3 and on
    phase b at bus 4."""
    net = with_zero_sequence(village())
    pp.create_asymmetric_load(net, 3, p_b_mw=0.012, q_b_mvar=0.003, p_c_mw=0.002)
    pp.create_asymmetric_load(net, 2, p_a_mw=0.008, q_c_mvar=0.002, type="delta")
    pp.create_asymmetric_sgen(net, 3, p_a_mw=0.009)
    pp.create_asymmetric_sgen(net, 4, p_b_mw=0.004, sn_mva=0.0046)
    return net


def terminal_powers(grid, p, q):
    """From injections by node to MVA by node of `balanced` × terminal."""
    return np.add.reduceat(grid.p_share * p[:, None] + 1j * grid.q_share * q[:, None], grid.base)


def solve(grid, p, q, head_pu):
    """From injections by node: V and the series I, by node of the balanced grid × sequence."""
    own, tree = grid.sequences, grid.balanced
    below, size = np.flatnonzero(tree.parent >= 0), tree.size
    factors = []
    for z, y, passed in zip(own.z.T, own.y.T, own.passed.T, strict=True):
        drop = sparse.eye_array(size) - sparse.csr_array(
            (passed[below], (below, tree.parent[below])), (size, size)
        )
        rows = [[drop, sparse.diags_array(z)], [sparse.diags_array(y), -drop.conj().T]]
        factors.append(splu(sparse.block_array(rows, format="csc")))
    voltage = np.outer(np.asarray(head_pu)[tree.island], [0, 1, 0]).astype(complex)
    source, power = voltage * (tree.parent < 0)[:, None], terminal_powers(grid, p, q)
    for _ in range(200):
        injected = (3 * power / (voltage @ TO_PHASES.T @ ACROSS.T)).conj() @ ACROSS
        known = np.vstack([source, injected @ TO_SEQUENCES.T])
        found = np.column_stack([lu.solve(side) for lu, side in zip(factors, known.T, strict=True)])
        before, (voltage, current) = voltage, np.split(found, 2)
        if np.abs(voltage - before).max() < 1e-13:
            return voltage, current
    raise AssertionError("The power flow did not converge.")


def magnitudes(grid, voltage):
    """vm_pu by balanced node × phase."""
    return np.abs(voltage @ TO_PHASES.T) / np.sqrt(grid.balanced.turns2)[:, None]
