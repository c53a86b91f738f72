"""Solves points of a study in pandapower. What does not converge there comes back as NaN."""

from collections.abc import Iterable, Sequence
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
from pp_droopcert._pandapower.controller.taps import add_controllers, set_positions
from pp_droopcert._pandapower.net.copying import quiet
from pp_droopcert._pandapower.phases.replay import run_controlled, sensed_voltages
from pp_droopcert._pandapower.snapshot import Snapshot
from pp_droopcert.control import DroopControl

_ROUNDS = 30
_RATED = {table: f"res_{table}" for table in ("line", "trafo", "trafo3w")}
_RATED_BY_PHASE = {table: f"res_{table}_3ph" for table in ("line", "trafo")}


@dataclass(frozen=True, eq=False)
class Reading:
    """What `runpp` gives at one point."""

    vm: Floats
    """By monitored bus."""
    vm_at_inverters: Floats
    vm_at_regulators: Floats
    loading_percent: dict[tuple[str, int], float]
    metered_mw: dict[int, float]
    """By signal node: the active power that its branches bring."""


@dataclass(frozen=True, eq=False)
class Replayed:
    """What `run_timeseries` gives, by step."""

    vm: Floats
    vm_at_regulators: Floats
    p: Floats
    q: Floats
    taps: Floats
    """Never NaN: a step that does not converge has the start."""


def run_points(
    snapshot: Snapshot,
    case: Case,
    points: Iterable[tuple[Floats, Floats, Floats]],
    signals: Sequence[int],
) -> list[Reading | None]:
    """Each point holds the inputs' values, the head voltages and the tap positions."""
    net, readings = snapshot.copy(), list[Reading | None]()
    for values, head_pu, positions in points:
        snapshot.write(net, case.inputs, values, head_pu)
        set_positions(net, case.taps, positions)
        try:
            snapshot.run(net)
        except LoadflowNotConverged:
            readings.append(None)
            continue
        if case.phases:
            vm, at_inverters, at_regulators = *sensed_voltages(net, case), np.zeros(0)
        else:
            vm, at_inverters, at_regulators = (
                net.res_bus.loc[at, "vm_pu"].to_numpy()
                for at in (case.bus, case.inverters.bus, case.taps.bus)
            )
        loading = {
            (table, index): percent
            for table, results in (_RATED_BY_PHASE if case.phases else _RATED).items()
            for index, percent in net[results]["loading_percent"].items()
        }
        readings.append(
            Reading(
                vm,
                at_inverters,
                at_regulators,
                loading,
                {at: metered(net, Meter.at(case.grid, at)) for at in signals},
            )
        )
    return readings


def run_steps(
    snapshot: Snapshot, case: Case, law: Law, values: Floats, head_pu: Floats
) -> Replayed:
    """By `run_timeseries` and `DroopControl`, with a controller for each regulated tap."""
    if case.phases:
        vm, p, q = run_controlled(snapshot, case, law, values, head_pu)
        return Replayed(vm, vm[:, :0], p, q, vm[:, :0])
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
        set_positions(net, case.taps, case.taps.start)
        add_controllers(net, case.taps, missing=False)
        if law.size and (not law.keeps_q or law.caps.capped.any()):
            DroopControl(net, to_document("coordinated", PlacedLaw.on(case, law)))
        logged = [("res_bus", "vm_pu"), *[("sgen", "p_mw"), ("sgen", "q_mvar")] * bool(law.size)]
        logged += [(table, "tap_pos") for table in {table for table, _ in case.taps.transformers}]
        writer = OutputWriter(net, steps, output_path=None, log_variables=logged)
        run_timeseries(
            net,
            steps,
            continue_on_divergence=True,
            verbose=False,
            max_iter=_ROUNDS + int(np.sum(case.taps.stops.high - case.taps.stops.low)),
            check_controllers=False,
            run=lambda net, **_: snapshot.run(net),
        )
    flags = writer.output["Parameters"][["powerflow_failed", "controller_unstable"]]
    blank = np.where(flags.to_numpy(bool).any(axis=1, keepdims=True), np.nan, 0)

    def injected(column: str, per_value: Floats) -> Floats:
        if not law.size:
            return np.zeros((len(values), 0))
        return writer.output[f"sgen.{column}"][inverters.index].to_numpy(float) * per_value + blank

    vm, taps = writer.output["res_bus.vm_pu"], np.empty((len(values), case.taps.size))
    for (table, transformer), own in case.taps.transformers.items():
        taps[:, own] = writer.output[f"{table}.tap_pos"][transformer]
    return Replayed(
        vm[case.bus].to_numpy(float) + blank,
        vm[case.taps.bus].to_numpy(float) + blank,
        injected("p_mw", inputs.dp[inverters.p_input]),
        injected("q_mvar", inputs.dq[inverters.q_input]),
        np.where(np.isnan(blank), case.taps.start, taps),
    )
