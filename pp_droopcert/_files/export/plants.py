"""A local law as each inverter's own settings, rounded as they are written, and back."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import refuse
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.law import Curves, Law, gain_matrix
from pp_droopcert._model.polyline import Points, Polylines
from pp_droopcert._model.power_limits import Capability
from pp_droopcert._pandapower.net.tables import by_cause

RESPONSE = math.log(10)
"""The time to 90 % of a step, in time constants."""
_RESPONSE_DIGITS = 2
# Less than this, in units of the last digit, is the noise of floating point and not a rest.
_NOISE = 1e-6
_STRAIGHT = 1e-12

_USE_CURVES = "synthesize(study, form='curves') designs curves that any inverter takes"


@dataclass(frozen=True, eq=False)
class Plant:
    """Powers are in MW and Mvar as injected, and times are time constants."""

    sgen: int
    name: str
    bus: int
    bus_name: str
    vn_kv: float
    sn_mva: float
    """NaN if the net does not state it."""
    peak: float
    """The most that is available."""
    q_base: float
    p_base: float
    """What a format's shares refer to."""
    reserve: float
    curve: Points | None
    tau: float
    q_per_p: float
    capability: Capability
    """Of this one inverter."""
    cap: float
    volt_watt: Points | None
    volt_watt_tau: float

    @property
    def cos_phi(self) -> float:
        return 1 / math.hypot(1, self.q_per_p)

    def limits(self, *more: float) -> tuple[Floats, Interval]:
        """The powers up to `p_base` at which its limits on Q bend or jump, and those limits.

        Each power comes twice, with the limits just below it and at it.
        """
        low, high = self.capability.low, self.capability.high
        reserve = Polylines.of([(np.zeros(1), np.array([self.reserve]))])
        low, high = low.largest(reserve.scaled(1, -np.ones(1))), high.least(reserve)
        p = np.unique(np.clip([0, *low.x[0], *high.x[0], *more, self.p_base], 0, self.p_base))

        def along(side: Polylines) -> Floats:
            below, at = (side(p[:, None], 0, from_below=each) for each in (True, False))
            below[0] = at[0]
            return np.hstack([below, at]).ravel()

        return np.repeat(p, 2), Interval(along(low), along(high))

    def with_room(self) -> "Plant":
        """With ratings under which a tool cuts no power, as the study's inverter cuts none."""
        plant = replace(self, p_base=_whole_va(max(self.p_base, self.peak)))
        most = min(self.peak, self.cap)
        p, limits = plant.limits(most)
        acting = self.curve is not None or self.q_per_p != 0
        q = np.maximum(limits.high, -limits.low) * acting
        needed = max(np.hypot(p, q)[p <= most].max(), plant.p_base, self.reserve)
        return replace(plant, q_base=_whole_va(needed))

    def rounded(self, digits: int) -> "Plant":
        """Voltages and shares to so many decimals, and no power beyond the study's limits."""
        q_step, p_step = self.q_base / 10**digits, self.p_base / 10**digits
        curve, volt_watt = self.curve, self.volt_watt
        if curve is not None:
            curve = _continuous(np.round(curve[0], digits), _down(curve[1], q_step), digits)
        if volt_watt is not None:
            vm, p = _down(volt_watt[0], 10**-digits), _down(volt_watt[1], p_step)
            volt_watt = _continuous(vm, p, digits)
        cos_phi = math.ceil(self.cos_phi * 10**digits - _NOISE) / 10**digits
        response = math.ceil(self.volt_watt_tau * RESPONSE * 10**_RESPONSE_DIGITS - _NOISE)
        return replace(
            self,
            reserve=self.reserve if self.q_per_p else float(_down(self.reserve, q_step)),
            curve=curve,
            tau=max(round(self.tau * RESPONSE, _RESPONSE_DIGITS), 10**-_RESPONSE_DIGITS) / RESPONSE,
            q_per_p=math.copysign(math.tan(math.acos(cos_phi)), self.q_per_p),
            cap=float(_down(self.cap, p_step)),
            volt_watt=volt_watt,
            volt_watt_tau=response / 10**_RESPONSE_DIGITS / RESPONSE,
        )


def plants_of(case: Case, law: Law, net: Any) -> list[Plant]:
    """Refuses a law that no inverter can run by itself."""
    inverters = case.inverters
    _check_local(case, law)
    peaks, volt_watt = case.inverter_power()[1], law.caps.volt_watt.rows()
    plants = []
    for at, (index, bus) in enumerate(zip(inverters.index, inverters.bus, strict=True)):
        base = _whole_va(inverters.rated[at] or law.reserve[at])
        plant = Plant(
            sgen=int(index),
            name=_text(net.sgen.name[index]),
            bus=int(bus),
            bus_name=_text(net.bus.name[bus]),
            vn_kv=float(net.bus.vn_kv[bus]),
            sn_mva=float(net.sgen.sn_mva[index] or math.nan),
            peak=max(float(peaks[at]), 0),
            q_base=base,
            p_base=base,
            reserve=float(law.reserve[at]),
            curve=_own_curve(law, at),
            tau=float(law.tau[at]),
            q_per_p=float(law.power_gain[at]),
            capability=law.capability.at(np.array([at])),
            cap=float(law.caps.fixed[at]),
            volt_watt=volt_watt[at],
            volt_watt_tau=float(law.caps.tau[at]),
        )
        plants.append(plant)
    return plants


def law_of_plants(plants: list[Plant], law: Law) -> Law:
    """`law` with these settings in place of its own."""

    def each(name: str) -> Floats:
        return np.array([getattr(plant, name) for plant in plants], dtype=float)

    curves = Polylines.of([plant.curve or (np.ones(1), np.zeros(1)) for plant in plants])
    volt_watt = Polylines.of([plant.volt_watt for plant in plants])
    caps = replace(law.caps, fixed=each("cap"), volt_watt=volt_watt, tau=each("volt_watt_tau"))
    if law.keeps_q:
        return replace(law, caps=caps)
    return replace(
        law,
        gain=gain_matrix(sparse.identity(law.size)),
        offset=np.zeros(law.size),
        power_gain=each("q_per_p"),
        curves=Curves(curves.x, curves.y, np.zeros(law.size, dtype=bool)),
        # What limits a fixed power factor is not its reserve but its capability.
        reserve=np.where(law.power_gain != 0, law.reserve, each("reserve")),
        tau=each("tau"),
        caps=caps,
    )


def clipped(points: Points, low: float, high: float) -> Points:
    """With a knot wherever it meets a limit."""
    x, y = points
    if low <= y.min() and y.max() <= high:
        return points
    lines, floor, ceiling = (Polylines.of([each]) for each in (points, *_flat(x[0], low, high)))
    line = lines.largest(floor).least(ceiling)
    return bends((line.x[0], line.y[0]))


def bends(points: Points) -> Points:
    """Only the knots at which the function, which is flat beyond them, bends or jumps."""
    x, y = points
    new = np.append(True, (np.diff(x) != 0) | (np.diff(y) != 0))
    x, y = x[new], y[new]
    width, rise = np.r_[1, np.diff(x), 1], np.r_[0, np.diff(y), 0]
    turn = np.abs(rise[1:] * width[:-1] - rise[:-1] * width[1:])
    kept = turn > _STRAIGHT * np.abs(y).max() * np.maximum(width[1:], width[:-1])
    kept[0] |= not kept.any()
    return x[kept], y[kept]


def figure(value: float) -> float:
    """Without the noise that products and quotients leave in the last bits."""
    return float(f"{value:.12g}") + 0.0


def _check_local(case: Case, law: Law) -> None:
    curved = (law.own_gain * law.curves.limit != 0) | (law.offset != 0)
    causes = {
        f"reads other inverters. {_USE_CURVES}": np.diff(law.links.indptr) > 0,
        f"reads the head voltage. {_USE_CURVES}": law.head_gain != 0,
        f"has a curve and follows its own power too. {_USE_CURVES}": curved & (law.power_gain != 0),
        f"acts against its curve. {_USE_CURVES}": law.own_gain * law.curves.limit < 0,
        "has a cap that follows the demand. With fallback=True, as in a recommendation's "
        ".fallback, a certificate gives the fixed cap in its place": law.caps.following,
        "keeps its own q_mvar, which is no setting. Certify it with a curve, or with "
        "Curve.power_factor": law.keeps_q & case.own_q().any(axis=0),
    }
    refuse(
        "No inverter's settings can hold this controller, though Controller.save can",
        by_cause("sgen", case.inverters.index, causes),
    )


def _own_curve(law: Law, at: int) -> Points | None:
    """The command against the voltage, with the inverter's gain, offset and reserve in it."""
    curves, reserve = law.curves, law.reserve[at]
    q = law.own_gain[at] * curves.q[at] + law.offset[at]
    own = np.append(True, np.diff(curves.vm[at]) > 0)
    return clipped((curves.vm[at][own], q[own]), -reserve, reserve) if q.any() and reserve else None


def _flat(x: float, *levels: float) -> list[Points]:
    return [(np.array([x]), np.array([level])) for level in levels]


def _continuous(vm: Floats, y: Floats, digits: int) -> Points:
    """Knots that rounding has put on one voltage move a digit apart, so that nothing jumps."""
    steps = np.arange(len(vm)) / 10**digits
    return np.minimum.accumulate((vm - steps)[::-1])[::-1] + steps, y


def _down(values: Any, step: float) -> Floats:
    """Toward zero."""
    return np.asarray(np.trunc(values / step + _NOISE * np.sign(values)) * step)


def _whole_va(mva: float) -> float:
    return max(math.ceil(mva * 1e6 - _NOISE), 1) / 1e6


def _text(name: object) -> str:
    return "" if name is None or name != name else str(name)
