"""Where new inverters would improve a design most."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Ints
from pp_droopcert._model.checks import listed, positive, whole_number
from pp_droopcert._model.settings import DEFAULT, SYNTHESIS, documented
from pp_droopcert._synthesis.goals import mean_effort, rises_of
from pp_droopcert._synthesis.grid_model import GridModel
from pp_droopcert._synthesis.siting import Appraisal, appraise, choose_sites
from pp_droopcert._verbs.arguments import supplied_buses
from pp_droopcert._verbs.certify.certificate import band_of, law_of
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.study import (
    Study,
    case_of,
    snapshot_of,
    synthesis_defaults,
    with_new_inverters,
)
from pp_droopcert._verbs.synthesize.arguments import requirements, with_scenario_defaults
from pp_droopcert._verbs.synthesize.design import Design
from pp_droopcert._verbs.synthesize.synthesize import synthesize
from pp_droopcert.errors import InputError

_MEASURES = {
    "sum": ("The sum of the buses' bounds", "pu²"),
    "fair": ("The worst bus's bound", "pu²"),
    "effort": ("The mean reactive power", "Mvar"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Placement(Result):
    design: Design
    """With the new inverters, which are further `sgen` elements of `design.study`."""
    baseline: Design
    """Without them."""
    gains: pd.DataFrame
    """By bus: each new inverter's gain beside those before it, and the objective that is left.

    They compare proved designs. `gain_percent` refers to the baseline's objective.
    """

    @property
    def buses(self) -> list[int]:
        return list(self.gains.index.tolist())

    def _summary(self) -> str:
        measure, unit = _MEASURES[self.design.objective]
        before, after = _objective(self.baseline), self.gains["objective"].iloc[-1]
        gain = self.gains["gain_percent"].sum()
        useless = "" if round(gain, 1) > 0 else " So they are not proved to help."
        return (
            f"New inverters at bus {listed(self.buses)}. {measure} goes from {before:.5g} to "
            f"{after:.5g} {unit}, a gain of {gain:.1f} %.{useless}\n"
            f"{self.design.certificate!r}"
        )

    def _table(self) -> pd.DataFrame:
        return self.gains


@with_scenario_defaults
@documented(
    {key: SYNTHESIS[key] for key in ("model", "mask", "objective", "alpha_ohm", "feedforward")}
)
def place_inverters(
    study: Study,
    count: int,
    q_max_mvar: float,
    model: str = DEFAULT.model,
    *,
    candidates: Iterable[int] | None = None,
    mask: Any = DEFAULT.mask,
    objective: str = DEFAULT.objective,
    alpha_ohm: Any = None,
    feedforward: Iterable[str] | None = None,
) -> Placement:
    """Find the buses where new inverters, with no active power, improve the design most.

    The search is local, so the best of all sets is likely but not proved.

    Args:
        study: The grid with today's inverters.
        count: How many inverters to place. Each takes the study's commonest curve.
        q_max_mvar: The reserve of each, in Mvar.
        candidates: The buses that may take one each. Default: the monitored buses without an
            inverter.
        <settings>

    Returns:
        The chosen buses, with the proved designs with and without the new inverters.

    Raises:
        InputError: An argument is wrong, or there are fewer candidates than `count`.
        Infeasible: No design meets the requirements.
        NoCertificate: No design can be proved.
    """
    whole_number("count", count, least=1)
    positive("q_max_mvar", q_max_mvar)
    case = case_of(study)
    by_bus = case.by_bus()
    free = by_bus.bus[~np.isin(by_bus.bus_node, by_bus.inverters.node)]
    buses = free if candidates is None else supplied_buses("candidates", candidates, case)
    if count > len(buses):
        kind = "monitored buses without an inverter" if candidates is None else "candidates"
        raise InputError(f"count is {count}, but the number of {kind} is {len(buses)}.")
    terms = list(feedforward) if isinstance(feedforward, Iterator) else feedforward
    options = {"model": model, "mask": mask, "objective": objective, "alpha_ohm": alpha_ohm}
    options = {**synthesis_defaults(study), **options, "feedforward": terms, "form": DEFAULT.form}
    if any(isinstance(options[name], np.ndarray) for name in ("mask", "alpha_ohm")):
        raise InputError("Give mask and alpha_ohm by sgen index: an array misses the new ones.")
    designs = [synthesize(study, **options)]

    def extended(sites: list[int]) -> Study:
        return with_new_inverters(study, buses[sites], q_max_mvar) if sites else study

    def appraisal(sites: list[int]) -> Appraisal:
        trial = extended(sites)
        return appraise(case_of(trial), requirements(trial, **options))

    # Caps, or a second stage, make the optimum lose its convexity in the new reserve.
    plain = objective == "sum" and not (options.get("hard_limits") or options.get("no_worse"))
    reserve = q_max_mvar if plain else None
    chosen = choose_sites(case.grid, case.grid.nodes(buses), count, appraisal, reserve)
    designs += [synthesize(extended(chosen[: k + 1]), **options) for k in range(count)]
    return Placement(designs[-1], designs[0], _gains(designs, buses[chosen]))


def _gains(designs: list[Design], buses: Ints) -> pd.DataFrame:
    values = np.array([_objective(design) for design in designs])
    study = designs[-1].study
    columns = {
        "name": snapshot_of(study).net.bus["name"][buses].to_numpy(),
        "sgen": case_of(study).inverters.index[-len(buses) :],
        "gain": values[:-1] - values[1:],
        "gain_percent": 100 * (values[:-1] - values[1:]) / (values[0] or 1),
        "objective": values[1:],
    }
    return pd.DataFrame(columns, pd.Index(buses, name="bus"))


def _objective(design: Design) -> float:
    case, certificate = case_of(design.study), design.certificate
    if design.objective == "effort":
        model = GridModel.of(case, np.flatnonzero(~case.inverters.fixed))
        return mean_effort(model, law_of(certificate))
    rises = rises_of(band_of(certificate), case.bus_node)
    bounds = np.maximum(rises.high, -rises.low)
    return float(bounds.max() if design.objective == "fair" else bounds.sum())
