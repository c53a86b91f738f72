"""Small studies with profiles, for the tests of the simulating verbs."""

import numpy as np
import pandapower as pp
import pandas as pd

import pp_droopcert as dc
from tests.nets.random_nets import empty_net, random_net


def random_profiles(net, steps=12, seed=0):
    rng = np.random.default_rng(seed)
    return {
        (table, column): pd.DataFrame(
            rng.random((steps, len(net[table]))) * net[table][column].to_numpy(),
            columns=net[table].index,
        )
        for table, column in [("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw")]
    }


def random_study(seed, features=(), **options):
    net = random_net(seed, features=features)
    options = {"profiles": random_profiles(net), "head_pu": (0.96, 1.04), **options}
    return dc.Study.from_net(net, **options)


def two_buses(load_mw=(0.0,), *, r_ohm=0.0, x_ohm=0.1, index=None, **options):
    """At 1 kV, so that ohms are per unit."""
    net = empty_net()
    pp.create_buses(net, 2, 1.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, r_ohm, x_ohm, 0.0, 1.0)
    pp.create_load(net, 1, 0.0)
    pp.create_sgen(net, 1, 0.0)
    profiles = {("load", "p_mw"): pd.DataFrame({0: load_mw}, index)}
    return dc.Study.from_net(net, profiles=profiles, **{"q_max_mvar": 0.5, **options})
