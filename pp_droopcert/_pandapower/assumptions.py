"""What a study's settings assume that could turn a verdict, each with the setting to change."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Bools, Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.curve import Curve
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.inverter_rules import Rules, has_own_rule
from pp_droopcert._model.power_limits import Capability
from pp_droopcert._pandapower.net import limits
from pp_droopcert._pandapower.net.tables import named

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Remarks:
    """On the net itself. In a study's notes, the assumptions stand between the two."""

    warnings: tuple[str, ...]
    minor: tuple[str, ...]


def assumptions(case: Case, net: Any, curves: Sequence[Curve], rules: Rules) -> tuple[str, ...]:
    """`rules` are those of `capability`."""
    return (
        *_tighter_limits(case, net),
        *_part_load(case),
        *_borrowed_rule(case, curves, rules),
        *_unrated(case),
    )


def _tighter_limits(case: Case, net: Any) -> Iterator[str]:
    own, held = limits.stated_voltages(net.bus, case.bus), case.limits.vm
    tighter = (own.low > held.low + _ROUNDING) | (own.high < held.high - _ROUNDING)
    if (tighter := tighter & ~limits.at_head(case.grid, case.bus)).any():
        low, high = np.fmax(own.low, held.low)[tighter], np.fmin(own.high, held.high)[tighter]
        yield (
            f"The net's own voltage limits are tighter than those in force, as tight as "
            f"{low.max():g} to {high.min():g} pu, at {named('bus', case.bus[tighter])}. "
            "limits_pu='net' takes them."
        )
    branches = case.grid.branches
    loading = limits.stated_loadings(net, branches)
    if (tighter := (loading > 0) & (loading < case.limits.loading - _ROUNDING)).any():
        names = "; ".join(limits.name_rows(branches, tighter))
        yield (
            f"The net's own loading limit is tighter than the one in force, as low as "
            f"{100 * loading[tighter].min():g} %, at {names}. "
            "max_loading_percent='net' takes it."
        )


def _part_load(case: Case) -> Iterator[str]:
    inverters = case.inverters
    power = Interval(*case.inverter_power())

    def room(allowed: Interval) -> Floats:
        return np.minimum(allowed.high, inverters.reserve) - np.maximum(
            allowed.low, -inverters.reserve
        )

    def assured(capability: Capability) -> Floats:
        return room(capability.guaranteed(power))

    at_night = room(inverters.capability(np.zeros(inverters.size))) > 0
    beyond = (
        assured(inverters.capability) > assured(inverters.by_code) + _ROUNDING * inverters.reserve
    )
    if (at_night & beyond).any():
        yield (
            f"Reactive power is assumed at night and at low power, from "
            f"{_some(case, at_night & beyond)}. Grid codes do not ask for that: capability='code' "
            "counts only on what they do."
        )


def _borrowed_rule(case: Case, curves: Sequence[Curve], rules: Rules) -> Iterator[str]:
    each = zip(case.inverters.index, curves, rules.each, strict=True)
    if sgens := [sgen for sgen, curve, rule in each if rule == "code" and not has_own_rule(curve)]:
        yield (
            f"{named('sgen', sgens)}: no rule for part load is known for the curve, so IEEE "
            "1547's is taken. capability also takes points."
        )


def _unrated(case: Case) -> Iterator[str]:
    branches = case.grid.branches
    if (unrated := np.isinf(branches.rating_near) & np.isinf(branches.rating_far)).any():
        yield (
            f"{'; '.join(limits.name_rows(branches, unrated))}: no rating, so no overload can be "
            "found there. A line takes its rating from max_i_ka."
        )


def _some(case: Case, inverters: Bools) -> str:
    return "every inverter" if inverters.all() else named("sgen", case.inverters.index[inverters])
