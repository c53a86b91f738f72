"""The first enclosure: ranges that the power flow maps strictly into themselves.

For every input an AC solution then lies inside (Brouwer), and none lies on the edge. The ranges of
the squared currents start at 0, so the same holds with the losses scaled by any share from 0 to 1.
The solution that continues the lossless one, the normal operating point, therefore stays inside.
"""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._certificates.ac.lines import Line, curve_line
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.relaxation import Relaxation
from pp_droopcert._model.arrays import Floats
from pp_droopcert.errors import NoCertificate

_ROUNDS = 80
_LOWEST_VM, _HIGHEST_VM = 0.2, 5.0


@dataclass(frozen=True, eq=False)
class Diverged(Exception):
    node: int


def reachable_states(loop: Loop, u: Floats, settled: bool) -> Floats:
    """(low, high) of z while the voltages keep their ranges. A lag stays between start and aim."""
    states = loop.law.curves(loop.at_inverters(u))[::-1]
    if settled:
        return states
    initial = loop.case.inverters.initial
    return np.stack([np.minimum(states[0], initial), np.maximum(states[1], initial)])


def grow(loop: Loop, settled: bool) -> tuple[Floats, bool]:
    """(low, high) × (u, P, Q) × nodes, and whether they hold only the continued steady states."""
    law = loop.law
    attempts = [_from_start]
    if law.monotone:
        # With z anywhere on its curve, the ranges hold every steady state, wherever z starts.
        attempts = [_roaming, _on_ramps if settled else _from_start]
    for attempt in attempts:
        try:
            return attempt(loop), attempt is _on_ramps
        except Diverged as failure:
            node = failure.node
    grid = loop.case.grid
    near = grid.bus[np.argmin(np.abs(grid.bus_node - node))]
    cause = "the envelope is too near voltage collapse"
    if law.gain.nnz:
        cause += ", or the inverters' reserves are too large for the grid"
    raise NoCertificate(f"No band can be proved: {cause}. The ranges diverge first at bus {near}.")


def _roaming(loop: Loop) -> Floats:
    """Each state anywhere on its curve."""
    everywhere = np.outer([0.0, _HIGHEST_VM**2], loop.case.grid.turns2)
    return _widen(loop, fixed_states=reachable_states(loop, everywhere, settled=False))


def _from_start(loop: Loop) -> Floats:
    """The states that can be reached from z(0)."""
    return _widen(loop)


def _on_ramps(loop: Loop) -> Floats:
    """Steady states only, with the curves' slopes in the system.

    Others may exist further out: enough reactive power lowers a voltage through its own losses.
    The flows are clipped to the ranges that they have without slopes. At a fixed point both
    systems give the same flows, so the clipping does nothing there.
    """
    return _widen(loop, sloped=True)


def _widen(loop: Loop, fixed_states: Floats | None = None, sloped: bool = False) -> Floats:
    grid, curves = loop.case.grid, loop.law.curves
    head = loop.case.head_pu.T**2
    # With u at the nominal voltage, clipped into the head range, the states start out modest.
    u = np.stack([np.clip(1.0, *head)[grid.island] * grid.turns2] * 2)
    nothing = squared_current = np.zeros(grid.size)
    worst = 0
    for done in range(_ROUNDS):
        states = reachable_states(loop, u, sloped) if fixed_states is None else fixed_states
        loss, demand = Line.flat(nothing, squared_current, (3,)), loop.demand(u, head, states)
        image = Relaxation(loop, head, states, loss, Line.flat(*states), demand).ends()
        if sloped:
            low, high = loop.at_inverters(u)
            curve = curve_line(curves, low, high, curves.steepest)
            on_ramps = Relaxation(loop, head, states, loss, curve, demand).ends()
            image[:, 0] = on_ramps[:, 0]
            image[:, 1:] = on_ramps[:, 1:].clip(*image[:, 1:])
        if not np.isfinite(image).all():
            break
        low, high = image[:, 0] / grid.turns2
        worst = int(np.argmin(low))
        if low[worst] < _LOWEST_VM**2 or high.max() > _HIGHEST_VM**2:
            break
        current = (image[:, 1:] ** 2).max(axis=0).sum(axis=0) / image[0, 0]
        beyond = np.stack([u[0] - image[0, 0], image[1, 0] - u[1]])
        if (current < squared_current).all() and (beyond < 0).all():
            return image
        squared_current = np.maximum(squared_current, 1.02 * current + 1e-14)
        room = 2e-4 * (done + 1) * grid.turns2
        u = u + [[-1], [1]] * (beyond + room + 0.2 * beyond.clip(min=0) * (done > 0)).clip(min=0)
        u[0] = np.maximum(u[0], _LOWEST_VM**2 / 2 * grid.turns2)
    raise Diverged(worst)
