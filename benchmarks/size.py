"""Time and memory at ten times the usual buses and steps, and on a chain 5,000 buses deep.

Each job reads a net from JSON and its PV profiles from CSV, builds the study, certifies it and
simulates every step. It runs in a process of its own, so that its peak memory is its own.
`--full` adds ten times the buses and the steps at once, which takes some minutes and about 10 GB.
"""

import multiprocessing
import re
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
from common import at_most

import pp_droopcert as dc

YEAR = 35_136
SHAPES = 8
# Growth in step with the job, with room for caches and noise. Squared growth would give 10.
ALLOWANCE = 2


class Job(NamedTuple):
    buses: int
    steps: int
    feeders: int

    def __str__(self):
        return f"{self.buses:,} buses in {self.feeders} feeders, {self.steps:,} steps"


def shapes(steps, seed):
    """Daily curves between 0 and 1, each with its own weather."""
    daylight = np.sin(np.pi * np.arange(steps) / 96)[:, None] ** 2
    return daylight * np.random.default_rng(seed).uniform(0.3, 1, (steps, SHAPES))


def write_files(job, folder):
    """Chains that hang off one busbar, each 600 m long with 80 kW of load and 120 kW of PV."""
    depth = job.buses // job.feeders
    net = pp.create_empty_network()
    buses = pp.create_buses(net, job.buses + 1, 0.4)[1:]
    pp.create_ext_grid(net, 0)
    parents = np.where((buses - 1) % depth, buses - 1, 0)
    pp.create_lines(net, parents, buses, 0.6 / depth, "NAYY 4x150 SE")
    pp.create_loads(net, buses, 0.08 / depth, 0.02 / depth)
    plants = pp.create_sgens(net, buses[9::10], 1.2 / depth)
    pp.to_json(net, folder / "net.json")
    kw = shapes(job.steps, 1)[:, plants % SHAPES] * 1200 / depth
    times = pd.date_range("2016-01-01", periods=job.steps, freq="15min", name="time")
    pd.DataFrame(kw.round(4), times).to_csv(folder / "pv.csv")


def megabytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000


def run(job, folder):
    seconds = {}

    def timed(stage, call, *arguments, **options):
        start = time.perf_counter()
        result = call(*arguments, **options)
        seconds[stage] = time.perf_counter() - start
        return result

    net = timed("read net", dc.read_net, folder / "net.json")
    files = {("sgen", "p_mw"): folder / "pv.csv"}
    profiles = timed("read profiles", dc.read_profiles, net, files, unit="kW")
    loads = shapes(job.steps, 2)[:, net.load.index % SHAPES]
    loads *= net.load.p_mw.to_numpy()
    profiles["load", "p_mw"] = pd.DataFrame(loads, profiles["sgen", "p_mw"].index)
    study = timed("study", dc.Study.from_net, net, profiles=profiles, head_pu=(0.98, 1.02))
    band = timed("certify", dc.certify, study).bus
    simulation = timed("simulate", dc.simulate, study, head_pu=1.02)
    if not simulation.converged.all() or (simulation.vm_pu.max() > band.vm_max_pu + 1e-9).any():
        raise SystemExit(f"{job}: the simulation fails or leaves the band")
    return seconds


def measure(job, folder, warm_up, warm_up_folder):
    warnings.simplefilter("ignore", dc.DroopCertWarning)
    run(warm_up, warm_up_folder)
    before = megabytes("VmRSS")
    return {**run(job, folder), "memory": megabytes("VmHWM") - before}


def main():
    usual, chain = Job(130, YEAR, 5), Job(500, 960, 1)
    pairs = {
        "ten times the buses": (usual, Job(1300, YEAR, 50)),
        "ten times the steps": (usual, Job(130, 10 * YEAR, 5)),
        "a chain ten times as deep": (chain, Job(5000, 960, 1)),
    }
    if "--full" in sys.argv:
        pairs["ten times both"] = (usual, Job(1300, 10 * YEAR, 50))
    warm_up, figures = Job(20, 960, 2), {}
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        tempfile.TemporaryDirectory() as small,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh,
    ):
        write_files(warm_up, Path(small))
        for job in dict.fromkeys(job for pair in pairs.values() for job in pair):
            write_files(job, Path(folder))
            figures[job] = fresh.submit(measure, job, Path(folder), warm_up, Path(small)).result()
    table = pd.DataFrame({str(job): row for job, row in figures.items()}).T
    print("Seconds, and MB of memory", table.round(2).to_string(), sep="\n")
    for name, (base, large) in pairs.items():
        growth = large.buses * large.steps / (base.buses * base.steps)
        for stage in table:
            ratio = figures[large][stage] / figures[base][stage]
            at_most(f"{name}, {stage}, times the smaller job's", ratio, ALLOWANCE * growth)


if __name__ == "__main__":
    main()
