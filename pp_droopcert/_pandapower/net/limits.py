"""The limits of a study, by bus and by branch, from the user or from the net's own columns."""

from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.checks import indices, listed, positive, refuse
from pp_droopcert._model.grid import Branches, Grid
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.settings import DEFAULT
from pp_droopcert._pandapower.net.tables import by_cause, named
from pp_droopcert._pandapower.net.values import column_at, column_of
from pp_droopcert.errors import InputError

_COLUMNS = ("min_vm_pu", "max_vm_pu")
_UNSET = (0.0, 2.0)
"""What pandapower fills in at the other buses once one bus is given limits."""


def voltage_limits(given: Any, net: Any, grid: Grid, bus: Ints) -> Interval:
    """From a pair, `"net"` or a DataFrame by bus."""
    if isinstance(given, tuple):
        return Interval(np.full(len(bus), given[0]), np.full(len(bus), given[1]))
    own = stated_voltages(net.bus if isinstance(given, str) else _checked(given, net), bus)
    low, high = DEFAULT.limits_pu
    head = at_head(grid, bus)
    limits = Interval(
        np.where(head, 0, np.nan_to_num(own.low, nan=low)),
        np.where(head, np.inf, np.nan_to_num(own.high, nan=high)),
    )
    return _uncrossed(limits, bus)


def cautious_voltage_limits(net: Any, grid: Grid, bus: Ints) -> Interval:
    """The tighter of the default and the net's own. The heads keep the default."""
    own, (low, high), head = stated_voltages(net.bus, bus), DEFAULT.limits_pu, at_head(grid, bus)
    limits = Interval(
        np.where(head, low, np.fmax(own.low, low)), np.where(head, high, np.fmin(own.high, high))
    )
    return _uncrossed(limits, bus)


def loading_limits(given: float | str, net: Any, branches: Branches) -> Floats:
    """By row, as a share of the rating."""
    if not isinstance(given, str):
        return np.full(len(branches.index), positive("max_loading_percent", given) / 100)
    own = stated_loadings(net, branches)
    faults = [
        f"{names}: max_loading_percent is 0 or less" for names in name_rows(branches, own <= 0)
    ]
    refuse("The net's loading limits cannot be used; give max_loading_percent a number", faults)
    return np.where(np.isfinite(own), own, DEFAULT.max_loading_percent / 100)


def stated_voltages(frame: pd.DataFrame, bus: Ints) -> Interval:
    """NaN where the table states nothing."""
    low, high = (column_at(frame, name, bus) for name in _COLUMNS)
    return Interval(
        np.where(low > _UNSET[0], low, np.nan), np.where(high < _UNSET[1], high, np.nan)
    )


def stated_loadings(net: Any, branches: Branches) -> Floats:
    """By row, as a share of the rating, and NaN where the net states nothing."""
    own, tables = np.full(len(branches.index), np.nan), np.array(branches.table, dtype=object)
    for table in set(branches.table):
        rows = tables == table
        own[rows] = column_at(net[table], "max_loading_percent", branches.index[rows]) / 100
    return own


def at_head(grid: Grid, bus: Ints) -> Bools:
    """Further slacks count as heads."""
    return np.isin(grid.nodes(bus), [*grid.heads, *grid.mesh.slack])


def name_rows(branches: Branches, rows: Bools) -> list[str]:
    """`line 3, 4` and `trafo 0`."""
    tables = np.array(branches.table, dtype=object)
    return [
        named(table, branches.index[rows & (tables == table)])
        for table in dict.fromkeys(tables[rows])
    ]


def _checked(frame: Any, net: Any) -> pd.DataFrame:
    columns = [name for name in _COLUMNS if name in frame.columns]
    if not isinstance(frame, pd.DataFrame) or not columns or frame.columns.has_duplicates:
        raise InputError(
            "limits_pu as a table needs the column min_vm_pu, max_vm_pu or both, once each. It "
            f"has {listed(map(repr, frame.columns)) or 'none'}."
        )
    bus = indices("The index of limits_pu", list(frame.index))
    wrong = {"not in the net": ~np.isin(bus, net.bus.index)}
    for name in columns:
        values = column_of(frame, name)
        usable = frame[name].isna().to_numpy() | ((values >= _UNSET[0]) & (values <= _UNSET[1]))
        wrong[f"{name} is not a number in per unit, between 0 and 2"] = ~usable
    refuse("limits_pu cannot be used", by_cause("bus", bus, wrong))
    return frame


def _uncrossed(limits: Interval, bus: Ints) -> Interval:
    if (crossed := limits.low >= limits.high).any():
        at = crossed.argmax()
        raise InputError(
            f"{named('bus', bus[crossed])}: the voltage limits cross, or leave no room. Bus "
            f"{bus[at]} would have to lie above {limits.low[at]:g} and below {limits.high[at]:g} "
            "pu. Mend min_vm_pu and max_vm_pu, or give limits_pu a pair."
        )
    return limits
