"""Loadings, real inverters and all-time bands against AC, on SimBench's grids with profiles.

    python benchmarks/certificate_targets.py PART [PATTERN ...]

PART is loading, inverters or all_time. The patterns select SimBench grids: by default two LV
grids. Times are CPU times.
"""

import argparse
import time
import warnings
from collections import defaultdict

import numpy as np
from common import at_most

import pp_droopcert as dc
from pp_droopcert._analysis.stress import Stress
from pp_droopcert._analysis.targets import Targets
from pp_droopcert._analysis.witness_search import climb
from pp_droopcert._files.formats.nets import simbench_codes
from pp_droopcert._simulation.steady import solve
from pp_droopcert._verbs.certify.certificate import band_of, law_of, loading_of
from pp_droopcert._verbs.study import case_of

HEAD_PU, OUTSIDE = (0.96, 1.04), "furthest AC point outside a bound"


def timed(call):
    start = time.process_time()
    return call(), time.process_time() - start


def years(certificate):
    """Every step, at both ends of the head range."""
    case, law = case_of(certificate.study), law_of(certificate)
    return [solve(case, law, case.profiles, head, loading=True) for head in case.head_pu.T]


def loading(net, _):
    for controller in ("none", "droop"):
        certificate = dc.certify(dc.Study.from_net(net, head_pu=HEAD_PU), controller)
        bounds = loading_of(certificate)
        yield OUTSIDE, max((run.loading - bounds).max() for run in years(certificate)), 1e-7
        top = certificate.branch.loading_max_percent.idxmax()
        yield (
            "highest loading less its witness's, points",
            certificate.witness(branch=top).gap_percent,
            2,
        )


def inverters(net, _):
    for name, limits in {"capability": "code", "volt_watt": "ieee1547"}.items():
        certificate = dc.certify(dc.Study.from_net(net, head_pu=HEAD_PU, **{name: limits}))
        case, law, band = case_of(certificate.study), law_of(certificate), band_of(certificate)
        nodes = np.unique(case.bus_node)
        targets = Targets(np.tile(nodes, 2), np.repeat([-1, 1], len(nodes)))
        points = (
            Stress(case, law, targets).run(climb(case, law, targets.nodes, targets.signs)).points()
        )
        vm = np.vstack([points.voltages[points.converged], *(run.vm for run in years(certificate))])
        gaps = np.array([vm.min(axis=0) - band.vm_low, band.vm_high - vm.max(axis=0)])[:, nodes]
        yield OUTSIDE, -gaps.min(), 1e-7
        yield f"slack with {name}, pu", gaps.max(), 0.003


def all_time(net, _):
    """The witnesses are pasts of many jumps that are chosen to break the band."""
    unequal = {"tau_s": np.random.default_rng(0).uniform(1, 10, len(net.sgen))}
    for name, settings, target in [
        ("one head voltage", {}, 0.01),
        ("a range of heads", {"head_pu": HEAD_PU}, 0.015),
        ("a range of heads and unequal time constants", {"head_pu": HEAD_PU, **unequal}, 0.015),
    ]:
        study = dc.Study.from_net(net, **settings)
        settled = min(timed(lambda study=study: dc.certify(study))[1] for _ in range(2))
        certificate, seconds = timed(lambda study=study: dc.certify(study, method="all_time"))
        case, band = case_of(study), certificate.bus
        for side, sign, bound in (("low", -1, band.vm_min_pu), ("high", 1, band.vm_max_pu)):
            signs = np.full(len(case.bus), sign)
            once = climb(case, case.droop(), case.bus_node, signs, settled=False).voltages
            gaps = (sign * (bound.to_numpy() - once[:, case.bus_node])).min(axis=0)
            for at in {gaps.argmax(), (sign * bound).argmax()}:
                run = dc.transient(
                    certificate.witness(case.bus[at], side), duration_s=1, interval_s=1
                )
                gaps = np.minimum(gaps, (sign * (bound - run.vm_pu)).min().to_numpy())
            yield OUTSIDE, -gaps.min(), 1e-7
            yield f"slack with {name}, pu", gaps.max(), target
        yield "time, in settled certificates", seconds / settled, 10


def main():
    parts = {part.__name__: part for part in (loading, inverters, all_time)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("patterns", nargs="*", default=["1-LV-rural1--2-sw", "1-LV-semiurb4--2-sw"])
    arguments, found = parser.parse_args(), defaultdict(dict)
    warnings.simplefilter("ignore")
    for code in [code for pattern in arguments.patterns for code in simbench_codes(pattern)]:
        for what, value, target in parts[arguments.part](dc.read_net(code), code):
            found[what, target][code] = max(value, found[what, target].get(code, -np.inf))
    for (what, target), by_grid in found.items():
        worst = max(by_grid, key=by_grid.get)
        at_most(f"{what} (worst of {len(by_grid)} grids: {worst})", by_grid[worst], target)


if __name__ == "__main__":
    main()
