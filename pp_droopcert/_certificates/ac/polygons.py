"""A polygon around each branch's current, cut back by the ranges of linear functions.

In a direction d, the bound F·d − k u ≤ h on the flow F gives J·d ≤ (h + k u) / √u, which for k ≥ 0
peaks at an end of u's range. Each cut is aimed at the corner with the highest loading.
"""

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from pp_droopcert._certificates.ac.currents import Ends, clipped, rectangles
from pp_droopcert._certificates.ac.enclosure import Condition, Enclosure
from pp_droopcert._certificates.ac.formulation import Aim, Fit
from pp_droopcert._certificates.ac.refit import refit
from pp_droopcert._certificates.ac.relaxation import Relaxation
from pp_droopcert._certificates.ac.vectors import Vectors
from pp_droopcert._model.arrays import Complexes, Floats, Ints
from pp_droopcert._model.grid import Branches
from pp_droopcert._model.interval import Interval, Side

# Tuning.
SLIVERS = (0.08, 0.02, 0.005)
"""The shares of a polygon's reach that are split off to be probed, one within the other."""
_HEAVY_SHARE, _UNCAPPED = 3e-5, (0.01, 0.03, 0.1, 0.5)


@dataclass(eq=False)
class Cell:
    """A part of the cases, with a polygon around the current of some series branches."""

    part: Enclosure
    ends: Ends
    polygons: Complexes
    series: Ints
    depth: int = 0
    relaxations: dict[tuple[Side, Side], list[Relaxation]] = field(default_factory=dict)

    @classmethod
    def around(cls, part: Enclosure, branches: Branches | None) -> "Cell":
        flows = part.loop.formulation.flows
        polygons = rectangles(*(part.ranges.at(at) for at in flows))
        return cls(part, Ends.of(part.loop, branches), polygons, np.arange(flows.shape[1]))

    def only(self, row: int) -> "Cell":
        own = self._polygon(np.array([row]))
        return replace(self, polygons=self.polygons[own], series=self.series[own])

    def loading(self, rows: Ints) -> Floats:
        return self._heaviest(rows)[0] * (not self.part.empty)

    def cut(self, rows: Ints) -> None:
        """At each row's heaviest corner. No two rows may share their series branch."""
        own, (normal, reach) = self._polygon(rows), self.outward(rows)
        for power, reactive in product(Side, Side):
            # A flow is highest where the injections below it are lowest.
            some = ((normal.real < 0) == power) & ((normal.imag < 0) == reactive)
            if some.any():
                found = self._reach(own[some], normal[some], reach[some], power, reactive)
                reach[some] = np.fmin(reach[some], found)
        self.clip(own, normal, reach)

    def split(self, row: int) -> list["Cell"]:
        """Into the sliver at the heaviest corner, whose ranges can narrow far, and all else."""
        rows, only = np.array([row]), np.zeros(1, dtype=np.int64)
        normal, reach = self.outward(rows)
        level = reach - SLIVERS[self.depth] * np.abs(reach)
        sliver = replace(self, depth=self.depth + 1, relaxations={})
        sliver.clip(only, -normal, -level)
        self.clip(only, normal, level)
        function, u = self._function(only, normal, level), self._u(only)
        # J·d ≥ level gives F·d − k u ≥ level √u − k u, which for level ≥ 0 is least at an end.
        least = np.minimum(*(level * np.sqrt(end) + function.value[0] * end for end in u.ends))
        sliver.part = replace(
            self.part, supposed=Condition(function, least[0]) if level[0] > 0 else None
        )
        aims = sliver.aims(Side(int(normal.real[0] < 0)), Side(int(normal.imag[0] < 0)))
        for aim in [*aims, *aims[:1]]:
            if sliver.part.supposed and not sliver.part.empty:
                sliver.part.narrow_supposed(aim, _HEAVY_SHARE * abs(reach[0]))
        for cell in (sliver, sliver, sliver, self, self):
            if not cell.part.empty:
                cell.cut(rows)
        return [sliver, self]

    def deeper(self, row: int) -> list["Cell"]:
        """A sliver with better lines, in halves unless no split promises anything."""
        rows, part = np.array([row]), self.part
        normal, reach = self.outward(rows)
        aims = self.aims(Side(int(normal.real[0] < 0)), Side(int(normal.imag[0] < 0)))
        if not (part.supposed and part.states is None and (better := refit(part, aims[0]))):
            return [self]
        parts = [replace(part, given=(*part.given, better.implied))]
        if better.split or part.loop.limits:
            parts = parts[0].halves(better.aim, better.split)
        cells = [replace(self, part=each, polygons=self.polygons.copy()) for each in parts]
        for cell, aim in product(cells, (better.aim, aims[0])):
            cell.part.narrow_supposed(aim, _HEAVY_SHARE * abs(reach[0]))
            if not cell.part.empty:
                cell.relaxations = dict.fromkeys(product(Side, Side), [cell.part.relaxed(aim)])
                cell.cut(rows)
        return cells

    def _reach(
        self, own: Ints, normal: Complexes, known: Floats, power: Side, reactive: Side
    ) -> Floats:
        if (power, reactive) not in self.relaxations:
            aims = self.aims(power, reactive)
            if self.depth and len(aims) > 2:
                aims += [
                    replace(aim, uncapped=share)
                    for aim in aims
                    if aim.cap and not aim.uncapped
                    for share in _UNCAPPED
                ]
            self.relaxations[power, reactive] = [self.part.relaxed(aim) for aim in aims]
        functions = self._function(own, normal, known)
        found = [self.part.highest(each, functions) for each in self.relaxations[power, reactive]]
        highest = np.fmin.reduce(found)
        return np.maximum(
            *((highest - functions.value[0] * u) / np.sqrt(u) for u in self._u(own).ends)
        )

    def aims(self, power: Side, reactive: Side) -> list[Aim]:
        """For the flows that are largest when p and q are furthest to these sides."""
        fits = [Fit.FLAT]
        if self.part.states is None and self.part.loop.feedback:
            # At the voltages that go with p, a curve is exact as flat on one side of q.
            flat = power is not reactive and not self.part.loop.law.caps.volt_watt.present.any()
            fits = [Fit.CHORD, Fit.FLAT if flat else Fit.SUPPORT]
        aims = [replace(self.part.aim(power, fit), reactive=reactive) for fit in fits]
        return [each for aim in aims for each in self.part.variants(aim)]

    def _function(self, own: Ints, normal: Complexes, reach: Floats) -> Vectors:
        """F·d − k u, with k u the chord of reach · √u but for a constant."""
        by_u = reach.clip(min=0) / np.sqrt(self._u(own).ends).sum(axis=0)
        at = self.part.loop.formulation.flows[:, self.series[own]]
        return Vectors(at, np.array([-by_u, normal.real, normal.imag]))

    def clip(self, own: Ints, normal: Complexes, reach: Floats) -> None:
        parts = clipped(self.polygons[own], normal, reach)
        more = parts.shape[1] - self.polygons.shape[1]
        self.polygons = np.hstack([self.polygons, self.polygons[:, [-1] * more]])
        self.polygons[own] = parts

    def outward(self, rows: Ints) -> tuple[Complexes, Floats]:
        """The direction in which each loading grows at its heaviest corner, and J·d there."""
        _, slope, corner = self._heaviest(rows)
        normal = np.exp(1j * np.angle(slope))
        return normal, (self.polygons[self._polygon(rows)] * normal.conj()[:, None]).real.max(
            axis=1
        )

    def _heaviest(self, rows: Ints) -> tuple[Floats, Complexes, Complexes]:
        own = self._polygon(rows)
        return self.ends.heaviest(rows, self.polygons[own], self._u(own))

    def _polygon(self, rows: Ints) -> Ints:
        return np.searchsorted(self.series, self.ends.series[rows])

    def _u(self, own: Ints) -> Interval:
        return self.part.ranges.at(self.part.loop.formulation.flows[0, self.series[own]])
