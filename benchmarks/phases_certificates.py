"""Soundness, slack and speed of certificates on three phases.

    python benchmarks/phases_certificates.py                      all parts, on two small grids
    python benchmarks/phases_certificates.py --full               on all six
    python benchmarks/phases_certificates.py slack semiurb4 ...   one of feeder, slack and speed

Each SimBench grid gets 4.6 kW of PV at 60 % of its loads, and all small customers a random phase.
Each reserve is 1.5 kvar. Slack is for every 31st step, at the worst bus and phase: from a bound
to the nearest of the steps and the witnesses. Speed is in CPU time.
"""

import sys
import time
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import simbench
from common import at_most
from meshed import cpu_seconds

import pp_droopcert as dc
from pp_droopcert._analysis.witness_search import climb
from pp_droopcert._verbs.certify.certificate import band_of, law_of
from pp_droopcert._verbs.study import case_of, snapshot_of

GRIDS = ["rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6"]
QUICK = ["rural1", "semiurb4"]
SETTINGS = {"spread_phases": 0, "q_max_mvar": 0.0015}
HEADS_PU = [1.025, (1.0, 1.04)]
RUNPP_3PH_TOLERANCE = 1e-6


def village(name, every=1):
    net = dc.add_pv(simbench.get_simbench_net(f"1-LV-{name}--0-sw"), 0.6, 0.0046)
    net.profiles = {key: x.iloc[::every].reset_index(drop=True) for key, x in net.profiles.items()}
    return net


def beyond_by_runpp_3ph(certificate):
    """At the witnesses of both extremes and of the heaviest branch: voltage, loading, unbalance."""
    band, loading, found = certificate.bus, certificate.branch.loading_max_percent, []
    for witness in (
        certificate.witness(band.vm_min_pu.idxmin(), "low"),
        certificate.witness(band.vm_max_pu.idxmax(), "high"),
        certificate.witness(branch=loading.idxmax()),
    ):
        snapshot_of(certificate.study).run(net := witness.to_net())
        result = net.res_bus_3ph.loc[band.index]
        for phase in "abc":
            vm = result[f"vm_{phase}_pu"]
            found += [band[f"vm_{phase}_min_pu"] - vm, vm - band[f"vm_{phase}_max_pu"]]
        found.append((result.unbalance_percent - band.unbalance_max_percent) / 100)
        for table in ("line", "trafo"):
            found.append((net[f"res_{table}_3ph"].loading_percent - loading[table]) / 100)
    return max(each.max() for each in found)


def slacks(certificate, vm):
    """Sides × bounds, from points × bounds. Witnesses join until the loosest bound has its own."""
    case, band = case_of(certificate.study), band_of(certificate)
    nodes, tried = case.bus_node, np.zeros(2 * len(case.bus), dtype=bool)
    while True:
        gap = np.array([vm.min(axis=0) - band.vm_low[nodes], band.vm_high[nodes] - vm.max(axis=0)])
        if tried[gap.argmax()]:
            return gap
        loosest = np.argsort(-np.where(tried, -1, gap.ravel()))[:6]
        tried[loosest], (side, at) = True, np.unravel_index(loosest, gap.shape)
        found = climb(case, law_of(certificate), nodes[at], 2 * side - 1)
        vm = np.vstack([vm, found.voltages[found.converged][:, nodes]])


def report(name, study, controller, target=None):
    start = time.process_time()
    try:
        certificate = dc.certify(study, controller)
    except dc.NoCertificate as error:
        print(f"MISS  {name}, {controller}: {error}")
        return
    taken, band = time.process_time() - start, certificate.bus
    runs = [dc.simulate(study, controller, head_pu=head).vm_pu for head in set(study.head_pu)]
    gap, ends = slacks(certificate, np.vstack(runs)), (band.vm_min_pu.min(), band.vm_max_pu.max())
    print(f"{name}, {controller}: {ends[0]:.4f} to {ends[1]:.4f} pu, in {taken:.2f} s")
    if target is None:
        print(f"      slack in pu: {gap.max():.4f} (no target)")
    else:
        at_most("slack in pu", gap.max(), target)
    at_most("furthest AC point outside", -gap.min(), 1e-7)
    at_most("furthest outside by runpp_3ph", beyond_by_runpp_3ph(certificate), RUNPP_3PH_TOLERANCE)


def feeder(_):
    net = pn.ieee_european_lv_asymmetric()
    loads = net.asymmetric_load
    for bus, phase in zip(loads.bus[::2], np.resize(list("aabc"), len(loads)), strict=False):
        pp.create_asymmetric_sgen(net, bus, **{f"p_{phase}_mw": 0.003})
    study = dc.Study.from_net(net, phases=3, head_pu=1.02)
    for controller in ("none", "droop"):
        report("European feeder with 28 plants, box", study, controller)


def slack(names):
    for name in names:
        net = village(name, every=31)
        for controller in ("none", "droop"):
            for head in HEADS_PU:
                study = dc.Study.from_net(net, head_pu=head, **SETTINGS)
                report(f"{name}, head {head}", study, controller, 0.004)
            study = dc.Study.from_net(net, head_pu=HEADS_PU[0], envelope="box", **SETTINGS)
            report(f"{name}, box", study, controller)


def speed(names):
    for name in names:
        pp.runpp(net := village(name))
        one = cpu_seconds(lambda net=net: pp.runpp(net), repeats=10)
        study = dc.Study.from_net(net, head_pu=HEADS_PU[0], **SETTINGS)
        for controller in ("none", "droop"):
            proof = cpu_seconds(lambda s=study, c=controller: dc.certify(s, c).verdict, repeats=2)
            print(f"{name}, {controller}: runpp {1e3 * one:.1f} ms, certificate {proof:.2f} s")
            at_most("a year's certificate, in runpp calls", proof / one, 20)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (feeder, slack, speed)}
    words = [word for word in sys.argv[1:] if word != "--full"]
    for part in words[:1] or parts:
        parts[part](words[1:] or (GRIDS if "--full" in sys.argv else QUICK))
