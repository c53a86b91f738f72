"""The time series that a net's own controllers write into its tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandapower.control import ConstControl, DERController
from pandapower.timeseries import DFData

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.checks import listed, refuse
from pp_droopcert._pandapower.net.injections import POWER_COLUMNS
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.tables import named, running
from pp_droopcert._pandapower.net.values import numbers

HEAD_VOLTAGE = ("ext_grid", "vm_pu")
SERIES_KEYS = (
    *((table, column) for table, columns in POWER_COLUMNS.items() for column in columns),
    *((table, "scaling") for table in POWER_COLUMNS if not table.endswith("ward")),
)
"""The (table, column) that a profile can set."""


@dataclass(frozen=True, eq=False)
class Column:
    """One value of one element over time. It is read on demand, since many may share `data`."""

    data: pd.Series
    factor: float = 1.0
    least: float = -np.inf

    def values(self) -> Floats:
        return np.maximum(numbers(self.data) * self.factor, self.least)


Columns: TypeAlias = dict[tuple[str, str, int], Column]
"""By (table, column, element)."""


def own_series(net: Any, scope: Scope) -> tuple[Columns, list[str]]:
    """The series on what the study holds, and a warning for each source that cannot be read."""
    columns: Columns = {}
    warnings, faults, inside = [], [], {}
    for index, controller in _in_order(net.controller):
        name = f"controller {index} ({type(controller).__name__})"
        table, elements = controller.element, np.atleast_1d(controller.element_index)
        for column, profiles, factor, least in feeds(controller):
            if (table, column) not in (*SERIES_KEYS, HEAD_VOLTAGE):
                continue  # it has no effect, or the screening of the controllers has refused it
            if table not in inside:
                inside[table] = scope.index(net, table)
            if not (held := np.isin(elements, inside[table])).any():
                continue
            if not _is_table(controller.data_source):
                advice = "let head_pu span them" if table == "ext_grid" else "pass them as profiles"
                warnings.append(
                    f"{name} sets {column} of {named(table, elements[held])} from a source other "
                    f"than DFData. The study cannot read its data: {advice}."
                )
                continue
            try:
                found = _columns(controller.data_source.df, profiles, factor, least, held)
            except (LookupError, TypeError, ValueError) as error:
                faults.append(f"{name}: its data for {column} cannot be read ({error})")
                continue
            for element, each in zip(elements[held].tolist(), found, strict=True):
                columns[table, column, element] = each
    refuse("The net's time series cannot be used", faults)
    return columns, warnings


def inverter_controllers(controllers: pd.DataFrame) -> dict[int, Any]:
    """pandapower's own controllers of sgens that are in service, by their index."""
    return {
        index: each
        for index, each in running(controllers).items()
        if isinstance(each, DERController) and each.element == "sgen"
    }


def _in_order(controllers: pd.DataFrame) -> list[tuple[int, Any]]:
    """As they write, so that the last one wins. A DERController writes after all time steps."""
    found = [
        (index, each)
        for index, each in running(controllers).items()
        if type(each) is ConstControl or isinstance(each, DERController)
    ]

    def turn(entry: tuple[int, Any]) -> tuple[Any, ...]:
        level, order = (np.max(controllers.at[entry[0], name]) for name in ("level", "order"))
        return isinstance(entry[1], DERController), level, order

    return sorted(found, key=turn)


def feeds(controller: Any) -> Iterator[tuple[str, Any, Any, float]]:
    """(column, profile names, factor, least value) for each column that it takes from its data."""
    if controller.data_source is None:
        return
    if not isinstance(controller, DERController):
        yield controller.variable, controller.profile_name, controller.scale_factor, -np.inf
        return
    factor = np.multiply(controller.pq_simultaneity_factor, controller.profile_scale)
    if not controller.ts_absolute:
        factor = factor * np.asarray(controller.sn_mva, dtype=float)
    if controller.p_profile is not None:
        yield "p_mw", controller.p_profile, factor, 0.0
    if controller.q_profile is not None:
        yield "q_mvar", controller.q_profile, factor, -np.inf


def _is_table(source: Any) -> bool:
    return getattr(type(source), "get_time_step_value", None) is DFData.get_time_step_value


def _columns(data: pd.DataFrame, names: Any, factor: Any, least: float, held: Any) -> list[Column]:
    names = [names] if isinstance(names, str | tuple) or not np.iterable(names) else list(names)
    if len(names) not in (1, len(held)):
        raise ValueError(f"it names {len(names)} profiles for {len(held)} elements")
    chosen = [names[at % len(names)] for at in np.flatnonzero(held)]
    if missing := [repr(name) for name in dict.fromkeys(chosen) if name not in data.columns]:
        raise LookupError(f"there is no column {listed(missing)}")
    by_name = {name: data[name] for name in dict.fromkeys(chosen)}
    if not len(data) or any(column.ndim != 1 for column in by_name.values()):
        raise ValueError("there are no steps, or a column's name repeats")
    factors = np.broadcast_to(np.asarray(factor, dtype=float), len(held))[held]
    return [Column(by_name[name], by, least) for name, by in zip(chosen, factors, strict=True)]
