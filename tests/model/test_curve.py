import math

import numpy as np
import pytest

from pp_droopcert._model.curve import GRID_CODES, Curve
from pp_droopcert.errors import InputError


@pytest.mark.parametrize(
    ("name", "knots", "up", "down"),
    [
        ("vde4105", (0.93, 0.97, 1.03, 1.07), 0.4843, 0.4843),
        ("ieee1547a", (0.9, 1, 1, 1.1), 0.25, 0.25),
        ("ieee1547b", (0.92, 0.98, 1.02, 1.08), 0.44, 0.44),
        ("as4777a", np.array([207, 220, 240, 258]) / 230, 0.44, 0.6),
        ("as4777b", np.array([205, 220, 235, 255]) / 230, 0.3, 0.4),
        ("as4777c", np.array([215, 230, 240, 255]) / 230, 0.44, 0.6),
    ],
)
def test_grid_codes(name, knots, up, down):
    curve = Curve.named(name)
    assert curve.vm_pu == pytest.approx(tuple(knots))
    assert curve.q_pu == (up, 0, 0, -down)


@pytest.mark.parametrize(("name", "seconds"), [("ieee1547a", 10), ("ieee1547b", 5)])
def test_response_times(name, seconds):
    assert 1 - math.exp(-seconds / GRID_CODES[name].tau_s) == pytest.approx(0.9)


def test_the_papers_curve_has_its_knots_in_squared_voltage():
    curve = Curve.paper(-0.21, -0.0201, 0, 0.19)
    assert curve.vm_pu == pytest.approx((0.9, 1, 1.01, 1.1))
    assert curve.squared and curve.q_pu == (1, 0, 0, -1)


def test_power_factor():
    assert Curve.power_factor(0.8).q_per_p == pytest.approx(-0.75)
    assert Curve.power_factor(0.8, absorbing=False).q_per_p == pytest.approx(0.75)
    assert Curve.power_factor(1).q_per_p == 0


def test_a_curve_keeps_its_own_points():
    points = np.array([0.9, 1.1])
    curve = Curve(points, [1, -1])
    points[0] = 1.5
    assert {curve} == {Curve((0.9, 1.1), (1.0, -1.0))}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Curve([0.9, 1.1], [-1, 1]), "rises with voltage between 0.9 and 1.1"),
        (lambda: Curve([1.1, 0.9], [1, -1]), "must ascend"),
        (lambda: Curve([1, 1], [1, -1]), "jumps at 1 pu"),
        (lambda: Curve([207, 253], [1, -1]), "in per unit"),
        (lambda: Curve([0.9, 1.1], [1]), "are no curve"),
        (lambda: Curve([], []), "are no curve"),
        (lambda: Curve(1.0, 0.0), "lists of numbers"),
        (lambda: Curve([0.9, math.nan], [1, -1]), "finite number"),
        (lambda: Curve([0.9, 1.1], [1, -1], base="Q"), "base is 'Q'"),
        (lambda: Curve([0.9, 1.1], [1, -1], tau_s=0), "tau_s must be positive"),
        (lambda: Curve([0.9, 1.1], [1, -1], q_per_p=0.1), "cannot be combined"),
        (lambda: Curve.paper(0.1, 0, 0, -0.1), "y_min < y_m"),
        (lambda: Curve.power_factor(1.1), "at most at 1"),
        (lambda: Curve.named("VDE4105"), "Did you mean 'vde4105'"),
    ],
)
def test_bad_curves_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
