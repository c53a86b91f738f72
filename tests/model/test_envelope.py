"""Envelopes against the list of all their corners."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from pp_droopcert._model.envelope import Envelope, Matrix
from pp_droopcert._model.inputs import Profiles

INPUTS = 6
SIGNS = np.array(list(itertools.product((-1, 1), repeat=INPUTS)))


@pytest.fixture(params=["box", "one step", "profile", "margin", "scaled"])
def example(request):
    """An envelope, and its corners worked out without it."""
    rng, kind = np.random.default_rng(len(request.param)), request.param
    if kind == "box":
        low = rng.normal(size=INPUTS)
        high = low + rng.random(INPUTS) * [1, 1, 0, 1, 1, 1]
        return Envelope.box(low, high), np.where(SIGNS > 0, high, low)
    shapes = rng.normal(size=(1 if kind == "one step" else 90, 4))
    shape_of, scale = np.array([0, 2, 2, 1, 0, 2]), rng.normal(size=INPUTS)
    envelope, corners = (
        Envelope.hull(Profiles(shapes, shape_of, scale)),
        shapes[:, shape_of] * scale,
    )
    if kind in ("margin", "scaled"):
        by = rng.random(INPUTS)
        envelope, corners = (
            envelope.widened(by),
            (corners[:, None] + SIGNS * by).reshape(-1, INPUTS),
        )
    if kind == "scaled":
        factor = np.array([2, -0.5, 0, 1, 3, -1])
        envelope, corners = envelope.scaled(factor), corners * factor
    return envelope, corners


def some_rows():
    rng = np.random.default_rng(0)
    return rng.normal(size=(25, INPUTS)) * (rng.random((25, INPUTS)) < 0.6)


def among(points, corners):
    return np.abs(points[:, None] - corners).max(axis=2).min(axis=1).max() < 1e-12


@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
def test_range_is_exact(example, stored):
    envelope, corners = example
    values = corners @ some_rows().T
    expected = values.min(axis=0), values.max(axis=0)
    np.testing.assert_allclose(envelope.range(Matrix(stored(some_rows()))), expected, atol=1e-12)


def test_extremes_are_each_inputs_own(example):
    envelope, corners = example
    expected = corners.min(axis=0), corners.max(axis=0)
    np.testing.assert_allclose(envelope.extremes(), expected, atol=1e-12)


def test_maximisers_are_the_best_corners(example):
    envelope, corners = example
    rows = np.random.default_rng(1).normal(size=(25, INPUTS))
    points, steps = envelope.maximisers(rows)
    np.testing.assert_allclose(points, corners[(corners @ rows.T).argmax(axis=0)], atol=1e-12)
    assert (np.abs(points - envelope.profiles.values(steps)) <= envelope.half_width + 1e-12).all()


def test_random_corners_are_corners_and_reach_both_ends_of_every_input(example):
    envelope, corners = example
    drawn = envelope.corners(np.random.default_rng(2), 2000)
    assert among(drawn[:100], corners)
    ends = drawn.min(axis=0), drawn.max(axis=0)
    np.testing.assert_allclose(ends, (corners.min(axis=0), corners.max(axis=0)), atol=1e-12)
