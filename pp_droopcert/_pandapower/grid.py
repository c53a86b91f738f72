"""From a user's net to the grid that `runpp` solves, or to every reason why not."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.checks import listed, positive, refuse
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.taps import Taps
from pp_droopcert._pandapower.net import holders, regulators, screening
from pp_droopcert._pandapower.net.circuit import Circuit, convert
from pp_droopcert._pandapower.net.controllers import screen_controllers
from pp_droopcert._pandapower.net.copying import private_copy, quiet
from pp_droopcert._pandapower.net.forest import Forest, span
from pp_droopcert._pandapower.net.options import modelled_options, option_faults, option_warnings
from pp_droopcert._pandapower.net.referral import refer
from pp_droopcert._pandapower.net.scope import Scope, find_scope, scope_warnings, source_faults
from pp_droopcert._pandapower.net.tables import (
    BRANCHES,
    DC_SIDE,
    HOLDERS,
    OUTSIDE,
    check_is_net,
    check_references,
    in_service,
    named,
)
from pp_droopcert._pandapower.net.tap_rules import activate, tap_rules
from pp_droopcert._pandapower.net.tap_screening import acting_rules, tap_warnings
from pp_droopcert._pandapower.net.values import BadValue, numbers, take_out_bad_values
from pp_droopcert._pandapower.net.zero_lines import replace_by_switches, zero_line_warnings
from pp_droopcert.errors import InputError

_HEADLINE = "The net cannot be studied"


@dataclass(frozen=True, eq=False)
class NetGrid:
    grid: Grid
    net: Any
    """A private copy, cut at the heads, with one ext_grid in service at each head and slack."""
    scope: Scope
    """Of that copy."""
    ext_grid: Ints
    """Those of the heads, and then those of the further slacks."""
    set_point_pu: Floats
    """By island. NaN where the user's net has no slack at the head."""
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    taps: Taps


def read_grid(
    net: Any,
    head_bus: Ints | None = None,
    buses: Ints | None = None,
    inverters: Any = None,
    auto_taps: bool = False,
) -> NetGrid:
    """With `buses`, islands that hold none of them and none of `inverters` are left out."""
    check_is_net(net)
    for name, given in (("head_bus", head_bus), ("buses", buses)):
        if given is not None and not len(given):
            raise InputError(f"{name} is empty.")
    options, controllers = dict(net.get("user_pf_options") or {}), net.controller
    net, bad_values, zero_lines = _prepared(net, options)
    sources = _with_sources_only(net)
    scope = find_scope(sources, _survey(sources, net, bad_values), head_bus, buses, inverters)
    rules, tap_faults = acting_rules(net, tap_rules(net, controllers, auto_taps), scope)
    for rule in (automatic := [rule for rule in rules if rule.automatic]):
        activate(net, rule.table, rule.index)

    set_points, faults = _set_points(sources, scope)
    faults += screening.value_faults(net, bad_values, scope)
    faults += screening.outside_faults(net, scope, whole_net=head_bus is None and buses is None)
    faults += screening.circuit_faults(net, scope) + option_faults(net, options, scope)
    faults += source_faults(scope) + holders.holder_faults(net, options, scope)
    nobody, warnings = screening.cut_off(net, scope)
    refused, doubted = screen_controllers(net, controllers, scope, inverters)
    refuse(_HEADLINE, faults + nobody + refused + tap_faults)

    warnings += tap_warnings(net, rules, scope) + screening.import_warnings(net)
    warnings += scope_warnings(scope)
    warnings += zero_line_warnings(zero_lines, scope) + option_warnings(net, options, scope)
    warnings += holders.holder_warnings(net, scope) + doubted
    notes = screening.element_notes(net, scope, [x.index for x in rules if x.table == "trafo"])
    notes += _left_out(net, scope)

    ext_grid = _cut(net, scope, set_points)
    if automatic or not scope.kept.all() or len(scope.slack_bus) or net.gen.in_service.any():
        scope = find_scope(net, convert(net), scope.head_bus, None, None)
    tapped, doubted = regulators.tapped_groups(net, rules, scope)
    forest = span(scope, regulators.kept_apart(tapped, scope))
    grid = _solvable_grid(net, scope, forest)
    taps = regulators.read_taps(net, tapped, scope, forest, grid)
    set_points = set_points[: len(scope.head_bus)]
    return NetGrid(
        grid, net, scope, ext_grid, set_points, (*warnings, *doubted), tuple(notes), taps
    )


def _prepared(net: Any, options: dict[str, Any]) -> tuple[Any, list[BadValue], pd.DataFrame]:
    """A private copy that pandapower can convert, and the values and lines replaced for that."""
    net = private_copy(net)
    net.user_pf_options = modelled_options(options)
    for name in ("sn_mva", "f_hz"):
        positive(f"net.{name}", net.get(name))
    check_references(net)
    bad_values = take_out_bad_values(net)
    return net, bad_values, replace_by_switches(net)


def _solvable_grid(net: Any, scope: Scope, forest: Forest) -> Grid:
    with np.errstate(all="ignore"):
        grid = refer(net, scope, forest)
    if (resonant := ~np.isfinite(grid.r + grid.x)).any():
        cancelling = named("bus", grid.bus[resonant[grid.bus_node]])
        refuse(_HEADLINE, [f"{cancelling}: the admittances of its parallel branches cancel"])
    if not grid.determined:
        refuse(_HEADLINE, ["the reactances in a loop, or on the way to a generator, cancel"])
    return grid


def _with_sources_only(net: Any) -> Any:
    """A view of the net without what lies outside the model, and with each slack an ext_grid."""
    view = pandapowerNet({**net})
    for table in ("gen", *OUTSIDE, *DC_SIDE):
        if len(net[table]):
            view[table] = net[table].iloc[:0]
    grids, gens = in_service(net, "ext_grid"), in_service(net, "gen") & net.gen.slack.to_numpy(bool)

    def both(column: str) -> Any:
        return np.concatenate(
            [numbers(net.ext_grid[column])[grids], numbers(net.gen[column])[gens]]
        )

    names = [f"ext_grid {index}" for index in net.ext_grid.index[grids]]
    view.ext_grid = pd.DataFrame(
        {
            "bus": both("bus").astype(np.int64),
            "source": names + [f"gen {index}" for index in net.gen.index[gens]],
            "set_point": both("vm_pu"),
            "vm_pu": 1.0,
            "va_degree": 0.0,
            "slack_weight": 1.0,
            "in_service": True,
        }
    )
    return view


def _survey(sources: Any, net: Any, bad_values: list[BadValue]) -> Circuit:
    """Convert the whole net, to learn what is supplied and how it is connected."""
    cause = "no ext_grid is in service at a bus in service, so nothing is supplied"
    if sources.ext_grid.bus.isin(net.bus.index[in_service(net, "bus")]).any():
        try:
            return convert(sources)
        except Exception as error:  # pandapower raises all kinds, even UserWarning
            cause = f"pandapower cannot convert it ({type(error).__name__}: {error})"
    faults = [cause, *screening.value_faults(net, bad_values, None)]
    raise InputError("\n  - ".join([f"{_HEADLINE}:", *faults]))


def _set_points(sources: Any, scope: Scope) -> tuple[Floats, list[str]]:
    nodes = scope.circuit.nodes(sources.ext_grid.bus.to_numpy())
    values, faults = sources.ext_grid.set_point.to_numpy(), []
    set_points = np.full(len(scope.source_bus), np.nan)
    for source, head in enumerate(scope.circuit.nodes(scope.source_bus)):
        if len(here := values[nodes == head]):
            set_points[source] = here[0]
            if not (here.min() == here.max() and 0 < here[0] <= 2):
                names = listed(sources.ext_grid.source[nodes == head])
                faults.append(f"{names}: vm_pu is {listed(here)}, not one value between 0 and 2")
    return set_points, faults


def _left_out(net: Any, scope: Scope) -> list[str]:
    supplied = np.isin(net.bus.index, scope.circuit.bus)
    causes = {
        "not supplied": in_service(net, "bus") & ~supplied,
        "upstream of the head or in another island": supplied & ~scope.holds(net, "bus"),
    }
    return [
        f"Left out as {cause}: {named('bus', net.bus.index[rows])}."
        for cause, rows in causes.items()
        if rows.any()
    ]


def _cut(net: Any, scope: Scope, set_points: Floats) -> Ints:
    """Leave only the scope supplied, by one ext_grid at each head and slack, and return those."""
    for table in (*BRANCHES, *HOLDERS):
        if len(net[table]):
            net[table]["in_service"] = scope.holds(net, table)
    circuit = scope.circuit
    if len(opened := circuit.index[(circuit.table == "switch") & ~scope.kept_branches]):
        net.switch.loc[opened, "closed"] = False
    for table in (*OUTSIDE, *DC_SIDE):
        if len(net[table]):
            net[table] = net[table].iloc[:0].copy()

    nodes = circuit.nodes(net.ext_grid.bus.to_numpy(dtype=np.int64))
    nodes[~in_service(net, "ext_grid")] = -1
    own, chosen = net.ext_grid.index, []
    for bus, vm_pu in zip(scope.source_bus, set_points, strict=True):
        if len(here := own[nodes == circuit.nodes(bus)]):
            chosen.append(here[0])
        else:
            with quiet():
                chosen.append(
                    pp.create_ext_grid(net, bus, np.nan_to_num(vm_pu, nan=1), name="head")
                )
    net.ext_grid["in_service"] = net.ext_grid.index.isin(chosen)
    return np.array(chosen, dtype=np.int64)
