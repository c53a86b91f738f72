"""The inverters' side of a Newton step: curves, links and the line search."""

from typing import Any

from pp_droopcert._model.arrays import Floats
from pp_droopcert._simulation import workspace as ws
from pp_droopcert._simulation.lanes import Lanes, add_to, every, full, get, put, sqrt, where
from pp_droopcert._simulation.tables import Table
from pp_droopcert._simulation.tree import inner, load_factor


@inner
def _respond(inverter: Any, pieces: Table, at: int, u: Lanes, held: Lanes) -> Any:
    """The curve's value, the command, and the command's slope in u."""
    voltage, per_u = u * inverter.per_turns2, full(inverter.per_turns2)
    if not inverter.squared:
        voltage = sqrt(voltage)
        per_u = 0.5 * per_u / voltage
    z, slope = full(inverter.top), full(0.0)
    for number in range(pieces.shape[1]):
        piece = pieces[at, number]
        if piece.slope != 0.0:
            z += piece.slope * (min(max(voltage, piece.start), piece.stop) - piece.start)
            slope = where((piece.start <= voltage) & (voltage < piece.stop), piece.slope, slope)
    z = max(z, inverter.bottom)
    wanted = inverter.own_gain * z + held
    slope = where(abs(wanted) <= inverter.reserve, inverter.own_gain * slope * per_u, 0.0)
    return z, min(max(wanted, -inverter.reserve), inverter.reserve), slope


@inner
def read_curves(inverters: Table, pieces: Table, work: Floats, control: Floats) -> Any:
    """Returns how far the voltages would move if each inverter injected its command."""
    mismatch = full(0.0)
    for at in range(len(inverters)):
        inverter = inverters[at]
        u, held = get(work, inverter.node, ws.U), get(control, at, ws.HELD)
        z, command, slope = _respond(inverter, pieces, at, u, held)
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
    """Put each inverter's q into the next pass, and with `follow` = 1 its command's tangent."""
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


@inner
def complete_step(inverters: Table, work: Floats, control: Floats) -> Any:
    """Sets Q_STEP from DU, and returns the sum of its squares as voltages."""
    total = full(0.0)
    for at in range(len(inverters)):
        inverter = inverters[at]
        dq = get(control, at, ws.COMMAND) - get(control, at, ws.Q_NOW)
        dq += get(control, at, ws.COMMAND_PER_U) * get(work, inverter.node, ws.DU)
        put(control, at, ws.Q_STEP, dq)
        total += (inverter.reach * dq) * (inverter.reach * dq)
    return total


@inner
def step_length(inverters: Table, pieces: Table, work: Floats, control: Floats) -> Any:
    """The share of the Newton step at which Σ du · (q − command) changes sign.

    Without losses, local droop minimises a convex function, and that sum is its slope along the
    step. Stopping at the minimum is what keeps steep curves from jumping between their ends.
    """
    at_start = full(0.0)
    for at in range(len(inverters)):
        excess = get(control, at, ws.Q_NOW) - get(control, at, ws.COMMAND)
        at_start += get(work, inverters[at].node, ws.DU) * excess
    low, high, length = full(0.0), full(1.0), full(1.0)
    for _ in range(50):
        slope, bend = full(0.0), full(0.0)
        for at in range(len(inverters)):
            inverter = inverters[at]
            du, dq = get(work, inverter.node, ws.DU), get(control, at, ws.Q_STEP)
            u = max(get(work, inverter.node, ws.U) + length * du, 0.0)
            _, command, per_u = _respond(inverter, pieces, at, u, get(control, at, ws.HELD))
            slope += du * (get(control, at, ws.Q_NOW) + length * dq - command)
            bend += du * (dq - per_u * du)
        low, high = where(slope < 0.0, length, low), where(slope < 0.0, high, length)
        searching = (at_start < 0.0) & (low < high) & (abs(slope) > -1e-3 * at_start)
        if every(~searching):
            break
        guess = length - slope / bend
        guess = where((low < guess) & (guess < high), guess, 0.5 * (low + high))
        length = where(searching, guess, length)
    return length
