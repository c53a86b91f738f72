"""The limits that a design has to keep, and the measure by which proved designs compare."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_droopcert._certificates.band import Band
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.checks import listed
from pp_droopcert._model.law import Law
from pp_droopcert._synthesis.plant import Plant
from pp_droopcert._synthesis.requirements import Requirements
from pp_droopcert.errors import Infeasible

_WORTHWHILE = 0.005
_MEAN_IN_FAIR = 0.1
_AS_GOOD = 1e-7
"""In pu²: so much worse than no control is rounding."""


@dataclass(frozen=True, eq=False)
class Goals:
    """All arrays are *sides*, 2 × nodes: how far vm_pu² may rise above 1, and fall below it."""

    plant: Plant
    objective: str
    limits: Floats
    caps: Floats
    """What must hold. Infinite where nothing must."""

    @classmethod
    def of(cls, plant: Plant, wanted: Requirements, prove: Callable[[Law], Band]) -> "Goals":
        low, high = plant.case.limits_pu
        monitored = plant.weight > 0
        limits = np.where(monitored, [[high**2 - 1], [1 - low**2]], np.inf)
        caps = limits if wanted.hard_limits else np.full_like(limits, np.inf)
        if wanted.no_worse:
            band = prove(plant.case.no_control())
            worst = np.maximum(band.vm_high - 1, 1 - band.vm_low)[plant.nodes]
            as_before = np.stack([(1 + worst) ** 2 - 1, 1 - (1 - worst) ** 2]) + _AS_GOOD
            caps = np.minimum(caps, np.where(monitored, as_before, np.inf))
        return cls(plant, wanted.objective, limits, caps)

    @property
    def strict(self) -> bool:
        return bool(np.isfinite(self.caps).any())

    def excess(self, sides: Floats) -> float:
        return float((np.maximum(sides - self.caps, 0) @ self.plant.weight).sum())

    def within_limits(self, sides: Floats) -> bool:
        return bool((sides <= self.limits).all())

    def value(self, sides: Floats, law: Law) -> float:
        """The objective, with the sum as a tie-break under "fair"."""
        plant = self.plant
        bound = np.maximum(sides.max(axis=0), 0)
        if self.objective == "effort":
            return mean_effort(plant, law)
        if self.objective == "fair":
            mean = np.average(bound, weights=plant.weight)
            return float(bound[plant.weight > 0].max() + _MEAN_IN_FAIR * mean)
        return float(plant.weight @ bound)

    def gains(self, value: float, before: float) -> bool:
        """Whether a step is worth a proof. Under "fair", a gain in the sum alone may be."""
        share = _WORTHWHILE * (_MEAN_IN_FAIR if self.objective == "fair" else 1)
        return value < before * (1 - share)

    def unmet(self, sides: Floats) -> Infeasible:
        """Which buses fail, and by how much, under the design that comes nearest."""
        case = self.plant.case
        at = np.searchsorted(self.plant.nodes, case.bus_node)
        sign = np.array([[1], [-1]])
        reached, allowed = (np.sqrt(np.maximum(1 + sign * x[:, at], 0)) for x in (sides, self.caps))
        over = np.where(sides[:, at] > self.caps[:, at], np.abs(reached - allowed), 0)
        side = over.argmax(axis=0)
        failing = np.argsort(-over.max(axis=0), kind="stable")[: np.count_nonzero(over.any(axis=0))]
        cases = (
            f"bus {case.bus[k]} at {reached[side[k], k]:.4f} pu ({over[side[k], k]:.2g} too "
            f"{('high', 'low')[side[k]]})"
            for k in failing
        )
        by_limits = (self.caps == self.limits)[:, at][over > 0]
        broken = ["within the limits"] * bool(by_limits.any())
        broken += ["as near to 1 pu as with no control (no_worse)"] * (not by_limits.all())
        return Infeasible(
            f"No controller was found that keeps every bus {' and '.join(broken)}. "
            f"The nearest leaves {listed(cases)}."
        )


def sides_of(band: Band, nodes: Ints) -> Floats:
    return np.stack([band.vm_high[nodes] ** 2 - 1, 1 - band.vm_low[nodes] ** 2])


def mean_effort(plant: Plant, law: Law) -> float:
    """The inverters' mean feedforward in Mvar, over typical powers and both ends of y₀."""
    at = plant.inverters
    by_head = law.offset[at] + law.head_gain[at] * plant.y0[:, None]
    return float(np.abs(by_head + law.power_gain[at] * plant.typical_power).mean((0, 1)).sum())
