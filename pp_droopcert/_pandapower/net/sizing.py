"""The inverters of a study: which they are, and each one's curve, reserve and time constant."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Inverters
from pp_droopcert._model.checks import indices, is_collection, number, refuse, shortened
from pp_droopcert._model.curve import GRID_CODES, Curve, as_curve
from pp_droopcert._model.envelope import Envelope
from pp_droopcert._model.inputs import Inputs, Profiles
from pp_droopcert._model.law import Curves
from pp_droopcert._pandapower.net.tables import named
from pp_droopcert._pandapower.net.values import numbers
from pp_droopcert.errors import InputError

DEFAULT_CURVE = "vde4105"
_SMALL_UNIT_MVA, _SMALL_UNIT_SHARE = 4.6e-3, 0.3287
_NO_HEADROOM = 1.01


@dataclass(frozen=True, eq=False)
class Sizing:
    inverters: Inverters
    curves: tuple[Curve, ...]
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
    q_max_mvar: Any,
    tau_s: Any,
    initial_q_mvar: Any,
) -> Sizing:
    p_input, q_input = _choose(net, inputs, inverters)
    index, known = inputs.index[p_input], net.sgen.index
    rows = known.get_indexer(index)
    curves = curves_by_inverter(curve, index, known)
    scaling = np.abs(inputs.dp[p_input])

    def peak(ends: tuple[Floats, Floats]) -> Floats:
        return np.asarray(np.abs(ends).max(axis=0)[p_input] * scaling)

    rating = numbers(net.sgen.sn_mva)[rows] if "sn_mva" in net.sgen else np.full(len(rows), np.nan)
    table_power = np.abs(numbers(net.sgen.p_mw)[rows]) * scaling
    reserve, causes = _code_reserves(curves, table_power, peak(profiles.extremes()), rating)
    q_per_p = np.array([each.q_per_p for each in curves], dtype=float)
    reserve = np.where(q_per_p != 0, np.abs(q_per_p) * peak(envelope.extremes()), reserve)

    given = numbers_by_inverter("q_max_mvar", q_max_mvar, index, known, least=0)
    default = np.isnan(given)
    reserve = np.where(default, reserve, given)
    notes = [
        f"{named('sgen', index[which & default])}: {cause}."
        for cause, which in causes.items()
        if (which & default).any()
    ]
    warnings = []
    if (muted := scaling == 0).any():
        reserve[muted] = 0
        warnings.append(
            f"{named('sgen', index[muted])}: scaling is 0, so pandapower lets it inject nothing. "
            "It has no reserve."
        )

    tau = numbers_by_inverter("tau_s", tau_s, index, known)
    tau = np.where(np.isnan(tau), [each.tau_s for each in curves], tau)
    initial = np.nan_to_num(numbers_by_inverter("initial_q_mvar", initial_q_mvar, index, known))
    wrong = {
        "tau_s must be positive": tau <= 0,
        "initial_q_mvar lies beyond the reserve": np.abs(initial) > reserve * (1 + 1e-12),
    }
    faults = [f"{named('sgen', index[at])}: {cause}" for cause, at in wrong.items() if at.any()]
    refuse("The inverters' settings cannot be used", faults)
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
    )
    return Sizing(sized, curves, tuple(warnings), tuple(notes))


def curves_by_inverter(curve: Any, index: Ints, known: pd.Index) -> tuple[Curve, ...]:
    if not is_collection(curve):
        return (as_curve(DEFAULT_CURVE if curve is None else curve),) * len(index)
    given = _by_inverter("curve", curve, index, known)
    return tuple(as_curve(given.get(sgen, DEFAULT_CURVE)) for sgen in index.tolist())


def numbers_by_inverter(
    name: str, value: Any, index: Ints, known: pd.Index, least: float = -np.inf
) -> Floats:
    """From one number, a list, or a Series or dict by sgen. NaN stands for "not given"."""
    if not is_collection(value):
        return np.full(len(index), np.nan if value is None else number(name, value, least))
    given = _by_inverter(name, value, index, known)
    result, faults = np.full(len(index), np.nan), []
    for at, sgen in enumerate(index.tolist()):
        if sgen in given:
            try:
                result[at] = number(f"sgen {sgen}: {name}", given[sgen], least)
            except InputError as error:
                faults.append(str(error))
    refuse(f"{name} cannot be used", shortened(faults, 12))
    return result


def _by_inverter(name: str, value: Any, index: Ints, known: pd.Index) -> dict[int, Any]:
    if isinstance(value, pd.DataFrame | set):
        raise InputError(f"{name} must be a Series, dict or list, not a {type(value).__name__}.")
    if isinstance(value, Mapping | pd.Series):
        keys = indices(f"The index of {name}", list(value.keys()))
        if len(unknown := keys[~np.isin(keys, known)]):
            raise InputError(f"{name} names {named('sgen', unknown)}, which the net does not have.")
        return dict(value.items())
    if len(values := list(value)) != len(index):
        raise InputError(
            f"{name} has {len(values)} values for {len(index)} inverters. Give one for all, one "
            "for each, or a Series or dict by sgen index."
        )
    return dict(zip(index.tolist(), values, strict=True))


def _choose(net: Any, inputs: Inputs, inverters: Any) -> tuple[Ints, Ints]:
    """The positions of the inverters' `p_mw` and `q_mvar` among the inputs."""
    groups, none = inputs.groups(), np.zeros(0, dtype=np.int64)
    p_input, q_input = (groups.get(("sgen", column), none) for column in ("p_mw", "q_mvar"))
    if inverters is None:
        return p_input, q_input
    wanted = indices("inverters", inverters)
    at, exists = (
        pd.Index(inputs.index[p_input]).get_indexer(wanted),
        np.isin(wanted, net.sgen.index),
    )
    wrong = {
        "not in the net": ~exists,
        "out of service, not supplied, or not below head_bus": exists & (at < 0),
    }
    faults = [f"{named('sgen', wanted[w])}: {cause}" for cause, w in wrong.items() if w.any()]
    refuse("inverters cannot be controlled", faults)
    return p_input[at], q_input[at]


def _code_reserves(
    curves: tuple[Curve, ...], table_power: Floats, peak: Floats, rating: Floats
) -> tuple[Floats, dict[str, Any]]:
    """The curves' own reserves, and for each remark on them the inverters that it concerns."""
    power = np.maximum(table_power, peak)
    rating = np.where(np.isfinite(rating), rating, 0)
    size = np.maximum(rating, power)
    share = np.array([max(map(abs, curve.q_pu)) for curve in curves], dtype=float)
    vde = np.array([curve == GRID_CODES["vde4105"] for curve in curves], dtype=bool)
    share[vde & (size <= _SMALL_UNIT_MVA * (1 + 1e-9))] = _SMALL_UNIT_SHARE
    asked = share * np.where([curve.base == "P" for curve in curves], power, size)
    for_the_code = rating <= _NO_HEADROOM * peak
    headroom = np.where(for_the_code, np.inf, np.sqrt(np.maximum(rating**2 - peak**2, 0)))
    fixed = np.abs([curve.q_per_p for curve in curves]) * peak
    return np.minimum(asked, headroom), {
        "sn_mva is missing or leaves no room beside the peak power, so the inverter is taken as "
        "sized for the grid code": for_the_code & (asked + fixed > 0),
        "sn_mva limits the reserve to less than the curve asks for": headroom < asked,
        "the fixed power factor is kept although it exceeds sn_mva at peak power": headroom < fixed,
    }
