"""The compiled closed-loop power flow, one block of steps at a time."""

from typing import Any

import numpy as np
from numba import njit

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._simulation import commands, tree
from pp_droopcert._simulation import workspace as ws
from pp_droopcert._simulation.lanes import WIDTH, Mask, add_to, every, full, get, put, sqrt, where
from pp_droopcert._simulation.tables import Table
from pp_droopcert._simulation.tree import inner

# A Newton step leaves an error of about its own square.
_STEP2 = 1e-14
_ROUNDING2_PER_NODE = 1e-29
_MISMATCH = 5e-11
_FULL_STEPS = 8
_LINKED_STEPS = 60
_SEARCHED_STEPS = 120
_MOST_PAST_NOSE = 10.0


@njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
def solve_steps(
    nodes: Table,
    ends: Table,
    injections: Table,
    inverters: Table,
    pieces: Table,
    links: Table,
    shapes: Floats,
    heads: Floats,
    states: Floats,
    frozen: bool,
    kept: Ints,
    vm: Floats,
    q: Floats,
    z: Floats,
    by_step: Floats,
) -> None:
    """Fill `vm`, `q`, `z` and `by_step`."""
    steps, first_head = len(vm), shapes.shape[1]
    work = ws.scratch(len(nodes), ws.NODE_FIELDS)
    control = ws.scratch(len(inverters), ws.INVERTER_FIELDS)
    block = ws.scratch(first_head + heads.shape[1] + ws.STEP_FIELDS, 1)
    for first in range(0, steps, WIDTH):
        count = min(WIDTH, steps - first)
        for lane in range(WIDTH):
            # Spare lanes repeat the last step, so they converge when it does.
            step = first + min(lane, count - 1)
            for shape in range(first_head):
                block[shape, 0, lane] = shapes[step, shape]
            for island in range(heads.shape[1]):
                block[first_head + island, 0, lane] = heads[step, island] * heads[step, island]
            if frozen:
                for at in range(len(inverters)):
                    control[at, ws.HEARD, lane] = states[step, at]
        _load(injections, inverters, block, first_head, work, control)
        converged = _settle(
            nodes, inverters, pieces, links, block, first_head, frozen, work, control
        )
        blank = where(converged, 0.0, np.nan)
        put(block, 0, 0, blank)
        for at in range(len(kept)):
            node = kept[at]
            put(work, node, ws.DU, sqrt(get(work, node, ws.U) * nodes[node].per_turns2) + blank)
            for lane in range(count):
                vm[first + lane, at] = work[node, ws.DU, lane]
        for lane in range(count):
            for at in range(len(inverters)):
                q[first + lane, at] = control[at, ws.COMMAND, lane] + block[0, 0, lane]
                z[first + lane, at] = control[at, ws.Z, lane] + block[0, 0, lane]
        _costs(nodes, ends, converged, work, block)
        for lane in range(count):
            for field in range(ws.STEP_FIELDS):
                by_step[first + lane, field] = block[field, 0, lane]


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


@inner
def _settle(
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
    relaxing = len(links) > 0 and not frozen
    done = full(0.0) > 0.0
    for attempt in range(2):
        searching = attempt == 1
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
        commands.read_links(links, control)
        commands.read_curves(inverters, pieces, work, control)

        weight, length, past_nose = full(1.0), full(1.0), full(0.0)
        most = _SEARCHED_STEPS if searching else _LINKED_STEPS if relaxing else _FULL_STEPS
        for iteration in range(most):
            if searching:
                # The search needs voltages that match the injections.
                commands.inject(nodes, inverters, work, control, 0.0)
                tree.pass_up(nodes, work)
                tree.pass_down(nodes, work)
                tree.advance(work, where(done, 0.0, 1.0))
                commands.read_curves(inverters, pieces, work, control)
            commands.inject(nodes, inverters, work, control, 1.0)
            pivot = tree.pass_up(nodes, work)
            voltage_step2 = tree.pass_down(nodes, work)
            step2 = voltage_step2 + commands.complete_step(inverters, work, control)
            if searching:
                length = commands.step_length(inverters, pieces, work, control)
            tree.advance(work, length)
            for at in range(len(inverters)):
                add_to(control, at, ws.Q_NOW, length * get(control, at, ws.Q_STEP))
            mismatch = commands.read_curves(inverters, pieces, work, control)
            # On a very steep curve, the last bit of the voltage outweighs the tolerance.
            mismatch = where(voltage_step2 < _ROUNDING2_PER_NODE * len(nodes), 0.0, mismatch)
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
def _costs(nodes: Table, ends: Table, converged: Mask, work: Floats, result: Floats) -> None:
    losses = full(0.0)
    for at in range(len(nodes)):
        node = nodes[at]
        losses += node.leakage * get(work, at, ws.U)
        if node.parent >= 0:
            losses += node.r * get(work, at, ws.CURRENT2)
    line, transformer, busiest = full(0.0), full(0.0), full(-1.0)
    for at in range(len(ends)):
        end = ends[at]
        loading2 = end.per_current2 * get(work, end.node, ws.CURRENT2)
        loading2 += end.per_p * get(work, end.node, ws.P) + end.per_q * get(work, end.node, ws.Q)
        loading2 += end.per_u * get(work, end.node, ws.U)
        busiest = where(loading2 > max(line, transformer), float(end.row), busiest)
        if end.transformer:
            transformer = max(transformer, loading2)
        else:
            line = max(line, loading2)
    put(result, ws.CONVERGED, 0, where(converged, 1.0, 0.0))
    put(result, ws.LOSSES, 0, where(converged, losses, np.nan))
    put(result, ws.LINE_LOADING, 0, where(converged, sqrt(line), np.nan))
    put(result, ws.TRAFO_LOADING, 0, where(converged, sqrt(transformer), np.nan))
    put(result, ws.BUSIEST, 0, where(converged, busiest, -1.0))
