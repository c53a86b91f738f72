import contextvars
import threading
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.law import gain_matrix
from pp_droopcert._simulation import steady, threads
from pp_droopcert._simulation.continuation import settled_states
from pp_droopcert._simulation.steady import solve, solve_in_chunks
from tests.simulation.cases import commanded, injections, phasor_flow, random_case, random_heads


def assert_settles(case, law, atol=1e-10):
    heads = random_heads(case)
    solved = solve(case, law, case.profiles, heads)
    assert solved.converged.all()
    assert np.abs(phasor_flow(case, solved.q, heads) - solved.vm).max() < atol
    z = law.curves(solved.vm[:, case.inverters.node])
    assert solved.z == pytest.approx(z, abs=1e-8)
    assert solved.q == pytest.approx(commanded(case, law, z, heads), abs=1e-6)
    return solved


def coordinated(case, gain, seed=0):
    rng, size = np.random.default_rng(seed), case.inverters.size
    return replace(
        case.droop(),
        gain=gain_matrix(gain),
        offset=0.05 * rng.normal(size=size),
        head_gain=rng.normal(size=size),
        power_gain=-0.3 * rng.random(size),
    )


@pytest.mark.parametrize("seed", range(3, 7))
@pytest.mark.parametrize(
    "hardship", [{}, {"width": 1e-3}, {"width": 1e-6}, {"reserve": 30}, {"reserve": 1000}], ids=str
)
def test_droop_settles_on_the_phasor_solution(seed, hardship):
    case = random_case(seed, **hardship)
    assert_settles(case, case.droop())


@pytest.mark.parametrize("width", [0.04, 0.002])
@pytest.mark.parametrize("kind", ["near droop", "dense", "inverse", "negative"])
def test_coordinated_laws_settle(kind, width):
    case = random_case(3, width=width)
    nodes, noise = case.inverters.node, np.random.default_rng(1).normal(size=(8, 8))
    sensitivity = case.grid.sensitivity(case.grid.x, nodes, nodes)
    gain = {
        "near droop": np.eye(8) + 0.3 * noise,
        "dense": noise,
        "inverse": 0.02 * np.linalg.inv(sensitivity + 1e-3 * np.eye(8)),
        "negative": -0.3 * np.eye(8),
    }[kind]
    law = coordinated(case, gain)
    solved = assert_settles(case, law)
    assert (np.abs(solved.q) == law.reserve).any(), "the clipping is not exercised"


def test_following_the_lags_settles_where_newton_fails(monkeypatch):
    case, rescued = random_case(29, steps=200, reserve=30), []

    def watched(*arguments):
        rescued.append(settled_states(*arguments))
        return rescued[-1]

    monkeypatch.setattr(steady, "settled_states", watched)
    assert_settles(case, case.droop())
    assert rescued


def test_no_control_keeps_the_inverters_own_q():
    case = random_case(1)
    heads, q = random_heads(case), case.profiles.values(slice(None))[:, case.inverters.q_input]
    solved = solve(case, case.no_control(), case.profiles, heads)
    assert solved.q == pytest.approx(q, abs=1e-15)
    assert solved.vm == pytest.approx(phasor_flow(case, q, heads), abs=1e-10)


def test_frozen_states_are_kept():
    case = random_case(6)
    rng, heads = np.random.default_rng(0), random_heads(case)
    law, states = coordinated(case, rng.normal(size=(8, 8))), rng.uniform(-0.1, 0.1, (50, 8))
    solved = solve(case, law, case.profiles, heads, states=states)
    q = commanded(case, law, states, heads)
    assert (solved.z == states).all()
    assert solved.vm == pytest.approx(phasor_flow(case, q, heads), abs=1e-10)


def test_the_lossless_model_is_linear():
    case = random_case(3)
    grid, heads = case.grid, random_heads(case)
    solved = solve(case, case.droop(), case.profiles, heads, lossless=True)
    power = injections(case, solved.q)
    rise = grid.rise(grid.r, power.real) + grid.rise(grid.x, power.imag)
    assert solved.vm**2 == pytest.approx(
        heads[:, grid.island] ** 2 / grid.turns2 + rise.T, abs=1e-10
    )
    assert not solved.losses.any()


def test_up_to_the_nose_and_no_further():
    case = random_case(0, nodes=2, inverters=0, plain=True)
    r, x = case.grid.r[1], case.grid.x[1]
    nose = 1 / (2 * (r + np.hypot(r, x)))
    load = nose * np.array([0.5, 0.99, 1 - 1e-5, 1 - 1e-9, 1 + 1e-7, 1.5, 100])
    values = np.outer(load, [0, 1, 0, 0])
    solved = solve(case, case.droop(), Profiles.of_values(values), np.ones(1))
    half = 0.5 - r * load[:4]
    upper = np.sqrt(half + np.sqrt(half**2 - (r * r + x * x) * load[:4] ** 2))
    assert solved.converged.tolist() == [True] * 4 + [False] * 3
    assert solved.vm[:4, 1] == pytest.approx(upper, abs=1e-9)
    assert np.isnan(solved.vm[4:]).all() and np.isnan(solved.losses[4:]).all()


@pytest.mark.parametrize("steps", [0, 1, 7, 9, 300])
def test_chunks_threads_and_columns_change_nothing(steps, monkeypatch):
    case = random_case(3, steps=steps or 1)
    profiles = replace(case.profiles, shapes=case.profiles.shapes[:steps])
    heads, nodes = random_heads(case)[:steps], np.array([5, 2, 5])
    whole = solve(case, case.droop(), profiles, heads)
    monkeypatch.setattr(steady, "_CELLS_PER_CHUNK", 1)
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    pieces = solve(case, case.droop(), profiles, heads, nodes=nodes)
    assert pieces.vm.shape == (steps, 3)
    assert np.array_equal(pieces.vm, whole.vm[:, nodes]) and np.array_equal(pieces.q, whole.q)


def test_memory_does_not_grow_with_the_steps(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    case = random_case(1, nodes=200, steps=30_000, load=0.2, plain=True)
    solve(case, case.droop(), replace(case.profiles, shapes=case.profiles.shapes[:1]), np.ones(1))
    tracemalloc.start()
    chunks = solve_in_chunks(case, case.droop(), case.profiles, np.ones(1))
    solved = sum(chunk.converged.sum() for _, chunk in chunks)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solved == 30_000
    assert peak < 0.4 * 8 * 200 * 30_000


def test_a_worker_can_be_limited_to_its_own_thread():
    context = contextvars.copy_context()
    context.run(threads.MOST_THREADS.set, 1)
    used = context.run(set, threads.in_order(lambda _: threading.get_ident(), range(9)))
    assert used == {threading.get_ident()}
