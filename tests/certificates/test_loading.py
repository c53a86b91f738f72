"""Proved loadings, against pandapower's own."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import pp_droopcert as dc
from pp_droopcert._analysis.points import Points
from pp_droopcert._analysis.witness_search import gradient_at
from pp_droopcert._certificates.ac.loading import loading
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.proof import prove
from pp_droopcert._certificates.band import Band
from pp_droopcert._verbs.study import case_of
from tests.certificates.trials import limited, random_study
from tests.nets.random_nets import random_net

FEATURES = ["transformer", "taps", "parallel", "charging", "open_ties", "trafo3w"]


@pytest.mark.parametrize("seed", range(2))
def test_at_one_point_the_bound_is_pandapowers_loading(seed):
    net = random_net(seed, features=FEATURES)
    one_step = {(table, "p_mw"): net[table].p_mw.to_frame().T for table in ("load", "sgen")}
    bounds = dc.certify(dc.Study.from_net(net, profiles=one_step), "none").branch
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    for (table, index), bound in bounds.loading_max_percent.dropna().items():
        assert -1e-5 < bound - net[f"res_{table}"].loading_percent[index] < 0.01


def test_a_joined_band_takes_each_parts_own_ratings():
    case = case_of(random_study(0, []))
    rows = case.grid.branches
    halved = replace(rows, rating_near=rows.rating_near / 2, rating_far=rows.rating_far / 2)
    cases = case, replace(case, grid=replace(case.grid, branches=halved))
    bands = [prove(each, case.no_control(), settled=True) for each in cases]
    np.testing.assert_allclose(loading(Band.hull(bands)), 2 * loading(bands[0]), rtol=0.02)


def following(case, island=0):
    peak, law = case.inverter_power()[1], case.no_control()
    signal = np.full(law.size, case.grid.heads[island] + 1)
    share = peak / peak.sum()
    return replace(law, caps=replace(law.caps, signal=signal, offset=0.1 * share, gain=share))


def test_under_following_caps_the_export_is_proved_nearly_exactly():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [20, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    pp.create_lines(net, [1, 1], [2, 3], 0.02, "NAYY 4x150 SE")
    pp.create_sgens(net, [2, 3], 0.15)
    pp.create_loads(net, [2, 3], 0.03)
    case = case_of(dc.Study.from_net(net))
    law, row = following(case), case.grid.branches.table.index("trafo")
    corners = case.envelope.corners(np.random.default_rng(0), 100)
    reached = Points.solved(case, law, corners, np.ones((100, 1))).loading[:, row].max()
    assert reached == pytest.approx(0.1 / 0.25, abs=0.005)
    assert 0 <= loading(prove(case, law, settled=True))[row] - reached < 5e-4


def test_a_meter_in_another_island_is_refused():
    case = case_of(random_study(0, ["islands"]))
    with pytest.raises(dc.InputError, match="meter in another island"):
        prove(case, following(case, island=1), settled=True)


def test_the_gradient_of_a_voltage_matches_its_differences():
    case = case_of(random_study(2, ["transformer", "charging"]))
    law, rng = limited(case, case.droop(), 2), np.random.default_rng(0)
    values = case.envelope.corners(rng, 5).mean(axis=0)
    move = 1e-4 * values * rng.normal(size=len(values))
    heads = np.tile(case.head_pu.mean(axis=1), (3, 1))
    points = Points.solved(case, law, values + np.outer([0, -1, 1], move), heads)
    slopes = gradient_at(Loop(case, law), points, 0, np.arange(case.grid.size)).by_input @ move
    differences = (points.voltages[2] - points.voltages[1]) / 2
    np.testing.assert_allclose(slopes, differences, atol=0.01 * np.abs(differences).max())
