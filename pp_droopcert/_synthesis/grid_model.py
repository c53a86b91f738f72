"""The lossless grid as the LPs see it. A *rise* is vm_pu² − 1, the negative of the paper's y."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pp_droopcert._certificates.lossless.model import disturbance_bound
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.law import Law
from pp_droopcert._model.step_search import StepSearch
from pp_droopcert._synthesis.regulation import after_a_jump
from pp_droopcert._synthesis.sensitivities import box_spread, sums_at

UNIT = 0.01
"""The LPs count rises in this many pu², and each inverter's powers in its own reserve."""

_SMALL_PART = 40
_POWER_LEVELS = 6


class Terms(NamedTuple):
    """The feedforward offset + head_gain · y₀ + power_gain · p, by inverter."""

    offset: Floats
    head_gain: Floats
    power_gain: Floats

    @classmethod
    def of(cls, law: Law) -> "Terms":
        return cls(law.offset, law.head_gain, law.power_gain)

    def at(self, y0: Floats, p: Floats) -> Floats:
        return self.offset + self.head_gain * y0 + self.power_gain * p


@dataclass(frozen=True, eq=False)
class GridModel:
    """Without control, a node's rise is level + by_shape · shapes(t) ± spread ± swing."""

    case: Case
    nodes: Ints
    """Ascending: the monitored nodes, and those of the inverters and the regulators."""
    weight: Floats
    """How many monitored buses each node stands for."""
    level: Floats
    swing: Floats
    """What the head's range adds and takes."""
    spread: Floats
    by_shape: Floats
    steps: StepSearch
    inverters: Ints
    """The positions in the case of those being designed."""

    @classmethod
    def of(cls, case: Case, inverters: Ints, *, published: bool = False) -> "GridModel":
        """With the envelope as it is, or with the paper's ±φ̄ in its place."""
        case = _within_caps(case)
        grid, inputs, profiles = case.grid, case.inputs, case.envelope.profiles
        nominal = grid.unloaded(np.ones(len(grid.heads)))
        if published:
            level, spread = np.zeros(grid.size), disturbance_bound(case, case.droop())
            by_shape, steps = level[:, None], StepSearch(np.ones((1, 1)))
        else:
            (dp, dq), half = case.injections(case.droop()), case.envelope.half_width
            level, spread = nominal - 1, box_spread(grid, inputs.node, dp * half, dq * half)
            rise = partial(_rise_by_shape, grid, inputs.node, profiles, np.arange(inputs.size))
            by_shape, steps = rise(grid.r, dp) + rise(grid.x, dq), StepSearch(profiles.shapes)
        nodes = np.union1d(case.bus_node, np.append(case.inverters.node[inverters], case.taps.node))
        low, high = ((grid.unloaded(head**2) - nominal)[nodes] for head in case.head_pu.T)
        level, swing = level[nodes] + (low + high) / 2, np.abs(high - low) / 2
        weight = sums_at(case.bus_node, 1.0, grid.size)[nodes]
        return cls(
            case, nodes, weight, level, swing, spread[nodes], by_shape[nodes], steps, inverters
        )

    def parts(self) -> list["GridModel"]:
        """Subtrees off a head share no impedance, unless a loop joins them. Each is a problem.

        A link between two of them could only widen a band. Small neighbours stay together, since
        every program has a fixed cost.
        """
        grid = self.case.grid
        # With three phases, the head's own impedance joins its subtrees.
        first_nodes = np.flatnonzero(np.isin(grid.parent, grid.heads) & (not self.case.phases))
        for ends in zip(grid.mesh.cut, grid.mesh.twin, strict=True):
            first_nodes = first_nodes[(first_nodes <= min(ends)) | (first_nodes > max(ends))]
        cuts = [0]
        for cut in np.searchsorted(self.nodes, first_nodes).tolist():
            if cuts[-1] + _SMALL_PART <= cut < len(self.nodes):
                cuts.append(cut)
        return [
            replace(self._at(run), inverters=self.inverters[np.isin(self.own, run)])
            for run in np.split(np.arange(len(self.nodes)), cuts[1:])
        ]

    def thinned(self, most: int, *, keep_inverters: bool) -> tuple["GridModel", Ints]:
        """About `most` nodes, and for each present node the position of the one that stands for it.

        Neighbours along a feeder move nearly alike, so the farthest of each few stands for them.
        """
        grid, count = self.case.grid, len(self.nodes)
        labels = np.stack([grid.feeder[self.nodes], np.arange(count) // -(-count // most)])
        if phases := self.case.phases:
            # Only a node on the same phases can stand for another.
            labels[1] = 8 * (labels[1] // 3) + (phases.senses[self.nodes] > 0) @ [1, 2, 4]
        alone = np.isin(self.nodes, self.case.taps.node)
        alone[self.own] |= keep_inverters
        labels[0, alone] = -1 - np.flatnonzero(alone)
        group = np.unique(labels, axis=1, return_inverse=True)[1].ravel()
        distance = grid.path_sums(np.hypot(grid.r, grid.x))[self.nodes]
        order = np.lexsort((-distance, self.weight == 0, group))
        leader = order[np.unique(group[order], return_index=True)[1]][group]
        kept, stands_for = np.unique(leader, return_inverse=True)
        weight = sums_at(stands_for, self.weight, len(kept))
        return replace(self._at(kept), weight=weight), stands_for

    def _at(self, kept: Ints) -> "GridModel":
        by_node = ("nodes", "weight", "level", "swing", "spread", "by_shape")
        return replace(self, **{name: getattr(self, name)[kept] for name in by_node})

    @cached_property
    def source(self) -> Ints:
        """Each inverter's node in the grid."""
        return self.case.inverters.node[self.inverters]

    @cached_property
    def own(self) -> Ints:
        """Each inverter's position in `nodes`."""
        return np.searchsorted(self.nodes, self.source)

    @cached_property
    def reserve(self) -> Floats:
        return self.case.inverters.reserve[self.inverters]

    @cached_property
    def y0(self) -> Floats:
        """2 × inverters: the ends of the head signal."""
        return np.sort(1 - self.case.head_pu**2)[self.case.grid.island[self.source]].T

    @cached_property
    def power(self) -> Floats:
        """2 × inverters: the ends of each one's active power."""
        return np.stack(self.case.inverter_power())[:, self.inverters]

    @cached_property
    def power_input(self) -> Ints:
        return self.case.inverters.p_input[self.inverters]

    @cached_property
    def power_half_width(self) -> Floats:
        at = self.power_input
        return self.case.envelope.half_width[at] * np.abs(self.case.inputs.dp[at])

    @cached_property
    def typical_power(self) -> Floats:
        """Levels × inverters: active powers that each stand for an equal share of the time."""
        profiles, at = self.case.envelope.profiles, self.power_input
        shares = (np.arange(_POWER_LEVELS) + 0.5) / _POWER_LEVELS
        if profiles.steps == 1:
            return self.power[0] + shares[:, None] * np.ptp(self.power, axis=0)
        used, which = np.unique(profiles.shape_of[at], return_inverse=True)
        levels = np.quantile(profiles.shapes[:, used], shares, axis=0)
        return levels[:, which] * profiles.scale[at] * self.case.inputs.dp[at]

    @cached_property
    def sensitivity(self) -> Floats:
        """Nodes × inverters: X in the LPs' units."""
        grid = self.case.grid
        return grid.sensitivity(grid.x, self.nodes, self.source) * self.reserve / UNIT

    @cached_property
    def _taps(self) -> tuple[Any, Floats]:
        return after_a_jump(self.case, self.nodes)

    @property
    def tap_coupling(self) -> Any:
        """Turns what varies in the reaches at fixed taps into what does so for all time."""
        return self._taps[0]

    def with_taps(self, reaches: Floats) -> Floats:
        """From reaches at fixed taps, ordered as in `outward`."""
        return np.asarray(self._taps[0] @ reaches + self._taps[1])

    def reach(self, weights: Floats) -> Floats:
        """Xᵀ · weights at every node of the grid, for weights by node of this model."""
        grid = self.case.grid
        if self.case.phases:
            # There X is not symmetric.
            rows = np.flatnonzero(weights)
            return weights[rows] @ grid.sensitivity(grid.x, self.nodes[rows], np.arange(grid.size))
        spread = sums_at(self.nodes, weights, grid.size) / grid.turns2
        return grid.rise(grid.x, spread) * grid.turns2

    def peaks(self, power_gain: Floats) -> tuple[Floats, Ints]:
        """The most that the profiles move the nodes, as in `outward`, and at which steps."""
        rows = self.by_shape
        if power_gain.any():
            case, at = self.case, self.power_input
            q = power_gain * case.inputs.dp[at]
            profiles = case.envelope.profiles
            added = _rise_by_shape(case.grid, self.source, profiles, at, case.grid.x, q)
            rows = rows + added[self.nodes]
        return self.steps.peaks(np.vstack([rows, -rows]))

    def extremes(self, terms: Terms) -> Interval:
        """Each node's range of rises under a feedforward alone."""
        grid, half = self.case.grid, self.power_half_width

        def rise(q: Floats) -> Floats:
            return grid.rise(grid.x, sums_at(self.source, q, grid.size))[self.nodes]

        centre = self.level + rise(terms.offset + terms.head_gain * self.y0.mean(axis=0))
        head = np.abs(self.swing - rise(terms.head_gain * np.ptp(self.y0, axis=0) / 2))
        with_gain, without = (
            box_spread(grid, self.source, half, half * gain) for gain in (terms.power_gain, 0)
        )
        width = head + self.spread + (with_gain - without)[self.nodes]
        reaches = self.peaks(terms.power_gain)[0] + outward(Interval.around(centre, width))
        up, down = np.split(self.with_taps(reaches), 2)
        return Interval(-down, up)


def _within_caps(case: Case) -> Case:
    """With each plant's power scaled down to its fixed cap. The proof knows that it is clipped."""
    inverters, peak = case.inverters, case.inverter_power()[1]
    capped = inverters.caps.fixed < peak
    if not capped.any():
        return case
    factor = np.ones(case.inputs.size)
    factor[inverters.p_input[capped]] = inverters.caps.fixed[capped] / peak[capped]
    return replace(case, envelope=case.envelope.scaled(factor))


def outward(ranges: Interval) -> Floats:
    """The order of the LPs' rows: how far each range reaches up, and then how far down."""
    return np.concatenate([ranges.high, -ranges.low])


def _rise_by_shape(
    grid: Grid, node: Ints, profiles: Profiles, inputs: Ints, impedance: Floats, factor: Floats
) -> Floats:
    injections = np.zeros((grid.size, profiles.shapes.shape[1]))
    np.add.at(injections, (node, profiles.shape_of[inputs]), profiles.scale[inputs] * factor)
    return grid.rise(impedance, injections)
