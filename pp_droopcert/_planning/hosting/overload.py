"""The size at which a branch overloads, from AC power flows."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pp_droopcert import _progress
from pp_droopcert._analysis.stress import Stress, busiest_rows
from pp_droopcert._analysis.targets import Targets
from pp_droopcert._model.arrays import Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.law import Law
from pp_droopcert._planning.hosting.control import Control
from pp_droopcert._planning.hosting.search import Search, Trial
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
    if not _rated(control.growth.case(unit)):
        return Overload(math.inf, "")
    _progress.report("Hosting capacity: searching for the overload")
    found = _overload(control.stand_in, unit, unit)
    if control.designed and not math.isinf(found.size):
        return _overload(control.closed_loop, unit, found.size if found.size > 0 else unit)
    return found


def _overload(loop: Callable[[float], tuple[Case, Law]], unit: float, guess: float) -> Overload:
    steps = np.zeros(0, dtype=np.int64)

    def attempt(size: float) -> _Loaded:
        try:
            case, law = loop(size)
        except NoCertificate:
            return _Loaded(size, None, "")
        stress, rows = _stressed(case, law, steps)
        if stress.unsolved:
            return _Loaded(size, None, "")
        peak = stress.reached.max()
        branch = case.grid.branches.name(rows[stress.reached.argmax()]) if peak > 0 else ""
        return _Loaded(size, np.array([1 - peak]), branch)

    for _ in range(_MOST_SWEEPS):
        search = Search.around(unit, attempt)
        start = search.at(guess)
        if not start.passed and not (start := search.at(0.0)).passed:
            # Generation near a heavy load may relieve its branch.
            if (relieved := search.window()) is None:
                return Overload(0.0 if start.branch else math.nan, start.branch)
            start = relieved
        good, bad = search.edge(start.size)
        stress = _stressed(*loop(good.size), steps)[0]
        peak, missed = stress.reached.max(), stress.sweep()
        if not stress.reached.max() > peak:
            break
        steps = np.union1d(steps, missed)
        guess = good.size or guess
    if bad is None:
        return Overload(math.inf, "")
    return Overload(math.nan if bad.slack is None else good.size, bad.branch)


def _stressed(case: Case, law: Law, steps: Ints) -> tuple[Stress, Ints]:
    """With the branches that it watches: the nearest to their rating, whatever their limit."""
    at_rating = replace(case.limits, loading=np.ones_like(case.limits.loading))
    rows = busiest_rows(replace(case, limits=at_rating), law)
    stress = Stress(case, law, Targets(rows=rows)).run()
    stress.include(steps)
    return stress, rows


def _rated(case: Case) -> bool:
    branches = case.grid.branches
    return bool(np.isfinite([branches.rating_near, branches.rating_far]).any())
