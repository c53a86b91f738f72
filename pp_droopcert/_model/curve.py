"""Q(U) curves as users state them, and the grid codes' own."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from pp_droopcert._model.checks import choice, number, positive
from pp_droopcert.errors import InputError

_DEFAULT_TAU_S = 10 / 3


@dataclass(frozen=True)
class Curve:
    """Reactive power against voltage: straight between the points, and flat beyond them.

    Args:
        vm_pu: the voltages of the points in pu, ascending.
        q_pu: the reactive power at each, with injection positive, as a share of `base`. That share
            is the default reserve. Where a study gives `q_max_mvar`, the curve is scaled so that
            its larger side reaches it.
        base: `"S"` for the inverter's rating, or `"P"` for its active power.
        tau_s: the time constant in seconds.
        name: shown in `study.inverters`.
        squared: whether it is straight in the squared voltage, as in the paper.
        q_per_p: of a fixed power factor, the Mvar injected per MW.

    Raises:
        InputError: if the points are out of order, or the curve jumps or rises with voltage.
    """

    vm_pu: Sequence[float]
    q_pu: Sequence[float]
    _: KW_ONLY
    base: str = "S"
    tau_s: float = _DEFAULT_TAU_S
    name: str = "points"
    squared: bool = False
    q_per_p: float = 0.0

    def __post_init__(self) -> None:
        if not (np.iterable(self.vm_pu) and np.iterable(self.q_pu)):
            raise InputError("curve: vm_pu and q_pu must be lists of numbers.")
        vm = tuple(number("curve: vm_pu", value) for value in self.vm_pu)
        q = tuple(number("curve: q_pu", value) for value in self.q_pu)
        if len(vm) != len(q) or not vm:
            raise InputError(f"curve: {len(vm)} values of vm_pu and {len(q)} of q_pu are no curve.")
        if min(vm) <= 0 or max(vm) > 2:
            raise InputError(f"curve: vm_pu is {vm}; give it in per unit, between 0 and 2.")
        for v0, v1, q0, q1 in zip(vm, vm[1:], q, q[1:], strict=False):
            if v1 < v0:
                raise InputError(f"curve: vm_pu must ascend, but {v1:g} follows {v0:g}.")
            if q1 > q0:
                raise InputError(
                    f"curve: q_pu rises with voltage between {v0:g} and {v1:g} pu, which drives "
                    "the voltage away. Injection counts as positive."
                )
            if v1 == v0 and q1 != q0:
                raise InputError(f"curve: q_pu jumps at {v0:g} pu, so it may never settle.")
        choice("curve: base", self.base, ("S", "P"))
        positive("curve: tau_s", self.tau_s)
        if number("curve: q_per_p", self.q_per_p) and any(q):
            raise InputError("curve: a fixed power factor cannot be combined with a Q(U) curve.")
        object.__setattr__(self, "vm_pu", vm)
        object.__setattr__(self, "q_pu", q)

    @classmethod
    def named(cls, name: str) -> "Curve":
        """A grid code's curve.

        Args:
            name: `vde4105`, `ieee1547a`, `ieee1547b`, `as4777a`, `as4777b` or `as4777c`.

        Returns:
            The curve, with the code's time constant.

        Raises:
            InputError: for any other name.
        """
        return GRID_CODES[choice("curve", name, GRID_CODES)]

    @classmethod
    def paper(cls, y_min: float, y_m: float, y_n: float, y_max: float) -> "Curve":
        """The paper's curve, with its break points in y = 1 − vm_pu².

        Args:
            y_min: up to here it absorbs fully. All four are in pu².
            y_m: from here it is zero.
            y_n: up to here it is zero.
            y_max: from here it injects fully.

        Returns:
            The curve, straight in y.

        Raises:
            InputError: unless y_min < y_m <= 0 <= y_n < y_max.
        """
        points = [number("curve: a break point", y) for y in (y_max, y_n, y_m, y_min)]
        if not -3 <= y_min < y_m <= 0 <= y_n < y_max < 1:
            raise InputError(
                "curve: the break points need y_min < y_m <= 0 <= y_n < y_max, as shares of the "
                f"squared nominal voltage; they are {y_min:g}, {y_m:g}, {y_n:g}, {y_max:g}."
            )
        return cls([math.sqrt(1 - y) for y in points], (1, 0, 0, -1), name="paper", squared=True)

    @classmethod
    def power_factor(cls, cos_phi: float, *, absorbing: bool = True) -> "Curve":
        """A fixed power factor in place of a curve. Designs leave such an inverter as it is.

        Args:
            cos_phi: the ratio of active to apparent power.
            absorbing: whether the inverter absorbs reactive power while it feeds in.

        Returns:
            A flat curve whose `q_per_p` is the Mvar injected per MW.

        Raises:
            InputError: unless `cos_phi` lies above 0 and at most at 1.
        """
        if not 0 < number("cos_phi", cos_phi) <= 1:
            raise InputError(f"cos_phi must lie above 0 and at most at 1, not {cos_phi:g}.")
        ratio = math.tan(math.acos(cos_phi)) * (-1 if absorbing else 1)
        return cls((1.0,), (0.0,), base="P", name=f"cos φ = {cos_phi:g}", q_per_p=ratio)


def as_curve(given: str | Curve) -> Curve:
    return given if isinstance(given, Curve) else Curve.named(given)


def _code(name: str, vm_pu: Sequence[float], up: float, down: float, tau_s: float) -> Curve:
    base = "P" if name == "vde4105" else "S"
    return Curve(vm_pu, (up, 0, 0, -down), base=base, tau_s=tau_s, name=name)


def _of_230(*volts: float) -> list[float]:
    return [value / 230 for value in volts]


GRID_CODES = {
    curve.name: curve
    for curve in (
        _code("vde4105", (0.93, 0.97, 1.03, 1.07), 0.4843, 0.4843, 10 / 3),
        # A first-order lag reaches 90 % after τ ln 10.
        _code("ieee1547a", (0.90, 1.00, 1.00, 1.10), 0.25, 0.25, 10 / math.log(10)),
        _code("ieee1547b", (0.92, 0.98, 1.02, 1.08), 0.44, 0.44, 5 / math.log(10)),
        _code("as4777a", _of_230(207, 220, 240, 258), 0.44, 0.60, _DEFAULT_TAU_S),
        _code("as4777b", _of_230(205, 220, 235, 255), 0.30, 0.40, _DEFAULT_TAU_S),
        _code("as4777c", _of_230(215, 230, 240, 255), 0.44, 0.60, _DEFAULT_TAU_S),
    )
}
