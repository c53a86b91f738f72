"""The limits that a design has to keep, and the measure by which proved designs compare."""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._certificates.ac.proof import prove
from pp_droopcert._certificates.band import Band
from pp_droopcert._certificates.lossless.proof import prove_lossless
from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import listed
from pp_droopcert._model.interval import Interval, Side
from pp_droopcert._model.law import Law
from pp_droopcert._synthesis.grid_model import GridModel
from pp_droopcert._synthesis.requirements import Requirements
from pp_droopcert.errors import Infeasible

_WORTHWHILE = 0.005
_MEAN_IN_FAIR = 0.1
_AS_GOOD = 1e-7
"""In pu²: so much worse than no control is rounding."""


@dataclass(frozen=True, eq=False)
class Goals:
    """The ranges are of rises, by node of the model, and infinite where nothing is asked."""

    model: GridModel
    objective: str
    limits: Interval
    required: Interval
    """What must hold, or else the design is refused."""

    @classmethod
    def of(cls, model: GridModel, wanted: Requirements) -> "Goals":
        def where(asked: Bools, low: Floats | float, high: Floats | float) -> Interval:
            return Interval(np.where(asked, low, -np.inf), np.where(asked, high, np.inf))

        (low, high), monitored = model.case.limits_pu, model.weight > 0
        limits = where(monitored, low**2 - 1, high**2 - 1)
        required = where(monitored & wanted.hard_limits, limits.low, limits.high)
        if wanted.no_worse:
            band = all_time_band(model.case, model.case.no_control(), wanted.lossless)
            worst = np.maximum(band.vm_high - 1, 1 - band.vm_low)[model.nodes]
            ends = (1 - worst) ** 2 - 1 - _AS_GOOD, (1 + worst) ** 2 - 1 + _AS_GOOD
            required = shared(required, where(monitored, *ends))
        return cls(model, wanted.objective, limits, required)

    @property
    def strict(self) -> bool:
        return bool(np.isfinite(self.required.high).any())

    def excess(self, rises: Interval) -> float:
        return float((beyond(rises, self.required) @ self.model.weight).sum())

    def within_limits(self, rises: Interval) -> bool:
        return not beyond(rises, self.limits).any()

    def value(self, rises: Interval, law: Law) -> float:
        """The objective, with the sum as a tie-break under "fair"."""
        model, bound = self.model, np.maximum(rises.high, -rises.low)
        if self.objective == "effort":
            return mean_effort(model, law)
        if self.objective == "fair":
            mean = np.average(bound, weights=model.weight)
            return float(bound[model.weight > 0].max() + _MEAN_IN_FAIR * mean)
        return float(model.weight @ bound)

    def gains(self, value: float, before: float) -> bool:
        """Whether a step is worth a proof. Under "fair", a gain in the sum alone may be."""
        share = _WORTHWHILE * (_MEAN_IN_FAIR if self.objective == "fair" else 1)
        return value < before * (1 - share)

    def unmet(self, rises: Interval) -> Infeasible:
        """Which buses fail, and by how much, under the design that comes nearest."""
        case = self.model.case
        at = np.searchsorted(self.model.nodes, case.bus_node)
        reached, allowed = voltages(rises.at(at)), voltages(self.required.at(at))
        over = beyond(reached, allowed)
        failing = np.argsort(-over.max(axis=0), kind="stable")[: np.count_nonzero(over.any(axis=0))]
        cases = (
            f"bus {case.bus[k]} at {reached.end(side)[k]:.4f} pu ({over[side, k]:.2g} too "
            f"{side.word})"
            for k, side in zip(failing, map(Side, over.argmax(axis=0)[failing]), strict=True)
        )
        by_limits = np.stack([self.required.end(s) == self.limits.end(s) for s in Side])
        by_limits = by_limits[:, at][over > 0]
        broken = ["within the limits"] * bool(by_limits.any())
        broken += ["as near to 1 pu as with no control (no_worse)"] * (not by_limits.all())
        return Infeasible(
            f"No controller was found that keeps every bus {' and '.join(broken)}. "
            f"The nearest leaves {listed(cases)}."
        )


def all_time_band(case: Case, law: Law, lossless: bool) -> Band:
    if lossless:
        return prove_lossless(case, law, "heterogeneous").band
    return prove(case, law, settled=False)


def rises_of(band: Band, nodes: Ints) -> Interval:
    return Interval(band.vm_low[nodes] ** 2 - 1, band.vm_high[nodes] ** 2 - 1)


def voltages(rises: Interval) -> Interval:
    return Interval(*np.sqrt(np.maximum([1 + rises.low, 1 + rises.high], 0)))


def beyond(ranges: Interval, limits: Interval) -> Floats:
    """By `Side`, how far the ranges pass the limits, or 0."""
    with np.errstate(invalid="ignore"):
        return np.fmax([limits.low - ranges.low, ranges.high - limits.high], 0)


def shared(one: Interval, other: Interval) -> Interval:
    return Interval(np.maximum(one.low, other.low), np.minimum(one.high, other.high))


def mean_effort(model: GridModel, law: Law) -> float:
    """The inverters' mean feedforward in Mvar, over typical powers and both ends of y₀."""
    at = model.inverters
    by_head = law.offset[at] + law.head_gain[at] * model.y0[:, None]
    return float(np.abs(by_head + law.power_gain[at] * model.typical_power).mean((0, 1)).sum())
