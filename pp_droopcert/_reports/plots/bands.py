"""Certified bands along the feeders, with the limits and what AC reaches."""

from typing import Any

import pandas as pd

from pp_droopcert._planning.comparison.compare import Comparison, leading_key
from pp_droopcert._planning.comparison.table import CONTROLLERS, METHODS
from pp_droopcert._reports.plots import style
from pp_droopcert._reports.plots.feeder_axis import FeederAxis
from pp_droopcert._verbs.certify.certificate import Certificate
from pp_droopcert._verbs.certify.witness import Witness
from pp_droopcert._verbs.validate.validation import Validation

TIGHTEST_FEEDERS = 6
_MANY_BUSES = 300
_OPACITY = {"settled": 0.7, "all_time": 0.28, "heterogeneous": 0.15, "homogeneous": 0.15}
_VOLTAGE = "voltage, pu"


def certificate_band(certificate: Certificate, ax: Any, observed: Validation | None = None) -> None:
    axis = FeederAxis.of(certificate.study)
    handles = [_band(ax, axis, certificate, opacity=0.5)]
    if observed:
        handles.append(_observed(ax, axis, observed.bus, "observed", "reached in AC"))
    handles += [style.limits(ax, certificate.study.limits_pu), _limiting(ax, axis, certificate)]
    axis.divide(ax)
    title = f"{style.NAMES[certificate.controller.kind].capitalize()}: {certificate.verdict}"
    if observed:
        title += ", and the band holds in AC" if observed.holds else ", but the AC check fails"
    style.dress(ax, title, axis.name(ax), _VOLTAGE, handles)


def validation_band(validation: Validation, ax: Any) -> None:
    certificate_band(validation.certificate, ax, validation)


def witness_voltages(witness: Witness, ax: Any) -> None:
    axis = FeederAxis.of(witness.study)
    voltages = witness.voltages
    style.ribbon(ax, *axis.steps(voltages, voltages), style.COLOURS["design"], "voltage in AC")
    at = axis.position(witness.bus)
    ax.plot(at, witness.vm_pu, "o", color=style.INK, markersize=5, label=f"bus {witness.bus}")
    ax.plot(at, witness.bound_pu, "_", color=style.INK, markersize=16, label="its bound")
    style.limits(ax, witness.study.limits_pu)
    axis.divide(ax)
    title = f"Witness: bus {witness.bus} at {witness.vm_pu:.4f} pu"
    style.dress(ax, title + " just after a jump" * witness.after_jump, axis.name(ax), _VOLTAGE)


def comparison_bands(comparison: Comparison, ax: Any) -> None:
    """The three controllers side by side."""
    axis = FeederAxis.of(comparison.study)
    pitch = axis.size * 1.08
    handles: dict[str, Any] = {}
    for place, controller in enumerate(CONTROLLERS):
        drawn = _layers(ax, axis, comparison, controller, place * pitch)
        handles |= {handle.get_label(): handle for handle in drawn}
        if not drawn:
            style.notice(ax, comparison.table["verdict"][controller].iloc[0], (place + 0.5) / 3)
    limits = style.limits(ax, comparison.study.limits_pu)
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
    handles = _layers(ax, axis, comparison, controller, 0)
    handles += [style.limits(ax, comparison.study.limits_pu), _limiting(ax, axis, certificate)]
    style.dress(ax, title, axis.name(ax), _VOLTAGE, handles)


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
    axis.divide(ax, shift, "white")
    return [*bands, _observed(ax, axis, checks[-1].bus, "profile", "time series in AC", shift)]


def _band(
    ax: Any, axis: FeederAxis, certificate: Certificate, opacity: float, shift: float = 0
) -> Any:
    x, low, high = axis.steps(certificate.bus["vm_min_pu"], certificate.bus["vm_max_pu"])
    colour, name = style.COLOURS[certificate.controller.kind], f"{METHODS[certificate.method]} band"
    return ax.fill_between(x + shift, low, high, color=colour, alpha=opacity, lw=0, label=name)


def _observed(
    ax: Any, axis: FeederAxis, table: pd.DataFrame, prefix: str, label: str, shift: float = 0
) -> Any:
    width = 1.0 if axis.size <= _MANY_BUSES else 0.5
    x, low, high = axis.steps(table[f"{prefix}_min_pu"], table[f"{prefix}_max_pu"])
    ax.plot(x + shift, low, color=style.INK, linewidth=width)
    return ax.plot(x + shift, high, color=style.INK, linewidth=width, label=label)[0]


def _limiting(ax: Any, axis: FeederAxis, certificate: Certificate) -> Any:
    bus = certificate.limiting_bus
    column = "vm_max_pu" if certificate.limiting_side == "high" else "vm_min_pu"
    at = axis.position(bus)
    voltage = [certificate.bus.loc[bus, column]] * len(at)
    return ax.plot(at, voltage, **style.RING, clip_on=False, label=f"limiting bus {bus}")[0]
