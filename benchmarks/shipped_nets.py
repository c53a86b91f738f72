"""Every net that pandapower and SimBench ship is certified soundly, or refused for a true cause.

    python benchmarks/shipped_nets.py            the smaller nets of pandapower, 7 of SimBench
    python benchmarks/shipped_nets.py --full     all of pandapower's, and all 246 of SimBench
    python benchmarks/shipped_nets.py 1-MV-      those whose name holds a given text

Whether a net ought to be refused is decided here from its tables, apart from the package.
Bands are held against `runpp` on the net as shipped.
"""

import argparse
import copy
import functools
import inspect
import itertools
import logging
import re
import sys
import warnings
from collections import Counter

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import simbench
from common import at_most

import pp_droopcert as dc

ROUNDING_PU = 1e-7
OUTSIDE = ("dcline", "svc", "ssc", "tcsc", "vsc")
SPREADS = (0.1, 0.05, 0.01)
POWERS = {
    "gen": ("p_mw",),
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar")),
    **dict.fromkeys(
        ("asymmetric_load", "asymmetric_sgen"),
        ("p_a_mw", "p_b_mw", "p_c_mw", "q_a_mvar", "q_b_mvar", "q_c_mvar"),
    ),
}
VARIANTS = {
    "create_cigre_network_mv": {"with_der": [False, "pv_wind", "all"]},
    "create_dickert_lv_network": {
        "feeders_range": ["short", "middle", "long"],
        "linetype": ["cable", "C&OHL"],
        "customer": ["single", "multiple"],
        "case": ["good", "average", "worse"],
    },
    "create_synthetic_voltage_control_lv_network": {
        "network_class": ["rural_1", "rural_2", "village_1", "village_2", "suburb_1"]
    },
    "ieee_european_lv_asymmetric": {"scenario": ["on_peak_566", "off_peak_1", "off_peak_1440"]},
    "lv_schutterwald": {"include_heat_pumps": [False, True]},
    "mv_oberrhein": {"scenario": ["load", "generation"], "include_substations": [False, True]},
}
ONLY_IN_FULL = re.compile(r"case(?!(33bw|9|14|30|39|118)$)|GB|iceland|kb_extrem|kerber_vorstadt")
SOME_SIMBENCH = (
    *("1-LV-rural1--0-no_sw", "1-LV-urban6--2-sw", "1-MV-rural--2-sw"),
    *("1-MV-urban--0-no_sw", "1-MV-comm--2-no_sw", "1-HV-urban--0-sw", "1-HV-mixed--2-sw"),
)


def shipped(full):
    """(name, a function that builds the net)."""
    for name, build in vars(pn).items():
        if not (inspect.isfunction(build) and build.__module__.startswith(pn.__name__)):
            continue
        if name in ("create_dickert_lv_feeders", "sorted_from_json"):
            continue
        if not full:
            if not ONLY_IN_FULL.search(name):
                yield name, build
            continue
        variants = VARIANTS.get(name, {})
        for values in itertools.product(*variants.values()):
            options = dict(zip(variants, values, strict=True))
            yield " ".join([name, *map(str, values)]), functools.partial(build, **options)
    for code in simbench.collect_all_simbench_codes() if full else SOME_SIMBENCH:
        yield code, functools.partial(dc.read_net, code)


def true_causes(net):
    """The words that a refusal must hold."""
    causes = {f"{table} " for table in OUTSIDE if net[table].in_service.any()}
    negative = (net.line.r_ohm_per_km[net.line.in_service] < 0).any()
    return causes | ({"r_ohm_per_km is negative"} if negative else set())


def near_its_values(net, spread):
    """Profiles whose box has each load within ± `spread` of its value, and all else at its own."""
    return {
        ("load", column): pd.DataFrame(
            np.outer([1 - spread, 1 + spread], values), None, values.index
        )
        for column, values in net.load[["p_mw", "q_mvar"]].items()
    }


def points(net, rng):
    """Values by (table, column): the two usual worst cases, and two at random."""
    if "profiles" not in net:
        full = {(t, c): net[t][c].copy() for t, columns in POWERS.items() for c in columns}
        for load, generation in ((1, 0), (0, 1), (1, 1), (0.5, 0.5)):
            yield {
                key: values * (rng.random(len(values)) < (generation if "gen" in key[0] else load))
                for key, values in full.items()
            }
        return
    # A year of every element does not fit in memory on the largest grids, so pick steps first.
    relative, sample = net.profiles, copy.copy(net)
    load, sun = (relative[name].drop(columns="time").sum(axis=1) for name in ("load", "renewables"))
    steps = [load.idxmax(), sun.idxmax(), *rng.integers(len(load), size=2)]
    sample["profiles"] = {
        name: frame.reindex(steps).reset_index(drop=True) for name, frame in relative.items()
    }
    frames = simbench.get_absolute_values(sample, profiles_instead_of_study_cases=True)
    for step in range(len(steps)):
        yield {key: frame.iloc[step] for key, frame in frames.items() if frame.size}


def corners(profiles, rng):
    """All low, all high, and two at random."""
    for odds in (0, 1, 0.5, 0.5):
        yield {
            key: frame.iloc[1].where(rng.random(frame.shape[1]) < odds, frame.iloc[0])
            for key, frame in profiles.items()
        }


def excess_pu(net, band, tried):
    """How far `runpp` gets outside the band; negative if it stays inside."""
    worst = -np.inf
    for point in list(tried):
        for (table, column), values in point.items():
            net[table][column] = values
        pp.runpp(net, numba=len(net.switch) > 1000, max_iteration=50)
        vm = net.res_bus.vm_pu[band.index].to_numpy()
        worst = np.max([worst, *(band.vm_min_pu - vm), *(vm - band.vm_max_pu)])
    return worst


def judge(net):
    """(outcome, detail). Outcomes in capitals are failures."""
    causes, rng = true_causes(net), np.random.default_rng(0)
    try:
        study = dc.Study.from_net(net)
    except dc.InputError as error:
        if causes and all(cause in str(error) for cause in causes):
            return "refused", ", ".join(sorted(map(str.strip, causes)))
        return "WRONGLY REFUSED", f"expected {sorted(causes)}: {str(error)[:300]}"
    if causes:
        return "ACCEPTED", f"despite {sorted(causes)}"
    # A transmission grid has no power flow with all its generators off and all its loads on.
    for spread in (None, *(() if "profiles" in net else SPREADS)):
        outcome, tried = "certified", points(net, rng)
        if spread is not None:
            profiles = near_its_values(net, spread)
            study = dc.Study.from_net(net, profiles=profiles, envelope="box")
            outcome, tried = f"certified with loads ± {spread:.0%}", corners(profiles, rng)
        try:
            return held(net, dc.certify(study, "none").bus, tried, outcome)
        except dc.NoCertificate as error:
            refusal = str(error)
    try:
        pp.runpp(net, numba=False, max_iteration=50)
    except pp.LoadflowNotConverged:
        return "no power flow", "runpp finds none either"
    return "NO BAND", refusal


def held(net, band, tried, outcome):
    excess = excess_pu(net, band, tried)
    detail = f"{len(band)} buses, {band.vm_min_pu.min():.4f} to {band.vm_max_pu.max():.4f} pu"
    if net.res_bus.vm_pu.count() != len(band):
        return "BUSES MISSING", detail
    return (outcome, detail) if excess <= ROUNDING_PU else ("OUTSIDE", f"{detail}, by {excess:.2g}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--full", action="store_true")
    parser.add_argument("parts", nargs="*")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    tally = Counter()
    for name, build in shipped(arguments.full or bool(arguments.parts)):
        if arguments.parts and not any(part in name for part in arguments.parts):
            continue
        try:
            net = build()
        except ValueError:
            if "dickert" in name:
                continue  # only some combinations of its options exist
            raise
        outcome, detail = judge(net)
        tally[outcome] += 1
        print(f"{name:48} {outcome}: {detail}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in tally.items()))
    failures = sum(count for outcome, count in tally.items() if outcome.isupper())
    at_most("nets misread, refused without cause, or without a band", failures, 0)
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
