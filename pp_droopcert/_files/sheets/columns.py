"""What a profile's column headers say: which element, and in which unit."""

import re
import unicodedata
from collections.abc import Sequence

import pandas as pd

from pp_droopcert._model.checks import listed, suggestion

_UNIT = re.compile(r"([km]?)(w|var)", re.IGNORECASE)
_PER_MEGA = {"": 1e6, "k": 1e3, "m": 1.0}
_WITH_UNIT = re.compile(
    r"(.+?)(?:\s*[\[(]\s*|\s+in\s+|\s*/\s*|[\s_])([km]?(?:wh?|varh?|va))\s*[\])]?", re.IGNORECASE
)
_BARE_UNIT = re.compile(r"[\[(]?\s*(?:in\s+)?([km]?(?:wh?|varh?|va))\s*[\])]?", re.IGNORECASE)


def per_mega(unit: object) -> float | None:
    """How many of a unit make one MW or Mvar. None if it is no unit of power."""
    parts = _UNIT.fullmatch(unit.strip()) if isinstance(unit, str) else None
    return _PER_MEGA[parts[1].lower()] if parts else None


def bare_unit(cell: str) -> str | None:
    """The unit in a cell that holds nothing else."""
    parts = _BARE_UNIT.fullmatch(cell.strip())
    return parts[1] if parts else None


def plain(label: object) -> str:
    """Without letter case, stray spaces or invisible characters."""
    text = unicodedata.normalize("NFKC", str(label))
    return " ".join(re.sub("[\u200b-\u200f\ufeff\xad]", "", text).split()).casefold()


class Elements:
    """Matches headers to the rows of one pandapower table."""

    def __init__(
        self, rows: pd.DataFrame, key: tuple[str, str], match: str | None, unit: str | None
    ) -> None:
        self.table, self.column = key
        self._unit = unit
        names = rows["name"].dropna().astype(str) if match != "index" else pd.Series(dtype=str)
        self._names: dict[int, str] = names[names.str.strip() != ""].to_dict()
        self._by_name: dict[str, list[int]] = {}
        for index, name in self._names.items():
            self._by_name.setdefault(plain(name), []).append(index)
        self._by_index = {} if match == "name" else {str(index): index for index in rows.index}

    def is_name(self, label: str) -> bool:
        """Whether a cell holds an element's name, other than one that could be a value."""
        text = plain(self._split(label)[0])
        return text in self._by_name and not re.fullmatch(r"[-+\d.,]+", text)

    def knows(self, label: str) -> bool:
        return self._known(self._split(label)[0])

    def identify(
        self, headers: Sequence[tuple[str, str, str | None]]
    ) -> tuple[list[int], list[float], list[str]]:
        """Elements, their units per MW, and all faults, from (place, label, unit below it)."""
        elements, units, faults = [], [], []
        taken: dict[int, str] = {}
        unstated = []
        for place, label, unit_below in headers:
            name, own_unit = self._split(label)
            own_unit = own_unit or unit_below
            found = self._candidates(name)
            if fault := self._element_fault(name, found, taken) or self._unit_fault(own_unit):
                faults.append(f"{place}: {fault}")
                continue
            taken[found[0]] = label
            elements.append(found[0])
            units.append(per_mega(own_unit or self._unit) or 1.0)
            if not (own_unit or self._unit):
                unstated.append(place)
        if unstated:
            faults.append(
                f"{unstated[0]}: no unit is stated. Give the unit (W, kW or MW), or put it in "
                "each header, as in 'House 1 [kW]'."
            )
        return elements, units, faults

    def _known(self, name: str) -> bool:
        return plain(name) in self._by_name or plain(name) in self._by_index

    def _split(self, label: str) -> tuple[str, str | None]:
        parts = None if self._known(label) else _WITH_UNIT.fullmatch(label.strip())
        return (parts[1], parts[2]) if parts else (label, None)

    def _candidates(self, name: str) -> list[int]:
        named = self._by_name.get(plain(name), [])
        exact = [index for index in named if self._names[index] == name]
        indexed = [self._by_index[plain(name)]] if plain(name) in self._by_index else []
        return list(dict.fromkeys([*(exact or named), *indexed]))

    def _element_fault(self, name: str, found: list[int], taken: dict[int, str]) -> str | None:
        if not name.strip():
            return "the column has values but no header."
        if not found:
            hint = suggestion(name, self._names.values()) if len(taken) < 10_000 else ""
            return f"no {self.table} has this name or index.{hint}"
        if len(found) > 1:
            by_index = plain(name) in self._by_index
            fix = "Set match to 'name' or 'index'." if by_index else "Head the column by index."
            return f"this could mean {self.table} {listed(found)}. {fix}"
        if found[0] in taken:
            return f"{self.table} {found[0]} already has the column {taken[found[0]]!r}."
        return None

    def _unit_fault(self, unit: str | None) -> str | None:
        if unit is None:
            return None
        if per_mega(unit) is None or unit.lower().endswith("var") != self.column.startswith("q"):
            return f"{unit} is no unit for {self.column}."
        if self._unit is not None and per_mega(unit) != per_mega(self._unit):
            return f"the header says {unit}, but the unit is given as {self._unit}."
        return None
