"""Tuned curves on SimBench's LV grids, against a plain search over common curves.

The head is at 1.025 pu, and each reserve is 0.4843 × p_mw. The search tries IEEE 1547's steepest
curves at full height, and judges each by `certify` and by the year in AC, as the design is judged.
For "effort", the upper limit lies halfway between what the grid code's curve and full absorption
reach, or at 1.05 pu on rural1.
"""

import time
import warnings

import numpy as np
import pandas as pd
import simbench
from common import at_least, at_most

import pp_droopcert as dc

GRIDS = ("rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6")


def study_of(net, start=None, end=None, heights=(1, -1), **settings) -> dc.Study:
    """With a dead band from `start` to `end`, or else under the grid code."""
    if start is not None:
        knots = (start - 0.02, start, end, end + 0.02)
        settings["curve"] = dc.Curve(knots, (heights[0], 0, 0, heights[1]))
    return dc.Study.from_net(net, head_pu=1.025, q_max_mvar=0.4843 * net.sgen.p_mw, **settings)


def deviation(certificate: dc.Certificate) -> float:
    return np.maximum(certificate.bus.vm_max_pu - 1, 1 - certificate.bus.vm_min_pu).mean()


def figures(certificate: dc.Certificate) -> dict[str, float]:
    costs = dc.simulate(certificate.study, certificate.controller).costs
    return {
        "deviation_pu": deviation(certificate),
        "vm_max_pu": certificate.bus.vm_max_pu.max(),
        "reactive_mvarh": costs["reactive_mvarh"],
        "losses_mwh": costs["losses_mwh"],
        "loading_percent": certificate.branch.loading_max_percent.max(),
    }


def tuned(study: dc.Study, objective: str) -> dc.Certificate:
    start = time.process_time()
    design = dc.synthesize(study, objective=objective, form="curves")
    print(f"      {objective}: {time.process_time() - start:.2f} s of CPU.", *design.notes)
    return design.certificate


def nearest_to_nominal(net) -> dc.Certificate:
    bands = [
        (centre - half, centre + half)
        for centre in np.arange(0.95, 1.025, 0.01)
        for half in (0, 0.01)
    ]
    return min((dc.certify(study_of(net, *band)) for band in bands), key=deviation)


def latest_within(net, limits: tuple[float, float]) -> dc.Certificate:
    """Of curves that only absorb, the one that starts last, to 0.001 pu."""
    found, good, bad = None, 949, 1081
    while bad - good > 1:
        end = (good + bad) // 2
        trial = dc.certify(study_of(net, end / 1000 - 0.03, end / 1000, (0, -1), limits_pu=limits))
        found, good, bad = (trial, end, bad) if trial.within_limits else (found, good, end)
    return found


def main() -> None:
    warnings.simplefilter("ignore", dc.DroopCertWarning)
    for name in GRIDS:
        net = simbench.get_simbench_net(code := f"1-LV-{name}--2-sw")
        print(f"\n{code}")
        rows = {
            "vde4105": dc.certify(study_of(net)),
            "sum, search": nearest_to_nominal(net),
            "sum, tuned": tuned(study_of(net), "sum"),
        }
        inner = [c.bus.vm_max_pu.max() for c in (rows["vde4105"], rows["sum, search"])]
        limits = (0.9, 1.05 if name == "rural1" else round(np.mean(inner), 3))
        if inner[0] > limits[1] > inner[1]:
            rows["effort, search"] = latest_within(net, limits)
            rows["effort, tuned"] = tuned(study_of(net, limits_pu=limits), "effort")
        table = pd.DataFrame({key: figures(each) for key, each in rows.items()}).T
        print(table.to_string(float_format="%.4f"))
        mean, energy = table.deviation_pu, table.reactive_mvarh
        at_most("sum: deviation over the search's", mean["sum, tuned"] / mean["sum, search"], 1)
        if name == "rural1":
            at_most("sum: deviation over vde4105's", mean["sum, tuned"] / mean["vde4105"], 0.25)
        if "effort, tuned" in rows:
            at_least(f"effort: room to {limits[1]} pu", rows["effort, tuned"].margin_pu, 0)
            ratio = energy["effort, tuned"] / energy["effort, search"]
            at_most("effort: reactive energy over the search's", ratio, 1.1)


if __name__ == "__main__":
    main()
