"""Random cases as plain arrays, and a power flow that shares nothing with the kernel."""

import numpy as np

from pp_droopcert._model.case import Case, Inverters
from pp_droopcert._model.curve import Curve
from pp_droopcert._model.envelope import Envelope
from pp_droopcert._model.grid import Branches, Grid
from pp_droopcert._model.inputs import Inputs, Profiles
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.law import Curves
from pp_droopcert._model.limits import Limits
from pp_droopcert._model.power_limits import Capability, Caps


def random_case(
    seed, nodes=20, inverters=8, steps=50, *, reserve=1.0, width=0.04, load=1.0, plain=False
):
    """Voltages move by several per cent at `load` = 1, and as much again at `reserve` = 1."""
    rng = np.random.default_rng(seed)
    parent, path = [-1], [0]
    for node in range(1, nodes):
        new_island = not plain and node == nodes // 2 and seed % 3 == 0
        path = [] if new_island else path[: max(1, len(path) - rng.geometric(0.6) + 1)]
        parent.append(path[-1] if path else -1)
        path.append(node)
    parent = np.array(parent)
    below = parent >= 0
    rich = 0.0 if plain else 1.0
    # Some branches are nearly shorts, which makes the sensitivities nearly singular.
    size = below * np.where(rng.random(nodes) < 0.2, 1e-6, 0.02) * (20 / nodes) ** 1.5
    nothing, no_rows = np.zeros(0), np.zeros(0, dtype=np.int64)
    grid = Grid(
        parent=parent,
        r=size * rng.uniform(0.1, 1, nodes),
        x=size * rng.uniform(0.1, 1, nodes),
        g=rich * rng.uniform(0, 0.002, nodes),
        b=rich * rng.uniform(-0.002, 0.01, nodes),
        turns2=1 + rich * below * rng.uniform(-0.02, 0.02, nodes),
        zip_p=rich * rng.uniform(0, 0.5, (nodes, 2)) * (rng.random((nodes, 1)) < 0.3),
        zip_q=rich * rng.uniform(0, 0.5, (nodes, 2)) * (rng.random((nodes, 1)) < 0.3),
        base_kv=np.ones(nodes),
        feeder=np.zeros(nodes, dtype=np.int64),
        bus=np.arange(nodes),
        bus_node=np.arange(nodes),
        head_bus=np.flatnonzero(~below),
        branches=Branches((), no_rows, no_rows, *[nothing + 0j] * 3, nothing, nothing),
    )
    at = rng.integers(nodes, size=inverters)
    counts = [nodes, nodes, inverters, inverters]
    inputs = Inputs(
        table=("load",) * 2 * nodes + ("sgen",) * 2 * inverters,
        column=tuple(np.repeat(["p_mw", "q_mvar"] * 2, counts)),
        index=np.concatenate([np.arange(count) for count in counts]),
        node=np.concatenate([np.arange(nodes), np.arange(nodes), at, at]),
        dp=np.repeat([-1.0, 0, 1, 0], counts),
        dq=np.repeat([0, -1.0, 0, 1], counts),
    )
    profiles = Profiles(
        rng.random((steps, 6)),
        rng.integers(6, size=inputs.size),
        rng.random(inputs.size)
        * np.repeat([0.4 * load, 0.1 * load, 8 / max(inverters, 1), 0.02], counts),
    )
    reserves = reserve * rng.uniform(0.5, 1, inverters) * 3 / inverters
    curves = [
        Curve((1 - gap - width, 1 - gap, 1 + gap, 1 + gap + width), (1, 0, 0, -1), squared=squared)
        for gap, squared in zip(
            rng.choice([0, 0.01, 0.03], inverters), rng.random(inverters) < 0.3, strict=True
        )
    ]
    return Case(
        grid=grid,
        inputs=inputs,
        envelope=Envelope.hull(profiles),
        profiles=profiles,
        head_pu=np.tile([0.96, 1.04], (len(grid.heads), 1)),
        inverters=Inverters(
            index=np.arange(inverters),
            bus=at,
            node=at,
            p_input=2 * nodes + np.arange(inverters),
            q_input=2 * nodes + inverters + np.arange(inverters),
            curves=Curves.sized(curves, reserves),
            reserve=reserves,
            tau=rng.uniform(1, 5, inverters),
            initial=np.zeros(inverters),
            q_per_p=np.zeros(inverters),
            rated=reserves,
            capability=Capability.unlimited(inverters),
            by_code=Capability.unlimited(inverters),
            caps=Caps.none(inverters),
        ),
        bus=grid.bus,
        bus_node=grid.bus_node,
        limits=Limits(
            Interval.around(np.ones(len(grid.bus)), 0.1), np.ones(len(grid.branches.node))
        ),
    )


def random_heads(case, seed=0):
    shape = (case.profiles.steps, len(case.grid.heads))
    return np.random.default_rng(seed).uniform(0.96, 1.04, shape)


def injections(case, q):
    """Complex power by node and step, with the inverters at `q`."""
    values, inputs = case.profiles.values(slice(None)), case.inputs
    values[:, case.inverters.q_input] = q
    power = np.zeros((case.grid.size, len(values)), dtype=complex)
    np.add.at(power, inputs.node, (values * (inputs.dp + 1j * inputs.dq)).T)
    return power


def phasor_flow(case, q, head_pu, iterations=100, flows=False):
    """vm_pu by the fixed-point iteration on currents, which only finds the normal solution."""
    grid, power = case.grid, injections(case, q)
    head = head_pu.T[grid.island] + 0j
    voltage = head
    for _ in range(iterations):
        vm = np.abs(voltage) / np.sqrt(grid.turns2)[:, None]
        on_p, on_q = (
            1 + c[:, :1] * (vm - 1) + c[:, 1:] * (vm**2 - 1) for c in (grid.zip_p, grid.zip_q)
        )
        current = np.conj((power.real * on_p + 1j * power.imag * on_q) / voltage)
        current -= (grid.g + 1j * grid.b)[:, None] * voltage
        impedance = (grid.r + 1j * grid.x)[:, None]
        voltage = head + grid.path_sums(impedance * grid.subtree_sums(current))
    return (vm.T, -(voltage * grid.subtree_sums(current).conj()).T) if flows else vm.T


def commanded(case, law, z, head_pu):
    inverters = case.inverters
    power = case.profiles.values(slice(None))[:, inverters.p_input]
    y0 = 1 - head_pu[:, case.grid.island[inverters.node]] ** 2
    wanted = z @ law.gain.T + law.offset + law.head_gain * y0 + law.power_gain * power
    return np.clip(wanted, -law.reserve, law.reserve)
