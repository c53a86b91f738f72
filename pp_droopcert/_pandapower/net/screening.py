"""What the model refuses, and what it warns about, among the elements of a study."""

from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Bools
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.tables import OUTSIDE, by_cause, in_service, named
from pp_droopcert._pandapower.net.values import BadValue, column_of, numbers

_ACTING_TAPS = ("Ratio", "Symmetrical", "Ideal")


def value_faults(net: Any, found: list[BadValue], scope: Scope | None) -> list[str]:
    """Without a scope, every element in service counts."""
    faults = []
    for bad in found:
        rows = bad.rows & (scope.holds(net, bad.table) if scope else in_service(net, bad.table))
        faults += by_cause(bad.table, net[bad.table].index, {bad.cause: rows})
    return faults


def outside_faults(net: Any, scope: Scope, *, whole_net: bool) -> list[str]:
    faults = []
    for table, cause in OUTSIDE.items():
        if not len(net[table]):
            continue
        rows = scope.holds(net, table)
        if whole_net and table.startswith("vsc"):
            rows = in_service(net, table)  # it may supply an island of its own
        faults += by_cause(table, net[table].index, {cause: rows})
    return faults


def circuit_faults(net: Any, scope: Scope) -> list[str]:
    """Faults that only show in per unit."""
    circuit, faults = scope.circuit, []
    data = [circuit.impedance, circuit.shunt_start, circuit.shunt_end, circuit.ratio]
    causes = {
        "its data, such as a tap's, give no finite impedance and ratio": ~np.isfinite(data).all(0),
        "has no reactance, which pandapower cannot solve": circuit.impedance.imag == 0,
        "its impedance differs by direction": circuit.asymmetric,
    }
    for table in dict.fromkeys(circuit.table):
        own = scope.kept_branches & (circuit.table == table)
        faults += by_cause(table, circuit.index, {text: at & own for text, at in causes.items()})
    levels = numbers(net.bus.vn_kv)[net.bus.index.get_indexer(circuit.bus)]
    uneven = (levels != circuit.base_kv[circuit.bus_node]) & (levels > 0)
    if (uneven := uneven & scope.kept[circuit.bus_node]).any():
        # Which of the two voltages pandapower takes as the base depends on whether it uses numba.
        faults.append(
            f"{named('bus', circuit.bus[uneven])}: a closed switch fuses it with a bus of another "
            "vn_kv, which leaves pandapower's result undefined"
        )
    if len(net.shunt) and not np.isfinite(circuit.shunt).all():
        rated = numbers(net.shunt.vn_kv)
        rows = (rated == 0) | np.isinf(rated)
        wrong = net.shunt.index[rows if rows.any() else in_service(net, "shunt")]
        faults.append(f"{named('shunt', wrong)}: its data give no finite admittance")
    return faults


def element_warnings(net: Any, scope: Scope) -> list[str]:
    warnings = []
    for table in ("trafo", "trafo3w"):
        if len(net[table]) and (rows := _ignored_taps(net[table]) & scope.holds(net, table)).any():
            warnings.append(
                f"{named(table, net[table].index[rows])}: tap_pos is off neutral, but pandapower "
                "ignores it unless tap_changer_type and tap_side are set. So does this study."
            )
    for table in ("asymmetric_load", "asymmetric_sgen"):
        if (rows := scope.holds(net, table)).any():
            warnings.append(
                f"{named(table, net[table].index[rows])}: counted as the balanced sum of the "
                "phases. The band says nothing of single phases."
            )
    return warnings


def _ignored_taps(frame: pd.DataFrame) -> Bools:
    def among(column: str, values: tuple[object, ...]) -> Bools:
        return np.asarray(column in frame and frame[column].isin(values), dtype=bool)

    ignored = np.zeros(len(frame), dtype=bool)
    for tap in ("tap", "tap2"):
        moved = np.abs(column_of(frame, f"{tap}_pos") - column_of(frame, f"{tap}_neutral")) > 0
        old_format = f"{tap}_changer_type" not in frame and f"{tap}_phase_shifter" in frame
        typed = among(f"{tap}_changer_type", _ACTING_TAPS) | old_format
        acts = typed | among(f"{tap}_dependency_table", (True,))
        ignored |= moved & ~(acts & among(f"{tap}_side", ("hv", "mv", "lv")))
    return ignored
