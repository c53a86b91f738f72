"""The inverters within their own limits, and within the rating and area of a `DERController`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control.controller.DERController import PQVAreas

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Inverters
from pp_droopcert._model.checks import refuse
from pp_droopcert._model.inputs import Inputs
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.polyline import Polylines
from pp_droopcert._model.power_limits import Capability
from pp_droopcert._pandapower.net.q_limits import HEADLINE, Sides, capability_of, sgen_limits
from pp_droopcert._pandapower.net.series import inverter_controllers
from pp_droopcert._pandapower.net.tables import by_cause, named
from pp_droopcert._pandapower.net.values import column_at

_CHORDS = 12
"""Of the arc of an inverter's rating. They lie inside it, by at most 0.22 % of the rating."""
_ROUNDING = 1e-9
_LEAST_MW = 1e-12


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
    scaling = column_at(net.sgen, "scaling", index)
    controlled, saturation, warnings = _of_controllers(controllers, index)
    own = controlled.then(sgen_limits(net, index))
    varying = np.isin(index, list(least_scaling))
    cause = "has limits of its own, which a scaling that varies or is negative would move"
    limited = own.limited | np.isfinite(saturation)
    refuse(HEADLINE, by_cause("sgen", index, {cause: limited & (varying | (scaling < 0))}))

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
    if not (own := sgen_limits(net, index)).limited.any():
        return []
    allowed = own.guaranteed(reach.at(p))
    beyond = (reach.low[q] < allowed.low - _ROUNDING) | (reach.high[q] > allowed.high + _ROUNDING)
    cause = "q_mvar may lie outside its own reactive limits"
    if enforced:
        faults = by_cause("sgen", index, {f"{cause}, where enforce_q_lims clips it": beyond})
        refuse(HEADLINE, faults)
    return by_cause("sgen", index, {f"{cause}. Without control it is taken as it is.": beyond})


def _of_controllers(controllers: pd.DataFrame, index: Ints) -> tuple[Capability, Floats, list[str]]:
    """Before `scaling`: what the DERControllers allow, and the power at which they saturate."""
    position = {sgen: at for at, sgen in enumerate(index.tolist())}
    areas: dict[int, Sides] = {}
    arcs: dict[int, Sides] = {}
    saturation, warnings = np.full(len(index), np.inf), []
    for label, controller in inverter_controllers(controllers).items():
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
    return capability_of(areas, size).then(capability_of(arcs, size)), saturation, warnings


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


def _arc(rating: float) -> Sides:
    """What is left of the rating where active power comes first."""
    angle = np.linspace(0, np.pi / 2, _CHORDS + 1)
    p, q = rating * np.sin(angle), rating * np.sin(angle[::-1])
    return (p, -q), (p, q)


def _dark(which: Bools, reserve: Floats) -> Capability:
    """While its scaling is 0, pandapower lets an sgen inject neither p nor q."""
    p, sides = np.full(2, _LEAST_MW), np.array([0, 1]) * reserve[:, None]
    dark = {at: ((p, -sides[at]), (p, sides[at])) for at in np.flatnonzero(which).tolist()}
    return capability_of(dark, len(which))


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
    rating = column_at(net.sgen, "sn_mva", inverters.index)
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


def _binding(own: Capability, reserve: Floats) -> Capability:
    """Without the sides that never cut into the reserve."""

    def kept(side: Polylines, binds: Bools) -> Polylines:
        binds = binds & side.present
        return Polylines(side.x * binds[:, None], side.y * binds[:, None], binds)

    low, high = own.low.y.max(axis=1) > -reserve, own.high.y.min(axis=1) < reserve
    return Capability(kept(own.low, low), kept(own.high, high))
