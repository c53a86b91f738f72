"""Soundness, slack and speed under tap control, on SimBench's MV grids with `auto_taps=True`.

    python benchmarks/taps.py                 a radial grid and a meshed one
    python benchmarks/taps.py --full          every MV grid
    python benchmarks/taps.py '1-MV-comm*'    the SimBench grids of a pattern

Each band, under `vde4105`, is held against the year with the taps carried over, random corners
from both stops, and a search toward each bound. pandapower's own control loop then runs from both
stops at the lowest and the highest point. Slack is the distance from a bound to the furthest state
of rest that was found, at the worst bus. Times are CPU times.
"""

import copy
import time

import numpy as np
import pandapower as pp
from common import at_most, chosen_grids

import pp_droopcert as dc
from pp_droopcert._analysis.witness_search import climb
from pp_droopcert._pandapower.controller.taps import add_controllers, set_positions
from pp_droopcert._verbs.certify.certificate import law_of
from pp_droopcert._verbs.study import case_of, snapshot_of

QUICK = ["1-MV-rural--2-sw", "1-MV-comm--2-no_sw"]
HEADS = {"fixed head": 1.025, "head range": (0.96, 1.04)}


def cpu_seconds(call):
    start = time.process_time()
    return call(), time.process_time() - start


def in_pandapower(certificate, points, row):
    """The monitored voltages at rest, from each stop."""
    case, snapshot = case_of(certificate.study), snapshot_of(certificate.study)
    net = snapshot.copy()
    add_controllers(net, case.taps, missing=False)
    dc.apply(net, certificate)
    snapshot.write(net, case.inputs, points.values[row], points.head_pu[row])
    for stop in case.taps.stops.ends:
        set_positions(net, case.taps, stop)
        pp.runpp(net, run_control=True, tolerance_mva=1e-9)
        yield net.res_bus.vm_pu[case.bus].to_numpy()


def measure(study):
    """The slack, and how far AC lies outside."""
    certificate, proving = cpu_seconds(lambda: dc.certify(study))
    case, check = case_of(study), dc.validate(certificate, witnesses=0)
    assert check.holds, check.failures
    nodes = np.unique(case.bus_node)
    top = climb(case, law_of(certificate), np.tile(nodes, 2), np.repeat([-1, 1], len(nodes)))
    ours, below = top.voltages[:, case.bus_node], top.voltages[:, case.taps.node.min() :]
    rows = below.min(axis=1).argmin(), below.max(axis=1).argmax()
    theirs = [vm for row in rows for vm in in_pandapower(certificate, top, row)]
    vm = np.vstack([ours, theirs, check.bus.observed_min_pu, check.bus.observed_max_pu])
    gaps = np.array([vm.min(axis=0) - check.bus.vm_min_pu, check.bus.vm_max_pu - vm.max(axis=0)])
    return gaps.max(), -gaps.min(), proving


def main():
    arguments = chosen_grids(__doc__, QUICK, ["1-MV-*"])
    slack, outside = {}, []
    for code in arguments.codes:
        net = dc.read_net(code)
        pp.runpp(plain := copy.deepcopy(net))
        runpp = min(cpu_seconds(lambda net=plain: pp.runpp(net))[1] for _ in range(5))
        for name, head_pu in HEADS.items():
            study = dc.Study.from_net(net, auto_taps=True, head_pu=head_pu)
            gap, beyond, proving = measure(study)
            year, simulating = cpu_seconds(lambda study=study: dc.simulate(study))
            regulators = case_of(study).taps.size
            slack.setdefault((regulators, name), []).append(gap)
            outside.append(beyond)
            print(
                f"{code}, {name}, regulators {regulators}: slack {gap:.4f} pu, certificate in "
                f"{proving / runpp:.0f} runpp calls, year in {simulating / runpp:.0f} with "
                f"{year.costs.tap_operations:.0f} operations",
                flush=True,
            )
    at_most(f"furthest AC point outside any of {len(outside)} bands, pu", max(outside), 1e-7)
    for (regulators, name), gaps in slack.items():
        if regulators == 1:
            at_most(f"slack on {len(gaps)} grids with one regulator, {name}, pu", max(gaps), 0.003)


if __name__ == "__main__":
    main()
