"""Tap controllers, round by round as pandapower runs them. The inverters settle in between."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.taps import Taps
from pp_droopcert._simulation.flow import Solved
from pp_droopcert._simulation.lanes import WIDTH

SolveAt = Callable[[Floats, Ints], tuple[Solved, Floats]]
"""From the regulators' positions and some steps, to their solutions and regulated voltages."""

# Beyond the rounds from stop to stop, these many show that the taps hunt.
_SPARE_ROUNDS = 30
_MOST_AHEAD = 512


def stepped(taps: Taps, positions: Floats, vm: Floats) -> Floats:
    """One position further, where a regulator's voltage lies outside its dead band."""
    outside = (vm > taps.dead_band.high).astype(float) - (vm < taps.dead_band.low)
    lowering = [each.lowering for each in taps.regulators]
    return np.asarray(np.clip(positions + outside * lowering, taps.stops.low, taps.stops.high))


class TapControl:
    def __init__(self, taps: Taps, solve_at: SolveAt) -> None:
        self._taps, self._solve_at, each = taps, solve_at, taps.regulators
        self._continuous = np.array([x.continuous for x in each])
        self._set_pu = np.array([x.set_pu or 0.0 for x in each])
        self._per_pu = np.array([x.positions_per_pu for x in each])
        controller = np.array([x.controller for x in each])
        self._together = controller == controller[:, None]
        self._transformers = np.array([len(x.transformers) for x in each])
        self._rounds = _SPARE_ROUNDS + int(np.sum(taps.stops.high - taps.stops.low))

    def held(self, steps: Ints, positions: Floats) -> Solved:
        """With the taps frozen at a row of `positions` for each step."""
        return self._solve(steps, positions)[0]

    def at_rest(self, steps: Ints, start: Floats) -> Solved:
        """Each step on its own, from its row of `start`."""
        solved, vm = self._solve(steps, start)
        before = np.full(start.shape, np.nan)
        moving = np.arange(len(steps))
        for done in range(self._rounds + 1):
            now = solved.taps[moving]
            following = self._following(now, vm)
            restless = (following != now).any(axis=1)
            hunting = restless & (
                (following == before[moving]).all(axis=1) | (done == self._rounds)
            )
            solved.discard(moving[hunting])
            before[moving] = now
            moving, following = moving[restless & ~hunting], following[restless & ~hunting]
            if not len(moving):
                break
            moved, vm = self._solve(steps[moving], following)
            solved.fill(moving, moved)
        return replace(solved, operations=np.abs(solved.taps - start) @ self._transformers)

    def in_turn(self, steps: Ints, start: Floats) -> Solved:
        """Each step from the taps of the one before. Steps ahead are solved at these too."""
        parts, positions, ahead = [], start, WIDTH
        tried: list[bytes] = []
        while len(steps):
            solved, vm = self._solve_at(positions, steps[:ahead])
            following = self._following(solved.taps, vm)
            resting = np.append((following == positions).all(axis=1), False).argmin()
            tried = [*tried, positions.tobytes()] if not resting else [positions.tobytes()]
            if not resting and (following[0].tobytes() in tried or len(tried) > self._rounds):
                solved.discard(np.zeros(1, dtype=np.int64))
                resting, tried = np.int64(1), []
            elif resting < len(following):
                positions = following[resting]
            if resting:
                parts.append(solved.rows(np.arange(resting)))
            steps, ahead = steps[resting:], int(np.clip(2 * resting, WIDTH, _MOST_AHEAD))
        solved = Solved.joined(parts)
        moves = np.abs(np.diff(solved.taps, axis=0, prepend=start[None]))
        return replace(solved, operations=moves @ self._transformers)

    def _following(self, positions: Floats, vm: Floats) -> Floats:
        """The positions after one round. Without a solution they stay."""
        stops, whole = self._taps.stops, stepped(self._taps, positions, vm)
        if not self._continuous.any():
            return whole
        slid = np.clip(positions + (vm - self._set_pu) * self._per_pu, stops.low, stops.high)
        acting = (whole != positions) @ self._together
        return np.where(self._continuous & acting, slid, whole)

    def _solve(self, steps: Ints, positions: Floats) -> tuple[Solved, Floats]:
        distinct, kind = np.unique(positions, axis=0, return_inverse=True)
        order = np.argsort(kind.ravel(), kind="stable")
        groups = np.split(steps[order], np.cumsum(np.bincount(kind.ravel()))[:-1])
        parts, vm = zip(*map(self._solve_at, distinct, groups), strict=True)
        back = np.argsort(order)
        return Solved.joined(list(parts)).rows(back), np.concatenate(vm)[back]
