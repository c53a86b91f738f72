"""The search for the admissible operating point that drives one bus furthest.

The gradient at a point names a corner of the envelope, and the search steps toward it for as long
as the AC solution improves. Only that solution is reported, so the gradient need not be exact.
"""

from dataclasses import dataclass, fields

import numpy as np

from pp_droopcert._certificates.ac.gradient import Gradient, Point, gradients
from pp_droopcert._certificates.ac.lines import curve_tangent
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.probing import Guide
from pp_droopcert._certificates.ac.shrink import HIGH
from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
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

    def _arrays(self) -> list[Floats]:
        return [getattr(self, field.name) for field in fields(self)[:-1]]

    def rows(self, rows: Ints) -> "Points":
        return _points([array[rows] for array in self._arrays()], self.after_jump)

    def point(self, loop: Loop, row: int) -> Point:
        return Point.solved(loop, self.values[row], self.q[row], self.voltages[row])

    def gradient(self, loop: Loop, row: int, node: int) -> Gradient:
        """Of a node's voltage. Just after a jump, the curves do not answer yet."""
        point = self.point(loop, row)
        slope = curve_tangent(loop.law.curves, point.vm[loop.case.inverters.node])
        return gradients(loop, point, slope * (not self.after_jump), np.array([node]))[0]


def climb(case: Case, law: Law, nodes: Ints, sides: Ints, *, settled: bool = True) -> Points:
    """For each node, the highest (side +1) or lowest (−1) point found.

    Unless `settled`, it is the instant after a jump from another settled point.
    """
    loop, search = Loop(case, law), _settled if settled or not law.gain.nnz else _jumped
    nodes, sides = np.asarray(nodes, dtype=np.int64), np.asarray(sides)
    size = max(1, _CELLS_AT_ONCE // (case.grid.size + case.inputs.size))
    parts = [
        search(loop, nodes[at : at + size], sides[at : at + size])
        for at in range(0, len(nodes), size)
    ]
    arrays = zip(*(part._arrays() for part in parts), strict=True)
    return _points([np.concatenate(array) for array in arrays], parts[0].after_jump)


def guide(case: Case, law: Law) -> Guide:
    """Settled witnesses, in the form in which the proof asks for them."""

    def witnesses(nodes: Ints, sides: Ints) -> list[Point | None]:
        found, loop = climb(case, law, nodes, np.where(sides == HIGH, 1, -1)), Loop(case, law)
        return [found.point(loop, row) if ok else None for row, ok in enumerate(found.converged)]

    return witnesses


def _settled(loop: Loop, nodes: Ints, sides: Ints) -> Points:
    """From two starts: the worst corner with the inverters at rest, and with all on their ramps."""
    steepest, idle = loop.law.curves.steepest, Point.idle(loop)
    slopes = [0 * steepest, steepest] if loop.law.gain.nnz else [0 * steepest]
    starts = [found for slope in slopes for found in gradients(loop, idle, slope, nodes)]
    nodes, sides = np.tile(nodes, len(slopes)), np.tile(sides, len(slopes))
    points = _solved(loop, *_corners(loop.case, starts, sides), None, nodes)
    return _best(_ascend(loop, points, nodes, sides), sides, len(slopes))


def _jumped(loop: Loop, nodes: Ints, sides: Ints) -> Points:
    """With the states of either settled extreme: those of the opposite one push the wrong way."""
    count, nodes = len(nodes), np.tile(nodes, 2)
    before = _settled(loop, nodes, np.concatenate([sides, -sides]))
    start, sides = before.rows(np.tile(np.arange(count), 2)), np.tile(sides, 2)
    states = np.where(before.converged[:, None], before.z, loop.case.inverters.initial)
    points = _solved(loop, start.values, start.head_pu, states, nodes)
    return _best(_ascend(loop, points, nodes, sides), sides, 2)


def _ascend(loop: Loop, points: Points, nodes: Ints, sides: Ints) -> Points:
    active, stride = np.flatnonzero(points.converged), np.ones(len(nodes))
    for _ in range(_ROUNDS):
        if not len(active):
            break
        slopes = [points.gradient(loop, row, nodes[row]) for row in active.tolist()]
        values, head = _corners(loop.case, slopes, sides[active])
        promised = sides[active] * [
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
        better = tried.converged & (sides[active] * (tried.vm - here.vm) > 0)
        for kept, new in zip(points._arrays(), tried._arrays(), strict=True):
            kept[active[better]] = new[better]
        stride[active[~better]] /= 3
    return points


def _corners(case: Case, slopes: list[Gradient], sides: Ints) -> tuple[Floats, Floats]:
    by_input = np.array([slope.by_input for slope in slopes]) * sides[:, None]
    by_head = np.array([slope.by_head for slope in slopes]) * sides[:, None]
    # An input without effect, such as one on another feeder of the head, goes to its upper end.
    values, _ = case.envelope.maximisers(np.where(by_input == 0, 1e-300, by_input))
    return values, np.where(by_head > 0, case.head_pu[:, 1], case.head_pu[:, 0])


def _solved(loop: Loop, values: Floats, head: Floats, states: Floats | None, nodes: Ints) -> Points:
    found = solve(loop.case, loop.law, Profiles.of_values(values), head, states=states)
    vm = found.vm[np.arange(len(nodes)), nodes]
    arrays = [values, head, found.z, found.q, found.vm, vm, found.converged]
    return _points([np.array(array) for array in arrays], states is not None)


def _best(points: Points, sides: Ints, starts: int) -> Points:
    score = np.where(points.converged, sides * points.vm, -np.inf).reshape(starts, -1)
    return points.rows(score.argmax(axis=0) * score.shape[1] + np.arange(score.shape[1]))


def _points(arrays: list[Floats], after_jump: bool) -> Points:
    values, head, z, q, voltages, vm, converged = arrays
    return Points(values, head, z, q, voltages, vm, converged.astype(bool), after_jump)
