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
from pp_droopcert._pandapower.net.equipment import most_q
from pp_droopcert._pandapower.net.tables import by_cause
from pp_droopcert._pandapower.net.values import column_of, numbers

_SMALL_UNIT_MVA, _SMALL_UNIT_SHARE = 4.6e-3, 0.3287
_NO_HEADROOM = 1.01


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
    rows = known.get_indexer(index)
    curves = curves_by_inverter(curve, index, known)
    scaling = np.abs(inputs.dp[p_input])

    def peak(ends: tuple[Floats, Floats]) -> Floats:
        return np.asarray(np.abs(ends).max(axis=0)[p_input] * scaling)

    rating = column_of(net.sgen, "sn_mva")[rows]
    rating = np.where(np.isfinite(rating) & (rating > 0), rating, 0)
    profile_peak = peak(profiles.extremes())
    power = np.maximum(np.abs(numbers(net.sgen.p_mw)[rows]) * scaling, profile_peak)
    share = _shares(curves, np.maximum(rating, power))
    highest = profile_peak if reach is None else peak((reach.low, reach.high))
    reserve, causes = _code_reserves(curves, share, power, highest, rating)
    # Power that only widens a range may cost reserve, but earns none.
    reserve = np.minimum(reserve, _code_reserves(curves, share, power, profile_peak, rating)[0])
    q_per_p = np.array([each.q_per_p for each in curves], dtype=float)
    reserve = np.where(q_per_p != 0, np.abs(q_per_p) * peak(envelope.extremes()), reserve)

    given = numbers_by_inverter(
        "q_max_mvar", q_max_mvar, index, default=np.nan, least=0, known=known
    )
    default = np.isnan(given)
    # A curve shrinks to the inverter's own limits. A fixed power factor is only clipped by them.
    own = np.where(q_per_p != 0, np.inf, most_q(net, index)) * np.where(scaling > 0, scaling, 1)
    cut = (
        "its own reactive limits in the net set its reserve, which is less than the curve asks for."
    )
    warnings = by_cause("sgen", index, {cut: default & (own < reserve)})
    reserve = np.where(default, np.minimum(reserve, own), given)
    notes = by_cause("sgen", index, {f"{cause}.": at & default for cause, at in causes.items()})
    reserve[scaling == 0] = 0
    muted = "scaling is 0, so pandapower lets it inject nothing. It has no reserve."
    warnings += by_cause("sgen", index, {muted: scaling == 0})

    own_tau = np.array([each.tau_s for each in curves])
    tau = numbers_by_inverter("tau_s", tau_s, index, default=own_tau, known=known)
    initial = numbers_by_inverter("initial_q_mvar", initial_q_mvar, index, default=0, known=known)
    wrong = {
        "tau_s must be positive": tau <= 0,
        "initial_q_mvar lies beyond the reserve": np.abs(initial) > reserve * (1 + 1e-12),
    }
    refuse("The inverters' settings cannot be used", by_cause("sgen", index, wrong))

    rated = np.where(rating > 0, rating, np.maximum(power, highest))
    part_load = Rules.read("capability", capability, index, known)
    by_voltage = Rules.read("volt_watt", volt_watt, index, known)
    caps = replace(
        Caps.none(len(index)),
        fixed=numbers_by_inverter(
            "p_cap_mw", p_cap_mw, index, default=np.inf, least=0, known=known
        ),
        volt_watt=volt_watt_lines(by_voltage.each, rated),
        tau=np.where([rule is not None for rule in by_voltage.each], VOLT_WATT_TAU_S, 1.0),
    )
    clipped = "volt_watt caps its power below its peak even at low voltage, by a share of sn_mva."
    below_peak = caps.by_voltage(np.zeros(len(index))) < highest * (1 - 1e-9)
    warnings += by_cause("sgen", index, {clipped: below_peak & (rating > 0) & (rating < highest)})
    sized = Inverters(
        index=index,
        bus=net.sgen.bus.to_numpy(dtype=np.int64)[rows],
        node=inputs.node[p_input],
        p_input=p_input,
        q_input=q_input,
        curves=Curves.sized(curves, reserve),
        reserve=reserve,
        tau=tau,
        initial=initial,
        q_per_p=q_per_p,
        rated=rated,
        capability=capability_by_points(part_load.each, rated, reserve),
        by_code=capability_by_code(curves, share, rated, reserve),
        caps=caps,
    ).held_to_code(np.array([rule == "code" for rule in part_load.each], dtype=bool))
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


def _code_reserves(
    curves: tuple[Curve, ...], share: Floats, power: Floats, peak: Floats, rating: Floats
) -> tuple[Floats, dict[str, Any]]:
    """The curves' own reserves, and for each remark on them the inverters that it concerns."""
    size = np.maximum(rating, power)
    asked = share * np.where([curve.base == "P" for curve in curves], power, size)
    for_the_code = rating <= _NO_HEADROOM * peak
    headroom = np.where(for_the_code, np.inf, np.sqrt(np.maximum(rating**2 - peak**2, 0)))
    acting = (asked > 0) | (np.array([curve.q_per_p for curve in curves]) * peak != 0)
    return np.minimum(asked, headroom), {
        "has no sn_mva, so it is taken as sized for the grid code": (rating == 0) & acting,
        "sn_mva limits the reserve to less than the curve asks for": headroom < asked,
    }
