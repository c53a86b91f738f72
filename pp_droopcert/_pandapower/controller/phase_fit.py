"""What else a net must share with a study of its three phases."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_droopcert._model.case import Case
from pp_droopcert._model.inverter_keys import ASYMMETRIC
from pp_droopcert._model.placed_law import PlacedLaw
from pp_droopcert._pandapower.net.tables import in_service, named
from pp_droopcert._pandapower.net.values import P_BY_PHASE, column_of
from pp_droopcert._pandapower.phases.cleaning import TYPED
from pp_droopcert._pandapower.phases.connections import in_delta, on_phases

_SEQUENCE_DATA = {
    "line": r"[rxcg]0_.*",
    "trafo": r"vkr?0_percent|mag0_.*|si0_hv_partial|[rx]n_ohm|shift_degree",
    "impedance": r".*0_pu",
    "ext_grid": r"s_sc_max_mva|rx_max|x0x_max|r0x0_max",
}
_RELATIVE = 1e-8


def unmerged(studied: Any) -> Any:
    """A study's net with each `asymmetric_sgen` back in its own table."""
    merged, own = studied.sgen.index >= ASYMMETRIC, studied.asymmetric_sgen.copy()
    own.loc[studied.sgen.index[merged] - ASYMMETRIC, "in_service"] = True
    return pandapowerNet({**studied, "sgen": studied.sgen[~merged], "asymmetric_sgen": own})


def phase_faults(net: Any, case: Case, studied: Any) -> list[str]:
    """`studied` is `unmerged`. Data that the net lacks, and the study filled in, are no fault."""
    if any(on_phases(studied[table]).any() for table in ("load", "sgen", "storage")):
        return [
            "the study draws its customers' phases at random, and the net has them balanced. Give "
            "them as asymmetric loads and sgens, and study that net"
        ]
    return [
        f"{named(table, index)}: {fault}"
        for table, index, fault in _differences(net, case, studied)
        if len(index)
    ]


def _differences(net: Any, case: Case, studied: Any) -> Iterator[tuple[str, Any, str]]:
    def both(table: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        index = studied[table].index[in_service(studied, table)].intersection(net[table].index)
        return studied[table].loc[index], net[table].loc[index]

    for table, pattern in _SEQUENCE_DATA.items():
        before, now = both(table)
        for name in now.columns[now.columns.astype(str).str.fullmatch(pattern)]:
            old, new = np.nan_to_num(column_of(before, name)), column_of(now, name)
            other = np.isfinite(new) & ~np.isclose(new, old, _RELATIVE, 0)
            yield table, now.index[other], f"another {name}"
    before, now = (_groups(frame) for frame in both("trafo"))
    yield "trafo", now.index[(now != "") & (now != before)], "another vector_group"
    for table in TYPED:
        before, now = both(table)
        yield (
            table,
            now.index[in_delta(now) != in_delta(before)],
            "connected otherwise, by its type",
        )
    placed = PlacedLaw.on(case, case.droop())
    frame = net.asymmetric_sgen.reindex(placed.sgen - ASYMMETRIC)
    astray = (np.abs(frame[P_BY_PHASE].to_numpy(float)) > 0) & ~placed.phases
    yield "asymmetric_sgen", frame.index[astray.any(axis=1)], "has power on another phase"


def _groups(trafo: pd.DataFrame) -> pd.Series:
    """Without clock numbers, and empty where there is none."""
    given = trafo.reindex(columns=["vector_group"])["vector_group"]
    return given.map(
        lambda text: text.lower().rstrip("0123456789") if isinstance(text, str) else ""
    )
