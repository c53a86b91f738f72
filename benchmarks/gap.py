"""`gap_pu`, and verdicts just off the true extremes, on radial grids and on weak feeders.

    python benchmarks/gap.py              weak feeders, and four of SimBench's grids
    python benchmarks/gap.py --full       every LV and radial MV grid, also with an LV grid below
    python benchmarks/gap.py '1-MV-*'     the radial grids that match

Each band is held against a search toward every bound. Times are CPU times.
"""

import itertools
import time
from collections import defaultdict

import numpy as np
import pandapower as pp
import pandas as pd
from common import at_most, chosen_grids

import pp_droopcert as dc
from pp_droopcert._analysis.witness_search import climb
from pp_droopcert._verbs.certify.certificate import band_of
from pp_droopcert._verbs.study import case_of

HEAD_PU, OFF_PU = (0.96, 1.04), 0.001
SOME = ["1-LV-rural1--2-sw", "1-LV-rural3--2-sw", "1-MV-rural--2-sw", "1-MVLV-rural-1.108-2-sw"]
ALL = ["1-LV-*", "1-MV-*", "1-MVLV-*-?.???-*"]


def weak_feeder(houses, pv_mw, x_ohm_per_km):
    """One long line behind a small transformer, with a load and a plant at each house."""
    net = pp.create_empty_network()
    pp.create_buses(net, houses + 2, [11] + [0.4] * (houses + 1))
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, 0.2, 11, 0.4, 0, 7, 0, 0)
    far = np.arange(2, houses + 2)
    pp.create_lines_from_parameters(net, far - 1, far, 0.6 / houses, 0.2, x_ohm_per_km, 0, 0.4)
    pp.create_loads(net, far, 0.24 / houses, 0.08 / houses)
    pp.create_sgens(net, far, pv_mw / houses)
    return net


def grids(arguments):
    """(kind, name, net, the gap asked for, envelopes)."""
    if not arguments.patterns:
        for sizes in itertools.product((12, 20, 60), (0.3, 0.46), (0.08, 0.3)):
            yield "weak feeders", f"feeder {sizes}", weak_feeder(*sizes), 0.001, ["box"]
    for code in arguments.codes:
        net, level = dc.read_net(code), code.split("-")[1]
        if case_of(dc.Study.from_net(net)).grid.radial:
            yield level, code, net, 0.0005 if level == "LV" else 0.001, ["box", "profile"]


def reached(study):
    """By monitored bus, the lowest and the highest voltage that a search finds."""
    case = case_of(study)
    nodes = np.unique(case.bus_node)
    points = climb(case, case.droop(), np.tile(nodes, 2), np.repeat([-1, 1], len(nodes)))
    vm = points.voltages[points.converged][:, case.bus_node]
    return vm.min(axis=0), vm.max(axis=0)


def undecided(net, settings, index, low, high):
    """With one limit just inside the extremes, both just outside, and each bus's own outside."""
    by_bus = pd.DataFrame({"min_vm_pu": low - OFF_PU, "max_vm_pu": high + OFF_PU}, index)
    least, most = low.min(), high.max()
    limits = [(least + OFF_PU, 2), (0.5, most - OFF_PU), (least - OFF_PU, most + OFF_PU), by_bus]
    studies = [dc.Study.from_net(net, limits_pu=each, **settings) for each in limits]
    return [dc.certify(study).verdict == "undecided" for study in studies]


def main():
    found, refused = defaultdict(list), 0
    for kind, name, net, asked, envelopes in grids(chosen_grids(__doc__, SOME, ALL)):
        for envelope in envelopes:
            settings = {"envelope": envelope, "head_pu": HEAD_PU}
            study, start = dc.Study.from_net(net, **settings), time.process_time()
            try:
                certificate = dc.certify(study, gap_pu=asked)
            except dc.NoCertificate:
                print(f"{name}, {envelope}: no band")
                refused += 1
                continue
            seconds, bus, (low, high) = time.process_time() - start, certificate.bus, reached(study)
            outside = max((bus.vm_min_pu - low).max(), (high - bus.vm_max_pu).max())
            *common, own = undecided(net, settings, bus.index, low, high)
            gap = band_of(certificate).gap_pu
            found[kind, asked].append((gap, seconds, outside, sum(common), own))
            print(f"{name}, {envelope}: {gap:.5f} pu in {seconds:.1f} s; undecided {common}, {own}")
    for (kind, asked), rows in found.items():
        gap, seconds, outside, common, own = np.transpose(rows)
        print(
            f"{kind}: {len(rows)} studies, median {np.median(seconds):.2f} s, to {max(seconds):.1f}"
        )
        at_most(f"{kind}: widest gap left, pu", gap.max(), asked)
        at_most(f"{kind}: furthest AC point outside a bound, pu", outside.max(), 1e-7)
        at_most(f"{kind}: undecided under common limits", common.sum(), 0)
        at_most(f"{kind}: undecided under limits by bus", own.sum(), 0)
    at_most("studies without a band", refused, 0)


if __name__ == "__main__":
    main()
