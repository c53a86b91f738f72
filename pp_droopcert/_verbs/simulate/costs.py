"""The costs of a time series, as `simulate` and `validate` report them."""

import numpy as np
import pandas as pd

from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import positive
from pp_droopcert._model.grid import Grid
from pp_droopcert._simulation.costs import CostTally

_QUARTER_HOUR_S = 900.0


def step_seconds(time: pd.Index, step_s: float | None) -> float:
    """The given length of a step, else the usual gap between time stamps, else SimBench's."""
    if step_s is not None:
        return positive("step_s", step_s)
    if isinstance(time, pd.PeriodIndex):
        time = time.to_timestamp()
    if isinstance(time, pd.DatetimeIndex | pd.TimedeltaIndex) and len(time) > 1:
        # The median passes over the hours that daylight saving drops and repeats.
        gap = float(np.median(np.diff(time.values[:1000]) / np.timedelta64(1, "s")))
        if gap > 0:
            return gap
    return _QUARTER_HOUR_S


def cost_table(grid: Grid, tally: CostTally, step_s: float, runs: int = 1) -> pd.Series:
    """Energies are the mean over the `runs` through the profiles, and the rest are peaks."""
    hours, branches = step_s / 3600 / runs, grid.branches
    return pd.Series(
        {
            "losses_mwh": tally.losses * hours,
            "reactive_mvarh": tally.reactive * hours,
            "reserve_used_percent": 100 * tally.reserve_used,
            "line_loading_percent": 100 * tally.line_loading,
            "trafo_loading_percent": 100 * tally.trafo_loading,
            "most_loaded_branch": branches.name(tally.busiest) if tally.busiest >= 0 else "",
            "step_s": step_s,
            "curtailed_mwh": tally.curtailed * hours,
            "tap_operations": tally.operations / runs,
        },
        name="costs",
    )


def cost_lines(costs: pd.Series, case: Case) -> list[str]:
    lines = [
        f"Losses {costs.losses_mwh:.4g} MWh, reactive energy {costs.reactive_mvarh:.4g} Mvarh "
        f"(steps of {costs.step_s / 60:g} min), up to {costs.reserve_used_percent:.0f} % of a "
        "reserve used."
    ]
    if costs.curtailed_mwh > 0:
        lines.append(f"Curtailed {costs.curtailed_mwh:.4g} MWh.")
    if case.taps.size:
        lines.append(f"{costs.tap_operations:,.0f} tap operations.")
    loading, branches = (
        max(costs.line_loading_percent, costs.trafo_loading_percent),
        case.grid.branches,
    )
    rows = [
        row for row in range(len(branches.node)) if branches.name(row) == costs.most_loaded_branch
    ]
    if rows and loading > 100 * case.limits.loading[rows[0]]:
        lines.append(f"Overloaded: {costs.most_loaded_branch} reaches {loading:.1f} %.")
    return lines
