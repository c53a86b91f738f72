"""Better lines for one bound, where no tangent at a witness is the right one.

A linear program holds several lines for each term at once, and gains more where its solution
leaves a term's graph. Its multipliers blend them into one line, and the ranges into one condition.
Its solution is a start for a better witness, and shows where to split. All of these are
suggestions: no bound rests on the solver.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from pp_droopcert._certificates.ac.enclosure import Condition, Enclosure
from pp_droopcert._certificates.ac.formulation import Aim, Cap, Fit, Line, Term
from pp_droopcert._certificates.ac.relaxation import Relaxation
from pp_droopcert._certificates.ac.vectors import Vectors
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.interval import Interval, Side
from pp_droopcert._model.program import Deadline, Linear, Program, SolverStopped

# Tuning: the size of the program, and what a round of it counts as.
_MOST_PLACES, _MOST_CELLS, _LEAST_SHARE, _WORK_IN_ROWS = 160, 600_000, 0.003, 4
_ROUNDS, _LEAST_GAIN, _LEAST_MISS = 8, 2e-5, 1e-6
_ELASTIC, _LEAST_WIDTH, _CANCELLED = 2.0, 1e-4, 1e-3
"""The price in u of leaving a range by its width, and when multipliers count as cancelling."""


@dataclass(frozen=True, eq=False)
class Refit:
    aim: Aim
    implied: Condition
    values: Floats
    head_pu: Floats
    split: tuple[int, float] | None
    """The quantity whose range lets the solution stray furthest from the graphs, and a level.

    None if it strays from none, and under the inverters' limits, which are not judged so.
    """


@dataclass(eq=False)
class _Choice:
    """One term's lines at its `chosen` places. Without a `term`, those of the caps."""

    term: Term | None
    arguments: Ints
    """Arguments × places."""
    first: Line
    setting: Floats
    """What gives the first line: its slopes, or the caps' shares."""
    effect: Floats
    """Places × rows: what a unit of the rest adds."""
    chosen: Ints = field(init=False)
    rest: Linear = field(init=False)
    """Of the first line, at the chosen places."""
    cuts: list[tuple[Ints, Ints, Floats]] = field(default_factory=list)
    """The program's rows, their places, and the setting that gives their line."""


def refit(part: Enclosure, aim: Aim) -> Refit | None:
    """For the row that the part supposes. None if the program has no solution."""
    relaxation = part.relaxed(aim)
    if relaxation.linear.system.regular:
        with suppress(SolverStopped):
            return _Refitting(part, aim, relaxation).run()
    return None


class _Refitting:
    """The variables are the steps' weights, the heads, the inputs, the rests, and what is read."""

    def __init__(self, part: Enclosure, aim: Aim, relaxation: Relaxation) -> None:
        assert part.supposed
        self._part, self._aim, self._relaxation, self._loop = part, aim, relaxation, part.loop
        self._program, self._row = Program(Deadline(), small=True), part.supposed.row
        own = self._choices(relaxation.gradient(self._row))
        chosen = self._heaviest(own)
        read = [choice.arguments[:, at].ravel() for choice, at in zip(own, chosen, strict=True)]
        self._read = np.unique(np.concatenate([*read, *(x.row.at.ravel() for x in part.given)]))
        gradient = relaxation.gradient(Vectors.joined([self._row, Vectors.units(self._read)]))
        self._all = self._choices(gradient)
        for choice, at in zip(self._all, chosen, strict=True):
            choice.chosen, choice.rest = at, self._program.variables(len(at), -np.inf)
        self._build(gradient)

    def run(self) -> Refit | None:
        for choice in self._all:
            self._cut(choice, choice.first, choice.setting, choice.chosen)
            for line, setting in self._other_lines(choice):
                self._cut(choice, line, setting, choice.chosen)
        before = -np.inf
        for left in range(_ROUNDS, 0, -1):
            self._loop.spend(_WORK_IN_ROWS * len(self._read))
            if (optimum := self._program.solve()) is None:
                return None
            if left == 1 or optimum - before < _LEAST_GAIN or not self._cut_off_solution():
                break
            before = optimum
        blends = {choice.term: self._blend(choice) for choice in self._all}
        kept = {term: slopes for term, slopes in blends.items() if term}
        aim = replace(self._aim, kept=kept, shares=blends.get(None))
        implied = self._part.implied(self._read, self._program.duals(self._in_range))
        return Refit(aim, implied, *self._inputs(), self._split(aim))

    def _choices(self, gradient: Floats) -> list[_Choice]:
        loop, relaxation, linear = self._loop, self._relaxation, self._relaxation.linear
        by_state = loop.certain.gain.T @ (linear.q_slope[0, :, None] * linear.on_commands(gradient))
        curve = Line(linear.curve_slope, relaxation.curve_rest)
        found = [_Choice(loop.droop, loop.droop.arguments[None], curve, curve.slope, by_state)]
        by_rest, done = gradient[relaxation.rests.at[0]], 0
        for term, slope in zip(loop.formulation.terms, linear.branch_slopes, strict=True):
            own = np.s_[done : (done := done + slope.shape[1])]
            line = Line(slope, relaxation.branch_rest.at(own))
            found.append(_Choice(term, term.arguments, line, slope, by_rest[own]))
        if loop.limits and loop.limits.kinds:
            output, by_power = relaxation.output, linear.by_power.dot(gradient)
            found.append(_Choice(None, loop.limits.arguments, output.p, output.shares, by_power))
        return found

    def _heaviest(self, choices: list[_Choice]) -> list[Ints]:
        """By choice, the places whose rests move the supposed row the most."""
        moved = [np.abs(each.effect[:, 0]) * each.first.rest.half_width for each in choices]
        cells = 3 * (self._loop.case.inputs.size + self._loop.equations)
        heaviest = -np.sort(-np.concatenate(moved))[: min(_MOST_PLACES, 1 + _MOST_CELLS // cells)]
        least = max(heaviest[-1], _LEAST_SHARE * heaviest[0], _LEAST_MISS)
        return [np.flatnonzero(each >= least)[:_MOST_PLACES] for each in moved]

    def _build(self, gradient: Floats) -> None:
        """The cost, and what is read. That may leave its range at a price, so a solution exists."""
        loop, program, relaxation = self._loop, self._program, self._relaxation
        linear, envelope = relaxation.linear, loop.case.envelope
        self._steps, self._wide = loop.steps.likely, np.flatnonzero(envelope.half_width)
        self._weights = program.variables(len(self._steps))
        self._head = program.variables(len(loop.case.grid.heads), -1, 1)
        self._swing = program.variables(len(self._wide), -1, 1)
        program.require(self._weights.total(), 1, 1)

        by_input, centre = linear.inputs.dot(gradient), relaxation.centre @ gradient
        effects = [
            loop.steps.at_likely(envelope.by_shape(by_input)).T,
            relaxation.head.half_width[:, None] * linear.on_heads(gradient),
            envelope.half_width[self._wide, None] * by_input[self._wide],
        ]
        others = [linear.on_commands(gradient) * relaxation.output.q.rest.half_width[:, None]]
        for choice in self._all:
            effects.append(choice.effect[choice.chosen])
            centre -= choice.first.rest.centre[choice.chosen] @ effects[-1]
            swing = choice.effect * choice.first.rest.half_width[:, None]
            others.append(np.delete(swing, choice.chosen, axis=0))
        # The other rests are small, and sit at the end that suits the supposed row.
        centre += sum(np.sign(each[:, 0]) @ each for each in others)
        variables = [self._weights, self._head, self._swing, *(each.rest for each in self._all)]
        rows = Linear.stacked(variables).mixed(np.vstack(effects).T)

        known, count = self._part.ranges.at(self._read), len(self._read)
        self._values = program.variables(count, -np.inf)
        above, below = program.variables(count), program.variables(count)
        program.require(self._values - rows[1:] + above - below, centre[1:], centre[1:])
        # The bound that is to be improved would take all the weight.
        free = np.where((self._read == self._row.at).all(axis=0), np.inf, 0)
        self._in_range = program.require(self._values, known.low - free, known.high + free)
        price = _ELASTIC / np.maximum(known.width, _LEAST_WIDTH)
        program.minimise((above + below).total(price) - rows[:1])

    def _other_lines(self, choice: _Choice) -> list[tuple[Line, Floats]]:
        part, limits = self._part, self._loop.limits
        if not len(choice.chosen):
            return []
        if choice.term:
            aims = [Aim(side, Fit.SUPPORT) for side in Side] + [Aim()]
            return [(line := aim.line(choice.term, part.ranges), line.slope) for aim in aims]
        assert limits
        outputs = [
            part.relaxed(replace(self._aim, shares=np.outer(only, np.ones(part.loop.law.size))))
            for only in np.eye(len(Cap))[[Cap.AVAILABLE, *limits.kinds]]
        ]
        return [(each.output.p, each.output.shares) for each in outputs]

    def _cut(self, choice: _Choice, line: Line, setting: Floats, places: Ints) -> None:
        """At these places the term's value lies within that line's rest."""
        rest = choice.rest[np.searchsorted(choice.chosen, places)]
        read = np.searchsorted(self._read, choice.arguments[:, places])
        apart = np.atleast_2d(choice.first.slope - line.slope)[:, places]
        for at, slope in zip(read, apart, strict=True):
            rest += self._values[at] * slope
        choice.cuts.append(
            (self._program.require(rest, *line.rest.at(places).ends), places, setting)
        )

    def _cut_off_solution(self) -> bool:
        """Adds the lines that are nearest at the solution, where it misses them. False if none."""
        point, found = self._point(), False
        for choice in self._all:
            for side in Side if choice.term and len(at := choice.chosen) else ():
                assert choice.term
                line = Aim(side, Fit.NEAREST, point).line(choice.term, self._part.ranges)
                apart = np.atleast_2d(choice.first.slope - line.slope) * point[choice.arguments]
                rest = self._program.value(choice.rest) + apart.sum(axis=0)[at]
                miss = np.maximum(line.rest.low[at] - rest, rest - line.rest.high[at])
                if len(missed := at[miss * np.abs(choice.effect[at, 0]) > _LEAST_MISS]):
                    self._cut(choice, line, line.slope, missed)
                    found = True
        return found

    def _point(self) -> Floats:
        """The quantities at the solution, as far as they are read."""
        point = self._part.ranges.centre.copy()
        point[self._read] = self._program.value(self._values)
        return point.clip(*self._part.ranges.ends)

    def _multipliers(self, choice: _Choice) -> Floats:
        """Lines × places, and negative where the term's value presses upward."""
        found = np.zeros((len(choice.cuts), len(choice.effect)))
        for own, (rows, places, _) in zip(found, choice.cuts, strict=True):
            own[places] = self._program.duals(rows)
        return found

    def _blend(self, choice: _Choice) -> Floats:
        """The lines' settings, weighted by their multipliers. Shares must stay an average."""
        weights = self._multipliers(choice) if choice.term else np.abs(self._multipliers(choice))
        idle = np.abs(weights.sum(axis=0)) <= _CANCELLED * np.abs(weights).sum(axis=0)
        weights[:, idle] = np.eye(len(weights), 1)
        settings = (setting for *_, setting in choice.cuts)
        each = zip(settings, weights / weights.sum(axis=0), strict=True)
        return np.asarray(np.sum([setting * weight for setting, weight in each], axis=0))

    def _split(self, aim: Aim) -> tuple[int, float] | None:
        """A term's miss is laid to its arguments, by how far pinning each narrows its rest."""
        if self._loop.limits:
            return None
        ranges, point, blame = self._part.ranges, self._point(), np.zeros(self._loop.size)
        for choice in self._all:
            if not ((term := choice.term) and len(at := choice.chosen)):
                continue
            true = term.rest(Interval.point(point[term.arguments]), choice.first.slope).centre[at]
            weight = np.maximum(
                np.abs(self._multipliers(choice).sum(axis=0)), np.abs(choice.effect[:, 0])
            )
            miss = weight[at] * np.abs(self._program.value(choice.rest) - true)
            whole = aim.line(term, ranges).rest.width[at]
            for arguments in choice.arguments:
                pinned = ranges.replaced(arguments, Interval.point(point[arguments]))
                left = aim.line(term, pinned).rest.width[at] / np.where(whole > 0, whole, 1)
                np.add.at(blame, arguments[at], miss * (1 - left))
        if not blame[quantity := int(blame.argmax())] > _LEAST_MISS:
            return None
        level = (point[quantity] + ranges.centre[quantity]) / 2
        return quantity, self._loop.droop.kink_near(quantity, ranges.at(quantity), level)

    def _inputs(self) -> tuple[Floats, Floats]:
        """The inputs' values and the heads' vm_pu, within the envelope whatever the solver says."""
        case, value = self._loop.case, self._program.value
        weights, envelope = value(self._weights).clip(min=0), case.envelope
        values = np.average(envelope.profiles.values(self._steps), 0, weights)
        values[self._wide] += value(self._swing).clip(-1, 1) * envelope.half_width[self._wide]
        heads = self._part.ranges.at(case.grid.heads)
        u = heads.centre + value(self._head).clip(-1, 1) * heads.half_width
        return values, np.sqrt(u).clip(*case.head_pu.T)
