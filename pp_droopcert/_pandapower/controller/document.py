"""A law to and from the document that `controller.json` and a net's `DroopControl` hold."""

from typing import Any

import numpy as np
from scipy import sparse

from pp_droopcert._model.law import Curves, Law, gain_matrix
from pp_droopcert._model.placed_law import PlacedLaw
from pp_droopcert._pandapower.controller.schema import FORMAT_VERSION, UNITS, StoredCurve, checked

_DESCRIPTION = (
    "Each inverter keeps a state z in Mvar: tau_s * dz/dt = curve(vm_pu at bus) - z.",
    "q_mvar = sum of gain * z over reads + offset_mvar + head_gain_mvar * y0"
    " + power_gain_mvar_per_mw * own p_mw, clipped at +-q_max_mvar.",
    "y0 = 1 - (vm_pu at head_bus)^2. Powers are as injected, after pandapower's scaling.",
    "Fallback: a state that does not arrive counts as 0, and a missing y0 as fallback_y0.",
)


def to_document(kind: str, placed: PlacedLaw) -> dict[str, Any]:
    """Only dicts, lists, strings and numbers, so that pandapower can store it too."""
    return {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "description": list(_DESCRIPTION),
        "units": dict(UNITS),
        "inverters": [_inverter(placed, at) for at in range(placed.law.size)],
    }


def from_document(document: Any, source: str) -> tuple[str, PlacedLaw]:
    """The controller's kind and law. `source` names the document in errors."""
    stored = checked(document, source)
    inverters = stored.inverters

    def column(key: str, dtype: type = float) -> Any:
        return np.array([getattr(inverter, key) for inverter in inverters], dtype=dtype)

    position = {inverter.sgen: at for at, inverter in enumerate(inverters)}
    gain = sparse.dok_array((len(inverters), len(inverters)))
    for row, inverter in enumerate(inverters):
        for entry in inverter.reads:
            gain[row, position[entry.sgen]] = entry.gain
    law = Law(
        gain=gain_matrix(gain),
        offset=column("offset_mvar"),
        head_gain=column("head_gain_mvar"),
        power_gain=column("power_gain_mvar_per_mw"),
        curves=_curves([inverter.curve for inverter in inverters]),
        reserve=column("q_max_mvar"),
        tau=column("tau_s"),
        fallback_y0=column("fallback_y0"),
        keeps_q=stored.kind == "none",
    )
    return stored.kind, PlacedLaw(law, *(column(k, np.int64) for k in ("sgen", "bus", "head_bus")))


def _inverter(placed: PlacedLaw, at: int) -> dict[str, Any]:
    law = placed.law
    row = slice(*law.gain.indptr[at : at + 2])
    reads = zip(
        placed.sgen[law.gain.indices[row]].tolist(), law.gain.data[row].tolist(), strict=True
    )
    vm, q = law.curves.vm[at], law.curves.q[at]
    # The padding depends on the other inverters' curves, and says nothing about this one.
    points = 1 + np.count_nonzero(vm < vm[-1])
    return {
        "sgen": int(placed.sgen[at]),
        "bus": int(placed.bus[at]),
        "head_bus": int(placed.head_bus[at]),
        "q_max_mvar": float(law.reserve[at]),
        "tau_s": float(law.tau[at]),
        "curve": {
            "vm_pu": vm[:points].tolist(),
            "q_mvar": q[:points].tolist(),
            "linear_in": "vm_pu_squared" if law.curves.squared[at] else "vm_pu",
        },
        "reads": [{"sgen": sgen, "gain": gain} for sgen, gain in reads],
        "offset_mvar": float(law.offset[at]),
        "head_gain_mvar": float(law.head_gain[at]),
        "power_gain_mvar_per_mw": float(law.power_gain[at]),
        "fallback_y0": float(law.fallback_y0[at]),
    }


def _curves(stored: list[StoredCurve]) -> Curves:
    knots = max([2, *(len(curve.vm_pu) for curve in stored)])
    vm, q = np.empty((2, len(stored), knots))
    for at, curve in enumerate(stored):
        vm[at], q[at] = curve.vm_pu[-1], curve.q_mvar[-1]
        vm[at, : len(curve.vm_pu)], q[at, : len(curve.vm_pu)] = curve.vm_pu, curve.q_mvar
    return Curves(vm, q, np.array([curve.linear_in != "vm_pu" for curve in stored], dtype=bool))
