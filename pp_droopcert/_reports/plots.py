"""Which views each result has. Importing this module gives every result its `.plot()`."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from pp_droopcert._model.checks import choice
from pp_droopcert._planning.comparison import Comparison
from pp_droopcert._planning.hosting import HostingCapacity
from pp_droopcert._planning.placement import Placement
from pp_droopcert._reports import (
    band_plot,
    hosting_plot,
    inverter_plot,
    map_plot,
    ranking_plot,
    time_plot,
)
from pp_droopcert._reports.pictures import SIZE
from pp_droopcert._verbs.certificate import Certificate
from pp_droopcert._verbs.design import Design
from pp_droopcert._verbs.explanation import Explanation
from pp_droopcert._verbs.result import draw
from pp_droopcert._verbs.simulate import Simulation
from pp_droopcert._verbs.stability import Stability
from pp_droopcert._verbs.study import Study
from pp_droopcert._verbs.transient import Transient
from pp_droopcert._verbs.validation import Validation
from pp_droopcert._verbs.witness import Witness
from pp_droopcert.errors import InputError

View: TypeAlias = Callable[[Any, Any], None]
"""Draws a result on axes."""


def _through(part: Callable[[Any], Any], views: Mapping[str, View]) -> dict[str, View]:
    """The views of a part of a result, as views of the whole."""

    def of_whole(view: View) -> View:
        return lambda result, ax: view(part(result), ax)

    return {kind: of_whole(view) for kind, view in views.items()}


_CONTROL: dict[str, View] = {
    "map": map_plot.margin_map,
    "inverters": inverter_plot.reserves,
    "links": inverter_plot.links,
}
_CERTIFICATE: dict[str, View] = {"band": band_plot.certificate_band, **_CONTROL}

VIEWS: dict[type, dict[str, View]] = {
    Study: {"map": map_plot.study_map},
    Certificate: _CERTIFICATE,
    Design: _through(lambda design: design.certificate, _CERTIFICATE),
    Validation: {
        "band": band_plot.validation_band,
        "year": time_plot.validation_year,
        **_through(lambda validation: validation.certificate, _CONTROL),
    },
    Comparison: {
        "band": band_plot.comparison_bands,
        "feeders": band_plot.comparison_feeders,
        "year": time_plot.comparison_year,
        **_through(lambda comparison: comparison.certificates[comparison._leading], _CONTROL),
    },
    Simulation: {
        "voltage": time_plot.simulation_voltage,
        "buses": time_plot.simulation_buses,
        "reactive": time_plot.simulation_reactive,
    },
    Transient: {"voltage": time_plot.transient_voltage, "reactive": time_plot.transient_reactive},
    Witness: {"voltage": band_plot.witness_voltages},
    Explanation: {
        "elements": ranking_plot.element_pushes,
        "branches": ranking_plot.branch_pushes,
        "reserve": ranking_plot.reserve_gains,
    },
    Stability: {"gain": inverter_plot.loop_gains},
    HostingCapacity: {"factor": hosting_plot.band_by_factor, "buses": hosting_plot.plant_sizes},
    Placement: {"map": map_plot.placement_map, "gains": ranking_plot.placement_gains},
}
"""The first view of each is its default."""


def _draw(result: Any, ax: Any, kind: str | None) -> Any:
    from matplotlib.axes import Axes

    views = VIEWS[type(result)]
    view = views[next(iter(views)) if kind is None else choice("kind", kind, views)]
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    elif not isinstance(ax, Axes):
        hint = f" For another view, pass kind={ax!r}." if isinstance(ax, str) else ""
        raise InputError(f"ax must be matplotlib axes, not a {type(ax).__name__}.{hint}")
    view(result, ax)
    return ax


for _result in VIEWS:
    draw.register(_result, _draw)
