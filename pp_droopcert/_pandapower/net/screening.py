"""What the model refuses, and what it warns about, among the elements of a study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pp_droopcert._model.checks import count
from pp_droopcert._pandapower.net.injections import complex_power
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.tables import (
    HOLDERS,
    INJECTIONS,
    OUTSIDE,
    branches_by_cause,
    by_cause,
    in_service,
    named,
)
from pp_droopcert._pandapower.net.values import BadValue, column_at, column_of, flagged, numbers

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
    circuit = scope.circuit
    data = [circuit.impedance, circuit.shunt_start, circuit.shunt_end, circuit.ratio]
    causes = {
        "its data, such as a tap's, give no finite impedance and ratio": ~np.isfinite(data).all(0),
        "has no impedance, which pandapower cannot solve": circuit.impedance == 0,
        "its impedance differs by direction": circuit.asymmetric,
    }
    kept = {text: rows & scope.kept_branches for text, rows in causes.items()}
    faults = branches_by_cause(circuit.table, circuit.index, kept)
    levels = column_at(net.bus, "vn_kv", circuit.bus)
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


def balance_warnings(net: Any, scope: Scope) -> list[str]:
    """For a balanced study."""
    cause = f"{_BALANCED} phases=3 studies each phase."
    return [
        warning
        for table in ("asymmetric_load", "asymmetric_sgen")
        for warning in by_cause(table, net[table].index, {cause: scope.holds(net, table)})
    ]


def element_notes(net: Any, scope: Scope, regulated: Sequence[int]) -> list[str]:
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


def import_warnings(net: Any) -> list[str]:
    """pandapower's importer of OpenDSS circuits balances them, and leaves a report."""
    if not isinstance(report := net.get("opendss_import"), Mapping):
        return []
    found = [f"The net comes from OpenDSS. Its single-phase customers are {_BALANCED}"]
    if isinstance(remarks := report.get("warnings"), list) and remarks:
        found.append(
            f"The import from OpenDSS skipped or simplified {count(len(remarks), 'element')}: see "
            "net.opendss_import['warnings']."
        )
    return found
