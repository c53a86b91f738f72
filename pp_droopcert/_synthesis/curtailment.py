"""The caps on active power that lose the least energy: cap = offset + gain · demand.

A plant's lost energy is convex in its offset and gain, so the LP holds it as a growing set of
tangents. The grid's limits come as rows that are linear in the caps.
"""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.program import Deadline, Linear, Program

_SAMPLES = 1500
_ROUNDS = 40
_NEAR_OPTIMAL = 2e-3
_FIRST_LEVELS = np.array([0.0, 0.2, 0.4, 0.6, 0.8, 0.95])
_REWARD = 1e-7
"""Of the energy available, for a cap at the plant's peak: a cap that costs nothing stays high."""


@dataclass(frozen=True, eq=False)
class Harvest:
    """Samples × plants: available power and measured demand in MW, and each one's weight."""

    available: Floats
    demand: Floats
    weight: Floats

    @staticmethod
    def ranks(steps: int) -> tuple[Ints, Floats]:
        """Which steps to sample in order of falling power, and their weights.

        A mild cap cuts only the few strongest steps, so those are all taken.
        """
        edges = np.unique(np.geomspace(1, steps + 1, _SAMPLES).round().astype(np.int64)) - 1
        edges = np.arange(steps + 1) if steps <= _SAMPLES else edges
        return (edges[:-1] + edges[1:] - 1) // 2, np.diff(edges).astype(float)

    def lost(self, offset: Floats, gain: Floats) -> tuple[Floats, Floats, Floats]:
        """By plant: the sum of the MW that are cut off, and its slopes in offset and gain."""
        excess = self.available - offset - gain * self.demand
        cut = (excess > 0) * self.weight[:, None]
        return (cut * excess).sum(axis=0), -cut.sum(axis=0), -(cut * self.demand).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows × plants: constant + Σ slope · (offset + gain · demand) ≤ the aim of the `target`."""

    target: Ints
    constant: Floats
    slope: Floats
    demand: Floats


@dataclass(frozen=True, eq=False)
class Proposal:
    offset: Floats
    gain: Floats
    lost: Floats


class CurtailmentProgram:
    """For plants with a `peak` above 0, whose demands keep a range. A fixed cap's range is 0.

    No cap falls below 0 in that range, where it would stop following. The variables are the caps at
    the least demand, which are the fixed caps for a lost signal, and the gains.
    """

    def __init__(self, harvest: Harvest, peak: Floats, demand: Interval, signal: Ints) -> None:
        self._harvest, self._peak, self._least = harvest, peak, demand.low
        self._energy = float((harvest.weight @ harvest.available.clip(min=0)).sum()) or 1.0
        program = self._program = Program(Deadline(), small=True)
        self._floor = program.variables(len(peak), 0.0, 1.0) * peak
        self._gain = program.variables(len(peak), 0.0, np.where(demand.half_width > 0, 1.0, 0.0))
        self._lost = program.variables(len(peak))
        # More than all of a rise in demand would make the caps a source of overload.
        program.require(self._gain.mixed((np.unique(signal)[:, None] == signal) * 1.0), upper=1.0)
        program.minimise(self._lost.total() - self._floor.total(_REWARD / peak))
        self._rows: list[tuple[Ints, Rows, Floats]] = []
        """With their numbers in the program, and their scales."""
        for level in _FIRST_LEVELS:
            self._add_tangents(level * peak, 0 * peak, np.arange(len(peak)))

    def add_rows(self, rows: Rows) -> None:
        scale = rows.slope @ self._peak + 1e-12
        slope = rows.slope / scale[:, None]
        by_gain = self._gain.mixed(slope * (rows.demand - self._least))
        self._rows.append((self._program.require(self._floor.mixed(slope) + by_gain), rows, scale))

    def drop_rows(self) -> None:
        for numbers, _, _ in self._rows:
            self._program.move(numbers)
        self._rows = []

    def solve(self, aims: Floats) -> Proposal | None:
        """The best caps under the rows, or None if there are none."""
        program = self._program
        for numbers, rows, scale in self._rows:
            program.move(numbers, upper=(aims[rows.target] - rows.constant) / scale)
        for _ in range(_ROUNDS):
            if program.solve() is None:
                return None
            gain = program.value(self._gain).clip(min=0)
            offset = program.value(self._floor).clip(min=0) - gain * self._least
            lost = self._harvest.lost(offset, gain)[0]
            missed = lost - program.value(self._lost) * self._energy
            if missed.sum() <= _NEAR_OPTIMAL * lost.sum() + 1e-7 * self._energy:
                break
            self._add_tangents(offset, gain, np.flatnonzero(missed > 0))
        return Proposal(offset, gain, lost)

    def modelled(self, targets: int) -> Floats:
        """By target, the most that its rows give at the last optimum."""
        found = np.full(targets, -np.inf)
        floor, gain = self._program.value(self._floor), self._program.value(self._gain)
        for _, rows, _ in self._rows:
            caps = floor + gain * (rows.demand - self._least)
            np.maximum.at(found, rows.target, rows.constant + (rows.slope * caps).sum(axis=1))
        return found

    def _add_tangents(self, offset: Floats, gain: Floats, plants: Ints) -> None:
        lost, by_offset, by_gain = (x / self._energy for x in self._harvest.lost(offset, gain))
        above: Linear = (
            self._lost - self._floor * by_offset - self._gain * (by_gain - by_offset * self._least)
        )
        self._program.require(above[plants], (lost - by_offset * offset - by_gain * gain)[plants])
