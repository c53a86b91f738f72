"""The search for the points that stress a grid most, against brute force."""

import itertools

import numpy as np
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._analysis.stress import heaviest
from pp_droopcert._analysis.witness_search import climb
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._simulation.steady import solve
from pp_droopcert._verbs.study import case_of
from tests.nets.small_nets import village


def solved(case, law, points):
    heads = np.linspace(*case.head_pu.T, 33)
    steps = Profiles.of_values(np.repeat(points, len(heads), axis=0))
    found = solve(case, law, steps, np.tile(heads, (len(points), 1)), loading=True)
    assert found.converged.all()
    return found


def every_corner(case):
    envelope = case.envelope
    signs = [(-1, 1) if width else (0,) for width in envelope.half_width]
    strays = np.array(list(itertools.product(*signs))) * envelope.half_width
    steps = envelope.profiles.values(slice(None))
    return (steps[:, None] + strays).reshape(-1, case.inputs.size)


def peaks(case, law, **options):
    rows = np.arange(len(case.grid.branches.node))
    return heaviest(case, law, rows, **options).loading[rows, rows]


@pytest.mark.parametrize("seed", range(9))
def test_each_peak_is_that_of_every_corner_and_head_voltage(seed):
    rng, net = np.random.default_rng(seed), village()
    net.load.p_mw, net.load.q_mvar = rng.uniform(0, 0.06, 3), rng.uniform(-0.03, 0.03, 3)
    net.sgen.p_mw, net.line.max_i_ka = rng.uniform(0.01, 0.15, 2), rng.uniform(0.15, 0.5, 3)
    profiles = {
        (table, "p_mw"): pd.DataFrame(rng.random((6, len(net[table]))) * net[table].p_mw.values)
        for table in ("load", "sgen")
    }
    envelope = [{}, {"profiles": profiles}, {"profiles": profiles, "margin": 0.2}][seed % 3]
    case = case_of(dc.Study.from_net(net, head_pu=(0.95, 1.08), **envelope))
    for law in (case.no_control(), case.droop()):
        expected = solved(case, law, every_corner(case)).loading.max(axis=0)
        np.testing.assert_allclose(peaks(case, law, sweep=True), expected, rtol=2e-3)


def test_a_sweep_finds_the_step_that_no_corner_names():
    net = village()
    net.line.max_i_ka = 1.0, 0.06, 1.0
    # Line 1 carries most power in the first step, but most current in the second.
    loads = pd.DataFrame({0: [0.0, 0.3, 0.0], 1: [0.05, 0.0499, 0.0]})
    profiles = {("load", "p_mw"): loads, ("sgen", "p_mw"): pd.DataFrame(0.0, range(3), [0, 1])}
    case = case_of(dc.Study.from_net(net, profiles=profiles))
    law, branches = case.no_control(), case.grid.branches
    row = np.array([[branches.name(at) for at in range(4)].index("line 1")])
    expected = solved(case, law, every_corner(case)).loading.max()
    assert heaviest(case, law, row).loading.max() < 0.99 * expected
    assert heaviest(case, law, row, sweep=True).loading.max() == pytest.approx(expected)


def test_under_a_cap_the_worst_point_lies_between_a_noon_and_a_night():
    net = village()
    loads = pd.DataFrame({1: [0.002, 0.03]})
    profiles = {("load", "p_mw"): loads, ("sgen", "p_mw"): pd.DataFrame({0: [0.0, 0.2]})}
    case = case_of(dc.Study.from_net(net, profiles=profiles, p_cap_mw={0: 0.07}))
    law, steps, node = case.no_control(), every_corner(case), case.grid.nodes(np.array([3]))
    blends = solved(case, law, np.linspace(*steps, 401))
    assert blends.vm[:, node].max() > solved(case, law, steps).vm[:, node].max() + 0.003
    found = climb(case, law, node, np.array([1]))
    assert found.voltages[0, node] == pytest.approx(blends.vm[:, node].max(), abs=2e-4)
    np.testing.assert_allclose(peaks(case, law), blends.loading.max(axis=0), rtol=0.01)
