"""Bands under tap control: for every state of rest, or for every instant.

The proof runs once with free ratios, which also bounds the positions. If that band is too wide and
few positions are left, it runs again for each combination of them, given that the taps rest there.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from math import prod
from typing import Any

import numpy as np

from pp_droopcert._certificates.ac.enclosure import Given
from pp_droopcert._certificates.ac.formulation import Diverges
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.probing import Guide
from pp_droopcert._certificates.ac.regulated.formulation import Regulation
from pp_droopcert._certificates.ac.regulated.ratios import Ratios
from pp_droopcert._certificates.ac.regulated.reach import (
    never_rests,
    pushes,
    ratio,
    with_own_narrowed,
)
from pp_droopcert._certificates.ac.regulated.witnesses import SharedWitnesses
from pp_droopcert._certificates.ac.shrink import NothingLeft
from pp_droopcert._certificates.band import Band
from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import listed
from pp_droopcert._model.interval import Interval, Side
from pp_droopcert._model.law import Law
from pp_droopcert._model.taps import Regulator
from pp_droopcert.errors import NoCertificate

# Tuning: how many combinations are worth a proof each, and how many are tried if nothing else is.
_FEW, _MOST = 24, 400
_TIGHT_ENOUGH = 2e-3
_ALL_TIME = "An all-time band, or a coordinated law,"


@dataclass(frozen=True, eq=False)
class TapProof:
    """`prove` is the proof for one loop, to which the arguments after it are passed on."""

    case: Case
    law: Law
    fallback: bool
    prove: Callable[..., Band]
    guide: Guide | None = None
    until_within_limits: bool = False
    gap_pu: float | None = None

    def settled(self) -> Band:
        if self.law.monotone:
            return self._at_rest(None)
        # Such a law's band covers the states that can be reached, which frozen taps widen.
        reached = self.all_time()
        return self._at_rest(Interval(reached.z_low, reached.z_high))

    def all_time(self) -> Band:
        """From the positions of rest, widened until no instant sends a tap beyond them."""
        taps = self.case.taps
        self._ratios_for(_ALL_TIME)
        try:
            rest = self._free(None)
        except NoCertificate as error:
            rest = self._each_position(taps.stops, None, error)
        reach = Interval(rest.tap_low, rest.tap_high)
        while True:
            frozen = self._frozen(reach)
            try:
                band = self._with(frozen, None)
            except Diverges as error:
                each = zip(taps.regulators, *reach.ends, strict=True)
                spans = listed([f"{x.name} from {low:g} to {high:g}" for x, low, high in each], 3)
                raise Diverges(
                    f"{error} Just after a jump, taps may lie anywhere: {spans}."
                ) from error
            pushed = frozen.ends + pushes(band, taps) * np.where(self._upward, 1, -1)
            wider = Interval.spanning(*np.clip(pushed, *taps.stops.ends))
            if np.array_equal(wider.ends, reach.ends):
                return self._finished(band, reach)
            reach = wider

    def _at_rest(self, initial: Interval | None) -> Band:
        taps = self.case.taps
        probed = bool(taps.continuous.any()) or self._head_slides
        try:
            band = self._free(initial, probed)
        except NoCertificate as error:
            return self._each_position(taps.stops, initial, error)
        if taps.continuous.any() or self._suffices(band, probed):
            return band
        if self._combinations(reach := Interval(band.tap_low, band.tap_high)) <= _FEW:
            with suppress(NoCertificate):
                return self._each_position(reach, initial, None, band)
        return band if probed or not self.guide else self._free(initial, probed=True)

    def _suffices(self, band: Band, probed: bool) -> bool:
        """Whether a band with free ratios is all that was asked for."""
        if not (probed or self.until_within_limits):
            return False
        if not self.guide:
            return probed or self._room(band).min() >= 0
        if self.gap_pu is not None and (band.gap_pu is None or band.gap_pu > self.gap_pu):
            return False
        return self._decides(band) and (self.until_within_limits or self._is_tight(band))

    def _decides(self, band: Band) -> bool:
        """Whether the band keeps the limits, or an AC point passes one."""
        case, room = self.case, self._room(band)
        if room.min() >= 0:
            return True
        side, at = np.unravel_index([room.argmin()], room.shape)
        self._witnesses.at(case.bus_node[at], side)
        return bool(case.margins(*self._witnesses.reached.at(case.bus_node).ends).min() < 0)

    def _room(self, band: Band) -> Floats:
        return self.case.margins(band.vm_low[self.case.bus_node], band.vm_high[self.case.bus_node])

    def _is_tight(self, band: Band) -> bool:
        """Judged by the lowest and the highest bound, and those of the regulated buses."""
        moving, regulated = self._moving, self.case.taps.node
        nodes = np.stack(
            [
                np.append(regulated, moving[band.vm_low[moving].argmin()]),
                np.append(regulated, moving[band.vm_high[moving].argmax()]),
            ]
        )
        sides = np.indices(nodes.shape)[0]
        self._witnesses.at(nodes.ravel(), sides.ravel())
        return bool(self._slack(band)[sides, nodes].max() <= _TIGHT_ENOUGH)

    def _free(self, initial: Interval | None, probed: bool = False) -> Band:
        taps, ratios = self.case.taps, self._ratios_for("A proof with free ratios")
        stops = np.stack([taps.stop(side) for side in Side])
        band = self._with(Regulation(ratios, stops, frozen=False), initial, probed)
        reach = ratios.positions(ratio(band))
        if (reach.low > reach.high).any():
            raise NothingLeft("No position leaves the taps at rest")
        return self._finished(band, reach)

    def _each_position(
        self,
        reach: Interval,
        initial: Interval | None,
        why: NoCertificate | None,
        free: Band | None = None,
    ) -> Band:
        """`why` is the reason that the free ratios gave no band, or else `free` is their band."""
        taps, bands = self.case.taps, []
        if why and self._combinations(reach) > _MOST:
            if not isinstance(why, Diverges):
                raise why
            raise Diverges(
                f"{why} That also happens where a tap hardly moves the voltage that it regulates, "
                "or moves it the wrong way, or where two regulate much the same voltage."
            ) from why
        lost = False
        for ends in product(*map(_cells, taps.regulators, *reach.ends)):
            with suppress(NothingLeft):
                band = self._resting_within(Interval(*np.transpose(ends)), initial, free, not lost)
                bands.append(_within(band, free) if free else band)
                # One position that crosses a limit settles that the band does.
                lost |= self.until_within_limits and bool(self._room(bands[-1]).min() < 0)
        if not bands:
            raise NoCertificate(
                "There is no state of rest: no position leaves every regulated voltage in its dead "
                "band, so the taps hunt. Widen the dead band to more than one step."
            )
        band = Band.hull(bands)
        return band if self.gap_pu is None else replace(band, gap_pu=self._gap(band, self.gap_pu))

    def _resting_within(
        self, cell: Interval, initial: Interval | None, free: Band | None, probed: bool
    ) -> Band:
        taps = self.case.taps
        given = Given(taps.node, taps.resting(cell.centre))
        if cell.width.any():
            ratios = self._ratios_for("A continuous tap")
            loop = Loop(ratios.case, self.law, self.fallback, self._frozen(cell), initial)
            return self._finished(self._proved(loop, given, probed), cell)
        loop = Loop(self.case.at_taps(cell.low), self.law, self.fallback, initial=initial)
        if free and self.guide and never_rests(loop, taps, cell.low, free, self.guide):
            raise NothingLeft("The taps cannot rest at these positions.")
        return replace(self._proved(loop, given, probed), tap_low=cell.low, tap_high=cell.high)

    def _proved(self, loop: Loop, given: Given | None, probed: bool) -> Band:
        guide = self._witnesses.guide_for(loop) if probed else None
        return self.prove(loop, True, given, guide, self.until_within_limits, self.gap_pu)

    def _gap(self, band: Band, wanted: float) -> float:
        """A position's own gap may be small only because hardly any state is left of it."""
        sides, loose = np.nonzero(self._slack(band)[:, self._moving] > wanted)
        self._witnesses.at(self._moving[loose], sides)
        return float(self._slack(band)[:, self._moving].max(initial=0))

    def _slack(self, band: Band) -> Floats:
        """Sides × nodes."""
        reached = self._witnesses.reached
        return np.stack([reached.low - band.vm_low, band.vm_high - reached.high])

    @cached_property
    def _witnesses(self) -> SharedWitnesses:
        return SharedWitnesses(self.guide, self.case.grid.size)

    @cached_property
    def _moving(self) -> Ints:
        """The monitored nodes whose voltage is not given."""
        return np.setdiff1d(self.case.bus_node, np.flatnonzero(self.case.grid.held))

    @cached_property
    def _head_slides(self) -> bool:
        """Whether the heads can put each regulated bus anywhere in its dead band, at any load."""
        case, steps = self.case, [each.largest_step for each in self.case.taps.regulators]
        return bool((np.ptp(case.head_pu, axis=1)[case.grid.island[case.taps.node]] >= steps).all())

    def _frozen(self, reach: Interval) -> Regulation:
        ends = np.where(self._upward, reach.ends, reach.ends[::-1])
        return Regulation(self._ratios_for(_ALL_TIME), ends, frozen=True)

    def _combinations(self, reach: Interval) -> int:
        return prod(map(len, map(_cells, self.case.taps.regulators, *reach.ends)))

    @property
    def _upward(self) -> Bools:
        """Where a higher position is meant to give a higher voltage."""
        return self.case.taps.lowering < 0

    def _with(self, regulation: Regulation, initial: Interval | None, probed: bool = False) -> Band:
        loop = Loop(regulation.ratios.case, self.law, self.fallback, regulation, initial)
        band = (
            self.prove(loop, False, None) if regulation.frozen else self._proved(loop, None, probed)
        )
        return replace(band, parts=tuple(map(with_own_narrowed, band.parts)))

    def _finished(self, band: Band, reach: Interval) -> Band:
        """The flows are those of the inner side, and a terminal carries √s times that current."""
        ratios, loop = self._ratios, band.parts[0].loop
        assert isinstance(ratios, Ratios)
        grid, factor = loop.case.grid, np.sqrt(np.maximum(*map(ratios.at, reach.ends)))
        at_near, at_far = np.ones((2, grid.size))
        for scale, tapped in ((at_near, ~ratios.at_far_end), (at_far, ratios.at_far_end)):
            scale[ratios.node[tapped]] = factor[ratios.regulator[tapped]]
        rows = grid.branches
        ratings: Any = {
            "rating_near": rows.rating_near / at_near[rows.node],
            "rating_far": rows.rating_far / at_far[rows.node],
        }
        loop = replace(
            loop, case=replace(loop.case, grid=replace(grid, branches=replace(rows, **ratings)))
        )
        parts = tuple(replace(part, loop=loop) for part in band.parts)
        return replace(band, parts=parts, tap_low=reach.low, tap_high=reach.high)

    @cached_property
    def _ratios(self) -> Ratios | NoCertificate:
        try:
            return Ratios.of(self.case)
        except NoCertificate as error:
            return error

    def _ratios_for(self, purpose: str) -> Ratios:
        if isinstance(self._ratios, NoCertificate):
            raise NoCertificate(
                f"No band can be proved: {self._ratios}. {purpose} needs a tap that is a plain "
                f"ratio. Others get a settled band under local control, for up to {_MOST} "
                "combinations of positions."
            )
        return self._ratios


def _within(band: Band, other: Band) -> Band:
    """With the voltages that both allow."""
    vm = Interval(band.vm_low, band.vm_high).narrowed(Interval(other.vm_low, other.vm_high))
    continued = band.continued or other.continued
    return replace(band, vm_low=vm.low, vm_high=vm.high, continued=continued)


def _cells(regulator: Regulator, low: float, high: float) -> list[tuple[float, float]]:
    """Each whole position in a range. A continuous tap has its stops, and the spans between."""
    whole = [at for at in regulator.positions.tolist() if low <= at <= high]
    if not regulator.continuous:
        return [(at, at) for at in whole]
    return list(pairwise([whole[0], *whole, whole[-1]]))
