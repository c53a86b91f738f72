"""Which transformers a net's controllers, or SimBench's columns, regulate, and how."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from pp_droopcert._pandapower.net.values import column_of, flagged

TAP_CONTROLLERS = (DiscreteTapControl, ContinuousTapControl)
_TABLES = ("trafo", "trafo3w")
_COLUMNS = ("tap_min", "tap_max", "tap_pos", "tap_neutral", "tap_step_percent", "tap_step_degree")
MOST_POSITIONS = 201
# Of a step, on each side of SimBench's set point. A narrower dead band than one step could hunt.
_AUTO_HALF_BAND = 2 / 3


@dataclass(frozen=True, eq=False)
class TapRule:
    """One transformer under one controller. `controller` is negative for SimBench's own."""

    table: str
    index: int
    controller: int
    side: str
    dead_band: tuple[float, float]
    set_pu: float | None = None
    bounded: bool = True
    levels: tuple[float, ...] = (0.0,)

    @property
    def name(self) -> str:
        return f"{self.table} {self.index}"

    def columns(self, net: Any) -> dict[str, float]:
        row = net[self.table].loc[[self.index]]
        return {name: float(column_of(row, name)[0]) for name in _COLUMNS}

    def lowering(self, net: Any) -> int:
        """As pandapower's controllers work it out, whether or not that is so."""
        data, tapped = self.columns(net), net[self.table].at[self.index, "tap_side"]
        turned = np.cos(np.radians(data["tap_step_degree"])) < 0
        flips = [tapped != "hv", self.side == "hv", data["tap_step_percent"] < 0, turned]
        return -1 if sum(map(bool, flips)) % 2 else 1

    def tabled(self, net: Any) -> bool:
        return bool(flagged(net[self.table].loc[[self.index]], "tap_dependency_table")[0])

    def step(self, net: Any) -> float:
        """What a position adds to the winding, as a share of it. NaN if it does anything else."""
        data = self.columns(net)
        degree = np.nan_to_num(data["tap_step_degree"])
        kind = net[self.table].get("tap_changer_type", {}).get(self.index)
        if self.tabled(net) or degree % 180 or str(kind) == "Ideal":
            return np.nan
        return float(data["tap_step_percent"] / 100 * np.cos(np.radians(degree)))

    def faults(self, net: Any) -> list[str]:
        data, (low, high) = self.columns(net), self.dead_band
        least, most, start = data["tap_min"], data["tap_max"], data["tap_pos"]
        whole = least.is_integer() and most.is_integer() and 0 <= most - least < MOST_POSITIONS
        sides = ("hv", "lv") if self.table == "trafo" else ("hv", "mv", "lv")
        causes = {
            f"tap_min to tap_max is no range of 1 to {MOST_POSITIONS} whole numbers": not whole,
            "tap_pos must lie between tap_min and tap_max": whole and not least <= start <= most,
            f"its tap_side and the regulated side must be among {', '.join(sides)}": (
                self.side not in sides or net[self.table].at[self.index, "tap_side"] not in sides
            ),
            f"its dead band, {low:g} to {high:g} pu, is no range of voltages": not 0
            < low
            < high
            < 2,
        }
        if self.set_pu is None:
            causes["a discrete controller needs a whole tap_pos"] = start % 1 > 0
        else:
            causes |= {
                "with check_tap_bounds=False its tap has no stops": not self.bounded,
                "a continuous tap needs a positive tap_step_percent, and no table or phase shift": (
                    not data["tap_step_percent"] > 0 or np.isnan(self.step(net))
                ),
            }
        return [
            f"{self.name} is regulated, but {cause}" for cause, found in causes.items() if found
        ]


def tap_rules(net: Any, controllers: pd.DataFrame, auto_taps: bool) -> list[TapRule]:
    """With `auto_taps`, this makes the marked taps of `net`, a private copy, act as ratios."""
    rules = [
        rule
        for index, row in controllers.iterrows()
        if row["in_service"] and type(row["object"]) in TAP_CONTROLLERS
        for rule in _of_controller(net, index, row)
    ]
    for table in _TABLES if auto_taps else ():
        frame, taken = net[table], [rule.index for rule in rules if rule.table == table]
        marked = frame[(column_of(frame, "autoTap") == 1) & ~frame.index.isin(taken)]
        half = _AUTO_HALF_BAND * np.abs(column_of(marked, "tap_step_percent")) / 100
        sides = marked.get("autoTapSide", pd.Series("lv", marked.index)).fillna("lv")
        each = zip(marked.index, sides, column_of(marked, "autoTapSetp"), half, strict=True)
        for index, side, set_pu, room in each:
            band = float(set_pu - room), float(set_pu + room)
            rules.append(TapRule(table, int(index), -1 - len(rules), str(side).lower(), band))
            activate(net, table, index)
    return rules


def activate(net: Any, table: str, index: int) -> None:
    """SimBench leaves `tap_changer_type` empty, and pandapower then ignores the position."""
    frame = net[table]
    if "tap_changer_type" not in frame or pd.isna(frame.at[index, "tap_changer_type"]):
        frame["tap_changer_type"] = frame.get("tap_changer_type", pd.Series()).astype(object)
        frame.at[index, "tap_changer_type"] = "Ratio"
    if pd.isna(frame.at[index, "tap_pos"]):
        frame.at[index, "tap_pos"] = frame.at[index, "tap_neutral"]


def _of_controller(net: Any, index: int, row: pd.Series) -> list[TapRule]:
    controller, rules = row["object"], []
    elements, table = np.atleast_1d(controller.element_index), controller.element
    levels = tuple(np.atleast_1d(row["level"]).astype(float).tolist())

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
    bounded = bool(getattr(controller, "check_tap_bounds", True))
    for element, band, set_pu in zip(elements.tolist(), bands, set_points, strict=True):
        if element in net[table].index:
            rules.append(
                TapRule(table, element, index, controller.side, band, set_pu, bounded, levels)
            )
    return rules
