"""The admissible operating point that comes nearest to a bound."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from pp_droopcert._analysis.extremes import Extreme
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.study import Study, case_of, snapshot_of


@dataclass(frozen=True, eq=False, repr=False)
class Witness(Result):
    """An admissible operating point, solved in AC, that drives `bus` toward its `side` bound.

    The true extreme lies between `vm_pu` and `bound_pu`.
    """

    study: Study
    bus: int
    side: str
    bound_pu: float
    _extreme: Extreme

    @property
    def vm_pu(self) -> float:
        return float(self._extreme.point.vm[0])

    @property
    def gap_pu(self) -> float:
        """The most by which the bound can be too wide. Below 0, AC leaves a lossless band."""
        return (self.bound_pu - self.vm_pu) * self._extreme.side.sign

    @property
    def after_jump(self) -> bool:
        """Whether the inverters' states are left over from another point, and not yet settled."""
        return self._extreme.point.after_jump

    @property
    def voltages(self) -> pd.Series:
        case = case_of(self.study)
        index = pd.Index(case.bus, name="bus")
        return pd.Series(self._extreme.point.voltages[0, case.bus_node], index, name="vm_pu")

    @property
    def head_pu(self) -> pd.Series:
        index = pd.Index(case_of(self.study).grid.head_bus, name="bus")
        return pd.Series(self._extreme.point.head_pu[0].copy(), index, name="vm_pu")

    @property
    def q_mvar(self) -> pd.Series:
        """What each inverter injects."""
        inputs, inverters = case_of(self.study).inputs, case_of(self.study).inverters
        injected = (self._extreme.entries * inputs.dq)[inverters.q_input]
        return pd.Series(injected, pd.Index(inverters.index, name="sgen"), name="q_mvar")

    @property
    def values(self) -> dict[tuple[str, str], pd.Series]:
        """The entries for `net[table][column]`, before `scaling`, the inverters' q included."""
        inputs, values = case_of(self.study).inputs, self._extreme.entries
        return {
            (table, column): pd.Series(values[at], inputs.index[at], name=column)
            for (table, column), at in inputs.groups().items()
        }

    def to_net(self) -> Any:
        """A new pandapower net, cut at the head, on which a plain `runpp` gives this point.

        Returns:
            A copy of the studied net with `values` and `head_pu` in its tables.
        """
        snapshot = snapshot_of(self.study)
        net = snapshot.copy()
        snapshot.write(
            net, case_of(self.study).inputs, self._extreme.entries, self._extreme.point.head_pu[0]
        )
        return net

    def _summary(self) -> str:
        when = "just after a jump" if self.after_jump else "when settled"
        relation = "inside" if self.gap_pu > -1e-9 else "OUTSIDE"
        return (
            f"Witness: bus {self.bus} reaches {self.vm_pu:.4f} pu in AC {when}, "
            f"{abs(self.gap_pu):.4f} pu {relation} its {self.side} bound of {self.bound_pu:.4f} pu."
        )

    def _table(self) -> pd.DataFrame:
        if not self.values:
            return self.head_pu.to_frame()
        return pd.concat(self.values, names=["table", "column", "index"]).to_frame("value")


def extreme_of(witness: Witness) -> Extreme:
    return witness._extreme  # noqa: SLF001
