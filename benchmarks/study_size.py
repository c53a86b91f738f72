"""Time and memory grow in step with the buses, the steps and the depth of a grid."""

import tracemalloc
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
from common import at_most, runpp_seconds, seconds

import pp_droopcert as dc

YEAR = 35_136
# Tenfold input may cost this much more: ten, and room for caches and timing noise.
IN_STEP = 15


def grid(feeders, depth):
    """Equal 20 km feeders, with a load at each bus and an sgen at every tenth."""
    net = pp.create_empty_network()
    far = pp.create_buses(net, feeders * depth + 1, 20.0)[1:]
    pp.create_ext_grid(net, 0)
    near = np.where((far - 1) % depth, far - 1, 0)
    pp.create_lines_from_parameters(net, near, far, 20 / depth, 0.2, 0.12, 250, 0.4)
    pp.create_loads(net, far, 4 / depth, 1 / depth)
    pp.create_sgens(net, far[9::10], 40 / depth)
    return net


def profiles(net, steps):
    """Twelve noisy daily shapes for the loads and three for the sgens, scaled by element."""
    rng, day = np.random.default_rng(0), np.sin(np.arange(steps) * np.pi / 96)[:, None] ** 2
    result = {}
    for table, count in (("load", 12), ("sgen", 3)):
        shapes = (day * rng.uniform(0.5, 1, (steps, count))).T
        values = shapes[np.arange(len(net[table])) % count] * net[table].p_mw.to_numpy()[:, None]
        result[table, "p_mw"] = pd.DataFrame(values.T)
    return result


def cost(name, net, frames=None):
    """(seconds, MB beyond the input) for a study and its settled certificate."""

    def job():
        return dc.certify(dc.Study.from_net(net, profiles=frames, head_pu=(0.98, 1.02)))

    tracemalloc.start()
    job()
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    time = seconds(job, repeats=2)
    print(f"      {name}: {time:.2f} s, {megabytes:.0f} MB", flush=True)
    return np.array([time, megabytes])


def compare(what, small, large):
    for measure, ratio in zip(("time", "memory"), large / small, strict=True):
        at_most(f"{measure} for {what}", ratio, IN_STEP)


def main():
    warnings.simplefilter("ignore")
    usual = grid(4, 25)
    dc.certify(dc.Study.from_net(usual, profiles=profiles(usual, 96)))  # compile first
    year = cost("101 buses, a year", usual, profiles(usual, YEAR))
    compare("10 × the steps", year, cost("101 buses, ten years", usual, profiles(usual, 10 * YEAR)))
    wide = grid(40, 25)
    compare("10 × the buses", year, cost("1,001 buses, a year", wide, profiles(wide, YEAR)))
    box = cost("1,001 buses, box", wide)
    compare("10 × the buses again", box, cost("10,001 buses, box", grid(400, 25)))
    chain = grid(1, 5000)
    deep = cost("a chain of 5,000, box", chain)
    compare("10 × the depth", cost("a chain of 500, box", grid(1, 500)), deep)

    study = seconds(lambda: dc.Study.from_net(chain))
    at_most("reading the chain of 5,000, in runpp calls", study / runpp_seconds(chain), 3)


if __name__ == "__main__":
    main()
