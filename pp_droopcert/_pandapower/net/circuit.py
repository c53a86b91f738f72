"""pandapower's own per-unit model of a net. This is the only file that uses its private API."""

# ruff: noqa: SLF001

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pandapower.auxiliary import _init_runpp_options, pandapowerNet
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus

from pp_droopcert._model.arrays import Bools, Complexes, Floats, Ints
from pp_droopcert._pandapower.net.copying import quiet

_MANY_SWITCHES = 300


@dataclass(frozen=True, eq=False)
class Circuit:
    """The supplied part of a net as `runpp` solves it, in per unit of 1 MVA.

    A branch is an ideal transformer of complex `ratio` at its start, followed by a π section.
    """

    bus: Ints
    """The supplied buses, in the order of the net's table."""
    bus_node: Ints
    base_kv: Floats
    slack: Bools
    gen: Bools
    """The nodes at which a `gen` or `xward` holds the voltage."""
    set_point: Complexes
    """The voltage at those and at the slacks."""
    shunt: Complexes
    """By node, as an admittance."""
    demand: Complexes
    zip_p: Floats
    zip_q: Floats
    table: Any
    """By branch, as an array of strings."""
    index: Ints
    winding: Ints
    """0, 1 or 2 for the high, middle and low voltage leg of a `trafo3w`, and otherwise 0."""
    start: Ints
    end: Ints
    impedance: Complexes
    asymmetric: Bools
    shunt_start: Complexes
    shunt_end: Complexes
    ratio: Complexes

    @property
    def size(self) -> int:
        return len(self.base_kv)

    @cached_property
    def _bus_order(self) -> Ints:
        return np.argsort(self.bus)

    def nodes(self, buses: Any) -> Ints:
        """The node of each bus, or −1 where it is not supplied."""
        order = self._bus_order
        at = order[np.searchsorted(self.bus, buses, sorter=order) % len(order)]
        return np.where(self.bus[at] == buses, self.bus_node[at], -1)


def needs_numba(net: Any) -> bool:
    """Without numba, pandapower fuses buses by recursion. With it, it compiles for seconds."""
    return int((net.switch.et.to_numpy() == "b").sum()) > _MANY_SWITCHES


def convert(net: Any) -> Circuit:
    """`net` must be a private copy with a slack in service."""
    net = pandapowerNet({**net})  # the conversion leaves its caches on this shell
    with quiet():
        _prepare(net)
        _, ppci = _pd2ppc(net)
        return _circuit(net, ppci)


def zero_sequence_branches(
    net: Any, circuit: Circuit
) -> tuple[Complexes, Complexes, Complexes, Bools]:
    """By branch of `circuit`: impedance, shunt_start, shunt_end and asymmetric, as in `runpp_3ph`.

    `net` must be a throwaway copy with `sn_mva` 1.
    """
    with quiet():
        _prepare(net)
        net._options["mode"] = "pf_3ph"
        _pd2ppc(net, sequence=1)  # the zero sequence takes the isolated buses from it
        branch = _pd2ppc(net, sequence=0)[0]["branch"].real
    row = {key: at for at, key in enumerate(zip(*_labels(net)[:2], strict=True))}
    branch = branch[[row[key] for key in zip(circuit.table, circuit.index, strict=True)]]
    impedance, start, end, asymmetric = _pi_sections(branch)
    # Its per-unit power is that of one phase.
    return impedance / 3, start * 3, end * 3, asymmetric


def _prepare(net: Any) -> None:
    _init_runpp_options(
        net,
        algorithm="nr",
        calculate_voltage_angles=True,
        init="flat",
        max_iteration="auto",
        tolerance_mva=1e-8,
        trafo_model="t",
        trafo_loading="current",
        enforce_p_lims=False,
        enforce_q_lims=False,
        check_connectivity=True,
        voltage_depend_loads=True,
        passed_parameters={},
        numba=needs_numba(net),
        lightsim2grid=False,
    )
    net._pd2ppc_lookups = {
        key: np.array([], dtype=np.int64)
        for key in ("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc")
    }


def _pi_sections(branch: Floats) -> tuple[Complexes, Complexes, Complexes, Bools]:
    def pair(real: int, imaginary: int) -> Complexes:
        return np.asarray(branch[:, real] + 1j * branch[:, imaginary])

    charging = pair(idx_brch.BR_G, idx_brch.BR_B)
    return (
        pair(idx_brch.BR_R, idx_brch.BR_X),
        charging / 2,
        (charging + pair(idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM)) / 2,
        pair(idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM) != 0,
    )


def _circuit(net: Any, ppci: dict[str, Any]) -> Circuit:
    nodes, branch, base = ppci["bus"], ppci["branch"].real, float(ppci["baseMVA"])
    bus = net.bus.index.to_numpy(dtype=np.int64)
    bus_node = net._pd2ppc_lookups["bus"][bus]
    supplied = bus_node < len(nodes)
    table, index, winding = (label[ppci["internal"]["branch_is"]] for label in _labels(net))
    impedance, shunt_start, shunt_end, asymmetric = _pi_sections(branch)
    tap = np.where(branch[:, idx_brch.TAP] == 0, 1, branch[:, idx_brch.TAP])
    return Circuit(
        bus=bus[supplied],
        bus_node=bus_node[supplied].astype(np.int64),
        base_kv=nodes[:, idx_bus.BASE_KV],
        slack=nodes[:, idx_bus.BUS_TYPE] == idx_bus.REF,
        gen=nodes[:, idx_bus.BUS_TYPE] == idx_bus.PV,
        set_point=nodes[:, idx_bus.VM] * np.exp(1j * np.radians(nodes[:, idx_bus.VA])),
        shunt=nodes[:, idx_bus.GS] + 1j * nodes[:, idx_bus.BS],
        demand=nodes[:, idx_bus.PD] + 1j * nodes[:, idx_bus.QD],
        zip_p=nodes[:, [idx_bus.CID_P, idx_bus.CZD_P]],
        zip_q=nodes[:, [idx_bus.CID_Q, idx_bus.CZD_Q]],
        table=table,
        index=index,
        winding=winding,
        start=branch[:, idx_brch.F_BUS].astype(np.int64),
        end=branch[:, idx_brch.T_BUS].astype(np.int64),
        impedance=impedance / base,
        asymmetric=asymmetric,
        shunt_start=shunt_start * base,
        shunt_end=shunt_end * base,
        ratio=tap * np.exp(1j * np.radians(branch[:, idx_brch.SHIFT])),
    )


def _labels(net: Any) -> tuple[Any, Ints, Ints]:
    """The table, index and winding of every row of pandapower's branch matrix."""
    spans = net._pd2ppc_lookups["branch"]
    rows = max((stop for _, stop in spans.values()), default=0)
    table = np.empty(rows, dtype=object)
    index, winding = np.zeros((2, rows), dtype=np.int64)
    for name, (start, stop) in spans.items():
        own = net[name].index.to_numpy()
        if name == "switch":
            own = own[net._impedance_bb_switches]
        winding[start:stop], at = np.divmod(np.arange(stop - start), len(own))
        table[start:stop], index[start:stop] = name, own[at]
    return table, index, winding
