"""Timing and reporting, shared by the benchmarks."""

import argparse
import copy
import resource
import time
import warnings
from collections.abc import Callable
from typing import Any

import pandapower as pp


def chosen_grids(text: str, quick: list[str], full: list[str], *flags: str) -> argparse.Namespace:
    """The command line's `patterns`, `full` and other flags, and the SimBench `codes` meant."""
    # Imported here, since recorded_results.py also runs on releases without this module.
    from pp_droopcert._files.formats.nets import simbench_codes

    parser = argparse.ArgumentParser(description=text.splitlines()[0])
    parser.add_argument("patterns", nargs="*")
    for flag in ("--full", *flags):
        parser.add_argument(flag, action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    patterns = arguments.patterns or (full if arguments.full else quick)
    arguments.codes = [code for pattern in patterns for code in simbench_codes(pattern)]
    return arguments


def seconds(call: Callable[[], object], repeats: int = 3) -> float:
    """The shortest wall time of a few calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def runpp_seconds(net: Any) -> float:
    """One warm `runpp` call with its default options."""
    net = copy.deepcopy(net)
    pp.runpp(net)
    return seconds(lambda: pp.runpp(net), repeats=10)


def peak_gb() -> float:
    """This process's peak resident memory, on Linux."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def at_most(what: str, value: float, target: float) -> None:
    _line(what, value, f"<= {target:g}", value <= target)


def at_least(what: str, value: float, target: float) -> None:
    _line(what, value, f">= {target:g}", value >= target)


def _line(what: str, value: float, target: str, met: bool) -> None:
    print(f"{'met ' if met else 'MISS'}  {what}: {value:.4g} (target {target})", flush=True)
