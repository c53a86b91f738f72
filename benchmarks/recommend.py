"""`recommend` on SimBench's radial LV and MV grids, and the loading that it rests on.

    python benchmarks/recommend.py              a few grids
    python benchmarks/recommend.py --full       the 36 LV and the 18 radial MV grids
    python benchmarks/recommend.py '1-MV-rural-*'    the grids of a pattern
    python benchmarks/recommend.py --auto-taps ...   with SimBench's own tap control

Loading: the bounds without control and under droop are held against every step of the year, and
the highest against its witness too. Plans: after `apply`, pandapower's own control loop solves the
steps at which a bus or a branch comes nearest to its limit, from both stops of any regulated tap.
Times are CPU times.
"""

import copy
import time

import numpy as np
import pandapower as pp
from common import at_most, chosen_grids

import pp_droopcert as dc
from pp_droopcert._analysis.targets import Targets, tap_starts
from pp_droopcert._planning.recommendation.options import bounds
from pp_droopcert._verbs.certify.certificate import law_of
from pp_droopcert._verbs.study import case_of, snapshot_of

QUICK = ["1-LV-rural1--2-sw", "1-LV-semiurb4--2-sw", "1-MV-rural--2-sw"]
CURTAILED = {"1-LV-rural1--2-sw": 50}
HARDEST_STEPS = 6


def timed(call):
    start = time.process_time()
    return call(), time.process_time() - start


def year(certificate, targets):
    """Steps × targets, in AC."""
    case = case_of(certificate.study)
    return targets.measured(case, law_of(certificate), case.profiles, case.head_pu[:, 0])


def loading_errors(certificate):
    """In percentage points: the furthest that AC passes a bound, and the highest bound's slack."""
    targets = Targets(rows=np.arange(len(case_of(certificate.study).grid.branches.node)))
    reached, table = year(certificate, targets).max(axis=0), certificate.branch
    witness = certificate.witness(branch=table.loading_max_percent.idxmax())
    beyond = max(100 * (reached - bounds(targets, certificate)).max(), -witness.gap_percent)
    return beyond, witness.bound_percent - max(100 * reached.max(), witness.loading_percent)


def in_pandapower(net, plan):
    """The furthest that a voltage (pu) and a loading (points) pass their limits."""
    case, net = case_of(plan.study), copy.deepcopy(net)
    targets = Targets.all_of(case)
    excess = targets.excess(case, year(plan.certificate, targets))
    kinds = np.split(excess, [len(targets.nodes) // 2, len(targets.nodes)], axis=1)
    steps = [np.argsort(-kind.max(axis=1))[: HARDEST_STEPS // 3] for kind in kinds]
    dc.apply(net, plan)
    limit, voltage, loading = plan.certificate.branch.limit_percent, [], []
    for step in np.unique(steps):
        values = case.profiles.values(step)
        snapshot_of(plan.study).write(net, case.inputs, values, case.head_pu[:, 0])
        for start in tap_starts(case):
            for (table, index), at in case.taps.transformers.items():
                net[table].at[index, "tap_pos"] = start[at]
            pp.runpp(net, run_control=True)
            vm = net.res_bus.vm_pu[case.bus].to_numpy()
            voltage.append(-case.margins(vm, vm).min())
            loading += [net[f"res_{key}"].loading_percent[at] - x for (key, at), x in limit.items()]
    return max(voltage), np.nanmax(loading)


def main():
    arguments = chosen_grids(__doc__, QUICK, ["1-LV-*", "1-MV-*"], "--auto-taps")
    errors, passed, ratios, needless = [], [], [], 0
    for code in arguments.codes:
        study = dc.Study.from_net(net := dc.read_net(code), auto_taps=arguments.auto_taps)
        if not case_of(study).grid.radial and not arguments.patterns:
            continue
        if not ratios:
            dc.recommend(study), dc.compare(study)  # loads the compiled code
        plan, seconds = timed(lambda study=study: dc.recommend(study))
        ratios.append(seconds / timed(lambda study=study: dc.compare(study))[1])
        errors += [loading_errors(dc.certify(study, name)) for name in ("none", "droop")]
        errors.append(loading_errors(plan.certificate))
        if plan.measure != "reinforce":
            passed.append(in_pandapower(net, plan))
        targets = Targets.all_of(case := case_of(plan.study))
        safe_today = targets.excess(case, year(plan.today, targets)).max() <= 0
        needless += safe_today and plan.measure != "none"
        plain = plan.options.curtailed_mwh.get("fixed cap", 0)
        print(
            f"{code}: {plan.measure}, {plan.curtailed_mwh:.1f} MWh (fixed cap {plain:.1f}), "
            f"{seconds:.2f} s, {ratios[-1]:.2f} of compare, "
            f"loading slack {np.max(errors[-3:], axis=0)[1]:.2f} points",
            flush=True,
        )
        if code in CURTAILED:
            at_most(f"{code}: curtailed, MWh", plan.curtailed_mwh, CURTAILED[code])
    at_most(
        f"furthest AC loading beyond {len(errors)} certificates, points", np.max(errors, 0)[0], 0
    )
    at_most("slack of the highest loading bound, points", np.max(errors, axis=0)[1], 2)
    at_most(f"pandapower beyond a voltage limit, {len(passed)} plans, pu", np.max(passed, 0)[0], 0)
    at_most("pandapower beyond a loading limit, points", np.max(passed, axis=0)[1], 0)
    print(f"{len(ratios) - len(passed)} of {len(ratios)} grids need reinforcement")
    at_most("grids that keep their limits all year, yet get a measure", needless, 0)
    at_most(f"time over that of compare (median {np.median(ratios):.2f})", max(ratios), 2)


if __name__ == "__main__":
    main()
