"""What pushes a bus to its extreme, and where more reserve would help."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_droopcert._certificates.ac.gradient import Point
from pp_droopcert._certificates.ac.lines import demand_factor
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.checks import listed
from pp_droopcert._verbs.certify.witness import Witness
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.study import case_of, snapshot_of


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

    def _summary(self) -> str:
        def first(table: pd.DataFrame) -> str:
            rows = table[table["push_pu"] * _sign(self.witness) > 5e-5].head(3)
            names = zip(rows["table"], rows["index"], rows["push_pu"], strict=True)
            words = [f"{a}{'' if pd.isna(b) else f' {b}'} ({push:+.4f})" for a, b, push in names]
            return listed(words) or "none"

        gains = self.reserve["gain_pu_per_mvar"]
        best = [f"sgen {at} ({gain:.3g} pu/Mvar)" for at, gain in gains[gains > 0].head(3).items()]
        return (
            f"Bus {self.bus} reaches {self.witness.vm_pu:.4f} pu on its {self.side} side.\n"
            f"  Elements that push it there, in pu: {first(self.elements)}\n"
            f"  Branches: {first(self.branches)}\n"
            f"  More reserve helps most at: {listed(best) or 'no inverter'}"
        )

    def _table(self) -> pd.DataFrame:
        return self.elements


def explain(witness: Witness) -> Explanation:
    case, solved = case_of(witness.study), witness._point
    loop, node = Loop(case, witness._law), case.grid.nodes(np.array([witness.bus]))
    point = solved.point(loop, 0)
    return Explanation(
        witness,
        _ranked(_elements(witness, loop, point, node), witness),
        _ranked(_branches(loop, point, int(node[0])), witness),
        _reserve(witness, loop, int(node[0])),
    )


def _elements(witness: Witness, loop: Loop, point: Point, node: Ints) -> pd.DataFrame:
    """The terms of u = u₀ + R p + X q − M ℓ, each divided by v + v₀."""
    grid, inputs = loop.case.grid, loop.case.inputs
    vm, head = witness.vm_pu, point.vm[grid.heads[grid.island[node[0]]]]
    turns2, everywhere = grid.turns2[node[0]], np.arange(grid.size)
    rise = np.stack([grid.sensitivity(z, everywhere, node)[:, 0] for z in (grid.r, grid.x)])
    rise *= grid.turns2 / turns2 / (vm + head)
    power: Floats = np.stack([inputs.dp, inputs.dq]) * witness._inputs()
    power *= demand_factor(loop.shares, point.vm)[:, inputs.node]
    columns = {
        "table": inputs.table,
        "index": inputs.index,
        "p_mw": power[0],
        "q_mvar": power[1],
        "push_pu": (rise[:, inputs.node] * power).sum(axis=0),
    }
    table = pd.DataFrame(columns).groupby(["table", "index"], as_index=False).sum()
    shunts = float((rise[1] * grid.b - rise[0] * grid.g) @ point.flows[0])
    ratios = head**2 * (1 / turns2 - 1) / (vm + head)
    others = {
        "shunts and charging": shunts,
        "transformer ratios": ratios,
        "losses": vm - head - table["push_pu"].sum() - shunts - ratios,
    }
    table = table.astype({"index": "Int64"}).reindex(range(len(table) + len(others)))
    table = table.astype({"table": object})
    table.loc[table.index[-3:], "table"] = list(others)
    table.loc[table.index[-3:], "push_pu"] = list(others.values())
    return table


def _branches(loop: Loop, point: Point, node: int) -> pd.DataFrame:
    """The step in voltage across each branch from the head. Parallel ones count as the first."""
    grid, branches = loop.case.grid, loop.case.grid.branches
    path = np.flatnonzero((np.arange(grid.size) <= node) & (grid.end > node) & (grid.parent >= 0))
    row_of = {int(at): row for row, at in reversed(list(enumerate(branches.node)))}
    rows = [row_of.get(int(at)) for at in path]
    return pd.DataFrame(
        {
            "table": ["switch or impedance" if at is None else branches.table[at] for at in rows],
            "index": pd.array([None if at is None else branches.index[at] for at in rows], "Int64"),
            "push_pu": point.vm[path] - point.vm[grid.parent[path]],
        }
    )


def _reserve(witness: Witness, loop: Loop, node: int) -> pd.DataFrame:
    law, inverters = loop.law, loop.case.inverters
    by_command = witness._point.gradient(loop, 0, node).by_command
    share = witness._point.q[0] / np.where(law.reserve > 0, law.reserve, np.inf)
    table = pd.DataFrame(
        {
            "bus": inverters.bus,
            "q_mvar": witness.q_mvar.to_numpy(),
            "gain_pu_per_mvar": -_sign(witness) * by_command * share * (not law.keeps_q) + 0.0,
        },
        pd.Index(inverters.index, name="sgen"),
    )
    return table.sort_values("gain_pu_per_mvar", ascending=False, kind="stable")


def _ranked(table: pd.DataFrame, witness: Witness) -> pd.DataFrame:
    net = snapshot_of(witness.study).net
    names = [
        None if pd.isna(index) else net[kind]["name"].get(index)
        for kind, index in zip(table["table"], table["index"], strict=True)
    ]
    table.insert(2, "name", pd.Series(names, table.index, dtype=object))
    ascending = witness.side == "low"
    return table.sort_values("push_pu", ascending=ascending, kind="stable", ignore_index=True)


def _sign(witness: Witness) -> int:
    return 1 if witness.side == "high" else -1
