"""Soundness and slack of the settled band with `capability="code"`, and with volt-watt.

    python benchmarks/real_inverters.py               two LV grids
    python benchmarks/real_inverters.py --full        every radial SimBench LV and MV grid
    python benchmarks/real_inverters.py '1-LV-urban*'    the SimBench grids of a pattern

The head lies at 0.96 to 1.04 pu. Each band is held against every profile step at both ends of that
range, random corners, and a climb toward each bound. A closed loop around `runpp`, which shares no
code with the package, then solves the highest and the lowest of those climbs again. Slack is the
distance from a bound to the nearest AC point, at the worst bus.
"""

import sys
from pathlib import Path

import numpy as np
from common import at_most, chosen_grids

import pp_droopcert as dc
from pp_droopcert._analysis.witness_search import climb
from pp_droopcert._verbs.certify.certificate import law_of
from pp_droopcert._verbs.study import case_of, snapshot_of

sys.path.append(str(Path(__file__).parents[1]))
from tests.simulation.closed_loop import settle

QUICK = ["1-LV-rural1--2-sw", "1-LV-semiurb4--2-sw"]
IEEE_VOLT_WATT = [1.06, 1.10], [1.0, 0.0]
SETTINGS = {
    "code": {"capability": "code"},
    "volt-watt": {"volt_watt": "ieee1547"},
    "both, IEEE": {"capability": "code", "volt_watt": "ieee1547", "curve": "ieee1547b"},
}


def independent(study, points, row, settings):
    """The monitored voltages of the other closed loop, which starts from our powers."""
    case, net = case_of(study), snapshot_of(study).copy()
    snapshot_of(study).write(net, case.inputs, points.values[row], points.head_pu[row])
    reserve = study.inverters.q_max_mvar
    settle(
        net,
        reserve,
        reserve * 0 + case.inverters.rated,
        settings.get("curve", "vde4105"),
        code="capability" in settings,
        volt_watt=IEEE_VOLT_WATT if "volt_watt" in settings else None,
        start=(points.p[row], points.q[row]),
    )
    return net.res_bus.vm_pu[case.bus].to_numpy()


def measure(study, settings):
    """The slack, how far AC lies outside, and how far the other closed loop lies from ours."""
    certificate = dc.certify(study)
    case, check = case_of(study), dc.validate(certificate, witnesses=0)
    assert check.unconverged.empty
    nodes = np.unique(case.bus_node)
    top = climb(case, law_of(certificate), np.tile(nodes, 2), np.repeat([-1, 1], len(nodes)))
    ours = top.voltages[:, case.bus_node]
    rows = [ours.min(axis=1).argmin(), ours.max(axis=1).argmax()]
    theirs = np.array([independent(study, top, row, settings) for row in rows])
    vm = np.vstack([ours, theirs, check.bus.observed_min_pu, check.bus.observed_max_pu])
    gaps = np.array([vm.min(axis=0) - check.bus.vm_min_pu, check.bus.vm_max_pu - vm.max(axis=0)])
    return gaps.max(), -gaps.min(), np.abs(theirs - ours[rows]).max()


def main():
    arguments = chosen_grids(__doc__, QUICK, ["1-LV-*", "1-MV-*"])
    found = {name: [] for name in SETTINGS}
    for code in arguments.codes:
        net = dc.read_net(code)
        studies = {
            name: dc.Study.from_net(net, head_pu=(0.96, 1.04), **x) for name, x in SETTINGS.items()
        }
        if case_of(studies["code"]).grid.radial:
            for name, study in studies.items():
                found[name].append(measure(study, SETTINGS[name]))
            print(
                code,
                *(f"{name} {rows[-1][0]:.4f}" for name, rows in found.items()),
                sep="  ",
                flush=True,
            )
    for name, rows in found.items():
        slack, outside, apart = np.transpose(rows)
        at_most(
            f"{name}: furthest AC point outside any of {len(rows)} bands, pu", outside.max(), 1e-7
        )
        at_most(f"{name}: the other closed loop's distance from ours, pu", apart.max(), 1e-6)
        at_most(f"{name}: slack (median {np.median(slack):.4f}), pu", slack.max(), 0.003)


if __name__ == "__main__":
    main()
