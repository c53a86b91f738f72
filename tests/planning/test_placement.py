import itertools
from pathlib import Path

import numpy as np
import pytest

import pp_droopcert as dc
from pp_droopcert._synthesis.siting import appraise
from pp_droopcert._verbs.study import case_of, with_new_inverters
from pp_droopcert._verbs.synthesize.arguments import requirements
from tests.synthesis.studies import bounds, forked_net, forked_study

SCENARIO = Path(__file__).parents[2] / "scenarios" / "rural1_extended.toml"


@pytest.fixture(scope="module")
def study():
    return forked_study(inverters=[0, 3], q_max_mvar=0.004)


def test_finds_the_best_pair_on_the_papers_grid():
    placement = dc.place_inverters(dc.Study.from_scenario(SCENARIO), 2, 0.03192, "lossless")
    # The paper's bus numbers are one above the indices. Adding greedily ends at its 19 and 23.
    assert sorted(placement.buses) == [4, 5]
    volts2 = 400**2 / 3
    assert bounds(placement.design.certificate).sum() * volts2 == pytest.approx(61465.9, rel=1e-4)
    assert placement.gains.gain.sum() * volts2 == pytest.approx(67392.8 - 61465.9, rel=1e-3)


@pytest.mark.parametrize(("objective", "measure"), [("sum", np.sum), ("fair", np.max)])
def test_matches_a_design_for_every_pair(study, objective, measure):
    candidates = [2, 4, 7]

    def value(buses):
        extended = with_new_inverters(study, list(buses), 0.01)
        return measure(bounds(dc.synthesize(extended, objective=objective).certificate))

    placement = dc.place_inverters(study, 2, 0.01, candidates=candidates, objective=objective)
    best = min(map(value, itertools.combinations(candidates, 2)))
    assert placement.gains.objective.iloc[-1] == pytest.approx(best, rel=2e-3)
    assert placement.gains.objective.iloc[0] == pytest.approx(value(placement.buses[:1]))
    new = placement.design.inverters.loc[placement.gains.sgen]
    assert new.bus.tolist() == placement.buses
    assert new.reserve_mvar.tolist() == [0.01, 0.01]
    assert f"bus {placement.buses[0]}, {placement.buses[1]}" in repr(placement)
    assert len(study.inverters) == 2


def test_dual_values_predict_the_gain_of_a_small_inverter(study):
    def appraisal(of):
        return appraise(case_of(of), requirements(of, mask="local", alpha_ohm=0))

    before = appraisal(study)
    for bus in (2, 4, 7):
        gain = before.value - appraisal(with_new_inverters(study, [bus], 1e-5)).value
        (node,) = case_of(study).grid.nodes(np.array([bus]))
        assert gain == pytest.approx(1e-5 * before.promise[node], rel=0.01)


def test_the_first_inverters_of_a_grid():
    net = forked_net()
    net.sgen = net.sgen.iloc[:0]
    placement = dc.place_inverters(dc.Study.from_net(net), 1, 0.005)
    assert placement.buses == [4]
    before, after = (bounds(d.certificate).sum() for d in (placement.baseline, placement.design))
    assert after < before
    assert placement.gains.gain_percent.iloc[0] == pytest.approx(100 * (1 - after / before))


def test_effort_falls_with_a_better_site():
    study = forked_study(inverters=[0, 3], q_max_mvar=0.05, limits_pu=(0.9, 1.074))
    placement = dc.place_inverters(study, 1, 0.02, objective="effort")
    assert placement.buses == [4]
    assert placement.design.certificate.within_limits
    assert placement.gains.gain_percent.iloc[0] > 30
    assert "not proved to help" not in repr(placement)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"count": 7}, "number of monitored buses without an inverter is 6"),
        ({"candidates": [2]}, "number of candidates is 1"),
        ({"candidates": [2, 99]}, "bus 99"),
        ({"candidates": [2, 2]}, "more than once"),
        ({"count": 0}, "at least 1"),
        ({"count": 1.5}, "whole number"),
        ({"q_max_mvar": 0}, "positive"),
        ({"alpha_ohm": np.ones(2)}, "by sgen index"),
    ],
)
def test_bad_arguments(study, arguments, words):
    with pytest.raises(dc.InputError, match=words):
        dc.place_inverters(study, **{"count": 2, "q_max_mvar": 0.01, **arguments})
