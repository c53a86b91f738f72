"""The admissible operating points that come nearest to a bound."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from pp_droopcert._analysis.extremes import Extreme
from pp_droopcert._model.arrays import Floats
from pp_droopcert._pandapower.controller.taps import set_positions
from pp_droopcert._verbs.certify.bus_table import phase_at
from pp_droopcert._verbs.certify.entries import table_entries
from pp_droopcert._verbs.certify.labels import BranchKey, branch_label, bus_label, with_phase
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.study import Study, case_of, snapshot_of
from pp_droopcert._verbs.study_tables import bus_labels, inverter_labels

_ROUNDING = 1e-9


class _OperatingPoint(Result):
    study: Study
    _extreme: Extreme

    @property
    def after_jump(self) -> bool:
        """Whether the inverters' states are left over from another point, and not yet settled."""
        return self._extreme.point.after_jump

    @property
    def phase(self) -> str | None:
        """The phase that is driven: "a", "b" or "c". None in a balanced study."""
        return phase_at(case_of(self.study), self._extreme.position)

    @property
    def voltages(self) -> pd.Series:
        case = case_of(self.study)
        index = bus_labels(case)
        return pd.Series(self._extreme.point.voltages[0, case.bus_node], index, name="vm_pu")

    @property
    def head_pu(self) -> pd.Series:
        index = pd.Index(case_of(self.study).grid.head_bus, name="bus")
        return pd.Series(self._extreme.point.head_pu[0].copy(), index, name="vm_pu")

    @property
    def p_mw(self) -> pd.Series:
        """What each inverter injects, after its caps."""
        case = case_of(self.study)
        return self._by_inverter((self._entries * case.inputs.dp)[case.inverters.p_input], "p_mw")

    @property
    def q_mvar(self) -> pd.Series:
        """What each inverter injects."""
        case = case_of(self.study)
        return self._by_inverter((self._entries * case.inputs.dq)[case.inverters.q_input], "q_mvar")

    @property
    def tap_pos(self) -> pd.Series:
        """By (table, index) of the regulated transformers."""
        regulator = case_of(self.study).taps.transformers
        index = pd.MultiIndex.from_tuples(list(regulator), names=["table", "index"])
        return pd.Series(
            self._extreme.point.taps[0, list(regulator.values())], index, name="tap_pos"
        )

    @property
    def values(self) -> dict[tuple[str, str], pd.Series]:
        """The entries for `net[table][column]`, before `scaling`, with the inverters' p and q."""
        return table_entries(case_of(self.study), self._entries)

    def to_net(self) -> Any:
        """A new pandapower net, cut at the head, on which a plain `runpp` gives this point.

        With three phases, `runpp_3ph` does. What it would drop has an asymmetric stand-in.

        Returns:
            A copy of the studied net with `values`, `head_pu` and `tap_pos` in its tables.
        """
        snapshot, head = snapshot_of(self.study), self._extreme.point.head_pu[0]
        net = snapshot.at(case_of(self.study).inputs, self._entries, head)
        set_positions(net, case_of(self.study).taps, self._extreme.point.taps[0])
        return net

    @cached_property
    def _entries(self) -> Floats:
        return self._extreme.point.entries(case_of(self.study), self._extreme.law)[0]

    def _by_inverter(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, inverter_labels(case_of(self.study)), name=name)

    def _relation(self, gap: float, size: str) -> str:
        when = "just after a jump" if self.after_jump else "when settled"
        return f"in AC {when}, {size} {'inside' if gap > -_ROUNDING else 'OUTSIDE'}"

    def _table(self) -> pd.DataFrame:
        if not self.values:
            return self.head_pu.to_frame()
        return pd.concat(self.values, names=["table", "column", "index"]).to_frame("value")


@dataclass(frozen=True, eq=False, repr=False)
class Witness(_OperatingPoint):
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
        return float(self.voltages.iloc[self._extreme.position])

    @property
    def gap_pu(self) -> float:
        """The most by which the bound can be too wide. Below 0, AC leaves a lossless band."""
        return (self.bound_pu - self.vm_pu) * self._extreme.side.sign

    def _summary(self) -> str:
        label = with_phase(bus_label(self.study, self.bus), self.phase)
        return (
            f"Witness: {label} reaches {self.vm_pu:.4f} pu "
            f"{self._relation(self.gap_pu, f'{abs(self.gap_pu):.4f} pu')} its {self.side} bound "
            f"of {self.bound_pu:.4f} pu."
        )


@dataclass(frozen=True, eq=False, repr=False)
class BranchWitness(_OperatingPoint):
    """An admissible operating point, solved in AC, that loads `branch`, a (table, index), most.

    The true peak lies between `loading_percent` and `bound_percent`.
    """

    study: Study
    branch: BranchKey
    bound_percent: float
    _extreme: Extreme

    @property
    def loading_percent(self) -> float:
        if self.phase is not None:
            return 100 * float(self._extreme.point.loading[0, self._extreme.position])
        rows = case_of(self.study).grid.branches
        own = [
            at
            for at, key in enumerate(zip(rows.table, rows.index, strict=True))
            if key == self.branch
        ]
        return 100 * float(self._extreme.point.loading[0, own].max())

    @property
    def gap_percent(self) -> float:
        """The most by which the bound can be too high, in percentage points."""
        return self.bound_percent - self.loading_percent

    def _summary(self) -> str:
        label = with_phase(branch_label(self.study, self.branch), self.phase)
        return (
            f"Witness: {label} reaches {self.loading_percent:.1f} "
            f"% {self._relation(self.gap_percent, f'{abs(self.gap_percent):.1f} points')} its "
            f"bound of {self.bound_percent:.1f} %."
        )


def extreme_of(witness: Witness | BranchWitness) -> Extreme:
    return witness._extreme  # noqa: SLF001
