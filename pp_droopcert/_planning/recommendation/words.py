"""What a recommendation says, in sentences."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_droopcert._analysis.targets import Targets
from pp_droopcert._model.checks import count, listed
from pp_droopcert._model.inverter_keys import name_inverters
from pp_droopcert._model.placed_law import Meter
from pp_droopcert._verbs.certify import words as said
from pp_droopcert._verbs.certify.branch_table import key_of
from pp_droopcert._verbs.certify.certificate import (
    Certificate,
    caveats_of,
    conditions,
    law_of,
    loading_of,
    margins_of,
)
from pp_droopcert._verbs.certify.labels import branch_label, bus_label, element_label
from pp_droopcert._verbs.study import Study, case_of, pressing_notes

if TYPE_CHECKING:
    from pp_droopcert._planning.recommendation.recommendation import Recommendation

_HEADLINES = {
    "none": "The grid is proved safe as it is",
    "droop": "Switching on the Q(U) curves is proved to make the grid safe",
    "curves": "Tuned Q(U) curves are proved to make the grid safe",
    "coordinated": "A coordinated controller is proved to make the grid safe",
    "curtail": "Limiting active power is proved to make the grid safe",
    "reinforce": "No setting of the inverters is proved to make the grid safe",
}
_ANY_LOST = "The limits are also proved for a loss of the signal at any of these plants."
_ALL_LOST = (
    "The limits are also proved for a loss of the signal at all of these plants, but not at only "
    "some: let them fall back together."
)
_CAUTIOUS = (
    "Where the study leaves them unstated, the plan takes the net's own limits and "
    "capability='code'."
)
_BOX = (
    "Each element is taken over its whole range, whatever the others do. Profiles that say which "
    "powers come together may show that less is needed."
)
_MOST_NAMED = 5


def headline(plan: Recommendation) -> str:
    text = f"Measure: {plan.measure}. {_HEADLINES[plan.measure]} ({conditions(plan.certificate)})."
    return " ".join([text, *said.unrated_lines(plan.study)])


def today_lines(plan: Recommendation) -> list[str]:
    if plan.today is None:
        return [f"Without control: {_continued(plan.options['note']['none'])}"]
    return [f"{said.safety(plan.today)} without control.", *_bounds(plan.today)]


def action_lines(plan: Recommendation) -> list[str]:
    if plan.measure == "none":
        return ["Nothing."]
    if plan.measure == "reinforce":
        return [*_other_set_points(plan), *_reinforcement(plan)]
    law, certificate = law_of(plan.certificate), plan.certificate
    actions = _caps(plan) if plan.measure == "curtail" else []
    if certificate.controller.kind == "coordinated":
        actions.append("Run the coordinated controller of this plan on the inverters.")
    elif not law.keeps_q:
        actions.append(f"Switch on Q(U) control, with {said.curve_words(plan.study, law)}.")
    lesser = plan.options["note"].iloc[: plan.options.index.get_loc(plan.measure)]
    reasons = [f"Why not less: {_continued(note)}" for note in lesser[1:] if note]
    then = [f"With that: {_continued(line)}" for line in _bounds(certificate)]
    return [*_other_set_points(plan), *actions, *then, *reasons[-1:]]


def cost_lines(plan: Recommendation) -> list[str]:
    if plan.measure in ("none", "reinforce"):
        return []
    costs, before, steps = plan.costs, plan.options.loc["none"], case_of(plan.study).profiles.steps

    def energy(column: str, unit: str) -> str:
        today = "" if pd.isna(before[column]) else f" (today {_figure(before[column])})"
        return f"{_figure(costs[column])} {unit}{today}"

    days = steps * costs["step_s"] / 86_400
    span = "1 day" if days == 1 else f"{days:.3g} days"
    period = f"Over the {count(steps, 'step')} of the profiles ({span})"
    if steps == 1:
        period = f"Without profiles, for {costs['step_s'] / 60:g} min at the tables' values"
    lines = [
        f"{period}: curtailed {energy('curtailed_mwh', 'MWh')}, losses "
        f"{energy('losses_mwh', 'MWh')}, reactive energy {energy('reactive_mvarh', 'Mvarh')}."
    ]
    if plan.measure == "curtail":
        lines += _shares(plan)
        plain = plan.options.loc["fixed cap"]
        if plain["curtailed_mwh"] > plan.curtailed_mwh:
            least = "" if plain["safe"] else "about "
            lines.append(
                f"A common fixed cap would curtail {least}{_figure(plain['curtailed_mwh'])} MWh."
            )
    return lines


def caveat_lines(plan: Recommendation) -> list[str]:
    """What a reader must know of the assumptions."""
    settled = "The proof is for the steady states, not for the seconds while inverters respond."
    moving = [] if plan.measure in ("none", "reinforce") else [settled]
    boxed = [_BOX] if plan.study.envelope == "box" and plan.measure != "none" else []
    return [*caveats_of(plan.certificate), *pressing_notes(plan.study), *boxed, *moving, _CAUTIOUS]


def label(study: Study, target: Targets) -> str:
    case = case_of(study)
    if len(target.nodes):
        return bus_label(study, int(case.bus[case.bus_node == target.nodes[0]][0]))
    return branch_label(study, key_of(case.grid.branches, target.rows[0]))


def reach(study: Study, target: Targets, value: float) -> str:
    figure = f"{abs(value):.4f} pu" if len(target.nodes) else f"{100 * value:.1f} %"
    return f"{label(study, target)} reaches {figure}"


def _continued(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def _bounds(certificate: Certificate) -> list[str]:
    loading = said.loading_lines(certificate, loading_of(certificate))
    return [" ".join(said.voltage_lines(certificate)), " ".join(loading)]


def _other_set_points(plan: Recommendation) -> list[str]:
    """Where the band below a regulator is narrow enough, and only lies too high or too low."""
    case, lines = case_of(plan.study), []
    if plan.today is None:
        return []
    for each in case.taps.regulators:
        below = (each.node <= case.bus_node) & (case.bus_node < case.grid.end[each.node])
        room = margins_of(plan.today)[:, below].min(axis=1, initial=np.inf)
        if room.min() < 0 < room.sum():
            lines.append(
                f"First try the tap control of {each.name} with its dead band "
                f"({each.dead_band[0]:.4g} to {each.dead_band[1]:.4g} pu) about "
                f"{np.ptp(room) / 2:.3f} pu {'lower' if room[0] > 0 else 'higher'}: today's "
                "voltages would then fit their limits. That is not proved, so set it and run "
                "again. The plan below keeps the dead band as it is."
            )
    return lines


def _caps(plan: Recommendation) -> list[str]:
    study, caps = plan.study, law_of(plan.certificate).caps
    fixed, lines = caps.fixed < case_of(study).inverters.caps.fixed, []
    for node in np.unique(caps.signal[caps.following]):
        own, meter = caps.signal == node, Meter.at(case_of(study).grid, node)
        lines.append(
            f"Meter the active power from {said.branch_list(study, list(meter.branches))} into "
            f"{bus_label(study, meter.bus)}. Let the caps of {_plants(study, own)} follow the "
            "demand there. Without the signal they fall back to "
            f"{caps.without_signal().fixed[own].sum():.4g} MW in all."
        )
    if plan.fallback is not None:
        lines.append(_ANY_LOST if plan.fallback.fallback else _ALL_LOST)
    if fixed.any():
        each = " in all, each as in the table of plants" if fixed.sum() > 1 else ""
        lines.append(f"Cap {_plants(study, fixed)} at {caps.fixed[fixed].sum():.4g} MW{each}.")
    return lines


def _plants(study: Study, chosen: Any) -> str:
    index = case_of(study).inverters.index
    if chosen.all() and len(index) > 1:
        return f"all {len(index)} plants"
    return f"{chosen.sum()} of {count(len(index), 'plant')} ({name_inverters(index[chosen])})"


def _shares(plan: Recommendation) -> list[str]:
    plants = plan.plants[plan.plants["available_mwh"] > 0]
    if not plan.curtailed_mwh > 0 or plants.empty:
        return []
    share = 100 * plants["curtailed_mwh"] / plants["available_mwh"]
    whole = 100 * plan.curtailed_mwh / plants["available_mwh"].sum()
    key = share.idxmax()
    worst = element_label(plan.study, *(key if isinstance(key, tuple) else ("sgen", key)))
    return [
        f"That is {whole:.3g} % of the plants' energy. {worst} loses most, {share.max():.3g} %."
    ]


def _reinforcement(plan: Recommendation) -> list[str]:
    table, certificate = plan.failures, plan.certificate
    control = said.control(certificate.controller.kind, law_of(certificate))
    lines = [f"The option that comes nearest is {control}. What it leaves needs reinforcement."]
    # What only the grid can mend comes first.
    table = table.sort_values(
        ["curtailment_helps", "shown"], ascending=[True, False], kind="stable"
    )
    lines += [_failure(plan.study, row) for row in table.head(_MOST_NAMED).to_dict("records")]
    if len(table) > _MOST_NAMED:
        lines.append(f"The table of failures lists {len(table) - _MOST_NAMED} more.")
    case = case_of(plan.study)
    given = case.bus[case.grid.held[case.bus_node]]
    if len(held := table["index"][(table["table"] == "bus") & table["index"].isin(given)]):
        lines.append(
            f"The voltage of bus {listed(held)} is given, and beyond its limit. Check its set "
            "point or head_pu before you build anything."
        )
    if not table["shown"].any():
        lines.append("No AC point shows a violation, so the grid may be safe though unproved.")
    return lines


def _failure(study: Study, row: dict[str, Any]) -> str:
    digits, unit = (4 if row["unit"] == "pu" else 1), row["unit"]
    text = (
        f"{element_label(study, row['table'], row['index'])}: bound {row['bound']:.{digits}f} "
        f"{unit} against a limit of {row['limit']:g} {unit}"
    )
    if not row["shown"]:
        return f"{text}. No AC point found passes the limit."
    text += f". An AC point reaches {row['reached']:.{digits}f} {unit}"
    if row["curtailment_helps"]:
        return f"{text}, from generation, which could also be curtailed."
    return f"{text}. Turning the plants down does not bring it within the limit."
