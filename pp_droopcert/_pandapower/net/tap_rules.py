"""Which transformers a net's controllers, or SimBench's columns, regulate, and how."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from pp_droopcert._model.grid import TRANSFORMERS
from pp_droopcert._pandapower.net.tables import running
from pp_droopcert._pandapower.net.values import column_of, numbers

TAP_CONTROLLERS = (DiscreteTapControl, ContinuousTapControl)
MOST_POSITIONS = 201
_NUMBERS = ["tap_min", "tap_max", "tap_pos", "tap_neutral", "tap_step_percent", "tap_step_degree"]
# The last two are those of nets from before pandapower 3.
_NO_PLAIN_RATIO = ["tap_dependency_table", "tap_dependent_impedance", "tap_phase_shifter"]
# Of a step, on each side of SimBench's set point. A narrower dead band than one step could hunt.
_AUTO_HALF_BAND = 2 / 3
USUAL_SET_PU = 1.025
"""SimBench's only set point. The transformers that its scenarios 1 and 2 replace have none."""


@dataclass(frozen=True)
class TapChanger:
    """A transformer's own columns."""

    least: float
    most: float
    start: float
    neutral: float
    percent: float
    degree: float
    side: str
    step: float
    """What a position adds to the winding, as a share of it. NaN if it does anything else."""

    @classmethod
    def of(cls, row: pd.Series, *, start_at_neutral: bool = False) -> "TapChanger":
        least, most, start, neutral, percent, degree = numbers(row.reindex(_NUMBERS)).tolist()
        degree = float(np.nan_to_num(degree))
        other = (numbers(row.reindex(_NO_PLAIN_RATIO)) == 1).any() or degree % 180
        plain = not other and str(row.get("tap_changer_type")) != "Ideal"
        step = percent / 100 * np.cos(np.radians(degree)) if plain else np.nan
        start = neutral if start_at_neutral and np.isnan(start) else start
        return cls(least, most, start, neutral, percent, degree, str(row.get("tap_side")), step)


@dataclass(frozen=True, eq=False)
class TapRule:
    """One transformer under one controller. `controller` is negative for SimBench's own."""

    table: str
    index: int
    tap: TapChanger
    controller: int
    side: str
    bus: int
    """At that side, or −1 if the transformer has no such side."""
    dead_band: tuple[float, float]
    set_pu: float | None = None
    """Of a continuous controller."""
    bounded: bool = True
    levels: tuple[float, ...] = (0.0,)

    @property
    def name(self) -> str:
        return f"{self.table} {self.index}"

    @property
    def automatic(self) -> bool:
        """Whether only `auto_taps` regulates it."""
        return self.controller < 0

    @property
    def lowering(self) -> int:
        """As pandapower's controllers work it out, whether or not that is so."""
        turned = np.cos(np.radians(self.tap.degree)) < 0
        flips = [self.tap.side != "hv", self.side == "hv", self.tap.percent < 0, turned]
        return -1 if sum(map(bool, flips)) % 2 else 1

    def faults(self) -> list[str]:
        tap, (low, high) = self.tap, self.dead_band
        whole = tap.least.is_integer() and tap.most.is_integer()
        whole = whole and 0 <= tap.most - tap.least < MOST_POSITIONS
        sides = ("hv", "lv") if self.table == "trafo" else ("hv", "mv", "lv")
        ordered = 0 < low < high < 2
        causes = {
            f"tap_min to tap_max is no range of 1 to {MOST_POSITIONS} whole numbers": not whole,
            "tap_pos must lie between tap_min and tap_max": (
                whole and not tap.least <= tap.start <= tap.most
            ),
            f"its tap_side and the regulated side must be among {', '.join(sides)}": (
                self.side not in sides or tap.side not in sides
            ),
            f"its dead band, {low:g} to {high:g} pu, is no range of voltages": not ordered,
        }
        if self.set_pu is None:
            causes["a discrete controller needs a whole tap_pos"] = tap.start % 1 > 0
        else:
            causes |= {
                "with check_tap_bounds=False its tap has no stops": not self.bounded,
                "a continuous tap needs a positive tap_step_percent, and no table or phase shift": (
                    not tap.percent > 0 or bool(np.isnan(tap.step))
                ),
            }
        return [
            f"{self.name} is regulated, but {cause}" for cause, found in causes.items() if found
        ]


def tap_rules(net: Any, controllers: pd.DataFrame, auto_taps: bool) -> list[TapRule]:
    rules = [
        rule
        for index, controller in running(controllers).items()
        if type(controller) in TAP_CONTROLLERS
        for rule in _of_controller(net, index, controller, controllers.at[index, "level"])
    ]
    for table in TRANSFORMERS if auto_taps else ():
        frame, taken = net[table], [rule.index for rule in rules if rule.table == table]
        marked = frame[(column_of(frame, "autoTap") == 1) & ~frame.index.isin(taken)]
        sides = marked.get("autoTapSide", pd.Series("lv", marked.index)).fillna("lv")
        set_points = np.nan_to_num(column_of(marked, "autoTapSetp"), nan=USUAL_SET_PU).tolist()
        for (index, row), side, set_pu in zip(marked.iterrows(), sides, set_points, strict=True):
            tap, side = TapChanger.of(row, start_at_neutral=True), str(side).lower()
            room = _AUTO_HALF_BAND * abs(tap.percent) / 100
            band = set_pu - room, set_pu + room
            rules.append(TapRule(table, index, tap, -1 - len(rules), side, _bus(row, side), band))
    return rules


def activate(net: Any, table: str, index: int) -> None:
    """SimBench leaves `tap_changer_type` empty, and pandapower then ignores the position."""
    frame = net[table]
    if "tap_changer_type" not in frame or pd.isna(frame.at[index, "tap_changer_type"]):
        frame["tap_changer_type"] = frame.get("tap_changer_type", pd.Series()).astype(object)
        frame.at[index, "tap_changer_type"] = "Ratio"
    if pd.isna(frame.at[index, "tap_pos"]):
        frame.at[index, "tap_pos"] = frame.at[index, "tap_neutral"]


def _bus(row: pd.Series, side: str) -> int:
    return int(row.get(f"{side}_bus", -1))


def _of_controller(net: Any, index: int, controller: Any, level: Any) -> list[TapRule]:
    elements, table = np.atleast_1d(controller.element_index), controller.element
    levels = tuple(np.atleast_1d(level).astype(float).tolist())

    def each(name: str) -> list[float]:
        values = np.asarray(getattr(controller, name), dtype=float)
        return np.broadcast_to(values, elements.shape).tolist()

    if isinstance(controller, DiscreteTapControl):
        bands = list(zip(each("vm_lower_pu"), each("vm_upper_pu"), strict=True))
        set_points: list[Any] = [None] * len(elements)
    else:
        set_points = each("vm_set_pu")
        pairs = zip(set_points, np.clip(each("tol"), 0, 0.99).tolist(), strict=True)
        bands = [(set_pu / (1 + tol), set_pu / (1 - tol)) for set_pu, tol in pairs]
    side, bounded, rules = controller.side, bool(getattr(controller, "check_tap_bounds", True)), []
    for element, band, set_pu in zip(elements.tolist(), bands, set_points, strict=True):
        if element in net[table].index:
            row = net[table].loc[element]
            tap, bus = TapChanger.of(row), _bus(row, side)
            rules.append(
                TapRule(table, element, tap, index, side, bus, band, set_pu, bounded, levels)
            )
    return rules
