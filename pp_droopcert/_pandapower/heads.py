"""The voltages of a study's heads: as given, or from the net's set points and its own series."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Floats
from pp_droopcert._pandapower.grid import NetGrid
from pp_droopcert._pandapower.net.tables import named
from pp_droopcert.errors import InputError


@dataclass(frozen=True, eq=False)
class Heads:
    range_pu: Floats
    """Islands × (low, high)."""
    steps: Floats | None
    """Steps × islands."""
    warnings: tuple[str, ...]


def read_heads(
    net: Any,
    read: NetGrid,
    given: tuple[float, float] | None,
    series: dict[int, Floats],
    *,
    stepped: bool,
) -> Heads:
    """`series` is by ext_grid. With `stepped` it is part of the steps, or else only widens."""
    ends = _without_series(read, given)
    steps, warnings = None, []
    for ext_grid, vm_pu in series.items():
        island = _island(net, read, ext_grid)
        low, high = ends[island]
        if vm_pu.min() < low or vm_pu.max() > high:
            span = f"ext_grid {ext_grid}: its series spans {vm_pu.min():g} to {vm_pu.max():g} pu"
            if given:
                warnings.append(
                    f"{span}, which head_pu does not cover. Leave head_pu out to do so."
                )
            elif not stepped:
                warnings.append(f"{span}, and widens the head's range. head_pu sets another.")
                ends[island] = min(low, vm_pu.min()), max(high, vm_pu.max())
        if stepped and not given:
            steps = np.tile(read.set_point_pu, (len(vm_pu), 1)) if steps is None else steps
            steps[:, island], ends[island] = vm_pu, (vm_pu.min(), vm_pu.max())
    return Heads(ends, steps, tuple(warnings))


def _without_series(read: NetGrid, given: tuple[float, float] | None) -> Floats:
    """A head without a set point of its own gets the middle as one."""
    unset = np.isnan(read.set_point_pu)
    if given is not None:
        read.net.ext_grid.loc[read.ext_grid[np.flatnonzero(unset)], "vm_pu"] = sum(given) / 2
        return np.tile(given, (len(unset), 1))
    if unset.any():
        heads = named("bus", read.grid.head_bus[unset])
        raise InputError(f"head_pu is required, since no ext_grid sets the voltage of {heads}.")
    return np.stack([read.set_point_pu] * 2, axis=1)


def _island(net: Any, read: NetGrid, ext_grid: int) -> int:
    bus, scope = np.array([net.ext_grid.bus.at[ext_grid]]), read.scope
    together = scope.island == scope.island[scope.circuit.nodes(bus)]
    if np.count_nonzero(scope.circuit.slack & together) > 1:
        raise InputError(
            f"ext_grid {ext_grid}: a time series moves its vm_pu, but the slacks of one island can "
            "only move together. Take the controller out of service, and give head_pu."
        )
    return int(read.grid.island[read.grid.nodes(bus)][0])
