"""The net's own time series and ranges, held against pandapower's `run_timeseries`."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, DERController
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from pandapower.timeseries.data_source import DataSource

import pp_droopcert as dc
from pp_droopcert._verbs.study import case_of, pressing_notes
from tests.nets.small_nets import village
from tests.sweep_oracle import runpp_voltages

DATA = pd.DataFrame(
    {"sun": [0.0, 0.9, 0.4], "home": [1.4, 0.2, 0.7], "head": [0.99, 1.04, 1.03]}, index=[5, 6, 7]
)


def feed(net, table, column, elements, names, data=DATA, **options):
    return ConstControl(net, table, column, elements, names, DFData(data), recycle=False, **options)


def year(net, steps=DATA.index):
    net = copy.deepcopy(net)
    log = OutputWriter(net, steps, output_path=None, log_variables=[("res_bus", "vm_pu")])
    run_timeseries(net, steps, verbose=False, numba=False, tolerance_mva=1e-10)
    return log.output["res_bus.vm_pu"]


def holds(study, voltages, controller="none"):
    band = dc.certify(study, controller).bus
    return (voltages.ge(band.vm_min_pu - 1e-8) & voltages.le(band.vm_max_pu + 1e-8)).all(axis=None)


def reach(study, table, column):
    case = case_of(study)
    return np.array(case.envelope.extremes()).T[case.inputs.groups()[table, column]]


def noted(study, words):
    return [note for note in pressing_notes(study) if words in note]


@pytest.fixture(scope="module")
def fed():
    """A net with each kind of series, and its voltages at each step."""
    net = village()
    net.sgen["sn_mva"] = [0.1, 0.08]
    net.load["scaling"] = [0.5, 0.0, 1.0]
    feed(net, "sgen", "p_mw", 0, "sun", scale_factor=0.1, level=1)
    feed(net, "sgen", "p_mw", 0, "home", scale_factor=0.01)  # the one above writes later
    feed(net, "load", "scaling", [0, 1], ["home", "sun"], scale_factor=np.array([2.0, 1.0]))
    feed(net, "load", "p_mw", [0], ["sun"], scale_factor=0.05)
    feed(net, "load", "q_mvar", [2], ["home"], in_service=False)
    feed(net, "ext_grid", "vm_pu", [0], ["head"])
    options = {"pq_simultaneity_factor": 0.5, "profile_scale": 1.5, "damping_coef": 1}
    DERController(net, [1], data_source=DFData(DATA), p_profile="sun", ts_absolute=False, **options)
    return net, year(net)


def test_the_nets_steps_are_those_of_run_timeseries(fed):
    net, voltages = fed
    before = copy.deepcopy(net.load)
    study = dc.Study.from_net(net, profiles="net")
    pd.testing.assert_frame_equal(net.load, before)
    assert study.time.equals(DATA.index)
    assert study.head_pu == (0.99, 1.04)
    np.testing.assert_allclose(dc.simulate(study, "none").vm_pu, voltages, atol=1e-8, rtol=0)
    np.testing.assert_allclose(reach(study, "load", "p_mw")[2], [0, 0.01])
    assert holds(study, voltages)


@pytest.mark.parametrize("profiles", [None, {("load", "p_mw"): pd.DataFrame({2: [0.0, 0.01]})}])
def test_otherwise_a_series_only_widens(fed, profiles):
    net, voltages = fed
    study = dc.Study.from_net(net, profiles=profiles)
    plain = copy.deepcopy(net)
    plain.controller["in_service"] = False
    plain = dc.Study.from_net(plain, profiles=profiles)
    assert holds(study, voltages) and not holds(plain, voltages)
    assert noted(study, "sgen 0, 1: the net's own time series widens the range of p_mw")
    assert noted(study, "ext_grid 0: its series spans 0.99 to 1.04 pu")
    wide, narrow = dc.certify(study).bus, dc.certify(plain).bus
    assert (wide.vm_min_pu <= narrow.vm_min_pu).all() and (wide.vm_max_pu >= narrow.vm_max_pu).all()


def test_what_the_user_states_comes_before_the_nets_series(fed):
    profiles = {("sgen", "p_mw"): pd.DataFrame({0: [0.01, 0.02]})}
    study = dc.Study.from_net(fed[0], profiles=profiles, head_pu=1.0)
    np.testing.assert_allclose(reach(study, "sgen", "p_mw")[0], [0.01, 0.02])
    assert study.head_pu == (1.0, 1.0)
    assert noted(study, "which head_pu does not cover")


def test_a_given_profile_is_multiplied_by_the_nets_scaling():
    net = village()
    feed(net, "load", "scaling", [0], ["home"])
    study = dc.Study.from_net(net, profiles={("load", "p_mw"): pd.DataFrame({0: [0.1, 0.2]})})
    np.testing.assert_allclose(reach(study, "load", "p_mw")[0], [0.1 * 0.2, 0.2 * 1.4])


def test_a_series_that_repeats_the_simbench_profile_changes_nothing():
    net = village()
    net.sgen["profile"] = "sun"
    net["profiles"] = {"renewables": DATA[["sun"]].reset_index(drop=True)}
    expected = case_of(dc.Study.from_net(net)).envelope
    feed(net, "sgen", "p_mw", 0, "sun", net.profiles["renewables"][:2], scale_factor=0.04)
    assert not case_of(dc.Study.from_net(net)).envelope.half_width.any()
    # The same values at other times are another series.
    feed(net, "sgen", "p_mw", 1, "x", pd.DataFrame({"x": [0.9, 0.0, 0.4]}), scale_factor=0.02)
    envelope = case_of(dc.Study.from_net(net)).envelope
    assert np.count_nonzero(envelope.half_width) == 1
    np.testing.assert_allclose(envelope.extremes(), expected.extremes())


def test_scaling_is_a_profile_too():
    profiles = {
        ("load", "scaling"): pd.DataFrame({0: [0.5, 3.0]}),
        ("load", "p_mw"): pd.DataFrame({0: [0.04, 0.01]}),
    }
    net = village()
    net.load["scaling"] = 2.0
    simulated = dc.simulate(dc.Study.from_net(net, profiles=profiles), "none").vm_pu
    net.load.loc[0, ["scaling", "p_mw"]] = [3.0, 0.01]
    np.testing.assert_allclose(simulated.iloc[1], runpp_voltages(net), atol=1e-9, rtol=0)


def test_an_inverter_gives_nothing_while_its_scaling_is_zero():
    net = village()
    feed(net, "sgen", "scaling", [0], ["sun"])
    capability = case_of(dc.Study.from_net(net, profiles="net")).droop().capability
    assert capability.clip(np.full(2, 0.005), np.zeros(2)).tolist() == [0, 0.005]
    assert capability.clip(np.full(2, 0.005), np.full(2, 1e-6)).tolist() == [0.005, 0.005]
    net.sgen["max_q_mvar"] = 0.001
    with pytest.raises(dc.InputError, match="sgen 0: has limits of its own"):
        dc.Study.from_net(net)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("load", "p_mw", [1], ["moon"]), r"controller 1 .*there is no column 'moon'"),
        (("load", "p_mw", [0, 1, 2], ["sun", "home"]), "names 2 profiles for 3 elements"),
        (("load", "p_mw", 1, "sun", DATA.where(DATA != 0.9)), "load 1: p_mw is NaN .* step 1"),
        (("load", "scaling", 1, "sun", -DATA), "load 1: scaling is negative"),
        (("ext_grid", "vm_pu", 0, "head", DATA * 230), "ext_grid 0: vm_pu is not in per unit"),
        (("load", "p_mw", 1, "sun", DATA[:2]), "the steps of p_mw of load 1 differ"),
        (("ward", "pz_mw", 0, "sun"), "changes pz_mw of ward 0"),
    ],
)
def test_a_bad_series_is_named(arguments, cause):
    net = village()
    pp.create_ward(net, 2, 0, 0, 0, 0)
    feed(net, "sgen", "p_mw", 0, "sun")
    feed(net, *arguments)
    with pytest.raises(dc.InputError, match=cause):
        dc.Study.from_net(net, profiles="net")


def test_a_source_that_cannot_be_read_is_named():
    net = village()
    with pytest.raises(dc.InputError, match="no ConstControl or DERController in service"):
        dc.Study.from_net(net, profiles="net")
    ConstControl(net, "load", "p_mw", [1], ["a"], DataSource())
    assert noted(dc.Study.from_net(net), "p_mw of load 1 from a source other than DFData")
    with pytest.raises(dc.InputError, match="not all of the net's series can be read"):
        dc.Study.from_net(net, profiles="net")


@pytest.mark.parametrize(
    ("p_mw", "stated", "expected"),
    [
        (0.05, {"min_p_mw": -0.04, "max_p_mw": 0.05, "sn_mva": 0.1}, [-0.04, 0.05]),
        (-0.01, {"min_p_mw": -0.04, "max_p_mw": 0.05}, [-0.04, 0.05]),
        (0.0, {"max_p_mw": 0.02, "sn_mva": 0.03}, [-0.03, 0.02]),
    ],
)
def test_a_battery_ranges_both_ways_whichever_way_it_was_saved(p_mw, stated, expected):
    net = village()
    pp.create_storage(net, 3, p_mw, 0.1, **stated)
    loads = {("load", "p_mw"): pd.DataFrame({0: [0.02, 0.01]})}
    studies = [dc.Study.from_net(net, profiles=profiles) for profiles in (None, loads)]
    for study in studies:
        np.testing.assert_allclose(reach(study, "storage", "p_mw")[0], expected)
        assert not noted(study, "storage")
    for net.storage["p_mw"] in expected:
        assert all(holds(study, runpp_voltages(net).to_frame().T) for study in studies)


def test_a_battery_follows_its_profile_and_one_without_a_range_is_named():
    net = village()
    pp.create_storages(net, [3, 4], 0.01, 0.1, sn_mva=[0.05, np.nan])
    assert noted(dc.Study.from_net(net), "storage 1: states no range")
    study = dc.Study.from_net(net, profiles={("storage", "p_mw"): pd.DataFrame({0: [0, 0.02]})})
    np.testing.assert_allclose(reach(study, "storage", "p_mw")[0], [0, 0.02])


def test_elements_without_a_profile_are_named_and_may_range():
    net, profiles = village(), {("sgen", "p_mw"): pd.DataFrame({0: [0, 0.04], 1: [0, 0.02]})}
    with pytest.warns(dc.DroopCertWarning, match="load 0, 1, 2: no profile .*without_profile="):
        fixed = dc.Study.from_net(net, profiles=profiles)
    ranging = dc.Study.from_net(net, profiles=profiles, without_profile="range")
    net.load["scaling"] = 0.0
    away = runpp_voltages(net).to_frame().T
    assert holds(ranging, away) and not holds(fixed, away)
    assert not noted(ranging, "no profile")
