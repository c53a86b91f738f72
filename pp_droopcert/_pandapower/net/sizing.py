"""The inverters of a study: which they are, and each one's curve, reserve and limits."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.by_inverter import numbers_by_inverter, values_by_inverter
from pp_droopcert._model.case import Inverters
from pp_droopcert._model.checks import refuse
from pp_droopcert._model.curve import GRID_CODES, Curve, as_curve
from pp_droopcert._model.envelope import Envelope
from pp_droopcert._model.inputs import Inputs, Profiles
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.inverter_rules import (
    VOLT_WATT_TAU_S,
    Rules,
    capability_by_code,
    capability_by_points,
    volt_watt_lines,
)
from pp_droopcert._model.law import Curves
from pp_droopcert._model.power_limits import Caps
from pp_droopcert._model.settings import DEFAULT
from pp_droopcert._pandapower.net.q_limits import sgen_limits
from pp_droopcert._pandapower.net.tables import by_cause
from pp_droopcert._pandapower.net.values import column_at

_SMALL_UNIT_MVA, _SMALL_UNIT_SHARE = 4.6e-3, 0.3287
_NO_HEADROOM = 1.01
_CUT = "its own reactive limits in the net set its reserve, which is less than the curve asks for."
_MUTED = "scaling is 0, so pandapower lets it inject nothing. It has no reserve."
_CLIPPED = "volt_watt caps its power below its peak even at low voltage, by a share of sn_mva."


@dataclass(frozen=True, eq=False)
class _Size:
    """Of each inverter. The powers are in MW as injected."""

    rating: Floats
    """`sn_mva`, or 0."""
    power: Floats
    """The larger of the table's power and the profile's peak."""
    profile_peak: Floats
    highest: Floats
    """The peak of its whole range."""

    @property
    def rated(self) -> Floats:
        return np.where(self.rating > 0, self.rating, np.maximum(self.power, self.highest))


@dataclass(frozen=True, eq=False)
class Sizing:
    inverters: Inverters
    curves: tuple[Curve, ...]
    capability: Rules
    volt_watt: Rules
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def size_inverters(
    net: Any,
    inputs: Inputs,
    profiles: Profiles,
    envelope: Envelope,
    *,
    inverters: Any,
    curve: Any,
    q_max_mvar: Any = None,
    tau_s: Any = None,
    initial_q_mvar: Any = None,
    capability: Any = None,
    volt_watt: Any = None,
    p_cap_mw: Any = None,
    reach: Interval | None = None,
) -> Sizing:
    """`reach` is each input's range, where the net's own series take it beyond its profile."""
    p_input, q_input = _choose(net, inputs, inverters)
    index, known = inputs.index[p_input], net.sgen.index
    curves, scaling = curves_by_inverter(curve, index, known), np.abs(inputs.dp[p_input])

    def peak(ends: tuple[Floats, Floats]) -> Floats:
        return np.asarray(np.abs(ends).max(axis=0)[p_input] * scaling)

    def by_inverter(name: str, given: Any, default: Any, least: float = -np.inf) -> Floats:
        return numbers_by_inverter(name, given, index, default=default, least=least, known=known)

    rating, profile_peak = column_at(net.sgen, "sn_mva", index), peak(profiles.extremes())
    size = _Size(
        rating=np.where(np.isfinite(rating) & (rating > 0), rating, 0),
        power=np.maximum(np.abs(column_at(net.sgen, "p_mw", index)) * scaling, profile_peak),
        profile_peak=profile_peak,
        highest=profile_peak if reach is None else peak(reach.ends),
    )
    share = _shares(curves, np.maximum(size.rating, size.power))
    asked, causes = _code_reserves(curves, share, size, size.highest)
    # Power that only widens a range may cost reserve, but earns none.
    asked = np.minimum(asked, _code_reserves(curves, share, size, size.profile_peak)[0])
    q_per_p = np.array([each.q_per_p for each in curves], dtype=float)
    if q_per_p.any():
        asked = np.where(q_per_p != 0, np.abs(q_per_p) * peak(envelope.extremes()), asked)
    # A curve shrinks to the inverter's own limits. A fixed power factor is only clipped by them.
    own = np.where(q_per_p != 0, np.inf, _most_q(net, index)) * np.where(scaling > 0, scaling, 1)
    given = by_inverter("q_max_mvar", q_max_mvar, np.nan, least=0)
    default = np.isnan(given)
    reserve = np.where(scaling == 0, 0, np.where(default, np.minimum(asked, own), given))

    tau = by_inverter("tau_s", tau_s, np.array([each.tau_s for each in curves]))
    initial = by_inverter("initial_q_mvar", initial_q_mvar, 0)
    wrong = {
        "tau_s must be positive": tau <= 0,
        "initial_q_mvar lies beyond the reserve": np.abs(initial) > reserve * (1 + 1e-12),
    }
    refuse("The inverters' settings cannot be used", by_cause("sgen", index, wrong))

    part_load = Rules.read("capability", capability, index, known)
    by_voltage = Rules.read("volt_watt", volt_watt, index, known)
    caps = _caps(by_inverter("p_cap_mw", p_cap_mw, np.inf, least=0), by_voltage, size.rated)
    sized = Inverters(
        index=index,
        bus=column_at(net.sgen, "bus", index).astype(np.int64),
        node=inputs.node[p_input],
        p_input=p_input,
        q_input=q_input,
        curves=Curves.sized(curves, reserve),
        reserve=reserve,
        tau=tau,
        initial=initial,
        q_per_p=q_per_p,
        rated=size.rated,
        capability=capability_by_points(part_load.each, size.rated, reserve),
        by_code=capability_by_code(curves, share, size.rated, reserve),
        caps=caps,
    ).held_to_code(np.array([rule == "code" for rule in part_load.each], dtype=bool))

    below_peak = caps.by_voltage(np.zeros(len(index))) < size.highest * (1 - 1e-9)
    doubts = {
        _CUT: default & (own < asked),
        _MUTED: scaling == 0,
        _CLIPPED: below_peak & (size.rating > 0) & (size.rating < size.highest),
    }
    notes = by_cause("sgen", index, {cause: at & default for cause, at in causes.items()})
    warnings = by_cause("sgen", index, doubts)
    return Sizing(sized, curves, part_load, by_voltage, tuple(warnings), tuple(notes))


def curves_by_inverter(curve: Any, index: Ints, known: Any = None) -> tuple[Curve, ...]:
    given = values_by_inverter("curve", curve, index, lambda _, entry: as_curve(entry), known)
    return tuple(given.get(at, GRID_CODES[DEFAULT.curve]) for at in range(len(index)))


def _choose(net: Any, inputs: Inputs, inverters: Any) -> tuple[Ints, Ints]:
    """The positions of the inverters' `p_mw` and `q_mvar` among the inputs."""
    groups, none = inputs.groups(), np.zeros(0, dtype=np.int64)
    p_input, q_input = (groups.get(("sgen", column), none) for column in ("p_mw", "q_mvar"))
    if inverters is None:
        return p_input, q_input
    at = pd.Index(inputs.index[p_input]).get_indexer(inverters)
    exists = np.isin(inverters, net.sgen.index)
    wrong = {
        "not in the net": ~exists,
        "out of service, not supplied, or not below head_bus": exists & (at < 0),
    }
    refuse("inverters cannot be controlled", by_cause("sgen", inverters, wrong))
    return p_input[at], q_input[at]


def _shares(curves: tuple[Curve, ...], size: Floats) -> Floats:
    """Each curve's larger side. VDE-AR-N 4105 asks less of a small unit."""
    share = np.array([max(map(abs, curve.q_pu)) for curve in curves], dtype=float)
    vde = np.array([curve == GRID_CODES["vde4105"] for curve in curves], dtype=bool)
    return np.where(vde & (size <= _SMALL_UNIT_MVA * (1 + 1e-9)), _SMALL_UNIT_SHARE, share)


def _most_q(net: Any, index: Ints) -> Floats:
    """Before `scaling`: the larger side of each one's own limits, at its best power."""
    own = sgen_limits(net, index)
    low, high = (np.where(x.present, np.abs(x.y).max(axis=1), np.inf) for x in (own.low, own.high))
    return np.maximum(low, high)


def _caps(fixed: Floats, volt_watt: Rules, rated: Floats) -> Caps:
    return replace(
        Caps.none(len(fixed)),
        fixed=fixed,
        volt_watt=volt_watt_lines(volt_watt.each, rated),
        tau=np.where([rule is not None for rule in volt_watt.each], VOLT_WATT_TAU_S, 1.0),
    )


def _code_reserves(
    curves: tuple[Curve, ...], share: Floats, size: _Size, peak: Floats
) -> tuple[Floats, dict[str, Any]]:
    """The curves' own reserves, and for each remark on them the inverters that it concerns."""
    rating, by_power = size.rating, [curve.base == "P" for curve in curves]
    asked = share * np.where(by_power, size.power, np.maximum(rating, size.power))
    for_the_code = rating <= _NO_HEADROOM * peak
    headroom = np.where(for_the_code, np.inf, np.sqrt(np.maximum(rating**2 - peak**2, 0)))
    acting = (asked > 0) | (np.array([curve.q_per_p for curve in curves]) * peak != 0)
    return np.minimum(asked, headroom), {
        "has no sn_mva, so it is taken as sized for the grid code.": (rating == 0) & acting,
        "sn_mva limits the reserve to less than the curve asks for.": headroom < asked,
    }
