"""Voltages and reactive power over time."""

from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._planning.comparison.compare import Comparison
from pp_droopcert._planning.comparison.table import CONTROLLERS
from pp_droopcert._reports.plots import bands, style
from pp_droopcert._reports.plots.feeder_axis import FeederAxis
from pp_droopcert._reports.wording import sgen_words
from pp_droopcert._verbs.simulate.simulate import Simulation
from pp_droopcert._verbs.simulate.transient import Transient
from pp_droopcert._verbs.study import case_of
from pp_droopcert._verbs.validate.validation import Validation

# A leap year of steps then has one bin for each day.
_MOST_BINS = 366
_MOST_LINES = 6
_ENDS = ["vm_min_pu", "vm_max_pu"]
_VOLTAGE = "voltage, pu"
_REACTIVE = "reactive power injected, Mvar"
_RANGE = "Lowest and highest voltage in the grid"


def comparison_year(comparison: Comparison, ax: Any) -> None:
    by_controller = {name: check for (name, _), check in comparison.validations.items()}
    for name, check in by_controller.items():
        _range(ax, check.steps[_ENDS], style.COLOURS[name], CONTROLLERS[name].lower(), 0.05)
    style.limits(ax, comparison.study)
    _finish(ax, comparison.study.time, f"{_RANGE}, in AC", _VOLTAGE)


def validation_year(validation: Validation, ax: Any) -> None:
    certificate = validation.certificate
    colour = style.COLOURS[certificate.controller.kind]
    _range(ax, validation.steps[_ENDS], colour, "time series in AC")
    ax.axhline(certificate.bus["vm_min_pu"].min(), color=style.INK, linewidth=1)
    ax.axhline(certificate.bus["vm_max_pu"].max(), color=style.INK, linewidth=1, label="certified")
    style.limits(ax, certificate.study)
    _finish(ax, validation.steps.index, _RANGE, _VOLTAGE)


def validation_year_loading(validation: Validation, ax: Any) -> None:
    certificate, steps = validation.certificate, validation.steps
    colour = style.COLOURS[certificate.controller.kind]
    _range(ax, steps[["loading_max_percent"]].assign(zero=0.0), colour, "time series in AC")
    proved = certificate.branch["loading_max_percent"].max()
    ax.axhline(proved, color=style.INK, linewidth=1, label="certified")
    if len(limits := np.unique(case_of(certificate.study).limits.loading)):
        name = "tightest limit" if len(limits) > 1 else "limit"
        ax.axhline(100 * limits[0], **style.LIMIT, label=name)
    _finish(ax, steps.index, "Highest loading in the grid", "loading, %")


def simulation_voltage(simulation: Simulation, ax: Any) -> None:
    if len(simulation.vm_pu) == 1:
        simulation_buses(simulation, ax)
        return
    kind = simulation.controller.kind
    _range(ax, simulation.vm_pu, style.COLOURS[kind], style.NAMES[kind])
    style.limits(ax, simulation.study)
    _finish(ax, simulation.vm_pu.index, _RANGE, _VOLTAGE)


def simulation_buses(simulation: Simulation, ax: Any) -> None:
    axis, kind = FeederAxis.of(simulation.study), simulation.controller.kind
    stairs = axis.steps(simulation.vm_pu.min(), simulation.vm_pu.max())
    style.ribbon(ax, *stairs, style.COLOURS[kind], style.NAMES[kind])
    bands.finish(ax, axis, simulation.study, "Simulated voltage range of each bus")


def simulation_reactive(simulation: Simulation, ax: Any) -> None:
    _total(simulation, simulation.q_mvar, ax, _REACTIVE)


def simulation_active(simulation: Simulation, ax: Any) -> None:
    _total(simulation, simulation.p_mw, ax, "active power injected, MW")


def _total(simulation: Simulation, powers: pd.DataFrame, ax: Any, ylabel: str) -> None:
    total = powers.sum(axis=1).where(simulation.converged.to_numpy()).to_frame()
    kind = simulation.controller.kind
    _range(ax, total, style.COLOURS[kind], style.NAMES[kind])
    _finish(ax, total.index, "All inverters together", ylabel)


def simulation_taps(simulation: Simulation, ax: Any) -> None:
    positions, title = simulation.tap_pos, "Tap positions"
    if positions.columns.empty:
        style.notice(ax, "no transformer is regulated")
        style.dress(ax, title, "", "")
        ax.set_axis_off()
        return
    busiest = positions.diff().abs().sum().astype(float).nlargest(_MOST_LINES).index
    for at, (table, index) in enumerate(busiest):
        _range(ax, positions[[(table, index)]], f"C{at}", f"{table} {index}", opacity=0.2)
    if len(busiest) < positions.shape[1]:
        title += f" of the {len(busiest)} of {positions.shape[1]} transformers that move most"
    ax.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    _finish(ax, positions.index, title, "tap_pos")


def transient_voltage(transient: Transient, ax: Any) -> None:
    _traces(ax, transient.vm_pu, "bus")
    heads = ax.plot(transient.head_pu, color=style.INK, linestyle=":", linewidth=1)
    heads[0].set_label("head")
    _finish_transient(transient, ax, _VOLTAGE)


def transient_reactive(transient: Transient, ax: Any) -> None:
    _traces(ax, transient.q_mvar, "sgen")
    _finish_transient(transient, ax, _REACTIVE)


def _traces(ax: Any, table: pd.DataFrame, element: str) -> None:
    """A line for each column; of many, for those that stray furthest, before the range of all."""
    if table.shape[1] > _MOST_LINES:
        low, high = table.min(axis=1), table.max(axis=1)
        label = f"all {table.shape[1]:,}"
        ax.fill_between(table.index, low, high, color=style.RULE, linewidth=0, label=label)
        extremes = [
            table.min().idxmin(),
            table.max().idxmax(),
            (table.max() - table.min()).idxmax(),
        ]
        table = table[list(dict.fromkeys(extremes))]
    for index, trace in table.items():
        name = (
            sgen_words(index) if element == "sgen" else ", phase ".join(map(str, np.ravel(index)))
        )
        ax.plot(trace, linewidth=1.2, label=f"{element} {name}")


def _finish_transient(transient: Transient, ax: Any, ylabel: str) -> None:
    model = "AC" if transient.model == "ac" else "lossless"
    title = f"Transient under {style.NAMES[transient.controller.kind]}, {model}"
    style.dress(ax, title, "time, s", ylabel)
    ax.margins(x=0)


def _range(ax: Any, table: pd.DataFrame, colour: str, label: str, opacity: float = 0.35) -> None:
    """The range of each row, in bins that keep every extreme. Failed steps get a mark."""
    values = table.to_numpy(dtype=float)
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    starts = np.arange(0, len(table), -(-len(table) // _MOST_BINS))
    time = _time(table.index)
    edges = np.append(time[starts], time[-1] + (time[-1] - time[-2] if len(time) > 1 else 1))
    low_by_bin, high_by_bin = np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
    x = np.repeat(edges, 2)[1:-1]
    style.ribbon(ax, x, np.repeat(low_by_bin, 2), np.repeat(high_by_bin, 2), colour, label, opacity)
    failed = time[starts][np.logical_or.reduceat(np.isnan(low), starts)]
    if len(failed):
        marks = {"transform": ax.get_xaxis_transform(), "color": style.ALARM}
        ax.plot(failed, np.full(len(failed), 0.02), "x", **marks, label="no solution")


def _is_dated(index: pd.Index) -> bool:
    """Stamps that run forward. An hour that repeats at the end of daylight saving still does."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2 or index.hasnans:
        return False
    return bool(index[-1] > index[0] and (index[1:] - index[:-1]).min() >= -pd.Timedelta(hours=1))


def _time(index: pd.Index) -> Any:
    if _is_dated(index):
        return np.maximum.accumulate(index.tz_localize(None).to_numpy())
    return np.arange(len(index))


def _finish(ax: Any, index: pd.Index, title: str, ylabel: str) -> None:
    from matplotlib import dates

    if _is_dated(index):
        locator = dates.AutoDateLocator()
        ax.xaxis.set_major_locator(locator)
        # The offset would name the year of the last tick, which may lie just after the profile.
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
        xlabel = f"{index[0]:%Y-%m-%d %H:%M} to {index[-1]:%Y-%m-%d %H:%M}"
    else:
        xlabel = "step"
    style.dress(ax, title, xlabel, ylabel)
    ax.margins(x=0)
