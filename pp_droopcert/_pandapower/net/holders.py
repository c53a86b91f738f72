"""What holds a voltage beside the heads: further slacks, and `gen` and `xward` elements."""

from dataclasses import replace
from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.checks import listed
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.interval import Interval
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.tables import named
from pp_droopcert._pandapower.net.values import numbers

_Q_LIMITS = ("min_q_mvar", "max_q_mvar")
_LIMITS = {
    "enforce_p_lims": ("min_p_mw", "max_p_mw"),
    "enforce_q_lims": (*_Q_LIMITS, "id_q_capability_characteristic"),
}


def holder_faults(net: Any, options: dict[str, Any], scope: Scope) -> list[str]:
    faults = _set_point_faults(net, scope)
    for option, columns in _LIMITS.items():
        if options.get(option) and (rows := _limited(net, scope, columns)).any():
            faults.append(
                f"user_pf_options: {option} clips the power of {named('gen', net.gen.index[rows])}"
                ". Switch it off, or make those that reach a limit sgens with that power"
            )
    sharing = len(scope.slack_bus) or any(scope.holds(net, t).any() for t in ("gen", "xward"))
    if options.get("distributed_slack") and sharing:
        faults.append(
            "user_pf_options: distributed_slack moves the power of generators and slacks, which "
            "the study does not"
        )
    return faults


def holder_warnings(net: Any, scope: Scope) -> list[str]:
    rows = _limited(net, scope, _LIMITS["enforce_q_lims"])
    if not rows.any():
        return []
    return [
        f"{named('gen', net.gen.index[rows])}: taken to hold vm_pu even beyond min_q_mvar and "
        "max_q_mvar, as runpp does by default. certify names those that may pass them. To "
        "study one at its limit, make it an sgen."
    ]


def gens_beyond_limits(net: Any, grid: Grid, needed: Interval) -> list[str]:
    """A sentence on the gens whose reactive power, in Mvar by node of `mesh.gen`, may pass a limit.

    `net` is a snapshot's. The gens at one node share its power, so their limits add up.
    """
    gens, names = net.gen[net.gen.in_service].reindex(columns=["bus", *_Q_LIMITS]), []
    nodes = grid.nodes(gens.bus.to_numpy(dtype=np.int64))
    lowest, highest = (numbers(gens[column]) for column in _Q_LIMITS)
    for node, low, high in zip(grid.mesh.gen, *needed.ends, strict=True):
        here = nodes == node
        if here.any() and (low < lowest[here].sum() or high > highest[here].sum()):
            names.append(f"{named('gen', gens.index[here])} ({low:.4g} to {high:.4g} Mvar)")
    if not names:
        return []
    return [
        f"To hold its voltage, {listed(names, 4)} may need reactive power beyond min_q_mvar or "
        "max_q_mvar. A real generator then lets its voltage go, and the grid may leave the band."
    ]


def holder_notes(net: Any, scope: Scope) -> list[str]:
    notes = [
        f"{named(table, net[table].index[rows])}: vm_pu is held, whatever the head's voltage."
        for table in ("gen", "xward")
        if (rows := scope.holds(net, table)).any()
    ]
    for island in np.unique(scope.slack_island):
        notes.append(
            f"The slack at {named('bus', scope.slack_bus[scope.slack_island == island])} moves in "
            f"step with the head at bus {scope.head_bus[island]}, at the angle between their "
            "va_degree. Slacks that drift apart drive power through the grid, which is not covered."
        )
    return notes


def levelled(grid: Grid, net: Any, ext_grid: Ints, slack_bus: Ints) -> tuple[Grid, list[str]]:
    """With each further slack at its head's voltage, here and in `net`, and a warning on that.

    `ext_grid` lists the heads' and then the further slacks' own.
    """
    mesh, (heads, slacks) = grid.mesh, np.split(ext_grid, [len(grid.heads)])
    if not (moved := mesh.slack_ratio != 1).any():
        return grid, []
    own = listed(f"{vm:g} pu" for vm in net.ext_grid.vm_pu[slacks[moved]])
    net.ext_grid.loc[slacks, "vm_pu"] = net.ext_grid.vm_pu[heads[grid.island[mesh.slack]]].values
    return replace(grid, mesh=replace(mesh, slack_ratio=np.ones(len(slacks)))), [
        f"head_pu puts all slacks of an island at one voltage. In the net, the slack at "
        f"{named('bus', slack_bus[moved])} ({own}) differs from its head, so the net as it stands "
        "may leave the band. Leave head_pu out to keep each slack at its own vm_pu."
    ]


def demand_factor(grid: Grid, nodes: Ints) -> Floats:
    """What voltage-dependent loads make the model multiply active power by, at generators' nodes.

    pandapower leaves a generator's own power as it is.
    """
    vm = np.ones(grid.size)
    vm[grid.mesh.gen] = grid.mesh.gen_vm
    return (1 + grid.zip_p[:, 0] * (vm - 1) + grid.zip_p[:, 1] * (vm**2 - 1))[nodes]


def _set_point_faults(net: Any, scope: Scope) -> list[str]:
    if not len(frame := net.gen[scope.holds(net, "gen")]):
        return []
    vm, node = numbers(frame.vm_pu), scope.circuit.nodes(frame.bus.to_numpy())
    return [
        f"{named('gen', frame.index[here])}: vm_pu is {listed(vm[here])}, not one value between 0 "
        "and 2"
        for here in (node == each for each in np.unique(node))
        if not 0 < vm[here].min() == vm[here].max() <= 2
    ]


def _limited(net: Any, scope: Scope, columns: tuple[str, ...]) -> Bools:
    rows = np.zeros(len(net.gen), dtype=bool)
    for column in net.gen.columns.intersection(columns):
        rows |= np.isfinite(numbers(net.gen[column]))
    return rows & scope.holds(net, "gen")
