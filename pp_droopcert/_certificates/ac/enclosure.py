"""Ranges that hold every solution in some part of the cases, and the steps that narrow them.

Every step is sound by itself, so its result is intersected with what is known.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from pp_droopcert._certificates.ac.conditions import possible, range_given
from pp_droopcert._certificates.ac.formulation import Aim, Fit, Term, blocks
from pp_droopcert._certificates.ac.loop import Loop, States
from pp_droopcert._certificates.ac.relaxation import Relaxation
from pp_droopcert._certificates.ac.vectors import Vectors
from pp_droopcert._model.arrays import Ints
from pp_droopcert._model.interval import Interval, Side

# Tuning: up to which size rows are bounded one by one, which alone lets conditions count.
_FEW_ROWS, _MOST_CONDITIONED_CELLS, _MOST_ARGUMENTS = 12, 20_000_000, 400
_UNCAPPED = (0.0, 0.25)


@dataclass(frozen=True, eq=False)
class Condition:
    """One linear function of the quantities lies in a known range."""

    row: Vectors
    known: Interval


@dataclass(eq=False)
class Enclosure:
    loop: Loop
    ranges: Interval
    states: States | None = None
    """Set where the states are not tied to these voltages, as they may be left over from others."""
    given: tuple[Condition, ...] = ()
    empty: bool = False
    """Whether it is proved that no solution meets the conditions."""

    @property
    def u(self) -> Interval:
        return self.ranges.at(np.s_[: self.loop.case.grid.size])

    def where(self, at: Any, known: Interval) -> "Enclosure":
        """The part of the cases in which some quantities lie in these ranges."""
        return replace(self, ranges=self.ranges.replaced(at, known))

    def supposing(self, row: Vectors, known: Interval) -> "Enclosure":
        """The part of the cases that meets one more condition."""
        return replace(self, given=(*self.given, Condition(row, known)))

    def aim(self, side: Side, fit: Fit = Fit.FLAT, keep: Sequence[Term] = ()) -> Aim:
        """The terms to `keep` have their slopes chosen now, once for all steps."""
        aim = Aim(side, fit, absorbing=self.states is None and self.loop.law.gain.nnz > 0)
        return replace(aim, kept={term: aim.slopes(term, self.ranges) for term in keep})

    def variants(self, aim: Aim) -> list[Aim]:
        """Under caps no one line is best from above: some buses want the sun's, others a cap's."""
        kinds = self.loop.limits.kinds if self.loop.limits and aim.side is Side.HIGH else []
        capped = [replace(aim, cap=cap, uncapped=share) for cap in kinds for share in _UNCAPPED]
        return [replace(aim, uncapped=1.0), *capped]

    def relaxed(self, aim: Aim) -> Relaxation:
        loop, ranges = self.loop, self.ranges
        lines = [aim.line(term, ranges) for term in loop.formulation.terms]
        return Relaxation.of(loop, ranges, aim, ranges.at(loop.case.grid.heads), lines, self.states)

    def range(self, relaxation: Relaxation, rows: Vectors) -> Interval:
        """Of rows as `System.spread` takes them."""
        if len(rows) <= _FEW_ROWS or (self.given and self._affords(len(rows))):
            return self._one_by_one(relaxation, rows)
        return relaxation.ranges(rows)

    def narrow_all(self, aim: Aim | None = None) -> None:
        """A step for every quantity. Without an aim a tree's system never changes: it is cheap."""
        relaxation = self.relaxed(aim or Aim())
        self.ranges = self.ranges.narrowed(relaxation.ranges())
        self._narrow_given(relaxation)

    def narrow(self, aim: Aim) -> None:
        """Steps for the voltages. Caps also move the flows far, so those are narrowed too."""
        nodes = np.arange(self.loop.case.grid.size)
        for each in self.variants(aim):
            if self.loop.limits and self.loop.limits.kinds:
                self.narrow_all(each)
                continue
            relaxation = self.relaxed(each)
            found = relaxation.ranges(Vectors.units(nodes))
            self.ranges = self.ranges.replaced(nodes, self.u.narrowed(found))
            self._narrow_given(relaxation)

    def narrow_for(self, row: Vectors, aim: Aim, heavy: float) -> None:
        """A step for a row's own quantities, and the arguments of rests that move it by `heavy`."""
        relaxation, grid = self.relaxed(aim), self.loop.case.grid
        if relaxation.linear.system.regular:
            blame = relaxation.blame(row)
            blamed = np.argsort(-blame)[: min(np.count_nonzero(blame > heavy), _MOST_ARGUMENTS)]
            head = grid.heads[grid.island[row.at[0]]]
            self.narrow_some(relaxation, np.unique(np.concatenate([*row.at, head, blamed])))

    def narrow_some(self, relaxation: Relaxation, quantities: Ints) -> None:
        found = self._one_by_one(relaxation, Vectors.units(quantities))
        self.ranges = self.ranges.replaced(quantities, self.ranges.at(quantities).narrowed(found))

    def _narrow_given(self, relaxation: Relaxation) -> None:
        grid = self.loop.case.grid
        if self.given:
            self.narrow_some(
                relaxation, np.arange(grid.size) if self._affords(grid.size) else grid.heads
            )

    def _affords(self, rows: int) -> bool:
        return rows * self.loop.equations <= _MOST_CONDITIONED_CELLS

    def _one_by_one(self, relaxation: Relaxation, rows: Vectors) -> Interval:
        found, steps = Interval.unbounded(len(rows)), self.loop.steps
        if not relaxation.linear.system.regular:
            return found
        conditions = []
        for condition in self.given:
            f = relaxation.affine(condition.row)
            if (known := possible(f, condition.known, steps)) is None:
                self.empty = True
                return found
            conditions.append((f, known))
        for block in blocks(len(rows), self.loop.equations):
            y = relaxation.affine(rows.some(block))
            ranges = [range_given(y, *each, steps) for each in conditions] or [y.range(steps)]
            found = found.replaced(block, reduce(Interval.narrowed, ranges))
        return found
