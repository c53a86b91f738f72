"""What each input may do: follow its profile, stay at its table value, or roam a range."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.checks import listed
from pp_droopcert._model.envelope import Envelope
from pp_droopcert._model.inputs import Inputs, Profiles
from pp_droopcert._model.interval import Interval
from pp_droopcert._pandapower.net.profiles import TimeSeries
from pp_droopcert._pandapower.net.tables import by_cause, named
from pp_droopcert._pandapower.net.values import column_at
from pp_droopcert.errors import InputError

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Ranges:
    """By input, as the numbers in the tables."""

    reach: Interval
    free: Bools
    """Those that lie anywhere in their reach, whatever the others do."""
    warnings: tuple[str, ...]


def input_ranges(
    net: Any,
    inputs: Inputs,
    series: TimeSeries,
    own: Iterable[tuple[int, pd.Index | None, Floats]],
    *,
    from_zero: bool,
) -> Ranges:
    """`own` are the net's series that are not the study's steps: they only widen.

    With `from_zero`, an input without a profile ranges from 0 to its table value.
    """
    low, high = series.profiles.extremes()
    batteries, rated = _battery_ranges(net, inputs, series.given)
    stated = np.isfinite(rated.low) | np.isfinite(rated.high)
    free = ~series.given & from_zero
    free[batteries[stated]] = True
    low[free], high[free] = np.minimum(low, 0)[free], np.maximum(high, 0)[free]
    low[batteries] = np.fmin(low[batteries], rated.low)
    high[batteries] = np.fmax(high[batteries], rated.high)

    widened, known = np.zeros(inputs.size, dtype=bool), series.given.copy()
    for at, labels, steps in own:
        known[at] = True
        inside = free[at] and low[at] <= steps.min() and steps.max() <= high[at]
        if not inside and not _follows(series.profiles, at, labels, steps):
            widened[at] = free[at] = True
            low[at], high[at] = min(low[at], steps.min()), max(high[at], steps.max())

    reach = Interval(low, high)
    one_way = ~known[batteries] & (np.isnan(rated.low + rated.high))
    one_way &= (low[batteries] >= 0) | (high[batteries] <= 0)
    cause = (
        "states no range, so the study does not let it both charge and discharge. min_p_mw and "
        "max_p_mw, or sn_mva, state one."
    )
    warnings = [
        *(
            f"{names}: no profile for {columns}, so the table's value holds at every step. "
            "without_profile='range' lets it range from 0."
            for names, columns in _by_table(inputs, ~known & ~free & (high != 0))
        ),
        *by_cause("storage", inputs.index[batteries], {cause: one_way}),
        *(
            f"{names}: the net's own time series widens the range of {columns}, whatever the other "
            "elements do. profiles='net' takes its steps instead."
            for names, columns in _by_table(inputs, widened)
        ),
        *_unused_ranges(net, inputs, reach, known),
    ]
    return Ranges(reach, free, tuple(warnings))


def envelope_of(
    kind: str, profiles: Profiles, ranges: Ranges, inputs: Inputs, margin: float
) -> Envelope:
    low, high = ranges.reach.low, ranges.reach.high
    stray = margin * np.maximum(np.abs(low), np.abs(high))
    # Below zero loading pandapower's motor would still draw reactive power: that is not linear.
    reversing = (np.array(inputs.table, dtype=object) == "motor") & (low < stray)
    box = Interval(np.where(reversing, 0, low - stray), high + stray)
    if kind == "box":
        return Envelope.box(box.low, box.high)
    if (reversing := reversing & ~ranges.free).any():
        raise InputError(
            f"{named('motor', inputs.index[reversing])}: margin takes loading_percent below 0. "
            "Use envelope='box' or a smaller margin, or model it as a load."
        )
    # Shape 0 is constant.
    shape_of = np.where(ranges.free, 0, profiles.shape_of)
    steps = Profiles(profiles.shapes, shape_of, np.where(ranges.free, box.centre, profiles.scale))
    return Envelope.hull(steps).widened(np.where(ranges.free, box.half_width, stray))


def _battery_ranges(net: Any, inputs: Inputs, profiled: Bools) -> tuple[Ints, Interval]:
    """The batteries without a profile, and what each can discharge and charge, or NaN."""
    at = inputs.groups().get(("storage", "p_mw"), np.zeros(0, dtype=np.int64))
    at = at[~profiled[at]]
    index, columns = inputs.index[at], ("min_p_mw", "max_p_mw", "sn_mva")
    low, high, rating = (column_at(net.storage, name, index) for name in columns)
    if (crossed := low > high).any():
        raise InputError(f"{named('storage', index[crossed])}: min_p_mw lies above max_p_mw.")
    rating = np.where(np.isfinite(rating) & (rating > 0), rating, np.nan)
    return at, Interval(
        np.where(np.isfinite(low), low, -rating), np.where(np.isfinite(high), high, rating)
    )


def _follows(profiles: Profiles, at: int, labels: pd.Index | None, steps: Floats) -> bool:
    """Whether a series, whose labels count the steps, is the input's profile over again."""
    shape = profiles.shapes[:, profiles.shape_of[at]]
    if profiles.shape_of[at] == 0:
        shape = shape[:1]
    elif labels is None:
        return False
    elif labels.inferred_type == "integer" and labels.min() >= 0 and labels.max() < len(shape):
        shape = shape[labels.to_numpy()]
    elif len(labels) != len(shape):
        return False
    gap = np.abs(shape * profiles.scale[at] - steps).max()
    return bool(gap <= _ROUNDING * np.abs(steps).max())


def _unused_ranges(net: Any, inputs: Inputs, reach: Interval, profiled: Bools) -> Iterator[str]:
    """The bounds of an optimal power flow, where they say that an element can do more."""
    beyond = np.zeros(inputs.size, dtype=bool)
    for (table, column), at in inputs.groups().items():
        frame, index = net[table], inputs.index[at]
        low, high = (column_at(frame, f"{end}_{column}", index) for end in ("min", "max"))
        wider = (low < np.minimum(reach.low[at], 0) - _ROUNDING) | (
            high > np.maximum(reach.high[at], 0) + _ROUNDING
        )
        dispatched = wider.any() and column_at(frame, "controllable", index) == 1
        if column == "p_mw":
            beyond[at] = wider & (dispatched | ~profiled[at])
        elif table != "sgen":
            beyond[at] = wider & dispatched
    for names, columns in _by_table(inputs, beyond):
        yield (
            f"{names}: the net's min and max of {columns} reach beyond what the study covers. "
            "profiles can cover them."
        )


def _by_table(inputs: Inputs, chosen: Bools) -> Iterator[tuple[str, str]]:
    """`load 1, 2` and `p_mw, q_mvar`, for each table with any of the chosen inputs."""
    tables, columns = np.array(inputs.table, dtype=object), np.array(inputs.column, dtype=object)
    for table in dict.fromkeys(tables[chosen]):
        at = chosen & (tables == table)
        yield named(table, np.unique(inputs.index[at])), listed(dict.fromkeys(columns[at]))
