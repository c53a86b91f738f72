"""How far the usual two worst cases, and random samples, fall short of the witnesses."""

import warnings

import numpy as np
import pandas as pd
import simbench

import pp_droopcert as dc
from pp_droopcert._analysis.witness_search import climb
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._simulation.steady import solve
from pp_droopcert._verbs.study import case_of

CODE, SAMPLES = "1-MV-rural--2-sw", 1000


def main():
    warnings.simplefilter("ignore")
    net = simbench.get_simbench_net(CODE)
    study = dc.Study.from_net(net, envelope="box", head_pu=(0.96, 1.04))
    case, law, rng = case_of(study), case_of(study).droop(), np.random.default_rng(0)
    low, high = case.envelope.extremes()

    def voltages(values, heads):
        return solve(case, law, Profiles.of_values(values), np.reshape(heads, (-1, 1))).vm

    injects = case.inputs.dp + case.inputs.dq > 0
    usual = np.array([np.where(injects, high, low), np.where(injects, low, high)])
    samples = rng.uniform(low, high, (SAMPLES, len(low)))
    nodes = np.arange(case.grid.size)
    points = {
        "two worst cases": voltages(usual, [1.04, 0.96]),
        "random samples": voltages(samples, rng.uniform(0.96, 1.04, SAMPLES)),
        "witnesses": climb(case, law, np.tile(nodes, 2), np.repeat([-1, 1], len(nodes))).voltages,
    }
    ends = {name: np.sort(vm[:, case.bus_node], axis=0)[[0, -1]] for name, vm in points.items()}
    ends["certificate"] = dc.certify(study).bus[["vm_min_pu", "vm_max_pu"]].to_numpy().T
    rows = {
        name: {
            "lowest_pu": vm[0].min(),
            "highest_pu": vm[1].max(),
            "short_low_pu": (vm[0] - ends["witnesses"][0]).max(),
            "short_high_pu": (ends["witnesses"][1] - vm[1]).max(),
        }
        for name, vm in ends.items()
    }
    print(f"{CODE}, box envelope, local droop. 'short' is the most at any bus, to its witness.")
    print(pd.DataFrame(rows).T.round(4).to_string())


if __name__ == "__main__":
    main()
