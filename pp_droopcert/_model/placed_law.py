"""A control law together with the pandapower elements that it was made for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pp_droopcert._model.arrays import Bools, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import listed, refuse
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.inverter_keys import ASYMMETRIC, key_of
from pp_droopcert._model.law import Curves, Law, gain_matrix
from pp_droopcert._model.phases import PhasedGrid
from pp_droopcert._model.power_limits import NO_SIGNAL


@dataclass(frozen=True)
class Meter:
    """The active power that some branches, by (table, index), deliver to a bus."""

    bus: int
    branches: tuple[tuple[str, int], ...]

    @classmethod
    def at(cls, grid: Grid, node: int) -> "Meter":
        if isinstance(grid, PhasedGrid):
            return cls.at(grid.balanced, int(grid.owner[node]))
        branches = grid.branches
        rows = np.flatnonzero(branches.node == node)
        names = sorted((str(branches.table[row]), int(branches.index[row])) for row in rows)
        return cls(int(grid.bus[grid.bus_node == node].min()), tuple(names))

    def node(self, grid: Grid) -> int | None:
        """None unless these branches, and no others, feed the bus in that grid."""
        if self.bus not in grid.bus:
            return None
        node = int(grid.nodes(np.array([self.bus]))[0])
        return node if Meter.at(grid, node).branches == self.branches else None

    def __str__(self) -> str:
        return listed(f"{table} {index}" for table, index in self.branches)


@dataclass(frozen=True, eq=False)
class PlacedLaw:
    """By inverter: its code, its bus, and the bus whose voltage is its head signal."""

    law: Law
    sgen: Ints
    bus: Ints
    head_bus: Ints
    meters: Mapping[int, Meter]
    """By value of `law.caps.signal`."""
    phases: Bools
    """Inverters × phases: those that it senses and acts on. For an `sgen`, all three."""

    @classmethod
    def on(cls, case: Case, law: Law) -> "PlacedLaw":
        grid, inverters = case.grid, case.inverters
        signals = np.unique(law.caps.signal[law.caps.following]).tolist()
        meters = {node: Meter.at(grid, node) for node in signals}
        head_bus = grid.head_bus[grid.island[inverters.node]]
        phases = np.ones((law.size, 3), dtype=bool)
        if isinstance(grid, PhasedGrid):
            phases = (grid.senses[inverters.node] > 0) | (inverters.index < ASYMMETRIC)[:, None]
        return cls(law, inverters.index, inverters.bus, head_bus, meters, phases)

    def fitted(self, case: Case) -> Law:
        """The law in the order of the case's inverters, within the reserves and limits of both."""
        here = PlacedLaw.on(case, case.droop())
        position = {index: at for at, index in enumerate(self.sgen.tolist())}
        refuse("The controller was made for other inverters", self._differences(here, position))
        order = np.array([position[index] for index in here.sgen.tolist()], dtype=np.int64)
        nodes = {signal: meter.node(case.grid) for signal, meter in self.meters.items()}
        refuse(
            "The controller was made for another grid",
            [
                f"its caps follow the flow through {meter}, which is not what feeds bus {meter.bus}"
                for signal, meter in self.meters.items()
                if nodes[signal] is None
            ],
        )
        law = self.law
        signal = np.array([nodes.get(key, NO_SIGNAL) for key in law.caps.signal.tolist()], np.int64)
        return replace(
            law,
            gain=gain_matrix(law.gain[order][:, order]),
            offset=law.offset[order],
            head_gain=law.head_gain[order],
            power_gain=law.power_gain[order],
            curves=Curves(law.curves.vm[order], law.curves.q[order], law.curves.squared[order]),
            reserve=np.minimum(law.reserve[order], here.law.reserve),
            tau=law.tau[order],
            fallback_y0=law.fallback_y0[order],
            capability=law.capability.at(order).then(here.law.capability),
            caps=replace(law.caps, signal=signal).at(order).within(here.law.caps),
        )

    def _differences(self, other: "PlacedLaw", position: dict[int, int]) -> list[str]:
        found = {
            "in the controller, but not among the study's inverters": dict.fromkeys(
                np.setdiff1d(self.sgen, other.sgen), ""
            ),
            "among the study's inverters, but not in the controller": dict.fromkeys(
                np.setdiff1d(other.sgen, self.sgen), ""
            ),
        }
        moved = found["at another bus"] = {}
        other_head = found["the head signal comes from another bus"] = {}
        for index, bus, head_bus in zip(other.sgen, other.bus, other.head_bus, strict=True):
            if (at := position.get(int(index))) is None:
                continue
            if self.bus[at] != bus:
                moved[index] = f" (bus {self.bus[at]}, now {bus})"
            elif self.law.head_gain[at] and self.head_bus[at] != head_bus:
                other_head[index] = f" (bus {self.head_bus[at]}, now {head_bus})"
        faults = []
        for fault, details in found.items():
            by_table: dict[str, list[str]] = {}
            for code, detail in details.items():
                table, number = key_of(code)
                by_table.setdefault(table, []).append(f"{number}{detail}")
            faults += [f"{table} {listed(items)}: {fault}" for table, items in by_table.items()]
        return faults
