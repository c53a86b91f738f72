"""Meshed grids against `runpp` on the user's own net: the simulation agrees, and the bands hold."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._analysis.witness_search import guide
from pp_droopcert._certificates.ac.meshed.angle import Angle
from pp_droopcert._certificates.ac.proof import prove
from pp_droopcert._simulation.steady import solve
from pp_droopcert._verbs.controller import resolve
from pp_droopcert._verbs.study import case_of
from tests.certificates.test_ac_soundness import without_rests, worst_excess
from tests.certificates.trials import (
    TOLERANCE,
    coordinated,
    excess,
    limited,
    random_study,
    trial_points,
)
from tests.nets.random_nets import mesh_features, random_net


def runpp(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-10 / net.sn_mva, max_iteration=100)
    return net.res_bus.vm_pu


@pytest.mark.parametrize("seed", range(7))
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


@pytest.mark.parametrize("seed", range(6))
def test_runpp_stays_inside(seed):
    study = random_study(seed, mesh_features(seed))
    case = case_of(study)
    law = resolve(study, ["droop", coordinated(study, seed), "none"][seed % 3])[1]
    law = limited(case, law, seed) if seed % 2 else law
    for settled in (True, False):
        band = prove(case, law, settled=settled, guide=guide(case, law))
        assert worst_excess(study, law, band, settled, seed) < TOLERANCE


def test_a_proof_without_the_rest_of_the_angle_is_caught(monkeypatch):
    dispatch = pd.DataFrame([[163.0, 0.0], [0.0, 85.0], [163.0, 85.0]])
    case = case_of(dc.Study.from_net(pn.case9(), profiles={("gen", "p_mw"): dispatch}))
    law = case.no_control()
    points = trial_points(case, law, True, 0)
    assert excess(prove(case, law, settled=True), points).max() < TOLERANCE
    without_rests(Angle)(monkeypatch)
    assert excess(prove(case, law, settled=True), points).max() > 100 * TOLERANCE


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
        above = runpp(certificate.witness(bus, side).to_net())[bus] - bound
        assert 0 <= (above if side == "low" else -above) < 0.001
