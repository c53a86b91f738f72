"""What the net says that its inverters can do: reactive limits, capability tables, and the rating
and P–Q area of a `DERController`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import Characteristic, DERController
from pandapower.control.controller.DERController import PQVAreas

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Inverters
from pp_droopcert._model.checks import refuse
from pp_droopcert._model.inputs import Inputs
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.polyline import Points, Polylines
from pp_droopcert._model.power_limits import Capability
from pp_droopcert._pandapower.net.tables import by_cause, named
from pp_droopcert._pandapower.net.values import column_of, flagged, numbers
from pp_droopcert.errors import InputError

_HEADLINE = "The limits of the sgens cannot be used"
_CHORDS = 12
"""Of the arc of an inverter's rating. They lie inside it, by at most 0.22 % of the rating."""
_ROUNDING = 1e-9
_LEAST_MW = 1e-12
_Sides = tuple[Points | None, Points | None]


def equipped(
    inverters: Inverters,
    net: Any,
    controllers: pd.DataFrame,
    power: Interval,
    least_scaling: Mapping[int, float],
) -> tuple[Inverters, list[str]]:
    """The inverters within their own limits, and warnings.

    `power` is each one's range as injected, and `least_scaling` has those whose scaling varies.
    """
    index = inverters.index
    scaling = numbers(net.sgen.scaling)[net.sgen.index.get_indexer(index)]
    controlled, saturation, warnings = _of_controllers(controllers, index)
    own = controlled.then(table_limits(net, index))
    varying = np.isin(index, list(least_scaling))
    cause = "has limits of its own, which a scaling that varies or is negative would move"
    limited = own.limited | np.isfinite(saturation)
    refuse(_HEADLINE, by_cause("sgen", index, {cause: limited & (varying | (scaling < 0))}))

    own = _binding(own.scaled(np.abs(scaling)), inverters.reserve)
    warnings += _cutting(own, inverters, power)

    dark = np.array([least_scaling.get(sgen) == 0 for sgen in index], dtype=bool)
    own = own.then(_dark(dark, inverters.reserve))
    saturation = saturation * np.where(scaling > 0, scaling, 1)
    inverters = replace(
        inverters,
        capability=inverters.capability.then(own),
        by_code=inverters.by_code.then(own),
        caps=replace(inverters.caps, fixed=np.minimum(inverters.caps.fixed, saturation)),
    )
    return inverters, warnings + _beyond_rating(inverters, net, power, saturation)


def own_q_warnings(net: Any, inputs: Inputs, reach: Interval, *, enforced: bool) -> list[str]:
    """Without control an sgen injects its `q_mvar`, which pandapower clips only on request."""
    groups = inputs.groups()
    if ("sgen", "p_mw") not in groups:
        return []
    p, q = groups["sgen", "p_mw"], groups["sgen", "q_mvar"]
    index = inputs.index[p]
    allowed = table_limits(net, index).guaranteed(reach.at(p))
    beyond = (reach.low[q] < allowed.low - _ROUNDING) | (reach.high[q] > allowed.high + _ROUNDING)
    cause = "q_mvar may lie outside its own reactive limits"
    if enforced:
        faults = by_cause("sgen", index, {f"{cause}, where enforce_q_lims clips it": beyond})
        refuse(_HEADLINE, faults)
    return by_cause("sgen", index, {f"{cause}. Without control it is taken as it is.": beyond})


def most_q(net: Any, index: Ints) -> Floats:
    """Before `scaling`: the larger side of each one's own limits, at its best power."""
    own = table_limits(net, index)
    sides = [
        np.where(side.present, np.abs(side.y).max(axis=1), np.inf) for side in (own.low, own.high)
    ]
    return np.maximum(*sides)


def table_limits(net: Any, index: Ints) -> Capability:
    """Before `scaling`. As in pandapower, a capability table takes the place of the columns."""
    rows = net.sgen.index.get_indexer(index)
    low, high = (column_of(net.sgen, name)[rows] for name in ("min_q_mvar", "max_q_mvar"))
    # pandapower turns a gap in the flag into True when it adds an sgen, so the id decides too.
    has_id = column_of(net.sgen, "id_q_capability_characteristic") >= 0
    tabled = (flagged(net.sgen, "reactive_capability_curve") & has_id)[rows]
    crossed = {"min_q_mvar lies above max_q_mvar": (low > high) & ~tabled}
    faults = by_cause("sgen", index, crossed)
    sides: dict[int, _Sides] = {
        at: (_flat(low[at]), _flat(high[at]))
        for at in np.flatnonzero(np.isfinite(low) | np.isfinite(high)).tolist()
    }
    for at in np.flatnonzero(tabled).tolist():
        try:
            sides[at] = _tabled(net, net.sgen.iloc[rows[at]])
        except InputError as error:
            faults.append(f"sgen {index[at]}: {error}")
    refuse(_HEADLINE, faults)
    return _capability(sides, len(index))


def _tabled(net: Any, sgen: pd.Series) -> _Sides:
    low, high = _stored_curve(net, sgen["id_q_capability_characteristic"])
    if not all(len(p) == len(q) > 0 and np.isfinite([p, q]).all() for p, q in (low, high)):
        raise InputError("its capability table has a gap, or no rows")
    if any((np.diff(p) < 0).any() for p, _ in (low, high)):
        raise InputError("the points of its capability table are out of order")
    own = _capability({0: (low, high)}, 1)
    if str(sgen.get("curve_style")) == "constantYValue":
        # The style means steps, but pandapower draws straight lines. Both are kept.
        steps = [(np.repeat(p, 2)[1:], np.repeat(q, 2)[:-1]) for p, q in (low, high)]
        own = _capability({0: (steps[0], steps[1])}, 1).then(own)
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


def _of_controllers(controllers: pd.DataFrame, index: Ints) -> tuple[Capability, Floats, list[str]]:
    """Before `scaling`: what the DERControllers allow, and the power at which they saturate."""
    position = {sgen: at for at, sgen in enumerate(index.tolist())}
    areas: dict[int, _Sides] = {}
    arcs: dict[int, _Sides] = {}
    saturation, warnings = np.full(len(index), np.inf), []
    for label, controller in _inverter_controllers(controllers):
        sgens = list(controller.element_index)
        held = [(own, position[sgen]) for own, sgen in enumerate(sgens) if sgen in position]
        area, whole = _area(controller.pqv_area) if held else (None, True)
        ratings = np.asarray(controller.sn_mva, dtype=float)
        limits = np.broadcast_to(np.asarray(controller.saturate_sn_mva, dtype=float), len(sgens))
        for own, at in held:
            if area is not None and ratings[own] > 0:
                p, low, high = area * ratings[own]
                areas[at] = ((p, low), (p, high))
            if np.isfinite(limits[own]):
                saturation[at] = limits[own]
                arcs[at] = (None, None) if controller.q_prio else _arc(limits[own])
        if not whole:
            warnings.append(
                f"controller {label} (DERController): its pqv_area limits the reactive power by "
                "voltage, or by a rule of its own. The study does not keep that limit. Choose a "
                "curve that stays within it."
            )
    size = len(index)
    return _capability(areas, size).then(_capability(arcs, size)), saturation, warnings


def _inverter_controllers(controllers: pd.DataFrame) -> Iterator[tuple[int, Any]]:
    for label, each in controllers["object"][controllers["in_service"].astype(bool)].items():
        if isinstance(each, DERController) and each.element == "sgen":
            yield label, each


def _area(area: Any) -> tuple[Floats | None, bool]:
    """(p, low, high) × knots in per unit of the rating, and whether that is all of the area."""
    by_power = getattr(area, "pq_area", area)
    kinds = (PQVAreas.PQAreaPOLYGON, PQVAreas.PQArea4120, PQVAreas.PQAreaSTATCOM)
    if not isinstance(by_power, kinds):
        return None, area is None
    corners = np.unique([0.0, *getattr(by_power, "p_points_pu", ())])
    # It is straight between its corners and may jump at them, so sample inside each piece.
    edges = np.concatenate([[corners[0] - 1], corners, [corners[-1] + 1]])
    first, second = (
        np.sort(by_power.q_flexibility(edges[:-1] + share * np.diff(edges)), axis=1)
        for share in (1 / 3, 2 / 3)
    )
    q = np.stack([2 * first - second, 2 * second - first], axis=1).reshape(-1, 2)[1:-1]
    p = np.repeat(corners, 2)
    if isinstance(by_power, PQVAreas.PQAreaPOLYGON):
        p[-2:] += _ROUNDING  # a polygon holds its right edge
    return np.vstack([p, q.T]), by_power is area


def _arc(rating: float) -> _Sides:
    """What is left of the rating where active power comes first."""
    angle = np.linspace(0, np.pi / 2, _CHORDS + 1)
    p, q = rating * np.sin(angle), rating * np.sin(angle[::-1])
    return (p, -q), (p, q)


def _dark(which: Bools, reserve: Floats) -> Capability:
    """While its scaling is 0, pandapower lets an sgen inject neither p nor q."""
    p, sides = np.full(2, _LEAST_MW), np.array([0, 1]) * reserve[:, None]
    dark = {at: ((p, -sides[at]), (p, sides[at])) for at in np.flatnonzero(which).tolist()}
    return _capability(dark, len(which))


def _cutting(own: Capability, inverters: Inverters, power: Interval) -> list[str]:
    assured, idle = own.guaranteed(power), own(np.zeros(inverters.size))
    reserve = inverters.reserve * (1 - _ROUNDING)
    short = (assured.low > -reserve) | (assured.high < reserve)
    at_night = idle.high - idle.low <= _ROUNDING * reserve
    start, end = "its own limits in the net leave", "The study counts only on what they allow."
    causes = {
        f"{start} no reactive power at night. {end}": short & at_night,
        f"{start} less than its reserve, on one side or at some powers. {end}": short & ~at_night,
    }
    return by_cause("sgen", inverters.index, causes)


def _beyond_rating(
    inverters: Inverters, net: Any, power: Interval, saturation: Floats
) -> list[str]:
    rating = column_of(net.sgen, "sn_mva")[net.sgen.index.get_indexer(inverters.index)]
    rating = np.fmin(np.where(rating > 0, rating, np.inf), saturation)
    peak = np.minimum(np.maximum(power.high, -power.low), inverters.caps.fixed)
    allowed = inverters.capability(peak)
    q = np.minimum(inverters.reserve, np.maximum(allowed.high, -allowed.low))
    share = np.hypot(peak, q) / rating
    if not (beyond := (share > 1 + _ROUNDING) & (q > _ROUNDING * rating)).any():
        return []
    return [
        f"{named('sgen', inverters.index[beyond])}: at peak power its reserve exceeds sn_mva, and "
        f"takes up to {100 * share[beyond].max():.0f} % of it. The inverter is taken as sized for "
        "the grid code all the same. q_max_mvar sets the reserve that it really has."
    ]


def _flat(value: float) -> Points | None:
    return (np.zeros(1), np.array([value])) if np.isfinite(value) else None


def _capability(sides: Mapping[int, _Sides], size: int) -> Capability:
    """Unlimited at the positions that are left out."""
    order = np.zeros(size, dtype=np.int64)
    order[list(sides)] = 1 + np.arange(len(sides))
    low, high = zip((None, None), *sides.values(), strict=True)
    return Capability(Polylines.of(low), Polylines.of(high)).at(order)


def _binding(own: Capability, reserve: Floats) -> Capability:
    """Without the sides that never cut into the reserve."""

    def kept(side: Polylines, binds: Bools) -> Polylines:
        binds = binds & side.present
        return Polylines(side.x * binds[:, None], side.y * binds[:, None], binds)

    low, high = own.low.y.max(axis=1) > -reserve, own.high.y.min(axis=1) < reserve
    return Capability(kept(own.low, low), kept(own.high, high))
