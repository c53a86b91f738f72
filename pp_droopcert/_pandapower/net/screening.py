"""What the model refuses, and what it warns about, among the elements of a study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Bools
from pp_droopcert._model.checks import count
from pp_droopcert._pandapower.net.injections import complex_power
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.tables import (
    HOLDERS,
    INJECTIONS,
    OUTSIDE,
    by_cause,
    in_service,
    named,
)
from pp_droopcert._pandapower.net.values import BadValue, column_of, flagged, numbers

_ACTING_TAPS = ("Ratio", "Symmetrical", "Ideal")
_BALANCED = "counted as the balanced sum of the phases. The band says nothing of single phases."
_DATA_CELSIUS = 20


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
        "has no impedance, which pandapower cannot solve": circuit.impedance == 0,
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
                "ignores it unless tap_changer_type, tap_side, tap_neutral and a step are set. So "
                "does this study."
            )
    return warnings + _import_warnings(net.get("opendss_import"))


def balance_warnings(net: Any, scope: Scope) -> list[str]:
    """For a balanced study."""
    cause = f"{_BALANCED} phases=3 studies each phase."
    return [
        warning
        for table in ("asymmetric_load", "asymmetric_sgen")
        for warning in by_cause(table, net[table].index, {cause: scope.holds(net, table)})
    ]


def element_notes(net: Any, scope: Scope, regulated: Sequence[int] = ()) -> list[str]:
    """Columns that say more than a power flow takes from them."""
    warm = np.abs(column_of(net.line, "temperature_degree_celsius") - _DATA_CELSIUS) > 0
    warm &= not net.user_pf_options.get("consider_line_temperature")
    fixed = ~net.trafo.index.isin(regulated)
    causes = [
        ("line", warm, "its temperature counts only with the option consider_line_temperature."),
        (
            "trafo",
            flagged(net.trafo, "oltc") & fixed,
            "oltc is set, but only a controller moves a tap.",
        ),
        (
            "trafo",
            (column_of(net.trafo, "autoTap") == 1) & fixed,
            "its tap stays where it is. auto_taps=True regulates it, as autoTap says.",
        ),
        ("shunt", column_of(net.shunt, "max_step") > 1, "stays at its present step."),
        ("switch", column_of(net.switch, "in_ka") > 0, "its current is not held against in_ka."),
    ]
    return [
        note
        for table, rows, cause in causes
        if rows.any()
        for note in by_cause(table, net[table].index, {cause: rows & scope.holds(net, table)})
    ]


def cut_off(net: Any, scope: Scope) -> tuple[list[str], list[str]]:
    """(faults, warnings) on the customers in service whom no slack supplies."""
    lost, supplied = [], False
    for table in (*INJECTIONS, *HOLDERS):
        if not len(frame := net[table]):
            continue
        reached = scope.circuit.nodes(frame.bus.to_numpy()) >= 0
        supplied |= bool((in_service(net, table) & reached & ~flagged(frame, "slack")).any())
        if (rows := in_service(net, table) & ~reached).any():
            power = np.abs(complex_power(frame, table).real[rows]).sum()
            amount = f"{power:.4g} MW" if power >= 1 else f"{1000 * power:.4g} kW"
            lost.append(f"{named(table, frame.index[rows])} with {amount}")
    if not lost:
        return [], []
    text = f"{'; '.join(lost)}. An open switch, or a branch or bus out of service, lies in the way"
    if supplied:
        return [], [f"Not supplied, and so not covered by any result: {text}."]
    return [f"every customer is cut off: {text}"], []


def _import_warnings(report: Any) -> list[str]:
    """pandapower's importer of OpenDSS circuits balances them, and leaves a report."""
    if not isinstance(report, Mapping):
        return []
    found = [f"The net comes from OpenDSS. Its single-phase customers are {_BALANCED}"]
    if isinstance(remarks := report.get("warnings"), list) and remarks:
        found.append(
            f"The import from OpenDSS skipped or simplified {count(len(remarks), 'element')}: see "
            "net.opendss_import['warnings']."
        )
    return found


def _ignored_taps(frame: pd.DataFrame) -> Bools:
    def among(column: str, values: tuple[object, ...]) -> Bools:
        return np.asarray(column in frame and frame[column].isin(values), dtype=bool)

    ignored = np.zeros(len(frame), dtype=bool)
    for tap in ("tap", "tap2"):
        position, neutral, percent, degree = (
            column_of(frame, f"{tap}_{name}")
            for name in ("pos", "neutral", "step_percent", "step_degree")
        )
        moved = np.abs(position - np.nan_to_num(neutral)) > 0
        old_format = f"{tap}_changer_type" not in frame and f"{tap}_phase_shifter" in frame
        typed = among(f"{tap}_changer_type", _ACTING_TAPS) | old_format
        stepped = np.isfinite(neutral) & (np.isfinite(percent) | (np.abs(degree) > 0))
        acts = (typed & stepped) | among(f"{tap}_dependency_table", (True,))
        ignored |= moved & ~(acts & among(f"{tap}_side", ("hv", "mv", "lv")))
    return ignored
