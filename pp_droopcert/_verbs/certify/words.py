"""What a certificate says, in sentences."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.checks import listed
from pp_droopcert._model.interval import Side
from pp_droopcert._model.law import Law
from pp_droopcert._model.phases import PHASE_NAMES
from pp_droopcert._verbs.certify.branch_table import key_of, rated, rows_of
from pp_droopcert._verbs.certify.bus_table import phase_at
from pp_droopcert._verbs.certify.labels import BranchKey, branch_label, bus_label, with_phase
from pp_droopcert._verbs.study import Study, case_of

if TYPE_CHECKING:
    from pp_droopcert._verbs.certify.certificate import Certificate

NO_LOADING = (
    "A lossless certificate proves no loading, as its model has no currents. "
    "Use the method 'settled' or 'all_time'."
)
_NAMES = {"none": "no control", "droop": "local droop", "coordinated": "the coordinated controller"}
_MOST_NAMED = 4


def safety(certificate: Certificate) -> str:
    """Both verdicts in a word or three."""
    if certificate.safe:
        return "Safe"
    violated = "violated" in (certificate.verdict, certificate.loading_verdict)
    return "Not safe" if violated else "Not proved safe"


def control(kind: str, law: Law) -> str:
    limits = (
        ["caps on active power"] if (np.isfinite(law.caps.fixed) | law.caps.following).any() else []
    )
    limits += ["volt-watt"] if law.caps.volt_watt.present.any() else []
    if not limits:
        return _NAMES[kind]
    return " and ".join(limits) + (" alone" if kind == "none" else f" with {_NAMES[kind]}")


def head_words(study: Study) -> str:
    ranges = [
        f"at {low:g} pu" if low == high else f"between {low:g} and {high:g} pu"
        for low, high in np.unique(case_of(study).head_pu, axis=0)
    ]
    return " or ".join(ranges) + (", by island" if len(ranges) > 1 else "")


def curve_words(study: Study, law: Law) -> str:
    """Empty where no curve acts."""
    inverters = case_of(study).inverters
    if law.keeps_q or not law.size:
        return ""
    own = law.curves.vm.shape == inverters.curves.vm.shape
    if not (
        own
        and np.allclose([law.curves.vm, law.curves.q], [inverters.curves.vm, inverters.curves.q])
    ):
        return _own_curves(law)
    names = list(dict.fromkeys(study.inverters["curve"]))
    return f"{'curve' if len(names) == 1 else 'curves'} {listed(names, _MOST_NAMED)}"


def _own_curves(law: Law) -> str:
    knots = np.unique(law.curves.vm[law.curves.limit > 0].round(6), axis=0)
    if len(knots) != 1:
        return "the controller's own curves"
    return f"a curve with knots at {listed(f'{vm:g}' for vm in dict.fromkeys(knots[0]))} pu"


def voltage_lines(certificate: Certificate) -> list[str]:
    study, case = certificate.study, case_of(certificate.study)
    ends = band_ends(certificate)
    margins, given = case.margins(*ends).min(axis=0), case.grid.held[case.bus_node]
    lines = [
        f"{certificate.verdict.capitalize()} voltage: {ends.min():.4f} to {ends.max():.4f} pu, "
        f"against limits {_limit_words(study)}.",
        f"Limiting {_bus_words(study, ends, int(margins.argmin()))}.",
    ]
    if given[margins.argmin()] and not given.all():
        worst = _bus_words(study, ends, int(np.where(given, np.inf, margins).argmin()))
        lines[1] += f" Its voltage is given. Of the others: {worst}."
    if case.phases:
        unbalance = certificate.bus["unbalance_max_percent"]
        where = f", at {bus_label(study, int(unbalance.idxmax()))}" * bool(unbalance.any())
        lines.append(f"Unbalance: at most {unbalance.max():.2f} %{where}. No verdict counts it.")
    return lines


def loading_lines(certificate: Certificate, loading: Floats | None = None) -> list[str]:
    """With the `loading` by row, they name the worst phase too."""
    study, table = certificate.study, certificate.branch.dropna(subset="loading_max_percent")
    if table.empty:
        return ["No branch has a rating, so no loading is proved."]
    excess = (table["loading_max_percent"] - table["limit_percent"]).sort_values(ascending=False)
    worst, others = table.loc[excess.index[0]], excess[excess > 0].index[1:]
    case = case_of(study)
    rows = rows_of(case.grid.branches, key := excess.index[0])
    phase = None if loading is None else phase_at(case, rows[loading[rows].argmax()])
    where = with_phase(branch_label(study, key), phase)
    lines = [
        f"{certificate.loading_verdict.capitalize()} loading: up to "
        f"{worst['loading_max_percent']:.1f} % at {where}, against "
        f"a limit of {worst['limit_percent']:g} %."
    ]
    if len(others):
        lines.append(f"Also not proved within their limits: {branch_list(study, list(others))}.")
    return lines + unrated_lines(study)


def unrated_lines(study: Study) -> list[str]:
    branches = case_of(study).grid.branches
    keys = dict.fromkeys(key_of(branches, row) for row in np.flatnonzero(~rated(branches)).tolist())
    named = branch_list(study, list(keys))
    return [f"No loading is proved where the net gives no rating: {named}."] if keys else []


def branch_list(study: Study, keys: list[BranchKey]) -> str:
    named = [branch_label(study, key) for key in keys[:_MOST_NAMED]]
    return listed([*named, *keys[_MOST_NAMED:]], _MOST_NAMED)


def band_ends(certificate: Certificate) -> Floats:
    """(low, high) × `case.bus`, from the table that the reader sees."""
    phases = case_of(certificate.study).phases
    names = [f"vm_{phase}" for phase in PHASE_NAMES] if phases else ["vm"]
    columns = [[f"{name}_{end}_pu" for name in names] for end in ("min", "max")]
    return np.stack([certificate.bus[each].to_numpy().ravel() for each in columns])


def _limit_words(study: Study) -> str:
    limits = case_of(study).limits
    return f"of {limits.words}" if limits.pair else limits.words


def _bus_words(study: Study, ends: Floats, at: int) -> str:
    case = case_of(study)
    margins = case.margins(*ends)[:, at]
    side = Side(int(margins.argmin()))
    return (
        f"{with_phase(bus_label(study, int(case.bus[at])), phase_at(case, at))}, {side.word} side, "
        f"{ends[side, at]:.4f} pu, margin {margins[side]:+.4f} pu"
    )
