"""Each measure on a village, held against pandapower's own control loop."""

import copy
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_droopcert as dc
from tests.nets.phased_nets import unbalanced_village
from tests.nets.small_nets import village
from tests.nets.town import town

HOURS = pd.date_range("2024-06-01", periods=48, freq="h")


def day_profiles(pv_mw, load_mw):
    rng, hour = np.random.default_rng(0), HOURS.hour.to_numpy()[:, None]
    sun = np.sin(np.pi * (hour - 6) / 12).clip(min=0) * rng.uniform(0.8, 1, (48, 2))
    return {
        ("sgen", "p_mw"): pd.DataFrame(sun * pv_mw, HOURS),
        ("load", "p_mw"): pd.DataFrame(rng.uniform(0.1, 1, (48, 3)) * load_mw, HOURS),
    }


def planned(pv_mw, load_mw=0.03, high=1.1, trafo_mva=0.4, line_ka=0.5):
    net, profiles = village(), day_profiles(np.array(pv_mw), load_mw)
    net.sgen["p_mw"], net.trafo["sn_mva"], net.line["max_i_ka"] = pv_mw, trafo_mva, line_ka
    study = dc.Study.from_net(net, profiles=profiles, limits_pu=(0.9, high))
    return net, profiles, dc.recommend(study)


def in_pandapower(net, profiles, plan, steps, **signals):
    """By step: the highest voltage and loading, and the power that is cut off."""
    net, found = copy.deepcopy(net), []
    control = dc.apply(net, plan)
    vars(control).update(signals)
    for step in steps:
        for (table, column), values in profiles.items():
            net[table][column] = values.iloc[step]
        pp.runpp(net, run_control=True, numba=False)
        loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
        cut = profiles["sgen", "p_mw"].iloc[step].sum() - net.res_sgen.p_mw.sum()
        found.append((net.res_bus.vm_pu.max(), loading, cut))
    return pd.DataFrame(found, columns=["vm", "loading", "cut"])


def hardest(profiles, count=2):
    export = profiles["sgen", "p_mw"].sum(axis=1) - profiles["load", "p_mw"].sum(axis=1)
    return np.argsort(-export.to_numpy())[:count]


@pytest.fixture(scope="module")
def small_transformer():
    return planned([0.12, 0.14], trafo_mva=0.12)


@pytest.mark.parametrize(
    ("high", "measure"), [(1.1, "none"), (1.052, "droop"), (1.04, "curves"), (1.028, "curtail")]
)
def test_the_first_safe_measure_keeps_the_voltage_in_pandapower(high, measure):
    net, profiles, plan = planned([0.18, 0.1], high=high)
    assert plan.measure == measure and plan.certificate.safe and plan.failures.empty
    assert plan.certificate.method == "settled"
    assert not plan.options.safe[: plan.options.index.get_loc(measure)].any()
    assert in_pandapower(net, profiles, plan, hardest(profiles)).vm.max() <= high
    assert (plan.curtailed_mwh > 0) == (measure == "curtail")
    assert repr(plan).startswith(f"Measure: {measure}.")


def test_caps_that_follow_the_demand_lose_hardly_more_than_must_be_lost(small_transformer):
    net, profiles, plan = small_transformer
    assert plan.measure == "curtail" and plan.today.loading_verdict == "violated"
    export = profiles["sgen", "p_mw"].sum(axis=1) - profiles["load", "p_mw"].sum(axis=1)
    # The transformer takes 0.12 MVA, a little more at a raised voltage and with the lines' losses.
    least = (export - 0.12 * 1.05).clip(lower=0).sum()
    assert least < plan.curtailed_mwh < 1.2 * least
    assert plan.options.curtailed_mwh["fixed cap"] > 1.3 * plan.curtailed_mwh
    assert "Whatever the reactive power, trafo 0" in plan.options.note["curves"]
    steps = hardest(profiles, 3)
    found = in_pandapower(net, profiles, plan, steps)
    assert found.loading.min() > 97 and found.loading.max() <= 100
    injected = dc.simulate(plan.study, plan.controller).p_mw.iloc[steps].sum(axis=1)
    np.testing.assert_allclose(
        profiles["sgen", "p_mw"].iloc[steps].sum(axis=1) - injected, found.cut, atol=1e-5
    )
    assert dc.validate(plan, corners=20).holds


def test_the_fixed_caps_keep_the_limit_without_the_signal(small_transformer):
    net, profiles, plan = small_transformer
    assert plan.fallback.safe and plan.fallback.fallback
    night = {key: values.copy() for key, values in profiles.items()}
    night["load", "p_mw"][:] = (
        profiles["load", "p_mw"].iloc[profiles["load", "p_mw"].sum(axis=1).argmin()].to_numpy()
    )
    found = in_pandapower(net, night, plan, [12], use_demand_signal=False)
    assert 90 < found.loading.max() <= 100


def test_the_plants_costs_add_up(small_transformer):
    net, profiles, plan = small_transformer
    table = plan.plants
    np.testing.assert_allclose(table.available_mwh, profiles["sgen", "p_mw"].sum())
    assert table.curtailed_mwh.sum() == pytest.approx(plan.curtailed_mwh)
    assert table.reactive_mvarh.sum() == pytest.approx(plan.costs.reactive_mvarh)
    assert set(table.signal.dropna()) == {"trafo 0"}


def test_plants_alone_cause_all_the_series_losses():
    net = village()
    net.load["in_service"], net.trafo["pfe_kw"] = False, 0.0
    plan = dc.recommend(dc.Study.from_net(net))
    pp.runpp(net, numba=False)
    losses = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    assert plan.plants.losses_mwh.sum() == pytest.approx(losses / 4, rel=0.02)


def test_an_overload_from_demand_needs_reinforcement():
    net, profiles, plan = planned([0.01, 0.01], load_mw=0.08, trafo_mva=0.15)
    assert (plan.measure, plan.curtailed_mwh) == ("reinforce", 0)
    (row,) = plan.failures.itertuples()
    assert (row.table, row.index, row.limit, row.shown) == ("trafo", 0, 100, True)
    assert not row.curtailment_helps
    shown = plan.certificate.witness(branch=("trafo", 0)).to_net()
    pp.runpp(shown, numba=False)
    assert row.bound >= row.reached == pytest.approx(shown.res_trafo.loading_percent[0], abs=0.01)
    assert "trafo 0" in repr(plan) and "Turning the plants down does not" in repr(plan)


def test_a_grid_without_inverters_gets_none_or_reinforce():
    net = village()
    net.sgen["in_service"] = False
    assert dc.recommend(dc.Study.from_net(net)).measure == "none"
    plan = dc.recommend(dc.Study.from_net(net, limits_pu=(1.005, 1.1)))
    assert plan.measure == "reinforce" and list(plan.options.index) == ["none"]
    assert plan.failures[["table", "index", "shown"]].values.tolist()[0] == ["bus", 3, True]


def test_the_plan_is_for_the_nets_own_limits():
    net = village()
    net.line["max_loading_percent"] = [20.0, 100.0, 100.0]
    study = dc.Study.from_net(net)
    assert dc.certify(study, "none").safe
    assert dc.recommend(study).measure == "reinforce"


def test_the_headline_names_what_has_no_rating():
    net = village()
    net.line.loc[1, "max_i_ka"] = np.nan
    assert "no rating: line 1" in repr(dc.recommend(dc.Study.from_net(net))).splitlines()[0]


def test_caps_keep_the_limit_from_either_stop_of_a_tap_changer():
    net = village()
    net.sgen["p_mw"] *= 8
    net.trafo[["tap_neutral", "tap_min", "tap_max", "tap_step_percent"]] = 0, -4, 4, 2.5
    net.trafo[["tap_side", "tap_pos", "tap_changer_type"]] = "hv", 0, "Ratio"
    pp.control.DiscreteTapControl(net, 0, 0.99, 1.03)
    plan = dc.recommend(dc.Study.from_net(net))
    assert plan.measure == "curtail"
    dc.apply(net, plan)
    net.load["scaling"], found = 0.0, []
    for start in (-4, 4):
        net.trafo["tap_pos"] = start
        pp.runpp(net, run_control=True, numba=False)
        found.append(net.res_line.loading_percent.max())
    assert 97 < max(found) <= 100


@pytest.mark.parametrize(("middle", "way", "sign"), [(1.08, "lower", -1), (0.925, "higher", 1)])
def test_a_better_set_point_is_named_first_and_does_help(middle, way, sign):
    def plan_at(set_pu):
        net = village()
        net.trafo[["tap_neutral", "tap_min", "tap_max", "tap_step_percent"]] = 0, -9, 9, 2.5
        net.trafo[["tap_side", "tap_pos", "tap_changer_type"]] = "hv", 0, "Ratio"
        pp.control.DiscreteTapControl(net, 0, set_pu - 0.02, set_pu + 0.02)
        return dc.recommend(dc.Study.from_net(net))

    plan = plan_at(middle)
    advice = re.search(rf"First try the tap control of trafo 0 .* about (\S+) pu {way}", repr(plan))
    better = plan_at(middle + sign * float(advice[1]))
    assert plan.measure != "none" and better.measure == "none" and "First try" not in repr(better)


def test_a_loading_that_certify_proves_is_not_left_undecided():
    net = town()
    net.line["max_i_ka"] /= 2
    plan = dc.recommend(dc.Study.from_net(net))
    assert plan.today.loading_verdict == "violated" and plan.measure == "droop"


def test_caps_keep_the_worst_phase():
    net = unbalanced_village()
    pp.create_asymmetric_sgen(net, 3, p_a_mw=0.08, type="wye")
    plan = dc.recommend(dc.Study.from_net(net, phases=3))
    assert plan.measure == "curtail" and plan.today.limiting_phase == "a"
    assert plan.plants.curtailed_mwh.idxmax()[0] == "asymmetric_sgen"
    assert "asymmetric_sgen" in repr(plan)
    assert dc.validate(plan, corners=20).holds


def test_a_grid_near_collapse_gets_no_plan_but_a_cause():
    net = village()
    net.load["scaling"] = 40.0
    with pytest.raises(dc.NoCertificate, match="voltage collapse.*at an AC point.*reinforcement"):
        dc.recommend(dc.Study.from_net(net))
