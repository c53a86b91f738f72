"""The angle's rest holds the true angle, and the system agrees with its own dense columns."""

import numpy as np
import pytest

import pp_droopcert as dc
from pp_droopcert._certificates.ac.formulation import Aim, Vectors, spread_by_columns
from pp_droopcert._certificates.ac.meshed.angle import Angle
from pp_droopcert._certificates.ac.meshed.formulation import Meshed
from pp_droopcert._model.interval import Interval
from pp_droopcert._verbs.study import case_of
from tests.nets.random_nets import MESH_FEATURES, random_net


@pytest.mark.parametrize("misfit", [0.0, 0.02, 1.0])
def test_the_rest_of_the_angle_is_its_exact_range(misfit):
    rng, count = np.random.default_rng(1), 60
    z = rng.uniform(0, 0.2, count) + 1j * rng.uniform(-0.1, 0.3, count)
    half_width = rng.uniform(0, [[0.15], [0.9], [0.5]], (3, count)) * (rng.random((3, count)) < 0.9)
    box = Interval.around(rng.uniform(-0.3, 0.3, (3, count)) + [[1.1], [0], [0]], half_width)
    angle = Angle(np.zeros((3, count), dtype=int), z)
    slopes = angle.tangent(box.centre) * (1 + misfit * rng.normal(size=(3, count)))
    rest = angle.rest(box, slopes)

    shares = np.reshape(np.meshgrid(*[np.linspace(0, 1, 21)] * 3), (3, -1)).T[:, :, None]
    u, p, q = points = np.moveaxis(box.low + shares * 2 * half_width, 1, 0)
    true = np.arctan((z.imag * p - z.real * q) / (u + z.real * p + z.imag * q))
    true -= (slopes[:, None] * points).sum(axis=0)
    assert (rest.low <= true + 1e-15).all() and (true <= rest.high + 1e-15).all()
    # A peak may lie between two samples, a twentieth of an edge apart.
    assert (rest.width <= 1.02 * np.ptp(true, axis=0) + 1e-15).all()


def test_an_angle_that_may_be_a_right_one_has_no_bound():
    box = Interval(np.array([[0.9], [0.0], [-10.0]]), np.array([[1.1], [1.0], [0.0]]))
    rest = Angle(np.zeros((3, 1), dtype=int), np.array([0.1j])).rest(box, np.zeros((3, 1)))
    assert rest.low == -np.inf and rest.high == np.inf


@pytest.fixture(scope="module")
def linear():
    net = random_net(3, features=[*MESH_FEATURES, "islands", "trafo3w"], buses=16)
    grid, rng = case_of(dc.Study.from_net(net)).grid, np.random.default_rng(0)
    meshed = Meshed(grid)
    point = rng.uniform(-0.05, 0.05, (3, grid.size)) + [[1], [0], [0]]
    box = Interval.point(point.ravel())
    slopes = [term.slopes(box.at(term.arguments), Aim()) for term in meshed.terms]
    return grid, meshed, meshed.system(slopes, rng.uniform(0, 0.05, (2, grid.size))), rng


def test_the_gradient_is_the_transpose(linear):
    _, meshed, system, _ = linear
    forward = system.respond(np.eye(system.equations))
    np.testing.assert_allclose(system.gradient(np.eye(meshed.size)).T, forward, atol=1e-11)


def test_the_spread_covers_every_source_and_is_exact_on_the_core(linear):
    grid, meshed, system, rng = linear
    n, node = grid.size, rng.integers(grid.size, size=40)
    nodal = Vectors(np.stack([node, n + node]), rng.normal(size=(2, 40)))
    at = np.arange(2 * n + len(grid.heads), system.equations - 1)
    rests = Vectors(at[None], rng.random((1, len(at))) * 0.01)
    voltages = Vectors(meshed.flows[:1], np.ones((1, n)))
    for rows in (None, voltages, Vectors(meshed.flows, rng.normal(size=(3, n)))):
        found = system.spread(nodal, rests, rows)
        exact = spread_by_columns(system, nodal, rests, rows)
        assert (found >= exact - 1e-11).all() and (found <= 1.3 * exact + 1e-11).all()
        np.testing.assert_allclose(found[:n][grid.core], exact[:n][grid.core], atol=1e-11)
