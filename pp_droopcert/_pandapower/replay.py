"""Solves points of a study in pandapower. What does not converge there comes back as NaN."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower.auxiliary import LoadflowNotConverged
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.law import Law
from pp_droopcert._model.placed_law import Meter, PlacedLaw
from pp_droopcert._pandapower.controller.document import to_document
from pp_droopcert._pandapower.controller.readings import metered
from pp_droopcert._pandapower.net.copying import quiet
from pp_droopcert._pandapower.snapshot import Snapshot
from pp_droopcert.control import DroopControl

_RATED = ("line", "trafo", "trafo3w")


@dataclass(frozen=True, eq=False)
class Reading:
    """What `runpp` gives at one point."""

    vm: Floats
    """By monitored bus."""
    vm_at_inverters: Floats
    loading_percent: dict[tuple[str, int], float]
    metered_mw: dict[int, float]
    """By signal node: the active power that its branches bring."""


def run_points(
    snapshot: Snapshot,
    case: Case,
    values: Sequence[Floats],
    head_pu: Sequence[Floats],
    signals: Sequence[int],
) -> list[Reading | None]:
    net, readings = snapshot.copy(), list[Reading | None]()
    for point in zip(values, head_pu, strict=True):
        snapshot.write(net, case.inputs, *point)
        try:
            snapshot.run(net)
        except LoadflowNotConverged:
            readings.append(None)
            continue
        vm = (net.res_bus.loc[at, "vm_pu"].to_numpy() for at in (case.bus, case.inverters.bus))
        loading = {
            (table, index): percent
            for table in _RATED
            for index, percent in net[f"res_{table}"]["loading_percent"].items()
        }
        readings.append(
            Reading(*vm, loading, {at: metered(net, Meter.at(case.grid, at)) for at in signals})
        )
    return readings


def run_steps(
    snapshot: Snapshot, case: Case, law: Law, values: Floats, head_pu: Floats
) -> tuple[Floats, Floats, Floats]:
    """By `run_timeseries` and `DroopControl`: the monitored vm_pu, and the injected p and q."""
    net, inputs, inverters = snapshot.copy(), case.inputs, case.inverters
    columns = [(*key, inputs.index[at], values[:, at]) for key, at in inputs.groups().items()]
    steps = range(len(values))
    with quiet():
        for table, column, index, rows in [
            *columns,
            ("ext_grid", "vm_pu", snapshot.ext_grid, snapshot.set_points(head_pu)),
        ]:
            source = DFData(pd.DataFrame(rows, columns=index))
            ConstControl(net, table, column, index.tolist(), index.tolist(), source, recycle=False)
        if law.size and (not law.keeps_q or law.caps.capped.any()):
            DroopControl(net, to_document("coordinated", PlacedLaw.on(case, law)))
        logged = [("res_bus", "vm_pu"), *[("sgen", "p_mw"), ("sgen", "q_mvar")] * bool(law.size)]
        writer = OutputWriter(net, steps, output_path=None, log_variables=logged)
        run_timeseries(
            net,
            steps,
            continue_on_divergence=True,
            verbose=False,
            check_controllers=False,
            run=lambda net, **_: snapshot.run(net),
        )
    flags = writer.output["Parameters"][["powerflow_failed", "controller_unstable"]]
    blank = np.where(flags.to_numpy(bool).any(axis=1, keepdims=True), np.nan, 0)

    def injected(column: str, per_value: Floats) -> Floats:
        if not law.size:
            return np.zeros((len(values), 0))
        return writer.output[f"sgen.{column}"][inverters.index].to_numpy(float) * per_value + blank

    return (
        writer.output["res_bus.vm_pu"][case.bus].to_numpy(float) + blank,
        injected("p_mw", inputs.dp[inverters.p_input]),
        injected("q_mvar", inputs.dq[inverters.q_input]),
    )
