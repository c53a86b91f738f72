"""Narrowing a proved enclosure. Every step is sound by itself, so the results are intersected."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise, product
from typing import Any

import numpy as np

from pp_droopcert._certificates.ac.formulation import Aim, Fit, Line, Term, Vectors
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.relaxation import Relaxation
from pp_droopcert._model.interval import Interval, Side

# Tuning: these decide how tight a band is and how long it takes, never whether it holds.
_CUTS = (0.0, 0.15, 0.85, 1.0)
"""Where the head range is sliced. The outer slices hold the extremes, so they are thin."""
_ROUNDS_ON_CURVES, _MOST_ROUNDS = 8, 60
_COARSE_GAIN, _SLICE_GAIN, _FINE_GAIN = 1e-3, 1e-4, 2e-5
_ALIKE = 0.02


@dataclass(eq=False)
class Enclosure:
    """`ranges` holds the quantities of every solution in some part of the cases."""

    loop: Loop
    ranges: Interval
    states: Interval | None = None
    """Set where z is not tied to these voltages, since it may be left over from others."""

    @property
    def u(self) -> Interval:
        return self.ranges.at(np.s_[: self.loop.case.grid.size])

    def where(self, at: Any, known: Interval) -> "Enclosure":
        """The part of the cases in which some quantities lie in these ranges."""
        return replace(self, ranges=self.ranges.replaced(at, known))

    def aim(self, side: Side, fit: Fit = Fit.FLAT, keep: Sequence[Term] = ()) -> Aim:
        """The terms to `keep` have their slopes chosen now, once for all steps."""
        aim = Aim(side, fit, absorbing=self.states is None and self.loop.law.gain.nnz > 0)
        return replace(aim, kept={term: aim.slopes(term, self.ranges) for term in keep})

    def relaxed(self, aim: Aim) -> Relaxation:
        loop, ranges, lines = self.loop, self.ranges, []
        for term in loop.formulation.terms:
            slope = aim.slopes(term, ranges)
            lines.append(Line(slope, term.rest(ranges.at(term.arguments), slope)))
        return Relaxation.of(loop, ranges, aim, ranges.at(loop.case.grid.heads), lines, self.states)

    def narrow_all(self) -> None:
        """A step for every quantity. On a tree its system never changes, so it is cheap."""
        self.ranges = self.ranges.narrowed(self.relaxed(Aim()).ranges())

    def narrow(self, aim: Aim) -> None:
        """A step for the voltages."""
        nodes = np.arange(self.loop.case.grid.size)
        found = self.relaxed(aim).ranges(Vectors.units(nodes))
        self.ranges = self.ranges.replaced(nodes, self.u.narrowed(found))

    def narrow_on_curves(self, side: Side) -> None:
        """Steps that give the droop its credit on one side."""
        droop = self.loop.droop
        support, steepest = (self.aim(side, fit, [droop]) for fit in (Fit.SUPPORT, Fit.STEEPEST))
        self.narrow(support)
        if not np.allclose(steepest.kept[droop], support.kept[droop], rtol=_ALIKE, atol=0):
            self.narrow(steepest)
        self.narrow_all()


def hull(parts: Sequence[Enclosure]) -> Enclosure:
    return Enclosure(parts[0].loop, reduce(Interval.hull, [part.ranges for part in parts]))


def on_curves(whole: Enclosure) -> list[Enclosure]:
    """Steady states. A slice's side is worked on while it sets a bound, and the bound moves."""
    whole.narrow_all()
    for side in Side:
        whole.narrow_on_curves(side)
    slices, still = _sliced(whole), set()
    for _, part, side in product(range(_ROUNDS_ON_CURVES), slices, Side):
        if (part, side) in still:
            continue
        bound = hull(slices).u.end(side)
        if (setting := part.u.end(side) == bound).any():
            part.narrow_on_curves(side)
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
