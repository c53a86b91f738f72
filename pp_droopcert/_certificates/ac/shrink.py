"""Narrowing a proved enclosure. Every step is sound by itself, so the results are intersected."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_droopcert._certificates.ac import lines
from pp_droopcert._certificates.ac.grow import reachable_states
from pp_droopcert._certificates.ac.lines import Line
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._model.arrays import Floats

LOW, HIGH = 0, 1


@dataclass(eq=False)
class Slice:
    """The enclosure while u at the heads lies in `head`, (low, high) × islands.

    `ends` is (low, high) × (u, P, Q) × nodes. `states` is set where z is not tied to this slice's
    voltages, since it may be left over from any other.
    """

    loop: Loop
    head: Floats
    ends: Floats
    states: Floats | None

    @property
    def u(self) -> Floats:
        return self.ends[:, 0]

    def narrow(self, loss_slope: Floats, curve_slope: Floats, side: int, outputs: int = 3) -> None:
        loop = self.loop
        if self.states is None:
            states = reachable_states(loop, self.u, settled=True)
            low, high = loop.at_inverters(self.u)
            curve = lines.curve_line(loop.law.curves, low, high, curve_slope * loop.can_slope)
        else:
            states, curve = self.states, Line.flat(*self.states)
        loss = lines.loss_line(self.ends[0], self.ends[1], loss_slope)
        demand = loop.demand(self.u, self.head, states, side)
        found = loop.enclose(self.head, states, loss, curve, demand, outputs)
        if found is not None:
            ends = self.ends[:, :outputs]
            # Sorting only matters where a range is one point and rounding turns it over.
            ends[:] = np.sort(
                [np.maximum(ends[0], found[0]), np.minimum(ends[1], found[1])], axis=0
            )

    def flat_round(self) -> None:
        """Without slopes on the curves, which bounds the flows best."""
        flat = np.zeros(self.loop.law.size)
        self.narrow(self._loss_slope(LOW), flat, LOW)
        self.narrow(self._loss_slope(HIGH), flat, HIGH)

    def sloped_round(self, side: int) -> None:
        curves = self.loop.law.curves
        rules: list[Callable[[Floats], Floats]] = [
            lambda vm: lines.curve_steepest(curves, vm[0], vm[1]),
            lambda vm: lines.curve_support(curves, vm[side], vm[0], vm[1]),
        ]
        for rule in rules:
            self.narrow(self._loss_slope(side), rule(self.loop.at_inverters(self.u)), side)

    def _loss_slope(self, side: int) -> Floats:
        low, high = self.ends
        if side == LOW:
            return lines.loss_secant(low, high)
        # The highest voltages come with the largest reverse flow. Settled inverters then absorb.
        absorbs = self.states is None and self.loop.law.gain.nnz
        return lines.loss_tangent(np.stack([high[0], low[1], high[2] if absorbs else low[2]]))
