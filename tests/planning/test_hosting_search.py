import math

import numpy as np
import pytest

from pp_droopcert._planning.hosting.search import BLIND_TOLERANCE, TOLERANCE, Search, Trial


def search(slack):
    def attempt(size):
        room = slack(size)
        return Trial(size, None if room is None else np.atleast_1d(room).astype(float))

    return Search(attempt, 1e-4, 1e4)


SHAPES = {
    "straight": (lambda x: 1 - x, 7),
    "saturating": (lambda x: 1 - math.sqrt(x), 11),
    "steep": (lambda x: 1 - x**4, 16),
    "behind a flat constraint": (lambda x: [0.001, 1 - x], 7),
    "a jump": (lambda x: 1 if x <= 1 else -1e-6, 35),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("edge", [0.003, 0.4, 1.0, 1.002, 2.7, 90.0])
def test_the_edge_is_enclosed_in_few_trials(shape, edge):
    slack, most_trials = SHAPES[shape]
    found = search(lambda size: slack(size / edge))
    good, bad = found.edge(0.0, [1.0])
    assert good.size <= edge < bad.size <= good.size * (1 + TOLERANCE)
    assert len(found.trials) <= most_trials + math.log(max(edge, 1), 4)


def test_trials_without_a_slack_are_bisected():
    good, bad = search(lambda size: 1 - size / 100 if size < 7 else None).edge(1.0)
    assert good.size < 7 <= bad.size <= good.size * (1 + BLIND_TOLERANCE)


def test_the_search_ends_at_both_ends_of_its_range():
    good, bad = search(lambda size: 1).edge(1.0)
    assert (good.size, bad) == (1e4, None)
    good, bad = search(lambda size: -size).edge(0.0, [1.0])
    assert good.size == 0 and bad.size <= 1e-4


@pytest.mark.parametrize("window", [(0.3, 0.45), (0.7, 0.9), (2.5, 3.5), (10, 30)])
def test_a_window_is_found_between_sizes_that_fail(window):
    found = search(lambda size: [size - window[0], window[1] - size])
    found.at(1.0), found.at(0.0)
    assert window[0] <= found.window().size <= window[1]


def test_a_margin_that_no_size_moves_costs_no_further_trial():
    found = search(lambda size: -0.01)
    found.at(1.0), found.at(0.0)
    assert found.window() is None and len(found.trials) == 2
