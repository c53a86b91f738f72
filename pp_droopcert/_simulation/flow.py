"""Runs the compiled kernel: its arguments and its results."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.law import Law
from pp_droopcert._simulation import workspace as ws
from pp_droopcert._simulation.kernel import solve_steps
from pp_droopcert._simulation.phase_tables import network_tables
from pp_droopcert._simulation.tables import control_tables, injection_table


@dataclass(frozen=True, eq=False)
class Solved:
    """One row per step, NaN where it did not converge."""

    vm: Floats
    q: Floats
    """Each inverter's Mvar before any voltage dependence. Without control, its own `q_mvar`."""
    z: Floats
    """The states: the curves' values, or the frozen ones."""
    p: Floats
    """Each inverter's MW as injected, before any voltage dependence."""
    curtailed: Floats
    cap: Floats
    """Volt-watt's states, like `z`. Infinite without volt-watt."""
    loading: Floats
    """If asked for, by row of `grid.branches`: the share of its rating, and 0 without one."""
    unbalance: Floats
    """With `loading` and three phases, |V₂| / |V₁| at the bus of each column of `vm`."""
    flows: Floats
    """If asked for, (P, Q) × all nodes: what arrives from the parent."""
    converged: Bools
    losses: Floats
    """MW in the branches, iron losses included."""
    line_loading: Floats
    """Of the most loaded line, as a share of its rating."""
    trafo_loading: Floats
    busiest: Ints
    """The most loaded row of `grid.branches`, or −1."""
    taps: Floats
    """Each regulator's position. Where there is no solution, the last one tried."""
    operations: Floats
    """By how many positions the transformers have moved, in all, to come to rest."""

    @property
    def available(self) -> Floats:
        return self.p + self.curtailed

    @classmethod
    def joined(cls, parts: list["Solved"]) -> "Solved":
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def rows(self, steps: Ints | Sequence[int]) -> "Solved":
        return Solved(*(getattr(self, field.name)[steps] for field in fields(self)))

    def discard(self, steps: Ints) -> None:
        """Mark these steps as having no solution."""
        for name in (
            "vm",
            "q",
            "z",
            "p",
            "loading",
            "unbalance",
            "flows",
            "losses",
            "line_loading",
            "trafo_loading",
        ):
            getattr(self, name)[steps] = np.nan
        self.converged[steps] = False

    def fill(self, steps: Ints, other: "Solved") -> None:
        for field in fields(self):
            # A field that is the same at every step is a view of one number.
            if (rows := getattr(self, field.name)).flags.writeable:
                rows[steps] = getattr(other, field.name)


class PowerFlow:
    """A case under a law, ready for many calls. Of `layout`, only the scales and columns count.

    `own_gain` is the part of G's diagonal that Newton's method treats exactly. The rest of G is
    iterated, or applied to frozen states.
    """

    def __init__(
        self,
        case: Case,
        law: Law,
        layout: Profiles,
        own_gain: Floats | None = None,
        *,
        nodes: Ints | None = None,
        lossless: bool = False,
        loading: bool = False,
        flows: bool = False,
    ) -> None:
        if case.taps.size:
            raise TypeError("A PowerFlow moves no taps. Use solve, or give it case.at_taps(...).")
        self._grid, self._inverters = case.grid, law.size
        self._capped = law.size if law.caps.capped.any() else 0
        self._rows = len(case.grid.branches.node) if loading else 0
        self._flows = case.grid.size if flows else 0
        self._kept = np.arange(case.grid.size) if nodes is None else np.array(nodes, dtype=np.int64)
        self._tables = (
            *network_tables(case.grid, lossless),
            injection_table(case, layout),
            *control_tables(
                case, law, layout, np.zeros(law.size) if own_gain is None else own_gain
            ),
        )

        self._unbalanced = len(self._kept) if loading and self._tables[0] is not None else 0

    def __call__(
        self,
        shapes: Floats,
        head_pu: Floats,
        states: Floats | None = None,
        cap_states: Floats | None = None,
    ) -> Solved:
        """`z` and `cap` hold the curves' values at the solution, even where states are frozen."""
        steps, inverters = len(shapes), self._inverters
        given = [
            _by_step(head_pu, steps, len(self._grid.heads)),
            *(_by_step(each, steps, inverters) for each in (states, cap_states)),
        ]
        widths = (
            len(self._kept),
            *[inverters] * 3,
            *[self._capped] * 2,
            self._rows,
            self._unbalanced,
        )
        vm, q, z, p, curtailed, cap, loading, unbalance = out = [
            np.empty((steps, n)) for n in widths
        ]
        flows, by_step = np.empty((2, steps, self._flows)), np.empty((steps, ws.STEP_FIELDS))
        # Any other memory layout would be compiled anew.
        if not (shapes.flags.carray and shapes.dtype == np.float64):
            shapes = np.array(shapes, np.float64, order="C")
        solve_steps(*self._tables, shapes, *given, self._kept, *out, flows, by_step)
        if self._flows:
            flows[:, :, self._grid.heads] = 0
        if not self._capped:
            curtailed, cap = np.broadcast_to(0.0, p.shape), np.broadcast_to(np.inf, p.shape)
        converged, losses, line, trafo, busiest = by_step.T
        asked, costs = (loading, unbalance, flows.swapaxes(0, 1)), (losses, line, trafo)
        no_taps = np.empty((steps, 0)), np.zeros(steps)
        return Solved(
            vm,
            q,
            z,
            p,
            curtailed,
            cap,
            *asked,
            converged == 1,
            *costs,
            busiest.astype(np.int64),
            *no_taps,
        )


def _by_step(values: Floats | None, steps: int, columns: int) -> Floats:
    if values is None:
        return np.empty((steps, 0))
    rows = np.empty((steps, columns))
    rows[:] = values
    return rows
