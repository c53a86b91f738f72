"""What holds a voltage beside the heads: further slacks, and `gen` and `xward` elements."""

from dataclasses import replace
from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import listed
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.interval import Interval
from pp_droopcert._pandapower.net.q_limits import stated_limits
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.tables import by_cause, in_service, named
from pp_droopcert._pandapower.net.values import column_at, flagged


def holder_faults(net: Any, options: dict[str, Any], scope: Scope) -> list[str]:
    index = scope.index(net, "gen").to_numpy()
    faults = _set_point_faults(net, index, scope)
    for option, limited in (("enforce_p_lims", _p_limited), ("enforce_q_lims", _q_limited)):
        if options.get(option) and len(clipped := index[limited(net, index)]):
            faults.append(
                f"user_pf_options: {option} clips the power of {named('gen', clipped)}. Switch it "
                "off, or make those that reach a limit sgens with that power"
            )
    sharing = len(scope.slack_bus) or len(index) or scope.holds(net, "xward").any()
    if options.get("distributed_slack") and sharing:
        faults.append(
            "user_pf_options: distributed_slack moves the power of generators and slacks, which "
            "the study does not"
        )
    return faults


def holder_warnings(net: Any, scope: Scope) -> list[str]:
    if not len(net.gen):
        return []
    slack = slack_gens(net, scope)
    index = net.gen.index[scope.holds(net, "gen") | slack].to_numpy()
    (limits, faults), slack = stated_limits(net, "gen", index), np.isin(index, net.gen.index[slack])
    causes = {
        "taken to hold vm_pu even beyond its reactive limits, as runpp does by default. certify "
        "names those that may pass them. To study one at its limit, make it an sgen.": ~slack,
        "is a slack, and is taken to hold vm_pu even beyond its reactive limits. Whether it may "
        "pass them is not checked.": slack,
    }
    limited = {text: rows & limits.limited for text, rows in causes.items()}
    return by_cause("gen", index, limited) + [f"{fault}." for fault in faults]


def slack_gens(net: Any, scope: Scope) -> Bools:
    """The rows of `gen` that are a head or a further slack of the study."""
    return in_service(net, "gen") & flagged(net.gen, "slack") & scope.holds_buses(net.gen.bus)


def gen_limits(net: Any, case: Case) -> tuple[Ints, Interval]:
    """The gens' positions among the inputs, and the Mvar that each has at any of its powers."""
    at = case.inputs.groups().get(("gen", "p_mw"), np.zeros(0, dtype=np.int64))
    limits = stated_limits(net, "gen", case.inputs.index[at])[0]
    return at, limits.guaranteed(Interval(*case.envelope.extremes()).at(at))


def gens_beyond_limits(net: Any, case: Case, needed: Interval) -> list[str]:
    """A sentence on the gens whose reactive power, in Mvar by node of `mesh.gen`, may pass a limit.

    `net` is a snapshot's. The gens at one node share its power, so their limits add up.
    """
    (at, limits), names = gen_limits(net, case), []
    for node, low, high in zip(case.grid.mesh.gen, *needed.ends, strict=True):
        here = case.inputs.node[at] == node
        if here.any() and (low < limits.low[here].sum() or high > limits.high[here].sum()):
            gens = named("gen", case.inputs.index[at[here]])
            names.append(f"{gens} ({low:.4g} to {high:.4g} Mvar)")
    if not names:
        return []
    return [
        f"To hold its voltage, {listed(names, 4)} may need reactive power beyond its limits. A "
        "real generator then lets its voltage go, and the grid may leave the band."
    ]


def holder_assumptions(net: Any, scope: Scope) -> list[str]:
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


def _set_point_faults(net: Any, index: Ints, scope: Scope) -> list[str]:
    if not len(index):
        return []
    vm, node = column_at(net.gen, "vm_pu", index), scope.circuit.nodes(net.gen.bus[index].values)
    return [
        f"{named('gen', index[here])}: vm_pu is {listed(vm[here])}, not one value between 0 and 2"
        for here in (node == each for each in np.unique(node))
        if not 0 < vm[here].min() == vm[here].max() <= 2
    ]


def _p_limited(net: Any, index: Ints) -> Bools:
    ends = [column_at(net.gen, name, index) for name in ("min_p_mw", "max_p_mw")]
    return np.asarray(np.isfinite(ends).any(axis=0))


def _q_limited(net: Any, index: Ints) -> Bools:
    return stated_limits(net, "gen", index)[0].limited
