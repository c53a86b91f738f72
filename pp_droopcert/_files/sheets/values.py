"""From a table as it is written to MW and Mvar, with its gaps filled and its oddities named."""

import datetime as dt
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_droopcert._files.sheets.plausibility import check_plausible, in_net, ratings
from pp_droopcert._files.sheets.request import Request
from pp_droopcert._files.sheets.stamps import HOUR
from pp_droopcert._files.sheets.table import Table
from pp_droopcert._files.sheets.timeline import TO_FILL
from pp_droopcert._files.sheets.units import Unit
from pp_droopcert._model.arrays import Bools, Floats
from pp_droopcert._model.checks import count, listed
from pp_droopcert.errors import InputError

FILLS = {
    "linear": "along a straight line between their neighbours",
    "previous": "with the value before them",
    "zero": "with 0",
}
# Loggers mark a missing value by nines, or by the end of an integer's or a float's range.
_SENTINEL = re.compile(r"99+(\.9+)?|3276[78]|65535|214748364[78]|4294967295|.*e\+\d\d+")
# A sentinel stands out by this factor, from the other values and from the rating.
_STANDS_OUT = 2
_SPARSE_VALUES = 4


def in_mega(table: Table, request: Request) -> Table:
    per_mega = _per_mega(table, request)
    suspects = _sentinels(table, per_mega, request)
    gaps = np.isnan(table.values) | (suspects if request.fill else False)
    _check_gaps(table, gaps, request)
    values = _filled(table, gaps, request) if gaps.any() else table.values
    masked = np.where(suspects, 0, values) if suspects.any() else values
    check_plausible(replace(table, values=masked), per_mega, request)
    return replace(table, values=values / per_mega)


def _per_mega(table: Table, request: Request) -> Floats:
    """By element, the value in the file that stands for 1 MW or Mvar."""
    units = table.matched.units
    per_mega = np.array([unit.per_base for unit in units])
    if (energy := table.matched.of_kind("energy")).any():
        per_mega[energy] *= _step_hours(table, units[energy.argmax()], request)
    if (share := table.matched.of_kind("share")).any():
        with np.errstate(divide="ignore"):
            per_mega[share] /= _table_values(table, share, request)
    return per_mega


def _step_hours(table: Table, unit: Unit, request: Request) -> float:
    if table.time is None or table.time.interval is None:
        raise InputError(
            f"{table.name}: {unit} is the energy of a step, and no times tell how long one is. "
            "Add a column of dates and times."
        )
    length = dt.timedelta(seconds=round(table.time.interval))
    request.remarks.notes.append(f"{table.name}: {unit} is the energy of each step of {length}.")
    return table.time.interval / HOUR


def _table_values(table: Table, share: Bools, request: Request) -> Floats:
    name, column = request.elements.key
    own = pd.Series(in_net(table, request, column), table.matched.elements)[share].fillna(0)
    if (own == 0).any():
        request.remarks.warnings.append(
            f"{table.name}: the values are shares, but {name} {listed(own.index[own == 0], 4)} "
            f"has no {column} in its table, and so stays at 0."
        )
    whose = "every" if len(set(table.matched.position)) < len(share) else "each"
    request.remarks.notes.append(
        f"{table.name}: the values are shares of {whose} {name}'s own {column}."
    )
    return np.asarray(own, float)


def _sentinels(table: Table, per_mega: Floats, request: Request) -> Bools:
    """Marks of a missing value. They count as values unless gaps are to be filled."""
    values, found = table.values, np.zeros(table.values.shape, dtype=bool)
    rated = ratings(table, request) * np.where(np.isfinite(per_mega), np.abs(per_mega), 0)
    for side, extremes in ((-1, np.fmin.reduce(values)), (1, np.fmax.reduce(values))):
        for at, extreme in enumerate(extremes):
            if side * extreme > 0 and _SENTINEL.fullmatch(f"{abs(extreme):.12g}"):
                marked = values[:, at] == extreme
                beside = np.nanmax(side * values[~marked, at], initial=0)
                # No rating explains a sign that no other value has.
                floor = 0 if side < 0 and not beside else rated[at]
                found[:, at] |= marked & (abs(extreme) > _STANDS_OUT * np.fmax(beside, floor))
    if found.any():
        step, at = _first(found)
        fate = "gaps" if request.fill else "written. With fill='linear', they would be gaps"
        request.remarks.warnings.append(
            f"{table.place(step, at)}: {values[step, at]:.12g} looks like a mark for a missing "
            f"value. Such cells ({found.sum():,}) count as {fate}."
        )
    return found


def _check_gaps(table: Table, gaps: Bools, request: Request) -> None:
    """Refuses what no filling can mend, and any gap unless filling is asked for."""
    for at in np.flatnonzero(gaps.any(axis=0)):
        steps = np.flatnonzero(~gaps[:, at])
        if not len(steps):
            raise InputError(f"{table.name}: {table.labels[at]!r} has no values.")
        if len(steps) >= _SPARSE_VALUES and (stride := np.gcd.reduce(np.diff(steps))) > 1:
            raise InputError(
                f"{table.name}: {table.labels[at]!r} has one value in {stride} steps. Give a "
                "series with longer steps in a file of its own."
            )
    if request.fill is None and gaps.any():
        strangers = table.matched.strangers
        advice = f"Is {strangers[0]} misspelt? {TO_FILL}" if strangers else TO_FILL
        raise InputError(
            f"{table.place(*_first(gaps))}: the value is missing, "
            f"{count(int(gaps.sum()), 'value')} in all. {advice}"
        )


def _filled(table: Table, gaps: Bools, request: Request) -> Floats:
    frame = pd.DataFrame(np.where(gaps, np.nan, table.values))
    if request.fill == "zero":
        frame = frame.fillna(0)
    else:
        frame = (frame.interpolate() if request.fill == "linear" else frame.ffill()).bfill()
    longest = max(
        np.diff(np.flatnonzero(np.concatenate([[True], ~gaps[:, at], [True]]))).max() - 1
        for at in np.flatnonzero(gaps.any(axis=0))
    )
    request.remarks.warnings.append(
        f"{table.place(*_first(gaps))}: gaps are filled {FILLS[str(request.fill)]}, "
        f"{count(int(gaps.sum()), 'value')} in all and up to {longest:,} in a row. What really "
        "happened there is not covered."
    )
    return np.asarray(frame)


def _first(cells: Bools) -> tuple[int, int]:
    step = int(cells.any(axis=1).argmax())
    return step, int(cells[step].argmax())
