"""Narrowing a proved enclosure. Every step is sound by itself, so the results are intersected."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise, product

import numpy as np

from pp_droopcert._certificates.ac.enclosure import Enclosure
from pp_droopcert._certificates.ac.formulation import Aim, Fit
from pp_droopcert._model.interval import Interval, Side
from pp_droopcert.errors import NoCertificate

# Tuning: these decide how tight a band is and how long it takes, never whether it holds.
_CUTS = (0.0, 0.15, 0.85, 1.0)
"""Where the head range is sliced. The outer slices hold the extremes, so they are thin."""
_ROUNDS_ON_CURVES, _MOST_ROUNDS = 8, 60
_COARSE_GAIN, _SLICE_GAIN, _FINE_GAIN = 1e-3, 1e-4, 2e-5
_ALIKE = 0.02


class NothingLeft(NoCertificate):
    """The conditions that a proof was given rule out every state."""


def hull(parts: Sequence[Enclosure]) -> Enclosure:
    """Raises `NothingLeft` if all parts are empty."""
    if not (left := [part for part in parts if not part.empty]):
        raise NothingLeft("No state meets the conditions.")
    ranges = reduce(Interval.hull, [part.ranges for part in left])
    return replace(left[0], ranges=ranges, states=None)


def narrow_on_curves(part: Enclosure, side: Side) -> None:
    """Steps that give the curves their credit on one side."""
    loop = part.loop
    support, steepest = (part.aim(side, fit, [loop.droop]) for fit in (Fit.SUPPORT, Fit.STEEPEST))
    part.narrow(support)
    slopes = steepest.kept[loop.droop], support.kept[loop.droop]
    if loop.law.caps.volt_watt.present.any() or not np.allclose(*slopes, rtol=_ALIKE, atol=0):
        part.narrow(steepest)
    part.narrow_all()


def on_curves(whole: Enclosure) -> list[Enclosure]:
    """Steady states. A slice's side is worked on while it sets a bound, and the bound moves."""
    whole.narrow_all()
    for side in Side:
        narrow_on_curves(whole, side)
    slices, still = _sliced(whole), set()
    for _, part, side in product(range(_ROUNDS_ON_CURVES), slices, Side):
        if part.empty or (part, side) in still:
            continue
        bound = hull(slices).u.end(side)
        if (setting := part.u.end(side) == bound).any():
            narrow_on_curves(part, side)
            if np.abs(part.u.end(side) - bound)[setting].max() <= _SLICE_GAIN:
                still.add((part, side))
                # In a dead zone or in saturation, flat lines are the exact ones.
                part.narrow(part.aim(side))
    return slices


def with_free_states(whole: Enclosure) -> list[Enclosure]:
    """Every instant: z may be left over from any voltage in the band, which shrinks with it."""

    def aims() -> list[Aim]:
        return [whole.aim(side, keep=whole.loop.formulation.terms) for side in Side]

    _until_still([whole], [], _COARSE_GAIN)
    _until_still([whole], aims(), _COARSE_GAIN)
    slices = _sliced(whole)
    _until_still(slices, aims(), _FINE_GAIN)
    return slices


def _until_still(slices: list[Enclosure], aims: list[Aim], least_gain: float) -> None:
    """The slopes stay as they are, so that no round searches a profile again."""
    for _ in range(_MOST_ROUNDS):
        before = hull(slices).u
        states = slices[0].loop.states(before, settled=False)
        for part in slices:
            part.states = states
            part.narrow_all()
            for aim in aims:
                part.narrow(aim)
        if np.abs(np.subtract(hull(slices).u.ends, before.ends)).max() < least_gain:
            return


def _sliced(whole: Enclosure) -> list[Enclosure]:
    """All islands are cut alike, which covers every case only if no link joins two of them."""
    heads = whole.loop.case.grid.heads
    head = whole.ranges.at(heads)
    if not head.width.any() or not whole.loop.islands_apart:
        return [whole]
    cuts = [head.low * (1 - share) + head.high * share for share in _CUTS]
    return [whole.where(heads, Interval(*ends)) for ends in pairwise(cuts)]
