"""From a net and a study's arguments to a `Case`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.envelope import Envelope
from pp_droopcert._model.inputs import Inputs, Profiles
from pp_droopcert._model.inverter_rules import Rules
from pp_droopcert._model.limits import Limits
from pp_droopcert._model.settings import STUDY
from pp_droopcert._pandapower.grid import NetGrid, read_grid
from pp_droopcert._pandapower.net.holders import levelled
from pp_droopcert._pandapower.net.injections import read_inputs
from pp_droopcert._pandapower.net.limits import (
    cautious_voltage_limits,
    loading_limits,
    voltage_limits,
)
from pp_droopcert._pandapower.net.profiles import TimeSeries, read_series
from pp_droopcert._pandapower.net.sizing import Sizing, size_inverters
from pp_droopcert._pandapower.net.tables import named
from pp_droopcert._pandapower.snapshot import Snapshot
from pp_droopcert.errors import InputError


@dataclass(frozen=True, eq=False)
class Reading:
    case: Case
    snapshot: Snapshot
    series: TimeSeries
    envelope: str
    sizing: Sizing
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def read_case(net: Any, settings: Mapping[str, Any]) -> Reading:
    """`settings` holds every setting of a study, checked."""
    envelope, margin, buses = settings["envelope"], settings["margin"], settings["buses"]
    read = read_grid(net, settings["head_bus"], buses, settings["inverters"])
    grid, level_warnings = read.grid, []
    if settings["head_pu"] is not None:
        grid, level_warnings = levelled(grid, read.net, read.ext_grid, read.scope.slack_bus)
    head_range = _head_range(read, settings["head_pu"])
    inputs, values = read_inputs(read.net, read.scope, grid)
    series = read_series(net, settings["profiles"], inputs, values)
    if envelope == "profile" and series is None:
        raise InputError("envelope is 'profile', but there are no profiles. Give some, or 'box'.")
    envelope = envelope or ("profile" if series else "box")
    admissible = _envelope(envelope, series, inputs, values, margin)
    if series is None:
        one_step = Profiles(np.ones((1, 1)), np.zeros(inputs.size, dtype=np.int64), values)
        series = TimeSeries(one_step, pd.RangeIndex(1))
    own = {name: settings[name] for name in STUDY if STUDY[name].by_inverter or name == "inverters"}
    sizing = size_inverters(read.net, inputs, series.profiles, admissible, **own)
    buses = grid.bus if buses is None else buses
    case = Case(
        grid=grid,
        inputs=inputs,
        envelope=admissible,
        profiles=series.profiles,
        head_pu=head_range,
        inverters=sizing.inverters,
        bus=buses,
        bus_node=grid.nodes(buses),
        limits=Limits(
            voltage_limits(settings["limits_pu"], read.net, grid, buses),
            loading_limits(settings["max_loading_percent"], read.net, grid.branches),
        ),
    )
    stiffest = np.max(1 / np.abs(read.scope.circuit.impedance), initial=0)
    return Reading(
        case=case,
        snapshot=Snapshot(read.net, read.ext_grid, read.scope.slack_island, float(stiffest)),
        series=series,
        envelope=envelope,
        sizing=sizing,
        warnings=(*level_warnings, *read.warnings, *sizing.warnings),
        notes=read.notes + sizing.notes,
    )


def _head_range(read: NetGrid, given: tuple[float, float] | None) -> Floats:
    """Islands × (low, high). A head without a set point of its own gets the middle as one."""
    unset = np.isnan(read.set_point_pu)
    if given is not None:
        read.net.ext_grid.loc[read.ext_grid[np.flatnonzero(unset)], "vm_pu"] = sum(given) / 2
        return np.tile(given, (len(unset), 1))
    if unset.any():
        heads = named("bus", read.grid.head_bus[unset])
        raise InputError(f"head_pu is required, since no ext_grid sets the voltage of {heads}.")
    return np.stack([read.set_point_pu] * 2, axis=1)


def _envelope(
    kind: str, series: TimeSeries | None, inputs: Inputs, values: Floats, margin: float
) -> Envelope:
    if series is None:
        low, high = np.minimum(values, 0), np.maximum(values, 0)
    else:
        low, high = series.profiles.extremes()
    stray = margin * np.maximum(np.abs(low), np.abs(high))
    # Below zero loading pandapower's motor would still draw reactive power: that is not linear.
    reversing = (np.array(inputs.table, dtype=object) == "motor") & (low < stray)
    if kind == "box" or series is None:
        return Envelope.box(np.where(reversing, 0, low - stray), high + stray)
    if reversing.any():
        raise InputError(
            f"{named('motor', inputs.index[reversing])}: margin takes loading_percent below 0. "
            "Use envelope='box' or a smaller margin, or model it as a load."
        )
    return Envelope.hull(series.profiles).widened(stray)


def cautious_case(case: Case, net: Any, stated: Collection[str], capability: Rules) -> Case:
    """With the careful limits and capability, where the user stated none."""
    limits = case.limits
    if "limits_pu" not in stated:
        limits = replace(limits, vm=cautious_voltage_limits(net, case.grid, case.bus))
    if "max_loading_percent" not in stated:
        limits = replace(limits, loading=loading_limits("net", net, case.grid.branches))
    unstated = np.array([rule is None for rule in capability.each], dtype=bool)
    return replace(case, limits=limits, inverters=case.inverters.held_to_code(unstated))
