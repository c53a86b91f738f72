"""Which views each result has. Importing this module gives every result its `.plot()`."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from pp_droopcert._model.checks import choice
from pp_droopcert._planning.comparison.compare import Comparison, leading_key
from pp_droopcert._planning.hosting.capacity import HostingCapacity
from pp_droopcert._planning.placement import Placement
from pp_droopcert._planning.recommendation.recommendation import Recommendation
from pp_droopcert._reports.plots import (
    bands,
    hosting,
    inverters,
    loading,
    maps,
    plans,
    rankings,
    series,
)
from pp_droopcert._reports.plots.pictures import SIZE
from pp_droopcert._verbs.certify.certificate import Certificate
from pp_droopcert._verbs.certify.explanation import Explanation
from pp_droopcert._verbs.certify.witness import BranchWitness, Witness
from pp_droopcert._verbs.result import draw
from pp_droopcert._verbs.simulate.simulate import Simulation
from pp_droopcert._verbs.simulate.transient import Transient
from pp_droopcert._verbs.stability import Stability
from pp_droopcert._verbs.study import Study
from pp_droopcert._verbs.synthesize.design import Design
from pp_droopcert._verbs.validate.validation import Validation
from pp_droopcert.errors import InputError

View: TypeAlias = Callable[[Any, Any], object]
"""Draws a result on axes."""


def _through(part: Callable[[Any], Any], views: Mapping[str, View]) -> dict[str, View]:
    """The views of a part of a result, as views of the whole."""

    def of_whole(view: View) -> View:
        return lambda result, ax: view(part(result), ax)

    return {kind: of_whole(view) for kind, view in views.items()}


_CONTROL: dict[str, View] = {
    "map": maps.margin_map,
    "inverters": inverters.reserves,
    "links": inverters.links,
}
_CERTIFICATE: dict[str, View] = {
    "band": bands.certificate_band,
    "loading": loading.certificate_loading,
    **_CONTROL,
}

VIEWS: dict[type, dict[str, View]] = {
    Study: {"map": maps.study_map},
    Certificate: _CERTIFICATE,
    Design: _through(lambda design: design.certificate, _CERTIFICATE),
    Validation: {
        "band": bands.validation_band,
        "loading": loading.validation_loading,
        "year": series.validation_year,
        "year_loading": series.validation_year_loading,
        **_through(lambda validation: validation.certificate, _CONTROL),
    },
    Comparison: {
        "band": bands.comparison_bands,
        "loading": loading.comparison_loading,
        "feeders": bands.comparison_feeders,
        "year": series.comparison_year,
        **_through(lambda comparison: comparison.certificates[leading_key(comparison)], _CONTROL),
    },
    Recommendation: {
        "change": plans.change,
        "band": plans.plan_band,
        "loading": plans.plan_loading,
        "plants": plans.plant_energies,
        **_through(lambda plan: plan.certificate, _CONTROL),
    },
    Simulation: {
        "voltage": series.simulation_voltage,
        "buses": series.simulation_buses,
        "reactive": series.simulation_reactive,
        "active": series.simulation_active,
        "taps": series.simulation_taps,
    },
    Transient: {"voltage": series.transient_voltage, "reactive": series.transient_reactive},
    Witness: {"voltage": bands.witness_voltages},
    BranchWitness: {"voltage": bands.branch_witness_voltages},
    Explanation: {
        "elements": rankings.element_pushes,
        "branches": rankings.branch_pushes,
        "reserve": rankings.reserve_gains,
    },
    Stability: {"gain": inverters.loop_gains},
    HostingCapacity: {"factor": hosting.band_by_factor, "buses": hosting.plant_sizes},
    Placement: {"map": maps.placement_map, "gains": rankings.placement_gains},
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
