"""The first-order model of a mesh, against differences of `runpp` on a grid that is nearly idle."""

import numpy as np
import pandapower as pp
import pytest

import pp_droopcert as dc
from pp_droopcert._verbs.study import case_of
from tests.nets.random_nets import MESH_FEATURES, random_net


def solved(net, grid):
    pp.runpp(net, numba=False, tolerance_mva=1e-11)
    return net.res_bus.vm_pu[grid.bus].to_numpy() ** 2, net.res_line.p_to_mw.to_numpy()


@pytest.mark.parametrize("feature", MESH_FEATURES)
def test_sensitivities_and_flows_are_those_of_runpp(feature):
    net = random_net(1, features=[feature])
    for table in ("load", "sgen", "gen"):
        net[table]["scaling"] = 0.0
    net.xward[["ps_mw", "qs_mvar", "pz_mw", "qz_mvar"]] = 0.0
    net.trafo[["pfe_kw", "i0_percent"]] = net.line["c_nf_per_km"] = 0.0
    grid = case_of(dc.Study.from_net(net)).grid
    assert not grid.radial
    idle, idle_flow = solved(net, grid)
    unloaded = grid.unloaded(net.ext_grid.vm_pu.to_numpy()[:1] ** 2)
    np.testing.assert_allclose(unloaded[grid.bus_node], idle, atol=1e-3)

    node, probe = grid.nodes(np.array([7])), pp.create_sgen(net, 7, 0.0)
    unit, lines = np.eye(grid.size)[node[0]], np.array(grid.branches.table) == "line"
    for power, impedance in ((np.array([1, 0]), grid.r), (np.array([0, 1]), grid.x)):
        net.sgen.loc[probe, ["p_mw", "q_mvar"]] = 1e-4 * power
        u, flow = solved(net, grid)
        column = grid.sensitivity(impedance, grid.bus_node, node)[:, 0]
        np.testing.assert_allclose(column, (u - idle) / 1e-4, atol=0.06 * np.abs(column).max())
        np.testing.assert_allclose(grid.rise(impedance, unit)[grid.bus_node], column, atol=1e-12)
        row = grid.sensitivity(impedance, grid.bus_node[3:4], np.arange(grid.size))
        assert row[0, node[0]] == pytest.approx(column[3], abs=1e-12)
        ours = grid.flows(*np.outer(power, unit))[0, grid.branches.node] * grid.branches.share.real
        np.testing.assert_allclose(np.abs(ours[lines]), np.abs(flow - idle_flow) / 1e-4, atol=0.06)
