"""The horizontal axis of the band plots: the buses, feeder by feeder, from the head outward."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.checks import count
from pp_droopcert._model.grid import Grid
from pp_droopcert._reports.plots import style
from pp_droopcert._verbs.study import Study, case_of

_MOST_TREADS = 300
_MOST_DIVIDERS = 40
_MOST_NAMED_BUSES = 36


def along_feeders(grid: Grid, nodes: Ints) -> Ints:
    """The order of the nodes on a walk down each feeder, short side branches first."""
    size = grid.end - np.arange(grid.size)
    siblings = np.lexsort((size, grid.parent))
    before = np.cumsum(size[siblings]) - size[siblings]
    eldest = np.searchsorted(grid.parent[siblings], grid.parent[siblings])
    after_parent = np.empty(grid.size)
    after_parent[siblings] = 1 + before - before[eldest]
    place = grid.path_sums(after_parent)
    return np.lexsort((place[nodes], place[grid.feeder[nodes]]))


@dataclass(frozen=True, eq=False)
class FeederAxis:
    bus: Ints
    feeder: Ints
    """By position: the label of the bus's feeder in `Study.buses`."""

    @classmethod
    def of(cls, study: Study) -> "FeederAxis":
        case = case_of(study).by_bus()
        bus = case.bus[along_feeders(case.grid, case.bus_node)]
        return cls(bus, study.buses["feeder"].loc[bus].to_numpy())

    def only(self, feeders: pd.Index) -> "FeederAxis":
        kept = np.isin(self.feeder, feeders)
        return FeederAxis(self.bus[kept], self.feeder[kept])

    @property
    def size(self) -> int:
        return len(self.bus)

    @property
    def starts(self) -> Ints:
        return np.flatnonzero(np.r_[True, self.feeder[1:] != self.feeder[:-1]])

    def position(self, bus: int) -> Ints:
        return np.flatnonzero(self.bus == bus)

    def steps(self, low: pd.Series, high: pd.Series) -> tuple[Floats, Floats, Floats]:
        """The corners of two staircases, as x, low and high, with one tread for each bus.

        Buses too narrow to be seen share a tread, which keeps their extremes. So do the phases of
        a bus.
        """
        if low.index.nlevels > 1:
            low, high = low.groupby(level=0).min(), high.groupby(level=0).max()
        starts = np.arange(0, self.size, -(-self.size // _MOST_TREADS))
        lows = np.fmin.reduceat(low.loc[self.bus].to_numpy(dtype=float), starts)
        highs = np.fmax.reduceat(high.loc[self.bus].to_numpy(dtype=float), starts)
        edges = np.repeat(np.append(starts, self.size) - 0.5, 2)[1:-1]
        return edges, np.repeat(lows, 2), np.repeat(highs, 2)

    def divide(self, ax: Any, shift: float = 0, *, over: bool = False) -> None:
        """Between feeders, unless they are too many: a line behind the data, or a gap over it."""
        if len(self.starts) <= _MOST_DIVIDERS:
            at = self.starts[1:] - 0.5 + shift
            look = {"color": "white", "zorder": 1.5} if over else {"color": style.RULE, "zorder": 0}
            ax.vlines(at, 0, 1, transform=ax.get_xaxis_transform(), linewidth=0.7, **look)

    def name(self, ax: Any) -> str:
        """Set the ticks, and return the axis's label."""
        ax.set_xlim(-0.5, self.size - 0.5)
        if self.size <= _MOST_NAMED_BUSES:
            style.index_ticks(ax.xaxis, self.bus.tolist())
            return "bus, along each feeder in turn"
        widths = np.diff(self.starts, append=self.size)
        named = widths >= self.size / 25
        middles = (self.starts + (widths - 1) / 2)[named]
        ax.set_xticks(middles, [str(feeder) for feeder in self.feeder[self.starts[named]]])
        ax.tick_params(axis="x", length=0)
        along = f"{count(self.size, 'bus', 'buses')} along {count(len(self.starts), 'feeder')}"
        return along + ", named by the first bus" * bool(named.any())
