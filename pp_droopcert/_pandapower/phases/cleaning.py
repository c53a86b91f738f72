"""A copy of a study's net on which `runpp_3ph` solves the studied grid, and where it would not."""

from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Bools, Ints
from pp_droopcert._model.inverter_keys import ASYMMETRIC
from pp_droopcert._pandapower.net.injections import complex_power
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.tables import by_cause, in_service, named
from pp_droopcert._pandapower.net.values import PHASES, column_of
from pp_droopcert._pandapower.phases.connections import SHARES, in_delta, on_phases, phase_shares

TYPED = ("load", "sgen", "asymmetric_load", "asymmetric_sgen")
_DROPPED = ("storage", "motor", "ward")
_STAND_IN = "droopcert_stand_in"
"""The index of the asymmetric element that carries a row's power, or NaN."""
_EARTHING = ("rn_ohm", "xn_ohm")
_IMPEDANCE_SHUNTS = [f"{part}{end}{zero}_pu" for part in "gb" for end in "ft" for zero in ("", "0")]


def clean(net: Any) -> Any:
    """Changes a private copy. What `runpp_3ph` would drop or balance gets a stand-in."""
    net.sn_mva = 1.0
    net.user_pf_options.pop("voltage_depend_loads", None)
    # runpp_3ph converts idle elements too, and trips on those that it does not support.
    net.switch = net.switch[(net.switch.et != "t3").to_numpy()].copy()
    for table in ("trafo3w", "gen", "xward"):
        net[table] = net[table].iloc[:0].copy()
    if len(net.trafo):
        net.trafo.loc[~in_service(net, "trafo"), "vector_group"] = "Dyn"
    for table, names, factor in (
        ("switch", ["z_ohm"], 3),
        ("trafo", _EARTHING, 3),
        ("impedance", _IMPEDANCE_SHUNTS, 1 / 9),
    ):
        for name in net[table].columns.intersection(names):
            net[table][name] = np.nan_to_num(column_of(net[table], name)) * factor
    for table in TYPED:
        net[table]["type"] = np.where(in_delta(net[table]), "delta", "wye").astype(object)
    for table in ("sgen", "load", *_DROPPED):
        rows = in_service(net, table) & (on_phases(net[table]) | (table in _DROPPED))
        if rows.any():
            _add_stand_ins(net, table, rows)
    update_stand_ins(net)
    return net


def update_stand_ins(net: Any) -> None:
    """After a change to the powers of a cleaned copy."""
    for table in ("sgen", "load", *_DROPPED):
        stand_in = column_of(net[table], _STAND_IN)
        if (rows := np.isfinite(stand_in)).any():
            frame = net[table][rows]
            power = complex_power(frame, table)[:, None] * (1 if table == "sgen" else -1)
            p_share, q_share = phase_shares(frame)
            values = np.hstack([power.real * p_share, power.imag * q_share])
            net[_target(table)].loc[stand_in[rows].astype(np.int64), list(PHASES)] = values


def carriers(net: Any, sgens: Ints) -> Ints:
    """The code of the inverter that carries the power of each of these rows of a cleaned copy."""
    stand_in = column_of(net.sgen.loc[sgens], _STAND_IN)
    return np.where(np.isnan(stand_in), sgens, ASYMMETRIC + stand_in).astype(np.int64)


def tidy(net: Any) -> None:
    """For a user's eyes: without what only `update_stand_ins` needs."""
    net["sgen"] = net.sgen[net.sgen.index < ASYMMETRIC]
    for table in ("sgen", "load", *_DROPPED):
        net[table] = net[table].drop(columns=[_STAND_IN, *SHARES], errors="ignore")


def drop_head_shunts(net: Any, scope: Scope) -> tuple[list[str], list[str]]:
    """From a private copy. Returns (faults, notes).

    In the zero sequence, `runpp_3ph` puts a shunt or ward at a head in the place of the source,
    even one that is out of service. Beside the source, such a shunt counts for next to nothing.
    """
    cause = "lies at a head, where runpp_3ph takes it for the source's zero sequence"
    at_head = {
        table: np.isin(scope.circuit.nodes(net[table].bus.to_numpy(np.int64)), scope.heads)
        for table in ("shunt", "ward")
    }
    wards = at_head["ward"] & in_service(net, "ward")
    faults = by_cause("ward", net.ward.index, {f"{cause}. Make it a load": wards})
    notes = by_cause("shunt", net.shunt.index, {f"{cause}. It is left out.": at_head["shunt"]})
    for table, rows in at_head.items():
        net[table] = net[table][~rows].copy()
    return faults, notes


def differences(net: Any, scope: Scope) -> list[str]:
    """How `runpp_3ph` on the user's own net differs from the study."""
    dropped, notes = [], []
    for table in (*TYPED, *_DROPPED):
        frame, rows = net[table], scope.holds(net, table)
        if table in TYPED and "type" in frame:
            rows = rows & ~frame["type"].isin(["wye", "delta"]).to_numpy(bool)
        if rows.any():
            dropped.append(named(table, frame.index[rows]))
    if dropped:
        notes.append(
            "runpp_3ph drops batteries, motors, wards' constant power and whatever has another "
            f"type than 'wye' or 'delta'. The study counts them, in wye: {'; '.join(dropped)}."
        )
    third = "The study counts it in full."
    switches = scope.circuit.index[scope.circuit.table == "switch"]
    if len(switches):
        notes.append(f"{named('switch', switches)}: runpp_3ph counts a third of z_ohm. {third}")
    trafo = net.trafo
    zigzag = np.array(
        [
            str(group).lower().startswith("yzn")
            for group in trafo.get("vector_group", [""] * len(trafo))
        ],
        dtype=bool,
    )
    causes = {
        "trafo": {
            f"runpp_3ph counts a third of its earthing impedance. {third}": _any_of(
                trafo, _EARTHING
            ),
            "runpp_3ph makes a Yzn depend on net.sn_mva. The study takes 1 MVA.": zigzag
            & (net.sn_mva != 1),
        },
        "impedance": {
            "runpp_3ph counts its shunts nine times. The study counts them once.": _any_of(
                net.impedance, _IMPEDANCE_SHUNTS
            )
        },
    }
    for table, found in causes.items():
        held = scope.holds(net, table)
        notes += by_cause(table, net[table].index, {text: at & held for text, at in found.items()})
    return notes


def _any_of(frame: pd.DataFrame, names: Any) -> Bools:
    return np.asarray(np.any([np.abs(column_of(frame, name)) > 0 for name in names], axis=0))


def _target(table: str) -> str:
    return "asymmetric_sgen" if table == "sgen" else "asymmetric_load"


def _add_stand_ins(net: Any, table: str, rows: Bools) -> None:
    """An asymmetric_sgen that became an sgen is its own stand-in."""
    frame, target = net[table][rows], net[_target(table)]
    index = frame.index.to_numpy(dtype=np.int64)
    own = (index >= ASYMMETRIC) & (table == "sgen")
    first = int(target.index.max()) + 1 if len(target) else 0
    stand_in = np.where(own, index - ASYMMETRIC, first + np.cumsum(~own) - 1)
    target = target.reindex(target.index.union(stand_in))
    target.loc[stand_in[~own], "name"] = [f"{table} {each}" for each in index[~own]]
    target.loc[stand_in, "bus"] = frame.bus.to_numpy()
    target.loc[stand_in, "type"] = np.where(in_delta(frame), "delta", "wye")
    target.loc[stand_in, "scaling"] = 1.0
    target.loc[stand_in, "in_service"] = True
    net[_target(table)] = target.astype({"bus": np.int64, "in_service": bool})
    net[table].loc[rows, _STAND_IN] = stand_in
    if table != "ward":  # its impedance still counts
        net[table].loc[rows, "in_service"] = False
