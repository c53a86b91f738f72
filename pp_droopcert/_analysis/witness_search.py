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
from pp_droopcert._certificates.ac.gradient import Gradient, Point
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.probing import Guide
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.interval import Side
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.lags import Lags

_ROUNDS = 10
_LEAST_GAIN_PU = 1e-6
_CELLS_AT_ONCE = 2_000_000


def climb(case: Case, law: Law, nodes: Ints, signs: Ints, *, settled: bool = True) -> Points:
    """For each node, the highest (sign +1) or lowest (−1) point found.

    Unless `settled`, it is the instant after a jump from another settled point.
    """
    nodes, signs = np.asarray(nodes, dtype=np.int64), np.asarray(signs)
    if case.taps.size:
        regulated = TapSearch(case, law, climb)
        return regulated.settled(nodes, signs) if settled else regulated.jumped(nodes, signs)
    loop, search = Loop(case, law), _settled if settled or not Lags(case, law).acting else _jumped
    size = max(1, _CELLS_AT_ONCE // (case.grid.size + case.inputs.size))
    parts = [slice(at, at + size) for at in range(0, len(nodes), size)]
    return Points.joined([search(loop, nodes[part], signs[part]) for part in parts])


def guide(case: Case, law: Law, notice: Callable[[Points], None] | None = None) -> Guide:
    """Settled witnesses, in the form in which the proof asks for them. `notice` sees them too."""

    def witnesses(
        nodes: Ints, sides: Ints, starts: tuple[Floats, Floats] | None = None
    ) -> list[Point | None]:
        loop, signs = Loop(case, law), np.where(sides == Side.HIGH, 1, -1)
        if starts is None or case.taps.size:
            found = climb(case, law, nodes, signs)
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


def gradient_at(loop: Loop, points: Points, row: int, node: int) -> Gradient:
    """Of a node's voltage. Just after a jump, the curves do not answer yet."""
    fit = Fit.FLAT if points.after_jump else Fit.TANGENT
    return point_of(loop, points, row).gradients(np.array([node]), fit)[0]


def _settled(loop: Loop, nodes: Ints, signs: Ints) -> Points:
    """From two starts: the worst corner with the inverters at rest, and with all on their ramps."""
    case, law, idle = loop.case, loop.law, Point.idle(loop)
    fits = [Fit.FLAT, Fit.RAMP] if law.gain.nnz else [Fit.FLAT]
    starts = [found for fit in fits for found in idle.gradients(nodes, fit)]
    each = np.tile(nodes, len(fits)), np.tile(signs, len(fits))
    points = _ascend(loop, Points.solved(case, law, *_corners(case, starts, each[1])), *each)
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
    active, stride = np.flatnonzero(points.converged), np.ones(len(nodes))
    for _ in range(_ROUNDS):
        if not len(active):
            break
        slopes = [gradient_at(loop, points, row, nodes[row]) for row in active.tolist()]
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
        tried = Points.solved(loop.case, loop.law, values, head, here.states)
        own = nodes[active], signs[active]
        better = tried.converged & (_height(tried, *own) > _height(here, *own))
        for name, kept in points.arrays.items():
            kept[active[better]] = tried.arrays[name][better]
        stride[active[~better]] /= 3
    return points


def _height(points: Points, nodes: Ints, signs: Ints) -> Floats:
    return signs * points.voltages[np.arange(len(nodes)), nodes]


def _corners(case: Case, slopes: list[Gradient], signs: Ints) -> tuple[Floats, Floats]:
    by_input = np.array([slope.by_input for slope in slopes]) * signs[:, None]
    by_head = np.array([slope.by_head for slope in slopes]) * signs[:, None]
    # An input without effect, such as one on another feeder of the head, goes to its upper end.
    values, _ = case.envelope.maximisers(np.where(by_input == 0, 1e-300, by_input))
    return values, np.where(by_head > 0, case.head_pu[:, 1], case.head_pu[:, 0])
