"""The search for the admissible operating point that drives one bus furthest.

The gradient at a point names a corner of the envelope, and the search steps toward it for as long
as the AC solution improves. Only that solution is reported, so the gradient need not be exact.
"""

from collections.abc import Callable

import numpy as np

from pp_droopcert._analysis.points import Points
from pp_droopcert._analysis.stress import Stress
from pp_droopcert._analysis.tap_search import TapSearch
from pp_droopcert._analysis.targets import Targets
from pp_droopcert._certificates.ac.formulation import Fit
from pp_droopcert._certificates.ac.gradient import Gradients, Point
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.probing import Guide
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.chunks import chunks
from pp_droopcert._model.interval import Side
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.lags import Lags

_ROUNDS = 6
_LEAST_GAIN_PU = 1e-6
_STRIDES = np.array([1.0]), np.array([0.6, 0.3, 0.1, 0.03, 0.01])


def climb(case: Case, law: Law, nodes: Ints, signs: Ints, *, settled: bool = True) -> Points:
    """For each node, the highest (sign +1) or lowest (−1) point found.

    Unless `settled`, it is the instant after a jump from another settled point.
    """
    nodes, signs = np.asarray(nodes, dtype=np.int64), np.asarray(signs)
    if case.taps.size:
        regulated = TapSearch(case, law, climb)
        return regulated.settled(nodes, signs) if settled else regulated.jumped(nodes, signs)
    loop, search = Loop(case, law), _settled if settled or not Lags(case, law).acting else _jumped
    parts = chunks(len(nodes), case.grid.size + case.inputs.size)
    return Points.joined([search(loop, nodes[part], signs[part]) for part in parts])


def guide(case: Case, law: Law, notice: Callable[[Points], None] | None = None) -> Guide:
    """Settled witnesses, in the form in which the proof asks for them. `notice` sees them too."""

    def witnesses(
        nodes: Ints,
        sides: Ints,
        starts: tuple[Floats, Floats] | None = None,
        taps: Floats | None = None,
    ) -> list[Point | None]:
        if taps is not None:
            return guide(case.at_taps(taps), law)(nodes, sides, starts)
        loop, signs = Loop(case, law), np.where(sides == Side.HIGH, 1, -1)
        if starts is None:
            found = climb(case, law, nodes, signs)
        elif case.taps.size:
            found = TapSearch(case, law, climb).settled(nodes, signs, starts)
        else:
            found = _ascend(loop, Points.solved(case, law, *starts), nodes, signs)
        if notice:
            notice(found)
        loops = [Loop(case.at_taps(taps), law) if len(taps) else loop for taps in found.taps]
        return [
            point_of(loops[at], found, at) if ok else None for at, ok in enumerate(found.converged)
        ]

    return witnesses


def point_of(loop: Loop, points: Points, row: int) -> Point:
    return Point.solved(
        loop, points.values[row], points.q[row], points.voltages[row], points.p[row]
    )


def gradient_at(loop: Loop, points: Points, row: int, nodes: Ints) -> Gradients:
    """Of the nodes' voltages. Just after a jump, the curves do not answer yet."""
    fit = Fit.FLAT if points.after_jump else Fit.TANGENT
    return point_of(loop, points, row).gradients(nodes, fit)


def _settled(loop: Loop, nodes: Ints, signs: Ints) -> Points:
    """From two starts: the worst corner with the inverters at rest, and with all on their ramps."""
    case, law, idle = loop.case, loop.law, Point.idle(loop)
    fits = [Fit.FLAT, Fit.RAMP] if law.gain.nnz else [Fit.FLAT]
    slopes = [idle.gradients(nodes, fit) for fit in fits]
    corners = [_corners(case, each.by_input, each.by_head, signs) for each in slopes]
    values, heads = map(np.vstack, zip(*corners, strict=True))
    each = np.tile(nodes, len(fits)), np.tile(signs, len(fits))
    points = _ascend(loop, Points.solved(case, law, values, heads), *each)
    points = points.best(_height(points, *each), len(fits))
    if law.caps.capped.any():
        # At the kink of a cap, no gradient shows the way.
        return Stress(case, law, Targets(nodes, signs)).run(points).points()
    return points


def _jumped(loop: Loop, nodes: Ints, signs: Ints) -> Points:
    """With the states of either settled extreme: those of the opposite one push the wrong way."""
    case, law, count, nodes = loop.case, loop.law, len(nodes), np.tile(nodes, 2)
    before = _settled(loop, nodes, np.concatenate([signs, -signs]))
    start, signs = before.rows(np.tile(np.arange(count), 2)), np.tile(signs, 2)
    held = np.where(before.converged[:, None], before.lagged, Lags(case, law).initial)
    points = _ascend(
        loop, Points.solved(case, law, start.values, start.head_pu, held), nodes, signs
    )
    return points.best(_height(points, nodes, signs), 2)


def _ascend(loop: Loop, points: Points, nodes: Ints, signs: Ints) -> Points:
    active = np.flatnonzero(points.converged)
    for _ in range(_ROUNDS):
        if not len(active):
            break
        before = _height(points, nodes, signs)
        _advance(loop, points, active, nodes, signs)
        active = np.flatnonzero(_height(points, nodes, signs) > before + _LEAST_GAIN_PU)
    return points


def _advance(loop: Loop, points: Points, rows: Ints, nodes: Ints, signs: Ints) -> None:
    """Moves these rows to the corner that their gradient names, or else a part of the way."""
    here, nodes, signs = points.rows(rows), nodes[rows], signs[rows]
    by_input, by_head = _slopes(loop, here, nodes)
    values, head = _corners(loop.case, by_input, by_head, signs)
    promised = signs * (
        (by_input * (values - here.values)).sum(axis=1)
        + (by_head * (head**2 - here.head_pu**2)).sum(axis=1)
    )
    for strides in _STRIDES:
        at, which = np.nonzero(np.outer(promised, strides) > _LEAST_GAIN_PU)
        if not len(at):
            return
        start, back = here.rows(at), 1 - strides[which, None]
        tried = Points.solved(
            loop.case,
            loop.law,
            values[at] + back * (start.values - values[at]),
            head[at] + back * (start.head_pu - head[at]),
            start.states,
        )
        gain = _height(tried, nodes[at], signs[at]) - _height(start, nodes[at], signs[at])
        better = np.flatnonzero(tried.converged & (gain > 0))
        order = better[np.argsort(-gain[better])]
        best = order[np.unique(at[order], return_index=True)[1]]
        points.put(rows[at[best]], tried.rows(best))
        promised[at[best]] = 0


def _slopes(loop: Loop, points: Points, nodes: Ints) -> tuple[Floats, Floats]:
    """Rows × inputs and rows × islands. Many rows share their point, and so their system."""
    alike: dict[bytes, list[int]] = {}
    for row, point in enumerate(np.hstack([points.values, points.head_pu, points.lagged])):
        alike.setdefault(point.tobytes(), []).append(row)
    by_input, by_head = np.empty(points.values.shape), np.empty(points.head_pu.shape)
    for rows in alike.values():
        found = gradient_at(loop, points, rows[0], nodes[rows])
        by_input[rows], by_head[rows] = found.by_input, found.by_head
    return by_input, by_head


def _height(points: Points, nodes: Ints, signs: Ints) -> Floats:
    return signs * points.voltages[np.arange(len(nodes)), nodes]


def _corners(case: Case, by_input: Floats, by_head: Floats, signs: Ints) -> tuple[Floats, Floats]:
    by_input, by_head = by_input * signs[:, None], by_head * signs[:, None]
    # An input without effect, such as one on another feeder of the head, goes to its upper end.
    values, _ = case.envelope.maximisers(np.where(by_input == 0, 1e-300, by_input))
    return values, np.where(by_head > 0, case.head_pu[:, 1], case.head_pu[:, 0])
