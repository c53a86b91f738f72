"""The inputs under the names that the user's own tables give them."""

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.inverter_keys import key_of
from pp_droopcert._model.phases import ACROSS, PHASE_NAMES


def elements(case: Case) -> pd.DataFrame:
    """By input, its element's `table` and `index`."""
    keys = [
        key_of(index) if case.phases and table == "sgen" else (table, index)
        for table, index in zip(case.inputs.table, case.inputs.index.tolist(), strict=True)
    ]
    return pd.DataFrame(keys, columns=["table", "index"]).astype({"index": np.int64})


def table_entries(case: Case, values: Floats) -> dict[tuple[str, str], pd.Series]:
    """By (table, column). An `asymmetric_sgen` under control has its totals split by phase."""
    inputs, own = case.inputs, elements(case)
    found: dict[tuple[str, str], dict[int, float]] = {}
    for at, (table, index) in enumerate(zip(own["table"], own["index"], strict=True)):
        column, value = inputs.column[at], values[at]
        by_column = {column: value}
        if case.phases and table != inputs.table[at]:
            share = case.phases.p_share if column == "p_mw" else case.phases.q_share
            shares = zip(PHASE_NAMES, share[inputs.node[at]].reshape(2, 3).sum(axis=0), strict=True)
            by_column = {column.replace("_", f"_{phase}_"): value * x for phase, x in shares}
        for name, entry in by_column.items():
            found.setdefault((table, name), {})[index] = entry
    return {key: pd.Series(each, name=key[1], dtype=float) for key, each in found.items()}


def loaded_phases(case: Case, power: Floats) -> pd.DataFrame:
    """Inputs × phases: whether any of an input's (P, Q) flows there."""
    assert case.phases
    shares = np.stack([case.phases.p_share, case.phases.q_share])[:, case.inputs.node]
    flowing = np.abs(power[..., None] * shares).sum(axis=0) @ np.abs(ACROSS) > 0
    return pd.DataFrame(flowing, columns=list(PHASE_NAMES))
