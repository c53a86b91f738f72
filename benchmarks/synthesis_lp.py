"""The joint LP with generated rows and columns, against the same LP stated densely in cvxpy.

The grid is 1-LV-rural2--2-sw with small inverters added at customers until there are 60, and
every inverter may read every other. `--full` gives the dense LP all the time that it needs.
"""

import sys
import time
import warnings

import numpy as np
import simbench
from common import at_least, at_most

import pp_droopcert as dc
from pp_droopcert._model.program import Deadline, SolverStopped
from pp_droopcert._synthesis.plain import joint_lp
from pp_droopcert._synthesis.proposer import Proposer
from pp_droopcert._verbs.study import case_of, with_new_inverters
from pp_droopcert._verbs.synthesize.arguments import requirements

INVERTERS = 60
DENSE_LIMIT_S = 110


def main() -> None:
    warnings.simplefilter("ignore", dc.DroopCertWarning)
    net = simbench.get_simbench_net("1-LV-rural2--2-sw")
    study = dc.Study.from_net(net, head_pu=(0.98, 1.02), envelope="box")
    customers = np.setdiff1d(net.load.bus, net.sgen.bus)
    added = np.random.default_rng(0).choice(customers, INVERTERS - len(net.sgen), replace=False)
    study = with_new_inverters(study, added, 0.002)
    wanted = requirements(study, mask="full", model="lossless")
    print(f"{len(study.buses)} buses, {len(study.inverters)} inverters, full mask")

    start = time.perf_counter()
    proposer = Proposer(case_of(study), wanted, Deadline())
    generated = proposer.solve()
    fast = time.perf_counter() - start
    used = proposer.law().gain.nnz / INVERTERS**2
    print(f"generated: {generated:.6f} pu² in {fast:.1f} s, {used:.1%} of G is non-zero")

    start = time.perf_counter()
    deadline = Deadline(None if "--full" in sys.argv else DENSE_LIMIT_S)
    try:
        dense = joint_lp(proposer.model, wanted, deadline).objective
    except SolverStopped as stop:
        print(f"dense: {stop}, so the optima are not compared. Run with --full.")
    else:
        print(f"dense:     {dense:.6f} pu² in {time.perf_counter() - start:.1f} s")
        at_most("distance from the dense optimum, %", 100 * abs(generated / dense - 1), 0.1)
    at_least("times sooner than the dense LP", (time.perf_counter() - start) / fast, 10)


if __name__ == "__main__":
    main()
