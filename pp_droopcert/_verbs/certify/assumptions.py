"""What a certificate rests on, in sentences for its reader."""

from pp_droopcert._certificates.ac.probing import GAP_BUDGET
from pp_droopcert._model.law import Law
from pp_droopcert._verbs.certify.certificate import AC_METHODS
from pp_droopcert._verbs.certify.taps import tap_assumptions
from pp_droopcert._verbs.certify.words import NO_LOADING, curve_words, head_words, unrated_lines
from pp_droopcert._verbs.study import Study, case_of, pressing_notes

_AC = "The grid is balanced, and is solved in AC at its normal operating point."
_AC_BY_PHASE = (
    "The grid is solved in AC on three phases, at its normal operating point, with the neutral at "
    "earth potential. The head voltage is that of the positive sequence."
)
_LOSSLESS = (
    "The model is lossless and has no shunts, so an AC power flow may leave this band. "
    "validate shows by how much."
)
_SETTLED = "The band holds in every steady state, but not while the inverters move."
_INSTANT = (
    "The band holds at every instant, however fast loads and head voltage jump. The grid is "
    "quasi-static, and each inverter's state is a continuous first-order lag with its tau_s, "
    "from its initial value. Other time constants and sampled updates are not covered."
)
_CAPABILITY = (
    "The inverters give only the reactive power that their capability allows at the active power "
    "of the moment."
)
CONTINUED = (
    "The reserves are so large for this grid that other steady states cannot be ruled out. The "
    "band covers the one that the grid follows as its powers change slowly from ordinary ones."
)


def assumptions(
    study: Study, law: Law, method: str, fallback: bool, caveats: tuple[str, ...]
) -> tuple[str, ...]:
    """What could turn the verdict comes first."""
    pressing, curves = pressing_notes(study), curve_words(study, law)
    return (
        *caveats,
        *pressing,
        *(unrated_lines(study) if method in AC_METHODS else [_LOSSLESS, NO_LOADING]),
        f"The head voltage lies {head_words(study)}.",
        _envelope(study),
        *([f"The inverters follow {curves}."] if curves else []),
        *([_CAPABILITY] if law.capability.limited.any() and not law.keeps_q else []),
        *_signals(law, method, fallback),
        *_caps(law, fallback),
        *tap_assumptions(case_of(study).taps, method, law.monotone),
        _SETTLED if method == "settled" else _INSTANT,
        *([_AC_BY_PHASE if case_of(study).phases else _AC] if method in AC_METHODS else []),
        *(note for note in study.notes if note not in pressing),
    )


def gap_sentence(asked: float, left: float) -> str:
    if left <= asked:
        return f"The gap is reached: every voltage bound is within {asked:g} pu of an AC point."
    return (
        f"The gap of {asked:g} pu is not reached: tightening stalled, or its budget of "
        f"{GAP_BUDGET:,} steps ended. The band holds, and every voltage bound is within "
        f"{left:.2g} pu of an AC point."
    )


def _envelope(study: Study) -> str:
    if study.envelope == "box":
        text = "Each element's power lies anywhere in its own range, whatever the others do"
    else:
        steps = case_of(study).profiles.steps
        text = f"The powers are those of a profile step ({steps:,} in all) or an average of steps"
    return text + (f", give or take {study.margin:.1%} of each peak." if study.margin else ".")


def _caps(law: Law, fallback: bool) -> list[str]:
    if not law.caps.following.any():
        return []
    if fallback:
        return ["Any plant may lose its demand signal, and then keeps its fixed cap."]
    return ["Caps follow the metered demand at once, and that signal works."]


def _signals(law: Law, method: str, fallback: bool) -> list[str]:
    found = []
    if law.head_gain.any() or law.power_gain.any():
        found.append("Feedforward terms act at once.")
    if fallback and (law.linked or law.head_gain.any() or not law.caps.following.any()):
        found.append(
            "Any link and any head signal may be lost. A missing state counts as 0, and a missing "
            "head signal as the controller's fallback value."
        )
    elif law.linked or law.head_gain.any():
        found.append("Every link and the head signal work, without delay.")
    if method == "settled" and not law.monotone:
        found.append("The steady states are those that can be reached from the initial states.")
    return found
