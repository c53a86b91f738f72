"""The data that three phases need beyond a balanced power flow, and typical values for them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Bools
from pp_droopcert._model.checks import listed
from pp_droopcert._pandapower.net.tables import by_cause, in_service, named
from pp_droopcert._pandapower.net.values import column_of

VECTOR_GROUPS = ("Dyn", "YNyn", "Yzn")
_LINE_RATIO = 4
_SHORT_CIRCUIT_MVA = {1.0: 10.0, 50.0: 100.0, np.inf: 2000.0}
"""Up to each nominal voltage in kV."""

_Typical = Callable[[Any, pd.DataFrame], Any]


def _times(column: str, factor: float = 1) -> _Typical:
    return lambda _, frame: factor * column_of(frame, column)


def _always(value: float) -> _Typical:
    return lambda *_: value


def _short_circuit_power(net: Any, frame: pd.DataFrame) -> Any:
    level = np.searchsorted(list(_SHORT_CIRCUIT_MVA), net.bus.vn_kv.loc[frame.bus].to_numpy())
    return np.array(list(_SHORT_CIRCUIT_MVA.values()))[level]


def _magnetising_percent(_: Any, frame: pd.DataFrame) -> Any:
    # With these, pandapower's model of each group comes out near the impedance that vk0 states.
    return np.where(frame.vector_group == "Yzn", 100.0, 10_000.0)


_TYPICAL: dict[str, dict[str, _Typical]] = {
    "line": {
        "r0_ohm_per_km": _times("r_ohm_per_km", _LINE_RATIO),
        "x0_ohm_per_km": _times("x_ohm_per_km", _LINE_RATIO),
        "c0_nf_per_km": _times("c_nf_per_km"),
    },
    "trafo": {
        "vk0_percent": _times("vk_percent"),
        "vkr0_percent": _times("vkr_percent"),
        "mag0_percent": _magnetising_percent,
        "mag0_rx": _always(0),
        "si0_hv_partial": _always(0.9),
    },
    "impedance": {"rft0_pu": _times("rft_pu"), "xft0_pu": _times("xft_pu")},
    "ext_grid": {
        "s_sc_max_mva": _short_circuit_power,
        "rx_max": _always(0.1),
        "x0x_max": _always(1),
        "r0x0_max": _always(0.1),
    },
}
_IN_WORDS = {
    "line": f"{_LINE_RATIO} times the impedance",
    "trafo": "Dyn, the same impedance",
    "impedance": "the same impedance",
    "ext_grid": "a short-circuit power by voltage level",
}
_OPTIONAL = {
    "rtf0_pu": _times("rft0_pu"),
    "xtf0_pu": _times("xft0_pu"),
    **dict.fromkeys(("gf0_pu", "bf0_pu", "gt0_pu", "bt0_pu"), _always(0)),
}


def complete(net: Any, *, typical: bool) -> tuple[list[str], list[str]]:
    """Fill the gaps of a private copy. Returns (faults, warnings) on the rows in service."""
    faults, warnings = [], []
    for table, columns in _TYPICAL.items():
        if not len(frame := net[table]):
            continue
        gaps = {"vector_group": _settle_groups(frame)} if table == "trafo" else {}
        gaps |= {name: _fill(net, frame, name, value) for name, value in columns.items()}
        for name, value in _OPTIONAL.items() if table == "impedance" else ():
            _fill(net, frame, name, value)
        active = in_service(net, table)
        if missing := [name for name, rows in gaps.items() if (rows & active).any()]:
            names = named(table, frame.index[np.any(list(gaps.values()), axis=0) & active])
            faults.append(f"{names}: no {listed(missing)}")
            warnings.append(f"{names} ({_IN_WORDS[table]})")
    if typical:
        text = (
            f"Typical zero-sequence values fill the gaps of {'; '.join(warnings)}. The real ones "
            "can move a phase by several per cent: zero_sequence='net' names the missing columns."
        )
        return list(_value_faults(net)), [text] * bool(warnings)
    advice = "zero_sequence='typical' fills what is missing with typical values"
    return [*_value_faults(net), *faults, *[advice] * bool(faults)], []


def _fill(net: Any, frame: pd.DataFrame, name: str, typical: _Typical) -> Bools:
    own = column_of(frame, name)
    frame[name] = np.where(gaps := ~np.isfinite(own), typical(net, frame), own)
    return gaps


def _settle_groups(frame: pd.DataFrame) -> Bools:
    """Without the clock number, which `shift_degree` holds, and spelt as pandapower wants it."""
    spelt = {group.lower(): group for group in VECTOR_GROUPS}
    stated = frame["vector_group"] if "vector_group" in frame else [None] * len(frame)
    plain = [text.strip().rstrip("0123456789") if isinstance(text, str) else "" for text in stated]
    frame["vector_group"] = [spelt.get(text.lower(), text or "Dyn") for text in plain]
    return np.array([not text for text in plain], dtype=bool)


def _value_faults(net: Any) -> Iterator[str]:
    line, trafo, grid = net.line, net.trafo, net.ext_grid
    r0, x0 = (column_of(line, f"{part}0_ohm_per_km") for part in "rx")
    partial = column_of(trafo, "si0_hv_partial")
    groups = trafo["vector_group"] if len(trafo) else pd.Series(dtype=object)
    causes = {
        "line": {
            "r0_ohm_per_km is negative, or 0 with x0_ohm_per_km": (r0 < 0) | (np.hypot(r0, x0) == 0)
        },
        "trafo": {
            f"runpp_3ph takes only the vector groups {listed(VECTOR_GROUPS)}. A head_bus below it "
            "leaves it out": ~groups.isin(VECTOR_GROUPS).to_numpy(),
            "si0_hv_partial is not between 0 and 1": (partial <= 0) | (partial >= 1),
            "mag0_percent is 0 or negative": column_of(trafo, "mag0_percent") <= 0,
        },
        "ext_grid": {
            f"{name} is 0 or negative": column_of(grid, name) <= 0
            for name in ("s_sc_max_mva", "x0x_max")
        },
    }
    for table, wrong in causes.items():
        active = in_service(net, table)
        yield from by_cause(
            table, net[table].index, {text: at & active for text, at in wrong.items()}
        )
