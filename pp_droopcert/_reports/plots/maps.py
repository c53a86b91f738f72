"""The grid as a map, coloured by each bus's margin to the limits."""

from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.checks import listed
from pp_droopcert._model.text import label
from pp_droopcert._planning.comparison.table import METHODS
from pp_droopcert._planning.placement import Placement
from pp_droopcert._reports.plots import style
from pp_droopcert._reports.plots.bus_positions import Positions, positions
from pp_droopcert._verbs.certify.certificate import AC_METHODS, Certificate, loading_of
from pp_droopcert._verbs.study import Study, case_of

_MOST_NAMED_BUSES = 40
_MANY_NODES = 600
_POINT = 0.01
"""The share of the map's width below which a wire looks like a point."""


def study_map(study: Study, ax: Any) -> None:
    case, places = case_of(study).by_bus(), _wires(study, ax)
    xy, area = places.xy[case.bus_node], _dot_area(len(case.bus))
    ax.scatter(*xy.T, s=area / 2, color=style.MUTED, linewidths=0, zorder=2, label="monitored bus")
    inverters, colour = places.xy[case.inverters.node], style.COLOURS["droop"]
    ax.scatter(*inverters.T, s=area, color=colour, linewidths=0, zorder=3, label="inverter")
    _name(case.bus.tolist(), xy, ax)
    _finish(ax, label(study.name), places)


def margin_map(certificate: Certificate, ax: Any) -> None:
    study, places = certificate.study, _margins(certificate, ax)
    spot = places.xy[case_of(study).by_bus().grid.nodes(np.array([certificate.limiting_bus]))]
    ring = style.RING | {"markersize": 16}
    ax.plot(*spot.T, **ring, zorder=4, label=f"limiting bus {certificate.limiting_bus}")
    _overloads(certificate, places, ax)
    control = style.control(certificate)
    _finish(ax, f"Voltage margin under {control}, {METHODS[certificate.method]} band", places)


def placement_map(placement: Placement, ax: Any) -> None:
    certificate = placement.design.certificate
    study, places = certificate.study, _margins(certificate, ax)
    spots = places.xy[case_of(study).by_bus().grid.nodes(np.array(placement.buses))]
    ring = style.RING | {"marker": "D", "markersize": 14, "markeredgewidth": 1.5}
    ax.plot(*spots.T, **ring, zorder=4, label=f"new inverter at bus {listed(placement.buses, 6)}")
    _overloads(certificate, places, ax)
    _finish(ax, "New inverters, and the margin with them", places)


def _wires(study: Study, ax: Any) -> Positions:
    case, places = case_of(study).by_bus(), positions(study)
    grid = case.grid
    tie = np.isin(np.flatnonzero(grid.parent >= 0), grid.mesh.cut)
    look = {"color": "#a3aab5", "linewidth": 1 if grid.size <= _MANY_NODES else 0.5, "zorder": 1}
    ax.plot(*_path(places.wires[~tie]).T, **look)
    if tie.any():
        ax.plot(*_path(places.wires[tie]).T, **look, linestyle="--", label="closes a loop")
    for name, (nodes, marker) in {"head": (grid.heads, "s"), **style.regulated_nodes(case)}.items():
        if len(nodes):
            outline = style.RING | {"marker": marker, "markersize": 13}
            ax.plot(*places.xy[nodes].T, **outline, zorder=4, label=name)
    return places


def _overloads(certificate: Certificate, places: Positions, ax: Any) -> None:
    if certificate.method not in AC_METHODS or certificate.loading_verdict == "certified":
        return
    study, grid = certificate.study, case_of(certificate.study).by_bus().grid
    beyond = loading_of(certificate) > case_of(study).limits.loading
    nodes = grid.branches.node[beyond.reshape(-1, study.phases).any(axis=1)]
    wires = places.wires[np.isin(np.flatnonzero(grid.parent >= 0), nodes)]
    # A transformer's two buses often share a place, so its wire alone would not show.
    look = {"color": style.ALARM, "linewidth": 3, "zorder": 1.5}
    ax.plot(*_path(wires).T, **look, label="branch beyond its loading limit")
    short = wires[np.ptp(wires, axis=1).max(axis=1) < _POINT * np.ptp(places.xy, axis=0).max()]
    ax.plot(*short[:, 0].T, "o", **look, alpha=0.3, markersize=26)


def _path(wires: Floats) -> Floats:
    """One line with gaps draws far faster than thousands of lines."""
    gaps = np.full((len(wires), 1, 2), np.nan)
    return np.concatenate([wires, gaps], axis=1).reshape(-1, 2)


def _margins(certificate: Certificate, ax: Any) -> Positions:
    from matplotlib import colors

    case, places = case_of(certificate.study).by_bus(), _wires(certificate.study, ax)
    margin, xy = certificate.bus["margin_pu"].to_numpy(), places.xy[case.bus_node]
    # A head without limits has no margin to show.
    limited = np.isfinite(case.limits.vm.high)
    margin = np.where(limited, margin, margin[limited].max(initial=0))
    # Red always means outside the limits, whatever the range of the margins.
    least = max(margin.min(), 0)
    scale = colors.LinearSegmentedColormap.from_list("margin", ["#f2c230", "#5fb7a5", "#1d4f91"])
    roomy_first = np.argsort(-margin)
    few = len(margin) <= _MANY_NODES
    dots = ax.scatter(
        *xy[roomy_first].T,
        c=margin[roomy_first],
        cmap=scale.with_extremes(under=style.ALARM),
        norm=colors.Normalize(least, max(margin.max(), least + 0.005)),
        s=_dot_area(len(margin)),
        linewidths=0,
        zorder=3,
        rasterized=not few,
    )
    crossing = bool(margin.min() < 0)
    bar = ax.figure.colorbar(
        dots, ax=ax, fraction=0.03, pad=0.03, aspect=25, extend="min" if crossing else "neither"
    )
    bar.set_label("margin to the nearer limit, pu" + " (red: beyond it)" * crossing)
    bar.ax.tick_params(labelsize=9)
    _name(case.bus.tolist(), xy, ax)
    return places


def _dot_area(buses: int) -> float:
    return float(np.clip(4000 / buses, 7, 60))


def _name(buses: list[int], xy: np.ndarray, ax: Any) -> None:
    if len(buses) > _MOST_NAMED_BUSES:
        return
    at_spot: dict[tuple[float, float], list[str]] = {}
    for bus, (x, y) in zip(buses, xy.tolist(), strict=True):
        at_spot.setdefault((x, y), []).append(str(bus))
    for spot, names in at_spot.items():
        ax.annotate(", ".join(names), spot, (8, 6), textcoords="offset points", fontsize=8)


def _finish(ax: Any, title: str, places: Positions) -> None:
    if places.geographic:
        ax.set_aspect("equal", adjustable="datalim")
    style.dress(ax, title + ("" if places.geographic else " (no geodata: a diagram)"), "", "")
    ax.margins(0.06)
    ax.set_axis_off()
