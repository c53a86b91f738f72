"""The size at which a requirement stops being met, found in few trials."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from pp_droopcert._model.arrays import Floats

TOLERANCE = 0.005
BLIND_TOLERANCE = 0.02
"""Where trials fail without a slack to interpolate, each digit costs three more of them."""

_SPAN = 1e4
_GROWTH = 4.0
_MOST_WINDOW_TRIALS = 8


@dataclass(frozen=True, eq=False)
class Trial:
    """`slack` holds the room left by each constraint, or is None if there is no telling."""

    size: float
    slack: Floats | None

    @property
    def margin(self) -> float:
        return -math.inf if self.slack is None else float(self.slack.min())

    @property
    def passed(self) -> bool:
        return self.margin >= 0


_T = TypeVar("_T", bound=Trial)


class Search(Generic[_T]):
    """Sizes below `least` count as 0, and none above `most` is tried."""

    def __init__(self, attempt: Callable[[float], _T], least: float, most: float) -> None:
        self._attempt, self.least, self._most = attempt, least, most
        self.trials: dict[float, _T] = {}

    @classmethod
    def around(cls, unit: float, attempt: Callable[[float], _T]) -> "Search[_T]":
        """`unit` is a size of the order of the answer."""
        return cls(attempt, unit / _SPAN, unit * _SPAN)

    def at(self, size: float) -> _T:
        if size not in self.trials:
            self.trials[size] = self._attempt(size)
        return self.trials[size]

    def failed_above(self, size: float) -> list[_T]:
        return [trial for trial in self.trials.values() if trial.size > size and not trial.passed]

    def edge(self, start: float, guesses: Sequence[float] = ()) -> tuple[_T, _T | None]:
        """From a size that passes: one that passes, and one just above it that fails.

        The latter is None if `most` passes. Each guess is tried in turn, if it is still open.
        """
        good = self.at(start)
        bad = min(self.failed_above(start), key=lambda trial: trial.size, default=None)
        left, widths = list(guesses), [math.inf] * 3
        while not self._closed(good, bad):
            ceiling = bad.size if bad else math.inf
            left = [guess for guess in left if good.size < guess < ceiling]
            widths.append(ceiling - good.size)
            if left:
                size = left.pop(0)
            elif bad:
                size = self._between(good, bad, stalled=widths[-1] > widths[-4] / 2)
            else:
                size = self._beyond(good, len(widths) - 3)
            trial = self.at(min(size, self._most))
            good, bad = (trial, bad) if trial.passed else (good, trial)
        return good, bad

    def window(self) -> _T | None:
        """After sizes that all fail: look for one that passes, uphill in the margin."""
        for _ in range(_MOST_WINDOW_TRIALS):
            sizes = sorted(self.trials)
            margins = np.array([self.trials[size].margin for size in sizes])
            best = int(margins.argmax())
            if np.isinf(margins[best]) or margins[best] - margins.min() < 1e-6:
                return None
            if best == len(sizes) - 1:
                size = min(2 * sizes[best], self._most)
            else:
                sides = [sizes[max(best - 1, 0)], sizes[best + 1]]
                size = (sizes[best] + max(sides, key=lambda side: abs(side - sizes[best]))) / 2
            if self.at(size).passed:
                return self.at(size)
        return None

    def _closed(self, good: Trial, bad: Trial | None) -> bool:
        if bad is None:
            return good.size >= self._most
        tolerance = BLIND_TOLERANCE if bad.slack is None else TOLERANCE
        return bad.size <= max(good.size * (1 + tolerance), self.least)

    def _beyond(self, good: Trial, tries: int) -> float:
        """Aim past the expected edge, and further with each miss, so as to enclose it."""
        base = max(good.size, self.least)
        past = 1 + 0.9 * TOLERANCE * _GROWTH ** max(tries - 2, 0)
        expected = self._expected()
        return min(max(expected, base) * past, base * _GROWTH)

    def _between(self, good: Trial, bad: Trial, stalled: bool) -> float:
        expected = self._expected()
        if bad.slack is not None and not good.size < expected < bad.size:
            expected = _crossing(good, bad)
        if stalled or not good.size < expected < bad.size:
            return math.sqrt(good.size * bad.size) if good.size else bad.size / _GROWTH
        # Across a wide bracket, a slack that falls ever faster puts the secant far too low.
        expected = max(expected, bad.size / _GROWTH**3)
        # Near one end, a trial one tolerance away from it is likely to be the last.
        step = 1 + 0.98 * TOLERANCE
        if expected < good.size * step:
            return good.size * step
        if expected > bad.size / step:
            return bad.size / step
        return max(expected / (1 + 0.3 * TOLERANCE), self.least)

    def _expected(self) -> float:
        told = [trial for trial in self.trials.values() if trial.slack is not None]
        return _crossing(*told[-2:]) if len(told) > 1 else math.inf


def _crossing(one: Trial, other: Trial) -> float:
    """Where the first falling slack reaches 0. A secant for each keeps kinks out of the way."""
    assert one.slack is not None and other.slack is not None
    # A limit that does not apply leaves infinite room.
    with np.errstate(invalid="ignore"):
        slope = (other.slack - one.slack) / (other.size - one.size)
    falling = slope < 0
    return float((other.size - other.slack[falling] / slope[falling]).min(initial=math.inf))
