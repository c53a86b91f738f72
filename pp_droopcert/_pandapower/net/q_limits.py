"""The reactive limits that the tables `sgen` and `gen` state, by columns or by a curve."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandapower.control import Characteristic

from pp_droopcert._model.arrays import Ints
from pp_droopcert._model.checks import refuse
from pp_droopcert._model.polyline import Points, Polylines
from pp_droopcert._model.power_limits import Capability
from pp_droopcert._pandapower.net.tables import by_cause
from pp_droopcert._pandapower.net.values import column_at, column_of, numbers
from pp_droopcert.errors import InputError

HEADLINE = "The limits of the sgens cannot be used"
Sides: TypeAlias = tuple[Points | None, Points | None]


def sgen_limits(net: Any, index: Ints) -> Capability:
    limits, faults = stated_limits(net, "sgen", index)
    refuse(HEADLINE, faults)
    return limits


def stated_limits(net: Any, table: str, index: Ints) -> tuple[Capability, list[str]]:
    """Before `scaling`, and their faults. As in pandapower, a curve takes the columns' place."""
    frame = net[table]
    low, high = (column_at(frame, name, index) for name in ("min_q_mvar", "max_q_mvar"))
    tabled = column_at(frame, "reactive_capability_curve", index) == 1
    if tabled.any():
        # pandapower turns a gap in the flag into True when it adds a row, so the id decides too.
        tabled &= column_at(frame, "id_q_capability_characteristic", index) >= 0
    faults = by_cause(table, index, {"min_q_mvar lies above max_q_mvar": (low > high) & ~tabled})
    sides: dict[int, Sides] = {
        at: (_flat(low[at]), _flat(high[at]))
        for at in np.flatnonzero(np.isfinite(low) | np.isfinite(high)).tolist()
    }
    for at in np.flatnonzero(tabled).tolist():
        try:
            sides[at] = _tabled(net, frame.loc[index[at]])
        except InputError as error:
            faults.append(f"{table} {index[at]}: {error}")
    return capability_of(sides, len(index)), faults


def capability_of(sides: Mapping[int, Sides], size: int) -> Capability:
    """Unlimited at the positions that are left out."""
    order = np.zeros(size, dtype=np.int64)
    order[list(sides)] = 1 + np.arange(len(sides))
    low, high = zip((None, None), *sides.values(), strict=True)
    return Capability(Polylines.of(low), Polylines.of(high)).at(order)


def _flat(value: float) -> Points | None:
    return (np.zeros(1), np.array([value])) if np.isfinite(value) else None


def _tabled(net: Any, row: pd.Series) -> Sides:
    low, high = _stored_curve(net, row["id_q_capability_characteristic"])
    if not all(len(p) == len(q) > 0 and np.isfinite([p, q]).all() for p, q in (low, high)):
        raise InputError("its capability table has a gap, or no rows")
    if any((np.diff(p) < 0).any() for p, _ in (low, high)):
        raise InputError("the points of its capability table are out of order")
    own = capability_of({0: (low, high)}, 1)
    if str(row.get("curve_style")) == "constantYValue":
        # The style means steps, but pandapower draws straight lines. Both are kept.
        steps = [(np.repeat(p, 2)[1:], np.repeat(q, 2)[:-1]) for p, q in (low, high)]
        own = capability_of({0: (steps[0], steps[1])}, 1).then(own)
    knots = np.concatenate([low[0], high[0]])
    if (np.interp(knots, *low) > np.interp(knots, *high)).any():
        raise InputError("q_min_mvar lies above q_max_mvar in its capability table")
    return own.low.rows()[0], own.high.rows()[0]


def _stored_curve(net: Any, curve_id: Any) -> tuple[Points, Points]:
    """pandapower reads the characteristics that were made from the table, so these come first."""
    made, table = net.get("q_capability_characteristic"), net.get("q_capability_curve_table")
    if isinstance(made, pd.DataFrame) and curve_id in made.index:
        ends = [made.loc[curve_id].get(f"q_{end}_characteristic") for end in ("min", "max")]
        if all(type(end) is Characteristic for end in ends):
            low, high = ((numbers(pd.Series(e.x_vals)), numbers(pd.Series(e.y_vals))) for e in ends)
            return low, high
        raise InputError("its capability characteristic is not made of straight lines")
    if not isinstance(table, pd.DataFrame):
        raise InputError("reactive_capability_curve is set, but the net has no such table for it")
    own = table[column_of(table, "id_q_capability_curve") == curve_id]
    p = column_of(own, "p_mw")
    return (p, column_of(own, "q_min_mvar")), (p, column_of(own, "q_max_mvar"))
