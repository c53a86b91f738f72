"""The branch flow equations of a grid with loops, further slacks or generators.

It adds one quantity for each generator's reactive power, the angle across each branch on a loop
as a second term, and one last equation whose right-hand side is 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pp_droopcert._certificates.ac.formulation import Aim, Diverges, Term
from pp_droopcert._certificates.ac.meshed.angle import Angle
from pp_droopcert._certificates.ac.meshed.chords import Chords
from pp_droopcert._certificates.ac.meshed.core import Core
from pp_droopcert._certificates.ac.meshed.system import MeshedSystem
from pp_droopcert._certificates.ac.terms import loss
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.interval import Interval

_NEWTON_STEPS, _NEAR_ENOUGH = 30, 1e-5
_FLOW_ROUNDS, _EXACT_ENOUGH = 100, 1e-7

_OF_GRID: WeakKeyDictionary[Grid, Core] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class MeshedLoss(loss.Loss):
    """Flows in a mesh need not pass through 0, where a flat line is the tangent."""

    chords: Chords

    def slopes(self, box: Interval, aim: Aim) -> Floats:
        return self.chords(box) if aim.side is None else super().slopes(box, aim)


class Meshed:
    def __init__(self, grid: Grid) -> None:
        if grid not in _OF_GRID:
            _OF_GRID[grid] = Core(grid)
        self._grid, self._core = grid, _OF_GRID[grid]
        self.size = 3 * grid.size + len(grid.mesh.gen)
        self.flows = np.arange(3 * grid.size).reshape(3, grid.size)
        self.impedance = grid.r + 1j * grid.x
        self._angle = Angle(self.flows[:, grid.on_loop], self.impedance[grid.on_loop])
        chords = Chords(loss.tangent, np.abs(self.impedance))
        self.terms: Sequence[Term] = [MeshedLoss(self.flows, chords), self._angle]
        self.constant = np.zeros(self._core.equations[-1] + 1)
        self.constant[-1] = 1

    def system(self, slopes: Sequence[Floats], draw: Floats) -> MeshedSystem:
        return MeshedSystem(self._core, draw, *slopes)

    def start(self, loop: Any) -> Floats:
        """The power flow of the average inputs, found by Newton's method."""
        grid, power = self._grid, loop.average_power()
        point = self._idle
        for _ in range(_NEWTON_STEPS):
            slopes, before = self._tangents(point), point
            system = self.system(slopes, np.stack([grid.g, -grid.b]))
            if not system.regular:
                break
            found = self._quantities(system, slopes, power, loop.head.centre, point)
            point = found[self.flows]
            if not (point[0] > 0).all():
                break
            if _moved(before, point) < _NEAR_ENOUGH:
                return found
        raise Diverges(
            "No band can be proved: no power flow is found even for the average of the envelope, "
            "which lies at or beyond voltage collapse."
        )

    def solved(self, u: Floats, drawn: Floats) -> Floats:
        """With the voltages known, the terms settle under plain repetition."""
        point = np.vstack([u, self._idle[1:]])
        slopes, system = self._idle_system
        for _ in range(_FLOW_ROUNDS):
            found = self._quantities(system, slopes, -drawn, u[self._grid.heads], point)
            before, point = point, np.vstack([u, found[self.flows[1:]]])
            if not _moved(before, point) > _EXACT_ENOUGH:
                break
        return np.append(u, found[len(u) :])

    @cached_property
    def _idle(self) -> Floats:
        return np.vstack([self._grid.turns2, np.zeros((2, self._grid.size))])

    @cached_property
    def _idle_system(self) -> tuple[list[Floats], MeshedSystem]:
        slopes = self._tangents(self._idle)
        return slopes, self.system(slopes, np.zeros((2, self._grid.size)))

    def _tangents(self, point: Floats) -> list[Floats]:
        return [loss.tangent(point), self._angle.tangent(point[:, self._grid.on_loop])]

    def _rests(self, slopes: Sequence[Floats], point: Floats) -> list[Floats]:
        looped = point[:, self._grid.on_loop]
        return [
            (point[1:] ** 2).sum(axis=0) / point[0] - (slopes[0] * point).sum(axis=0),
            self._angle.value(looped) - (slopes[1] * looped).sum(axis=0),
        ]

    def _quantities(
        self,
        system: MeshedSystem,
        slopes: Sequence[Floats],
        power: Floats,
        head: Floats,
        point: Floats,
    ) -> Floats:
        """With each term's rest as it is at the point, which is (u, P, Q) × nodes."""
        sources = np.concatenate([*power, head, *self._rests(slopes, point), [1.0]])
        return system.respond(sources[:, None])[:, 0]


def _moved(before: Floats, after: Floats) -> float:
    """The largest change of u, or of a flow as a share of the largest flow."""
    change = np.abs(after - before)
    return float(max(change[0].max(), change[1:].max() / max(np.abs(after[1:]).max(), 1e-12)))
