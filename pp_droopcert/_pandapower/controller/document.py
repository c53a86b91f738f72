"""A law to and from the document that `controller.json` and a net's `DroopControl` hold."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pp_droopcert._model.inverter_keys import ASYMMETRIC, key_of
from pp_droopcert._model.law import Curves, Law, gain_matrix
from pp_droopcert._model.phases import PHASE_NAMES
from pp_droopcert._model.placed_law import Meter, PlacedLaw
from pp_droopcert._model.polyline import Polylines
from pp_droopcert._model.power_limits import Capability, Caps
from pp_droopcert._pandapower.controller.schema import (
    FORMAT_VERSION,
    UNITS,
    StoredCurve,
    StoredInverter,
    checked,
    limit_points,
)

_DESCRIPTION = (
    "Each inverter keeps a state z in Mvar: tau_s * dz/dt = curve(vm_pu at bus) - z.",
    "q_mvar = sum of gain * z over reads + offset_mvar + head_gain_mvar * y0"
    " + power_gain_mvar_per_mw * own p_mw, clipped at +-q_max_mvar.",
    "y0 = 1 - (vm_pu at head_bus)^2. Powers are as injected, after pandapower's scaling.",
    "Fallback: a state that does not arrive counts as 0, and a missing y0 as fallback_y0.",
)
_DESCRIPTION_OF_LIMITS = (
    "p_mw is the least of the available power, p_cap_mw, a state that lags behind volt_watt,"
    " and max(0, offset_mw + gain * demand) of demand_cap.",
    "demand = the active power that meter_branches deliver to meter_bus"
    " + p_mw of all inverters with that meter. Without the meter, fallback_mw is the cap.",
    "q_mvar is then clipped between capability.low and capability.high, at that p_mw.",
)
_DESCRIPTION_OF_PHASES = (
    "With table, sgen is an index of that table. Such an inverter senses the mean vm_pu of its"
    " phases, and spreads q_mvar evenly over them. Any other does so with all three.",
    "With three phases, vm_pu at head_bus is the positive sequence's.",
)


def to_document(kind: str, placed: PlacedLaw) -> dict[str, Any]:
    """Only dicts, lists, strings and numbers, so that pandapower can store it too."""
    limits, by_phase = _limits(placed), bool((placed.sgen >= ASYMMETRIC).any())
    return {
        "format_version": FORMAT_VERSION if any(limits) or by_phase else 1,
        "kind": kind,
        "description": [
            *_DESCRIPTION,
            *(_DESCRIPTION_OF_LIMITS if any(limits) else ()),
            *(_DESCRIPTION_OF_PHASES if by_phase else ()),
        ],
        "units": dict(UNITS),
        "inverters": [_inverter(placed, at) | more for at, more in enumerate(limits)],
    }


def from_document(document: Any, source: str) -> tuple[str, PlacedLaw]:
    """The controller's kind and law. `source` names the document in errors."""
    stored = checked(document, source)
    inverters = stored.inverters

    def column(key: str, dtype: type = float) -> Any:
        return np.array([getattr(inverter, key) for inverter in inverters], dtype=dtype)

    position = {inverter.code: at for at, inverter in enumerate(inverters)}
    gain = sparse.dok_array((len(inverters), len(inverters)))
    for row, inverter in enumerate(inverters):
        for entry in inverter.reads:
            gain[row, position[entry.code]] = entry.gain
    capability, caps, meters = _read_limits(inverters)
    law = Law(
        gain=gain_matrix(gain),
        offset=column("offset_mvar"),
        head_gain=column("head_gain_mvar"),
        power_gain=column("power_gain_mvar_per_mw"),
        curves=_curves([inverter.curve for inverter in inverters]),
        reserve=column("q_max_mvar"),
        tau=column("tau_s"),
        fallback_y0=column("fallback_y0"),
        capability=capability,
        caps=caps,
        keeps_q=stored.kind == "none",
    )
    sgen, bus, head_bus = (column(key, np.int64) for key in ("code", "bus", "head_bus"))
    phases = [[name in (each.phases or name) for name in PHASE_NAMES] for each in inverters]
    connected = np.array(phases, dtype=bool).reshape(-1, 3)
    return stored.kind, PlacedLaw(law, sgen, bus, head_bus, meters, connected)


def _name(code: int) -> dict[str, Any]:
    table, index = key_of(code)
    return {"sgen": index} if table == "sgen" else {"sgen": index, "table": table}


def _inverter(placed: PlacedLaw, at: int) -> dict[str, Any]:
    law = placed.law
    row = slice(*law.gain.indptr[at : at + 2])
    reads = zip(
        placed.sgen[law.gain.indices[row]].tolist(), law.gain.data[row].tolist(), strict=True
    )
    vm, q = law.curves.vm[at], law.curves.q[at]
    # The padding depends on the other inverters' curves, and says nothing about this one.
    points = 1 + np.count_nonzero(vm < vm[-1])
    phases = "".join(np.array(PHASE_NAMES)[placed.phases[at]])
    return {
        **_name(placed.sgen[at]),
        "bus": int(placed.bus[at]),
        **({"phases": phases} if placed.sgen[at] >= ASYMMETRIC else {}),
        "head_bus": int(placed.head_bus[at]),
        "q_max_mvar": float(law.reserve[at]),
        "tau_s": float(law.tau[at]),
        "curve": {
            "vm_pu": vm[:points].tolist(),
            "q_mvar": q[:points].tolist(),
            "linear_in": "vm_pu_squared" if law.curves.squared[at] else "vm_pu",
        },
        "reads": [{**_name(sgen), "gain": gain} for sgen, gain in reads],
        "offset_mvar": float(law.offset[at]),
        "head_gain_mvar": float(law.head_gain[at]),
        "power_gain_mvar_per_mw": float(law.power_gain[at]),
        "fallback_y0": float(law.fallback_y0[at]),
    }


def _limits(placed: PlacedLaw) -> list[dict[str, Any]]:
    """By inverter, the keys that version 1 lacks."""
    capability, caps = placed.law.capability, placed.law.caps
    found: list[dict[str, Any]] = [{} for _ in placed.sgen]
    for side, lines in (("low", capability.low), ("high", capability.high)):
        for keys, points in zip(found, lines.rows(), strict=True):
            if points:
                limit = {"p_mw": points[0].tolist(), "q_mvar": points[1].tolist()}
                keys.setdefault("capability", {})[side] = limit
    for at, (keys, points) in enumerate(zip(found, caps.volt_watt.rows(), strict=True)):
        if points:
            vm, p = np.array(points).tolist()
            keys["volt_watt"] = {"vm_pu": vm, "p_mw": p, "tau_s": float(caps.tau[at])}
        if np.isfinite(caps.fixed[at]):
            keys["p_cap_mw"] = float(caps.fixed[at])
        if meter := placed.meters.get(int(caps.signal[at])):
            keys["demand_cap"] = {
                "meter_bus": meter.bus,
                "meter_branches": [{"table": a, "index": b} for a, b in meter.branches],
                "offset_mw": float(caps.offset[at]),
                "gain": float(caps.gain[at]),
                "fallback_mw": float(caps.fallback[at]),
            }
    return found


def _read_limits(inverters: list[StoredInverter]) -> tuple[Capability, Caps, dict[int, Meter]]:
    points = [limit_points(inverter) for inverter in inverters]
    low, high, volt_watt = (
        Polylines.of([each[key] for each in points])
        for key in ("capability.low", "capability.high", "volt_watt")
    )
    caps = replace(Caps.none(len(inverters)), volt_watt=volt_watt)
    signals: dict[Meter, int] = {}
    for at, inverter in enumerate(inverters):
        if inverter.volt_watt:
            caps.tau[at] = inverter.volt_watt.tau_s
        if inverter.p_cap_mw is not None:
            caps.fixed[at] = inverter.p_cap_mw
        if cap := inverter.demand_cap:
            branches = sorted({(str(each.table), each.index) for each in cap.meter_branches})
            meter = Meter(cap.meter_bus, tuple(branches))
            caps.signal[at] = signals.setdefault(meter, len(signals))
            caps.offset[at], caps.gain[at] = cap.offset_mw, cap.gain
            caps.fallback[at] = cap.fallback_mw
    return Capability(low, high), caps, {signal: meter for meter, signal in signals.items()}


def _curves(stored: list[StoredCurve]) -> Curves:
    knots = max([2, *(len(curve.vm_pu) for curve in stored)])
    vm, q = np.empty((2, len(stored), knots))
    for at, curve in enumerate(stored):
        vm[at], q[at] = curve.vm_pu[-1], curve.q_mvar[-1]
        vm[at, : len(curve.vm_pu)], q[at, : len(curve.vm_pu)] = curve.vm_pu, curve.q_mvar
    return Curves(vm, q, np.array([curve.linear_in != "vm_pu" for curve in stored], dtype=bool))
