"""Small studies for the tests of synthesis."""

import numpy as np
import pandapower as pp
import pandas as pd

import pp_droopcert as dc
from tests.nets.line_trees import tree_net
from tests.nets.random_nets import FEATURES, built_once, random_net

LINEAR_FEATURES = [name for name in FEATURES if name != "voltage_dependent"]


def shared_shapes(net, rng, steps):
    """Profiles in which the generators share two shapes, and each load has its own."""
    sun = rng.random((steps, 2))[:, rng.integers(2, size=len(net.sgen))]
    return {
        ("sgen", "p_mw"): pd.DataFrame(sun * net.sgen.p_mw.to_numpy(), columns=net.sgen.index),
        ("load", "p_mw"): pd.DataFrame(
            rng.random((steps, len(net.load))) * net.load.p_mw.to_numpy(), columns=net.load.index
        ),
    }


def random_study(
    seed, envelope="profile", *, features=LINEAR_FEATURES, buses=10, also=(), **arguments
):
    """On a net with about a third of `features`, and all of `also`."""
    rng = np.random.default_rng(seed)
    drawn = [name for name in features if rng.random() < 0.35]
    net = random_net(seed, features=[*drawn, *also], buses=buses)
    profiles = shared_shapes(net, rng, 12)
    arguments = {"head_pu": (0.98, 1.03), "margin": 0.1 * (envelope == "margin"), **arguments}
    kind = "box" if envelope == "box" else "profile"
    return dc.Study.from_net(net, profiles=profiles, envelope=kind, **arguments)


@built_once
def forked_net():
    """Feeders 0-1-2-3-4 and 0-5-6-7, with sgens 0 to 4 at buses 1, 2, 4, 6 and 7."""
    net = tree_net([0, 1, 2, 3, 0, 5, 6], np.full(7, 0.03), np.linspace(0.02, 0.035, 7))
    pp.create_loads(net, np.arange(1, 8), 0.008, 0.002)
    pp.create_sgens(net, [1, 2, 4, 6, 7], [0.05, 0.07, 0.06, 0.05, 0.04])
    return net


def forked_study(**arguments):
    net = forked_net()
    profiles = shared_shapes(net, np.random.default_rng(0), 40)
    return dc.Study.from_net(net, **{"profiles": profiles, "head_pu": (1.0, 1.02), **arguments})


def bounds(certificate):
    """The largest |vm_pu² − 1| at each bus."""
    return np.maximum(certificate.bus.vm_max_pu**2 - 1, 1 - certificate.bus.vm_min_pu**2)


def deviations(certificate):
    return np.maximum(certificate.bus.vm_max_pu - 1, 1 - certificate.bus.vm_min_pu)
