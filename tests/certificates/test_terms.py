"""Each term's rest holds the true function, against brute force."""

import numpy as np
import pytest

import pp_droopcert as dc
from pp_droopcert._certificates.ac.formulation import Aim, Fit
from pp_droopcert._certificates.ac.terms.capability import Clip
from pp_droopcert._certificates.ac.terms.caps import FollowingCap, least_rest, least_slopes
from pp_droopcert._certificates.ac.terms.curve import Droop
from pp_droopcert._certificates.ac.terms.load import ZipLoad
from pp_droopcert._certificates.ac.terms.loss import Loss
from pp_droopcert._model.interval import Interval, Side
from pp_droopcert._model.law import Curves
from tests.certificates.trials import random_capability


def samples(rng, box):
    """Points in a box, a third of their coordinates at an end."""
    return box.low + box.width * rng.uniform(-0.25, 1.25, (4000, *box.low.shape)).clip(0, 1)


def assert_within(values, rest):
    assert (values.min(axis=0) >= rest.low - 1e-12).all()
    assert (values.max(axis=0) <= rest.high + 1e-12).all()


@pytest.mark.parametrize("kind", ["flat", "secant", "tangent", "any"])
def test_loss_rest(kind):
    rng, loss = np.random.default_rng(0), Loss(np.arange(180).reshape(3, 60))
    box = Interval.spanning(*(rng.uniform([0.6, -1, -1], [1.3, 1, 1], (60, 3)).T for _ in "ab"))
    slope = {
        "flat": loss.slopes(box, Aim()),
        "secant": loss.slopes(box, Aim(Side.LOW)),
        "tangent": loss.slopes(box, Aim(Side.HIGH, point=box.centre.ravel())),
        "any": rng.normal(size=box.low.shape),
    }[kind]
    rest, points = loss.rest(box, slope), samples(rng, box)
    values = (points[:, 1:] ** 2).sum(axis=1) / points[:, 0] - (points * slope).sum(axis=1)
    assert_within(values, rest)
    np.testing.assert_allclose(values.max(axis=0), rest.high, atol=1e-12)
    if kind in ("flat", "tangent"):
        np.testing.assert_allclose(values.min(axis=0), rest.low, atol=0.01)


@pytest.mark.parametrize("fit", Fit)
def test_curve_rest_is_exact(fit):
    rng = np.random.default_rng(1)
    kinds = [
        dc.Curve.named("vde4105"),
        dc.Curve.named("as4777a"),
        dc.Curve.paper(-0.2, -0.03, 0.05, 0.2),
        dc.Curve((0.8, 1.2), (1, -1)),
        dc.Curve.power_factor(0.9),
    ]
    curves, turns2 = Curves.sized(kinds * 20, rng.uniform(0.5, 2, 100)), rng.uniform(0.9, 1.1, 100)
    droop = Droop(curves, np.arange(100), turns2)
    box = Interval.spanning(*rng.uniform(0.85, 1.15, (2, 100)) ** 2 * turns2)
    slope, u = droop.slopes(box, Aim(Side.HIGH, fit, box.centre)), np.linspace(*box.ends, 5001)
    rest, values = droop.rest(box, slope), curves(np.sqrt(u / turns2)) - slope * u
    assert_within(values, rest)
    np.testing.assert_allclose(np.ptp(values, axis=0), rest.width, atol=5e-3)


@pytest.mark.parametrize("side", Side)
def test_no_other_line_is_nearer_at_the_point_than_the_nearest(side):
    rng = np.random.default_rng(2)
    curves = Curves.sized([dc.Curve.paper(-0.2, -0.03, 0.05, 0.2)] * 50, np.ones(50))
    droop = Droop(curves, np.arange(50), np.ones(50))
    box = Interval(rng.uniform(0.7, 1, 50), rng.uniform(1, 1.3, 50))
    at = box.low + rng.uniform(0.1, 0.9, 50) * box.width

    def height(slope):
        return side.sign * (slope * at + droop.rest(box, slope).end(side))

    others = np.min([height(np.full(50, slope)) for slope in np.linspace(-8, 0, 81)], axis=0)
    assert (height(droop.slopes(box, Aim(side, Fit.NEAREST, at))) <= others + 1e-9).all()


@pytest.mark.parametrize("side", [None, *Side])
def test_voltage_dependent_rest(side):
    rng = np.random.default_rng(2)
    current, impedance = rng.uniform(-1, 1, (2, 2, 50)) * (rng.random((2, 2, 50)) < 0.8)
    vm = Interval.spanning(*rng.uniform(0.5, 1.3, (2, 50)))
    power = Interval.spanning(*rng.normal(size=(2, 2, 50)))
    line = ZipLoad(current, impedance).line(vm, power, side)
    v, s = samples(rng, vm)[:, None], samples(rng, power)
    true = s * (1 - current - impedance + current * v + impedance * v**2)
    assert_within(true - line.slope[0] * s - line.slope[1] * v**2, line.rest)


@pytest.mark.parametrize("aim", [Aim(), Aim(Side.LOW), Aim(Side.HIGH, uncapped=0.3), None])
def test_the_rest_of_the_least_cap_is_exact(aim):
    rng = np.random.default_rng(3)
    box = Interval.spanning(*rng.uniform(-0.2, 1, (2, 4, 80)))
    slopes = least_slopes(box, aim, None) if aim else rng.uniform(0, 0.7, (4, 80))
    # The rest peaks where several caps are equal, which random points would miss.
    level = rng.uniform(-0.2, 1, (4000, 1, 80))
    points = np.concatenate([samples(rng, box), level.clip(box.low, box.high)])
    values, rest = points.min(axis=1) - (slopes * points).sum(axis=1), least_rest(box, slopes)
    assert_within(values, rest)
    np.testing.assert_allclose(values.max(axis=0), rest.high, atol=0.01)


@pytest.mark.parametrize("lost", [False, True])
@pytest.mark.parametrize("sloped", [False, True])
def test_following_cap_rest(sloped, lost):
    rng = np.random.default_rng(4)
    offset, gain, fallback = rng.normal(size=60), rng.uniform(-0.3, 1, 60), rng.random(60)
    missing = Interval(-rng.random(60) * lost, 0.1 * rng.random(60) * lost)
    box = Interval.spanning(*rng.normal(0, 2, (2, 60)))
    line = FollowingCap(offset, gain, missing, fallback if lost else None).line(box, sloped=sloped)
    demand = samples(rng, box)
    cap = np.maximum(offset + gain * demand + samples(rng, missing), 0)
    cap = np.where(lost & (rng.random(cap.shape) < 0.3), fallback, cap)
    assert_within(cap - line.slope * demand, line.rest)


@pytest.mark.parametrize("sign", [-1, 0, 1])
def test_capability_rest_is_exact(sign):
    rng = np.random.default_rng(5)
    capability, gain = random_capability(rng, np.ones(80), np.ones(80)), rng.normal(0, 0.3, 80)
    box = Interval.spanning(*rng.uniform([[-1.2], [-0.1]], 1.2, (2, 2, 80)))
    clip = Clip.of(capability, gain)
    slopes = clip.slopes(box, box.centre, sign) if sign else rng.normal(size=(2, 80))
    points, rest = samples(rng, box), clip.rest(box, slopes)
    command, p = points[:, 0], points[:, 1]
    values = capability.clip(command + gain * p, p) - gain * p - (slopes * points).sum(axis=1)
    assert_within(values, rest)
    np.testing.assert_allclose(np.ptp(values, axis=0), rest.width, atol=0.08)
    if sign:
        # No other plane is nearer at the target.
        at_target = [
            sign * (clip.rest(box, each).end(Side(sign > 0)) + (each * box.centre).sum(axis=0))
            for each in (slopes, *(slopes + rng.normal(0, 0.1, (20, 2, 80))))
        ]
        assert (at_target[0] <= np.min(at_target, axis=0) + 1e-6).all()
