"""Polylines, capabilities and caps against plain evaluation, point by point."""

from dataclasses import replace

import numpy as np
import pytest

from pp_droopcert._model.interval import Interval
from pp_droopcert._model.polyline import Polylines
from pp_droopcert._model.power_limits import Capability, Caps

IEEE = Polylines.of([([0.05, 0.05, 0.2], [0, 0.25, 1]), None])


def random_capability(rng, size=40):
    rows = []
    for _ in range(size):
        x = np.sort(rng.integers(0, 8, rng.integers(1, 6)) / 8)
        low, high = np.sort(rng.normal(size=(2, len(x))), axis=0)
        rows.append([(x, y) if rng.random() < 0.8 else None for y in (low, high)])
    return Capability(*(Polylines.of(side) for side in zip(*rows, strict=True)))


def test_a_polyline_is_straight_between_its_knots_and_takes_a_jump_at_once():
    at = np.array([[0.0], [0.05], [0.1], [0.2], [3.0]])
    assert IEEE(at, np.inf)[:, 0] == pytest.approx([0, 0.25, 0.5, 1, 1])
    assert IEEE(at, np.inf, from_below=True)[:, 0] == pytest.approx([0, 0, 0.5, 1, 1])
    assert np.isinf(IEEE(at, np.inf)[:, 1]).all()


@pytest.mark.parametrize("seed", range(5))
def test_two_capabilities_in_turn_are_one(seed):
    rng = np.random.default_rng(seed)
    first, second = random_capability(rng), random_capability(rng)
    p = np.append(rng.uniform(-0.2, 1.2, 300), np.arange(8) / 8)[:, None]
    q = 3 * rng.normal(size=(len(p), 40))
    expected = second.clip(first.clip(q, p), p)
    np.testing.assert_allclose(first.then(second).clip(q, p), expected, atol=1e-12)


def test_the_guaranteed_commands_are_those_of_the_worst_power():
    rng = np.random.default_rng(0)
    capability = random_capability(rng)
    power = Interval(*np.sort(rng.integers(0, 8, (2, 40)) / 8, axis=0))
    near_knots = (np.arange(8) / 8 + np.array([[-1e-12], [0]])).reshape(-1, 1)
    allowed, found = (
        capability(near_knots.clip(power.low, power.high)),
        capability.guaranteed(power),
    )
    np.testing.assert_allclose(found.low, allowed.low.max(axis=0), atol=1e-9)
    np.testing.assert_allclose(found.high, allowed.high.min(axis=0), atol=1e-9)


def test_a_lost_signal_leaves_the_fixed_cap():
    caps = replace(
        Caps.none(3),
        fixed=np.array([1, 5, np.inf]),
        signal=np.array([4, 4, -1]),
        offset=np.ones(3),
        gain=np.full(3, 0.5),
        fallback=np.array([2, 2, np.inf]),
    )
    assert caps.by_demand(np.array([2, -9, 0])).tolist() == [2, 0, np.inf]
    lost = caps.without_signal()
    assert lost.fixed.tolist() == [1, 2, np.inf]
    assert not lost.following.any()
    assert lost.scaled(np.zeros(3)).fixed.tolist() == [0, 0, np.inf]
