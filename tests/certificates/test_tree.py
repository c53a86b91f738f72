"""The elimination on the tree, against the same equations solved as one dense system."""

import numpy as np
import pytest

import pp_droopcert as dc
from pp_droopcert._certificates.ac.formulation import Vectors
from pp_droopcert._certificates.ac.linked import LinkedSystem
from pp_droopcert._certificates.ac.tree import TreeSystem
from pp_droopcert._verbs.study import case_of
from tests.nets.random_nets import random_net


def dense_response(grid, draw, slope, feedback):
    """(u, P, Q) by (p, q, u at each head, rest). `feedback` is dq/du."""
    n = grid.size
    eye, zero = np.eye(n), np.zeros((n, n))
    parent = (grid.parent[:, None] == np.arange(n)).astype(float)
    r, x, heads = np.diag(grid.r), np.diag(grid.x), eye[:, grid.heads]
    system = np.block(
        [
            [eye - parent, 2 * r, 2 * x, r @ r + x @ x],
            [-np.diag(draw[0]), eye - parent.T, zero, -parent.T @ r],
            [-np.diag(draw[1]) + feedback, zero, eye - parent.T, -parent.T @ x],
            [*(-np.diag(row) for row in slope), eye],
        ]
    )
    sources = np.block(
        [
            [zero, zero, heads, zero],
            [-eye, zero, 0 * heads, zero],
            [zero, -eye, 0 * heads, zero],
            [zero, zero, 0 * heads, eye],
        ]
    )
    return np.linalg.solve(system, sources)[: 3 * n]


@pytest.fixture(params=[(0, False), (1, False), (2, True), (3, True)])
def solved(request):
    seed, linked = request.param
    rng = np.random.default_rng(seed)
    grid = case_of(dc.Study.from_net(random_net(seed, features=["islands", "trafo3w"]))).grid
    draw, slope = rng.normal(0, 0.1, (2, grid.size)), rng.normal(0, 0.1, (3, grid.size))
    system, feedback = TreeSystem(grid, draw, slope), np.zeros((grid.size, grid.size))
    if linked:
        sensors, columns = np.array([2, 5, 5]), rng.normal(0, 1, (grid.size, 3))
        steepness = rng.uniform(-0.1, 0, 3)
        sources = np.zeros((system.equations, 3))
        sources[grid.size : 2 * grid.size] = columns
        system = LinkedSystem(system, sources, Vectors.units(sensors).times(steepness))
        feedback = columns * steepness @ np.eye(grid.size)[sensors]
    assert system.regular
    return rng, grid, system, dense_response(grid, draw, slope, feedback)


def test_responses_match(solved):
    rng, _, system, dense = solved
    sources = rng.normal(size=(system.equations, 5))
    np.testing.assert_allclose(system.respond(sources), dense @ sources, atol=1e-10)


def test_spread_is_the_sum_of_absolute_responses(solved):
    rng, grid, system, dense = solved
    n = grid.size
    node, some = rng.integers(n, size=40), rng.permutation(n)[: n // 2]
    power = rng.normal(size=(2, 40)) * (rng.random((2, 40)) < 0.7)
    nodal = Vectors(np.stack([node, n + node]), power)
    half_width = rng.random(n) * (rng.random(n) < 0.7)
    rests = Vectors.units(np.arange(system.equations)[-n:]).times(half_width)
    by_node = dense[:, node] * power[0] + dense[:, n + node] * power[1]
    responses = np.hstack([by_node, dense[:, -n:] * half_width])
    found = system.spread(nodal, rests, None)
    np.testing.assert_allclose(found, np.abs(responses).sum(axis=1), atol=1e-10)
    rows = Vectors(np.stack([some, n + some, 2 * n + some]), rng.normal(size=(3, len(some))))
    mixed = sum(
        value[:, None] * responses[at] for at, value in zip(rows.at, rows.value, strict=True)
    )
    found = system.spread(nodal, rests, rows)
    np.testing.assert_allclose(found, np.abs(mixed).sum(axis=1), atol=1e-10)


def test_gradient_is_the_transposed_response(solved):
    rng, grid, system, dense = solved
    weights = rng.normal(size=(3 * grid.size, 4))
    np.testing.assert_allclose(system.gradient(weights), dense.T @ weights, atol=1e-10)


def test_a_vanishing_pivot_is_not_regular():
    grid = case_of(dc.Study.from_net(random_net(0, features=[]))).grid
    draw = np.zeros((2, grid.size))
    draw[1, -1] = -1 / (2 * grid.x[-1])
    assert not TreeSystem(grid, draw, np.zeros((3, grid.size))).regular
