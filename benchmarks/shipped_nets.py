"""Every net that pandapower and SimBench ship is certified soundly, or refused for a true cause.

    python benchmarks/shipped_nets.py            the smaller nets of pandapower, 6 of SimBench
    python benchmarks/shipped_nets.py --full     all of pandapower's, and all 246 of SimBench
    python benchmarks/shipped_nets.py 1-MV-      those whose name holds a given text

Whether a net ought to be refused is decided here from pandapower's graph, apart from the package.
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

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import simbench
from common import at_most
from pandapower.topology import create_nxgraph

import pp_droopcert as dc

ROUNDING_PU = 1e-7
OUTSIDE = ("gen", "xward", "dcline", "svc", "ssc", "tcsc", "vsc")
POWERS = {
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
ONLY_IN_FULL = re.compile(r"case(?!33bw|9$)|GB|iceland|kb_extrem|kerber_vorstadt")
SOME_SIMBENCH = (
    *("1-LV-rural1--0-no_sw", "1-LV-urban6--2-sw", "1-MV-rural--2-sw"),
    *("1-MV-urban--0-no_sw", "1-MV-comm--2-no_sw", "1-HV-urban--0-sw"),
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
        yield code, functools.partial(simbench.get_simbench_net, code)


def true_causes(net):
    """(the words that a refusal must hold, the head bus of each island that has no such cause)."""
    graph = nx.Graph(create_nxgraph(net, include_dclines=False, include_trafo3ws=False))
    for index, trafo in net.trafo3w[net.trafo3w.in_service].iterrows():
        graph.add_edges_from((f"star {index}", trafo[f"{at}_bus"]) for at in ("hv", "mv", "lv"))
    switch = net.switch
    fusing = switch[(switch.et == "b") & switch.closed & ~(switch.z_ohm > 0)]
    fused = nx.utils.UnionFind()
    for bus, other in zip(fusing.bus, fusing.element, strict=True):
        fused.union(bus, other)
    graph = nx.relabel_nodes(graph, {bus: fused[bus] for bus in graph})
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))

    running = {table: net[table][net[table].in_service] for table in ("ext_grid", *OUTSIDE)}
    slacks = [*running["ext_grid"].bus, *running["gen"].bus[running["gen"].slack]]
    causes, clean = set(), []
    for island in nx.connected_components(graph):
        heads = {fused[bus]: bus for bus in slacks if fused[bus] in island}
        found = {"feed one island"} if len(heads) > 1 else set()
        if graph.subgraph(island).number_of_edges() >= len(island):
            found.add("loop")
        for table in OUTSIDE:
            at = {fused[bus] for bus in running[table].get("bus", running[table].get("from_bus"))}
            if (at - set(heads) if table == "gen" else at) & island:
                found.add(f"- {table} ")
        if heads:
            causes |= found
            clean += [] if found else heads.values()
    return causes, clean


def points(net, rng):
    """Values by (table, column): the two usual worst cases, and two at random."""
    if "profiles" not in net:
        full = {(t, c): net[t][c].copy() for t, columns in POWERS.items() for c in columns}
        for load, generation in ((1, 0), (0, 1), (1, 1), (0.5, 0.5)):
            yield {
                key: values * (rng.random(len(values)) < (generation if "sgen" in key[0] else load))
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


def excess_pu(net, band):
    """How far `runpp` gets outside the band; negative if it stays inside."""
    worst = -np.inf
    for point in list(points(net, np.random.default_rng(0))):
        for (table, column), values in point.items():
            net[table][column] = values
        pp.runpp(net, numba=len(net.switch) > 1000, max_iteration=50)
        vm = net.res_bus.vm_pu[band.index].to_numpy()
        worst = np.max([worst, *(band.vm_min_pu - vm), *(vm - band.vm_max_pu)])
    return worst


def judge(net):
    """(outcome, detail). Outcomes in capitals are failures."""
    causes, clean = true_causes(net)
    try:
        study, outcome = dc.Study.from_net(net), "certified"
        if causes:
            return "ACCEPTED", f"despite {sorted(causes)}"
    except dc.InputError as error:
        if not causes or not all(cause in str(error) for cause in causes):
            return "WRONGLY REFUSED", f"expected {sorted(causes)}: {str(error)[:300]}"
        if not clean:
            return "refused", ", ".join(sorted(cause.strip("- ") for cause in causes))
        study, outcome = dc.Study.from_net(net, head_bus=clean), "radial islands certified"
    try:
        band = dc.certify(study, "none").bus
    except dc.NoCertificate as error:
        return "NO BAND", str(error)
    excess = excess_pu(net, band)
    detail = f"{len(band)} buses, {band.vm_min_pu.min():.4f} to {band.vm_max_pu.max():.4f} pu"
    if outcome == "certified" and net.res_bus.vm_pu.count() != len(band):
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
