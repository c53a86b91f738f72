"""Soundness and slack of the settled band under `vde4105`, at every bus and on both sides.

    python benchmarks/certificate_slack.py             one LV grid of each type, and one MV grid
    python benchmarks/certificate_slack.py --full      every radial SimBench LV and MV grid, and
                                                       pandapower's radial sample nets
    python benchmarks/certificate_slack.py '1-MVLV-rural-1*'    the SimBench grids of a pattern

Each band is held against every profile step at both ends of the head range, against random
corners, and against a climb toward each bound. The point nearest to a bound is solved again by
`runpp`. Slack is the distance from a bound to the nearest of all those AC points.
"""

import functools

import numpy as np
import pandapower.networks as pn
from common import at_most, chosen_grids

import pp_droopcert as dc
from pp_droopcert._analysis.witness_search import climb
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._simulation.steady import solve
from pp_droopcert._verbs.certify.certificate import law_of
from pp_droopcert._verbs.study import case_of, snapshot_of

MOST_BUSES = 1000
QUICK = ["1-LV-*--2-sw", "1-MV-rural--2-sw"]
SAMPLES = {
    "case33bw": pn.case33bw,
    "mv_oberrhein": functools.partial(pn.mv_oberrhein, scenario="generation"),
    "cigre_lv": pn.create_cigre_network_lv,
    "cigre_mv": functools.partial(pn.create_cigre_network_mv, with_der="all"),
    "kerber_dorfnetz": pn.create_kerber_dorfnetz,
    "kerber_landnetz": pn.create_kerber_landnetz_freileitung_1,
    "dickert": pn.create_dickert_lv_network,
    "synthetic_lv": pn.create_synthetic_voltage_control_lv_network,
    "ieee_european_lv": pn.ieee_european_lv_asymmetric,
}


def reached(certificate, year):
    """(lowest, highest) AC voltage by monitored bus, over the corners, the climbs and `year`."""
    case, law, rng = case_of(certificate.study), law_of(certificate), np.random.default_rng(0)
    nodes = np.unique(case.bus_node)
    top = climb(case, law, np.tile(nodes, 2), np.repeat([-1, 1], len(nodes)))
    heads = np.where(rng.random((500, len(case.head_pu))) < 0.5, *case.head_pu.T)
    corners = solve(case, law, Profiles.of_values(case.envelope.corners(rng, 500)), heads)
    assert top.converged.all() and corners.converged.all()
    vm = np.vstack([np.vstack([top.voltages, corners.vm])[:, case.bus_node], year])
    return vm.min(axis=0), vm.max(axis=0)


def measure(net):
    """By envelope: the largest slack, and the furthest that AC lies outside."""
    found, year = {}, None
    for envelope in ("box", "profile") if "profiles" in net else ("box",):
        study = dc.Study.from_net(net, envelope=envelope, head_pu=(0.96, 1.04))
        if year is None:
            runs = (dc.simulate(study, head_pu=head).vm_pu for head in study.head_pu)
            year = np.vstack([vm.agg(["min", "max"]) for vm in runs])
        certificate = dc.certify(study)
        band, (low, high) = certificate.bus, reached(certificate, year)
        gaps = np.array([low - band.vm_min_pu, band.vm_max_pu - high])
        away = np.where(study.buses.depth > 0, gaps, np.inf)
        side, at = np.unravel_index(away.argmin(), gaps.shape)
        checked = certificate.witness(band.index[at], ("low", "high")[side]).to_net()
        snapshot_of(study).run(checked)
        vm = checked.res_bus.vm_pu[band.index]
        outside = max(-gaps.min(), (band.vm_min_pu - vm).max(), (vm - band.vm_max_pu).max())
        found[envelope] = gaps.max(), outside
    return found


def main():
    arguments = chosen_grids(__doc__, QUICK, ["1-LV-*", "1-MV-*"])
    codes = arguments.codes
    nets = {code: functools.partial(dc.read_net, code) for code in codes}
    slack, outside = {}, []
    for name, load in (nets | (SAMPLES if arguments.full else {})).items():
        if len((net := load()).bus) > MOST_BUSES:
            continue
        try:
            found = measure(net)
        except dc.DroopCertError as error:
            print(f"{name}: refused: {' '.join(str(error).split())[:110]}", flush=True)
            continue
        level = name.split("-")[1] if name in nets else "sample"
        for envelope, (gap, beyond) in found.items():
            slack.setdefault((level, envelope), []).append(gap)
            outside.append(beyond)
        print(name, *(f"{kind} {gap:.4f}" for kind, (gap, _) in found.items()), flush=True)
    at_most(f"furthest AC point outside any of {len(outside)} bands, pu", max(outside), 1e-7)
    for (level, envelope), gaps in slack.items():
        what = f"slack on {len(gaps)} {level} grids, {envelope} (median {np.median(gaps):.4f}), pu"
        for target in (0.002,) if level == "LV" else (0.012, 0.002):
            at_most(what, max(gaps), target)


if __name__ == "__main__":
    main()
