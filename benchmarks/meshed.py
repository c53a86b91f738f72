"""Soundness, slack and speed on grids with loops, several slacks and generators.

    python benchmarks/meshed.py                 the published cases, one MV and one HV grid
    python benchmarks/meshed.py --full          six SimBench grids, and one tie among 10,000 buses
    python benchmarks/meshed.py slack speed     some of: slack, cases, speed, tie

Slack is as in certificate_slack.py, under `vde4105`. Speed is in CPU time.
"""

import sys
import time
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import simbench
from certificate_slack import reached
from common import at_most
from simulation import peer_model

import pp_droopcert as dc
from pp_droopcert._verbs.study import snapshot_of

MV_HEAD_PU, HV_HEAD_PU = (0.98, 1.04), 1.025
# Code, whether every switch is closed, and the targets with profiles and with a box.
SIMBENCH = [
    ("1-MV-urban--0-no_sw", False, 0.003, 0.006),
    ("1-MV-comm--2-no_sw", False, 0.003, 0.006),
    ("1-MV-rural--2-no_sw", True, 0.003, 0.006),
    ("1-MV-semiurb--2-sw", True, 0.003, 0.006),
    ("1-HV-urban--0-no_sw", False, 0.01, None),
    ("1-HV-mixed--0-no_sw", False, 0.01, None),
]
FULL = "--full" in sys.argv
LOAD_SPREAD = {"case9": 0.2, "case14": 0.2, "case30": 0.2, "case39": 0.1, "case118": 0.1}
CIGRE = {
    "cigre_hv": pn.create_cigre_network_hv,
    "cigre_mv": lambda: pn.create_cigre_network_mv(with_der="all"),
    "cigre_lv": pn.create_cigre_network_lv,
}


def cpu_seconds(call, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def simbench_net(code, closed):
    net = simbench.get_simbench_net(code)
    if closed:
        net.switch["closed"] = True
    return net


def gaps(study):
    """The largest slack, and the furthest that AC lies outside, with `runpp` at both extremes."""
    certificate = dc.certify(study)
    heads = {None} if study.head_pu[0] == study.head_pu[1] else study.head_pu
    year = np.vstack([dc.simulate(study, head_pu=head).vm_pu.agg(["min", "max"]) for head in heads])
    band, (low, high) = certificate.bus, reached(certificate, year)
    gap = np.array([low - band.vm_min_pu, band.vm_max_pu - high])
    outside = -gap.min()
    for bus, side in ((band.vm_min_pu.idxmin(), "low"), (band.vm_max_pu.idxmax(), "high")):
        snapshot_of(study).run(net := certificate.witness(bus, side).to_net())
        vm = net.res_bus.vm_pu[band.index]
        outside = max(outside, (band.vm_min_pu - vm).max(), (vm - band.vm_max_pu).max())
    print(f"      band {band.vm_min_pu.min():.4f} to {band.vm_max_pu.max():.4f} pu")
    return gap.max(), outside


def report(name, study, target=None):
    slack, outside = gaps(study)
    if target is None:
        print(f"      {name}, slack in pu: {slack:.4f} (no target)")
    else:
        at_most(f"{name}, slack in pu", slack, target)
    at_most(f"{name}, furthest AC point outside", outside, 1e-7)


def slack():
    for code, closed, *targets in SIMBENCH if FULL else SIMBENCH[2::3]:
        net, head_pu = simbench_net(code, closed), MV_HEAD_PU if "-MV-" in code else HV_HEAD_PU
        for envelope, target in zip(("profile", "box"), targets, strict=True):
            study = dc.Study.from_net(net, envelope=envelope, head_pu=head_pu)
            report(f"{code}{', closed' * closed}, {envelope}", study, target)


def loads_within(net, spread):
    """A study in which each load lies within ± `spread` of its value, on its own."""
    profiles = {
        ("load", column): pd.DataFrame([(1 - spread) * values, (1 + spread) * values]).set_axis(
            [0, 1]
        )
        for column, values in net.load[["p_mw", "q_mvar"]].items()
    }
    return dc.Study.from_net(net, profiles=profiles, envelope="box", inverters=[])


def cases():
    for name, spread in LOAD_SPREAD.items():
        report(f"{name}, loads ± {spread:.0%}", loads_within(getattr(pn, name)(), spread))
    for name, build in CIGRE.items():
        net = build()
        net.switch["closed"] = True
        study = loads_within(net, 0.05) if name == "cigre_hv" else dc.Study.from_net(net)
        report(f"{name}, closed", study)


def speed():
    for code, closed, *_ in SIMBENCH[:3] if FULL else SIMBENCH[2:3]:
        net, name = simbench_net(code, closed), f"{code}{', closed' * closed}"
        pp.runpp(net)
        one = cpu_seconds(lambda net=net: pp.runpp(net), repeats=10)
        study = dc.Study.from_net(net, head_pu=MV_HEAD_PU)
        proof = cpu_seconds(lambda study=study: dc.certify(study).verdict)
        print(f"{name}: runpp {1e3 * one:.1f} ms, certificate {1e3 * proof:.0f} ms")
        at_most("a year's certificate, in runpp calls", proof / one, 30)
        at_most("our closed loop / power-grid-model's open loop", _year_ratio(net), 0.5)


def _year_ratio(net):
    absolute = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    model, update = peer_model(net, {key: frame for key, frame in absolute.items() if frame.size})
    study = dc.Study.from_net(net)

    def peer(method):
        return model.calculate_power_flow(
            update_data=update,
            calculation_method=method,
            error_tolerance=1e-6,
            output_component_types={"node": ["u_pu"]},
        )["node"]["u_pu"]

    open_loop = dc.simulate(study, "none").vm_pu[net.bus.index].to_numpy()
    error = np.abs(peer("iterative_current") - open_loop).max()
    theirs = min(
        cpu_seconds(lambda m=m: peer(m), 1) for m in ("iterative_current", "newton_raphson")
    )
    ours = cpu_seconds(lambda: dc.simulate(study))
    print(f"      ours {ours:.2f} s, theirs {theirs:.2f} s; the open loops agree to {error:.1e} pu")
    return ours / theirs


def tie():
    """One closed tie in a grid of 10,000 buses."""
    net, times = simbench.get_simbench_net("1-MVLV-urban-all-0-sw"), []
    opened = net.switch[~net.switch.closed & (net.switch.et == "l")]
    for _ in range(2):
        study = dc.Study.from_net(net, envelope="box", head_pu=MV_HEAD_PU)
        times.append(cpu_seconds(lambda study=study: dc.certify(study).verdict, repeats=2))
        net.switch.loc[opened.index[0], "closed"] = True
    print(f"{len(net.bus):,} buses: {times[0]:.2f} s radial, {times[1]:.2f} s with one tie closed")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (slack, cases, speed, tie)}
    chosen = [name for name in sys.argv[1:] if name != "--full"]
    for name in chosen or list(parts)[: None if FULL else -1]:
        parts[name]()
