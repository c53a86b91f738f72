"""Coordinated designs under limits by bus, real inverters and loading limits."""

import itertools
import subprocess
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._verbs.synthesize import prover
from pp_droopcert._verbs.synthesize.synthesize import safe_design
from tests.nets.line_trees import tree_net
from tests.synthesis.studies import bounds, forked_net, forked_study


def one_plant(rating_ka=1.0, load_mvar=0.0):
    net = tree_net([0], np.array([0.2]), np.array([0.15]))
    pp.create_load(net, 1, 0.0, load_mvar)
    pp.create_sgen(net, 1, 0.05)
    net.line.max_i_ka = rating_ka
    return net


def run(net, design):
    dc.apply(net, design)
    pp.runpp(net, run_control=True)
    return net.res_bus.vm_pu[1], net.res_line.loading_percent[0], net.res_sgen.q_mvar[0]


@pytest.mark.parametrize("form", ["coordinated", "curves"])
def test_each_bus_keeps_its_own_limit(form):
    limits = pd.DataFrame({"min_vm_pu": 0.9, "max_vm_pu": [1.1, 1.047]}, index=[4, 2])
    study = forked_study(limits_pu=limits)
    upper = dc.synthesize(study, objective="effort", form=form).certificate.bus.vm_max_pu
    assert dc.certify(study, "none").bus.vm_max_pu[2] > 1.05
    assert 1.046 < upper[2] <= 1.047 < upper[4]


def test_the_feedforward_stays_within_the_capability():
    study = forked_study(capability="code")
    design = dc.synthesize(study)
    offset, by_head, by_power, _ = design.controller.feedforward.to_numpy().T
    power = dc.simulate(study).p_mw
    for head, p in itertools.product(study.head_pu, (power.min(), power.max())):
        assert (abs(offset + by_head * (1 - head**2) + by_power * p) <= 0.48431 * p).all()
    assert dc.validate(design, corners=16).holds
    assert bounds(design.certificate).sum() < 0.9 * bounds(dc.certify(study, "none")).sum()


def test_an_inverter_that_cannot_absorb_leaves_the_work_to_the_others():
    net = forked_net()
    net.sgen["min_q_mvar"], net.sgen["max_q_mvar"] = [-0.03, -0.03, 0, -0.03, -0.03], 0.03
    design = dc.synthesize(dc.Study.from_net(net, limits_pu=(0.9, 1.068)), objective="effort")
    dc.apply(net, design)
    net.load[["p_mw", "q_mvar"]] = 0.0
    pp.runpp(net, run_control=True)
    assert 1.066 < net.res_bus.vm_pu.max() <= 1.068
    assert net.res_sgen.q_mvar[2] >= 0 > net.res_sgen.q_mvar[1]


def test_a_cap_on_active_power_spares_reactive_power():
    def effort(**settings):
        study = dc.Study.from_net(one_plant(), limits_pu=(0.9, 1.045), **settings)
        return run(one_plant(), dc.synthesize(study, objective="effort"))

    (_, _, whole), (vm, _, capped) = effort(), effort(p_cap_mw=0.042)
    assert 1.044 < vm <= 1.045 and 0.6 * whole < capped < 0


def test_reactive_power_relieves_a_line_by_no_more_than_it_must():
    net = one_plant(rating_ka=0.075, load_mvar=0.035)
    study = dc.Study.from_net(net)
    assert dc.certify(study, "none").loading_verdict == "violated"
    assert not dc.synthesize(study, objective="effort").certificate.safe
    design = safe_design(study, "coordinated")
    assert design.certificate.safe and design.certificate.method == "settled"
    _, loading, q = run(net, design)
    assert 98 < loading <= 100 and q > 0


@pytest.mark.parametrize("form", ["coordinated", "curves"])
def test_voltage_and_loading_are_kept_together_or_the_conflict_is_named(form):
    net = one_plant(rating_ka=0.074)
    study = dc.Study.from_net(net, limits_pu=(0.9, 1.045))
    vm, loading, _ = run(net, safe_design(study, form))
    assert 1.044 < vm <= 1.045 and 97 < loading <= 100
    with pytest.raises(dc.Infeasible, match=r"nearest leaves (bus 1 at 1\.04|line 0 at 10)"):
        safe_design(dc.Study.from_net(one_plant(rating_ka=0.0705), limits_pu=(0.9, 1.045)), form)


@pytest.mark.parametrize("form", ["coordinated", "curves"])
def test_an_overload_by_active_power_is_given_up_without_a_proof(form, monkeypatch):
    monkeypatch.delattr(prover, "proved")
    with pytest.raises(dc.Infeasible, match="Active power alone loads line 0 to about 136 %"):
        safe_design(dc.Study.from_net(one_plant(rating_ka=0.05)), form)


def test_a_summary_says_when_a_design_is_needless_or_does_harm():
    def summary(rating_ka, upper):
        study = dc.Study.from_net(one_plant(rating_ka), limits_pu=(0.9, upper))
        return repr(dc.synthesize(study))

    needed, needless, harmful = summary(1, 1.05), summary(1, 1.1), summary(0.07, 1.1)
    assert "not needed" not in needed and "harm" not in needed and "loading" in needed
    assert "not needed" in needless and "harm" not in needless
    assert "does harm: line 0" in harmful and "at most 97." in harmful


def test_cvxpy_is_not_imported_at_the_start():
    code = "import sys, pp_droopcert._synthesis.lossless_design; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
