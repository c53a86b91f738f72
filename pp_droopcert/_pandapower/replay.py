"""Solves points of a study in pandapower. What does not converge there comes back as NaN."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandapower.auxiliary import LoadflowNotConverged
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.law import Law
from pp_droopcert._model.placed_law import PlacedLaw
from pp_droopcert._pandapower.controller.document import to_document
from pp_droopcert._pandapower.net.copying import quiet
from pp_droopcert._pandapower.snapshot import Snapshot
from pp_droopcert.control import DroopControl


def run_points(
    snapshot: Snapshot, case: Case, values: Sequence[Floats], head_pu: Sequence[Floats]
) -> Floats:
    """By `runpp`, for each point: vm_pu at the monitored buses, then at the inverters'."""
    net, buses = snapshot.copy(), np.concatenate([case.bus, case.inverters.bus])
    voltages = np.full((len(values), len(buses)), np.nan)
    for row, point in enumerate(zip(values, head_pu, strict=True)):
        snapshot.write(net, case.inputs, *point)
        try:
            snapshot.run(net)
        except LoadflowNotConverged:
            continue
        voltages[row] = net.res_bus.loc[buses, "vm_pu"]
    return voltages


def run_steps(
    snapshot: Snapshot, case: Case, law: Law, values: Floats, head_pu: Floats
) -> tuple[Floats, Floats]:
    """By `run_timeseries` and `DroopControl`: vm_pu at the monitored buses, and each injected q."""
    net, inputs, inverters = snapshot.copy(), case.inputs, case.inverters
    columns = [(*key, inputs.index[at], values[:, at]) for key, at in inputs.groups().items()]
    steps = range(len(values))
    with quiet():
        for table, column, index, rows in [
            *columns,
            ("ext_grid", "vm_pu", snapshot.ext_grid, head_pu),
        ]:
            source = DFData(pd.DataFrame(rows, columns=index))
            ConstControl(net, table, column, index.tolist(), index.tolist(), source, recycle=False)
        if law.size and not law.keeps_q:
            DroopControl(net, to_document("coordinated", PlacedLaw.on(case, law)))
        logged = [("res_bus", "vm_pu"), *[("sgen", "q_mvar")] * bool(law.size)]
        writer = OutputWriter(net, steps, output_path=None, log_variables=logged)
        run_timeseries(
            net,
            steps,
            continue_on_divergence=True,
            verbose=False,
            check_controllers=False,
            run=lambda net, **_: snapshot.run(net),
        )
    vm = writer.output["res_bus.vm_pu"][case.bus].to_numpy(float, copy=True)
    q = np.zeros((len(values), 0))
    if law.size:
        q = writer.output["sgen.q_mvar"][inverters.index].to_numpy(float)
    flags = writer.output["Parameters"][["powerflow_failed", "controller_unstable"]]
    failed = flags.to_numpy(bool).any(axis=1, keepdims=True)
    return np.where(failed, np.nan, vm), np.where(failed, np.nan, q * inputs.dq[inverters.q_input])
