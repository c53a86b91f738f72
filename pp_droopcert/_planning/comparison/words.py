"""What a comparison's table says, in sentences."""

from collections.abc import Mapping

import pandas as pd

from pp_droopcert._model.checks import count
from pp_droopcert._planning.comparison.table import CONTROLLERS, METHODS, Key
from pp_droopcert._verbs.certify.certificate import AC_METHODS, Certificate, limiting_branch
from pp_droopcert._verbs.certify.labels import branch_label
from pp_droopcert._verbs.study import case_of

_MARKEDLY = 1.25

NO_INVERTER = "No inverter is under control, so the three controllers are alike."
SETTLED_AND_ALL_TIME = (
    "The settled band holds once the inverters have responded, as in a time-series run; the "
    "all-time band also holds just after a jump, while they still push the old way."
)


def loading_key(key: Key) -> Key:
    """The certificate that speaks for a row's loading: a lossless one has none of its own."""
    return key if key[1] in AC_METHODS else (key[0], "all_time")


def headline(table: pd.DataFrame, certificates: Mapping[Key, Certificate], key: Key) -> str:
    """The outcome under the design. An overload comes first, since it is what must be mended."""
    if key not in certificates:
        return "No certified design was found for this grid."
    if not table["holds"][key]:
        return "The design's band failed its check in AC. Do not rely on it."
    voltage, proved = _voltage(certificates[key]), certificates.get(loading_key(key))
    if proved is None:
        return f"{voltage} Its loading could not be proved."
    if (branch := limiting_branch(proved)) is None:
        return f"{voltage} No branch has a rating, so loading is not covered."
    if proved.loading_verdict == "certified":
        highest = proved.branch["loading_max_percent"].max()
        loading = f"It keeps the loading limits too, with at most {highest:.1f} %."
        return f"{voltage} {loading}{unrated(proved)}"
    settled = certificates.get((key[0], "settled"), proved)
    brief = settled.loading_verdict == "certified"
    worst = proved if brief else settled
    branch = limiting_branch(worst) or branch
    bound, limit = worst.branch.loc[branch, ["loading_max_percent", "limit_percent"]]
    state = "is" if worst.loading_verdict == "violated" else "may be"
    return (
        f"Under the design, {branch_label(worst.study, branch)} {state} overloaded"
        f"{' just after a jump' if brief else ''}: up to {bound:.1f} %, against {limit:g} %. "
        f"{voltage}{'' if brief else ' To mend the overload, use recommend.'}"
    )


def unrated(certificate: Certificate) -> str:
    """A sentence to follow a good verdict, if that leaves out some branches."""
    missing = int(certificate.branch["loading_max_percent"].isna().sum())
    branches = count(missing, "branch", "branches")
    return f" That leaves out the loading of {branches} without a rating." if missing else ""


def _voltage(certificate: Certificate) -> str:
    pair = case_of(certificate.study).limits.pair
    limits = "{:g}–{:g} pu".format(*pair) if pair else "its own limits"
    if certificate.verdict == "certified":
        when = "once settled" if certificate.method == "settled" else "at every instant"
        model = "" if certificate.method in AC_METHODS else ", on the lossless model"
        return f"The design keeps every monitored bus within {limits} {when}{model}."
    voltage = "the voltage" if pair else "the voltage of a bus"
    if certificate.verdict == "violated":
        return f"Even under the design, {voltage} can leave {limits}."
    return f"The design could not be proved to keep {voltage} within {limits}."


def overloads(certificates: Mapping[Key, Certificate]) -> list[str]:
    """A sentence for each branch that is some controller's worst overload, once settled."""
    by_branch: dict[str, list[str]] = {}
    for (controller, method), proved in certificates.items():
        if method == "settled" and proved.loading_verdict != "certified":
            branch = limiting_branch(proved)
            assert branch is not None
            bound = proved.branch["loading_max_percent"][branch]
            doubt = ", not shown in AC" if proved.loading_verdict == "undecided" else ""
            said = f"{bound:.1f} % ({CONTROLLERS[controller].lower()}{doubt})"
            by_branch.setdefault(branch_label(proved.study, branch), []).append(said)
    return [
        f"Overload: {name} reaches up to {', '.join(each)}." for name, each in by_branch.items()
    ]


def droop_suffices(certificates: Mapping[Key, Certificate]) -> list[str]:
    none, droop = (certificates.get((name, "settled")) for name in ("none", "droop"))
    if droop is None or not droop.safe or (none is not None and none.safe):
        return []
    return ["Local droop alone keeps every limit once settled, so no design is needed for that."]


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
