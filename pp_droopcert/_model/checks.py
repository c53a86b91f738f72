"""Small checks of arguments, and the wording of their errors."""

import difflib
import math
import os
from collections.abc import Collection, Iterable
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from pp_droopcert import _limits
from pp_droopcert._model.arrays import Ints
from pp_droopcert.errors import InputError

_FAULTS_SHOWN = 25


def listed(items: Iterable[object], most: int = 12) -> str:
    """`1, 2, 3 and 40 more`."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def shortened(faults: list[str], most: int) -> list[str]:
    """The first faults, and a line that counts the others."""
    return faults[:most] + [f"and {len(faults) - most} more"] * (len(faults) > most)


def count(number: int, noun: str, plural: str | None = None) -> str:
    """`1 bus`, `1,200 buses`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def suggestion(word: object, known: Iterable[str]) -> str:
    """` Did you mean 'x'?` if a known word is near, else nothing."""
    by_case = {name.lower(): name for name in known}
    near = difflib.get_close_matches(str(word).lower(), by_case, n=1)
    return f" Did you mean {by_case[near[0]]!r}?" if near else ""


def choice(name: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        known = ", ".join(map(repr, options))
        raise InputError(f"{name} is {value!r}, not one of {known}.{suggestion(value, options)}")
    return value


def number(name: str, value: Any, least: float = -math.inf) -> float:
    # `float` would take all of these, and none is meant as a number.
    unmeant = isinstance(value, bool | np.bool_ | complex) or np.iterable(value)
    try:
        result = math.nan if unmeant else float(value)
    except (OverflowError, TypeError, ValueError):
        result = math.nan
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if result < least:
        raise InputError(f"{name} must be at least {least:g}, not {result:g}.")
    return result


def positive(name: str, value: Any) -> float:
    if (result := number(name, value)) <= 0:
        raise InputError(f"{name} must be positive, not {result:g}.")
    return result


def is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def whole_number(name: str, value: Any, least: int = 0) -> int:
    if not is_whole(value) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def is_collection(value: Any) -> bool:
    return bool(np.iterable(value)) and not isinstance(value, str)


def voltage_range(name: str, value: Any) -> tuple[float, float]:
    """A (low, high) pair in per unit. One number stands for both ends."""
    ends = list(value) if is_collection(value) else [value, value]
    if len(ends) != 2:
        raise InputError(f"{name} must be a pair (low, high), not {value!r}.")
    low, high = (number(name, end) for end in ends)
    if low > high:
        raise InputError(f"{name} is upside down: low {low:g} lies above high {high:g}.")
    if low <= 0 or high > 2:
        raise InputError(f"{name} is ({low:g}, {high:g}); give it in per unit, between 0 and 2.")
    return low, high


def indices(name: str, value: Any, *, repeats: bool = False) -> Ints:
    """One index of a table, or several."""
    items = list(value) if is_collection(value) else [value]

    def whole(item: Any) -> bool:
        real = isinstance(item, int | float | np.integer | np.floating)
        return real and not isinstance(item, bool) and abs(item) < 2**63 and item == int(item)

    if wrong := [item for item in items if not whole(item)]:
        raise InputError(f"{name} must hold integer indices, not {listed(map(repr, wrong), 3)}.")
    result = np.array(items, dtype=np.int64)
    distinct, counts = np.unique(result, return_counts=True)
    if not repeats and (counts > 1).any():
        raise InputError(f"{name} holds {listed(distinct[counts > 1])} more than once.")
    return result


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InputError(f"{name} must be a path, not {value!r:.60}.")
    return Path(value)


def check_buses(subject: str | Path, buses: int) -> None:
    if buses > _limits.MAX_BUSES:
        raise InputError(f"{subject} has {buses:,} buses; the limit is {_limits.MAX_BUSES:,}.")


def refuse(headline: str, faults: Collection[str]) -> None:
    """Raise one error that lists the faults, if there are any."""
    if faults:
        raise InputError("\n  - ".join([f"{headline}:", *shortened(list(faults), _FAULTS_SHOWN)]))
