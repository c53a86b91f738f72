"""What a grid has to keep."""

from dataclasses import dataclass

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.interval import Interval


@dataclass(frozen=True, eq=False)
class Limits:
    vm: Interval
    """By monitored bus, in pu. An exempt head has 0 and infinity."""
    loading: Floats
    """By row of `grid.branches`, as a share of its rating."""

    @property
    def tightest(self) -> tuple[float, float]:
        """The voltages that keep the limits of every bus."""
        return float(self.vm.low.max()), float(self.vm.high.min())

    @property
    def pair(self) -> tuple[float, float] | None:
        """The voltage limits, if all buses have the same."""
        alike = (self.vm.low == self.vm.low[0]) & (self.vm.high == self.vm.high[0])
        return self.tightest if alike.all() else None

    @property
    def words(self) -> str:
        span = "{:g} to {:g} pu".format(*self.tightest)
        return span if self.pair else f"by bus, {span} at the tightest"
