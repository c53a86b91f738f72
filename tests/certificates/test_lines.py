"""Each rest's bounds, against brute force."""

import numpy as np
import pytest

import pp_droopcert as dc
from pp_droopcert._certificates.ac import lines
from pp_droopcert._model.law import Curves


def samples(rng, low, high):
    """Points in a box, a third of their coordinates at an end."""
    return low + (high - low) * rng.uniform(-0.25, 1.25, (4000, *low.shape)).clip(0, 1)


def assert_within(rest, line):
    assert (rest.min(axis=0) >= line.low - 1e-12).all()
    assert (rest.max(axis=0) <= line.high + 1e-12).all()


@pytest.mark.parametrize("kind", ["flat", "secant", "tangent", "any"])
def test_loss_rest(kind):
    rng = np.random.default_rng(0)
    low, high = np.sort([rng.uniform([0.6, -1, -1], [1.3, 1, 1], (60, 3)).T for _ in "ab"], axis=0)
    slope = {
        "flat": 0 * low,
        "secant": lines.loss_secant(low, high),
        "tangent": lines.loss_tangent((low + high) / 2),
        "any": rng.normal(size=low.shape),
    }[kind]
    line, points = lines.loss_line(low, high, slope), samples(rng, low, high)
    rest = (points[:, 1:] ** 2).sum(axis=1) / points[:, 0] - (points * slope).sum(axis=1)
    assert_within(rest, line)
    np.testing.assert_allclose(rest.max(axis=0), line.high, atol=1e-12)
    if kind in ("flat", "tangent"):
        np.testing.assert_allclose(rest.min(axis=0), line.low, atol=0.01)


def test_curve_rest_is_exact():
    rng = np.random.default_rng(1)
    kinds = [
        dc.Curve.named("vde4105"),
        dc.Curve.named("as4777a"),
        dc.Curve.paper(-0.2, -0.03, 0.05, 0.2),
        dc.Curve((0.8, 1.2), (1, -1)),
        dc.Curve.power_factor(0.9),
    ]
    curves = Curves.sized(kinds * 20, rng.uniform(0.5, 2, 100))
    low, high = np.sort(rng.uniform(0.85, 1.15, (2, 100)), axis=0)
    vm = np.linspace(low, high, 5001)
    for slope in (0 * low, lines.curve_chord(curves, low, high), curves.steepest):
        line, rest = lines.curve_line(curves, low, high, slope), curves(vm) + slope * vm**2
        assert_within(rest, line)
        np.testing.assert_allclose(np.ptp(rest, axis=0), line.high - line.low, atol=5e-3)


@pytest.mark.parametrize("side", [0, 1])
def test_demand_rest(side):
    rng = np.random.default_rng(2)
    shares = rng.uniform(-1, 1, (2, 2, 50)) * (rng.random((2, 2, 50)) < 0.8)
    vm = np.sort(rng.uniform(0.5, 1.3, (2, 50)), axis=0)
    power = np.sort(rng.normal(size=(2, 2, 50)), axis=0)
    demand = lines.demand_line(shares, vm, power, vm[side], power[side])
    v, s = samples(rng, *vm)[:, None], samples(rng, *power)
    true = s * (1 - shares.sum(axis=0) + shares[0] * v + shares[1] * v**2)
    assert_within(true - demand.scale * s - demand.line.slope * v**2, demand.line)
