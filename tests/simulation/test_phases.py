"""The three-phase power flow, against a plain one in sequences and against `runpp_3ph`."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._simulation.steady import solve
from pp_droopcert._verbs.study import case_of, snapshot_of
from tests.nets import phased_nets
from tests.nets.phased_nets import unbalanced_village, with_zero_sequence
from tests.nets.small_nets import village

STEEP = dc.Curve.paper(-0.01, 0, 0, 0.01)
VM = ["vm_a_pu", "vm_b_pu", "vm_c_pu"]


def varied(group):
    net = unbalanced_village()
    net.trafo["vector_group"] = group
    net.trafo["shift_degree"] = 0.0 if group == "YNyn" else 150.0
    net.sgen.loc[0, "type"] = "delta"
    pp.create_asymmetric_sgen(net, 2, p_a_mw=0.003, p_c_mw=0.001)
    pp.create_asymmetric_load(net, net.ext_grid.bus[0], p_a_mw=0.05)
    return net


@pytest.mark.parametrize("group", ["Dyn", "YNyn", "Yzn"])
def test_steep_droop_rests_on_a_solution_of_runpp_3ph(group):
    study = dc.Study.from_net(varied(group), phases=3, curve=STEEP, q_max_mvar=0.03)
    case, snapshot, head = case_of(study), snapshot_of(study), case_of(study).head_pu[:, 0]
    found = solve(case, case.droop(), case.profiles, head, nodes=case.bus_node, loading=True)
    values, own = case.profiles.values(0), case.inverters.q_input
    values[own] = found.q[0] / case.inputs.dq[own]
    snapshot.write(net := snapshot.copy(), case.inputs, values, head)
    snapshot.run(net)

    results, branches = net.res_bus_3ph, case.grid.branches
    np.testing.assert_allclose(found.vm[0], results.loc[case.bus[::3], VM].stack(), atol=1e-6)
    unbalance = results.unbalance_percent[case.bus]
    np.testing.assert_allclose(100 * found.unbalance[0], unbalance, atol=1e-4)
    for table in ("line", "trafo"):
        rows = np.array(branches.table) == table
        theirs = net[f"res_{table}_3ph"].filter(regex="loading_._percent").loc[branches.index[rows]]
        np.testing.assert_allclose(100 * found.loading[0, rows], theirs[::3].stack(), atol=1e-3)
    lost = sum(net[f"res_{t}_3ph"].filter(regex="^pl_").sum().sum() for t in ("line", "trafo"))
    assert found.losses[0] == pytest.approx(lost, abs=1e-7)

    sensed = [
        results.loc[row.bus, [f"vm_{phase}_pu" for phase in row.phases]].mean()
        for row in study.inverters.itertuples()
    ]
    on_curve = -3 * (np.square(sensed) - 1).clip(-0.01, 0.01)
    assert (np.abs(on_curve) < 0.029).any()
    np.testing.assert_allclose(found.q[0], on_curve, atol=1e-5)


def test_each_step_is_the_plain_power_flows_up_to_collapse():
    net = unbalanced_village()
    load = pd.DataFrame({0: np.append(np.linspace(0, 0.05, 10), 5.0)})
    study = dc.Study.from_net(net, phases=3, profiles={("asymmetric_load", "p_b_mw"): load})
    with pytest.warns(dc.DroopCertWarning, match="1 of 11 steps"):
        result = dc.simulate(study, "none", head_pu=1.02)
    assert list(result.vm_pu.columns[:3]) == [(net.bus.index[0], phase) for phase in "abc"]
    assert ("asymmetric_sgen", 1) in result.q_mvar and "phase b" in repr(result)
    case = case_of(study)
    for step in range(10):
        power = case.profiles.values(step) * np.stack([case.inputs.dp, case.inputs.dq])
        by_node = [np.bincount(case.inputs.node, row, case.grid.size) for row in power]
        vm = phased_nets.magnitudes(case.grid, phased_nets.solve(case.grid, *by_node, [1.02])[0])
        expected = vm[case.grid.balanced.nodes(case.bus[::3])].ravel()
        np.testing.assert_allclose(result.vm_pu.iloc[step], expected, atol=1e-10, rtol=0)


def test_a_balanced_net_moves_as_its_balanced_study_does():
    net = with_zero_sequence(village())
    settings = {"curve": STEEP, "volt_watt": [(1.0, 1.0), (1.05, 0.0)], "capability": "code"}
    one, three = (
        dc.transient(dc.Study.from_net(net, phases=count, **settings), duration_s=20, interval_s=1)
        for count in (1, 3)
    )
    assert np.ptp(one.vm_pu.to_numpy(), axis=0).max() > 1e-3
    np.testing.assert_allclose(three.vm_pu, np.repeat(one.vm_pu, 3, axis=1), atol=1e-7)
    np.testing.assert_allclose(three.p_mw, one.p_mw, atol=1e-7)
