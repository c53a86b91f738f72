"""The size at which a branch overloads, from AC power flows."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_droopcert import _progress
from pp_droopcert._model.case import Case
from pp_droopcert._model.law import Law
from pp_droopcert._planning.hosting.control import Control
from pp_droopcert._planning.hosting.search import Search, Trial
from pp_droopcert._planning.hosting.stress import Stress
from pp_droopcert.errors import NoCertificate

_MOST_SWEEPS = 4


@dataclass(frozen=True)
class Overload:
    """The largest size without one: 0 if there is none, NaN if the search could not reach it."""

    size: float
    branch: str


@dataclass(frozen=True, eq=False)
class _Loaded(Trial):
    branch: str


def first_limit(size: float, stop: str, overload: Overload) -> str:
    return "overload" if overload.size < size else stop


def find_overload(control: Control, unit: float) -> Overload:
    """`unit` is a size of the order of the answer."""
    _progress.report("Hosting capacity: searching for the overload")
    found = _overload(control.stand_in, unit, unit)
    if control.designed and not math.isinf(found.size):
        return _overload(control.closed_loop, unit, found.size if found.size > 0 else unit)
    return found


def _overload(loop: Callable[[float], tuple[Case, Law]], unit: float, guess: float) -> Overload:
    stress = Stress()

    def attempt(size: float) -> _Loaded:
        try:
            peak = stress.peak(*loop(size))
        except NoCertificate:
            peak = None
        if peak is None:
            return _Loaded(size, None, "")
        return _Loaded(size, np.array([1 - peak.loading]), peak.branch)

    for _ in range(_MOST_SWEEPS):
        search = Search.around(unit, attempt)
        start = search.at(guess)
        if start.slack is not None and not start.branch and not _rated(loop(guess)[0]):
            return Overload(math.inf, "")
        if not start.passed and not (start := search.at(0.0)).passed:
            # Generation near a heavy load may relieve its branch.
            if (relieved := search.window()) is None:
                return Overload(0.0 if start.branch else math.nan, start.branch)
            start = relieved
        good, bad = search.edge(start.size)
        if not stress.sweep(*loop(good.size)):
            break
        guess = good.size or guess
    if bad is None:
        return Overload(math.inf, "")
    return Overload(math.nan if bad.slack is None else good.size, bad.branch)


def _rated(case: Case) -> bool:
    branches = case.grid.branches
    return bool(np.isfinite([branches.rating_near, branches.rating_far]).any())
