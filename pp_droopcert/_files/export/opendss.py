"""Settings as OpenDSS commands: a `PVSystem` and its `InvControl` for each inverter."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from pp_droopcert._files.export.plants import Plant, clipped, figure
from pp_droopcert._model.polyline import Points
from pp_droopcert._model.text import printable
from pp_droopcert.errors import InputError

_HEAD = """\
! Inverter settings from pp_droopcert. Redirect to this file once the circuit's buses exist.
! They are called bus_<pandapower index>. Irradiance is the available power over Pmpp.
Set MaxControlIter=5000
"""
# Constant power at any voltage, and reactive power at night unless the capability forbids it.
_AS_MODELLED = "VMinpu=0.5 VMaxpu=1.5 %CutIn=0 %CutOut=0 VarFollowInverter=no"
# By default the curve scales with the available vars, and the loop stops 3e-4 pu short of rest.
_CONTROL = (
    "RefReactivePower=VARMAX VoltWattYAxis=PMPPPU Voltage_CurveX_Ref=rated MonVoltageCalc=AVG\n"
    "~ VarChangeTolerance=1e-7 VoltageChangeTolerance=1e-8 ActivePChangeTolerance=1e-7"
)
# OpenDSS extends a curve's last piece, so each gets a flat one out to these voltages.
_ENDS_PU = (0.0, 2.5)
_SAME = 1e-9


def held(plant: Plant) -> Plant:
    """With its fixed limits on Q folded into the curve, or into a power factor's reserve."""
    plant = plant.with_room()
    _, limits = plant.limits()
    low, high = limits.low.min(), limits.high.max()
    if plant.curve:
        plant = replace(plant, curve=clipped(plant.curve, low, high))
    elif plant.q_per_p:
        plant = replace(plant, reserve=max(high if plant.q_per_p > 0 else -low, 0))
    _part_load(plant)
    return plant


def files(plants: list[Plant], path: Path) -> dict[Path, str]:
    return {path: "\n".join([_HEAD, *map(_commands, plants)])}


def _part_load(plant: Plant) -> tuple[float, float]:
    """The power below which there is no Q, and the Mvar per MW that limit it from there on."""
    p, limits = plant.limits()
    cut, slope = 0.0, math.inf
    if plant.curve and not (widest := np.maximum(limits.high, -limits.low))[0] and widest.any():
        cut = float(p[np.argmax(widest > 0) - 1])
        slope = float((widest[p > 0] / p[p > 0]).max())
    levels = np.abs(plant.curve[1][[0, -1]]) if plant.curve else np.array([plant.reserve])
    p, limits = plant.limits(*levels / (abs(plant.q_per_p) or slope))
    on = (p > cut) | ((p == cut) & (np.arange(len(p)) % 2 == 1)) | (cut == 0)
    ray = np.where(on, slope * p, 0) if math.isfinite(slope) else np.full(len(p), np.inf)
    by_power = np.clip(plant.q_per_p * p, -plant.reserve, plant.reserve)
    for command in plant.curve[1][[0, -1]] if plant.curve else [by_power] * bool(plant.q_per_p):
        ours, theirs = np.clip(command, limits.low, limits.high), np.clip(command, -ray, ray)
        if np.abs(ours - theirs).max() > _SAME * plant.q_base:
            raise InputError(
                "OpenDSS limits Q only in proportion to P, and this capability has another shape. "
                "Use 'epri' or 'csv'"
            )
    return cut, slope


def _commands(plant: Plant) -> str:
    name, kvar = f"sgen_{plant.sgen}", figure(plant.reserve * 1e3)
    lines = [
        f"! sgen {plant.sgen}: {printable(plant.name)}",
        f"! bus {plant.bus}: {printable(plant.bus_name)}",
        f"New PVSystem.{name} Bus1=bus_{plant.bus} Phases=3 kV={plant.vn_kv}",
        f"~ kVA={figure(plant.q_base * 1e3)} Pmpp={figure(plant.p_base * 1e3)} "
        f"Irradiance={figure(plant.peak / plant.p_base)} kvarMax={kvar} kvarMaxAbs={kvar}",
        f"~ {_AS_MODELLED}",
    ]
    cut, slope = _part_load(plant)
    if math.isfinite(slope):
        none_below, full_from = (100 * p / plant.p_base for p in (cut, plant.reserve / slope))
        lines.append(f"~ %PMinNoVars={figure(none_below)} %PMinkvarMax={figure(full_from)}")
    if plant.cap < plant.p_base:
        lines.append(f"~ %Pmpp={figure(100 * plant.cap / plant.p_base)}")
    if plant.q_per_p:
        lines.append(f"~ PF={figure(math.copysign(plant.cos_phi, plant.q_per_p))}")
    curves = {}
    if plant.curve and plant.reserve:
        curves["VVC_Curve1"] = "voltvar", plant.curve, plant.reserve
    if plant.volt_watt:
        curves["VoltWatt_Curve"] = "voltwatt", plant.volt_watt, plant.p_base
    lines += [_curve(f"{name}_{mode}", points, base) for mode, points, base in curves.values()]
    if modes := [mode for mode, _, _ in curves.values()]:
        mode = "CombiMode=VV_VW" if len(modes) == 2 else f"Mode={modes[0]}"
        uses = " ".join(f"{key}={name}_{each}" for key, each in zip(curves, modes, strict=True))
        lines += [f"New InvControl.{name} DERList=[PVSystem.{name}] {mode}", f"~ {uses}"]
        lines.append(f"~ {_CONTROL}")
    return "\n".join([*lines, ""])


def _curve(name: str, points: Points, base: float) -> str:
    vm = [_ENDS_PU[0], *points[0], _ENDS_PU[1]]
    shares = np.pad(points[1] / base, 1, mode="edge")
    x, y = (" ".join(str(figure(value)) for value in each) for each in (vm, shares))
    return f"New XYCurve.{name} NPts={len(vm)} XArray=[{x}] YArray=[{y}]"
