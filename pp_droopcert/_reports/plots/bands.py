"""Certified bands along the feeders, with the limits and what AC reaches."""

from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.phases import PHASE_NAMES
from pp_droopcert._model.text import label
from pp_droopcert._planning.comparison.compare import Comparison, leading_key
from pp_droopcert._planning.comparison.table import CONTROLLERS, METHODS
from pp_droopcert._reports.plots import style
from pp_droopcert._reports.plots.feeder_axis import FeederAxis
from pp_droopcert._verbs.certify.certificate import AC_METHODS, Certificate
from pp_droopcert._verbs.certify.labels import branch_label, bus_label
from pp_droopcert._verbs.certify.witness import BranchWitness, Witness
from pp_droopcert._verbs.study import Study, case_of
from pp_droopcert._verbs.validate.validation import Validation

TIGHTEST_FEEDERS = 6
_MANY_BUSES = 300
_OPACITY = {"settled": 0.7, "all_time": 0.28, "heterogeneous": 0.15, "homogeneous": 0.15}
_PHASE_COLOURS = {"a": "#7a3b12", "b": "#1257b8", "c": "#14805e"}
_VOLTAGE = "voltage, pu"


def certificate_band(certificate: Certificate, ax: Any, observed: Validation | None = None) -> None:
    axis = FeederAxis.of(certificate.study)
    # The outline shows a bus whose voltage is held, as its band has no width.
    _band(ax, axis, certificate, opacity=0.5).set_linewidth(1.5)
    if certificate.study.phases > 1:
        for phase in PHASE_NAMES:
            look: dict[str, Any] = {"color": _PHASE_COLOURS[phase], "linewidth": 1}
            _edges(ax, axis, certificate.bus, f"vm_{phase}", f"phase {phase}", **look)
    if observed:
        _observed(ax, axis, observed.bus, "observed", "reached in AC")
    _limiting(ax, axis, certificate)
    title = f"{style.control(certificate).capitalize()}: voltage {certificate.verdict}"
    if certificate.method in AC_METHODS:
        title += f", loading {certificate.loading_verdict}"
    if observed:
        title += "; the bounds hold in AC" if observed.holds else "; the AC check FAILS"
    finish(ax, axis, certificate.study, title)


def validation_band(validation: Validation, ax: Any) -> None:
    certificate_band(validation.certificate, ax, validation)


def witness_voltages(witness: Witness, ax: Any) -> None:
    axis = FeederAxis.of(witness.study)
    voltages = witness.voltages
    style.ribbon(ax, *axis.steps(voltages, voltages), style.COLOURS["design"], "voltage in AC")
    at = axis.position(witness.bus)
    ax.plot(at, witness.vm_pu, "o", color=style.INK, markersize=5, label=f"bus {witness.bus}")
    ax.plot(at, witness.bound_pu, "_", color=style.INK, markersize=16, label="its bound")
    title = f"Witness: bus {witness.bus} at {witness.vm_pu:.4f} pu"
    finish(ax, axis, witness.study, title + " just after a jump" * witness.after_jump)


def branch_witness_voltages(witness: BranchWitness, ax: Any) -> None:
    axis, voltages = FeederAxis.of(witness.study), witness.voltages
    style.ribbon(ax, *axis.steps(voltages, voltages), style.COLOURS["design"], "voltage in AC")
    name = label(branch_label(witness.study, witness.branch))
    finish(ax, axis, witness.study, f"Witness: {name} at {witness.loading_percent:.1f} %")


def finish(ax: Any, axis: FeederAxis, study: Study, title: str) -> None:
    """What every plot along the feeders has: limits, marks at the foot, dividers and labels."""
    case = case_of(study).by_bus()
    _limits(ax, axis, study)
    for name, (nodes, marker) in style.regulated_nodes(case).items():
        if len(at := np.flatnonzero(np.isin(axis.bus, case.bus[np.isin(case.bus_node, nodes)]))):
            look = style.RING | {"marker": marker, "markersize": 7}
            ax.plot(at, [0.02] * len(at), **look, transform=ax.get_xaxis_transform(), label=name)
    axis.divide(ax)
    opened = ", with the loops drawn open" if len(case.grid.mesh.cut) else ""
    style.dress(ax, title, axis.name(ax) + opened, _VOLTAGE)


def _limits(ax: Any, axis: FeederAxis, study: Study, shift: float = 0) -> Any:
    """Each bus's own, and of buses that share a tread the tightest. Returns a legend's line."""
    case = case_of(study).by_bus()
    low, high = case.limits.vm.low, case.limits.vm.high
    exempt = np.isinf(high)
    x, high, low = axis.steps(*(pd.Series(end, case.bus).mask(exempt) for end in (high, low)))
    ax.plot(x + shift, low, **style.LIMIT)
    return ax.plot(x + shift, high, **style.LIMIT, label="limits")[0]


def comparison_bands(comparison: Comparison, ax: Any) -> None:
    """The three controllers side by side."""
    axis = FeederAxis.of(comparison.study)
    pitch = axis.size * 1.08
    handles: dict[str, Any] = {}
    for place, controller in enumerate(CONTROLLERS):
        drawn = _layers(ax, axis, comparison, controller, place * pitch)
        handles |= {handle.get_label(): handle for handle in drawn}
        axis.divide(ax, place * pitch, over=True)
        limits = _limits(ax, axis, comparison.study, place * pitch)
        if not drawn:
            style.notice(ax, comparison.table["verdict"][controller].iloc[0], (place + 0.5) / 3)
    middles = [place * pitch + (axis.size - 1) / 2 for place in range(len(CONTROLLERS))]
    ax.set_xticks(middles, list(CONTROLLERS.values()))
    ax.set_xlim(-0.5 - 0.04 * axis.size, 2 * pitch + 1.04 * axis.size - 0.5)
    across = f"in each block, the {axis.size:,} buses along their feeders"
    style.dress(ax, "Certified voltage bands", across, _VOLTAGE, [*handles.values(), limits])
    ax.tick_params(axis="x", length=0, labelsize=11)


def comparison_feeders(comparison: Comparison, ax: Any) -> None:
    """The leading controller's bands, on a large grid only along the feeders with least room."""
    controller, method = leading_key(comparison)
    certificate = comparison.certificates[controller, method]
    axis, title = FeederAxis.of(comparison.study), f"{CONTROLLERS[controller]}, along each feeder"
    if axis.size > _MANY_BUSES and len(axis.starts) > TIGHTEST_FEEDERS:
        room = certificate.bus["margin_pu"].groupby(comparison.study.buses["feeder"]).min()
        axis = axis.only(room.nsmallest(TIGHTEST_FEEDERS).index)
        title = f"{CONTROLLERS[controller]}, along the {TIGHTEST_FEEDERS} feeders with least margin"
    _layers(ax, axis, comparison, controller, 0)
    _limiting(ax, axis, certificate)
    finish(ax, axis, comparison.study, title)


def _layers(
    ax: Any, axis: FeederAxis, comparison: Comparison, controller: str, shift: float
) -> list[Any]:
    """One controller's bands, the widest at the back, and the AC range of its narrowest."""
    keys = [(controller, method) for method in reversed(_OPACITY)]
    checks = [comparison.validations[key] for key in keys if key in comparison.validations]
    if not checks:
        return []
    bands = [
        _band(ax, axis, check.certificate, _OPACITY[check.certificate.method], shift)
        for check in checks
    ]
    return [*bands, _observed(ax, axis, checks[-1].bus, "profile", "time series in AC", shift)]


def _band(
    ax: Any, axis: FeederAxis, certificate: Certificate, opacity: float, shift: float = 0
) -> Any:
    x, low, high = axis.steps(certificate.bus["vm_min_pu"], certificate.bus["vm_max_pu"])
    colour, name = style.COLOURS[certificate.controller.kind], f"{METHODS[certificate.method]} band"
    return ax.fill_between(x + shift, low, high, color=colour, alpha=opacity, lw=0, label=name)


def _observed(
    ax: Any, axis: FeederAxis, table: pd.DataFrame, prefix: str, name: str, shift: float = 0
) -> Any:
    width = 1.0 if axis.size <= _MANY_BUSES else 0.5
    return _edges(ax, axis, table, prefix, name, shift, color=style.INK, linewidth=width)


def _edges(
    ax: Any,
    axis: FeederAxis,
    table: pd.DataFrame,
    prefix: str,
    name: str,
    shift: float = 0,
    **look: Any,
) -> Any:
    x, low, high = axis.steps(table[f"{prefix}_min_pu"], table[f"{prefix}_max_pu"])
    ax.plot(x + shift, low, **look)
    return ax.plot(x + shift, high, **look, label=name)[0]


def _limiting(ax: Any, axis: FeederAxis, certificate: Certificate) -> None:
    bus = certificate.limiting_bus
    column = "vm_max_pu" if certificate.limiting_side == "high" else "vm_min_pu"
    at, name = axis.position(bus), label(f"limiting {bus_label(certificate.study, bus)}", 32)
    voltage = [certificate.bus.loc[bus, column]] * len(at)
    ax.plot(at, voltage, **style.RING, clip_on=False, label=name)
