"""Better lines for one bound, where its extreme lies on a kink and no tangent is the right one.

A linear program holds several lines for each term at once. Its multipliers blend them into one,
and its solution is a start for a better witness. Both are suggestions: no bound rests on them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pp_droopcert._certificates.ac.enclosure import Enclosure
from pp_droopcert._certificates.ac.formulation import Aim, Cap, Fit, Line
from pp_droopcert._certificates.ac.relaxation import Relaxation
from pp_droopcert._certificates.ac.vectors import Vectors
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.interval import Side

# Tuning: the size of the program, and what solving it counts as.
_MOST_INVERTERS, _MOST_CELLS, _LEAST_BLAME, _WORK_IN_ROWS = 60, 600_000, 0.003, 4


@dataclass(frozen=True, eq=False)
class Refit:
    aim: Aim
    values: Floats
    head_pu: Floats


@dataclass(frozen=True, eq=False)
class _Choice:
    """One term's lines. The first is the relaxation's, and `settings` gives each, by inverter."""

    arguments: Ints
    lines: Sequence[Line]
    settings: Sequence[Floats]
    effect: Floats
    """Inverters × rows: what a unit of the term's rest adds."""


def refit(part: Enclosure, aim: Aim) -> Refit | None:
    """For the row that the part supposes. None if the program has no solution."""
    assert part.supposed
    loop, relaxation = part.loop, part.relaxed(aim)
    if not relaxation.linear.system.regular:
        return None
    blame = relaxation.blame(part.supposed.row)[loop.droop.arguments]
    count = min(_MOST_INVERTERS, _MOST_CELLS // (loop.case.inputs.size + loop.equations))
    chosen = np.argsort(-blame)[
        : min(count, np.count_nonzero(blame > _LEAST_BLAME * blame.max(initial=0)))
    ]
    capped = bool(loop.limits and loop.limits.kinds)
    read = np.unique(
        (loop.limits.arguments if loop.limits and capped else loop.droop.arguments)[..., chosen]
    )
    rows = Vectors.joined(
        [part.supposed.row, *(each.row for each in part.given), Vectors.units(read)]
    )
    gradient = relaxation.gradient(rows)
    choices = [_curves(part, aim, relaxation, gradient)]
    if capped:
        choices.append(_caps(part, aim, relaxation, gradient))
    loop.spend(_WORK_IN_ROWS * len(rows))
    program = _Program(part, relaxation, gradient, choices, chosen, read)
    if not program.solved:
        return None
    slopes, *shares = program.blends()
    aim = replace(aim, kept={loop.droop: slopes}, shares=shares[0] if shares else None)
    return Refit(aim, *program.point())


def _curves(part: Enclosure, aim: Aim, relaxation: Relaxation, gradient: Floats) -> _Choice:
    loop, linear = part.loop, relaxation.linear
    aims = [Aim(side, Fit.SUPPORT) for side in Side] + [
        Aim(fit=fit) for fit in (Fit.FLAT, Fit.CHORD, Fit.STEEPEST)
    ]
    lines = [
        Line(linear.curve_slope, relaxation.curve_rest),
        *(each.line(loop.droop, part.ranges) for each in aims),
    ]
    effect = loop.certain.gain.T @ (linear.q_slope[0, :, None] * linear.on_commands(gradient))
    flat = [Line(line.slope[None], line.rest) for line in lines]
    return _Choice(loop.droop.arguments[None], flat, [line.slope for line in lines], effect)


def _caps(part: Enclosure, aim: Aim, relaxation: Relaxation, gradient: Floats) -> _Choice:
    limits, outputs = part.loop.limits, [relaxation.output]
    assert limits
    for cap in (Cap.AVAILABLE, *limits.kinds):
        shares = np.outer(np.arange(len(Cap)) == cap, np.ones(part.loop.law.size))
        outputs.append(part.relaxed(replace(aim, shares=shares)).output)
    effect = relaxation.linear.by_power.dot(gradient)
    return _Choice(limits.arguments, [x.p for x in outputs], [x.shares for x in outputs], effect)


class _Program:
    """Its variables are the steps' weights, the heads, the inputs, the rests, and what is read."""

    def __init__(
        self,
        part: Enclosure,
        relaxation: Relaxation,
        gradient: Floats,
        choices: list[_Choice],
        chosen: Ints,
        read: Ints,
    ) -> None:
        self._part, self._choices, self._chosen = part, choices, chosen
        loop, linear, envelope = part.loop, relaxation.linear, part.loop.case.envelope
        self._steps, self._wide = loop.steps.likely, np.flatnonzero(envelope.half_width)
        by_input = linear.inputs.dot(gradient)
        columns = [
            loop.steps.at_likely(envelope.by_shape(by_input)).T,
            relaxation.head.half_width[:, None] * linear.on_heads(gradient),
            envelope.half_width[self._wide, None] * by_input[self._wide],
            *(choice.effect * choice.lines[0].rest.half_width[:, None] for choice in choices),
        ]
        self._ends = np.cumsum([len(block) for block in columns])
        # The other rests are small, and sit at the end that suits the supposed row.
        others = np.vstack(
            [
                relaxation.rests.dot(gradient),
                linear.on_commands(gradient) * relaxation.output.q.rest.half_width[:, None],
            ]
        )
        centre = relaxation.centre @ gradient + np.sign(others[:, 0]) @ others
        by_variable = np.hstack([np.vstack(columns).T, np.zeros((len(centre), len(read)))])
        size, conditions = by_variable.shape[1], slice(1, 1 + len(part.given))
        reading = by_variable[conditions.stop :] - np.eye(len(read), size, self._ends[-1])
        cuts, room = zip(*self._cuts(read, size), strict=True)
        floors = np.array([each.floor for each in part.given])
        bounds = np.repeat(
            [(0, 1), (-1, 1), (-np.inf, np.inf)],
            np.diff([0, self._ends[0], self._ends[-1], size]),
            axis=0,
        )
        self._found: Any = linprog(
            -by_variable[0],
            sparse.vstack([*cuts, -by_variable[conditions]]),
            np.concatenate([*room, centre[conditions] - floors]),
            np.vstack([reading, np.arange(size) < self._ends[0]]),
            np.append(-centre[conditions.stop :], 1),
            bounds,
            options={"presolve": False},
        )
        self.solved = self._found.status == 0

    def _cuts(self, read: Ints, size: int) -> Any:
        """For each other line and side: the first line's value lies within that line's rest."""
        chosen, each = self._chosen, np.arange(len(self._chosen))
        for choice, first in zip(self._choices, self._ends[2:], strict=False):
            base, at = (
                choice.lines[0],
                self._ends[-1] + np.searchsorted(read, choice.arguments[:, chosen]),
            )
            columns = np.vstack([first + chosen, at])
            for line in choice.lines[1:]:
                value = np.vstack([base.rest.half_width, base.slope - line.slope])[:, chosen]
                cut = sparse.csr_array(
                    (value.ravel(), (np.tile(each, len(value)), columns.ravel())), (len(each), size)
                )
                for side in Side:
                    yield (
                        side.sign * cut,
                        side.sign * (line.rest.end(side) - base.rest.centre)[chosen],
                    )

    def blends(self) -> list[Floats]:
        """For each term, its lines' settings weighted by their multipliers."""
        found, chosen, blends = self._found, self._chosen, []
        by_cut, by_bound = (
            -found.ineqlin.marginals,
            np.abs(found.lower.marginals + found.upper.marginals),
        )
        for choice, first in zip(self._choices, self._ends[2:], strict=False):
            own, by_cut = np.split(by_cut, [2 * (len(choice.lines) - 1) * len(chosen)])
            weights = np.zeros((len(choice.lines), len(choice.effect)))
            half_width = choice.lines[0].rest.half_width[chosen]
            weights[0, chosen] = by_bound[first + chosen] / np.where(half_width > 0, half_width, 1)
            weights[1:, chosen] = (
                own.reshape(len(weights) - 1, 2, len(chosen)).sum(axis=1).clip(min=0)
            )
            weights[0, weights.sum(axis=0) == 0] = 1
            weights /= weights.sum(axis=0)
            blends.append(
                np.sum([x * w for x, w in zip(choice.settings, weights, strict=True)], axis=0)
            )
        return blends

    def point(self) -> tuple[Floats, Floats]:
        """The inputs' values and the heads' vm_pu, within the envelope whatever the solver says."""
        loop, envelope = self._part.loop, self._part.loop.case.envelope
        weights, head, wide, *_ = np.split(self._found.x.clip(-1, 1), self._ends)
        values = np.average(envelope.profiles.values(self._steps), 0, weights.clip(min=0))
        values[self._wide] += wide * envelope.half_width[self._wide]
        heads = self._part.ranges.at(loop.case.grid.heads)
        return values, np.sqrt(heads.centre + head * heads.half_width).clip(*loop.case.head_pu.T)
