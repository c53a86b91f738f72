"""A net is refused with its cause, or its band holds what `runpp` finds on the user's own net."""

import numpy as np
import pandapower.networks as shipped
import pytest

import pp_droopcert as dc
from tests.nets.random_nets import FEATURES, mesh_features, random_net
from tests.sweep_oracle import runpp_voltages

POWERS = ("p_mw", "q_mvar", "loading_percent", "ps_mw", "qs_mvar", "p_a_mw", "q_c_mvar")
TABLES = ("load", "sgen", "storage", "motor", "ward", "asymmetric_load", "asymmetric_sgen")


def assert_inside(certificate, net):
    band, found = certificate.bus, runpp_voltages(net).dropna()
    assert list(band.index) == list(found.index)
    assert (found >= band.vm_min_pu - 1e-8).all() and (found <= band.vm_max_pu + 1e-8).all()


@pytest.mark.parametrize("seed", range(12))
def test_random_nets(seed):
    rng = np.random.default_rng(seed)
    features = FEATURES if seed == 0 else mesh_features(seed) if seed % 6 > 3 else None
    net = random_net(seed, features=features, buses=7)
    certificate = dc.certify(dc.Study.from_net(net, head_pu=(0.98, 1.03)), "none")
    full = {(t, c): net[t][c].copy() for t in TABLES for c in POWERS if c in net[t]}
    for load, generation, head in ((1, 0, 0.98), (0, 1, 1.03), (0.5, 0.5, 1.03)):
        for (table, column), values in full.items():
            odds = generation if table.endswith("sgen") else load
            net[table][column] = values * (rng.random(len(values)) < odds)
        net.ext_grid["vm_pu"] = head
        assert_inside(certificate, net)


@pytest.mark.parametrize("name", ["case33bw", "create_cigre_network_lv", "simple_mv_open_ring_net"])
def test_shipped_radial_nets(name):
    net = getattr(shipped, name)()
    certificate = dc.certify(dc.Study.from_net(net), "none")
    assert_inside(certificate, net)
    # With loads alone, the tables' values are the worst case.
    np.testing.assert_allclose(certificate.bus.vm_min_pu, net.res_bus.vm_pu, atol=1e-3)


@pytest.mark.parametrize("name", ["case14", "example_simple"])
def test_shipped_meshed_nets(name):
    net = getattr(shipped, name)()
    assert_inside(dc.certify(dc.Study.from_net(net), "none"), net)
