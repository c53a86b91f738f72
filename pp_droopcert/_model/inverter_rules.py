"""Capability and volt-watt as users state them, by name or by points, and the grid codes' own."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.by_inverter import values_by_inverter
from pp_droopcert._model.checks import choice, is_collection, number
from pp_droopcert._model.curve import Curve
from pp_droopcert._model.polyline import Polylines
from pp_droopcert._model.power_limits import Capability
from pp_droopcert._model.settings import STUDY
from pp_droopcert.errors import InputError

Pairs: TypeAlias = tuple[tuple[float, float], ...]
Rule: TypeAlias = str | Pairs | None
"""None where the user states nothing."""

VOLT_WATT: dict[str, Pairs] = {
    "ieee1547": ((1.06, 1.0), (1.10, 0.0)),
    "as4777a": ((253 / 230, 1.0), (260 / 230, 0.2)),
    "as4777b": ((250 / 230, 1.0), (260 / 230, 0.2)),
    "as4777c": ((253 / 230, 1.0), (260 / 230, 0.2)),
    "tor": ((1.10, 1.0), (1.12, 0.0)),
}
VOLT_WATT_TAU_S = 10 / math.log(10)
"""IEEE 1547's 90 % in 10 s. No response is known for the other codes."""
_IEEE_PART_LOAD: Pairs = ((0.05, 0.0), (0.05, 0.25), (0.2, 1.0))
_IN_PROPORTION: Pairs = ((0.0, 0.0), (1.0, 1.0))


@dataclass(frozen=True, eq=False)
class Rules:
    """What the user stated of one setting."""

    each: tuple[Rule, ...]
    """By inverter."""
    usual: Rule
    """The one for all, or else the commonest. A new plant gets it."""

    @classmethod
    def read(cls, name: str, value: Any, sgen: Ints, known: Any) -> "Rules":
        read = partial(_rule, name)
        if _is_one_rule(value):
            rule = read(name, value)
            return cls((rule,) * len(sgen), rule)
        given = values_by_inverter(name, value, sgen, read, known)
        each = tuple(given.get(at) for at in range(len(sgen)))
        return cls(each, Counter(each).most_common(1)[0][0] if each else None)

    def filled(self, rule: Rule) -> "Rules":
        """With `rule` wherever none is stated."""
        return Rules(tuple(own or rule for own in self.each), self.usual or rule)


def capability_by_points(rules: Sequence[Rule], rated: Floats, reserve: Floats) -> Capability:
    """Unlimited where a rule is a name."""
    points = [rule if isinstance(rule, tuple) else None for rule in rules]
    return _both_sides(_lines(points).scaled(np.where(rated > 0, rated, 1), reserve))


def capability_by_code(
    curves: Sequence[Curve], share: Floats, rated: Floats, reserve: Floats
) -> Capability:
    """`share` is the curve's larger side. A fixed power factor needs no rule."""
    vde = np.array([curve.name == "vde4105" for curve in curves], dtype=bool) & (share > 0)
    points = [_IN_PROPORTION if by_vde else _IEEE_PART_LOAD for by_vde in vde]
    acting = (share > 0) & (reserve > 0)
    lines = _lines([rule if acts else None for rule, acts in zip(points, acting, strict=True)])
    full_at = np.where(vde, reserve / np.where(vde, share, 1), rated)
    return _both_sides(lines.scaled(np.where(full_at > 0, full_at, 1), reserve))


def has_own_rule(curve: Curve) -> bool:
    """Whether its grid code's rule for part load is known. Any other curve gets IEEE 1547's."""
    return curve.name.startswith(("vde4105", "ieee1547")) or not any(curve.q_pu)


def volt_watt_lines(rules: Sequence[Rule], rated: Floats) -> Polylines:
    points = [VOLT_WATT[rule] if isinstance(rule, str) else rule for rule in rules]
    return _lines(points).scaled(1, rated)


def _lines(points: Sequence[Pairs | None]) -> Polylines:
    place = {rule: at for at, rule in enumerate(dict.fromkeys(points))}
    arrays = [None if rule is None else np.array(rule).T for rule in place]
    distinct = Polylines.of([None if xy is None else (xy[0], xy[1]) for xy in arrays])
    return distinct.at(np.array([place[rule] for rule in points], dtype=np.int64))


def _both_sides(high: Polylines) -> Capability:
    return Capability(high.scaled(1, -np.ones(len(high.present))), high)


def _is_one_rule(value: Any) -> bool:
    """Points are pairs of numbers, and a list by inverter holds names, points or None."""
    if not is_collection(value):
        return True
    if not isinstance(value, list | tuple | np.ndarray) or not len(value):
        return False
    first = value[0]
    return is_collection(first) and isinstance(next(iter(first), None), Real)


def _rule(setting: str, label: str, value: Any) -> Rule:
    if value is None:
        return None
    if isinstance(value, str):
        return choice(label, value, STUDY[setting].words)
    given = list(value) if is_collection(value) and not isinstance(value, Mapping) else []
    if not given or not all(is_collection(pair) and len(pair) == 2 for pair in given):
        raise InputError(f"{label} must be a name or a list of points (x, y), not {value!r:.60}.")
    points = tuple((number(label, x, least=0), number(label, y, least=0)) for x, y in given)
    for x, y in points:
        if x > 2 or y > 1:
            raise InputError(
                f"{label} has the point ({x:g}, {y:g}). Give it in per unit: the first figure is "
                "at most 2, and the share at most 1."
            )
    for (x0, y0), (x1, y1) in zip(points, points[1:], strict=False):
        if x1 < x0:
            raise InputError(f"{label}: the points are out of order, as {x1:g} follows {x0:g}.")
        if setting == "volt_watt" and y1 > y0:
            raise InputError(f"{label}: the cap rises with voltage from {x0:g} to {x1:g} pu.")
        if setting == "volt_watt" and x1 == x0 and y1 != y0:
            raise InputError(f"{label}: the cap jumps at {x0:g} pu, so it may never settle.")
    return points
