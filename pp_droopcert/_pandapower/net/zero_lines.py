"""Lines without impedance, which pandapower cannot solve. A study takes them as switches."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_droopcert._pandapower.net.copying import quiet
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.tables import by_cause, in_service
from pp_droopcert._pandapower.net.values import column_of


def replace_by_switches(net: Any) -> pd.DataFrame:
    """In a private copy. Returns the lines whose switch is closed."""
    line = net.line
    length, r, x, c, g = (
        column_of(line, name)
        for name in ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km")
    )
    short = (length == 0) | ((r == 0) & (x == 0) & (c == 0) & (g == 0))
    if not short.any():
        return line.iloc[:0]
    opened = net.switch.element[(net.switch.et == "l").to_numpy() & ~in_service(net, "switch")]
    closed = line[short & in_service(net, "line") & ~line.index.isin(opened)]
    line["in_service"] = in_service(net, "line") & ~short
    if len(closed):
        names = [f"line {index}" for index in closed.index]
        with quiet():
            pp.create_switches(
                net, closed.from_bus.tolist(), closed.to_bus.tolist(), "b", name=names
            )
    return closed


def zero_line_warnings(closed: pd.DataFrame, scope: Scope) -> list[str]:
    cause = (
        "has no length or no impedance, which pandapower cannot solve. It is taken as a closed "
        "switch, and its loading is not bounded."
    )
    ends = closed[["from_bus", "to_bus"]].to_numpy(dtype=np.int64)
    return by_cause("line", closed.index, {cause: scope.holds_buses(ends).all(axis=1)})
