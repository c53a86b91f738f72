"""The inverters' side of a Newton step: curves, links and the line search."""

from typing import Any

from pp_droopcert._model.arrays import Floats
from pp_droopcert._simulation import workspace as ws
from pp_droopcert._simulation.lanes import Lanes, add_to, every, full, get, put, sqrt, where
from pp_droopcert._simulation.power_limits import active_power, along, capability
from pp_droopcert._simulation.tables import CURVE, Table
from pp_droopcert._simulation.tree import inline, inner, load_factor


@inline
def _curve(inverter: Any, pieces: Table, at: int, u: Lanes) -> tuple[Lanes, Lanes]:
    """The curve's value, and its slope in u."""
    voltage, per_u = u * inverter.per_turns2, full(inverter.per_turns2)
    if not inverter.squared:
        voltage = sqrt(voltage)
        per_u = 0.5 * per_u / voltage
    rise, slope = along(pieces, CURVE, at, voltage, voltage)
    return max(inverter.top + rise, inverter.bottom), slope * per_u


@inline
def _within_reserve(inverter: Any, wanted: Lanes, slope: Lanes) -> tuple[Lanes, Lanes]:
    slope = where(abs(wanted) <= inverter.reserve, slope, 0.0)
    return min(max(wanted, -inverter.reserve), inverter.reserve), slope


@inner
def _limited(
    inverter: Any, pieces: Table, at: int, u: Lanes, wanted: Lanes, slope: Lanes, control: Floats
) -> Any:
    """q and p with their slopes in u, from the command that the available power would give."""
    p, p_per_u = active_power(inverter, pieces, at, u, control)
    wanted += inverter.power_gain * (p - get(control, at, ws.AVAILABLE))
    q, slope = _within_reserve(inverter, wanted, slope + inverter.power_gain * p_per_u)
    low, low_per_p, high, high_per_p = capability(inverter, pieces, at, p, control)
    slope = where(q < low, low_per_p * p_per_u, where(q > high, high_per_p * p_per_u, slope))
    return min(max(q, low), high), slope, p, p_per_u


@inner
def read_curves(inverters: Table, pieces: Table, work: Floats, control: Floats) -> Any:
    """Returns how far the voltages would move if each inverter injected its command."""
    mismatch = full(0.0)
    for at in range(len(inverters)):
        inverter = inverters[at]
        u = get(work, inverter.node, ws.U)
        z, slope = _curve(inverter, pieces, at, u)
        command, slope = (
            inverter.own_gain * z + get(control, at, ws.HELD),
            inverter.own_gain * slope,
        )
        if inverter.limited:
            command, slope, p, p_per_u = _limited(inverter, pieces, at, u, command, slope, control)
            put(control, at, ws.POWER, p)
            put(control, at, ws.POWER_PER_U, p_per_u)
            mismatch += inverter.reach * abs(p - get(control, at, ws.P_NOW))
        else:
            command, slope = _within_reserve(inverter, command, slope)
        put(control, at, ws.Z, z)
        put(control, at, ws.COMMAND, command)
        put(control, at, ws.COMMAND_PER_U, slope)
        mismatch += inverter.reach * abs(command - get(control, at, ws.Q_NOW))
    return mismatch


@inner
def read_links(links: Table, control: Floats) -> None:
    for at in range(len(control)):
        put(control, at, ws.HELD, get(control, at, ws.FEEDFORWARD))
    for at in range(len(links)):
        link = links[at]
        add_to(control, link.reader, ws.HELD, link.gain * get(control, link.source, ws.HEARD))


@inner
def relax_links(inverters: Table, control: Floats, weight: Lanes, adapt: bool) -> Any:
    """Move the states that the links carry toward the curves, by Aitken's weight.

    Returns the weight, and how far the lag between the two could have moved the voltages.
    """
    along, square, mismatch = full(0.0), full(0.0), full(0.0)
    for at in range(len(inverters)):
        before = get(control, at, ws.LAG)
        lag = (get(control, at, ws.Z) - get(control, at, ws.HEARD)) * inverters[at].link_reach
        put(control, at, ws.LAG, lag)
        along += before * (before - lag)
        square += (before - lag) * (before - lag)
        mismatch += abs(lag)
    if adapt:
        weight = where(along > 0.0, min(max(weight * along / square, 1e-3), 4.0), weight)
    for at in range(len(inverters)):
        add_to(
            control, at, ws.HEARD, weight * (get(control, at, ws.Z) - get(control, at, ws.HEARD))
        )
    return weight, mismatch


@inner
def inject(nodes: Table, inverters: Table, work: Floats, control: Floats, follow: float) -> None:
    """Put each inverter's powers into the next pass, and with `follow` = 1 their tangents."""
    for at in range(len(inverters)):
        place = inverters[at].node
        node = nodes[place]
        q = get(control, at, ws.Q_NOW)
        dq = follow * (get(control, at, ws.COMMAND) - q)
        slope = follow * get(control, at, ws.COMMAND_PER_U)
        if node.dependent:
            factor, per_u = load_factor(
                get(work, place, ws.U), node.per_turns2, node.ci_q, node.cz_q
            )
            q, dq, slope = q * factor, dq * factor, slope * factor + q * per_u
        add_to(work, place, ws.Q_BELOW, -q)
        add_to(work, place, ws.DQ, -dq)
        add_to(work, place, ws.Q_PER_U, -slope)
        if inverters[at].limited:
            # The node's input holds the available power already.
            p = get(control, at, ws.P_NOW) - get(control, at, ws.AVAILABLE)
            dp = follow * (get(control, at, ws.POWER) - get(control, at, ws.P_NOW))
            slope = follow * get(control, at, ws.POWER_PER_U)
            factor, per_u = load_factor(
                get(work, place, ws.U), node.per_turns2, node.ci_p, node.cz_p
            )
            add_to(work, place, ws.P_BELOW, -p * factor)
            add_to(work, place, ws.DP, -dp * factor)
            add_to(work, place, ws.P_PER_U, -slope * factor - p * per_u)


@inner
def complete_step(inverters: Table, work: Floats, control: Floats) -> Any:
    """Sets Q_STEP and P_STEP from DU, and returns the sum of their squares as voltages."""
    total = full(0.0)
    for at in range(len(inverters)):
        inverter = inverters[at]
        dq = get(control, at, ws.COMMAND) - get(control, at, ws.Q_NOW)
        dq += get(control, at, ws.COMMAND_PER_U) * get(work, inverter.node, ws.DU)
        put(control, at, ws.Q_STEP, dq)
        total += (inverter.reach * dq) * (inverter.reach * dq)
        if inverter.limited:
            dp = get(control, at, ws.POWER) - get(control, at, ws.P_NOW)
            dp += get(control, at, ws.POWER_PER_U) * get(work, inverter.node, ws.DU)
            put(control, at, ws.P_STEP, dp)
            total += (inverter.reach * dp) * (inverter.reach * dp)
    return total


@inner
def advance(inverters: Table, control: Floats, length: Lanes) -> None:
    for at in range(len(inverters)):
        add_to(control, at, ws.Q_NOW, length * get(control, at, ws.Q_STEP))
        if inverters[at].limited:
            add_to(control, at, ws.P_NOW, length * get(control, at, ws.P_STEP))


@inner
def _excess(inverters: Table, pieces: Table, work: Floats, control: Floats, length: Lanes) -> Any:
    """Σ du · (q − command) at a share of the Newton step, and its slope in that share.

    Active power counts as the reactive power that would move its own voltage as far.
    """
    total, bend = full(0.0), full(0.0)
    for at in range(len(inverters)):
        inverter = inverters[at]
        du, dq = get(work, inverter.node, ws.DU), get(control, at, ws.Q_STEP)
        u = max(get(work, inverter.node, ws.U) + length * du, 0.0)
        z, slope = _curve(inverter, pieces, at, u)
        command, slope = (
            inverter.own_gain * z + get(control, at, ws.HELD),
            inverter.own_gain * slope,
        )
        if inverter.limited:
            command, slope, p, p_per_u = _limited(inverter, pieces, at, u, command, slope, control)
            dp = get(control, at, ws.P_STEP)
            total += inverter.r_per_x * du * (get(control, at, ws.P_NOW) + length * dp - p)
            bend += inverter.r_per_x * du * (dp - p_per_u * du)
        else:
            command, slope = _within_reserve(inverter, command, slope)
        total += du * (get(control, at, ws.Q_NOW) + length * dq - command)
        bend += du * (dq - slope * du)
    return total, bend


@inner
def step_length(inverters: Table, pieces: Table, work: Floats, control: Floats) -> Any:
    """The share of the Newton step at which `_excess` changes sign.

    Without losses, local droop minimises a convex function, and that sum is its slope along the
    step. Stopping at the minimum is what keeps steep curves from jumping between their ends.
    """
    at_start = _excess(inverters, pieces, work, control, full(0.0))[0]
    low, high, length = full(0.0), full(1.0), full(1.0)
    for _ in range(50):
        slope, bend = _excess(inverters, pieces, work, control, length)
        low, high = where(slope < 0.0, length, low), where(slope < 0.0, high, length)
        searching = (at_start < 0.0) & (low < high) & (abs(slope) > -1e-3 * at_start)
        if every(~searching):
            break
        guess = length - slope / bend
        guess = where((low < guess) & (guess < high), guess, 0.5 * (low + high))
        length = where(searching, guess, length)
    return length
