"""Solves steps of a three-phase study wholly in pandapower, under `DroopControl`."""

from dataclasses import replace
from typing import Any

import numpy as np
from pandapower.auxiliary import ControllerNotConverged, LoadflowNotConverged
from pandapower.control import run_control

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.law import Law
from pp_droopcert._model.phases import TO_SEQUENCES
from pp_droopcert._model.placed_law import PlacedLaw
from pp_droopcert._pandapower.controller.document import to_document
from pp_droopcert._pandapower.controller.phase_readings import phase_voltages
from pp_droopcert._pandapower.controller.plants import plants
from pp_droopcert._pandapower.net.copying import quiet
from pp_droopcert._pandapower.phases import cleaning
from pp_droopcert._pandapower.snapshot import Snapshot
from pp_droopcert.control import DroopControl


def sensed_voltages(net: Any, case: Case) -> tuple[Floats, Floats]:
    """After `runpp_3ph`: vm_pu by monitored bus and phase, and as each inverter senses it."""
    assert case.phases
    node, voltage = case.inverters.node, phase_voltages(net, case.inverters.bus)
    mean = (case.phases.senses[node] * np.abs(voltage)).sum(axis=1)
    sensed = np.where(case.grid.parent[node] < 0, np.abs(voltage @ TO_SEQUENCES[1]), mean)
    return np.abs(phase_voltages(net, case.bus[::3])).ravel(), sensed


def run_controlled(
    snapshot: Snapshot, case: Case, law: Law, values: Floats, head_pu: Floats
) -> tuple[Floats, Floats, Floats]:
    """By step: vm_pu, and the inverters' p and q as injected. NaN where it does not converge."""
    assert case.phases
    vm = np.full((len(values), len(case.bus)), np.nan)
    p, q = np.full((2, len(values), law.size), np.nan)
    placed = replace(PlacedLaw.on(case, law), phases=case.phases.senses[case.inverters.node] > 0)
    for step, point in enumerate(zip(values, head_pu, strict=True)):
        snapshot.write(net := snapshot.copy(), case.inputs, *point)
        codes = cleaning.carriers(net, case.inverters.index)
        cleaning.tidy(net)
        try:
            with quiet():
                DroopControl(
                    net,
                    to_document(
                        "none" if law.keeps_q else "coordinated", replace(placed, sgen=codes)
                    ),
                )
                run_control(net, run=lambda net, **_: snapshot.run(net))
        except (ControllerNotConverged, LoadflowNotConverged):
            continue
        table = plants(net, codes).loc[codes]
        p[step], q[step] = table[["p_mw", "q_mvar"]].to_numpy(float).T * table["scaling"].to_numpy(
            float
        )
        vm[step] = sensed_voltages(net, case)[0]
    return vm, p, q
