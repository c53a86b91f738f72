"""Operating points that are solved in AC."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.lags import Lags
from pp_droopcert._simulation.steady import solve


@dataclass(frozen=True, eq=False)
class Points:
    """One point per row. `values` holds the available power, and `p` what is injected of it."""

    values: Floats
    head_pu: Floats
    lagged: Floats
    """All states, in the order of `Lags`."""
    p: Floats
    q: Floats
    voltages: Floats
    """By node."""
    loading: Floats
    """By row of `grid.branches`, as a share of the rating."""
    converged: Bools
    taps: Floats
    """By regulator."""
    after_jump: bool = False

    @classmethod
    def solved(
        cls,
        case: Case,
        law: Law,
        values: Floats,
        head_pu: Floats,
        states: Floats | None = None,
        taps: Floats | None = None,
        hold_taps: bool = False,
    ) -> "Points":
        """`states` freezes what lags, as just after a jump. Regulators start or stay at `taps`."""
        lags, inputs = Lags(case, law), Profiles.of_values(values)
        z, cap = (None, None) if states is None else lags.split(states)
        given = {"states": z, "cap_states": cap, "taps": taps, "hold_taps": hold_taps}
        at = solve(case, law, inputs, head_pu, loading=True, **given)
        # The searches write into the rows, and some fields of a solution are views.
        p, q = np.array(at.p), np.array(at.q)
        jumped = states is not None
        return cls(
            values, head_pu, lags.of(at), p, q, at.vm, at.loading, at.converged, at.taps, jumped
        )

    @classmethod
    def joined(cls, parts: list["Points"]) -> "Points":
        """A settled point is also one after a jump, from itself."""
        each = [part.arrays for part in parts]
        arrays: Any = {name: np.concatenate([part[name] for part in each]) for name in each[0]}
        return cls(**arrays, after_jump=any(part.after_jump for part in parts))

    @property
    def arrays(self) -> dict[str, Any]:
        return {name: array for name, array in vars(self).items() if isinstance(array, np.ndarray)}

    @property
    def states(self) -> Floats | None:
        """The states that are left over from before the jump, if there is one."""
        return self.lagged if self.after_jump else None

    def rows(self, rows: Ints | list[int]) -> "Points":
        return replace(self, **{name: array[rows] for name, array in self.arrays.items()})

    def put(self, rows: Ints, others: "Points") -> None:
        for name, array in self.arrays.items():
            array[rows] = others.arrays[name]

    def best(self, score: Floats, groups: int) -> "Points":
        """The rows come as equal groups. At each place in a group, the one that scores highest."""
        table = np.where(self.converged, score, -np.inf).reshape(groups, -1)
        return self.rows(table.argmax(axis=0) * table.shape[1] + np.arange(table.shape[1]))

    def entries(self, case: Case, law: Law) -> Floats:
        """Points × inputs as the net's tables hold them: with the p and q that are injected."""
        values, inverters, inputs = self.values.copy(), case.inverters, case.inputs
        capped = law.caps.capped & (inputs.dp[inverters.p_input] != 0)
        at = inverters.p_input[capped]
        values[:, at] = self.p[:, capped] / inputs.dp[at]
        if not law.keeps_q:
            scaling = inputs.dq[inverters.q_input]
            values[:, inverters.q_input] = self.q / np.where(scaling, scaling, 1)
        return values
