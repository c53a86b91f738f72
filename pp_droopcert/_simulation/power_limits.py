"""Caps on active power and limits on reactive power, inside a Newton step."""

from typing import Any

from pp_droopcert._model.arrays import Floats
from pp_droopcert._simulation import workspace as ws
from pp_droopcert._simulation.lanes import Lanes, add_to, full, get, put, sqrt, where
from pp_droopcert._simulation.tables import Q_HIGH, Q_LOW, VOLT_WATT, Table
from pp_droopcert._simulation.tree import inline, inner

# By this factor a damped demand signal regains its pace while it keeps its direction.
_RECOVERY = 1.3


@inline
def along(pieces: Table, kind: int, at: int, x: Lanes, ceiling: Lanes) -> tuple[Lanes, Lanes]:
    """How far a polyline has risen at x, and its slope there. x cannot pass `ceiling`."""
    rise, slope = full(0.0), full(0.0)
    for number in range(pieces.shape[2]):
        piece = pieces[kind, at, number]
        if piece.slope != 0.0:
            ramp = full(piece.slope)
            if piece.jump:
                # The ramp is only a place for the loop to rest. A fixed power must not end on it.
                ramp = where(ceiling < piece.stop, 0.0, ramp)
            rise += ramp * (min(max(x, piece.start), piece.stop) - piece.start)
            slope += where((piece.start <= x) & (x < piece.stop), ramp, 0.0)
    return rise, slope


@inner
def volt_watt(inverter: Any, pieces: Table, at: int, u: Lanes) -> tuple[Lanes, Lanes]:
    """The curve's cap, and its slope in u."""
    vm = sqrt(u * inverter.per_turns2)
    rise, slope = along(pieces, VOLT_WATT, at, vm, vm)
    return max(inverter.top_watt + rise, 0.0), slope * (0.5 * inverter.per_turns2) / vm


@inner
def active_power(inverter: Any, pieces: Table, at: int, u: Lanes, control: Floats) -> Any:
    """p under all caps, and its slope in u."""
    cap, per_u = volt_watt(inverter, pieces, at, u)
    frozen = get(control, at, ws.FROZEN_CAP)
    cap, per_u = where(frozen < 0.0, cap, frozen), where(frozen < 0.0, per_u, 0.0)
    others = min(get(control, at, ws.CEILING), get(control, at, ws.DEMAND_CAP))
    return min(cap, others), where(cap < others, per_u, 0.0)


@inner
def capability(inverter: Any, pieces: Table, at: int, p: Lanes, control: Floats) -> Any:
    """The least q and its slope in p, and the same for the largest."""
    ceiling = get(control, at, ws.CEILING)
    low, low_per_p = along(pieces, Q_LOW, at, p, ceiling)
    high, high_per_p = along(pieces, Q_HIGH, at, p, ceiling)
    return inverter.first_low + low, low_per_p, inverter.first_high + high, high_per_p


@inner
def read_meters(inverters: Table, work: Floats, control: Floats, damp: bool) -> Any:
    """Move the caps to the demand of the last pass. Returns how far that could move a voltage.

    The demand depends on p through the losses alone, so a few rounds settle it. Only a jump of a
    capability makes it swing, and `damp` then closes in on that jump.
    """
    for at in range(len(inverters)):
        inverter = inverters[at]
        if inverter.signal >= 0:
            shunts = inverter.meter_conductance * get(work, inverter.signal, ws.U)
            put(work, inverter.signal, ws.METER, get(work, inverter.signal, ws.P) - shunts)
    for at in range(len(inverters)):
        if inverters[at].signal >= 0:
            add_to(work, inverters[at].signal, ws.METER, get(control, at, ws.P_NOW))
    mismatch = full(0.0)
    for at in range(len(inverters)):
        inverter = inverters[at]
        if inverter.signal >= 0:
            measured = get(work, inverter.signal, ws.METER)
            lag, weight = measured - get(control, at, ws.DEMAND), full(1.0)
            if damp:
                before, weight = get(control, at, ws.DEMAND_LAG), get(control, at, ws.DEMAND_WEIGHT)
                secant = before / (before - lag)
                weight = min(weight * where(lag * before < 0.0, secant, _RECOVERY), 1.0)
            put(control, at, ws.DEMAND_LAG, lag)
            put(control, at, ws.DEMAND_WEIGHT, weight)
            add_to(control, at, ws.DEMAND, weight * lag)
            ceiling = get(control, at, ws.CEILING)
            wanted = min(_cap(inverter, measured), ceiling)
            mismatch += inverter.reach * abs(wanted - min(get(control, at, ws.DEMAND_CAP), ceiling))
            put(control, at, ws.DEMAND_CAP, _cap(inverter, get(control, at, ws.DEMAND)))
    return mismatch


@inner
def _cap(inverter: Any, demand: Lanes) -> Any:
    return max(inverter.cap_offset + inverter.cap_gain * demand, 0.0)
