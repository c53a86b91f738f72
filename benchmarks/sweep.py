"""The main job on SimBench's 36 low-voltage grids, against one year of DERController.

By default six grids stand for the 36, and the times are scaled. `--full` runs them all.
Needs Linux, to pin the workers, and two free cores.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import simbench as sb
from common import at_least, at_most
from simulation import HEAD_PU, der_seconds_per_step

import pp_droopcert as dc

ALL = Path(__file__).parents[1] / "scenarios" / "simbench_lv.toml"
GRIDS = 36
# Each of the six grids once, and each expansion stage twice.
SUBSET = [
    "1-LV-rural3--2-sw",
    "1-LV-semiurb5--2-no_sw",
    "1-LV-rural2--1-no_sw",
    "1-LV-urban6--1-sw",
    "1-LV-semiurb4--0-sw",
    "1-LV-rural1--0-no_sw",
]
# The smallest grid, on which the peer is quickest.
PEER_GRID = "1-LV-rural1--2-sw"


def peer_year_seconds():
    net = sb.get_simbench_net(PEER_GRID)
    absolute = sb.get_absolute_values(net, profiles_instead_of_study_cases=True)
    profiles = {key: frame for key, frame in absolute.items() if frame.size}
    study = dc.Study.from_net(net, head_pu=HEAD_PU)
    # This fills numba's cache, so that neither sweep pays for compiling.
    dc.compare(study)
    per_step, _ = der_seconds_per_step(net, profiles, study)
    return per_step * len(study.time)


def sweep_seconds(sources, cores):
    """For all 36 grids with one worker on each core, from the cluster's start to its end."""
    os.sched_setaffinity(0, cores)
    start = time.perf_counter()
    table = dc.sweep(sources, heads_pu=[(0.96, 1.04)], workers=len(cores), progress=False)
    measured = time.perf_counter() - start
    if (table["status"] != "ok").any():
        sys.exit(table.loc[table["status"] != "ok", ["source", "status"]].to_string())
    busy, loading = table["time_s"].sum(), table["load_s"].sum()
    print(
        f"      {len(cores)} worker(s), {len(table)} grids: {measured:.1f} s; the cases took "
        f"{busy:.1f} s, {loading / busy:.0%} of it in loading; {table['passed'].sum()} passed"
    )
    # The start is paid once, and each grid that was left out takes the mean time of the others.
    return measured + (GRIDS - len(table)) * busy / len(table) / len(cores)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    full = "--full" in sys.argv[1:]
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        sys.exit("This benchmark needs two cores.")
    year = peer_year_seconds()
    print(f"      DERController on {PEER_GRID}: {year / 60:.0f} min a year, scaled from its start")
    two, one = (sweep_seconds(ALL if full else SUBSET, cores[:count]) for count in (2, 1))
    how = "measured" if full else f"scaled from {len(SUBSET)} grids"
    print(f"      {GRIDS} grids, {how}: {two:.0f} s with two workers, {one:.0f} s with one")
    at_most(f"{GRIDS} grids / one DERController year ({how})", two / year, 0.2)
    at_least(f"two workers against one on a single core ({how})", one / two, 1.6)
