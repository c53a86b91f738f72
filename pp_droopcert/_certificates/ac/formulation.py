"""What the proof asks of a grid's equations. Grow, shrink and probe know nothing beyond this.

The *quantities* are one vector: u by node, then P and Q as they arrive from the parent, then any
that a formulation adds. The *equations* have one right-hand side each: p injected by node, then q,
then u at each island's head, then the rests of the terms in their order, then any others.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import Any, Protocol

import numpy as np

from pp_droopcert._certificates.ac.vectors import Vectors as Vectors
from pp_droopcert._model.arrays import Complexes, Floats, Ints
from pp_droopcert._model.chunks import chunks
from pp_droopcert._model.interval import Interval, Side
from pp_droopcert.errors import NoCertificate

_CELLS_IN_CACHE = 1 << 19


class Diverges(NoCertificate):
    """No first enclosure was found, though a smaller envelope may have one."""


class Cap(IntEnum):
    """What may set an inverter's active power."""

    AVAILABLE, FIXED, VOLT_WATT, FOLLOWING = range(4)


class Fit(Enum):
    """The slope that an inverter's curve gets. Any is sound; a good one is tight."""

    FLAT = "none"
    SUPPORT = "the steepest chord from the aim's end of the range, which is exact at that end"
    STEEPEST = "that of the steepest piece within the range"
    RAMP = "that of the steepest piece anywhere"
    CHORD = "through both ends of the range"
    NEAREST = "that of the line on the aim's side of the curve that is nearest at the aim's point"
    TANGENT = "that at the aim's point"


@dataclass(frozen=True, eq=False)
class Aim:
    """What the lines of a step are to suit. No bound's soundness depends on it."""

    side: Side | None = None
    """Of the voltages. None for every quantity on both sides."""
    fit: Fit = Fit.FLAT
    point: Floats | None = None
    """The quantities at a witness."""
    absorbing: bool = False
    """Whether the inverters absorb when the voltages are highest."""
    reactive: Side | None = None
    """The side of the inverters' q that matters, where it is not that of the voltages."""
    cap: Cap | None = None
    """The cap that is taken to set p wherever it can. Else it is the one at the aim's point."""
    uncapped: float = 0.0
    """The available power's weight in the line for p. The cap has the remainder."""
    shares: Floats | None = None
    """`Cap` × inverters: the weights in the line for p, if they were chosen earlier."""
    kept: Mapping["Term", Floats] = field(default_factory=dict)
    """Slopes that were chosen earlier."""

    def slopes(self, term: "Term", ranges: Interval) -> Floats:
        if term in self.kept:
            return self.kept[term]
        return term.slopes(ranges.at(term.arguments), self)

    def line(self, term: "Term", ranges: Interval) -> "Line":
        slopes = self.slopes(term, ranges)
        return Line(slopes, term.rest(ranges.at(term.arguments), slopes))


@dataclass(frozen=True, eq=False)
class Line:
    """A term's value is slope · arguments + rest."""

    slope: Floats
    rest: Interval


class Term(Protocol):
    """One nonlinear function at many places. A box holds the ranges of arguments × places."""

    @property
    def arguments(self) -> Ints:
        """Their positions among the quantities."""

    def slopes(self, box: Interval, aim: Aim) -> Floats: ...

    def rest(self, box: Interval, slopes: Floats) -> Interval:
        """Holds value − slopes · arguments on the whole box, whatever the slopes."""


class System(Protocol):
    """The equations with a line in place of each term. Only a `regular` one may be asked."""

    regular: bool
    equations: int

    def respond(self, sources: Floats) -> Floats:
        """Quantities × cases, from equations × cases."""

    def gradient(self, weights: Floats) -> Floats:
        """The transpose of `respond`."""

    def spread(self, nodal: Vectors, rests: Vectors, rows: Vectors | None) -> Floats:
        """The summed absolute responses to all sources, by row or else by quantity.

        A nodal source is (p, q) at one node, and `rests` has one source for each rest. A row is
        a function of one column of `Formulation.flows`, and no two rows share theirs.
        """


class Formulation(Protocol):
    size: int
    """The number of quantities."""
    terms: Sequence[Term]
    constant: Floats
    """By equation, the right-hand side without any injection, head voltage or rest."""
    flows: Ints
    """(u, P, Q) × series branches: the quantities at the far end of each."""
    impedance: Complexes
    """By series branch."""

    def system(self, slopes: Sequence[Floats], draw: Floats) -> System:
        """With each term's slopes, and each node drawing (P, Q) = draw · u."""

    def start(self, loop: Any) -> Floats:
        """The quantities of the solution that the band is to continue."""

    def solved(self, u: Floats, drawn: Floats) -> Floats:
        """The quantities of an AC solution, from its voltages and the (P, Q) drawn by node."""


def blocks(count: int, height: int) -> list[slice]:
    """Of the columns of a dense matrix that may be too large to store."""
    return chunks(count, height, cells=_CELLS_IN_CACHE, least=16)


def spread_by_columns(
    system: System, nodal: Vectors, rests: Vectors, rows: Vectors | None
) -> Floats:
    """`System.spread` for any system, at the cost of one response for each source."""
    total = _absolute(system.respond(np.zeros((system.equations, 1))), rows)
    for sources in (nodal.nonzero(), rests.nonzero()):
        for block in blocks(len(sources), system.equations):
            columns = sources.some(block).dense(system.equations)
            total += _absolute(system.respond(columns), rows)
    return total


def _absolute(responses: Floats, rows: Vectors | None) -> Floats:
    return np.abs(responses if rows is None else rows.dot(responses)).sum(axis=1)
