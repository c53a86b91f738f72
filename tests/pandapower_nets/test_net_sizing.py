"""Each inverter's curve, reserve and time constant."""

import math

import numpy as np
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._verbs.study import case_of
from tests.nets.small_nets import village


def sized(p_mw, sn_mva, *, peak=None, scaling=1.0, **arguments):
    net = village()
    net.sgen.loc[0, ["p_mw", "sn_mva", "scaling"]] = [p_mw, sn_mva, scaling]
    profiles = None if peak is None else {("sgen", "p_mw"): pd.DataFrame({0: [0, peak]})}
    return dc.Study.from_net(net, inverters=[0], profiles=profiles, **arguments)


@pytest.mark.parametrize(
    ("p_mw", "sn_mva", "arguments", "reserve", "note"),
    [
        (0.04, np.nan, {}, 0.4843 * 0.04, "sized for the grid code"),
        (0.04, 0.0404, {}, 0.4843 * 0.04, "takes up to 110 % of it"),
        (0.04, 0.041, {}, math.sqrt(0.041**2 - 0.04**2), "sn_mva limits the reserve"),
        (0.04, 0.06, {}, 0.4843 * 0.04, ""),
        (0.04, 0.06, {"scaling": 0.5}, 0.4843 * 0.02, ""),
        (0.04, 0.04, {"peak": 0.024}, 0.4843 * 0.04, ""),
        (0.04, 0.2, {"peak": 0.05, "scaling": 2.0}, 0.4843 * 0.1, ""),
        (0.004, 0.0046, {}, 0.3287 * 0.004, ""),
        (0.004, 0.005, {}, 0.4843 * 0.004, ""),
        (0.04, 0.06, {"curve": "ieee1547b"}, 0.44 * 0.06, ""),
        (0.04, np.nan, {"curve": "as4777a"}, 0.6 * 0.04, "sized for the grid code"),
        (0.0, 0.05, {"curve": "ieee1547a"}, 0.25 * 0.05, ""),
        (0.04, 0.05, {"curve": dc.Curve.paper(-0.1, 0, 0, 0.1)}, 0.03, "limits the reserve"),
        (0.04, 0.041, {"q_max_mvar": 0.5, "scaling": 0.5}, 0.5, "exceeds sn_mva"),
        (0.04, 0.05, {"q_max_mvar": 0.5, "scaling": 0.0}, 0, "scaling is 0"),
        (0.04, 0.06, {"curve": dc.Curve.power_factor(0.8), "margin": 0.1}, 0.75 * 0.044, ""),
        (0.04, 0.045, {"curve": dc.Curve.power_factor(0.8)}, 0.03, "exceeds sn_mva"),
    ],
)
def test_reserve(p_mw, sn_mva, arguments, reserve, note):
    study = sized(p_mw, sn_mva, **arguments)
    assert study.inverters.q_max_mvar[0] == pytest.approx(reserve)
    about = [each for each in study.notes if each.startswith("sgen 0:")]
    assert [note in each for each in about] == ([True] if note else [])


def test_each_inverter_has_its_own_settings():
    study = dc.Study.from_net(
        village(),
        inverters=[1, 0],
        curve={0: "as4777a"},
        q_max_mvar=pd.Series({0: 0.03, 1: 0.01}),
        tau_s={1: 7},
        initial_q_mvar=[0.002, -0.001],
    )
    table, inverters = study.inverters, case_of(study).inverters
    assert table[["bus", "curve", "q_max_mvar", "tau_s"]].T.to_dict("list") == {
        1: [4, "vde4105", 0.01, 7],
        0: [3, "as4777a", 0.03, 10 / 3],
    }
    np.testing.assert_allclose(inverters.curves(np.array([0.8, 0.8])), [0.01, 0.03 * 44 / 60])
    np.testing.assert_allclose(inverters.curves(np.array([1.05, 1.2])), [-0.005, -0.03])
    np.testing.assert_array_equal(inverters.initial, [0.002, -0.001])


def test_a_fixed_power_factor_follows_the_injected_power():
    study = sized(0.04, np.nan, scaling=0.5, curve=dc.Curve.power_factor(0.8))
    assert dc.simulate(study).q_mvar.iloc[0, 0] == pytest.approx(-0.75 * 0.02)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"curve": "vde4150"}, "Did you mean 'vde4105'"),
        ({"curve": ["vde4105"]}, "curve has 1 values for 2 inverters"),
        ({"q_max_mvar": -1}, "q_max_mvar must be at least 0"),
        ({"q_max_mvar": pd.Series({0: 0.01, 1: np.nan})}, "q_max_mvar of sgen 1 must be a finite"),
        ({"q_max_mvar": {7: 0.01}}, "q_max_mvar: sgen 7 is not in the net"),
        ({"q_max_mvar": pd.DataFrame({0: [0.01], 1: [0.02]})}, "q_max_mvar must be a Series"),
        ({"tau_s": {1: 0}}, "sgen 1: tau_s must be positive"),
        ({"initial_q_mvar": 0.015}, "sgen 1: initial_q_mvar lies beyond the reserve"),
    ],
)
def test_bad_settings_are_named(arguments, cause):
    with pytest.raises(dc.InputError, match=cause):
        dc.Study.from_net(village(), **arguments)
