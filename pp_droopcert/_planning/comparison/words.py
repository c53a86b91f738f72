"""What a comparison's table says, in sentences."""

import pandas as pd

from pp_droopcert._planning.comparison.table import CONTROLLERS, METHODS

_MARKEDLY = 1.25

NO_INVERTER = "No inverter is under control, so the three controllers are alike."
SETTLED_AND_ALL_TIME = (
    "The settled band holds once the inverters have responded, as in a time-series run; the "
    "all-time band also holds just after a jump, while they still push the old way."
)


def headline(row: pd.Series, limits_pu: tuple[float, float]) -> str:
    """The outcome, from the row of the design's own certificate."""
    limits = "{:g}–{:g} pu".format(*limits_pu)
    if pd.isna(row["margin_pu"]):
        return "No certified design was found for this grid."
    if not row["holds"]:
        return "The design's band failed its check in AC. Do not rely on it."
    if row["verdict"] == "certified":
        model = ", on the lossless model" * (row.name[1] == "heterogeneous")
        return f"The design keeps every monitored bus within {limits} at every instant{model}."
    if row["verdict"] == "violated":
        return f"Even under the design, the voltage can leave {limits}."
    return f"The design could not be proved to keep the voltage within {limits}."


def overloads(table: pd.DataFrame) -> list[str]:
    """A sentence for each branch that is some controller's most loaded one, and overloaded."""
    by_branch: dict[str, list[str]] = {}
    for controller, row in costs(table).iterrows():
        loading = row[["line_loading_percent", "trafo_loading_percent"]].astype(float).max()
        if loading > 100:
            said = f"{loading:.1f} % ({CONTROLLERS[controller].lower()})"
            by_branch.setdefault(row["most_loaded_branch"], []).append(said)
    return [
        f"Overload: {branch} reaches {', '.join(loadings)}. A voltage certificate does not "
        "cover loading."
        for branch, loadings in by_branch.items()
    ]


def extra_losses(table: pd.DataFrame) -> list[str]:
    """A sentence if the design pays for its band with markedly higher losses than local droop."""
    losses = costs(table)["losses_mwh"]
    droop, design = losses.get("droop", 0), losses.get("design", 0)
    if not design > _MARKEDLY * droop > 0:
        return []
    return [
        f"The design has {design / droop:.1f} times the losses of local droop. The objective "
        "'effort' keeps the limits with the least reactive power."
    ]


def causes(table: pd.DataFrame) -> list[str]:
    """Why a band is missing or failed its check. Methods with one cause share a sentence."""
    methods: dict[tuple[str, str], list[str]] = {}
    for (controller, method), cause in table["cause"].items():
        if cause:
            methods.setdefault((controller, cause), []).append(METHODS[method])
    return [
        f"{CONTROLLERS[controller]}, {' and '.join(names)}: {cause}"
        for (controller, cause), names in methods.items()
    ]


def costs(table: pd.DataFrame) -> pd.DataFrame:
    """One row per controller that was simulated. Its methods share one time series."""
    simulated = table[table["holds"].notna()].droplevel("method")
    return simulated[~simulated.index.duplicated()]
