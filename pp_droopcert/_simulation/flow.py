"""Runs the compiled kernel: its arguments and its results."""

from dataclasses import dataclass, fields

import numpy as np

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.law import Law
from pp_droopcert._simulation import workspace as ws
from pp_droopcert._simulation.kernel import solve_steps
from pp_droopcert._simulation.tables import control_tables, grid_tables, injection_table


@dataclass(frozen=True, eq=False)
class Solved:
    """One row per step, NaN where it did not converge."""

    vm: Floats
    q: Floats
    """Each inverter's Mvar before any voltage dependence. Without control, its own `q_mvar`."""
    z: Floats
    """The states: the curves' values, or the frozen ones."""
    converged: Bools
    losses: Floats
    """MW in the branches, iron losses included."""
    line_loading: Floats
    """Of the most loaded line, as a share of its rating."""
    trafo_loading: Floats
    busiest: Ints
    """The most loaded row of `grid.branches`, or −1."""

    @classmethod
    def joined(cls, parts: list["Solved"]) -> "Solved":
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def fill(self, steps: Ints, other: "Solved") -> None:
        for field in fields(self):
            getattr(self, field.name)[steps] = getattr(other, field.name)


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
    ) -> None:
        self._grid, self._inverters = case.grid, law.size
        self._kept = np.arange(case.grid.size) if nodes is None else np.array(nodes, dtype=np.int64)
        self._tables = (
            *grid_tables(case.grid, lossless),
            injection_table(case, layout),
            *control_tables(
                case, law, layout, np.zeros(law.size) if own_gain is None else own_gain
            ),
        )

    def __call__(self, shapes: Floats, head_pu: Floats, states: Floats | None = None) -> Solved:
        """`z` holds the curves' values at the solution, even where the states are frozen."""
        steps, inverters = len(shapes), self._inverters
        heads = np.empty((steps, len(self._grid.heads)))
        heads[:] = head_pu
        held = np.empty((steps, 0 if states is None else inverters))
        if states is not None:
            held[:] = states
        vm, by_step = np.empty((steps, len(self._kept))), np.empty((steps, ws.STEP_FIELDS))
        q, z = np.empty((steps, inverters)), np.empty((steps, inverters))
        # Any other memory layout would be compiled anew.
        if not (shapes.flags.carray and shapes.dtype == np.float64):
            shapes = np.array(shapes, np.float64, order="C")
        solve_steps(
            *self._tables, shapes, heads, held, states is not None, self._kept, vm, q, z, by_step
        )
        converged, losses, line, trafo, busiest = by_step.T
        return Solved(vm, q, z, converged == 1, losses, line, trafo, busiest.astype(np.int64))
