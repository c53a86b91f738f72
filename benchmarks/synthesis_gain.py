"""What a design gains over the grid code on SimBench's LV grids, and what it costs.

The head is at 1.025 pu, and each reserve is 0.4843 × p_mw. A deviation is the mean over the buses
of the largest |vm_pu − 1|: settled for the grid code, and at all times for a design. Limits of
0.97 to 1.045 pu, which the grids do not all keep by themselves, give "effort" something to do.
"""

import warnings

import numpy as np
import pandas as pd
import simbench
from common import at_most

import pp_droopcert as dc

TARGETS = {"rural1": 0.45} | dict.fromkeys(
    ("rural2", "rural3", "semiurb4", "semiurb5", "urban6"), 0.85
)
EFFORT_LIMITS_PU = (0.97, 1.045)


def figures(certificate: dc.Certificate) -> dict[str, float]:
    bus = certificate.bus
    costs = dc.simulate(certificate.study, certificate.controller).costs
    return {
        "deviation_pu": np.maximum(bus.vm_max_pu - 1, 1 - bus.vm_min_pu).mean(),
        "vm_min_pu": bus.vm_min_pu.min(),
        "vm_max_pu": bus.vm_max_pu.max(),
        "losses_mwh": costs["losses_mwh"],
        "reactive_mvarh": costs["reactive_mvarh"],
    }


def main() -> None:
    warnings.simplefilter("ignore", dc.DroopCertWarning)
    for name, target in TARGETS.items():
        net = simbench.get_simbench_net(code := f"1-LV-{name}--2-sw")
        settings = {"head_pu": (1.025, 1.025), "q_max_mvar": 0.4843 * net.sgen.p_mw}
        study = dc.Study.from_net(net, **settings)
        rows = {
            "vde4105": figures(dc.certify(study)),
            "sum": figures(dc.synthesize(study).certificate),
        }
        try:
            narrow = dc.Study.from_net(net, **settings, limits_pu=EFFORT_LIMITS_PU)
            rows["effort"] = figures(dc.synthesize(narrow, objective="effort").certificate)
        except dc.Infeasible as error:
            print(f"effort: {error}")
        table = pd.DataFrame(rows).T.rename_axis(columns=code)
        print(table.to_string(float_format="%.4f"))
        ratio = table.deviation_pu["sum"] / table.deviation_pu["vde4105"]
        at_most(f"{code}, the design's deviation over the grid code's", ratio, target)


if __name__ == "__main__":
    main()
