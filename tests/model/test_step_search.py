"""The search against a scan of every step."""

import numpy as np
import pytest

from pp_droopcert._model import step_search
from pp_droopcert._model.step_search import StepSearch


def assert_exact(points, rows):
    scan = rows @ points.T
    rounding = 1e-14 * (np.abs(rows) @ np.abs(points).max(axis=0))
    for likely in (None, np.arange(0, len(points), 97)):
        values, steps = StepSearch(points).peaks(rows, likely)
        assert (np.abs(values - scan.max(axis=1)) <= rounding).all()
        assert (np.abs(values - scan[np.arange(len(rows)), steps]) <= rounding).all()


def alike_rows(rng, count, shapes, scatter):
    """A few families of rows, of very different sizes, like the buses of a few feeders."""
    families = rng.normal(size=(3, shapes))[rng.integers(3, size=count)]
    return (families + scatter * rng.normal(size=(count, shapes))) * 10 ** rng.uniform(
        -4, 2, (count, 1)
    )


@pytest.mark.parametrize("steps", [1, 2, 64, 65, 72, 1025, 5000])
@pytest.mark.parametrize("count", [0, 1, 32, 33, 203])
def test_unrelated_rows(steps, count):
    rng = np.random.default_rng([steps, count])
    assert_exact(rng.normal(size=(steps, 7)), rng.normal(size=(count, 7)))


@pytest.mark.parametrize("scatter", [0, 1e-7, 0.01, 0.2])
@pytest.mark.parametrize("shapes", [1, 4, 30])
def test_rows_are_searched_in_several_batches(monkeypatch, shapes, scatter):
    monkeypatch.setattr(step_search, "_CELLS_IN_CACHE", 1000)
    rng = np.random.default_rng(shapes)
    assert_exact(rng.random((3000, shapes)), alike_rows(rng, 300, shapes, scatter))


@pytest.mark.parametrize(("level", "size"), [(0, 1), (1e3, 1), (0, 1e-30), (0, 1e30)])
def test_steps_that_differ_below_single_precision(level, size):
    rng = np.random.default_rng(0)
    points = np.tile(rng.random((40, 5)), (60, 1)) + 1e-9 * rng.normal(size=(2400, 5))
    assert_exact((level + points) * size, alike_rows(rng, 200, 5, 0.01))


@pytest.mark.parametrize("noise", [0, 1e-9, 1e-7, 0.01])
def test_steps_that_resemble_their_neighbours(noise):
    """Here the boxes are small and rule out most runs, some of them by less than a rounding."""
    rng = np.random.default_rng(2)
    days = np.tile(np.repeat(rng.random((6, 40)), 16, axis=0), (30, 1))
    drift = np.repeat(rng.normal(size=(len(days) // 16, 40)), 16, axis=0)
    assert_exact(days + noise * drift, rng.normal(size=(200, 40)))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_a_row_that_is_not_finite_has_no_range(entry):
    points = np.random.default_rng(0).random((100, 2))
    values, _ = StepSearch(points).peaks(np.array([[entry, 1], [1, 0]]))
    assert np.isnan(values[0]) and values[1] == points[:, 0].max()


def test_ties_zero_rows_and_constant_shapes():
    rng = np.random.default_rng(0)
    points, rows = rng.integers(0, 3, (2000, 4)) * 1.0, rng.integers(-1, 2, (120, 4)) * 1.0
    points[:, 0], rows[:20] = 2, 0
    assert_exact(points, rows)
    assert_exact(np.ones((2000, 4)), rows)


@pytest.mark.parametrize("step", [0, 512, 2046])
def test_a_spike_that_only_one_row_sees(step):
    rng = np.random.default_rng(1)
    points, rows = rng.random((2047, 4)), alike_rows(rng, 100, 4, 0.01)
    points[:, 3], rows[:, 3] = 0, 0
    points[step, 3], rows[37, 3] = 1, 10 * np.abs(rows[37]).sum()
    assert StepSearch(points).peaks(rows)[1][37] == step
