import numpy as np
import pytest

from pp_droopcert._synthesis.grid_model import GridModel, Terms
from pp_droopcert._verbs.study import case_of
from tests.synthesis.studies import random_study


@pytest.mark.parametrize("envelope", ["profile", "box", "margin"])
@pytest.mark.parametrize(("seed", "mesh"), [(0, []), (1, []), (2, []), (3, ["loops", "gens"])])
def test_extremes_match_dense_matrices_over_every_step(seed, mesh, envelope):
    case = case_of(random_study(20 + seed, envelope, also=mesh))
    grid, inputs, inverters = case.grid, case.inputs, case.inverters
    at = np.flatnonzero(~inverters.fixed)
    model = GridModel.of(case, at)
    terms = Terms(*np.random.default_rng(seed).normal(size=(3, len(at))) * [[0.01], [0.1], [2]])

    r, x = (grid.sensitivity(z, model.nodes, inputs.node) for z in (grid.r, grid.x))
    dq = case.uncontrolled_dq(case.droop())
    own = inverters.p_input[at]
    dq[own] += terms.power_gain * inputs.dp[own]
    rows = r * inputs.dp + x * dq
    steps = case.envelope.profiles.values(slice(None)) @ rows.T
    rises = []
    for head in case.head_pu.T**2:
        q = terms.offset + terms.head_gain * (1 - head[grid.island[inverters.node[at]]])
        rises.append(steps + x[:, own] @ q + grid.unloaded(head)[model.nodes] - 1)
    spread = np.abs(rows) @ case.envelope.half_width
    found = model.extremes(terms)
    np.testing.assert_allclose(found.low, np.min(rises, axis=(0, 1)) - spread, atol=1e-12)
    np.testing.assert_allclose(found.high, np.max(rises, axis=(0, 1)) + spread, atol=1e-12)
