"""What pushes a bus to its extreme, and where more reserve would help."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_droopcert._analysis import pushes
from pp_droopcert._analysis.extremes import Extreme
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import listed
from pp_droopcert._model.phases import PHASE_NAMES
from pp_droopcert._verbs.certify.entries import elements, loaded_phases
from pp_droopcert._verbs.certify.labels import element_label, name_of, with_phase
from pp_droopcert._verbs.certify.witness import Witness, extreme_of
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.study import case_of

_SHOWN_PU = 5e-5


@dataclass(frozen=True, eq=False, repr=False)
class Explanation(Result):
    """A witness's voltage, taken apart. A positive `push_pu` raises it, and the worst come first.

    The head voltage plus the pushes of `elements` is the witness's voltage, and so is the head
    voltage plus those of `branches`. `reserve` gives by inverter how far the bus moves away from
    its limit per further Mvar of reserve, with the curve scaled in step.
    """

    witness: Witness
    elements: pd.DataFrame
    branches: pd.DataFrame
    reserve: pd.DataFrame

    @property
    def bus(self) -> int:
        return self.witness.bus

    @property
    def side(self) -> str:
        return self.witness.side

    @property
    def phase(self) -> str | None:
        return self.witness.phase

    def _summary(self) -> str:
        def label(kind: str, index: int) -> str:
            return kind if pd.isna(index) else element_label(self.witness.study, kind, index)

        def first(table: pd.DataFrame) -> str:
            rows = table[table["push_pu"] * extreme_of(self.witness).side.sign > _SHOWN_PU].head(3)
            words = [
                f"{label(row['table'], row['index'])}{_on(row.get('phases'))} {row['push_pu']:+.4f}"
                for row in rows.to_dict("records")
            ]
            return listed(words) or "none"

        bus = with_phase(label("bus", self.bus), self.phase)
        gains = self.reserve["gain_pu_per_mvar"]
        best = [
            f"{label(*key if isinstance(key, tuple) else ('sgen', key))} {gain:.3g}"
            for key, gain in gains[gains > 0].head(3).items()
        ]
        return (
            f"{bus[0].upper()}{bus[1:]} reaches {self.witness.vm_pu:.4f} pu on its {self.side} "
            "side.\n"
            f"  Elements that push it there, in pu: {first(self.elements)}\n"
            f"  Branches: {first(self.branches)}\n"
            f"  More reserve helps most at, in pu/Mvar: {listed(best) or 'no inverter'}"
        )

    def _table(self) -> pd.DataFrame:
        return self.elements


def _on(phases: object) -> str:
    return f" on {phases}" if isinstance(phases, str) and phases else ""


def explain(witness: Witness) -> Explanation:
    extreme = extreme_of(witness)
    case = case_of(witness.study).at_taps(extreme.point.taps[0])
    node = int(case.bus_node[extreme.position])
    rise = pushes.by_reserve(case, extreme.law, extreme.point, node)
    reserve = pd.DataFrame({"bus": case.inverters.bus, "q_mvar": witness.q_mvar})
    reserve["gain_pu_per_mvar"] = 0.0 - extreme.side.sign * rise
    return Explanation(
        witness,
        _ranked(_elements(case, extreme, node), witness),
        _ranked(_branches(case, extreme, node), witness),
        reserve.sort_values("gain_pu_per_mvar", ascending=False, kind="stable"),
    )


def _elements(case: Case, extreme: Extreme, node: int) -> pd.DataFrame:
    (p, q), push, others = pushes.by_input(case, extreme.law, extreme.point, node)
    table = elements(case).assign(p_mw=p, q_mvar=q, push_pu=push)
    if case.phases:
        table = table.join(loaded_phases(case, np.stack([p, q])))
    table = table.groupby(["table", "index"], as_index=False).sum()
    if case.phases:
        loaded = np.column_stack([table.pop(phase) for phase in PHASE_NAMES])
        table.insert(2, "phases", ["".join(np.compress(row, PHASE_NAMES)) for row in loaded])
    rest = pd.DataFrame({"table": list(others), "push_pu": list(others.values())})
    return pd.concat([table.astype({"index": "Int64", "table": object}), rest], ignore_index=True)


def _branches(case: Case, extreme: Extreme, node: int) -> pd.DataFrame:
    """Parallel ones count as the first."""
    branches, (path, push) = case.grid.branches, pushes.by_branch(case, extreme.point, node)
    row_of = {int(at): row for row, at in reversed(list(enumerate(branches.node)))}
    rows = [row_of.get(int(at)) for at in path]
    table = ["switch or impedance" if at is None else branches.table[at] for at in rows]
    if case.phases:
        table[0] = "the grid above the head"
    index = pd.array([None if at is None else branches.index[at] for at in rows], "Int64")
    return pd.DataFrame({"table": table, "index": index, "push_pu": push})


def _ranked(table: pd.DataFrame, witness: Witness) -> pd.DataFrame:
    names = [
        None if pd.isna(index) else name_of(witness.study, kind, index)
        for kind, index in zip(table["table"], table["index"], strict=True)
    ]
    table.insert(2, "name", pd.Series(names, table.index, dtype=object))
    ascending = witness.side == "low"
    return table.sort_values("push_pu", ascending=ascending, kind="stable", ignore_index=True)
