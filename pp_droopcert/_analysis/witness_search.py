"""The search for the admissible operating point that drives one bus furthest.

The gradient at a point names a corner of the envelope, and the search steps toward it for as long
as the AC solution improves. Only that solution is reported, so the gradient need not be exact.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_droopcert._certificates.ac.formulation import Fit
from pp_droopcert._certificates.ac.gradient import Gradient, Point
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.probing import Guide
from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.interval import Side
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.steady import solve

_ROUNDS = 10
_LEAST_GAIN_PU = 1e-6
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Points:
    """One solved point per row. `vm` is at the row's own node, and `voltages` at every node."""

    values: Floats
    head_pu: Floats
    z: Floats
    q: Floats
    voltages: Floats
    vm: Floats
    converged: Bools
    after_jump: bool = False

    @property
    def states(self) -> Floats | None:
        """The states that are left over from before the jump, if there is one."""
        return self.z if self.after_jump else None

    @property
    def arrays(self) -> dict[str, Any]:
        return {name: array for name, array in vars(self).items() if isinstance(array, np.ndarray)}

    def rows(self, rows: Ints) -> "Points":
        return replace(self, **{name: array[rows] for name, array in self.arrays.items()})

    def entries(self, case: Case, law: Law) -> Floats:
        """The first point's inputs as the net's tables hold them, the inverters' q included."""
        values, at = self.values[0].copy(), case.inverters.q_input
        if not law.keeps_q:
            values[at] = self.q[0] / np.where(case.inputs.dq[at], case.inputs.dq[at], 1)
        return values

    def point(self, loop: Loop, row: int) -> Point:
        return Point.solved(loop, self.values[row], self.q[row], self.voltages[row])

    def gradient(self, loop: Loop, row: int, node: int) -> Gradient:
        """Of a node's voltage. Just after a jump, the curves do not answer yet."""
        fit = Fit.FLAT if self.after_jump else Fit.TANGENT
        return self.point(loop, row).gradients(np.array([node]), fit)[0]


def climb(case: Case, law: Law, nodes: Ints, signs: Ints, *, settled: bool = True) -> Points:
    """For each node, the highest (sign +1) or lowest (−1) point found.

    Unless `settled`, it is the instant after a jump from another settled point.
    """
    loop, search = Loop(case, law), _settled if settled or not law.gain.nnz else _jumped
    nodes, signs = np.asarray(nodes, dtype=np.int64), np.asarray(signs)
    size = max(1, _CELLS_AT_ONCE // (case.grid.size + case.inputs.size))
    parts = [
        search(loop, nodes[at : at + size], signs[at : at + size])
        for at in range(0, len(nodes), size)
    ]
    joined: Any = {
        name: np.concatenate([x.arrays[name] for x in parts]) for name in parts[0].arrays
    }
    return replace(parts[0], **joined)


def guide(case: Case, law: Law) -> Guide:
    """Settled witnesses, in the form in which the proof asks for them."""

    def witnesses(nodes: Ints, sides: Ints) -> list[Point | None]:
        found, loop = climb(case, law, nodes, np.where(sides == Side.HIGH, 1, -1)), Loop(case, law)
        return [found.point(loop, row) if ok else None for row, ok in enumerate(found.converged)]

    return witnesses


def _settled(loop: Loop, nodes: Ints, signs: Ints) -> Points:
    """From two starts: the worst corner with the inverters at rest, and with all on their ramps."""
    idle, fits = Point.idle(loop), [Fit.FLAT, Fit.RAMP] if loop.law.gain.nnz else [Fit.FLAT]
    starts = [found for fit in fits for found in idle.gradients(nodes, fit)]
    nodes, signs = np.tile(nodes, len(fits)), np.tile(signs, len(fits))
    points = _solved(loop, *_corners(loop.case, starts, signs), None, nodes)
    return _best(_ascend(loop, points, nodes, signs), signs, len(fits))


def _jumped(loop: Loop, nodes: Ints, signs: Ints) -> Points:
    """With the states of either settled extreme: those of the opposite one push the wrong way."""
    count, nodes = len(nodes), np.tile(nodes, 2)
    before = _settled(loop, nodes, np.concatenate([signs, -signs]))
    start, signs = before.rows(np.tile(np.arange(count), 2)), np.tile(signs, 2)
    states = np.where(before.converged[:, None], before.z, loop.case.inverters.initial)
    points = _solved(loop, start.values, start.head_pu, states, nodes)
    return _best(_ascend(loop, points, nodes, signs), signs, 2)


def _ascend(loop: Loop, points: Points, nodes: Ints, signs: Ints) -> Points:
    active, stride = np.flatnonzero(points.converged), np.ones(len(nodes))
    for _ in range(_ROUNDS):
        if not len(active):
            break
        slopes = [points.gradient(loop, row, nodes[row]) for row in active.tolist()]
        values, head = _corners(loop.case, slopes, signs[active])
        promised = signs[active] * [
            slope.by_input @ (values[at] - points.values[row])
            + slope.by_head @ (head[at] ** 2 - points.head_pu[row] ** 2)
            for at, (row, slope) in enumerate(zip(active, slopes, strict=True))
        ]
        worthwhile = promised * stride[active] > _LEAST_GAIN_PU
        active, values, head = active[worthwhile], values[worthwhile], head[worthwhile]
        if not len(active):
            break
        here, back = points.rows(active), 1 - stride[active, None]
        values, head = values + back * (here.values - values), head + back * (here.head_pu - head)
        tried = _solved(loop, values, head, here.states, nodes[active])
        better = tried.converged & (signs[active] * (tried.vm - here.vm) > 0)
        for name, kept in points.arrays.items():
            kept[active[better]] = tried.arrays[name][better]
        stride[active[~better]] /= 3
    return points


def _corners(case: Case, slopes: list[Gradient], signs: Ints) -> tuple[Floats, Floats]:
    by_input = np.array([slope.by_input for slope in slopes]) * signs[:, None]
    by_head = np.array([slope.by_head for slope in slopes]) * signs[:, None]
    # An input without effect, such as one on another feeder of the head, goes to its upper end.
    values, _ = case.envelope.maximisers(np.where(by_input == 0, 1e-300, by_input))
    return values, np.where(by_head > 0, case.head_pu[:, 1], case.head_pu[:, 0])


def _solved(loop: Loop, values: Floats, head: Floats, states: Floats | None, nodes: Ints) -> Points:
    found = solve(loop.case, loop.law, Profiles.of_values(values), head, states=states)
    vm = found.vm[np.arange(len(nodes)), nodes]
    jumped = states is not None
    return Points(values, head, found.z, found.q, found.vm, vm, found.converged, jumped)


def _best(points: Points, signs: Ints, starts: int) -> Points:
    score = np.where(points.converged, signs * points.vm, -np.inf).reshape(starts, -1)
    return points.rows(score.argmax(axis=0) * score.shape[1] + np.arange(score.shape[1]))
