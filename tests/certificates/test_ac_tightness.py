"""Bands on real grids, against figures computed apart from this package and against AC."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
import simbench

import pp_droopcert as dc
from pp_droopcert._analysis.witness_search import climb
from pp_droopcert._verbs.certify.certificate import law_of
from pp_droopcert._verbs.study import case_of
from tests.nets.random_nets import random_net

# Grid, envelope: the settled band, what AC reaches, and the all-time band of a dense prototype.
PROTOTYPE = {
    ("1-LV-rural1--2-sw", "profile"): [(0.9523, 1.0676), (0.9524, 1.0676), (0.8997, 1.1205)],
    ("1-LV-rural1--2-sw", "box"): [(0.9437, 1.0723), (0.9439, 1.0722), (0.8840, 1.1275)],
    ("1-LV-rural3--2-sw", "profile"): [(0.9321, 1.0558), (0.9322, 1.0558), (0.9128, 1.0728)],
    ("1-MV-rural--2-sw", "profile"): [(0.9423, 1.0708), (0.9465, 1.0702), (0.8753, 1.1406)],
    ("1-MV-rural--2-sw", "box"): [(0.9234, 1.0981), (0.9335, 1.0948), (0.8534, 1.1660)],
}


def span(certificate):
    return np.array([certificate.bus.vm_min_pu.min(), certificate.bus.vm_max_pu.max()])


def slack(certificate):
    """The largest distance from any bound to the nearest AC point found."""
    case = case_of(certificate.study)
    sides = np.repeat([-1, 1], len(case.bus))
    reached = climb(case, law_of(certificate), np.tile(case.bus_node, 2), sides).voltages
    reached, band = reached[:, case.bus_node], certificate.bus
    gaps = np.array([reached.min(axis=0) - band.vm_min_pu, band.vm_max_pu - reached.max(axis=0)])
    assert gaps.min() > -1e-7
    return gaps.max()


@pytest.mark.parametrize(("code", "envelope"), PROTOTYPE)
def test_bands_are_as_tight_as_the_prototype(simbench_net, code, envelope):
    net = simbench_net(code)
    net.profiles = {table: frame.iloc[::29] for table, frame in net.profiles.items()}
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    reserve = 0.4843 * profiles["sgen", "p_mw"].max()
    study = dc.Study.from_net(
        net, profiles=profiles, envelope=envelope, head_pu=(0.96, 1.04), q_max_mvar=reserve
    )
    settled, reached, all_time = np.array(PROTOTYPE[code, envelope])
    outward, certificate = np.array([-1, 1]), dc.certify(study)
    assert ((span(certificate) - reached) * outward > -1e-4).all()
    assert ((span(certificate) - settled) * outward < 0.001).all()
    assert ((span(dc.certify(study, method="all_time")) - all_time) * outward < 0.005).all()
    assert slack(certificate) < (0.002 if "LV" in code else 0.004)


def test_with_loads_alone_the_band_is_exact():
    net = pn.case33bw()
    band = dc.certify(dc.Study.from_net(net)).bus
    pp.runpp(net, numba=False)
    pd.testing.assert_series_equal(band.vm_min_pu, net.res_bus.vm_pu, atol=1e-6, check_names=False)
    assert band.vm_max_pu.max() == pytest.approx(1, abs=1e-6)


def test_the_limit_of_the_proof_lies_near_true_collapse():
    net = pn.case33bw()
    net.load["scaling"] = 3.5
    assert 0.5 < dc.certify(dc.Study.from_net(net)).bus.vm_min_pu.min() < 0.55
    # runpp finds a solution up to a factor of 3.62.
    net.load["scaling"] = 3.7
    with pytest.raises(dc.NoCertificate, match="voltage collapse.* bus 17"):
        dc.certify(dc.Study.from_net(net))


def test_huge_reserves_have_a_settled_band_but_none_for_all_time():
    net = random_net(3, features=[])
    study = dc.Study.from_net(net, head_pu=(0.96, 1.04), q_max_mvar=0.3)
    with pytest.raises(dc.NoCertificate):
        dc.certify(study, method="all_time")
    with pytest.warns(dc.DroopCertWarning, match="other steady states cannot be ruled out"):
        assert slack(dc.certify(study)) < 0.002
    pushed = dc.Study.from_net(net, head_pu=(0.96, 1.04), q_max_mvar=0.3, initial_q_mvar=0.3)
    with pytest.raises(dc.NoCertificate, match="starts beyond its settled range"):
        dc.certify(pushed)
