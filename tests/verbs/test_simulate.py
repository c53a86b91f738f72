import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_droopcert as dc
from tests.nets.random_nets import FEATURES, random_net
from tests.simulation.studies import random_profiles, random_study, two_buses

BRANCHES = ("line", "trafo", "trafo3w", "impedance", "switch")


def in_pandapower(net, profiles, simulation, step, head_pu):
    for (table, column), frame in profiles.items():
        net[table][column] = frame.iloc[step]
    q = simulation.q_mvar.iloc[step]
    net.sgen.loc[q.index, "q_mvar"] = q / net.sgen.loc[q.index, "scaling"]
    net.ext_grid["vm_pu"] = head_pu
    pp.runpp(net, tolerance_mva=1e-10 / net.sn_mva, max_iteration=100, numba=False)


@pytest.mark.parametrize("seed", range(6))
def test_voltages_law_and_costs_agree_with_pandapower(seed):
    net = random_net(seed, features=FEATURES if seed == 0 else None)
    profiles, heads = random_profiles(net, steps=3), [0.95, 1.0, 1.06]
    study = dc.Study.from_net(net, profiles=profiles)
    simulation = dc.simulate(study, head_pu=heads, step_s=3600)

    losses, loading = 0, {}
    for step, head in enumerate(heads):
        in_pandapower(net, profiles, simulation, step, head)
        vm = net.res_bus["vm_pu"]
        assert simulation.vm_pu.iloc[step].to_dict() == pytest.approx(
            vm.dropna().to_dict(), abs=1e-8
        )
        share = np.interp(vm[study.inverters["bus"]], [0.93, 0.97, 1.03, 1.07], [1, 0, 0, -1])
        wanted = share * study.inverters["q_max_mvar"].to_numpy()
        assert simulation.q_mvar.iloc[step].to_numpy() == pytest.approx(wanted, abs=1e-8)
        losses += sum(net[f"res_{table}"]["pl_mw"].sum() for table in BRANCHES[:-1])
        losses += (net.res_switch["p_from_mw"] + net.res_switch["p_to_mw"])[
            net.switch["z_ohm"] > 0
        ].sum()
        for table in BRANCHES[:3]:
            for index, percent in net[f"res_{table}"]["loading_percent"].dropna().items():
                loading[f"{table} {index}"] = max(percent, loading.get(f"{table} {index}", 0))

    costs, q = simulation.costs, simulation.q_mvar.abs()
    assert costs.losses_mwh == pytest.approx(losses, rel=1e-5)
    assert costs.reactive_mvarh == pytest.approx(q.sum().sum())
    assert costs.reserve_used_percent == pytest.approx(
        100 * (q.max() / study.inverters["q_max_mvar"]).max()
    )
    for kind in ("line", "trafo"):
        peak = max((value for name, value in loading.items() if kind in name), default=0)
        assert costs[f"{kind}_loading_percent"] == pytest.approx(peak, rel=1e-5)
    assert loading[costs.most_loaded_branch] == pytest.approx(max(loading.values()), rel=1e-5)


def test_each_island_has_its_own_head():
    study = random_study(0, ["islands"])
    simulation = dc.simulate(study, head_pu=np.tile([0.97, 1.05], (12, 1)))
    assert simulation.vm_pu[[0, 10]].to_numpy() == pytest.approx(np.tile([0.97, 1.05], (12, 1)))


def test_the_default_is_the_tables_values_at_the_middle_of_the_head_range():
    net = random_net(1, features=())
    net.sgen["q_mvar"] = 0.002
    simulation = dc.simulate(dc.Study.from_net(net, head_pu=(0.98, 1.04), buses=[7, 3]), "none")
    net.ext_grid["vm_pu"] = 1.01
    pp.runpp(net, numba=False)
    assert simulation.vm_pu.iloc[0].to_dict() == pytest.approx(net.res_bus.vm_pu[[7, 3]].to_dict())
    assert simulation.q_mvar.to_numpy().tolist() == [[0.002] * 3]


def test_a_step_beyond_collapse_is_kept_and_reported():
    with pytest.warns(dc.DroopCertWarning, match=r"1 of 3 steps did not converge \(step 1\)"):
        simulation = dc.simulate(two_buses([1.0, 50.0, 2.0]))
    assert simulation.converged.tolist() == [True, False, True]
    assert simulation.vm_pu[1].isna().tolist() == [False, True, False]
    assert "1 of the steps did not converge" in repr(simulation)
    assert "Overloaded: line 0" in repr(simulation)


def test_energies_follow_the_time_stamps():
    hourly = pd.date_range("2024-01-01", periods=3, freq="h")
    stamped, plain = (
        dc.simulate(two_buses([1.0] * 3, r_ohm=0.01, index=index)) for index in (hourly, None)
    )
    assert stamped.vm_pu.index.equals(hourly)
    assert stamped.costs.losses_mwh == pytest.approx(4 * plain.costs.losses_mwh)
    assert stamped.costs.losses_mwh == pytest.approx(3 * 0.01 / stamped.vm_pu[1].iloc[0] ** 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"head_pu": [1.0, 1.0]}, "one value for each of the 3 steps"),
        ({"head_pu": [1.0, np.nan, 1.0]}, "nan at position 1"),
        ({"head_pu": 230}, "per unit"),
        ({"head_pu": "1.0"}, "must hold numbers"),
        ({"head_pu": lambda time: 1.0}, "must hold numbers"),
        ({"step_s": 0}, "step_s must be positive"),
        ({"controller": "drop"}, "Did you mean 'droop'"),
        ({"study": {}}, "takes a Study"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(dc.InputError, match=message):
        dc.simulate(**{"study": two_buses([1.0] * 3), **arguments})
