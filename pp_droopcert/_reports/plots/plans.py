"""A recommendation: the grid without and with its measure, and what each plant gives up."""

from typing import Any

import numpy as np

from pp_droopcert._planning.recommendation.recommendation import Recommendation
from pp_droopcert._reports.plots import bands, loading, style
from pp_droopcert._reports.plots.feeder_axis import FeederAxis
from pp_droopcert._reports.plots.inverters import bars
from pp_droopcert._reports.wording import sgen_words
from pp_droopcert._verbs.certify.certificate import Certificate


def change(plan: Recommendation, ax: Any) -> None:
    """The loading if that is what is wrong today, and else the voltage."""
    overloaded = (plan.today or plan.certificate).loading_verdict != "certified"
    (plan_loading if overloaded else plan_band)(plan, ax)


def plan_band(plan: Recommendation, ax: Any) -> None:
    axis = FeederAxis.of(plan.study)
    for name, (certificate, colour) in _states(plan).items():
        ends = axis.steps(certificate.bus["vm_min_pu"], certificate.bus["vm_max_pu"])
        style.ribbon(ax, *ends, style.COLOURS[colour], name, opacity=0.25)
    bands.finish(ax, axis, plan.study, "Proved voltage, once settled")


def plan_loading(plan: Recommendation, ax: Any) -> None:
    loading.side_by_side(ax, "Proved loading, once settled", _states(plan))


def plant_energies(plan: Recommendation, ax: Any) -> None:
    available, curtailed = plan.plants[["available_mwh", "curtailed_mwh"]].to_numpy().T
    bars(ax, np.zeros(len(available)), available - curtailed, "#c3d3e6", "fed in")
    # A bar's outline would show a loss where there is none.
    cut = np.where(curtailed > 0, available - curtailed, np.nan)
    bars(ax, cut, available, style.COLOURS["droop"], "curtailed")
    ax.set_ylim(bottom=0)
    style.index_ticks(ax.xaxis, [*map(sgen_words, plan.plants.index)])
    period = "over the profiles" if len(plan.study.time) > 1 else "in a single step"
    style.dress(ax, f"Energy of each plant {period}", "sgen", "MWh")


def _states(plan: Recommendation) -> dict[str, tuple[Certificate, str]]:
    today = {"today, without control": (plan.today, "none")} if plan.today else {}
    if today and plan.certificate is plan.today:
        return today
    name = "with the nearest option" if plan.measure == "reinforce" else "with the measure"
    return today | {name: (plan.certificate, "design")}
