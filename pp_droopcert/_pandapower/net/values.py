"""The numbers in a net's tables that a power flow cannot use."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Bools, Floats
from pp_droopcert._model.checks import refuse

P_BY_PHASE = ["p_a_mw", "p_b_mw", "p_c_mw"]
Q_BY_PHASE = ["q_a_mvar", "q_b_mvar", "q_c_mvar"]
PHASES = (*P_BY_PHASE, *Q_BY_PHASE)


@dataclass(frozen=True, eq=False)
class BadValue:
    table: str
    rows: Bools
    cause: str


@dataclass(frozen=True)
class _Rule:
    harmless: float
    wrong: Callable[[Floats], Any] = lambda values: np.zeros(len(values), dtype=bool)
    cause: str = ""


_FINITE = _Rule(0)
_POSITIVE = _Rule(1, lambda values: values <= 0, "is 0 or negative")
_NOT_NEGATIVE = _Rule(0, lambda values: values < 0, "is negative")
_NOT_ZERO = _Rule(1, lambda values: values == 0, "is 0, which pandapower cannot solve")
_COSINE = _Rule(1, lambda values: (values <= 0) | (values > 1), "is not above 0 and at most 1")
_WINDINGS = ("hv", "mv", "lv")


def _all(rule: _Rule, *columns: str) -> dict[str, _Rule]:
    return dict.fromkeys(columns, rule)


_POWERS = _all(_FINITE, "p_mw", "q_mvar", "scaling")
_SHARES = [f"const_{kind}_{power}_percent" for kind in "zi" for power in "pq"]
_RULES = {
    "bus": {"vn_kv": _POSITIVE},
    "ext_grid": {"vm_pu": _POSITIVE, "va_degree": _FINITE},
    "load": _POWERS | _all(_FINITE, *_SHARES),
    "sgen": _POWERS,
    "storage": _POWERS,
    "motor": _all(_NOT_NEGATIVE, "pn_mech_mw", "loading_percent", "scaling")
    | {"efficiency_percent": _POSITIVE, "cos_phi": _COSINE},
    "ward": _all(_FINITE, "ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
    "gen": _all(_FINITE, "p_mw", "scaling"),
    "xward": _all(_FINITE, "ps_mw", "qs_mvar", "pz_mw", "qz_mvar", "r_ohm")
    | {"x_ohm": _NOT_ZERO, "vm_pu": _POSITIVE},
    "shunt": _all(_FINITE, "p_mw", "q_mvar", "step"),
    "asymmetric_load": _all(_FINITE, *PHASES, "scaling"),
    "asymmetric_sgen": _all(_FINITE, *PHASES, "scaling"),
    "line": {"length_km": replace(_NOT_NEGATIVE, harmless=1), "parallel": _POSITIVE}
    | _all(_FINITE, "c_nf_per_km", "g_us_per_km")
    | {"r_ohm_per_km": _NOT_NEGATIVE, "x_ohm_per_km": _Rule(1)},
    "trafo": _all(_POSITIVE, "sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df")
    | _all(_FINITE, "vkr_percent", "pfe_kw", "i0_percent", "shift_degree")
    | {"vk_percent": _NOT_ZERO},
    "trafo3w": _all(_FINITE, "pfe_kw", "i0_percent", "shift_mv_degree", "shift_lv_degree")
    | _all(_FINITE, *(f"vkr_{side}_percent" for side in _WINDINGS))
    | _all(_POSITIVE, *(f"vk_{side}_percent" for side in _WINDINGS))
    | _all(_POSITIVE, *(f"sn_{side}_mva" for side in _WINDINGS))
    | _all(_POSITIVE, *(f"vn_{side}_kv" for side in _WINDINGS)),
    "impedance": _all(_FINITE, "rft_pu", "rtf_pu", "gf_pu", "bf_pu", "gt_pu", "bt_pu")
    | _all(_Rule(1), "xft_pu", "xtf_pu")
    | {"sn_mva": _POSITIVE},
}


def numbers(column: pd.Series) -> Floats:
    """A column as floats, with NaN for whatever is no number."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        return column.values.astype(float)
    if column.dtype.kind not in "mM":
        numeric = pd.to_numeric(column, errors="coerce")
        if numeric.dtype.kind != "c":
            return np.array(numeric.to_numpy(float, na_value=np.nan))
    return np.full(len(column), np.nan)


def column_of(frame: pd.DataFrame, name: str) -> Floats:
    """The numbers of a column that may be missing."""
    size = len(frame)
    return numbers(frame[name]) if size and name in frame else np.full(size, np.nan)


def column_at(frame: pd.DataFrame, name: str, index: Any) -> Floats:
    """Those of some rows, by their index. NaN where there is no such row."""
    if name not in frame:
        return np.full(len(index), np.nan)
    return np.append(numbers(frame[name]), np.nan)[frame.index.get_indexer(index)]


def flagged(frame: pd.DataFrame, name: str) -> Bools:
    """Where a column that may be missing, or have gaps, is True."""
    return column_of(frame, name) == 1


def take_out_bad_values(net: Any) -> list[BadValue]:
    """List the bad values of a private copy, and put harmless ones in their place.

    pandapower can then still tell which elements are supplied. Only those are faults: a NaN in an
    element that is out of service, or upstream of the head, has no bearing on the study.
    """
    used = {table: rules for table, rules in _RULES.items() if len(net[table])}
    missing = [
        f"{table}: there is no column {column}"
        for table, rules in used.items()
        for column in rules
        if column not in net[table]
    ]
    refuse("The net lacks columns; if it is old, run pandapower.convert_format on it", missing)
    found = [
        bad
        for table, rules in used.items()
        for column, rule in rules.items()
        for bad in _column(net, table, column, rule)
    ]
    if len(net.switch):
        # runpp fuses across a switch whose z_ohm is NaN, and so must a conversion without numba.
        net.switch["z_ohm"] = np.nan_to_num(column_of(net.switch, "z_ohm"))
    return found + list(_combinations(net))


def _column(net: Any, table: str, column: str, rule: _Rule) -> Iterator[BadValue]:
    values = numbers(net[table][column])
    unusable = ~np.isfinite(values)
    wrong = rule.wrong(values) & ~unusable
    for rows, cause in ((unusable, "is NaN or not a finite number"), (wrong, rule.cause)):
        if rows.any():
            yield BadValue(table, rows, f"{column} {cause}")
    counts = column in ("parallel", "step") and net[table][column].dtype in (np.uint32, np.int64)
    if (unusable | wrong).any() or not (counts or net[table][column].dtype == np.float64):
        net[table][column] = np.where(unusable | wrong, rule.harmless, values)


def _combinations(net: Any) -> Iterator[BadValue]:
    for table, side in [("trafo", ""), *(("trafo3w", f"_{side}") for side in _WINDINGS)]:
        if len(frame := net[table]):
            total, real = f"vk{side}_percent", f"vkr{side}_percent"
            rows = np.abs(frame[real].to_numpy()) >= np.abs(frame[total].to_numpy())
            if rows.any():
                frame.loc[rows, real] = 0.0
                yield BadValue(table, rows, f"{real} is not below {total}")
    for power in "pq" if len(net.load) else "":
        shares = [f"const_{kind}_{power}_percent" for kind in "zi"]
        rows = net.load[shares[0]].to_numpy() + net.load[shares[1]].to_numpy() > 100
        if rows.any():
            net.load.loc[rows, shares] = 0.0
            yield BadValue("load", rows, f"{' + '.join(shares)} exceeds 100")
