"""The quantities that have a limit, and the corners of an envelope that drive them toward it."""

from dataclasses import dataclass, field

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.input_rows import at_caps, flow_rows, rise_rows
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.interval import Interval, Side
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.lags import Lags
from pp_droopcert._simulation.steady import solve_in_chunks

_ANGLES = np.arange(24) * np.pi / 12 + 0.01
"""Directions in the (P, Q) plane. None lies on an axis, where half the inputs would not count."""
_TIE_BREAK = 1e-9
_MOST_LEADERS = 32
_VM_UNIT, _LOADING_UNIT = 1e-4, 1e-3


def _none() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Targets:
    """The voltages at `nodes` times their `signs`, and then the loadings of branches' `rows`.

    For each of them, more is worse.
    """

    nodes: Ints = field(default_factory=_none)
    signs: Ints = field(default_factory=_none)
    rows: Ints = field(default_factory=_none)

    @classmethod
    def all_of(cls, case: Case) -> "Targets":
        nodes, branches = np.unique(case.bus_node), len(case.grid.branches.node)
        return cls(np.tile(nodes, 2), np.repeat([-1, 1], len(nodes)), np.arange(branches))

    def __len__(self) -> int:
        return len(self.nodes) + len(self.rows)

    def at(self, chosen: Ints) -> "Targets":
        """`chosen` ascends."""
        buses, rows = chosen[chosen < len(self.nodes)], chosen[chosen >= len(self.nodes)]
        return Targets(self.nodes[buses], self.signs[buses], self.rows[rows - len(self.nodes)])

    def of(self, vm: Floats, loading: Floats) -> Floats:
        """From values by node and by branch, along the last axis."""
        return np.concatenate([vm[..., self.nodes] * self.signs, loading[..., self.rows]], axis=-1)

    def limits(self, case: Case) -> Floats:
        """What each may reach. Of the buses at one node, the tightest limit counts."""
        low, high = np.zeros(case.grid.size), np.full(case.grid.size, np.inf)
        np.maximum.at(low, case.bus_node, case.limits.vm.low)
        np.minimum.at(high, case.bus_node, case.limits.vm.high)
        by_node = np.where(self.signs > 0, high[self.nodes], -low[self.nodes])
        return np.concatenate([by_node, case.limits.loading[self.rows]])

    def excess(self, case: Case, reached: Floats) -> Floats:
        """Beyond the limits, in each target's `unit`."""
        return (reached - self.limits(case)) / self.unit

    def bounds(self, vm: Interval, loading: Floats) -> Floats:
        """From proved ranges by node and by branch."""
        by_node = np.where(self.signs > 0, vm.high[self.nodes], -vm.low[self.nodes])
        return np.concatenate([by_node, loading[self.rows]])

    @property
    def unit(self) -> Floats:
        """Of each, a difference that matters about as much as that of any other."""
        return np.repeat([_VM_UNIT, _LOADING_UNIT], [len(self.nodes), len(self.rows)])

    def leaders(self, case: Case, excess: Floats) -> Ints:
        """The worst target of each kind in each feeder, in ascending positions."""
        grid, order = case.grid, np.argsort(-excess, kind="stable")
        feeder = grid.feeder[np.concatenate([self.nodes, grid.branches.node[self.rows]])]
        kind = np.concatenate([self.signs, 0 * self.rows])
        first = np.sort(np.unique((3 * feeder + kind)[order], return_index=True)[1])
        return np.sort(order[first[:_MOST_LEADERS]])

    def measured(
        self, case: Case, law: Law, steps: Profiles, head_pu: Floats, states: Floats | None = None
    ) -> Floats:
        """Steps × targets in AC, at the worse start of any taps. NaN where there is no solution."""
        z, cap = (None, None) if states is None else Lags(case, law).split(states)
        options = {
            "states": z,
            "cap_states": cap,
            "nodes": self.nodes,
            "loading": len(self.rows) > 0,
        }
        found = np.full((steps.steps, len(self)), np.nan)
        for taps in tap_starts(case):
            for part, solved in solve_in_chunks(case, law, steps, head_pu, taps=taps, **options):
                reached = np.hstack([solved.vm * self.signs, solved.loading[:, self.rows]])
                reached[~solved.converged] = np.nan
                found[part] = np.fmax(found[part], reached)
        return found

    def directions(self, case: Case, law: Law) -> Floats:
        """Rows over the inputs, whose peaks are the likely peaks of the targets."""
        by_p, by_q = rise_rows(case, law, self.nodes) * self.signs[:, None]
        p, q = flow_rows(case, law, np.unique(case.grid.branches.node[self.rows]))
        fan = np.cos(_ANGLES)[:, None, None] * p + np.sin(_ANGLES)[:, None, None] * q
        flows = fan.reshape(len(_ANGLES) * len(p), case.inputs.size)
        # The inputs that take no part in a flow still act on the current, through the voltage.
        lift = _TIE_BREAK * case.injections(law).sum(axis=0)
        lifts = [lift, -lift] if case.envelope.half_width.any() else [lift]
        flows = np.vstack([np.where(flows == 0, each, flows) for each in lifts])
        return np.vstack([by_p + by_q, by_p + _TIE_BREAK * by_q, flows])

    def corners(self, case: Case, law: Law) -> Floats:
        """Points × inputs, without repeats. Also those that suit plants at their caps."""
        rows = self.directions(case, law)
        if law.caps.following.any() or np.isfinite(law.caps.fixed).any():
            rows = np.vstack([rows, at_caps(case, law, rows) + _TIE_BREAK * rows])
        return distinct(case.envelope.maximisers(rows)[0])


def distinct(points: Floats) -> Floats:
    """The rows without repeats, in their order."""
    first = {row.tobytes(): at for at, row in reversed(list(enumerate(points + 0.0)))}
    return points[sorted(first.values())]


def tap_starts(case: Case) -> list[Floats | None]:
    """Regulators that come from a side's stop come to rest on that side."""
    return [case.taps.stop(side) for side in Side] if case.taps.size else [None]


def head_levels(case: Case, count: int) -> Floats:
    """Levels × islands, from the lowest head voltages to the highest."""
    low, high = case.head_pu.T
    return np.linspace(low, high, count if (low < high).any() else 1)


def at_each_head(values: Floats, heads: Floats) -> tuple[Floats, Floats]:
    return np.repeat(values, len(heads), axis=0), np.tile(heads, (len(values), 1))
