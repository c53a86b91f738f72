"""A linear program that grows by rows and columns, and restarts from its last basis."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert.errors import NoCertificate

_Status = highspy.HighsModelStatus
# The dual simplex often ends as unknown on its way to proving a program infeasible.
_NO_OPTIMUM = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible, _Status.kUnknown)


class SolverStopped(NoCertificate):
    """The time ran out, or the solver failed."""

    @property
    def note(self) -> str:
        return f"{self}. This is the best controller proved until then, and may not be the optimum."


class Deadline:
    def __init__(self, seconds: float | None = None) -> None:
        self._seconds = seconds
        self._end = math.inf if seconds is None else time.monotonic() + seconds

    def left(self) -> float:
        """The seconds that remain. Raises if there are none."""
        left = self._end - time.monotonic()
        if left <= 0:
            raise self.passed()
        return left

    def passed(self) -> SolverStopped:
        return SolverStopped(f"The time limit of {self._seconds:g} s was reached")


@dataclass(frozen=True, eq=False)
class Linear:
    """A vector of linear functions of a program's variables, one per row of `matrix`."""

    matrix: Any
    __array_ufunc__ = None

    @classmethod
    def stacked(cls, parts: Sequence["Linear"]) -> "Linear":
        width = max(part.matrix.shape[1] for part in parts)
        return cls(sparse.vstack([part.padded(width) for part in parts], format="csr"))

    @classmethod
    def zeros(cls, size: int) -> "Linear":
        return cls(sparse.csr_array((size, 0)))

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    def __getitem__(self, rows: Any) -> "Linear":
        return Linear(self.matrix[rows])

    def __add__(self, other: "Linear") -> "Linear":
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        return Linear(self.padded(width) + other.padded(width))

    def __sub__(self, other: "Linear") -> "Linear":
        return self + other * -1.0

    def __mul__(self, factor: Floats | float) -> "Linear":
        """Each function times its own factor."""
        matrix = self.matrix.copy()
        matrix.data *= np.repeat(np.broadcast_to(factor, len(self)), np.diff(matrix.indptr))
        return Linear(matrix)

    def mixed(self, weights: Any) -> "Linear":
        """The matrix `weights` times this vector."""
        return Linear(sparse.csr_array(weights) @ self.matrix)

    def total(self, weights: Floats | float = 1.0) -> "Linear":
        return self.mixed(np.broadcast_to(weights, (1, len(self))))

    def padded(self, width: int) -> Any:
        matrix = self.matrix
        return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (len(self), width))


class Program:
    def __init__(self, deadline: Deadline, *, small: bool = False) -> None:
        self._deadline = deadline
        self._highs = highspy.Highs()
        self._highs.setOptionValue("presolve", "off" if small else "choose")
        self._highs.setOptionValue("output_flag", False)
        # New rows call for the dual simplex, new columns or costs for the primal: HiGHS chooses.
        self._highs.setOptionValue("simplex_strategy", 0)
        self._values = self._duals = np.zeros(0)

    def variables(self, count: int, lower: Any = 0.0, upper: Any = math.inf) -> Linear:
        first = self._highs.getNumCol()
        self._highs.addVars(count, _each(lower, count), _each(upper, count))
        return _picked(first, count)

    def variables_in(self, rows: Ints, entries: Floats) -> Linear:
        """New non-negative variables, each a column of `entries` in the existing `rows`."""
        first, count = self._highs.getNumCol(), entries.shape[1]
        columns = sparse.csc_array(entries)
        cost_and_bounds = np.zeros(count), np.zeros(count), np.full(count, math.inf)
        matrix = columns.nnz, columns.indptr[:-1], rows[columns.indices], columns.data
        self._highs.addCols(count, *cost_and_bounds, *matrix)
        return _picked(first, count)

    def magnitude(self, of: Linear) -> Linear:
        """Variables that are at least |of|."""
        size = self.variables(len(of))
        self.require(Linear.stacked([size - of, size + of]), 0.0)
        return size

    def require(self, rows: Linear, lower: Any = -math.inf, upper: Any = math.inf) -> Ints:
        """lower ≤ rows ≤ upper. Returns the rows' numbers."""
        first, count, matrix = self._highs.getNumRow(), len(rows), rows.matrix
        limits = _each(lower, count), _each(upper, count)
        status = self._highs.addRows(
            count, *limits, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        if status == highspy.HighsStatus.kError:
            raise SolverStopped("HiGHS refused the linear program, whose numbers are out of range")
        return np.arange(first, first + count)

    def bound(self, variables: Linear, lower: Any = 0.0, upper: Any = math.inf) -> None:
        count, columns = len(variables), variables.matrix.indices
        self._highs.changeColsBounds(count, columns, _each(lower, count), _each(upper, count))

    def move(self, rows: Ints, lower: Any = -math.inf, upper: Any = math.inf) -> None:
        count = len(rows)
        self._highs.changeRowsBounds(count, rows, _each(lower, count), _each(upper, count))

    def minimise(self, cost: Linear) -> None:
        count = self._highs.getNumCol()
        self._highs.changeColsCost(count, np.arange(count), cost.padded(count).toarray()[0])

    def solve(self) -> float | None:
        """The optimum, or None if the program seems to be infeasible."""
        status = self._run()
        if status not in (_Status.kOptimal, _Status.kTimeLimit):
            # An old basis can mislead the simplex method, so only a fresh start is believed.
            self._highs.clearSolver()
            status = self._run()
        if status in _NO_OPTIMUM:
            return None
        if status == _Status.kTimeLimit:
            raise self._deadline.passed()
        if status != _Status.kOptimal:
            raise SolverStopped(f"HiGHS failed ({self._highs.modelStatusToString(status)})")
        solution = self._highs.getSolution()
        self._values, self._duals = np.array(solution.col_value), np.array(solution.row_dual)
        return float(self._highs.getObjectiveValue())

    def value(self, of: Linear) -> Floats:
        """At the last optimum. Variables that are newer than it count as zero."""
        width = of.matrix.shape[1]
        values = np.pad(self._values[:width], (0, max(0, width - len(self._values))))
        return np.asarray(of.matrix @ values)

    def duals(self, rows: Ints) -> Floats:
        """How fast the optimum rises with each row's active limit."""
        return self._duals[rows]

    def _run(self) -> Any:
        # HiGHS counts its limit from the first run of an instance.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + self._deadline.left())
        self._highs.run()
        return self._highs.getModelStatus()


def _picked(first: int, count: int) -> Linear:
    """The variables from number `first` on, each by itself."""
    entries = (np.ones(count), np.arange(first, first + count), np.arange(count + 1))
    return Linear(sparse.csr_array(entries, (count, first + count)))


def _each(value: Any, count: int) -> Floats:
    return np.zeros(count) + value
