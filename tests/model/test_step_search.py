import numpy as np
import pytest

from pp_droopcert._model.step_search import StepSearch


def assert_exact(rows, points):
    values, steps = StepSearch(points).peaks(rows)
    table = rows @ points.T
    scale = 1e-13 * np.abs(rows).sum(axis=1) * np.abs(points).max()
    assert (np.abs(values - [table.min(axis=1), table.max(axis=1)]) <= scale).all()
    assert (np.abs(values - table[np.arange(len(rows)), steps]) <= scale).all()


@pytest.mark.parametrize(("rows", "steps"), [(0, 50), (3, 1), (5, 3000), (200, 40), (333, 5000)])
@pytest.mark.parametrize("spread", [0.0, 1e-7, 0.02, 0.3, 10.0])
def test_peaks_match_brute_force(rows, steps, spread):
    """From rows so alike that the screen rules out nearly every step, to unrelated ones."""
    rng = np.random.default_rng(steps)
    points = rng.random((steps, 9)) ** 4
    directions = rng.normal(size=9) + spread * rng.normal(size=(rows, 9)).cumsum(axis=0) / 10
    assert_exact(directions * 10.0 ** rng.uniform(-9, 3, (rows, 1)), points)


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
def test_steps_that_single_precision_cannot_tell_apart(unit):
    rng = np.random.default_rng(0)
    points = rng.random((6, 5))[rng.integers(6, size=4000)] + 1e-9 * rng.random((4000, 5))
    assert_exact(1 + 1e-9 * rng.random((100, 5)) + np.arange(100)[:, None] % 2, points * unit)


def test_rows_and_shapes_that_do_not_vary():
    rng = np.random.default_rng(1)
    points = np.column_stack([np.ones(2000), rng.random(2000)])
    rows = rng.normal(size=(90, 2)) * (rng.random((90, 2)) < 0.5)
    assert_exact(rows, points)
    assert_exact(rows, np.ones((2000, 2)))
