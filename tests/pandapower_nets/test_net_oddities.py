"""Nets as they are published: customers cut off, idle taps, and lines that pandapower trips on."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._verbs.study import pressing_notes, snapshot_of
from tests.nets.small_nets import add_line, village
from tests.sweep_oracle import runpp_voltages

TAP = {"tap_pos": -2, "tap_neutral": 0, "tap_step_percent": 2.5, "tap_side": "hv"}


@pytest.fixture
def net():
    return village()


def simulated(net):
    return dc.simulate(dc.Study.from_net(net), "none").vm_pu.iloc[0]


def test_customers_who_are_cut_off_are_named_with_their_power(net):
    net.line.loc[0, "in_service"] = False
    net.load.loc[1, "scaling"] = 0.5
    with pytest.warns(dc.DroopCertWarning, match="load 0, 1 with 35 kW; sgen 0 with 40 kW"):
        dc.Study.from_net(net)
    net.bus.loc[4, "in_service"] = False
    with pytest.raises(dc.InputError, match="every customer is cut off: load 0, 1, 2 with 45 kW"):
        dc.Study.from_net(net)


@pytest.mark.parametrize("missing", [None, "tap_neutral", "tap_step_percent", "tap_side"])
def test_a_tap_is_warned_about_exactly_where_pandapower_ignores_it(net, missing):
    untapped = runpp_voltages(net).copy()
    net.trafo = net.trafo.assign(**TAP, tap_changer_type="Ratio")
    if missing:
        net.trafo[missing] = None if missing == "tap_side" else np.nan
    warned = any("tap_pos is off neutral" in note for note in dc.Study.from_net(net).notes)
    assert warned == np.allclose(runpp_voltages(net), untapped) == bool(missing)


def test_a_net_from_opendss_says_nothing_of_single_phases(net):
    net["opendss_import"] = {"n_loads": 3, "warnings": ["reactor 'r' is a shunt; skipped"]}
    with pytest.warns(dc.DroopCertWarning) as caught:
        dc.Study.from_net(net)
    phases, skipped = (str(each.message) for each in caught)
    assert "says nothing of single phases" in phases and "1 element" in skipped


@pytest.mark.parametrize(
    "columns", [["length_km"], ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"]]
)
def test_a_line_without_impedance_is_a_closed_switch(net, columns):
    switched = copy.deepcopy(net)
    switched.line.loc[1, "in_service"] = False
    pp.create_switch(switched, 2, 3, "b")
    pp.create_switch(net, 3, tie := add_line(net, 3, 4), "l", closed=False)
    net.line.loc[[1, tie], columns] = 0.0
    with pytest.warns(dc.DroopCertWarning, match="line 1: .* taken as a closed switch"):
        certificate = dc.certify(dc.Study.from_net(net))
    pd.testing.assert_frame_equal(certificate.bus, dc.certify(dc.Study.from_net(switched)).bus)
    np.testing.assert_allclose(simulated(net), runpp_voltages(switched), atol=1e-9, rtol=0)
    assert net.line.in_service.all() and len(net.switch) == 1


def test_a_line_without_reactance_is_solved_behind_a_phase_shift(net):
    net.line.loc[1, "x_ohm_per_km"] = 0.0
    snapshot = snapshot_of(dc.Study.from_net(net))
    snapshot.run(solved := snapshot.copy())
    pp.runpp(net, init="flat", calculate_voltage_angles=False, numba=False, tolerance_mva=1e-10)
    np.testing.assert_allclose(solved.res_bus.vm_pu, net.res_bus.vm_pu, atol=1e-9, rtol=0)
    np.testing.assert_allclose(simulated(net), net.res_bus.vm_pu, atol=1e-9, rtol=0)


def test_a_stiff_regulator_is_solved_although_a_cold_start_fails(net):
    net.line.loc[1, "from_bus"] = behind = pp.create_bus(net, 0.4)
    tap = {**TAP, "tap_side": "lv", "tap_step_percent": 0.625, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 2, behind, 0.2, 0.4, 0.4, 0.005, 0.01, 0, 0, **tap)
    pp.create_switch(net, 4, add_line(net, 3, 4), "l", closed=False)
    for position in range(0, -9, -1):
        net.trafo.loc[1, "tap_pos"] = position
        pp.runpp(net, init="results" if position else "auto", numba=False, max_iteration=50)
    expected = net.res_bus.vm_pu.copy()
    snapshot = snapshot_of(dc.Study.from_net(net))
    snapshot.run(solved := snapshot.copy())
    np.testing.assert_allclose(solved.res_bus.vm_pu, expected, atol=1e-7, rtol=0)
    with pytest.raises(pp.LoadflowNotConverged):
        pp.runpp(net, numba=False)


def test_what_could_turn_the_verdict_comes_first(net):
    pp.create_bus(net, 0.4)
    pp.create_asymmetric_load(net, 3, p_a_mw=0.01)
    frame = pd.DataFrame({0: [0.0, 0.04], 1: [0.0, 0.02]})
    frame.attrs = {"notes": ("The sign is turned.",), "minor_notes": ("A gap was filled.",)}
    study = dc.Study.from_net(net, profiles={("sgen", "p_mw"): frame}, without_profile="range")
    order = ["sign", "single phases", "at night", "Left out", "has no sn_mva", "gap"]
    assert all(words in note for words, note in zip(order, study.notes, strict=True))
    assert pressing_notes(study) == study.notes[:3]
