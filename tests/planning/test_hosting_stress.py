"""The search for the highest loading, against brute force."""

import itertools

import numpy as np
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._planning.hosting import stress as hosting_stress
from pp_droopcert._planning.hosting.stress import Stress
from pp_droopcert._simulation.steady import solve
from pp_droopcert._verbs.study import case_of
from tests.nets.small_nets import village


def highest(case, law, points):
    heads = np.linspace(*case.head_pu.T, 41)
    steps = Profiles.of_values(np.repeat(points, len(heads), axis=0))
    solved = solve(case, law, steps, np.tile(heads, (len(points), 1)))
    assert solved.converged.all()
    return max(solved.line_loading.max(), solved.trafo_loading.max())


def every_corner(case):
    envelope = case.envelope
    signs = [(-1, 1) if width else (0,) for width in envelope.half_width]
    strays = np.array(list(itertools.product(*signs))) * envelope.half_width
    steps = envelope.profiles.values(slice(None))
    return (steps[:, None] + strays).reshape(-1, case.inputs.size)


@pytest.mark.parametrize("seed", range(12))
def test_the_peak_is_that_of_every_corner_and_head_voltage(seed):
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
        stress = Stress()
        stress.sweep(case, law)
        expected = highest(case, law, every_corner(case))
        assert stress.peak(case, law).loading == pytest.approx(expected, rel=2e-3)


def test_a_sweep_finds_the_step_that_no_corner_names(monkeypatch):
    monkeypatch.setattr(hosting_stress, "_MOST_BRANCHES", 1)
    net = village()
    net.line.max_i_ka = 1.0, 0.06, 1.0
    # Line 1 carries most power in the first step, but most current in the second.
    loads = pd.DataFrame({0: [0.0, 0.3, 0.0], 1: [0.05, 0.0499, 0.0]})
    profiles = {("load", "p_mw"): loads, ("sgen", "p_mw"): pd.DataFrame(0.0, range(3), [0, 1])}
    case = case_of(dc.Study.from_net(net, profiles=profiles))
    stress, law = Stress(), case.no_control()
    expected = highest(case, law, every_corner(case))
    assert stress.peak(case, law).loading < 0.99 * expected
    assert stress.sweep(case, law)
    assert stress.peak(case, law).loading == pytest.approx(expected)
    assert not stress.sweep(case, law)
