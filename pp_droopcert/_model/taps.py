"""Tap changers under automatic control, and the grid at any of their positions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pp_droopcert._model.arrays import Bools, Complexes, Floats, Ints
from pp_droopcert._model.checks import listed
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.interval import Interval, Side

_MOST_KEPT_GRIDS = 64


@dataclass(frozen=True, eq=False)
class Regulator:
    """One transformer, or several that start together, see one voltage, and so move as one.

    It rests while vm_pu at `node` lies in the dead band, or at the stop that would correct it.
    """

    transformers: tuple[tuple[str, int], ...]
    side: str
    """The regulated one, as pandapower names it."""
    bus: int
    node: int
    dead_band: tuple[float, float]
    lowering: int
    """+1 if the controller answers a high voltage with a higher position, and else −1."""
    positions: Floats
    """The whole ones, ascending from stop to stop."""
    start: float
    neutral: float
    step: float
    """What a position adds to the tapped winding, as a share of it."""
    rows: Ints
    """Of `grid.branches`. Between two nodes there are no other branches beside these."""
    windings: Complexes
    """Positions × (ratio, impedance, near shunt, far shunt) × rows. The ratio is the factor on the
    far node's turns, and the others are referred like the near node of the grid as read."""
    controller: int
    """Those that share one move whenever any of them has to, if they are continuous."""
    set_pu: float | None = None
    """Of a continuous regulator, which moves by `positions_per_pu` times its error."""
    positions_per_pu: float = 0.0
    added: tuple[tuple[str, int], ...] = ()
    """Those that the study regulates though the net has no controller for them."""

    @property
    def name(self) -> str:
        return listed(f"{table} {index}" for table, index in self.transformers)

    @property
    def continuous(self) -> bool:
        return self.set_pu is not None

    def stop(self, side: Side) -> float:
        """The position that is meant to give the lowest or the highest voltage."""
        return float(self.positions[-1 if self.lowering * side.sign < 0 else 0])

    def resting(self, position: float) -> tuple[float, float]:
        """The voltages at which it stays at a position."""
        low, high = self.dead_band
        return (
            0.0 if position == self.stop(Side.HIGH) else low,
            np.inf if position == self.stop(Side.LOW) else high,
        )

    def length(self, position: Any) -> Any:
        """A measure of the position in which each logarithm of `windings` is straight."""
        if not self.continuous:
            return position
        return np.log1p(self.step * (position - self.neutral)) / self.step

    def position(self, length: Floats) -> Floats:
        return (
            np.expm1(length * self.step) / self.step + self.neutral if self.continuous else length
        )

    @cached_property
    def largest_step(self) -> float:
        """By which share one position moves a voltage at most, on an unloaded tree."""
        return float(np.expm1(np.abs(np.diff(np.log(np.abs(self.windings[:, 0])), axis=0)).max()))

    def may_hunt(self, low: float, high: float) -> bool:
        """Whether a step to or from the positions in this range can cross the whole dead band."""
        near = (low - 1 <= self.positions) & (self.positions <= high + 1)
        step = replace(self, windings=self.windings[near]).largest_step
        return not self.continuous and self.dead_band[0] * (1 + step) >= self.dead_band[1]

    def at(self, position: float) -> Complexes:
        """`windings` there. Each is a power of the winding's length, so this is exact."""
        below = min(int(position - self.positions[0]), len(self.positions) - 1)
        if position == self.positions[below]:
            return self.windings[below]
        length = self.length(np.array([position, *self.positions[below : below + 2]]))
        one, other = self.windings[below : below + 2]
        return between(one, other, (length[0] - length[1]) / (length[2] - length[1]))


@dataclass(frozen=True, eq=False)
class Taps:
    regulators: tuple[Regulator, ...] = ()

    @property
    def size(self) -> int:
        return len(self.regulators)

    @cached_property
    def node(self) -> Ints:
        return np.array([each.node for each in self.regulators], dtype=np.int64)

    @cached_property
    def bus(self) -> Ints:
        return np.array([each.bus for each in self.regulators], dtype=np.int64)

    @cached_property
    def start(self) -> Floats:
        return np.array([each.start for each in self.regulators], dtype=float)

    @cached_property
    def continuous(self) -> Bools:
        return np.array([each.continuous for each in self.regulators], dtype=bool)

    @cached_property
    def lowering(self) -> Ints:
        return np.array([each.lowering for each in self.regulators], dtype=np.int64)

    @cached_property
    def positions_per_pu(self) -> Floats:
        return np.array([each.positions_per_pu for each in self.regulators], dtype=float)

    @cached_property
    def dead_band(self) -> Interval:
        return Interval(*np.reshape([each.dead_band for each in self.regulators], (-1, 2)).T)

    @cached_property
    def stops(self) -> Interval:
        return Interval(*np.reshape([x.positions[[0, -1]] for x in self.regulators], (-1, 2)).T)

    @cached_property
    def transformers(self) -> dict[tuple[str, int], int]:
        """Each one's regulator."""
        return {key: at for at, each in enumerate(self.regulators) for key in each.transformers}

    def stop(self, side: Side) -> Floats:
        return np.array([each.stop(side) for each in self.regulators], dtype=float)

    def resting(self, positions: Floats) -> Interval:
        pairs = zip(self.regulators, positions, strict=True)
        return Interval(
            *np.reshape([each.resting(position) for each, position in pairs], (-1, 2)).T
        )

    def unrest(self, positions: Floats, vm: Floats) -> Floats:
        """By how much each regulator's vm_pu lies above those at which it would stay, or below."""
        resting = self.resting(positions)
        return vm - np.clip(vm, resting.low, resting.high)

    def moved(self, grid: Grid, positions: Floats) -> Grid:
        """The grid as read, at other positions. Its nodes and rows keep their numbers."""
        if not self.size:
            return grid
        known, key = _GRIDS.setdefault(self, {}), (grid, positions.tobytes())
        if (found := known.get(key)) is None:
            if len(known) >= _MOST_KEPT_GRIDS:
                known.clear()
            found = known[key] = self._moved(grid, positions)
        return found

    def _moved(self, grid: Grid, positions: Floats) -> Grid:
        pairs, old = zip(self.regulators, positions.tolist(), strict=True), grid.branches
        ratio, impedance, *shunts = np.hstack([each.at(position) for each, position in pairs])
        rows = np.concatenate([each.rows for each in self.regulators])
        far, near = old.node[rows], grid.parent[old.node[rows]]
        turned = np.zeros(grid.size, dtype=complex)
        turned[far] = np.log(ratio)
        scale, angle = np.exp(2 * grid.path_sums(turned.real)), grid.path_sums(turned.imag)
        turns2, mesh = grid.turns2 * scale, grid.mesh

        series, admittance = (grid.r + 1j * grid.x) * scale, np.zeros(grid.size, dtype=complex)
        np.add.at(admittance, far, 1 / (impedance * scale[near]))
        series[far] = 1 / admittance[far]
        share = old.share.copy()
        share[rows] = series[far] / (impedance * scale[near])

        # A cut draws nothing, so the shunts of its branch stand at its twin.
        shunt, holder, ends = (grid.g + 1j * grid.b) / scale, np.arange(grid.size), []
        holder[mesh.cut] = mesh.twin
        for before, after, node in zip(
            (old.shunt_near, old.shunt_far), shunts, (near, far), strict=True
        ):
            ends.append(before / scale[old.node])
            ends[-1][rows] = after / scale[near]
            change = ends[-1][rows] - before[rows] / scale[node]
            np.add.at(shunt, holder[node], change * turns2[node] / turns2[holder[node]])
        return replace(
            grid,
            r=series.real.copy(),
            x=series.imag.copy(),
            g=shunt.real.copy(),
            b=shunt.imag.copy(),
            turns2=turns2,
            branches=replace(
                old,
                share=share,
                shunt_near=ends[0],
                shunt_far=ends[1],
                rating_near=old.rating_near / np.sqrt(scale[grid.parent[old.node]]),
                rating_far=old.rating_far / np.sqrt(scale[old.node]),
            ),
            mesh=replace(
                mesh,
                shift=mesh.shift + angle[mesh.cut] - angle[mesh.twin],
                slack_angle=mesh.slack_angle + angle[mesh.slack],
            ),
        )


def between(one: Complexes, other: Complexes, share: Any) -> Complexes:
    """A share of the way to another value of the same angle, on a logarithmic scale."""
    return np.asarray(
        one * np.divide(other, one, out=np.ones_like(one), where=one != 0).real ** share
    )


NO_TAPS = Taps()
_GRIDS: WeakKeyDictionary[Taps, dict[tuple[Grid, bytes], Grid]] = WeakKeyDictionary()
