"""How the voltages of a solved net answer reactive power. This reads pandapower's private case."""

from typing import Any

import numpy as np
from pandapower.pypower.idx_bus import BUS_TYPE, PQ, PV, VA, VM
from pandapower.pypower.makeYbus import makeYbus
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_droopcert._model.arrays import Floats, Ints


def voltage_response(net: Any, buses: Ints) -> Floats:
    """d vm_pu / d q_mvar among some buses, at the last power flow.

    It is read from the whole net, so it includes what lies upstream of a study's head. It only
    steers the search: where that ends is decided by the power flows.
    """
    response = np.zeros((len(buses), len(buses)))
    case = net._ppc  # noqa: SLF001
    if case is None:
        return response
    kinds = case["bus"][:, BUS_TYPE]
    by_angle, by_magnitude = np.flatnonzero(np.isin(kinds, (PQ, PV))), np.flatnonzero(kinds == PQ)
    unknown = np.full(len(kinds), -1)
    unknown[by_magnitude] = len(by_angle) + np.arange(len(by_magnitude))
    rows = unknown[net._pd2ppc_lookups["bus"][buses]]  # noqa: SLF001
    free = rows >= 0
    if free.any():
        jacobian = _jacobian(case, by_angle, by_magnitude)
        injections = np.zeros((jacobian.shape[0], free.sum()), order="F")
        injections[rows[free], np.arange(free.sum())] = 1 / case["baseMVA"]
        response[np.ix_(free, free)] = splu(jacobian).solve(injections)[rows[free]]
    return response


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
