"""The all-time band with credit for the feedback, against transients chosen to break it."""

import numpy as np
import pandapower as pp
import pytest
from scipy.linalg import expm

import pp_droopcert as dc
from pp_droopcert._analysis.witness_search import climb
from pp_droopcert._certificates.ac import response
from pp_droopcert._certificates.ac.proof import prove
from pp_droopcert._model.interval import Interval
from pp_droopcert._verbs.certify.certificate import band_of, law_of
from pp_droopcert._verbs.study import case_of
from tests.nets.line_trees import tree_net


@pytest.mark.parametrize("seed", range(4))
def test_a_response_bounds_a_fine_integral_closely(seed):
    rng = np.random.default_rng(seed)
    rates = (np.eye(4) * 2 + rng.uniform(-0.8, 1.2, (4, 4))) / rng.uniform(1, 8, (4, 1))
    directions, drives = rng.normal(size=(6, 4)), Interval.spanning(*rng.normal(size=(2, 3, 4)))
    step, ahead, h, total, highest = (
        0.01,
        expm(-rates * 0.01),
        directions @ expm(-rates * 0.005),
        0,
        0,
    )
    for _ in range(8000):
        total = total + step * (drives.centre @ h.T + drives.half_width @ abs(h).T).max(axis=0)
        h, highest = h @ ahead, np.maximum(highest, total)
    decay = response.Decay(rates)
    bound = decay.response(directions).highest(drives)
    assert (
        decay.stable and (highest <= bound).all() and (bound < highest + 0.03 * highest.max()).all()
    )


def test_a_system_that_rings_up_is_not_stable():
    assert not response.Decay(np.array([[-0.01, 1.0], [-1.0, -0.01]])).stable
    assert not response.Decay(np.array([[1.0, 0.0], [0.0, 0.0]])).stable


def two_feeders(tau_s):
    net = tree_net([0, 1, 2, 1, 4], np.full(5, 0.04), np.full(5, 0.06))
    pp.create_sgens(net, [2, 3, 4, 5], 0.03)
    pp.create_loads(net, [2, 3, 4, 5], 0.02)
    return dc.Study.from_net(net, head_pu=(0.97, 1.03), q_max_mvar=0.025, tau_s=tau_s)


@pytest.mark.parametrize("tau_s", [3.0, [1.0, 8.0, 4.0, 2.0]])
@pytest.mark.parametrize("linked", [False, True])
def test_the_band_is_narrower_and_holds_its_replayed_witnesses(tau_s, linked):
    study, gain = two_feeders(tau_s), 0.7 * np.eye(4) + 0.3 * np.eye(4)[[1, 0, 3, 2]]
    controller = dc.Controller.from_matrix(study, gain) if linked else "droop"
    certificate = dc.certify(study, controller, "all_time")
    band, plain = band_of(certificate), prove(case_of(study), law_of(certificate), settled=False)
    assert (band.vm_low >= plain.vm_low).all() and (band.vm_high <= plain.vm_high).all()
    assert band.vm_low.min() > plain.vm_low.min() + 0.01
    for side in ("low", "high"):
        witness = certificate.witness(side=side)
        run = dc.transient(witness, duration_s=2, interval_s=1)
        assert 0 <= witness.gap_pu < 0.015
        np.testing.assert_allclose(run.vm_pu.loc[0.0], witness.voltages, atol=1e-7)
        assert (run.vm_pu.min() > certificate.bus.vm_min_pu - 1e-7).all()
        assert (run.vm_pu.max() < certificate.bus.vm_max_pu + 1e-7).all()
        assert (run.state_mvar.max() < certificate.inverters.state_max_mvar + 1e-9).all()


def test_a_witness_jumps_more_than_once_where_that_reaches_further(simbench_net):
    study = dc.Study.from_net(simbench_net("1-LV-rural1--2-sw"), head_pu=(0.96, 1.04))
    witness, case = dc.certify(study, method="all_time").witness(side="low"), case_of(study)
    node = case.grid.nodes(np.array([witness.bus]))
    once = climb(case, case.droop(), node, np.array([-1]), settled=False).voltages[0, node[0]]
    run = dc.transient(witness, duration_s=1, interval_s=1)
    assert witness.bound_pu < run.vm_pu.loc[0.0, witness.bus] < once - 1e-4
    assert len(run.p_mw.round(9).drop_duplicates()) > 2
    with pytest.raises(dc.InputError, match="brings its own"):
        dc.transient(witness, "none", duration_s=1)


def test_too_much_credit_is_caught(monkeypatch):
    exact = response.Response.highest
    monkeypatch.setattr(response.Response, "highest", lambda *given: 0.8 * exact(*given))
    assert dc.certify(two_feeders(3.0), method="all_time").witness(side="low").gap_pu < -1e-4
