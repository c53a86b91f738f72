"""From the balanced reading of a net to its three phases."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pp_droopcert._model.checks import refuse
from pp_droopcert._model.inputs import Inputs
from pp_droopcert._model.phases import PhasedGrid
from pp_droopcert._pandapower.grid import NetGrid
from pp_droopcert._pandapower.net.copying import private_copy
from pp_droopcert._pandapower.net.tables import by_cause, named
from pp_droopcert._pandapower.phases import cleaning, connections, zero_sequence
from pp_droopcert._pandapower.phases.sequences import HEADLINE, read_sequences

_BALANCED = "which is modelled only with phases=1"


def prepare_phases(read: NetGrid, settings: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """Complete the private copy, or refuse it. Returns (warnings, notes)."""
    net, scope, seed = read.net, read.scope, settings["spread_phases"]
    differences = cleaning.differences(net, scope)
    faults, warnings = zero_sequence.complete(net, typical=settings["zero_sequence"] == "typical")
    wards, shunts = cleaning.drop_head_shunts(net, scope)
    refuse(HEADLINE, _outside(read) + wards + faults)
    if seed is not None:
        warnings.insert(0, connections.spread(net, seed))
    grid = read.grid
    dependent = np.abs(np.hstack([grid.zip_p, grid.zip_q])).sum(axis=1) > 0
    if len(buses := grid.bus[dependent[grid.bus_node]]):
        warnings.append(
            f"The loads at {named('bus', buses)} depend on voltage. With three phases they are "
            "taken at constant power, as runpp_3ph does."
        )
    return warnings, differences + shunts


def on_three_phases(read: NetGrid, inputs: Inputs) -> tuple[PhasedGrid, Inputs]:
    """The grid, and the inputs at its nodes."""
    cleaned = cleaning.clean(private_copy(read.net))
    sequences = read_sequences(cleaned, read.scope, read.grid, read.ext_grid)
    shares = connections.terminal_shares(read.net, inputs)
    grid, node = PhasedGrid.of(read.grid, sequences, inputs.node, *shares)
    return grid, replace(inputs, node=node)


def _outside(read: NetGrid) -> list[str]:
    net, scope, grid = read.net, read.scope, read.grid
    causes = {
        "trafo3w": "runpp_3ph has no three-winding transformer. A head_bus below it leaves it out",
        "gen": f"holds a voltage, {_BALANCED}",
        "xward": f"holds a voltage, {_BALANCED}",
    }
    faults = [
        fault
        for table, cause in causes.items()
        for fault in by_cause(table, net[table].index, {cause: scope.holds(net, table)})
    ]
    if len(scope.slack_bus):
        faults.append(
            f"{named('bus', scope.slack_bus)}: has a second slack of its island, {_BALANCED}"
        )
    if read.taps.size:
        faults.append(f"a tap is regulated, {_BALANCED}. Take its controller out of service")
    ties = np.flatnonzero(np.isin(grid.branches.node, grid.mesh.cut)).tolist()
    faults += [f"{grid.branches.name(row)}: closes a loop, {_BALANCED}" for row in ties]
    return faults
