"""Whether a net is still the one that a study was made from. Operating points may differ."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import refuse
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.power_limits import Capability
from pp_droopcert._model.taps import Taps
from pp_droopcert._pandapower.controller.phase_fit import phase_faults, unmerged
from pp_droopcert._pandapower.controller.taps import certified_positions, tap_faults
from pp_droopcert._pandapower.grid import read_grid
from pp_droopcert._pandapower.net.holders import gen_limits
from pp_droopcert._pandapower.net.options import enforces_q_limits
from pp_droopcert._pandapower.net.q_limits import stated_limits
from pp_droopcert._pandapower.net.series import own_series
from pp_droopcert._pandapower.net.tables import HOLDERS, INJECTIONS, by_cause, in_service, named
from pp_droopcert._pandapower.net.values import column_at
from pp_droopcert.errors import InputError

_HEADLINE = "The net differs from the certified one"
# A net that went through a file keeps about 15 decimals.
_RELATIVE, _ABSOLUTE = 1e-8, 1e-13
_RATING_COLUMNS = {
    "line": ("max_i_ka", "df", "parallel"),
    "trafo": ("sn_mva", "df", "parallel"),
    "trafo3w": ("sn_hv_mva", "sn_mv_mva", "sn_lv_mva"),
}


def check_same_net(net: Any, case: Case, studied: Any) -> Taps:
    """Refuse a net whose grid, elements or inverters differ from those of `studied`.

    Regulated taps may be at any position. Returns them as the net has them.
    """
    controlled = net.sgen.index.intersection(case.inverters.index)
    auto_taps = any(each.added for each in case.taps.regulators)
    try:
        read = read_grid(net, case.grid.head_bus, inverters=controlled, auto_taps=auto_taps)
    except InputError as error:
        raise InputError(f"{_HEADLINE}. {error}") from error
    refuse(_HEADLINE, tap_faults(case.taps, read.taps))
    grid = read.taps.moved(read.grid, certified_positions(case.taps, read.taps))
    if case.phases:
        studied, certified = unmerged(studied), case.phases.balanced
        # With three phases, no load depends on voltage.
        grid = replace(grid, zip_p=0 * grid.zip_p, zip_q=0 * grid.zip_q)
        faults = _grid_faults(certified, grid) + phase_faults(net, case, studied)
    else:
        faults = _grid_faults(case.grid, grid)
    for table in INJECTIONS:
        faults += _element_faults(table, _places(studied, table, case), _places(net, table, case))
    for table in HOLDERS:
        # In the copies, a gen at a head or slack is out of service, as it has no bearing.
        faults += _element_faults(table, *(_places(n, table, case) for n in (studied, read.net)))
    fed = own_series(net, read.scope)[0]
    refuse(_HEADLINE, faults + _inverter_faults(net, case, studied, fed))
    return read.taps


def _grid_faults(certified: Grid, present: Grid) -> list[str]:
    before, now = _by_bus(certified), _by_bus(present)
    found = {
        "no longer supplied from the head": before.index.difference(now.index),
        "not part of the certified grid": now.index.difference(before.index),
    }
    common = before.index.intersection(now.index)
    before, now = before.loc[common], now.loc[common]
    for fault in before.columns.unique(0):
        tolerance = 0 if fault == "connected differently" else _RELATIVE
        same = np.isclose(now[fault], before[fault], tolerance, _ABSOLUTE).all(axis=1)
        found[fault] = common[~same]
    return [f"{named('bus', buses)}: {fault}" for fault, buses in found.items() if len(buses)]


def _by_bus(grid: Grid) -> pd.DataFrame:
    """The grid's data by bus, whatever the order of the net's rows, under each fault's words."""
    own = np.full(grid.size, np.inf)
    np.minimum.at(own, grid.bus_node, grid.bus)
    # Star points and open line ends have no bus. They count towards the nearest one above.
    anchor, busless = np.arange(grid.size), np.flatnonzero(np.isinf(own))
    for node in busless:
        anchor[node] = anchor[grid.parent[node]]
    above = np.where(grid.parent < 0, -1, own[anchor[grid.parent]])
    attached = np.zeros((grid.size, 4))
    np.add.at(attached, anchor[busless], np.column_stack([grid.r, grid.x, grid.g, grid.b])[busless])
    ratio = grid.turns2 / np.where(grid.parent < 0, 1, grid.turns2[anchor[grid.parent]])
    # Taking out the ratios above keeps one moved tap from marking every bus below it.
    parts: dict[str, Any] = {
        "connected differently": [own, above],
        "the branch that feeds it has another impedance": np.stack([grid.r, grid.x]) / grid.turns2,
        "another tap, ratio or nominal voltage": [ratio, grid.base_kv],
        "other shunts or line charging": np.stack([grid.g, grid.b]) * grid.turns2,
        "an open line or three-winding transformer there differs": attached.T,
        "the loads depend differently on voltage": [*grid.zip_p.T, *grid.zip_q.T],
        **_mesh_parts(grid, anchor, own),
    }
    tables = {
        fault: pd.DataFrame(np.transpose(columns)[grid.bus_node], grid.bus)
        for fault, columns in parts.items()
    }
    return pd.concat(tables, axis=1)


def _mesh_parts(grid: Grid, anchor: Ints, own: Floats) -> dict[str, Floats]:
    """As values × nodes, summed at the nearest node with a bus."""
    mesh, turns2 = grid.mesh, grid.turns2

    def summed(nodes: Ints, *values: Floats) -> Floats:
        return np.array([np.bincount(anchor[nodes], each, grid.size) for each in values])

    return {
        "a loop there is opened, closed, or has another ratio or phase shift": summed(
            mesh.cut, own[anchor[mesh.twin]] + 1, turns2[mesh.cut], np.exp(mesh.shift)
        ),
        "a slack there is new, gone, or has another voltage or angle against the head": summed(
            mesh.slack, mesh.slack_ratio, np.exp(mesh.slack_angle)
        ),
        "a gen or xward there holds another voltage": summed(mesh.gen, mesh.gen_vm),
    }


def _places(net: Any, table: str, case: Case) -> dict[int, int]:
    """The bus of each element that is in service in the certified grid."""
    buses = net[table]["bus"]
    return dict(buses[in_service(net, table) & buses.isin(case.grid.bus).to_numpy()].items())


def _element_faults(table: str, before: dict[int, int], now: dict[int, int]) -> list[str]:
    found = {
        "missing or out of service": [index for index in before if index not in now],
        "not covered by the certificate": [index for index in now if index not in before],
        "at another bus": [index for index, bus in before.items() if now.get(index, bus) != bus],
    }
    return [f"{named(table, indices)}: {fault}" for fault, indices in found.items() if indices]


def _inverter_faults(net: Any, case: Case, studied: Any, fed: Collection[Any]) -> list[str]:
    """`fed` holds the (table, column, index) that the net's own time series set."""
    index = case.inverters.index
    before, now = (column_at(each.sgen, "sn_mva", index) for each in (studied, net))
    scaling = column_at(net.sgen, "scaling", index)
    moving = np.array([("sgen", "scaling", sgen) in fed for sgen in index.tolist()], dtype=bool)
    limits, faults = stated_limits(net, "sgen", index)
    # Another scaling is an operating point, unless pandapower clips q_mvar before it scales it.
    size = scaling if enforces_q_limits(net) else column_at(studied.sgen, "scaling", index)
    size = np.nan_to_num(np.abs(size))
    causes = {
        # An inverter that was certified without a rating may have been given one since.
        "another sn_mva": np.isfinite(before) & ~np.isclose(now, before, _RELATIVE, _ABSOLUTE),
        "other reactive limits, which leave less than was certified": (
            (size > 0) & _cuts(limits.scaled(size), case)
        ),
        "scaling is 0, so it can inject nothing": (
            (scaling == 0) & (case.inverters.reserve > 0) & ~moving
        ),
    }
    present = np.isin(index, net.sgen.index)
    return faults + by_cause("sgen", index, {text: at & present for text, at in causes.items()})


def _cuts(limits: Capability, case: Case) -> Bools:
    """The inverters whose limits, as injected, leave less than the study counts on."""
    own, reserve = case.inverters.capability, case.inverters.reserve
    lines = (own.low, own.high, limits.low, limits.high)
    low, high = case.inverter_power()
    knots = np.vstack([low, high, *(each.x.T for each in lines)])
    # On both sides of each knot, since a jump's own place is lost to rounding.
    near = _RELATIVE * np.maximum(np.abs(knots), _ABSOLUTE)
    p = np.clip(np.vstack([knots - near, knots + near]), low, high)
    used = np.stack([own.clip(-reserve, p), own.clip(reserve, p)])
    return np.asarray((np.abs(limits.clip(used, p) - used) > _RELATIVE * reserve).any(axis=(0, 1)))


def rating_notes(net: Any, case: Case, studied: Any) -> list[str]:
    """A rating moves no voltage in `runpp`, so a lower one is no reason to refuse the net."""
    notes = []
    for table, columns in _RATING_COLUMNS.items():
        index = studied[table].index[in_service(studied, table)]
        lower = np.zeros(len(index), dtype=bool)
        for name in columns:
            before, now = (column_at(each[table], name, index) for each in (studied, net))
            lower |= now < np.nan_to_num(before, nan=np.inf) * (1 - _RELATIVE)
        cause = "rated lower than in the study, so the proved loading does not hold there."
        notes += by_cause(table, index, {cause: lower})
    (at, studied_q), (_, q) = gen_limits(studied, case), gen_limits(net, case)
    tighter = (q.low > studied_q.low + _ABSOLUTE) | (q.high < studied_q.high - _ABSOLUTE)
    cause = "has tighter reactive limits than in the study. At one, it lets its voltage go."
    return notes + by_cause("gen", case.inputs.index[at], {cause: tighter})
