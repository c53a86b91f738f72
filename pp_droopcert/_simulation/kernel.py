"""The compiled closed-loop power flow, one block of steps at a time."""

from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.compiled import compiled
from pp_droopcert._simulation import commands, loops, phases, power_limits, tree
from pp_droopcert._simulation import workspace as ws
from pp_droopcert._simulation.core_tables import Core
from pp_droopcert._simulation.lanes import (
    WIDTH,
    Lanes,
    Mask,
    add_to,
    every,
    full,
    get,
    put,
    put_square,
    sqrt,
    where,
)
from pp_droopcert._simulation.phase_tables import Wires
from pp_droopcert._simulation.tables import Table
from pp_droopcert._simulation.tree import inline, inner

# A Newton step leaves an error of about its own square.
_STEP2 = 1e-14
_ROUNDING2_PER_NODE = 1e-29
_MISMATCH = 5e-11
_FULL_STEPS = 8
_LINKED_STEPS = 60
_SEARCHED_STEPS = 120
_MOST_PAST_NOSE = 10.0


@compiled(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
def solve_steps(
    wires: Wires | None,
    buses: Table,
    branches: Table,
    pairs: Table,
    targets: Ints,
    nodes: Table,
    ends: Table,
    injections: Table,
    inverters: Table,
    pieces: Table,
    links: Table,
    shapes: Floats,
    heads: Floats,
    states: Floats,
    cap_states: Floats,
    kept: Ints,
    vm: Floats,
    q: Floats,
    z: Floats,
    p: Floats,
    curtailed: Floats,
    cap: Floats,
    loading: Floats,
    unbalance: Floats,
    flows: Floats,
    by_step: Floats,
) -> None:
    """Fill the arrays from `vm` on. States without columns follow their curves, and results
    without columns are left out. Code for `wires` is compiled only once they are given."""
    steps, first_head, frozen = len(vm), shapes.shape[1], states.shape[1] > 0
    work = ws.scratch(len(nodes), ws.NODE_FIELDS)
    mesh = loops.prepare(Core(buses, branches, pairs, targets))
    state = phases.scratch(wires)
    control = ws.scratch(len(inverters), ws.INVERTER_FIELDS)
    block = ws.scratch(first_head + heads.shape[1] + ws.STEP_FIELDS, 1)
    column = ws.scratch(max(len(kept), len(inverters), loading.shape[1]), 1)
    for first in range(0, steps, WIDTH):
        _read(shapes, first, block, 0, 0)
        _read(heads, first, block, first_head, 0)
        for at in range(first_head, first_head + heads.shape[1]):
            put(block, at, 0, get(block, at, 0) * get(block, at, 0))
        _load(injections, inverters, block, first_head, work, control)
        _read(states, first, control, 0, ws.HEARD)
        _read(cap_states, first, control, 0, ws.FROZEN_CAP)
        converged = _settle(
            wires,
            state,
            mesh,
            nodes,
            inverters,
            pieces,
            links,
            block,
            first_head,
            frozen,
            work,
            control,
        )
        if loading.shape[1] or flows.shape[2]:
            # The flows are still those from before the last Newton step.
            _newton_step(wires, state, mesh, nodes, inverters, work, control, 0.0)
        loops.flows(mesh, work)
        blank = where(converged, 0.0, np.nan)
        for at in range(len(kept)):
            put(column, at, 0, sqrt(get(work, kept[at], ws.U) * nodes[kept[at]].per_turns2))
        _write(column, 0, blank, vm, first)
        if wires is not None:
            for at in range(unbalance.shape[1]):
                put(column, at, 0, phases.unbalance(wires, kept[at], state))
            _write(column, 0, blank, unbalance, first)
        _write(control, ws.COMMAND, blank, q, first)
        _write(control, ws.Z, blank, z, first)
        _write(control, ws.POWER, blank, p, first)
        for at in range(cap.shape[1]):
            u = get(work, inverters[at].node, ws.U)
            put(column, at, 0, power_limits.volt_watt(inverters[at], pieces, at, u)[0])
            add_to(control, at, ws.AVAILABLE, -get(control, at, ws.POWER))
        _write(column, 0, blank, cap, first)
        _write(control, ws.AVAILABLE, blank, curtailed, first)
        if flows.shape[2]:
            _write(work, ws.P, blank, flows[0], first)
            _write(work, ws.Q, blank, flows[1], first)
        _costs(wires, state, nodes, ends, converged, work, block, column, loading.shape[1])
        _write(column, 0, blank, loading, first)
        _write(block, 0, full(0.0), by_step, first)


@inner
def _read(source: Floats, first: int, target: Floats, row: int, field: int) -> None:
    for lane in range(WIDTH):
        # Spare lanes repeat the last step, so they converge when it does.
        step = min(first + lane, len(source) - 1)
        for at in range(source.shape[1]):
            target[row + at, field, lane] = source[step, at]


@inner
def _write(source: Floats, field: int, blank: Lanes, target: Floats, first: int) -> None:
    """`blank` is NaN in the lanes without a solution, and 0 in the others."""
    count, columns = min(WIDTH, len(target) - first), target.shape[1]
    if not every(blank <= 0.0):
        for at in range(columns):
            add_to(source, at, field, blank)
    if min(count, columns) == WIDTH:
        # The last square overlaps the one before.
        for at in range(0, columns, WIDTH):
            put_square(target, first, min(at, columns - WIDTH), source, field)
    else:
        for lane in range(count):
            for at in range(columns):
                target[first + lane, at] = source[at, field, lane]


@inner
def _load(
    injections: Table,
    inverters: Table,
    block: Floats,
    first_head: int,
    work: Floats,
    control: Floats,
) -> None:
    for at in range(len(work)):
        put(work, at, ws.P_IN, 0.0)
        put(work, at, ws.Q_IN, 0.0)
    for at in range(len(injections)):
        injection = injections[at]
        value = get(block, injection.shape_of, 0)
        add_to(work, injection.node, ws.P_IN, injection.p * value)
        add_to(work, injection.node, ws.Q_IN, injection.q * value)
    for at in range(len(inverters)):
        inverter = inverters[at]
        y0 = 1.0 - get(block, first_head + inverter.island, 0)
        followed = inverter.shape_gain * get(block, inverter.shape_of, 0)
        put(control, at, ws.FEEDFORWARD, inverter.offset + inverter.head_gain * y0 + followed)
        available = inverter.available_gain * get(block, inverter.available_shape, 0)
        put(control, at, ws.AVAILABLE, available)
        put(control, at, ws.POWER, available)
        put(control, at, ws.CEILING, min(available, inverter.fixed_cap))
        put(control, at, ws.FROZEN_CAP, -1.0)


@inner
def _newton_step(
    wires: Wires | None,
    state: Floats,
    mesh: loops.Loops,
    nodes: Table,
    inverters: Table,
    work: Floats,
    control: Floats,
    follow: float,
) -> tuple[Lanes, Lanes]:
    """Sets the flows and DU. Returns the least pivot and the step's squared length."""
    commands.inject(nodes, inverters, work, control, follow)
    pivot = tree.pass_up(nodes, work)
    if wires is None:
        core_pivot, turned2 = loops.solve(mesh, work)
    else:
        core_pivot, turned2 = phases.solve(wires, work, state)
    return min(core_pivot, pivot), turned2 + tree.pass_down(nodes, work)


@inner
def _advance(
    wires: Wires | None, state: Floats, mesh: loops.Loops, work: Floats, length: Lanes
) -> None:
    if wires is None:
        tree.advance(work, length)
        loops.advance(mesh, length)
    else:
        phases.advance(wires, length, work, state)


@inner
def _start(
    nodes: Table,
    inverters: Table,
    block: Floats,
    first_head: int,
    frozen: bool,
    done: Mask,
    work: Floats,
    control: Floats,
) -> None:
    """Flat voltages and idle inverters, in the lanes that are not `done`."""
    for at in range(len(nodes)):
        flat = get(block, first_head + nodes[at].island, 0)
        put(work, at, ws.U, where(done, get(work, at, ws.U), flat))
        put(work, at, ws.DU, 0.0)
        for field in range(ws.P_BELOW, ws.Q_PER_U + 1):
            put(work, at, field, 0.0)
    for at in range(len(inverters)):
        put(control, at, ws.Q_NOW, where(done, get(control, at, ws.Q_NOW), 0.0))
        put(control, at, ws.LAG, 0.0)
        if not frozen:
            put(control, at, ws.HEARD, where(done, get(control, at, ws.HEARD), 0.0))
        if inverters[at].limited:
            for field in (ws.P_NOW, ws.DEMAND, ws.DEMAND_LAG):
                put(control, at, field, where(done, get(control, at, field), 0.0))
            put(control, at, ws.DEMAND_CAP, where(done, get(control, at, ws.DEMAND_CAP), np.inf))
            put(control, at, ws.DEMAND_WEIGHT, 1.0)


@inner
def _settle(
    wires: Wires | None,
    state: Floats,
    mesh: loops.Loops,
    nodes: Table,
    inverters: Table,
    pieces: Table,
    links: Table,
    block: Floats,
    first_head: int,
    frozen: bool,
    work: Floats,
    control: Floats,
) -> Any:
    """Full Newton steps from a flat start. Lanes that they do not settle start again, searching."""
    relaxing, metered = len(links) > 0 and not frozen, False
    for at in range(len(inverters)):
        metered |= inverters[at].signal >= 0
    done = full(0.0) > 0.0
    for attempt in range(2):
        searching = attempt == 1
        _start(nodes, inverters, block, first_head, frozen, done, work, control)
        if wires is None:
            loops.start(mesh, block[first_head:], done, work)
        else:
            phases.start(wires, block[first_head:], done, work, state)
        commands.read_links(links, control)
        commands.read_curves(inverters, pieces, work, control)

        weight, length, past_nose = full(1.0), full(1.0), full(0.0)
        most = (
            _SEARCHED_STEPS if searching else _LINKED_STEPS if relaxing or metered else _FULL_STEPS
        )
        for iteration in range(most):
            unheard = full(0.0)
            if searching:
                # The search needs voltages that match the injections.
                _newton_step(wires, state, mesh, nodes, inverters, work, control, 0.0)
                if metered:
                    unheard = power_limits.read_meters(inverters, work, control, iteration > 3)
                _advance(wires, state, mesh, work, where(done, 0.0, 1.0))
                commands.read_curves(inverters, pieces, work, control)
            pivot, voltage_step2 = _newton_step(
                wires, state, mesh, nodes, inverters, work, control, 1.0
            )
            step2 = voltage_step2 + commands.complete_step(inverters, work, control)
            if searching:
                length = commands.step_length(inverters, pieces, work, control)
            elif metered:
                unheard = power_limits.read_meters(inverters, work, control, False)
            _advance(wires, state, mesh, work, length)
            commands.advance(inverters, control, length)
            mismatch = commands.read_curves(inverters, pieces, work, control)
            # On a very steep curve, the last bit of the voltage outweighs the tolerance.
            mismatch = where(voltage_step2 < _ROUNDING2_PER_NODE * len(nodes), 0.0, mismatch)
            mismatch += unheard
            if relaxing:
                weight, lag = commands.relax_links(inverters, control, weight, iteration > 1)
                mismatch += lag
                commands.read_links(links, control)
                commands.read_curves(inverters, pieces, work, control)
            done = (step2 < _STEP2) & (mismatch < _MISMATCH) & (pivot > 0.0)
            past_nose += where((pivot > 0.0) & (step2 < np.inf), 0.0, 1.0)
            if every(done | (past_nose > _MOST_PAST_NOSE)):
                break
        if every(done):
            break
    return done


@inner
def _losses(nodes: Table, work: Floats) -> Lanes:
    losses = full(0.0)
    for at in range(len(nodes)):
        node = nodes[at]
        losses += node.leakage * get(work, at, ws.U)
        if node.parent >= 0:
            losses += node.r * get(work, at, ws.CURRENT2)
    return losses


@inline
def _loading2(end: Any, work: Floats) -> Lanes:
    loading2 = end.per_current2 * get(work, end.node, ws.CURRENT2)
    loading2 += end.per_p * get(work, end.node, ws.P) + end.per_q * get(work, end.node, ws.Q)
    return loading2 + end.per_u * get(work, end.node, ws.U)


@inner
def _costs(
    wires: Wires | None,
    state: Floats,
    nodes: Table,
    ends: Table,
    converged: Mask,
    work: Floats,
    result: Floats,
    by_row: Floats,
    rows: int,
) -> None:
    losses = _losses(nodes, work) if wires is None else phases.losses(wires, state)
    line, transformer, busiest = full(0.0), full(0.0), full(-1.0)
    for row in range(rows):
        put(by_row, row, 0, 0.0)
    for at in range(len(ends)):
        end = ends[at]
        if wires is None:
            loading2 = _loading2(end, work)
        else:
            loading2 = phases.loading2(wires, end.row, end.node, state)
        busiest = where(loading2 > max(line, transformer), float(end.row), busiest)
        if rows:
            put(by_row, end.row, 0, max(get(by_row, end.row, 0), sqrt(loading2)))
        if end.transformer:
            transformer = max(transformer, loading2)
        else:
            line = max(line, loading2)
    put(result, ws.CONVERGED, 0, where(converged, 1.0, 0.0))
    put(result, ws.LOSSES, 0, where(converged, losses, np.nan))
    put(result, ws.LINE_LOADING, 0, where(converged, sqrt(line), np.nan))
    put(result, ws.TRAFO_LOADING, 0, where(converged, sqrt(transformer), np.nan))
    put(result, ws.BUSIEST, 0, where(converged, busiest, -1.0))
