"""Settings as one CSV table for people, with a row for each inverter."""

import math
from pathlib import Path

import pandas as pd

from pp_droopcert._files.export.plants import RESPONSE, Plant, bends, figure
from pp_droopcert._files.output import csv_text

# The columns come in groups, by the start of their names.
_GROUPS = ("qu", "cos_phi", "excitation", "pu", "cap", "inject", "absorb")


def files(plants: list[Plant], path: Path) -> dict[Path, str]:
    table = pd.DataFrame(map(_row, plants))

    def place(column: str) -> tuple[int, bool]:
        group = next((at for at, name in enumerate(_GROUPS) if column.startswith(name)), -1)
        return group, column.endswith("response_s")

    return {path: csv_text(table[sorted(table.columns, key=place)], index=False)}


def _row(plant: Plant) -> dict[str, object]:
    row: dict[str, object] = {
        "sgen": plant.sgen,
        "name": plant.name,
        "bus": plant.bus,
        "bus_name": plant.bus_name,
        "vn_kv": plant.vn_kv,
        "base_kva": figure(plant.q_base * 1e3),
        "reserve_kvar": figure(plant.reserve * 1e3),
        "mode": "Q(U)" if plant.curve else "cos phi" if plant.q_per_p else "no Q",
    }
    for name, power, points, tau in (
        ("qu", "q", plant.curve, plant.tau),
        ("pu", "p", plant.volt_watt, plant.volt_watt_tau),
    ):
        for number, (vm, value) in enumerate(zip(*points or ((), ()), strict=True), 1):
            row[f"{name}_v{number}_pu"] = figure(vm)
            row[f"{name}_{power}{number}_percent"] = figure(100 * value / plant.q_base)
        if points:
            row[f"{name}_response_s"] = figure(tau * RESPONSE)
    if plant.q_per_p:
        row["cos_phi"] = figure(plant.cos_phi)
        row["excitation"] = "injecting" if plant.q_per_p > 0 else "absorbing"
    if math.isfinite(plant.cap):
        row["cap_percent"] = figure(100 * plant.cap / plant.p_base)
        row["cap_kw"] = figure(plant.cap * 1e3)
    if plant.capability.limited.any() and (plant.curve or plant.q_per_p):
        p, limits = plant.limits()
        for side, q in (("inject", limits.high), ("absorb", -limits.low)):
            row[f"{side}_kvar_by_kw"] = "; ".join(
                f"{figure(kvar * 1e3):.12g} at {figure(kw * 1e3):.12g}"
                for kw, kvar in zip(*bends((p, q)), strict=True)
            )
    return row
