"""What a grid has to keep."""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.interval import Interval


@dataclass(frozen=True, eq=False)
class Limits:
    vm: Interval
    """By monitored bus, in pu. An exempt head has 0 and infinity."""
    loading: Floats
    """By row of `grid.branches`, as a share of its rating."""

    @classmethod
    def uniform(cls, limits_pu: tuple[float, float], buses: int, branches: int) -> "Limits":
        low, high = limits_pu
        return cls(Interval(np.full(buses, low), np.full(buses, high)), np.ones(branches))
