"""Profiles and envelopes, as a study reads them."""

import tracemalloc

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import simbench

import pp_droopcert as dc
from pp_droopcert._model.envelope import Matrix
from pp_droopcert._pandapower.net import profiles as reading
from pp_droopcert._verbs.study import case_of
from tests.nets.small_nets import chain, village

LOAD, SGEN = ("load", "p_mw"), ("sgen", "p_mw")


def values_of(study, key):
    case = case_of(study)
    at = case.inputs.groups()[key]
    return pd.DataFrame(case.profiles.values(slice(None))[:, at], columns=case.inputs.index[at])


def extremes_of(study, key):
    return np.array(case_of(study).envelope.extremes())[:, case_of(study).inputs.groups()[key]]


def test_simbench_profiles_are_those_of_simbench_itself(simbench_net):
    net = simbench_net("1-LV-rural1--2-sw")
    net.load.loc[3, "p_mw"] *= 5
    expected = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    own, given = dc.Study.from_net(net), dc.Study.from_net(net, profiles=expected)
    for study in (own, given):
        assert study.envelope == "profile"
        assert case_of(study).profiles.shapes.shape[1] <= 1 + sum(
            frame.shape[1] - 1 for frame in net.profiles.values()
        )
        for key in (LOAD, ("load", "q_mvar"), SGEN, ("storage", "p_mw")):
            np.testing.assert_allclose(values_of(study, key), expected[key], rtol=1e-13, atol=1e-16)
    assert len(own.time) == 35136
    assert set(np.diff(own.time)) == {pd.Timedelta(minutes=15)}
    assert list(own.time.strftime("%d.%m.%Y %H:%M")[::997]) == list(
        net.profiles["load"].time[::997]
    )


def test_simbench_elements_without_a_profile_keep_their_value(simbench_net):
    net = simbench_net("1-LV-rural1--2-sw")
    added = pp.create_sgen(net, 5, 0.007)
    assert set(values_of(dc.Study.from_net(net), SGEN)[added]) == {0.007}
    assert dc.Study.from_net(net, profiles={}).envelope == "box"
    net.sgen.loc[added, "profile"] = "PV99"
    with pytest.raises(dc.InputError, match=f"sgen {added}: its profile 'PV99' is missing"):
        dc.Study.from_net(net)


def test_only_exactly_proportional_columns_share_a_shape():
    shape = np.random.default_rng(0).random(50)
    nearly = shape + 1e-12 * (np.arange(50) == 7)
    frame = pd.DataFrame({2: shape * 0.03, 0: shape * -0.007, 1: nearly})
    study = dc.Study.from_net(village(), profiles={LOAD: frame, SGEN: frame[[1]] * 0})
    assert case_of(study).profiles.shapes.shape == (50, 3)
    np.testing.assert_allclose(values_of(study, LOAD), frame[[0, 1, 2]], rtol=1e-14)
    np.testing.assert_array_equal(values_of(study, SGEN), [[0.04, 0]] * 50)


def test_reading_profiles_builds_nothing_of_steps_times_elements():
    net, steps = chain(400), 20_000
    frame = pd.DataFrame(np.outer(np.sin(np.arange(steps)), net.load.p_mw))
    dc.Study.from_net(net)
    tracemalloc.start()
    dc.Study.from_net(net, profiles={LOAD: frame})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < frame.to_numpy().nbytes / 10


def test_without_profiles_each_element_lies_between_zero_and_its_value():
    study = dc.Study.from_net(village())
    np.testing.assert_allclose(
        extremes_of(study, ("load", "q_mvar")), [[0, 0, -0.002], [0.005, 0.01, 0]], atol=1e-18
    )
    np.testing.assert_array_equal(values_of(study, LOAD), [[0.02, 0.03, 0.01]])


@pytest.mark.parametrize(("envelope", "total"), [("profile", (3, 4)), ("box", (1, 6))])
def test_envelopes_and_margin(envelope, total):
    frame = pd.DataFrame({0: [1.0, 4.0], 1: [2.0, 0.0], 2: 0.0})
    for margin in (0, 0.1):
        study = dc.Study.from_net(
            village(), profiles={LOAD: frame}, envelope=envelope, margin=margin
        )
        row = np.zeros((1, case_of(study).inputs.size))
        row[0, case_of(study).inputs.groups()[LOAD]] = 1
        stray = margin * (4 + 2)
        expected = [[total[0] - stray], [total[1] + stray]]
        np.testing.assert_allclose(case_of(study).envelope.range(Matrix(row)), expected)
        np.testing.assert_allclose(
            extremes_of(study, SGEN)[1], np.array([0.04, 0.02]) * (1 + margin)
        )


def test_a_margin_never_reverses_a_motor():
    net, key = village(), ("motor", "loading_percent")
    pp.create_motor(net, 3, 0.01, 0.8, loading_percent=50)
    np.testing.assert_allclose(extremes_of(dc.Study.from_net(net, margin=0.1), key), [[0], [55]])
    with pytest.raises(dc.InputError, match="motor 0: margin takes loading_percent below 0"):
        dc.Study.from_net(net, profiles={key: pd.DataFrame({0: [0, 80]})}, margin=0.1)


def test_the_frames_labels_are_the_studys_time():
    times = pd.date_range("2024-06-01", periods=2, freq="h")
    frames = {LOAD: pd.DataFrame({0: [1, 2]}), SGEN: pd.DataFrame({0: [1, 2]}, index=times)}
    assert dc.Study.from_net(village(), profiles=frames).time.equals(times)


ONE = pd.DataFrame({0: [0.01, 0.02]})


@pytest.mark.parametrize(
    ("profiles", "cause"),
    [
        (ONE, "profiles must be a dict"),
        ({("loads", "p_mw"): ONE}, r"Did you mean \('load', 'p_mw'\)"),
        ({("trafo", "tap_pos"): ONE}, "is no .table, column. that a profile can set"),
        ({("ext_grid", "vm_pu"): ONE}, "as head_pu"),
        ({LOAD: [0.01]}, "must be a DataFrame"),
        ({LOAD: ONE.iloc[:0]}, "has no steps"),
        ({LOAD: ONE.rename(columns={0: "0"})}, "column '0' is no index of net.load"),
        ({LOAD: ONE[[0, 0]]}, "column 0 repeats"),
        ({LOAD: pd.DataFrame({2: [0.01, np.nan]})}, "load 2: p_mw is NaN .* at step 1"),
        ({LOAD: pd.DataFrame({2: ["0,5"]})}, "load 2: p_mw is NaN .* at step 0"),
        ({LOAD: pd.DataFrame({2: pd.date_range("2024", periods=2)})}, "load 2: p_mw is NaN"),
        ({LOAD: pd.DataFrame({2: [0.01 + 0.01j]})}, "load 2: p_mw is NaN"),
        ({LOAD: ONE, SGEN: ONE[:1]}, "numbers of steps differ"),
        ({LOAD: ONE.set_axis([5, 6]), SGEN: ONE.set_axis([6, 5])}, "labelled otherwise"),
    ],
)
def test_bad_profiles_are_named(profiles, cause):
    with pytest.raises(dc.InputError, match=cause):
        dc.Study.from_net(village(), profiles=profiles)


def test_too_many_steps_are_refused(monkeypatch):
    monkeypatch.setattr(reading, "MAX_STEPS", 1)
    with pytest.raises(dc.InputError, match="2 steps; the limit is 1"):
        dc.Study.from_net(village(), profiles={LOAD: ONE})
