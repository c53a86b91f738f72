"""A net's inverters as one table, whether each is an `sgen` or an `asymmetric_sgen`."""

from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.inverter_keys import ASYMMETRIC
from pp_droopcert._pandapower.net.values import P_BY_PHASE, Q_BY_PHASE


def is_ours(controller: Any) -> bool:
    """Whether it is a `DroopControl`, whose module imports this one."""
    return type(controller).__module__ == "pp_droopcert.control"


def driven_by(controller: Any) -> Ints:
    """The codes of a `DroopControl`'s inverters."""
    keys = [(each["sgen"], each.get("table")) for each in controller.settings["inverters"]]
    return np.array([index + ASYMMETRIC if table else index for index, table in keys], np.int64)


def plants(net: Any, codes: Ints) -> pd.DataFrame:
    """`net.sgen` itself, unless some of these inverters are asymmetric. Then a copy, by code."""
    if not (codes >= ASYMMETRIC).any():
        return net.sgen
    frame = net.asymmetric_sgen
    summed = frame.assign(p_mw=frame[P_BY_PHASE].sum(axis=1), q_mvar=frame[Q_BY_PHASE].sum(axis=1))
    parts = (net.sgen, summed.set_axis(frame.index + ASYMMETRIC))
    columns = ["bus", "p_mw", "q_mvar", "scaling", "in_service", "type"]
    return pd.concat([part.reindex(columns=columns) for part in parts if len(part)] or [net.sgen])


def write_p(net: Any, codes: Ints, p_mw: Floats) -> None:
    """The phases of an `asymmetric_sgen` keep their proportions."""
    own, frame = codes < ASYMMETRIC, net.asymmetric_sgen
    net.sgen.loc[codes[own], "p_mw"] = p_mw[own]
    if not own.all():
        before = frame.loc[index := codes[~own] - ASYMMETRIC, P_BY_PHASE].to_numpy(float)
        moved = (total := before.sum(axis=1)) != p_mw[~own]
        shares = before[moved] / total[moved, None]
        frame.loc[index[moved], P_BY_PHASE] = shares * p_mw[~own][moved, None]


def write_q(net: Any, codes: Ints, q_mvar: Floats, phases: Bools) -> None:
    """An `asymmetric_sgen` spreads it evenly over its `phases`."""
    own = codes < ASYMMETRIC
    net.sgen.loc[codes[own], "q_mvar"] = q_mvar[own]
    if not own.all():
        by_phase = q_mvar[:, None] * phases / np.count_nonzero(phases, axis=1, keepdims=True)
        net.asymmetric_sgen.loc[codes[~own] - ASYMMETRIC, Q_BY_PHASE] = by_phase[~own]


def copy_q(net: Any, source: Any, codes: pd.Index) -> None:
    """From another net, as far as that has these inverters."""
    for table, index, columns in (
        ("sgen", codes[codes < ASYMMETRIC], ["q_mvar"]),
        ("asymmetric_sgen", codes[codes >= ASYMMETRIC] - ASYMMETRIC, Q_BY_PHASE),
    ):
        if len(index := index.intersection(source[table].index)):
            net[table].loc[index, columns] = source[table].loc[index, columns]
