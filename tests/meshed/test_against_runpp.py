"""Meshed grids against `runpp` on the user's own net: the simulation agrees, and the bands hold."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._simulation.steady import solve
from pp_droopcert._verbs.study import case_of
from tests.certificates.test_ac_soundness import certified_excess
from tests.certificates.trials import TOLERANCE, coordinated, random_study
from tests.nets.random_nets import mesh_features, random_net


def runpp(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-10 / net.sn_mva, max_iteration=100)
    return net.res_bus.vm_pu


@pytest.mark.parametrize("seed", range(10))
def test_the_closed_loop_is_a_solution_of_runpp(seed):
    net = random_net(seed, features=mesh_features(seed))
    study = dc.Study.from_net(net, curve=dc.Curve.paper(-0.05, 0, 0, 0.05), q_max_mvar=0.01)
    case = case_of(study)
    found = solve(case, case.droop(), case.profiles, case.head_pu[:, 0], loading=True)
    sgens, branches = case.inverters.index, case.grid.branches
    net.sgen.loc[sgens, "q_mvar"] = found.q[0] / net.sgen.scaling[sgens]
    vm = runpp(net)
    np.testing.assert_allclose(found.vm[0, case.bus_node], vm[case.bus], atol=1e-9, rtol=0)
    on_curve = -0.2 * (vm[case.inverters.bus] ** 2 - 1).clip(-0.05, 0.05)
    np.testing.assert_allclose(found.q[0], on_curve, atol=1e-9)
    for table in {"line", "trafo"}.intersection(branches.table):
        rows = np.array(branches.table) == table
        expected = net[f"res_{table}"].loading_percent[branches.index[rows]]
        np.testing.assert_allclose(100 * found.loading[0, rows], expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_runpp_stays_inside(seed):
    study = random_study(seed, mesh_features(seed))
    jobs = [("none", "settled"), ("droop", "settled"), ("droop", "all_time")]
    jobs.append((coordinated(study, seed), ["settled", "all_time"][seed % 2]))
    for controller, method in jobs:
        assert certified_excess(dc.certify(study, controller, method), seed) < TOLERANCE


@pytest.fixture(scope="module")
def case14():
    net = pn.case14()
    profiles = {
        ("load", column): pd.DataFrame(np.outer([0.8, 1.2], net.load[column]))
        for column in ("p_mw", "q_mvar")
    }
    return net, dc.Study.from_net(net, profiles=profiles, envelope="box", inverters=[])


def test_a_transmission_grid_has_a_tight_band(case14):
    certificate = dc.certify(case14[1], "none")
    band = certificate.bus
    assert (band.vm_min_pu[case14[0].gen.bus] == case14[0].gen.vm_pu.to_numpy()).all()
    for bus, side in [(13, "low"), (13, "high"), (4, "low")]:
        bound = band["vm_min_pu" if side == "low" else "vm_max_pu"][bus]
        gap = (runpp(certificate.witness(bus, side).to_net())[bus] - bound) * (side == "low" or -1)
        assert 0 <= gap < 0.001
