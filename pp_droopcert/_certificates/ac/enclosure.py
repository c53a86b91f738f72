"""Ranges that hold every solution in some part of the cases, and the steps that narrow them.

Every step is sound by itself, so its result is intersected with what is known.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_droopcert._certificates.ac.conditions import Affine, highest_given
from pp_droopcert._certificates.ac.formulation import Aim, Fit, Term, blocks
from pp_droopcert._certificates.ac.loop import Loop, States
from pp_droopcert._certificates.ac.relaxation import Relaxation
from pp_droopcert._certificates.ac.vectors import Vectors
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.interval import Interval, Side

_ROUNDING, _APART = 1e-9, 1e-7
"""What a condition is widened by, and by how much two ranges must miss to share no value."""
# Tuning: up to which size rows are bounded one by one, which alone lets conditions count.
_FEW_ROWS, _MOST_CONDITIONED_CELLS, _MOST_ARGUMENTS = 12, 20_000_000, 1500
_LEAST_GAIN, _SHARE_OF_BLAME = 0.005, 0.01
"""The share of a range's width that is worth a search, and of the largest blame that counts."""
_UNCAPPED = (0.0, 0.25)


@dataclass(frozen=True, eq=False)
class Given:
    """Only the states count whose vm_pu at these nodes lies in these ranges."""

    nodes: Ints
    vm: Interval


@dataclass(frozen=True, eq=False)
class Condition:
    """One linear function of the quantities is at least `floor`."""

    row: Vectors
    floor: float

    @classmethod
    def beyond(cls, quantity: int, side: Side, level: float) -> "Condition":
        return cls(Vectors.units(np.array([quantity])).times(side.sign), side.sign * level)

    def excess(self, relaxation: Relaxation) -> Affine:
        """Not negative where the condition holds, even after rounding."""
        row = relaxation.affine(self.row)
        return replace(row, centre=row.centre - self.floor + _ROUNDING * (1 + abs(self.floor)))


@dataclass(eq=False)
class Enclosure:
    loop: Loop
    ranges: Interval
    states: States | None = None
    """Set where the states are not tied to these voltages, as they may be left over from others."""
    given: tuple[Condition, ...] = ()
    supposed: Condition | None = None
    """That a bound is passed. It outweighs the conditions that are `given`, and takes them in."""
    empty: bool = False
    """Whether it is proved that no solution meets the conditions."""
    splits: tuple[int, ...] = ()
    """The quantities that it was halved across."""

    @property
    def u(self) -> Interval:
        return self.ranges.at(np.s_[: self.loop.case.grid.size])

    def where(self, at: Any, known: Interval) -> "Enclosure":
        """The part of the cases in which some quantities lie in these ranges."""
        return replace(self, ranges=self.ranges.replaced(at, known))

    def beyond(self, quantity: int, side: Side, level: float) -> "Enclosure":
        """The part of the cases in which a quantity lies on that side of a level."""
        part = replace(self, given=(*self.given, Condition.beyond(quantity, side, level)))
        part.bound(quantity, side.opposite, level)
        return part

    def implied(self, quantities: Ints, weights: Floats) -> Condition:
        """What the ranges say of a weighted sum of quantities."""
        weights = np.append(weights / np.abs(weights).max(initial=_ROUNDING), 0)
        quantities = np.append(quantities, 0)
        floor = self.ranges.at(quantities).times(weights).low.sum()
        return Condition(Vectors(quantities[:, None], weights[:, None]), float(floor))

    def bound(self, quantity: int, side: Side, level: float) -> None:
        """Take in that a quantity does not pass a level."""
        known = Interval.unbounded(1).with_end(side, Interval.point(np.array([level])))
        self.narrow_to(np.array([quantity]), known)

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
        loop.spend(0)
        lines = [aim.line(term, ranges) for term in loop.formulation.terms]
        return Relaxation.of(loop, ranges, aim, ranges.at(loop.case.grid.heads), lines, self.states)

    def highest(self, relaxation: Relaxation, rows: Vectors) -> Floats:
        """Of rows as `System.spread` takes them."""
        one_by_one = len(rows) <= _FEW_ROWS or (self.given and self._affords(len(rows)))
        if not (one_by_one and relaxation.linear.system.regular):
            return relaxation.ranges(rows).high
        conditions, anything = self._conditions(relaxation)[0], np.full((1, len(rows)), np.inf)
        return self._highest(conditions, relaxation, rows, np.ones(1, np.int64), anything)[0]

    def narrow_all(self, aim: Aim | None = None) -> None:
        """A step for every quantity. Without an aim a tree's system never changes: it is cheap."""
        relaxation = self.relaxed(aim or Aim())
        self.narrow_to(np.arange(self.loop.size), relaxation.ranges())
        self._narrow_given(relaxation)

    def narrow(self, aim: Aim) -> None:
        """Steps for the voltages. Caps also move the flows far, so those are narrowed too."""
        nodes = np.arange(self.loop.case.grid.size)
        for each in self.variants(aim):
            if self.loop.limits and self.loop.limits.kinds:
                self.narrow_all(each)
                continue
            relaxation = self.relaxed(each)
            self.narrow_to(nodes, relaxation.ranges(Vectors.units(nodes)))
            self._narrow_given(relaxation)

    def narrow_supposed(self, aim: Aim, heavy: float, enough: float = -np.inf) -> float:
        """A step for the arguments of the rests that move the supposed row by more than `heavy`.

        Returns a bound on that row. If it is no more than `enough`, nothing is narrowed.
        """
        assert self.supposed
        relaxation, grid, row = self.relaxed(aim), self.loop.case.grid, self.supposed.row
        conditions, excess = self._conditions(relaxation)
        if enough < self.supposed.floor + excess < np.inf and not self.empty:
            blamed = _largest(relaxation.blame(row), heavy)
            head = grid.heads[grid.island[row.at[-1] % grid.size]]
            quantities = np.unique(np.concatenate([*row.at, head, blamed]))
            self._narrow_under(conditions, relaxation, quantities, [*Side])
        return self.supposed.floor + excess

    def halves(self, aim: Aim, split: tuple[int, float] | None = None) -> list["Enclosure"]:
        """Split at a quantity's level, or else across what is most to blame for the bound."""
        assert self.supposed
        relaxation = self.relaxed(aim)
        if not relaxation.linear.system.regular:
            return [self]
        blame = relaxation.blame(self.supposed.row)
        # A rest across a jump never shrinks, however often its argument is halved.
        most = int(np.argmax(blame / (1 + np.bincount(self.splits, minlength=len(blame))) ** 2))
        quantity, level = split or (most, self.ranges.centre[most])
        halves = [self.beyond(quantity, side, level) for side in Side]
        for half in halves:
            # What moves with that argument gains from this condition, and not from the supposed.
            alone = replace(half, given=half.given[-1:], supposed=None)
            alone.narrow_some(relaxation, _largest(blame, _SHARE_OF_BLAME * blame.max()))
            half.ranges, half.empty, half.splits = (
                alone.ranges,
                alone.empty,
                (*self.splits, quantity),
            )
        return halves

    def narrow_some(
        self, relaxation: Relaxation, quantities: Ints, sides: Sequence[Side] = tuple(Side)
    ) -> None:
        """A step for some quantities, under the conditions."""
        if relaxation.linear.system.regular:
            self._narrow_under(self._conditions(relaxation)[0], relaxation, quantities, sides)

    def narrow_to(self, quantities: Ints, found: Interval) -> None:
        known = self.ranges.at(quantities)
        if self.given or self.supposed:
            apart = np.fmax(found.low - known.high, known.low - found.high) / (1 + known.magnitude)
            self.empty |= bool(((apart > _APART) & self.loop.meaningful[quantities]).any())
        self.ranges = self.ranges.replaced(quantities, known.narrowed(found))

    def _narrow_given(self, relaxation: Relaxation) -> None:
        grid = self.loop.case.grid
        if self.given:
            self.narrow_some(
                relaxation, np.arange(grid.size) if self._affords(grid.size) else grid.heads
            )

    def _affords(self, rows: int) -> bool:
        return rows * self.loop.equations <= _MOST_CONDITIONED_CELLS

    def _narrow_under(
        self,
        conditions: list[Affine],
        relaxation: Relaxation,
        quantities: Ints,
        sides: Sequence[Side],
    ) -> None:
        known, signs = self.ranges.at(quantities), np.array([side.sign for side in sides])
        useless = signs[:, None] * [known.end(side) for side in sides] - _LEAST_GAIN * known.width
        highest = self._highest(conditions, relaxation, Vectors.units(quantities), signs, useless)
        ends = np.full((len(Side), len(quantities)), np.inf)
        ends[list(sides)] = highest
        self.narrow_to(quantities, Interval(-ends[Side.LOW], ends[Side.HIGH]))

    def _highest(
        self,
        conditions: list[Affine],
        relaxation: Relaxation,
        rows: Vectors,
        signs: Ints,
        useless: Floats,
    ) -> Floats:
        """Signs × rows, one by one. A bound that would be `useless` may be left infinite."""
        steps, found = self.loop.steps, np.full(useless.shape, np.inf)
        for block in blocks(0 if self.empty else len(rows), self.loop.equations):
            y, ceiling = relaxation.affine(rows.some(block)).times(signs), useless[:, block].ravel()
            highest = [highest_given(y, f, steps, ceiling)[0] for f in conditions]
            found[:, block] = np.min(highest or [y.highest(steps)], axis=0).reshape(len(signs), -1)
        self.loop.spend(len(rows))
        return found

    def _conditions(self, relaxation: Relaxation) -> tuple[list[Affine], float]:
        """Rows that are not negative in this part, and the least of their highest values.

        If that is negative, the part is marked as empty.
        """
        if not relaxation.linear.system.regular:
            return [], np.inf
        steps, rows = self.loop.steps, [each.excess(relaxation) for each in self.given]
        excess = min((float(f.highest(steps)[0]) for f in rows), default=np.inf)
        if self.supposed and not excess < 0:
            row = self.supposed.excess(relaxation)
            for f in rows[::-1]:
                row = row.plus(highest_given(row, f, steps, np.full(1, np.inf))[1], f)
            rows, excess = [row], float(row.highest(steps)[0])
        self.empty |= excess < 0
        return rows, excess


def _largest(blame: Floats, least: float) -> Ints:
    return np.argsort(-blame)[: min(np.count_nonzero(blame > least), _MOST_ARGUMENTS)]
