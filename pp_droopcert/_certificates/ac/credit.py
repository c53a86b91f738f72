"""The all-time band with credit for the feedback: a state moves its own voltage, and so its aim.

At every instant u = u° + X z, where the open-loop voltage u° has a known range whatever z is. A
curve never rises, so K(u) lies between its values at the two ends of that range, and each of those
is a line in the lift X z plus a rest. The lags are then a linear system with a bounded drive.

The rests depend on the lifts' ranges, which grow from their initial values until they map strictly
into themselves. A lift moves continuously, so it can then never reach their edge.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from pp_droopcert._certificates.ac.enclosure import Enclosure
from pp_droopcert._certificates.ac.formulation import Aim, Fit
from pp_droopcert._certificates.ac.relaxation import Relaxation
from pp_droopcert._certificates.ac.response import Decay, Response
from pp_droopcert._certificates.ac.shrink import hull
from pp_droopcert._certificates.ac.vectors import Vectors
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.interval import Interval, Side

# Tuning: the largest nodes × inverters², the slices of the head range, and how the lifts grow.
_MOST_WORK, _HEAD_SLICES, _PASSES = 3e7, 8, 2
_ROUNDS, _SHRINKS, _ROOM, _OVERSHOOT = 40, 3, 1e-4, 0.2


def with_credit(parts: Sequence[Enclosure]) -> None:
    """Narrows the parts of an all-time band, and their states. Large grids stay as they are."""
    loop = parts[0].loop
    if not loop.law.gain.nnz or loop.initial or loop.case.grid.size * loop.law.size**2 > _MOST_WORK:
        return
    for _ in range(_PASSES):
        whole = replace(hull(parts), states=parts[0].states)
        if not (lags := _Lags.of(whole)):
            return
        assert whole.states
        nodes, states = np.arange(loop.case.grid.size), whole.states
        z = states.z.narrowed(lags.range(np.eye(loop.law.size)))
        states = replace(states, z=z)
        for side in Side:
            aim = whole.aim(side, keep=loop.formulation.terms)
            by_states = _by_states(whole.relaxed(aim), nodes)
            lift = lags.range(by_states)
            for part in parts:
                part.states = states
                for each in part.variants(aim):
                    part.narrow_to(nodes, _open_loop(part.relaxed(each), nodes, by_states) + lift)
        for part in parts:
            part.narrow_all()


def _by_states(relaxation: Relaxation, nodes: Ints) -> Floats:
    """X: nodes × states."""
    linear = relaxation.linear
    if not linear.system.regular:
        return np.zeros((len(nodes), linear.loop.law.size))
    return linear.system.respond(linear.by_states(np.arange(linear.loop.law.size)))[nodes]


def _open_loop(relaxation: Relaxation, nodes: Ints, by_states: Floats) -> Interval:
    """u − X z at some nodes, for an X that need not be the relaxation's own."""
    z, own = relaxation.curve_rest, _by_states(relaxation, nodes)
    every = Vectors.units(np.arange(relaxation.linear.loop.case.grid.size))
    without = replace(relaxation, curve_rest=Interval.point(0 * z.low)).ranges(every).at(nodes)
    return without + _times(own - by_states, z)


def _by_head_slice(relaxation: Relaxation, nodes: Ints, by_states: Floats, count: int) -> Interval:
    """Slices × nodes of u − X z. Both its ends are straight in the voltage of the one head."""
    if count == 1:
        return _open_loop(relaxation, nodes, by_states).at(None)
    low, high = (
        _open_loop(replace(relaxation, head=Interval.point(end)), nodes, by_states)
        for end in relaxation.head.ends
    )
    cuts = Interval(
        np.linspace(low.low, high.low, count + 1), np.linspace(low.high, high.high, count + 1)
    )
    return cuts.at(np.s_[:-1]).hull(cuts.at(np.s_[1:]))


def _times(matrix: Floats, box: Interval) -> Interval:
    return Interval.around(matrix @ box.centre, np.abs(matrix) @ box.half_width)


class _Lags:
    """The states of all time. `open_loop` is u° at the inverters, for each slice of the heads."""

    def __init__(
        self, whole: Enclosure, by_states: Floats, open_loop: Interval, known: Interval
    ) -> None:
        self._loop, self._by_states, self._open_loop = whole.loop, by_states, open_loop
        self._start, self._lift = whole.loop.case.inverters.initial, known
        self._systems: list[tuple[Floats, Decay, Response]] = []

    @classmethod
    def of(cls, whole: Enclosure) -> "_Lags | None":
        assert whole.states
        nodes = whole.loop.droop.arguments
        aims = [Aim(), *(each for side in Side for each in whole.variants(whole.aim(side)))]
        relaxations = [x for x in map(whole.relaxed, aims) if x.linear.system.regular]
        if not relaxations:
            return None
        by_states, head = _by_states(relaxations[0], nodes), relaxations[0].head
        # One instant has one head voltage, which ties the inverters' open-loop voltages together.
        count = _HEAD_SLICES if len(head.low) == 1 and head.width.any() else 1
        slices = [_by_head_slice(each, nodes, by_states, count) for each in relaxations]
        open_loop, known = reduce(Interval.narrowed, slices), _times(by_states, whole.states.z)
        if not (np.isfinite(open_loop.ends).all() and ((open_loop + known).low > 0).all()):
            return None
        lags = cls(whole, by_states, open_loop, known)
        lags.fit(Fit.STEEPEST)
        lags.grow()
        lags.fit(Fit.SUPPORT)
        lags.shrink()
        return lags

    def fit(self, fit: Fit) -> None:
        """Adds a system for each side of z. Its highest values come with the lowest u°."""
        law, extremes = (
            self._loop.law,
            Interval(self._open_loop.low.min(axis=0), self._open_loop.high.max(axis=0)),
        )
        for side in Side:
            slope = self._loop.droop.slopes(
                self._lift.shifted(extremes.end(side.opposite)), Aim(side, fit)
            )
            if slope.any() and not any(np.allclose(slope, known) for known, _, _ in self._systems):
                decay = Decay(
                    (np.eye(law.size) - slope[:, None] * self._by_states) / law.tau[:, None]
                )
                if decay.stable:
                    self._systems.append(
                        (slope, decay, decay.response(_both_ways(self._by_states)))
                    )

    def grow(self) -> None:
        known, guess = self._lift, Interval.point(self._by_states @ self._start)
        for _ in range(_ROUNDS):
            image = self._range(
                self._by_states, guess, [response for _, _, response in self._systems]
            )
            inside_low = (guess.low < image.low) | (guess.low <= known.low)
            if (inside_low & ((image.high < guess.high) | (known.high <= guess.high))).all():
                self._lift = known.narrowed(image)
                return
            wider = image.hull(guess)
            low = wider.low - _ROOM - _OVERSHOOT * (guess.low - wider.low)
            guess = known.narrowed(
                Interval(low, wider.high + _ROOM + _OVERSHOOT * (wider.high - guess.high))
            )

    def shrink(self) -> None:
        responses = [response for _, _, response in self._systems]
        for _ in range(_SHRINKS):
            self._lift = self._lift.narrowed(self._range(self._by_states, self._lift, responses))

    def range(self, directions: Floats) -> Interval:
        """Of linear functions of z, at any instant."""
        responses = [decay.response(_both_ways(directions)) for _, decay, _ in self._systems]
        return self._range(directions, self._lift, responses)

    def _range(self, directions: Floats, lift: Interval, responses: list[Response]) -> Interval:
        """While the lifts keep these ranges."""
        aims = self._rests(lift, np.zeros(len(self._start)))
        flat = Interval(aims.low.min(axis=0), aims.high.max(axis=0)).hull(
            Interval.point(self._start)
        )
        found, tau = _times(directions, flat), self._loop.law.tau
        for (slope, _, _), response in zip(self._systems, responses, strict=True):
            # Counted from its start, z is at rest under this much of the rest.
            at_start = self._start - slope * (self._by_states @ self._start)
            drives = self._rests(lift, slope).shifted(-at_start).times(1 / tau)
            down, up = np.split(response.highest(drives), 2)
            found = found.narrowed(Interval(-down, up).shifted(directions @ self._start))
        return found

    def _rests(self, lift: Interval, slope: Floats) -> Interval:
        """Slices × inverters: K(u° + lift) − slope · lift."""
        at_low, at_high = (
            self._loop.droop.rest(lift.shifted(end), slope).shifted(slope * end)
            for end in self._open_loop.ends
        )
        return Interval(at_high.low, at_low.high)


def _both_ways(directions: Floats) -> Floats:
    return np.vstack([-directions, directions])
