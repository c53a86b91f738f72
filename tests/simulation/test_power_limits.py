"""Capabilities and caps in the kernel, against the law as written and a phasor power flow."""

from dataclasses import replace

import numpy as np
import pytest

from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.law import gain_matrix
from pp_droopcert._model.polyline import Polylines
from pp_droopcert._model.power_limits import Capability, Caps
from pp_droopcert._simulation.steady import solve
from tests.simulation.cases import phasor_flow, random_case, random_heads

JUMP = np.array([0.05, 0.05, 0.2]), np.array([0, 0.25, 1])


def limited(case, kinds, seed=0, jump_at=1.0):
    rng, law, size = np.random.default_rng(seed), case.droop(), case.inverters.size
    rated = case.profiles.scale[case.inverters.p_input]
    caps, capability = Caps.none(size), Capability.unlimited(size)
    if "capability" in kinds:
        high = Polylines.of([JUMP] * size).scaled(jump_at * rated, law.reserve)
        one_sided = replace(high, present=np.arange(size) > 0)
        capability = Capability(high.scaled(1, -np.ones(size)), one_sided)
    if "fixed" in kinds:
        caps = replace(caps, fixed=np.where(rng.random(size) < 0.7, 0.6 * rated, np.inf))
    if "watt" in kinds:
        rows = [([1.02, 1.02 + rng.choice([0.04, 0.002])], [top, 0]) for top in rated]
        caps = replace(caps, volt_watt=Polylines.of([*rows[:-1], None]))
    if "demand" in kinds:
        # Each follows the nearest meter above it: next to a head, or at the first one's node.
        node, grid = case.inverters.node, case.grid
        meters = np.union1d(np.flatnonzero(np.isin(grid.parent, grid.heads)), node[:1])
        above = (meters <= node[:, None]) & (node[:, None] < grid.end[meters])
        signal = np.where(above & (grid.parent[meters] >= 0), meters, -1).max(axis=1)
        gain = 1 / (signal == signal[:, None]).sum(axis=1)
        caps = replace(caps, signal=signal, offset=rng.uniform(-0.1, 0.1, size), gain=gain)
    if "linked" in kinds:
        law = replace(
            law,
            gain=gain_matrix(np.eye(size) + 0.2 * rng.normal(size=(size, size))),
            offset=0.05 * rng.normal(size=size),
            power_gain=-0.3 * rng.random(size),
        )
    return replace(law, caps=caps, capability=capability)


def assert_at_rest(case, law, **frozen):
    """Returns the solution, and where it rests inside a jump."""
    heads, at, caps = random_heads(case), case.inverters.node, law.caps
    solved = solve(case, law, case.profiles, heads, **frozen)
    assert solved.converged.all()
    values = case.profiles.values(slice(None))
    available = values[:, case.inverters.p_input].copy()
    values[:, case.inverters.p_input] = solved.p
    curtailed = replace(case, profiles=Profiles.of_values(values))
    vm, arriving = phasor_flow(curtailed, solved.q, heads, flows=True)
    assert np.abs(vm - solved.vm).max() < 1e-9

    demand = arriving.real[:, caps.signal] + solved.p @ (caps.signal == caps.signal[:, None])
    watt = frozen.get("cap_states", caps.by_voltage(vm[:, at]))
    p = np.minimum(np.minimum(available, caps.fixed), np.minimum(watt, caps.by_demand(demand)))
    assert np.abs(solved.p - p).max() < 1e-6 and solved.available == pytest.approx(available)
    z = frozen.get("states", law.curves(vm[:, at]))
    wanted = np.clip(z @ law.gain.T + law.offset + law.power_gain * p, -law.reserve, law.reserve)
    low, high = np.sort([law.capability.clip(wanted, p + nudge) for nudge in (-1e-7, 3e-6)], axis=0)
    assert ((low - 1e-6 <= solved.q) & (solved.q <= high + 1e-6)).all()
    return solved, (low + 1e-3 < solved.q) & (solved.q < high - 1e-3)


@pytest.mark.parametrize("seed", range(3, 7))
@pytest.mark.parametrize(
    "kinds",
    [
        "capability fixed",
        "watt",
        "demand",
        "capability watt",
        "capability fixed watt demand linked",
    ],
)
def test_the_law_holds_at_the_phasor_solution(seed, kinds):
    case = random_case(seed, steps=200, load=0.5)
    solved, _ = assert_at_rest(case, limited(case, kinds, seed))
    assert (solved.curtailed > 0.01).any() and (solved.curtailed == 0).any()


def injecting(law):
    """It asks for all the q that its capability allows."""
    return replace(law, gain=gain_matrix(0 * law.gain), offset=law.reserve)


def test_volt_watt_rests_inside_a_jump_that_leaves_no_other_steady_state():
    """Passing the jump injects q, which raises the voltage and so lowers the cap again."""
    case = random_case(4, steps=400, plain=True)
    assert assert_at_rest(case, injecting(limited(case, "capability watt", jump_at=8.0)))[1].any()


def test_a_cap_that_follows_the_demand_rests_inside_a_jump():
    """Passing the jump injects q, which lowers the losses and so the metered demand."""
    case = random_case(2, nodes=3, inverters=1, steps=300, plain=True)
    far, line = np.array([2]), np.array([0, 0.02, 0.05])
    case = replace(
        case,
        grid=replace(case.grid, parent=np.arange(3) - 1, r=line, x=line),
        inputs=replace(case.inputs, node=np.append(case.inputs.node[:6], [2, 2])),
        inverters=replace(case.inverters, node=far),
        profiles=Profiles.of_values([[0, 0, p, 0, 0, 0.4, 1, 0] for p in np.linspace(0, 0.1, 300)]),
    )
    high = Polylines.of([(JUMP[0], 1.2 * JUMP[1])])
    caps = replace(Caps.none(1), signal=far - 1, gain=np.ones(1))
    law = replace(case.droop(), caps=caps, capability=Capability(Polylines.of([None]), high))
    assert assert_at_rest(case, injecting(law))[1].sum() > 5


def test_a_power_just_below_a_jump_gets_none_of_it():
    case = random_case(1, steps=3)
    law, values = limited(case, "capability"), case.profiles.values(slice(None))
    law = replace(law, offset=-10 * law.reserve)
    jump = law.capability.low.x[:, 0]
    values[:, case.inverters.p_input] = [np.nextafter(jump, 0), jump, 2 * jump]
    solved = solve(case, law, Profiles.of_values(values), np.ones(1))
    assert solved.q == pytest.approx(np.outer([0, -0.25, -0.5], law.reserve), abs=1e-12)


def test_frozen_caps_are_kept_while_the_others_act():
    case, rng = random_case(6, load=0.5), np.random.default_rng(0)
    law = limited(case, "capability fixed watt demand linked")
    frozen = {"states": rng.uniform(-0.1, 0.1, (50, 8)), "cap_states": rng.uniform(0, 1, (50, 8))}
    frozen["cap_states"][:, -1] = np.inf
    assert (assert_at_rest(case, law, **frozen)[0].cap == frozen["cap_states"]).all()


def test_without_control_the_caps_act_and_the_capability_does_not():
    case = random_case(1)
    law = limited(case, "capability fixed")
    idle = replace(case.no_control(), caps=law.caps, capability=law.capability)
    solved, values = solve(case, idle, case.profiles, np.ones(1)), case.profiles.values(slice(None))
    assert solved.q == pytest.approx(values[:, case.inverters.q_input])
    assert solved.p == pytest.approx(np.minimum(values[:, case.inverters.p_input], law.caps.fixed))


def test_the_flows_are_those_of_the_solution():
    case = random_case(3)
    heads = random_heads(case)
    solved = solve(case, case.droop(), case.profiles, heads, flows=True)
    arriving, below = phasor_flow(case, solved.q, heads, flows=True)[1], case.grid.parent >= 0
    assert np.abs(solved.flows[:, 0] + 1j * solved.flows[:, 1] - arriving)[:, below].max() < 1e-10
