"""Narrowing a proved enclosure. Every step is sound by itself, so the results are intersected."""

from dataclasses import dataclass, replace

import numpy as np

from pp_droopcert._certificates.ac import lines
from pp_droopcert._certificates.ac.grow import reachable_states
from pp_droopcert._certificates.ac.lines import Line
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.relaxation import Relaxation
from pp_droopcert._model.arrays import Floats, Ints

LOW, HIGH = 0, 1


@dataclass(eq=False)
class Enclosure:
    """`ends`, as (low, high) × (u, P, Q) × nodes, holds every solution of some part of the cases.

    `states` is set where z is not tied to these voltages, since it may be left over from others.
    """

    loop: Loop
    ends: Floats
    states: Floats | None = None

    @property
    def u(self) -> Floats:
        return self.ends[:, 0]

    def where(self, nodes: Ints | int, u: Floats) -> "Enclosure":
        """The part of the cases in which u at some nodes lies between (low, high)."""
        part = replace(self, ends=self.ends.copy())
        part.u[:, nodes] = u
        return part

    def relaxed(
        self, loss_slope: Floats, curve_slope: Floats | None, side: int | None
    ) -> Relaxation:
        loop = self.loop
        head = self.u[:, loop.case.grid.heads]
        states = (
            reachable_states(loop, self.u, settled=True) if self.states is None else self.states
        )
        if self.states is None and curve_slope is not None:
            low, high = loop.at_inverters(self.u)
            curve = lines.curve_line(loop.law.curves, low, high, curve_slope * loop.can_slope)
        else:
            curve = Line.flat(*states)
        loss = lines.loss_line(self.ends[0], self.ends[1], loss_slope)
        return Relaxation(loop, head, states, loss, curve, loop.demand(self.u, head, states, side))

    def narrow_flat(self) -> None:
        """A step without slopes, for the flows too. Its system never changes, so it is cheap."""
        found = self.relaxed(np.zeros_like(self.ends[0]), None, None).ends()
        self.ends[:] = intersection(self.ends, found)

    def narrow(self, side: int, loss_slope: Floats, curve_slope: Floats | None = None) -> None:
        """A step on the voltages, with lines that suit one side."""
        found = self.relaxed(loss_slope, curve_slope, side).ends(outputs=1)
        self.u[:] = intersection(self.u, found[:, 0])

    def narrow_on_curves(self, side: int) -> None:
        """Steps that give the droop its credit on one side."""
        curves = self.loop.law.curves
        low, high = vm = self.loop.at_inverters(self.u)
        steepest = lines.curve_steepest(curves, low, high)
        support = lines.curve_support(curves, vm[side], low, high)
        self.narrow(side, self.loss_slope(side), support)
        if not np.allclose(steepest, support, rtol=0.02, atol=0):
            self.narrow(side, self.loss_slope(side), steepest)
        self.narrow_flat()

    def loss_slope(self, side: int) -> Floats:
        low, high = self.ends
        if side == LOW:
            return lines.loss_secant(low, high)
        # The highest voltages come with the largest reverse flow. Settled inverters then absorb.
        absorbs = self.states is None and self.loop.law.gain.nnz
        return lines.loss_tangent(np.stack([high[0], low[1], high[2] if absorbs else low[2]]))


def intersection(known: Floats, found: Floats) -> Floats:
    """Of two (low, high) ranges. It stays within `known`, even where no case lies in both."""
    ends = np.stack([np.fmax(known[0], found[0]), np.fmin(known[1], found[1])])
    return np.sort(ends.clip(known[0], known[1]), axis=0)
