"""The steps of a study, from the user's profiles, SimBench's, or the net's own controllers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.checks import listed, refuse
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.inputs import Inputs
from pp_droopcert._pandapower.net.injections import POWER_COLUMNS, read_inputs
from pp_droopcert._pandapower.net.profiles import (
    TimeSeries,
    from_simbench,
    from_steps,
    gap_in,
    given_columns,
)
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.series import Columns, own_series
from pp_droopcert._pandapower.net.tables import named
from pp_droopcert.errors import InputError


@dataclass(frozen=True, eq=False)
class Steps:
    inputs: Inputs
    values: Floats
    """Of the inputs, in the tables."""
    series: TimeSeries | None
    head: dict[int, Floats]
    """The net's series of vm_pu, by ext_grid."""
    least_scaling: dict[int, float]
    """Of each sgen whose scaling varies."""
    warnings: tuple[str, ...]
    _given: Columns
    _own: Columns
    """The net's series that are not the steps."""
    _tables: "_Tables"

    def unused(self) -> Iterator[tuple[int, pd.Index | None, Floats]]:
        """For each input that the net's other series move: its position, labels and values.

        Where a power and its scaling share no steps, the values are the products of their ends.
        """
        series = self.series
        ends = np.stack(series.profiles.extremes()) if series and not self._given else None
        columns = self._own | self._given
        for at, key, scaling_key in _moved(self.inputs, self._own):
            parts = [each for each in (key, scaling_key) if each in columns]
            power, scaling = self._tables.over_time(columns, key, scaling_key)
            labels = columns[parts[0]].data.index
            shared = all(
                each in self._own and columns[each].data.index.equals(labels) for each in parts
            )
            if key not in columns and ends is not None and ends[0, at] != ends[1, at]:
                power, shared = ends[:, at], False
            if shared:
                yield at, labels, power * scaling
            else:
                yield at, None, np.outer(_ends(power), _ends(scaling)).ravel()


_Key = tuple[str, str, int]
_Regroup = Callable[[Columns, Columns], list[str]]


@dataclass(frozen=True, eq=False)
class _Tables:
    """The powers as the user's net has them, and the scalings that the inputs count with."""

    saved: dict[str, pd.DataFrame]
    studied: Any

    def over_time(self, columns: Columns, key: _Key, scaling_key: _Key) -> tuple[Any, Any]:
        """An input's value is the product of the two. Either may be one number."""
        table, column, element = key
        power = (
            columns[key].values()
            if key in columns
            else float(self.saved[table].at[element, column])
        )
        if scaling_key not in columns:
            return power, 1.0
        return power, columns[scaling_key].values() / self.studied[table].at[element, "scaling"]


def read_steps(
    net: Any, profiles: Any, studied: Any, scope: Scope, grid: Grid, regroup: _Regroup | None = None
) -> Steps:
    """`studied` is the private copy of `net`.

    `regroup(own, given)` may move series to other elements of it, and returns warnings.
    """
    own, warnings = own_series(net, scope)
    given: Columns = {}
    labels = None
    if isinstance(profiles, str):
        refuse("profiles is 'net', but not all of the net's series can be read", warnings)
        given, labels = own, _shared_labels(own)
    elif profiles is not None:
        given, labels = given_columns(net, profiles)
        inside = {table: set(scope.index(studied, table)) for table in POWER_COLUMNS}
        given = {key: column for key, column in given.items() if key[2] in inside[key[0]]}
    own = {key: column for key, column in own.items() if key not in given}
    _check(own | given)
    if regroup:
        warnings += regroup(own, given)
    columns = own | given

    tables = _Tables(_wake(studied, columns), studied)
    inputs, values = read_inputs(studied, scope, grid)
    series = from_simbench(net, inputs, values) if profiles is None else None
    if labels is not None:
        factors = ((at, tables.over_time(given, *keys)) for at, *keys in _moved(inputs, given))
        series = from_steps(labels, ((at, p * scaling) for at, (p, scaling) in factors), values)
    head = {key[2]: each.values() for key, each in columns.items() if key[0] == "ext_grid"}
    least_scaling = {
        key[2]: float(each.values().min())
        for key, each in columns.items()
        if key[:2] == ("sgen", "scaling")
    }
    return Steps(inputs, values, series, head, least_scaling, tuple(warnings), given, own, tables)


def _moved(inputs: Inputs, columns: Columns) -> Iterator[tuple[int, _Key, _Key]]:
    """The inputs that the columns move: the position, the key of the power and of its scaling."""
    keys = zip(inputs.table, inputs.column, inputs.index.tolist(), strict=True)
    for at, key in enumerate(keys if columns else ()):
        scaling_key = (key[0], "scaling", key[2])
        if key in columns or scaling_key in columns:
            yield at, key, scaling_key


def _ends(values: Any) -> Floats:
    return np.array([np.min(values), np.max(values)])


def _shared_labels(own: Columns) -> pd.Index:
    if not own:
        raise InputError(
            "profiles is 'net', but no ConstControl or DERController in service feeds a series "
            "into the study. Leave profiles out for a net's SimBench profiles."
        )
    (first, labels), *others = ((key, column.data.index) for key, column in own.items())
    if unlike := [key for key, index in others if not index.equals(labels)]:
        names = listed(f"{column} of {table} {element}" for table, column, element in unlike)
        raise InputError(
            f"profiles is 'net', but the steps of {names} differ from those of {first[1]} of "
            f"{first[0]} {first[2]}. Give all data sources the same index."
        )
    return labels


def _check(columns: Columns) -> None:
    wrong: dict[tuple[str, str], list[int]] = {}
    for (table, name, element), column in columns.items():
        values = column.values()
        cause = gap_in(values)
        if not cause and (table == "motor" or name == "scaling") and values.min() < 0:
            cause = "is negative"
        if not cause and name == "vm_pu" and not 0 < values.min() <= values.max() <= 2:
            cause = "is not in per unit, between 0 and 2"
        if cause:
            wrong.setdefault((table, f"{name} {cause}"), []).append(element)
    faults = [f"{named(table, elements)}: {cause}" for (table, cause), elements in wrong.items()]
    refuse("The profiles cannot be used", faults)


def _wake(studied: Any, columns: Columns) -> dict[str, pd.DataFrame]:
    """An element saved at scaling 0 gets scaling 1 and no power, so that its inputs can move it.

    Returns the tables that have a series, as they were.
    """
    saved = {table: studied[table].copy() for table in {key[0] for key in columns}}
    for table, name, element in columns:
        if name == "scaling" and studied[table].at[element, name] == 0:
            studied[table].loc[element, list(POWER_COLUMNS[table])] = 0.0
            studied[table].loc[element, name] = 1.0
    return saved
