"""Where the ranges diverge: how far the envelope would have to shrink for them to close."""

from dataclasses import replace

from pp_droopcert._certificates.ac.formulation import Diverges
from pp_droopcert._certificates.ac.grow import grow
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.proof import prove
from pp_droopcert._model.case import Case
from pp_droopcert._model.envelope import Envelope
from pp_droopcert._model.law import Law
from pp_droopcert.errors import NoCertificate

_PERCENT_STEP = 5


def narrowed(case: Case, share: float) -> Case:
    """With each point of the envelope moved toward its average, to a share of its distance."""
    envelope, shapes = case.envelope, case.envelope.profiles.shapes
    profiles = replace(envelope.profiles, shapes=share * shapes + (1 - share) * shapes.mean(axis=0))
    return replace(case, envelope=Envelope.hull(profiles).widened(share * envelope.half_width))


def _close(case: Case, law: Law, settled: bool, fallback: bool) -> None:
    if not case.taps.size:
        grow(Loop(case, law, fallback), settled)
        return
    try:
        # The positions that count come from the proof itself.
        prove(case, law, settled=settled, fallback=fallback)
    except NoCertificate as error:
        if isinstance(error, Diverges):
            raise


def narrowing_advice(case: Case, law: Law, settled: bool, fallback: bool) -> str:
    """A sentence for users, on a case whose own ranges diverge."""
    closes, diverges = 0, 100 // _PERCENT_STEP
    while diverges - closes > 1:
        middle = (closes + diverges) // 2
        try:
            _close(narrowed(case, middle * _PERCENT_STEP / 100), law, settled, fallback)
        except Diverges:
            diverges = middle
        else:
            closes = middle
    if not closes:
        return f"It does not help to shrink each power's range to {_PERCENT_STEP} % of its width."
    advice = (
        "Each power's range would have to shrink, around its average, to "
        f"{closes * _PERCENT_STEP} % of its width."
    )
    if case.profiles.steps == 1:
        advice += " Without profiles it runs from 0 to the table's value: give profiles."
    return advice
