import numpy as np
import pytest

from pp_droopcert._synthesis.plant import Plant, Terms
from tests.synthesis.studies import random_study


@pytest.mark.parametrize("envelope", ["profile", "box", "margin"])
@pytest.mark.parametrize("seed", range(3))
def test_extremes_match_dense_matrices_over_every_step(seed, envelope):
    case = random_study(20 + seed, envelope)._case
    grid, inputs, inverters = case.grid, case.inputs, case.inverters
    at = np.flatnonzero(~inverters.fixed)
    plant = Plant.signed(case, at)
    terms = Terms(*np.random.default_rng(seed).normal(size=(3, len(at))) * [[0.01], [0.1], [2]])

    r, x = (grid.sensitivity(z, plant.nodes, inputs.node) for z in (grid.r, grid.x))
    dq = case.uncontrolled_dq(case.droop())
    own = inverters.p_input[at]
    dq[own] += terms.power_gain * inputs.dp[own]
    rows = r * inputs.dp + x * dq
    steps = case.envelope.profiles.values(slice(None)) @ rows.T
    rises = []
    for head in case.head_pu.T**2:
        q = terms.offset + terms.head_gain * (1 - head[grid.island[inverters.node[at]]])
        rises.append(steps + x[:, own] @ q + (head[grid.island] / grid.turns2)[plant.nodes] - 1)
    spread = np.abs(rows) @ case.envelope.half_width
    expected = np.max(rises, axis=(0, 1)) + spread, spread - np.min(rises, axis=(0, 1))
    np.testing.assert_allclose(plant.extremes(terms), expected, atol=1e-12)
