"""From a net and a study's arguments to a `Case`."""

import threading
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pp_droopcert._model.case import Case
from pp_droopcert._model.inverter_rules import Rules
from pp_droopcert._model.limits import Limits
from pp_droopcert._model.phases import PhasedGrid
from pp_droopcert._model.settings import STUDY
from pp_droopcert._pandapower.assumptions import Remarks
from pp_droopcert._pandapower.controller.available import uncurtailed
from pp_droopcert._pandapower.grid import read_grid
from pp_droopcert._pandapower.heads import read_heads
from pp_droopcert._pandapower.net.equipment import equipped, own_q_warnings
from pp_droopcert._pandapower.net.holders import holder_assumptions, levelled
from pp_droopcert._pandapower.net.limits import (
    cautious_voltage_limits,
    loading_limits,
    voltage_limits,
)
from pp_droopcert._pandapower.net.options import enforces_q_limits
from pp_droopcert._pandapower.net.profiles import TimeSeries, file_remarks
from pp_droopcert._pandapower.net.ranges import envelope_of, input_ranges
from pp_droopcert._pandapower.net.screening import balance_warnings
from pp_droopcert._pandapower.net.sizing import Sizing, size_inverters
from pp_droopcert._pandapower.net.steps import read_steps
from pp_droopcert._pandapower.net.tables import check_is_net
from pp_droopcert._pandapower.phases.plants import merge_plants
from pp_droopcert._pandapower.phases.reading import on_three_phases, prepare_phases
from pp_droopcert._pandapower.snapshot import Snapshot
from pp_droopcert.errors import InputError

_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True, eq=False)
class Reading:
    case: Case
    snapshot: Snapshot
    series: TimeSeries
    envelope: str
    sizing: Sizing
    warnings: tuple[str, ...]
    """Those that are still to be raised."""
    remarks: Remarks


def read_case(net: Any, settings: Mapping[str, Any]) -> Reading:
    """`settings` holds every setting of a study, checked."""
    # pandas swaps the process's warning filters as it works, which goes wrong between threads.
    with _ONE_AT_A_TIME:
        check_is_net(net)
        return _read_case(uncurtailed(net), settings)


def _read_case(net: Any, settings: Mapping[str, Any]) -> Reading:
    profiles, buses = settings["profiles"], settings["buses"]
    read = read_grid(net, settings["head_bus"], buses, settings["inverters"], settings["auto_taps"])
    grid, studied = read.grid, read.net
    level_warnings: list[str] = []
    if settings["head_pu"] is not None:
        grid, level_warnings = levelled(grid, studied, read.ext_grid, read.scope.slack_bus)
    phased = settings["phases"] == 3
    if phased:
        by_phase, unlike_pandapower = prepare_phases(read, settings)
    else:
        by_phase, unlike_pandapower = balance_warnings(studied, read.scope), []
    regroup = partial(merge_plants, studied, read.scope, settings["inverters"]) if phased else None
    steps = read_steps(net, profiles, studied, read.scope, grid, regroup)
    inputs, series = steps.inputs, steps.series or TimeSeries.of_table(steps.values)
    if phased:
        grid, inputs = on_three_phases(read, inputs)
    heads = read_heads(
        net, read, settings["head_pu"], steps.head, stepped=isinstance(profiles, str)
    )

    if settings["envelope"] == "profile" and steps.series is None:
        raise InputError("envelope is 'profile', but there are no profiles. Give some, or 'box'.")
    kind = settings["envelope"] or ("profile" if steps.series else "box")
    from_zero = (
        not steps.series or isinstance(profiles, str) or settings["without_profile"] == "range"
    )
    ranges = input_ranges(studied, inputs, series, steps.unused(), from_zero=from_zero)
    envelope = envelope_of(kind, series.profiles, ranges, inputs, settings["margin"])

    own = {name: settings[name] for name in STUDY if STUDY[name].by_inverter or name == "inverters"}
    sizing = size_inverters(studied, inputs, series.profiles, envelope, reach=ranges.reach, **own)
    at = sizing.inverters.p_input
    power = ranges.reach.at(at).times(inputs.dp[at])
    inverters, limited = equipped(
        sizing.inverters, studied, net.controller, power, steps.least_scaling
    )
    limited += own_q_warnings(studied, inputs, ranges.reach, enforced=enforces_q_limits(net))

    buses = grid.bus if buses is None else buses
    nodes = grid.nodes(buses)
    if isinstance(grid, PhasedGrid):
        buses, nodes = np.repeat(buses, 3), grid.phase_nodes(buses).ravel()
    case = Case(
        grid=grid,
        inputs=inputs,
        envelope=envelope,
        profiles=series.profiles,
        head_pu=heads.range_pu,
        head_steps=heads.steps,
        taps=read.taps,
        inverters=inverters,
        bus=buses,
        bus_node=nodes,
        limits=Limits(
            voltage_limits(settings["limits_pu"], studied, grid, buses),
            loading_limits(settings["max_loading_percent"], studied, grid.branches),
        ),
    )
    stiffest = np.max(1 / np.abs(read.scope.circuit.impedance), initial=0)
    warnings = (
        *level_warnings,
        *steps.warnings,
        *heads.warnings,
        *ranges.warnings,
        *by_phase,
        *read.warnings,
        *sizing.warnings,
        *limited,
    )
    return Reading(
        case=case,
        snapshot=Snapshot(studied, read.ext_grid, read.scope.slack_island, float(stiffest), phased),
        series=series,
        envelope=kind,
        sizing=sizing,
        warnings=warnings,
        remarks=Remarks(
            (*file_remarks(profiles, "notes"), *warnings, *holder_assumptions(studied, read.scope)),
            (
                *read.notes,
                *unlike_pandapower,
                *sizing.notes,
                *file_remarks(profiles, "minor_notes"),
            ),
        ),
    )


def cautious_case(case: Case, net: Any, stated: Collection[str], capability: Rules) -> Case:
    """With the careful limits and capability, where the user stated none."""
    limits = case.limits
    if "limits_pu" not in stated:
        limits = replace(limits, vm=cautious_voltage_limits(net, case.grid, case.bus))
    if "max_loading_percent" not in stated:
        limits = replace(limits, loading=loading_limits("net", net, case.grid.branches))
    unstated = np.array([rule is None for rule in capability.each], dtype=bool)
    return replace(case, limits=limits, inverters=case.inverters.held_to_code(unstated))
