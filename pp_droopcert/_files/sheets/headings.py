"""What a series' heading says: which element, which quantity, and in which unit."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import pandas as pd

from pp_droopcert._files.sheets.units import UNIT, Unit, as_unit
from pp_droopcert._pandapower.net.injections import POWER_COLUMNS

Key: TypeAlias = tuple[str, str]

# A motor varies by its loading in per cent, which is no power.
PROFILE_COLUMNS = {table: columns for table, columns in POWER_COLUMNS.items() if table != "motor"}
_LONGEST = 300
_QUANTITY = (
    r"(?:(?P<q>q|reactive(?:[ _](?:power|energy))?|blind(?:leistung|energie|arbeit))"
    r"|p|(?:active|real)(?:[ _](?:power|energy))?|wirk(?:leistung|energie|arbeit))"
)
_APART = r"[ _.:/|,-]+"
_WITH_UNIT = re.compile(
    rf"(.+?)(?: ?[\[(] ?(?:in )?| in |{_APART})({UNIT}|(?<=[\[(])-) ?[\])]?", re.IGNORECASE
)
_WITH_QUANTITY = (
    re.compile(rf"(?P<name>.+?)(?: ?[\[(]|{_APART}){_QUANTITY}[\])]?", re.IGNORECASE),
    re.compile(rf"{_QUANTITY}(?: ?[\[(]|{_APART})(?P<name>.+?)[\])]?", re.IGNORECASE),
    re.compile(rf"(?P<name>){_QUANTITY}", re.IGNORECASE),
)
_NO_POWER = re.compile(
    r"volt|spannung|current|price|preis|temperat|frequen|[km]wp|gwh?\b|[\[(](?:k?[vaj]|hz|°c)[\])]"
)
_INVISIBLE = re.compile("[\u200b-\u200f\ufeff\xad]")


def plain(label: object) -> str:
    """Without letter case, stray spaces or invisible characters."""
    if not (text := str(label)).isascii():
        text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text))
    return " ".join(text.split()).casefold()


@dataclass(frozen=True)
class Heading:
    name: str = ""
    quantity: str = ""
    """`"p"`, `"q"`, `"s"`, or empty if it is not stated."""
    unit: Unit | None = None
    table: str = ""
    fault: str = ""

    def qualified(self, others: Iterable["Heading"]) -> "Heading":
        """With what further cells say of the same series."""
        whole = self
        for other in others:
            fault = whole.fault or other.fault
            for own, said in ((whole.unit, other.unit), (whole.quantity, other.quantity)):
                if own and said and own != said:
                    fault = f"the file says both {own} and {said} of it."
            whole = Heading(
                whole.name,
                whole.quantity or other.quantity,
                whole.unit or other.unit,
                whole.table or other.table,
                fault,
            )
        return whole


def of_unit(unit: Unit | None) -> Heading:
    return Heading(quantity=unit.quantity, unit=unit) if unit else Heading()


def qualifier(cell: str) -> Heading | None:
    """A cell that holds only a unit, a quantity or a table, such as `Q [kvar]`, or nothing."""
    if plain(cell) in PROFILE_COLUMNS:
        return Heading(table=plain(cell))
    if not cell.strip("-–—[]() "):
        return Heading()
    said = _readings(cell)[-1]
    return None if said.name else said


def value_heading(label: str) -> Heading:
    """What the title of a long file's values says, whatever else it holds."""
    if _NO_POWER.search(plain(label[:_LONGEST])):
        return Heading(fault=f"{label!r:.40} is no power, energy or share in a known unit.")
    said = _readings(label)[-1]
    words = [qualifier(word) for word in re.split(r"[\W_]+", said.name[:_LONGEST]) if len(word) > 1]
    return replace(said, name="").qualified(word for word in words if word and not word.table)


def _readings(label: str) -> list[Heading]:
    """The label as a name alone, then without its unit, then also without its quantity."""
    found = [Heading(label)]
    text = " ".join(label.split())
    if len(text) > _LONGEST:
        return found
    if unit := as_unit(text):
        return [*found, of_unit(unit)]
    if parts := _WITH_UNIT.fullmatch(text):
        text = parts[1]
        found.append(replace(of_unit(as_unit(parts[2])), name=text))
    for form in _WITH_QUANTITY:
        if parts := form.fullmatch(text):
            said = Heading(parts["name"], "q" if parts["q"] else "p")
            found.append(said.qualified([found[-1]]))
    return found


class Elements:
    """Finds the rows of one pandapower table, and knows the names in the others."""

    def __init__(self, net: Any, key: Key, match: str | None) -> None:
        self.table, self.column = self.key = key
        self.match = match
        self._net = net
        self.rows: pd.DataFrame = net[self.table]
        self.names = self._names(self.table)
        self._by_name: dict[str, list[int]] = {}
        for index, name in self.names.items():
            self._by_name.setdefault(plain(name), []).append(index)
        self._by_index = {} if match == "name" else {str(index): index for index in self.rows.index}
        self._headings: dict[str, Heading] = {}

    def heading(self, label: str) -> Heading:
        """The first reading that names an element. `table` is set if it is in another one."""
        if label not in self._headings:
            for heading in _readings(label):
                if self.candidates(heading.name):
                    break
                if table := self._other_tables.get(plain(heading.name)):
                    heading = replace(heading, table=table)
                    break
            self._headings[label] = heading
        return self._headings[label]

    def knows(self, label: str) -> bool:
        heading = self.heading(label)
        return bool(heading.table or self.candidates(heading.name))

    def is_name(self, label: str) -> bool:
        """Whether a cell holds an element's name, other than one that could be a value."""
        return self.knows(label) and not re.fullmatch(r"[-+\d., ]+", self.heading(label).name)

    def is_index(self, name: str) -> bool:
        return plain(name) in self._by_index

    def candidates(self, name: str) -> list[int]:
        text = plain(name)
        named = self._by_name.get(text, [])
        exact = [index for index in named if self.names[index] == name]
        indexed = [self._by_index[text]] if text in self._by_index else []
        return list(dict.fromkeys([*(exact or named), *indexed]))

    @cached_property
    def _other_tables(self) -> Mapping[str, str]:
        others = (table for table in PROFILE_COLUMNS if table != self.table)
        return {plain(name): table for table in others for name in self._names(table).values()}

    def _names(self, table: str) -> dict[int, str]:
        if self.match == "index" or "name" not in self._net.get(table, ()):
            return {}
        names = self._net[table]["name"].dropna().astype(str)
        return dict(names[names.str.strip() != ""].items())
