"""The one control law: q = G z + feedforward, where each state z lags behind its curve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pp_droopcert._model.arrays import Bools, Floats
from pp_droopcert._model.curve import Curve
from pp_droopcert._model.power_limits import Capability, Caps


@dataclass(frozen=True, eq=False)
class Curves:
    """One falling curve per inverter, in Mvar: inverters × knots, with at least two knots.

    Shorter curves repeat their last knot, and any two knots may coincide. A curve is flat outside
    its knots, and between them straight in vm_pu, or in vm_pu² where `squared`.
    """

    vm: Floats
    q: Floats
    squared: Bools

    @classmethod
    def sized(cls, curves: Sequence[Curve], reserve: Floats) -> "Curves":
        """Each curve scaled so that its larger side is the reserve."""
        knots = max([2, *(len(curve.vm_pu) for curve in curves)])

        def padded(rows: list[Sequence[float]]) -> Floats:
            full = [[*row, *[row[-1]] * (knots - len(row))] for row in rows]
            return np.array(full, dtype=float).reshape(len(rows), knots)

        q = padded([curve.q_pu for curve in curves])
        side = np.abs(q).max(axis=1, keepdims=True)
        return cls(
            padded([curve.vm_pu for curve in curves]),
            q / np.where(side > 0, side, 1) * reserve[:, None],
            np.array([curve.squared for curve in curves], dtype=bool),
        )

    def __call__(self, vm: Floats) -> Floats:
        """The curves' values, with the inverters along the last axis."""
        at = np.where(self.squared, vm * vm, vm)[..., None]
        knots = self.knots
        covered = np.clip(at, knots[:, :-1], knots[:, 1:]) - knots[:, :-1]
        return np.clip(self.q[:, 0] + (covered * self.ramps).sum(-1), self.q[:, -1], self.q[:, 0])

    @cached_property
    def knots(self) -> Floats:
        """`vm` in each curve's own variable, vm_pu or vm_pu²."""
        return np.where(self.squared[:, None], self.vm**2, self.vm)

    @cached_property
    def ramps(self) -> Floats:
        """Each piece's slope (≤ 0) in its curve's own variable, vm_pu or vm_pu²."""
        width = np.diff(self.knots, axis=1)
        return np.diff(self.q, axis=1) / np.where(width > 0, width, 1)

    @cached_property
    def steepest(self) -> Floats:
        """The paper's d: the largest |dq / d(vm_pu²)|."""
        per_squared = np.where(self.squared[:, None], 1, 2 * self.vm[:, :-1])
        return np.abs(self.ramps / per_squared).max(axis=1)

    @property
    def limit(self) -> Floats:
        """The paper's K̄: the larger side."""
        return np.abs(self.q).max(axis=1)


@dataclass(frozen=True, eq=False)
class Law:
    """q = gain · z + offset + head_gain · y₀ + power_gain · p, clipped at ± `reserve`.

    Here τ ż = −z + curve(vm_pu), y₀ = 1 − vm_pu² at the head of the inverter's island, and p is
    the inverter's own active power as injected. Powers are in MW and Mvar.
    """

    gain: Any
    """G, as a `scipy.sparse.csr_array` without stored zeros. Row i reads the states of others."""
    offset: Floats
    head_gain: Floats
    power_gain: Floats
    curves: Curves
    reserve: Floats
    tau: Floats
    fallback_y0: Floats
    """What an inverter takes for y₀ without the head signal. A missing state counts as 0."""
    capability: Capability
    """Clips each command further, by p."""
    caps: Caps
    """They turn the available power into p, also without control."""
    keeps_q: bool = False
    """No control: the `q_mvar` inputs stay in force, and the law itself commands nothing."""

    @property
    def size(self) -> int:
        return len(self.offset)

    @cached_property
    def own_gain(self) -> Floats:
        return np.asarray(self.gain.diagonal())

    @cached_property
    def linked(self) -> bool:
        """Whether any inverter reads another's state."""
        return bool(self.gain.count_nonzero() > np.count_nonzero(self.own_gain))

    @cached_property
    def links(self) -> Any:
        """G without its diagonal."""
        return sparse.csr_array(self.gain - self.without_links().gain)

    @property
    def monotone(self) -> bool:
        """Whether each inverter follows at most its own curve, and never against it."""
        return not self.linked and bool(((self.own_gain >= 0) & (self.own_gain <= 1)).all())

    def fallback(self) -> "Law":
        """The local rule that is left when every link and every signal are lost."""
        return self.without_links().without_head_signal().without_demand_signal()

    def without_demand_signal(self, lost: Bools | bool = True) -> "Law":
        return replace(self, caps=self.caps.without_signal(lost))

    def without_links(self) -> "Law":
        own = sparse.diags_array(self.own_gain, shape=self.gain.shape)
        return replace(self, gain=gain_matrix(own))

    def without_head_signal(self, lost: Bools | bool = True) -> "Law":
        """With `fallback_y0` in place of y₀ at the inverters that have lost it."""
        return replace(
            self,
            offset=self.offset + lost * self.head_gain * self.fallback_y0,
            head_gain=np.where(lost, 0.0, self.head_gain),
        )


def gain_matrix(entries: Any) -> Any:
    """A dense or sparse matrix in the form that `Law.gain` has."""
    gain = sparse.csr_array(entries, dtype=np.float64, copy=True)
    gain.sum_duplicates()
    gain.eliminate_zeros()
    return gain
