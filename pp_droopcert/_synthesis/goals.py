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
from pp_droopcert._synthesis.grid_model import GridModel, Terms, outward
from pp_droopcert._synthesis.requirements import Requirements
from pp_droopcert._synthesis.sensitivities import sums_at
from pp_droopcert.errors import Infeasible

_WORTHWHILE, _WORTHWHILE_WHEN_SAFE = 0.005, 0.1
"""The gain that merits another proof. Where a safe design is sought, almost any will do."""
MEAN_IN_FAIR = 0.1
_AS_GOOD = 1e-7
"""In pu²: so much worse than no control is rounding."""
LOADING_AS_RISE = 0.1
"""In pu² per rating: where the two are weighed, 1 % of loading counts like 0.0005 pu."""


class Unmet(Infeasible):
    nearest: Law
    """The proposal that the message is about."""


@dataclass(frozen=True, eq=False)
class Bounds:
    """A design's rises by node, and its highest loading by branch."""

    rises: Interval
    loading: Floats

    def __add__(self, other: "Bounds") -> "Bounds":
        return Bounds(self.rises + other.rises, self.loading + other.loading)

    def __sub__(self, other: "Bounds") -> "Bounds":
        """End by end."""
        return self + Bounds(Interval(-other.rises.low, -other.rises.high), -other.loading)

    def outward(self) -> Floats:
        """The rises as the LPs order them, and then the loadings. More is worse in each."""
        return np.concatenate([outward(self.rises), self.loading * LOADING_AS_RISE])


@dataclass(frozen=True, eq=False)
class Goals:
    """The ranges are of rises at `nodes`. All limits are infinite where nothing is asked."""

    case: Case
    nodes: Ints
    weight: Floats
    """How many monitored buses each node stands for."""
    objective: str
    limits: Interval
    required: Interval
    """What must hold, or else the design is refused."""
    loading: Floats
    """Likewise, by branch."""
    worthwhile: float

    @classmethod
    def of(cls, case: Case, nodes: Ints, wanted: Requirements) -> "Goals":
        def where(asked: Bools | bool, low: Floats, high: Floats) -> Interval:
            return Interval(np.where(asked, low, -np.inf), np.where(asked, high, np.inf))

        weight = sums_at(case.bus_node, 1.0, case.grid.size)[nodes]
        # Buses that a switch fuses share a node, which has to keep the limits of each.
        low, high = np.full(case.grid.size, -np.inf), np.full(case.grid.size, np.inf)
        np.maximum.at(low, case.bus_node, case.limits.vm.low**2 - 1)
        np.minimum.at(high, case.bus_node, case.limits.vm.high**2 - 1)
        limits = Interval(low, high).at(nodes)
        required = where(wanted.hard_limits, limits.low, limits.high)
        if wanted.no_worse:
            band = all_time_band(case, case.no_control(), wanted.lossless)
            worst = np.maximum(band.vm_high - 1, 1 - band.vm_low)[nodes]
            ends = (1 - worst) ** 2 - 1 - _AS_GOOD, (1 + worst) ** 2 - 1 + _AS_GOOD
            required = shared(required, where(weight > 0, *ends))
        loading = np.where(wanted.safe, case.limits.loading, np.inf)
        worthwhile = _WORTHWHILE_WHEN_SAFE if wanted.safe else _WORTHWHILE
        return cls(case, nodes, weight, wanted.objective, limits, required, loading, worthwhile)

    @property
    def strict(self) -> bool:
        return bool(np.isfinite(outward(self.required)).any())

    def ceiling(self) -> Floats:
        """What `Bounds.outward` must not pass."""
        return Bounds(self.required, self.loading).outward()

    def excess(self, bounds: Bounds) -> float:
        overload = (bounds.loading - self.loading).clip(min=0).sum() * LOADING_AS_RISE
        return float((beyond(bounds.rises, self.required) @ self.weight).sum() + overload)

    def within_limits(self, rises: Interval) -> bool:
        return not beyond(rises, self.limits).any()

    def value(self, rises: Interval, effort: float) -> float:
        """The objective, with the sum as a tie-break under "fair"."""
        bound = np.maximum(rises.high, -rises.low)
        if self.objective == "effort":
            return effort
        if self.objective == "fair":
            mean = np.average(bound, weights=self.weight)
            return float(bound[self.weight > 0].max() + MEAN_IN_FAIR * mean)
        return float(self.weight @ bound)

    def gains(self, value: float, before: float) -> bool:
        """Whether a step is worth a proof. Under "fair", a gain in the sum alone may be."""
        share = self.worthwhile * (MEAN_IN_FAIR if self.objective == "fair" else 1)
        return value < before * (1 - share)

    def unmet(self, bounds: Bounds, law: Law, sought: str = "controller") -> Unmet:
        """Which buses and branches fail, and by how much, under the design that comes nearest."""
        found = filter(None, (self._buses(bounds.rises), self._branches(bounds.loading)))
        asked, left = (", and ".join(parts) for parts in zip(*found, strict=True))
        error = Unmet(f"No {sought} was found that keeps {asked}. The nearest leaves {left}.")
        error.nearest = law
        return error

    def _branches(self, loading: Floats) -> tuple[str, str] | None:
        failing = worst_rows(loading, self.loading, int((loading > self.loading).sum()))
        cases = (
            f"{self.case.grid.branches.name(row)} at {100 * loading[row]:.1f} % (limit "
            f"{100 * self.loading[row]:g} %)"
            for row in failing
        )
        return ("the loading limits", listed(cases)) if len(failing) else None

    def _buses(self, rises: Interval) -> tuple[str, str] | None:
        case, at = self.case, np.searchsorted(self.nodes, self.case.bus_node)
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
        return (f"every bus {' and '.join(broken)}", listed(cases)) if len(failing) else None


def worst_rows(loading: Floats, limit: Floats, most: int) -> Ints:
    """The loaded branches that come nearest to their limits, or pass them furthest."""
    rows = np.argsort(-loading / limit, kind="stable")[:most]
    return rows[(loading / limit)[rows] > 0]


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
    terms = Terms(*(term[model.inverters] for term in Terms.of(law)))
    return float(np.abs(terms.at(model.y0[:, None], model.typical_power)).mean((0, 1)).sum())
