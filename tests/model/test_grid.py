"""The tree passes, against dense matrices built from the parents alone."""

import numpy as np
import pytest

from pp_droopcert._model.grid import Grid


@pytest.fixture(params=range(4))
def forest(request):
    """A random forest in depth-first order, and its matrix of paths, heads included."""
    rng, size = np.random.default_rng(request.param), 25
    parent, path = [], []
    for node in range(size):
        path = path[: rng.integers(1, len(path) + 1)] if node and rng.random() > 0.1 else []
        parent.append(path[-1] if path else -1)
        path.append(node)
    parent, paths = np.array(parent), np.eye(size)
    for node in np.flatnonzero(parent >= 0):
        paths[node] += paths[parent[node]]
    r, x = rng.uniform(-0.2, 1, (2, size)) * (parent >= 0)
    unused = dict.fromkeys(["g", "b", "base_kv", "feeder", "head_bus", "branches"])
    grid = Grid(
        parent=parent,
        r=r,
        x=x,
        turns2=rng.uniform(0.9, 1.1, size),
        zip_p=np.zeros((size, 2)),
        zip_q=np.zeros((size, 2)),
        bus=rng.permutation(100)[:size],
        bus_node=rng.permutation(size),
        **unused,
    )
    return grid, paths, rng


def test_subtrees_and_islands(forest):
    grid, paths, _ = forest
    np.testing.assert_array_equal(grid.end - np.arange(grid.size), paths.sum(axis=0))
    np.testing.assert_array_equal(grid.heads[grid.island], paths.argmax(axis=1))


def test_sums_along_the_tree(forest):
    grid, paths, rng = forest
    for values in (rng.normal(size=grid.size), rng.normal(size=(grid.size, 3))):
        np.testing.assert_allclose(grid.subtree_sums(values), paths.T @ values, atol=1e-13)
        np.testing.assert_allclose(grid.path_sums(values), paths @ values, atol=1e-13)


def test_rise_and_sensitivity(forest):
    grid, paths, rng = forest
    dense = 2 * paths @ np.diag(grid.x) @ paths.T / grid.turns2[:, None]
    injections = rng.normal(size=(grid.size, 2))
    np.testing.assert_allclose(grid.rise(grid.x, injections), dense @ injections, atol=1e-12)
    rows, columns = rng.integers(grid.size, size=(2, 30))
    found = grid.sensitivity(grid.x, rows, columns)
    np.testing.assert_allclose(found, dense[np.ix_(rows, columns)], atol=1e-13)


def test_nodes_of_buses_in_any_order(forest):
    grid, _, _ = forest
    np.testing.assert_array_equal(grid.nodes(grid.bus[[7, 2, 7]]), grid.bus_node[[7, 2, 7]])
