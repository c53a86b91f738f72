import numpy as np
import pytest

from pp_droopcert._model.curve import GRID_CODES, Curve
from pp_droopcert._model.law import Curves, Law, gain_matrix
from pp_droopcert._model.power_limits import Capability, Caps

CURVES = [
    *GRID_CODES.values(),
    Curve.paper(-0.15, -0.02, 0.03, 0.1),
    Curve([0.9, 0.95, 0.96, 1.0, 1.04, 1.1], [0.5, 0.45, 0.2, 0.2, 0.1, -0.3]),
    Curve([1.0], [-0.2]),
    Curve.power_factor(0.9),
]
RESERVE = np.linspace(0.5, 2, len(CURVES))
VM = np.linspace(0.8, 1.2, 8001)


def test_curves_interpolate_their_points():
    curves = Curves.sized(CURVES, RESERVE)
    found = curves(VM[:, None])
    for at, curve in enumerate(CURVES):
        power, side = 1 + curve.squared, np.abs(curve.q_pu).max()
        shape = np.interp(VM**power, np.array(curve.vm_pu) ** power, curve.q_pu)
        np.testing.assert_allclose(found[:, at] * side, shape * RESERVE[at], atol=1e-13)
    np.testing.assert_allclose(curves.limit, np.abs(found).max(axis=0))


def test_steepest_is_the_largest_slope_in_squared_voltage():
    curves = Curves.sized(CURVES, RESERVE)
    slopes = np.abs(np.diff(curves(VM[:, None]), axis=0) / np.diff(VM**2)[:, None]).max(axis=0)
    assert (slopes <= curves.steepest * (1 + 1e-9)).all()
    np.testing.assert_allclose(slopes, curves.steepest, rtol=1e-3)


def law(gain):
    size = len(gain)
    ones = np.ones(size)
    curves = Curves.sized(CURVES[:size], ones)
    return Law(
        gain_matrix(gain),
        ones,
        2 * ones,
        3 * ones,
        curves,
        ones,
        ones,
        -0.1 * ones,
        Capability.unlimited(len(ones)),
        Caps.none(len(ones)),
    )


def test_the_fallback_keeps_only_what_is_local():
    linked = law(np.array([[0.5, 0.2], [0.0, 0.0]]))
    local = linked.fallback()
    assert linked.linked and not local.linked
    np.testing.assert_array_equal(local.gain.toarray(), [[0.5, 0], [0, 0]])
    assert local.offset == pytest.approx([0.8, 0.8])
    assert not local.head_gain.any() and (local.power_gain == 3).all()


def test_a_law_without_inverters():
    empty = law(np.zeros((0, 0)))
    assert empty.fallback().size == 0 and not empty.linked
    assert empty.curves(np.zeros((3, 0))).shape == (3, 0)


def test_a_gain_matrix_is_a_copy_without_stored_zeros():
    source = gain_matrix(np.eye(2))
    source.data[0] = 0
    assert gain_matrix(source).nnz == 1 and source.nnz == 2
