"""Capability, volt-watt and caps in `simulate`, `transient` and `validate`."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._simulation import tables
from pp_droopcert._verbs.controller import controller_of
from pp_droopcert._verbs.study import case_of
from tests.nets.random_nets import random_net
from tests.simulation.closed_loop import settle
from tests.simulation.studies import random_profiles, two_buses

VOLT_WATT = [(1.03, 1.0), (1.07, 0.2)]


def sunny_net(features=("transformer",)):
    net = random_net(1, features=features)
    net.sgen["sn_mva"] = net.sgen.p_mw
    return net


def following(study, branch_bus):
    """Local droop, with caps that share the demand behind a bus."""
    case, law = case_of(study), case_of(study).droop()
    signal, each = np.repeat(case.grid.nodes(np.array([branch_bus])), law.size), np.ones(law.size)
    caps = replace(
        law.caps, signal=signal, offset=0.001 * each, gain=0.1 * each, fallback=0.002 * each
    )
    return controller_of(study, replace(law, caps=caps))


@pytest.mark.parametrize("curve", ["vde4105", "ieee1547b"])
def test_simulate_agrees_with_a_closed_loop_around_runpp(curve):
    net = sunny_net()
    rated = net.sgen.sn_mva
    profiles = {("sgen", "p_mw"): pd.DataFrame(np.outer([0.04, 1], rated))}
    limits = {"capability": "code", "volt_watt": VOLT_WATT, "p_cap_mw": {0: 0.3 * rated[0]}}
    study = dc.Study.from_net(net, profiles=profiles, curve=curve, **limits)
    ours, curtailed = dc.simulate(study, head_pu=1.06, step_s=3600), 0
    net.ext_grid["vm_pu"] = 1.06
    for step, available in profiles["sgen", "p_mw"].iterrows():
        net.sgen["p_mw"] = available
        options = {
            "volt_watt": np.transpose(VOLT_WATT).tolist(),
            "cap": lambda _: [0.3 * rated[0], 9, 9],
        }
        p, q = settle(net, study.inverters.q_max_mvar, rated, curve, code=True, **options)
        assert ours.vm_pu.loc[step].to_numpy() == pytest.approx(net.res_bus.vm_pu, abs=1e-7)
        assert ours.p_mw.loc[step].to_numpy() == pytest.approx(p, abs=1e-8)
        assert ours.q_mvar.loc[step].to_numpy() == pytest.approx(q, abs=1e-8)
        curtailed += (available - p).sum()
    assert ours.costs.curtailed_mwh == pytest.approx(curtailed, rel=1e-5) and (p < available).all()


@pytest.mark.parametrize("features", [["transformer"], ["transformer", "loops"]])
def test_caps_follow_the_demand_that_pandapower_meters(features):
    net = sunny_net(features)
    study = dc.Study.from_net(net)
    ours = dc.simulate(study, following(study, net.trafo.lv_bus[0]))

    def cap(net):
        return 0.001 + 0.1 * (net.res_sgen.p_mw.sum() - net.res_trafo.p_lv_mw[0])

    available = net.sgen.p_mw.copy()
    p, _ = settle(net, study.inverters.q_max_mvar, net.sgen.sn_mva, cap=cap)
    assert ours.p_mw.loc[0].to_numpy() == pytest.approx(p, abs=1e-8) and (p < available).any()


def one_plant(**options):
    """1 MW behind r = 0.05 pu, with no reactive power to speak of."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 1.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.05, 0.05, 0.0, 1.0)
    pp.create_sgen(net, 1, 1.0, sn_mva=1.0)
    return dc.Study.from_net(net, **options)


def test_volt_watt_lags_from_the_top_of_its_curve():
    study = one_plant(volt_watt=[(0.5, 1.0), (0.6, 0.4)])
    path = dc.transient(study, "none", duration_s=10, interval_s=1)
    assert path.p_mw[0].to_numpy() == pytest.approx(
        0.4 + 0.6 * 10 ** (-np.arange(11) / 10), abs=1e-6
    )
    rest = dc.transient(study, "none", duration_s=1, interval_s=1, start_settled=True)
    assert rest.p_mw[0].tolist() == pytest.approx([0.4, 0.4])


def test_a_transient_comes_to_rest_inside_a_jump_of_the_capability():
    jump = [(0.5, 0.0), (0.5, 1.0)]
    study = one_plant(volt_watt=VOLT_WATT, capability=jump, q_max_mvar=0.3)
    injecting = dc.Controller.from_matrix(study, [[0.0]], offset_mvar=0.3)
    rest = dc.simulate(study, injecting, 1.025)
    assert (
        rest.p_mw.iloc[0, 0] == pytest.approx(0.5, abs=1e-6)
        and 0.05 < rest.q_mvar.iloc[0, 0] < 0.25
    )
    path = dc.transient(study, injecting, duration_s=30, interval_s=1, head_pu=1.025)
    assert path.q_mvar.iloc[-1, 0] == pytest.approx(rest.q_mvar.iloc[0, 0], abs=0.01)


@pytest.fixture(scope="module")
def study():
    net = sunny_net()
    limits = {"capability": "code", "volt_watt": VOLT_WATT, "head_pu": (1.0, 1.06)}
    return dc.Study.from_net(net, profiles=random_profiles(net), **limits)


def test_validate_holds_all_limits_against_pandapower(study):
    certificate = dc.certify(study, following(study, 0), "all_time", fallback=True)
    check = dc.validate(certificate, corners=16, witnesses=2, pandapower_steps=[3])
    assert check.holds, check.failures
    assert {"jump", "lost links"} <= set(check.points.index) and check.costs.curtailed_mwh > 0
    assert check.pandapower.law_error_pu.max() < 1e-7


def test_pandapower_catches_a_wrong_cap(study, monkeypatch):
    pieces = tables.pieces

    def shifted(curves, volt_watt, *others):
        return pieces(curves, replace(volt_watt, x=volt_watt.x + 1e-3), *others)

    monkeypatch.setattr(tables, "pieces", shifted)
    failures = dc.validate(dc.certify(study, "none"), corners=0, witnesses=0).failures
    assert any("the control law is off" in failure for failure in failures)


def test_jumps_break_a_band_that_counts_on_volt_watt_at_once():
    study = one_plant(volt_watt=VOLT_WATT, head_pu=(1.0, 1.03))
    settled, all_time = dc.certify(study, "none"), dc.certify(study, "none", "all_time")
    check = dc.validate(replace(all_time, bus=settled.bus), corners=4)
    assert set(check.violations.source) == {"jump"}


def test_a_plan_is_validated_with_its_signal_lost_too():
    class Plan:
        measure = "curtail"
        certificate = dc.certify(two_buses([1.0]))
        fallback = replace(certificate, bus=certificate.bus.assign(vm_min_pu=0.9999))

    check = dc.validate(Plan, corners=0, witnesses=0)
    assert check.failures[0].startswith("With the demand signal lost: AC leaves the band")
    assert check.points["lost signal"] == 1
