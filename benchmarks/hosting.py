"""Hosting capacity on the SimBench low-voltage grids under local droop.

python benchmarks/hosting.py [--full]

By default three grids, and with --full all six in each of their three scenarios.
"""

import sys
import warnings

import simbench
from common import at_least, at_most, seconds

import pp_droopcert as dc

GRIDS = ["rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6"]
SETTINGS = {
    "default limits": {},
    # Tight enough for the voltage to come before the overload on most grids.
    "limits to 1.045 pu": {"limits_pu": (0.9, 1.045)},
}


def certified(study: dc.Study) -> bool:
    try:
        return dc.certify(study).within_limits
    except dc.NoCertificate:
        return False


def measure(name: str, study: dc.Study) -> None:
    capacity = dc.hosting_capacity(study)
    print(
        f"\n{name}: factor {capacity.factor:.3f} ({capacity.stopped_by}), "
        f"overload at {capacity.overload_factor:.3f} ({capacity.overloaded_branch}), "
        f"safe to {capacity.safe_factor:.3f}"
    )
    today = seconds(lambda: dc.certify(study).safe)
    search = seconds(lambda: dc.hosting_capacity(study), repeats=2)
    print(f"      the search takes {search:.2f} s, and today's certificate {today:.3f} s")
    at_most("time, in certificates at today's size", search / today, 15)
    grown = study.scaled(capacity.factor)
    there = seconds(lambda: dc.certify(grown).safe, repeats=1)
    at_most("time, in certificates at that factor", search / there, 15)

    voltages, (low, high) = dc.simulate(grown).vm_pu, study.limits_pu
    room = min(voltages.to_numpy().min() - low, high - voltages.to_numpy().max())
    at_least("the year in AC at that factor: room to the limits, pu", room, 0)
    costs = dc.simulate(study.scaled(capacity.safe_factor)).costs
    loading = max(costs.line_loading_percent, costs.trafo_loading_percent)
    at_most("the year in AC at the safe factor: loading, %", loading, 100)
    if capacity.safe_factor < capacity.factor:
        at_least("and where loading ends it, %", loading, 98)
    above = study.scaled(capacity.factor * (1.005 if capacity.stopped_by == "voltage" else 1.02))
    at_most("a factor just above is certified too", certified(above), 0)
    early = capacity.first_limit == "no_certificate"
    at_most("stops for lack of a certificate before an overload", early, 0)
    if capacity.first_limit == "voltage":
        witness = capacity.certificate.witness(capacity.limiting_bus, capacity.limiting_side)
        limit = high if witness.side == "high" else low
        at_most("from the witness to the limit, pu", abs(limit - witness.vm_pu), 0.003)


def main() -> None:
    warnings.simplefilter("ignore", dc.DroopCertWarning)
    codes = [f"1-LV-{grid}--2-sw" for grid in GRIDS[:3]]
    if "--full" in sys.argv:
        codes = [f"1-LV-{grid}--{scenario}-sw" for grid in GRIDS for scenario in range(3)]
    for code in codes:
        net = simbench.get_simbench_net(code)
        for setting, options in SETTINGS.items():
            measure(f"{code}, {setting}", dc.Study.from_net(net, **options))


if __name__ == "__main__":
    main()
