"""The units of meter data: power, energy for each step, or a share of the table value."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

UNITS = "W, kW, MW, Wh, kWh, MWh, pu or %"
UNIT = r"(?:[km]?(?:w|var|va) ?h?|p\.? ?u\.?|per unit|%|per ?cent|prozent)"
_BARE = re.compile(rf"[\[(]? ?(?:in )?({UNIT}) ?[\])]?", re.IGNORECASE)
_PHYSICAL = re.compile(r"([km]?)(w|var|va)(h?)")
_PER_MEGA = {"": 1e6, "k": 1e3, "m": 1.0}
# Next to a number a unit belongs to that, as in "30 kW" or "Total [kWh]: 3500". A lone W or % is
# a unit only where it is announced.
_IN_TITLE = re.compile(
    rf"(?:\b(?:units?|einheit|in)\b\W{{1,4}}?({UNIT})"
    r"|(?<!\w)(?<!\d )([km](?:w|var)h?|wh|p\.u\.|pu|(?<=[\[(])w)"
    r"(?![\])]?[ :=]*\d+(?:[.,]\d+)?(?: |$)))(?!\w|/h\b|/[km]?w)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Unit:
    """Two units are equal if they scale alike, as kW and kvar do."""

    kind: str
    """`"power"`, `"energy"` or `"share"`."""
    per_base: float
    """How many of it make one MW, one MWh, or the whole table value."""
    quantity: str = field(compare=False)
    """`"p"`, `"q"`, `"s"` for apparent power, or empty for a share."""
    text: str = field(compare=False)

    def __str__(self) -> str:
        return self.text


def as_unit(cell: object) -> Unit | None:
    """The unit in a cell that holds nothing else."""
    parts = _BARE.fullmatch(" ".join(cell.split())) if isinstance(cell, str) else None
    if not parts:
        return None
    word = re.sub("[ .]", "", parts[1].lower())
    if physical := _PHYSICAL.fullmatch(word):
        prefix, base, hours = physical.groups()
        quantity = {"w": "p", "var": "q", "va": "s"}[base]
        return Unit("energy" if hours else "power", _PER_MEGA[prefix], quantity, parts[1])
    return Unit("share", 1.0 if word in ("pu", "perunit") else 100.0, "", parts[1])


def units_in_title(rows: Iterable[list[str]]) -> list[Unit]:
    """Those that the rows above a header state for all values."""
    words = []
    for cells in rows:
        line = " ".join(" ".join(cells).split())
        words += [line, *(one or other for one, other in _IN_TITLE.findall(line))]
    return [unit for word in words if (unit := as_unit(word)) and unit.quantity != "s"]
