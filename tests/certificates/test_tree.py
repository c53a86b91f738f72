"""The elimination on the tree, against the same equations solved as one dense system."""

import numpy as np
import pytest

import pp_droopcert as dc
from pp_droopcert._certificates.ac.linked import LinkedSystem
from pp_droopcert._certificates.ac.tree import TreeSystem
from tests.nets.random_nets import random_net


def dense_response(grid, draw, slope, feedback):
    """(u, P, Q) by (p, q, rest, u at each node if a head). `feedback` is −dq/du."""
    n = grid.size
    eye, zero = np.eye(n), np.zeros((n, n))
    parent = (grid.parent[:, None] == np.arange(n)).astype(float)
    r, x = np.diag(grid.r), np.diag(grid.x)
    system = np.block(
        [
            [eye - parent, 2 * r, 2 * x, r @ r + x @ x],
            [-np.diag(draw[0]), eye - parent.T, zero, -parent.T @ r],
            [-np.diag(draw[1]) - feedback, zero, eye - parent.T, -parent.T @ x],
            [*(-np.diag(row) for row in slope), eye],
        ]
    )
    sources = np.block(
        [
            [zero, zero, zero, np.diag(grid.parent < 0)],
            [-eye, zero, zero, zero],
            [zero, -eye, zero, zero],
            [zero, zero, eye, zero],
        ]
    )
    return np.linalg.solve(system, sources)[: 3 * n].reshape(3, n, 4, n)


@pytest.fixture(params=[(0, False), (1, False), (2, True), (3, True)])
def solved(request):
    seed, linked = request.param
    rng = np.random.default_rng(seed)
    grid = dc.Study.from_net(random_net(seed, features=["islands", "trafo3w"]))._case.grid
    draw, slope = rng.normal(0, 0.1, (2, grid.size)), rng.normal(0, 0.1, (3, grid.size))
    system, feedback = TreeSystem(grid, draw, slope), np.zeros((grid.size, grid.size))
    if linked:
        sensors, columns = np.array([2, 5, 5]), rng.normal(0, 1, (grid.size, 3))
        steepness = rng.uniform(0, 0.1, 3)
        system = LinkedSystem(grid, system, columns, sensors, steepness)
        feedback = columns * steepness @ np.eye(grid.size)[sensors]
    assert system.regular
    return rng, grid, system, dense_response(grid, draw, slope, feedback)


def test_responses_match(solved):
    rng, grid, system, dense = solved
    sources = rng.normal(size=(4, grid.size, 5))
    found = system.respond(*sources[:3], sources[3, grid.heads])
    np.testing.assert_allclose(found, np.tensordot(dense, sources), atol=1e-10)


def test_spread_is_the_sum_of_absolute_responses(solved):
    rng, grid, system, dense = solved
    node = rng.integers(grid.size, size=40)
    p, q = rng.normal(size=(2, 40)) * (rng.random((2, 40)) < 0.7)
    rest = rng.random(grid.size) * (rng.random(grid.size) < 0.7)
    by_source = np.abs(dense[:, :, 0, node] * p + dense[:, :, 1, node] * q).sum(axis=2)
    expected = by_source + np.abs(dense[:, :, 2]) @ rest
    np.testing.assert_allclose(system.spread(node, p, q, rest), expected, atol=1e-10)


def test_gradient_is_the_transposed_response(solved):
    rng, grid, system, dense = solved
    weight = rng.normal(size=grid.size)
    by_injection, by_head = system.gradient(weight)
    expected = np.tensordot(weight, dense[0], 1)
    np.testing.assert_allclose(by_injection, expected[:2], atol=1e-10)
    np.testing.assert_allclose(by_head, expected[3, grid.heads], atol=1e-10)


def test_a_vanishing_pivot_is_not_regular():
    grid = dc.Study.from_net(random_net(0, features=[]))._case.grid
    draw = np.zeros((2, grid.size))
    draw[1, -1] = -1 / (2 * grid.x[-1])
    assert not TreeSystem(grid, draw, np.zeros((3, grid.size))).regular
