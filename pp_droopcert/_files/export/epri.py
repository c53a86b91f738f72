"""Settings in EPRI's common file format for IEEE 1547, one file for each inverter."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pp_droopcert._files.export.plants import RESPONSE, Plant, bends, figure
from pp_droopcert._files.output import csv_text
from pp_droopcert._model.polyline import Points
from pp_droopcert.errors import InputError

# What IEEE 1547 lets an operator set, in pu and seconds.
_REFERENCE, _INNER, _OUTER, _RAMP = (0.95, 1.05), 0.03, 0.18, 0.02
_RESPONSE_S = (1, 90)
_VOLT_WATT_START, _VOLT_WATT_END, _VOLT_WATT_RAMP = (1.05, 1.09), 1.1, 0.01
_LONGEST_COMMENT = 512
# OpenDER refuses a rating of 0. The tables of the capability still hold the true value.
_LEAST_VAR = 1.0

_Rows = dict[str, object]


def held(plant: Plant) -> Plant:
    """With four points for volt-var and two for volt-watt."""
    plant = plant.with_room()
    _, limits = plant.limits()
    if (plant.curve or plant.q_per_p) and (limits.low.max() > 0 or limits.high.min() < 0):
        raise InputError("its capability does not admit zero reactive power. Use 'csv'")
    return replace(
        plant,
        curve=plant.curve and _with_knots(plant.curve, 4, "Q(U)"),
        volt_watt=plant.volt_watt and _with_knots(plant.volt_watt, 2, "volt-watt"),
    )


def caveats(plant: Plant) -> list[str]:
    outside = "lies outside what IEEE 1547 lets an operator set, so an inverter may reject it"
    found = []
    if plant.curve:
        response = figure(plant.tau * RESPONSE)
        if _reference(plant.curve) is None or not _RESPONSE_S[0] <= response <= _RESPONSE_S[1]:
            found.append(f"its Q(U) curve {outside}")
    if plant.volt_watt:
        start, end = map(figure, plant.volt_watt[0])
        if not (
            _VOLT_WATT_START[0] <= start <= _VOLT_WATT_START[1]
            and figure(start + _VOLT_WATT_RAMP) <= end <= _VOLT_WATT_END
        ):
            found.append(f"its volt-watt curve {outside}")
    return found


def files(plants: list[Plant], path: Path) -> dict[Path, str]:
    return {path / f"sgen_{plant.sgen}.csv": _text(plant) for plant in plants}


def _with_knots(points: Points, knots: int, name: str) -> Points:
    x, y = points if len(points[0]) == knots else bends(points)
    if len(x) > knots:
        raise InputError(
            f"its {name} curve has {len(x)} points, and this format {knots}. Use 'opendss' or 'csv'"
        )
    if knots == 4 and len(x) == 3 and y[1] == 0:
        return x[[0, 1, 1, 2]], y[[0, 1, 1, 2]]
    # A flat piece goes on the side that is nearer to zero.
    more = _RAMP * np.arange(1, knots - len(x) + 1)
    if abs(y[0]) <= abs(y[-1]):
        return np.r_[x[0] - more[::-1], x], np.pad(y, (len(more), 0), mode="edge")
    return np.r_[x, x[-1] + more], np.pad(y, (0, len(more)), mode="edge")


def _reference(curve: Points) -> float | None:
    """The reference voltage nearest to 1 about which the points lie within the ranges."""
    (v1, v2, v3, v4), q = curve
    low = figure(max(_REFERENCE[0], v2, v3 - _INNER, v4 - _OUTER))
    high = figure(min(_REFERENCE[1], v3, v2 + _INNER, v1 + _OUTER))
    ramps = round(min(v2 - v1, v4 - v3), 12) >= _RAMP and q[0] >= 0 >= q[-1]
    return min(max(1.0, low), high) if ramps and low <= high else None


def _text(plant: Plant) -> str:
    comment = f"sgen {plant.sgen} ({plant.name}) at bus {plant.bus} ({plant.bus_name})"
    applied = _reactive(plant) | _active(plant)
    rows = {
        "MT_FILE_INFO_TYPE": "AS",
        "COMMENT": comment[:_LONGEST_COMMENT],
        **_nameplate(plant),
        **{f"{key}-AS": value for key, value in applied.items()},
    }
    values = [figure(value) if isinstance(value, float) else value for value in rows.values()]
    return csv_text(pd.DataFrame({"PARAMETER": list(rows), "VALUE": values}), index=False)


def _nameplate(plant: Plant) -> _Rows:
    """OpenDER loads nothing less, and without the tables it takes IEEE's rule for part load."""
    p, limits = plant.limits()
    rows: _Rows = {
        "NP_P_MAX": plant.p_base * 1e6,
        "NP_VA_MAX": plant.q_base * 1e6,
        "NP_Q_MAX_INJ": max(limits.high.max() * 1e6, _LEAST_VAR),
        "NP_Q_MAX_ABS": max(-limits.low.min() * 1e6, _LEAST_VAR),
        "NP_P_MAX_CHARGE": 0,
        "NP_APPARENT_POWER_CHARGE_MAX": 0,
        "NP_AC_V_NOM": plant.vn_kv * 1e3,
        "NP_NORMAL_OP_CAT": "CAT_B",
        "NP_ABNORMAL_OP_CAT": "CAT_III",
        "NP_REACTIVE_SUSCEPTANCE": 0,
    }
    for side, q in (("INJ", limits.high), ("ABS", -limits.low)):
        new = np.append(True, (np.diff(p) != 0) | (np.diff(q) != 0))
        for key, shares in (("P_Q", p / plant.p_base), ("Q_MAX", q.clip(0) / plant.q_base)):
            rows[f"{key}_{side}_PU"] = " ".join(str(figure(share)) for share in shares[new])
    return rows


def _reactive(plant: Plant) -> _Rows:
    rows: _Rows = {
        "CONST_PF_MODE_ENABLE": _enabled(plant.q_per_p),
        "CONST_Q_MODE_ENABLE": _enabled(False),
        "QP_MODE_ENABLE": _enabled(False),
        "QV_MODE_ENABLE": _enabled(plant.curve),
    }
    if plant.q_per_p:
        excitation = "INJ" if plant.q_per_p > 0 else "ABS"
        rows |= {"CONST_PF": plant.cos_phi, "CONST_PF_EXCITATION": excitation}
    if plant.curve:
        reference = _reference(plant.curve) or 1.0
        rows |= {"QV_VREF": reference, "QV_VREF_AUTO_MODE": _enabled(False)}
        # The points are stated for a reference of 1, and move with it.
        for number, (vm, q) in enumerate(zip(*plant.curve, strict=True), 1):
            rows[f"QV_CURVE_V{number}"] = vm - (reference - 1)
            rows[f"QV_CURVE_Q{number}"] = q / plant.q_base
        rows["QV_OLRT"] = plant.tau * RESPONSE
    return rows


def _active(plant: Plant) -> _Rows:
    rows: _Rows = {
        "AP_LIMIT_ENABLE": _enabled(math.isfinite(plant.cap)),
        "AP_LIMIT": min(plant.cap / plant.p_base, 1.0),
        "PV_MODE_ENABLE": _enabled(plant.volt_watt),
    }
    if plant.volt_watt:
        for number, (vm, p) in enumerate(zip(*plant.volt_watt, strict=True), 1):
            rows |= {f"PV_CURVE_V{number}": vm, f"PV_CURVE_P{number}": p / plant.p_base}
        rows["PV_OLRT"] = plant.volt_watt_tau * RESPONSE
    return rows


def _enabled(mode: object) -> str:
    return "ENABLED" if mode else "DISABLED"
