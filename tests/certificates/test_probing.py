"""Tightening at a limit, and to a gap."""

import logging

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_droopcert as dc
from pp_droopcert._analysis.witness_search import guide
from pp_droopcert._certificates.ac import probing
from pp_droopcert._certificates.ac.loading import loading
from pp_droopcert._certificates.ac.proof import prove
from pp_droopcert._model.program import Program
from pp_droopcert._verbs.certify.certificate import band_of, law_of
from pp_droopcert._verbs.study import case_of
from tests.certificates.trials import TOLERANCE, excess, random_study, trial_points


def weak_feeder(low_limit, low_head=0.98, **settings):
    net = pp.create_empty_network()
    pp.create_buses(net, 14, [11] + [0.4] * 13)
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, 0.2, 11, 0.4, 0, 7, 0, 0)
    far = np.arange(2, 14)
    pp.create_lines_from_parameters(net, far - 1, far, 0.05, 0.2, 0.3, 0, 0.4)
    pp.create_loads(net, far, 0.02, 0.006)
    pp.create_sgens(net, far, 0.038)
    return dc.Study.from_net(net, head_pu=(low_head, 1.04), limits_pu=(low_limit, 1.2), **settings)


def test_a_limit_just_off_the_true_extreme_is_decided(monkeypatch):
    monkeypatch.setattr(probing, "_MOST_NODES", 0)
    loose = dc.certify(weak_feeder(0.5)).witness(side="low")
    net = loose.to_net()
    pp.runpp(net, numba=False)
    lowest = net.res_bus.vm_pu[loose.bus]
    assert loose.bound_pu < lowest - 0.003
    kept = dc.certify(weak_feeder(lowest - 0.001))
    assert kept.verdict == "certified" and kept.bus.vm_min_pu.min() <= lowest
    assert dc.certify(weak_feeder(lowest + 0.001)).verdict == "violated"


def test_a_loading_limit_just_off_the_true_extreme_is_decided():
    loose = dc.certify(weak_feeder(0.5)).witness(branch=("trafo", 0))
    net = loose.to_net()
    pp.runpp(net, numba=False)
    highest = net.res_trafo.loading_percent[0]
    assert loose.bound_percent > 1.003 * highest
    kept = dc.certify(weak_feeder(0.5, max_loading_percent=1.002 * highest))
    assert kept.loading_verdict == "certified" and kept.branch.loading_max_percent.max() >= highest


def test_a_limit_that_ac_passes_is_never_proved_however_hard_it_is_tried():
    highest = dc.certify(weak_feeder(0.5)).witness(branch=("trafo", 0)).loading_percent
    band = band_of(dc.certify(weak_feeder(0.5, max_loading_percent=0.995 * highest)))
    assert highest <= 100 * loading(band, lambda bounds: True).max() < 1.003 * highest


def test_a_weak_feeder_reaches_its_gap_at_every_bus():
    study = weak_feeder(0.5)
    band, case = band_of(dc.certify(study, gap_pu=0.001)), case_of(study)
    assert band.gap_pu <= 0.001
    assert excess(band, trial_points(case, case.droop(), True, 0), np.inf).max() < TOLERANCE


@pytest.mark.parametrize("controller", ["none", "droop"])
def test_where_flat_losses_diverge_the_ranges_grow_from_the_average(controller):
    certificate = dc.certify(
        weak_feeder(0.5, low_head=0.96 if controller == "droop" else 0.98), controller
    )
    band, case = band_of(certificate), case_of(certificate.study)
    assert band.parts[0].loop.from_average
    assert excess(band, trial_points(case, law_of(certificate), True, 0)).max() < TOLERANCE
    assert dc.validate(certificate).holds


def test_no_bound_rests_on_the_solver(monkeypatch):
    rng, duals, asked = np.random.default_rng(0), Program.duals, []

    def wrong(program, rows):
        asked.append(len(rows))
        return duals(program, rows) * rng.uniform(-1, 3, len(rows)) + rng.normal(0, 0.01, len(rows))

    monkeypatch.setattr(Program, "duals", wrong)
    monkeypatch.setattr(probing, "GAP_BUDGET", 150)
    case = case_of(weak_feeder(0.5))
    band = prove(case, case.droop(), settled=True, guide=guide(case, case.droop()), gap_pu=1e-4)
    points = trial_points(case, case.droop(), True, 0)
    assert sum(asked) > 1000 and excess(band, points, np.inf).max() < TOLERANCE


def test_without_feedback_all_time_is_as_tight_as_settled():
    study = dc.Study.from_net(pn.case9(), inverters=[])
    settled, always = (dc.certify(study, "none", method).bus for method in ("settled", "all_time"))
    np.testing.assert_allclose(always.vm_min_pu, settled.vm_min_pu, atol=1e-9)
    np.testing.assert_allclose(always.vm_max_pu, settled.vm_max_pu, atol=1e-9)


@pytest.mark.parametrize(("seed", "gap_pu"), [(0, 2e-5), (1, 1e-4)])
def test_a_gap_is_reached_and_the_band_still_holds(seed, gap_pu, caplog):
    case = case_of(random_study(seed, ["transformer"]))
    law = case.droop()
    with caplog.at_level(logging.INFO, "pp_droopcert"):
        band = prove(case, law, settled=True, guide=guide(case, law), gap_pu=gap_pu)
    points = trial_points(case, law, True, seed)
    assert band.gap_pu <= gap_pu and "Tightening" in caplog.text
    assert excess(band, points, np.inf).max() < TOLERANCE
    assert (points.voltages.min(axis=0) - band.vm_low).max() < 3e-4


def test_a_spent_budget_leaves_the_gap_open(monkeypatch):
    monkeypatch.setattr(probing, "GAP_BUDGET", 1)
    case = case_of(random_study(0, ["transformer"]))
    band = prove(case, case.droop(), settled=True, guide=guide(case, case.droop()), gap_pu=1e-6)
    assert band.gap_pu > 1e-5
