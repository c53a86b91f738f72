"""The paper's theorems on random trees, against its formulas and against trajectories."""

import functools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._certificates.lossless.theorems import invariant_radius, spectral_radius
from tests.nets import line_trees
from tests.nets.line_trees import KV, tree_net
from tests.nets.random_nets import FEATURES, random_net

paper_tree = functools.cache(line_trees.paper_tree)
seeds = pytest.mark.parametrize("seed", range(6))


def bound(tree, controller="droop", method="heterogeneous"):
    return dc.certify(tree.study, controller, method).bus["bound_pu2"].to_numpy()


def assert_kept(tree, certificate, rng):
    y, z, q = tree.trajectory(rng, certificate.controller)
    bus, inverters = certificate.bus, certificate.inverters
    for values, low, high in (
        (np.sqrt(1 - y), bus.vm_min_pu, bus.vm_max_pu),
        (z, inverters.state_min_mvar, inverters.state_max_mvar),
        (q, inverters.q_min_mvar, inverters.q_max_mvar),
    ):
        assert (values.min(axis=0) >= low - 1e-12).all()
        assert (values.max(axis=0) <= high + 1e-12).all()


def random_controller(tree, rng):
    gain = rng.uniform(-0.15, 0.15, (4, 4)) + 0.2 * np.eye(4)
    return dc.Controller.from_matrix(
        tree.study, gain, offset_mvar=rng.normal(0, 3e-4, 4), head_gain_mvar=rng.uniform(0, 0.02, 4)
    )


def one_line(**study):
    net = tree_net([0], [0.02], [0.04])
    pp.create_load(net, 1, 0.01)
    pp.create_sgen(net, 1, 0.0)
    return net, {"q_max_mvar": 0.01, "head_pu": (0.99, 1.01), **study}


@seeds
def test_lemma_2_h_is_negative_definite(seed):
    tree = paper_tree(seed, inverters=9)
    h = tree.study.sensitivity_q.loc[tree.at].to_numpy()
    np.testing.assert_allclose(h, tree.h[tree.at], atol=1e-14)
    assert np.linalg.eigvalsh(h).max() < 0


@seeds
def test_lemma_1_bounds_every_step(seed):
    tree = paper_tree(seed)
    found = dc.certify(tree.study, method="heterogeneous").bus["disturbance_pu2"]
    np.testing.assert_allclose(found, tree.phi_bar, atol=1e-14)
    assert (abs(tree.phi).max(axis=0) <= found + 1e-14).all()


@seeds
def test_theorem_1_and_corollary_1_follow_their_formulas(seed):
    tree = paper_tree(seed, start=0.9)
    h, start, margin = abs(tree.h), abs(tree.initial), tree.phi_bar + abs(tree.y0).max()
    gamma = (h @ np.maximum(start, tree.reserve) + margin)[tree.at]
    theorem = h @ np.maximum(start, np.minimum(tree.reserve, tree.slope * gamma)) + margin
    norm, c = h.sum(axis=1).max(), tree.slope.max() * tree.tau.max() / tree.tau.min()
    corollary = (
        norm * start.max()
        + c * norm * margin.max()
        + c * norm**2 * (start.max() + tree.reserve.max())
        + margin.max()
    )
    np.testing.assert_allclose(bound(tree), theorem, rtol=1e-10)
    np.testing.assert_allclose(bound(tree, method="homogeneous"), corollary, rtol=1e-10)


@seeds
@pytest.mark.parametrize("reserve", [0.001, 0.1])
def test_theorem_1_never_exceeds_corollary_1(seed, reserve):
    tree = paper_tree(seed, reserve=reserve)
    assert (bound(tree) <= bound(tree, method="homogeneous")).all()


@seeds
@pytest.mark.parametrize("method", ["heterogeneous", "homogeneous"])
def test_droop_trajectories_keep_the_bounds(seed, method):
    tree = paper_tree(seed, start=0.9)
    assert_kept(tree, dc.certify(tree.study, method=method), np.random.default_rng(seed))


@seeds
def test_theorem_2_follows_its_formula(seed):
    tree = paper_tree(seed, start=0.0)
    controller = random_controller(tree, np.random.default_rng(seed))
    offset, head_gain = controller.feedforward.to_numpy().T[:2]
    ends = [abs(y0 + tree.h @ (offset + y0 * head_gain)) for y0 in tree.y0]
    residual, coupling = tree.phi_bar + np.max(ends, axis=0), abs(tree.h @ controller.gain.values)
    loop = tree.slope[:, None] * coupling[tree.at]
    radius = np.linalg.solve(np.eye(4) - loop, tree.slope * residual[tree.at])
    np.testing.assert_allclose(bound(tree, controller), coupling @ radius + residual, rtol=1e-10)


@seeds
def test_coordinated_trajectories_keep_theorem_2(seed):
    tree, rng = paper_tree(seed, start=0.9), np.random.default_rng(seed)
    assert_kept(tree, dc.certify(tree.study, random_controller(tree, rng), "heterogeneous"), rng)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("fixed_gain", [False, True], ids=["theorem 4", "theorem 3"])
def test_designed_trajectories_keep_the_bounds(seed, fixed_gain):
    tree = paper_tree(seed)
    choice = {"gain": 0.3 * np.eye(4)} if fixed_gain else {"mask": "full"}
    certificate = dc.synthesize(tree.study, model="lossless", **choice).certificate
    assert_kept(tree, certificate, np.random.default_rng(seed))
    commands = certificate.inverters[["q_min_mvar", "q_max_mvar"]].abs().max(axis=1)
    assert (commands <= tree.reserve * (1 + 1e-9)).all()


@seeds
def test_transients_keep_the_bounds_across_transformers_and_islands(seed):
    rng = np.random.default_rng(seed)
    net = random_net(seed, features=[name for name in FEATURES if name != "voltage_dependent"])
    study = dc.Study.from_net(net, head_pu=(0.98, 1.03), curve="ieee1547a", tau_s=1.0)
    reserve = study.inverters.q_max_mvar.to_numpy()
    mixing = reserve.min() / reserve.max() * rng.uniform(-1, 1, (len(reserve),) * 2) / len(reserve)
    linked = dc.Controller.from_matrix(
        study, 0.2 * mixing, offset_mvar=0.2 * reserve, head_gain_mvar=-5 * reserve
    )
    jumps = {"duration_s": 12, "interval_s": 0.1, "head_pu": lambda t: 0.98 if t % 8 < 4 else 1.03}
    for controller in ("none", "droop", linked):
        band = dc.certify(study, controller, "heterogeneous").bus
        vm = dc.transient(study, controller, model="lossless", **jumps).vm_pu
        assert (vm.min() >= band.vm_min_pu - 1e-12).all()
        assert (vm.max() <= band.vm_max_pu + 1e-12).all()


@seeds
def test_the_radius_is_the_least_that_lemma_3_admits(seed):
    rng = np.random.default_rng(seed)
    coupling, (slope, residual) = rng.uniform(0, 0.15, (6, 6)), rng.uniform(0.2, 1, (2, 6))
    initial, least = rng.normal(0, 1, 6), np.zeros(6)
    for _ in range(500):
        least = np.maximum(abs(initial), slope * (coupling @ least + residual))
    np.testing.assert_allclose(invariant_radius(initial, slope, coupling, residual), least)


def test_the_spectral_radius_of_a_large_matrix():
    matrix = np.random.default_rng(0).random((320, 320))
    assert spectral_radius(matrix / matrix.sum(axis=0) * 1.5) == pytest.approx(1.5)


@seeds
def test_corollary_2(seed):
    tree, rng = paper_tree(seed), np.random.default_rng(seed)
    alpha_ohm = rng.uniform(0.001, 0.003, 4)
    controller, alpha = dc.Controller.decoupling(tree.study, alpha_ohm), alpha_ohm / KV**2
    np.testing.assert_allclose(
        tree.h[tree.at] @ controller.gain.values, -np.diag(alpha), atol=1e-14
    )
    residual = (tree.phi_bar + abs(tree.y0).max())[tree.at]
    radius = np.maximum(abs(tree.initial), tree.slope * residual / (1 - alpha * tree.slope))
    np.testing.assert_allclose(bound(tree, controller)[tree.at], alpha * radius + residual)
    assert_kept(tree, dc.certify(tree.study, controller, "heterogeneous"), rng)


def test_decoupling_links_only_neighbours_on_a_line():
    net = tree_net(range(5), [0.01] * 5, [0.011, 0.02, 0.013, 0.03, 0.017])
    pp.create_sgens(net, range(1, 6), 0.01)
    links = dc.Controller.decoupling(dc.Study.from_net(net), 0.01).links
    assert len(links) == 8
    assert ((links.sgen - links.reads_sgen).abs() == 1).all()


@pytest.mark.parametrize(
    ("buses", "x_ohm", "cause"),
    [
        ([1, 1], 0.04, "sgen 0, 1: they share a bus"),
        ([0, 1], 0.04, "sgen 0: no reactance lies between it and the head"),
        ([1, 2], 1e-14, "sgen 0, 1: next to no reactance"),
    ],
)
def test_a_singular_h_is_refused(buses, x_ohm, cause):
    net = tree_net([0, 1], [0.02, 0.02], [0.04, x_ohm])
    pp.create_sgens(net, buses, 0.01)
    with pytest.raises(dc.InputError, match=f"(?s)singular.*{cause}"):
        dc.Controller.decoupling(dc.Study.from_net(net), 0.01)


@pytest.mark.parametrize("radius", [1.0, 1.7])
def test_a_spectral_radius_from_one_on_is_refused(radius):
    net, arguments = one_line(curve=dc.Curve.paper(-0.1, 0, 0, 0.1))
    study = dc.Study.from_net(net, **arguments)
    controller = dc.Controller.decoupling(study, radius / 0.1 * KV**2)
    with pytest.raises(dc.NoCertificate, match=f"spectral radius of D .HG. is {radius:g},"):
        dc.certify(study, controller, "heterogeneous")


@seeds
def test_exact_cancellation_leaves_no_deviation_at_the_inverters(seed):
    tree, rng = paper_tree(seed, steps=1, reserve=1.0, start=0.0), np.random.default_rng(seed)
    controller = dc.Controller.from_matrix(tree.study, 0.002 * np.eye(4)).cancelling(tree.study)
    y, _, _ = tree.trajectory(rng, controller)
    assert abs(y[:, tree.at]).max() < 1e-13
    assert bound(tree, controller)[tree.at].max() < 1e-12
    assert_kept(tree, dc.certify(tree.study, controller, "heterogeneous"), rng)


def test_cancelling_a_varying_disturbance_needs_a_step():
    tree = paper_tree(0)
    controller = dc.Controller.from_matrix(tree.study, np.zeros((4, 4)))
    with pytest.raises(dc.InputError, match="known disturbance"):
        controller.cancelling(tree.study)
    with pytest.raises(dc.InputError, match="from 0 to 4"):
        controller.cancelling(tree.study, step=5)
    offset = controller.cancelling(tree.study, step=3).feedforward["offset_mvar"].to_numpy()
    np.testing.assert_allclose(tree.h[tree.at] @ offset, -tree.phi[3, tree.at])


@pytest.mark.parametrize("method", ["heterogeneous", "homogeneous"])
def test_shares_add_up_to_the_bound(method):
    certificate = dc.certify(paper_tree(1).study, method=method)
    assert list(certificate.shares) == ["head", "disturbance", *(f"sgen {i}" for i in range(4))]
    np.testing.assert_allclose(certificate.shares.sum(axis=1), certificate.bus.bound_pu2)


def test_each_inverter_has_its_own_share():
    tree = paper_tree(2)
    certificate = dc.certify(tree.study, method="heterogeneous")
    expected = abs(tree.h) * certificate.inverters.state_max_mvar.to_numpy()
    np.testing.assert_allclose(certificate.shares.iloc[:, 2:], expected, atol=1e-15)
    np.testing.assert_allclose(certificate.shares["head"], abs(tree.y0).max())


def test_small_blocks_give_the_same_bound(monkeypatch):
    tree = paper_tree(3)
    controller = random_controller(tree, np.random.default_rng(3))
    whole = bound(tree, controller)
    monkeypatch.setattr("pp_droopcert._model.chunks.CELLS_AT_ONCE", 30)
    np.testing.assert_allclose(bound(tree, controller), whole)


def test_without_control_an_inverter_keeps_its_reactive_power():
    net, arguments = one_line()
    net.sgen["q_mvar"] = 0.005
    study = dc.Study.from_net(net, **arguments)
    expected = 0.0201 + 2 * (0.02 * 0.01 + 0.04 * 0.005) / KV**2
    for method in ("heterogeneous", "homogeneous"):
        assert dc.certify(study, "none", method).bus.bound_pu2[1] == pytest.approx(expected)


def test_a_fixed_power_factor_counts_as_disturbance():
    net, _ = one_line()
    net.sgen["p_mw"] = 0.02
    study = dc.Study.from_net(net, curve=dc.Curve.power_factor(0.8))
    expected = 2 * (0.02 * 0.02 + 0.04 * 0.015) / KV**2
    assert dc.certify(study, method="heterogeneous").bus.bound_pu2[1] == pytest.approx(expected)


def test_an_off_nominal_ratio_matches_the_power_flow():
    net = tree_net([0], [0.02], [0.04])
    far = pp.create_bus(net, KV)
    pp.create_transformer_from_parameters(net, 1, far, 0.1, KV, 1.05 * KV, 1, 4, 0, 0)
    pp.create_sgen(net, far, 1e-4, 1e-4)
    net.ext_grid["vm_pu"] = 1.02
    certificate = dc.certify(dc.Study.from_net(net), "none", "heterogeneous")
    pp.runpp(net)
    # Ratio, head and generation all push upward, so the bound is attained, up to tiny losses.
    assert certificate.bus.vm_max_pu[far] == pytest.approx(net.res_bus.vm_pu[far], abs=2e-8)


def test_negative_reactances_enter_by_the_magnitude_of_each_entry():
    net = tree_net([0, 1, 1], [0.01] * 3, [-0.01, 0.05, 0.004])
    pp.create_sgens(net, [2, 3], 0.0, [0.01, 0.02])
    found = dc.certify(dc.Study.from_net(net, q_max_mvar=0.02), "none", "heterogeneous").bus
    expected = abs(line_trees.path_matrix(net, "x_ohm_per_km")) @ [0, 0, 0.01, 0.02]
    np.testing.assert_allclose(found.bound_pu2, expected, atol=1e-15)


def test_each_island_has_its_own_head():
    net, _ = one_line()
    head, end = pp.create_buses(net, 2, KV)
    pp.create_ext_grid(net, head, vm_pu=1.05)
    pp.create_line_from_parameters(net, head, end, 1, 0.02, 0.04, 0, 1)
    shares = dc.certify(dc.Study.from_net(net, q_max_mvar=0.01), method="heterogeneous").shares
    np.testing.assert_allclose(shares["head"], [0, 0, 0.1025, 0.1025])


def test_a_command_beyond_the_reserve_is_refused():
    net, arguments = one_line()
    study = dc.Study.from_net(net, **arguments)
    controller = dc.Controller.from_matrix(study, [[0.5]], offset_mvar=0.0099)
    with pytest.raises(dc.NoCertificate, match="reserve of sgen 0"):
        dc.certify(study, controller, "heterogeneous")


def test_what_the_theorems_do_not_cover_is_refused():
    net, arguments = one_line()
    study = dc.Study.from_net(net, **arguments)
    with pytest.raises(dc.InputError, match="bound for local droop"):
        dc.certify(study, dc.Controller.from_matrix(study, pd.DataFrame([[0.5]])), "homogeneous")
    shifted = dc.Study.from_net(net, **arguments, curve=dc.Curve([0.9, 1.05], [1, -1]))
    with pytest.raises(dc.InputError, match="sgen 0: the curve is not zero at 1 pu"):
        dc.certify(shifted, method="heterogeneous")
    net.load["const_z_p_percent"] = 50.0
    with pytest.raises(dc.InputError, match="bus 1: the loads depend on voltage"):
        dc.certify(dc.Study.from_net(net, **arguments), method="heterogeneous")
