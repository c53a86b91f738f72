"""The phases that each element is connected to.

In a study's private copy, the `SHARES` of an element that is balanced by its table put its active
power on single phases. Its reactive power is spread evenly over the same ones.
"""

from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Bools, Floats
from pp_droopcert._model.inputs import Inputs
from pp_droopcert._model.phases import PHASE_NAMES
from pp_droopcert._pandapower.net.tables import in_service
from pp_droopcert._pandapower.net.values import column_of

SHARES = [f"droopcert_share_{phase}" for phase in PHASE_NAMES]
_LOW_VOLTAGE_KV = 1.0
_SINGLE_PHASE_MVA = {"load": 14.5e-3, "sgen": 4.6e-3, "storage": 4.6e-3}
"""What a 63 A fuse carries, and what VDE-AR-N 4105 lets a plant put on one phase."""


def spread(net: Any, seed: int) -> str:
    """Put each small low-voltage customer of a private copy on a random phase, and say so."""
    rng, moved = np.random.default_rng(seed), []
    for table, most in _SINGLE_PHASE_MVA.items():
        frame = net[table]
        phase = rng.integers(3, size=len(frame))
        power = np.hypot(column_of(frame, "p_mw"), column_of(frame, "q_mvar"))
        size = np.fmax(power * np.abs(column_of(frame, "scaling")), column_of(frame, "sn_mva"))
        low_voltage = net.bus.vn_kv.loc[frame.bus].to_numpy() <= _LOW_VOLTAGE_KV
        single = low_voltage & (size <= most * (1 + 1e-9)) & ~in_delta(frame)
        frame[SHARES] = np.where(single[:, None], np.eye(3)[phase], np.nan)
        if (active := in_service(net, table)).any():
            moved.append(f"{(single & active).sum()} of {active.sum()} in {table}")
    return (
        f"The customers' phases are drawn at random, with spread_phases={seed}, and another draw "
        "gives another band. On one phase are the low-voltage loads up to 14.5 kVA, and the plants "
        f"and batteries up to 4.6 kVA: {', '.join(moved) or 'none'}."
    )


def in_delta(frame: pd.DataFrame) -> Bools:
    if "type" not in frame:
        return np.zeros(len(frame), dtype=bool)
    return np.asarray(frame["type"].isin(["delta"]), dtype=bool)


def on_phases(frame: pd.DataFrame) -> Bools:
    """The rows that have shares."""
    return np.isfinite(column_of(frame, SHARES[0]))


def phase_shares(frame: pd.DataFrame) -> tuple[Floats, Floats]:
    """Rows × phases, of the active and of the reactive power."""
    active = np.nan_to_num(np.column_stack([column_of(frame, name) for name in SHARES]), nan=1 / 3)
    return active, (active != 0) / np.count_nonzero(active, axis=1, keepdims=True)


def terminal_shares(net: Any, inputs: Inputs) -> tuple[Floats, Floats]:
    """Inputs × the six terminals, of the active and of the reactive power."""
    shares = np.zeros((2, inputs.size, 6))
    for (table, column), at in inputs.groups().items():
        frame = net[table].loc[inputs.index[at]]
        own = np.stack(phase_shares(frame))
        if table.startswith("asymmetric"):
            own[:] = np.eye(3)[PHASE_NAMES.index(column.split("_")[1])]
        delta = in_delta(frame)[:, None]
        shares[:, at] = np.concatenate([own * ~delta, own * delta], axis=-1)
    return shares[0], shares[1]
