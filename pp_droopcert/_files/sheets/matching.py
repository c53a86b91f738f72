"""Which of a file's series belong to which element, and in which unit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pp_droopcert._files.sheets.headings import PROFILE_COLUMNS, Elements, Heading, Key
from pp_droopcert._files.sheets.request import Request
from pp_droopcert._files.sheets.units import UNITS, Unit
from pp_droopcert._model.arrays import Bools
from pp_droopcert._model.checks import listed, refuse, shortened, suggestion

_MOST_FAULTS = 6
# A suggestion is a search through all names.
_MOST_NAMES = 10_000


@dataclass(frozen=True)
class Series:
    """One column of a wide file, or one meter's values in a long one."""

    label: str
    place: str
    heading: Heading


@dataclass(frozen=True)
class Matched:
    position: list[int] = field(default_factory=list)
    """Among the file's series."""
    places: list[str] = field(default_factory=list)
    elements: list[int] = field(default_factory=list)
    units: list[Unit] = field(default_factory=list)
    stated: list[bool] = field(default_factory=list)
    """Whether the unit is the file's own."""
    others: dict[Key, list[str]] = field(default_factory=dict)
    """The labels of the series that belong to another table or column."""
    strangers: list[str] = field(default_factory=list)
    """The places of the series that are no element's."""

    def of_kind(self, kind: str) -> Bools:
        return np.array([unit.kind == kind for unit in self.units])

    def add(self, position: int, place: str, elements: list[int], unit: Unit, stated: bool) -> None:
        for element in elements:
            self.position.append(position)
            self.places.append(place)
            self.elements.append(element)
            self.units.append(unit)
            self.stated.append(stated)


def match(series: Sequence[Series], title: list[Unit], request: Request) -> Matched:
    """Refuses unless each series is one element's, or surely none of this table and column."""
    elements, series = request.elements, _with_quantities(series)
    matched, faults, unknown, unstated = Matched(), [], [], []
    taken: dict[int, str] = {}
    for at, each in enumerate(series):
        heading, found = each.heading, _elements_of(each.heading, len(series), request)
        if not found and heading.table in ("", elements.table):
            unknown.append(each)
        elif fault := heading.fault or _unit_fault(heading, elements):
            faults.append(f"{each.place}: {fault}")
        elif (key := _key_of(heading, elements)) != elements.key:
            matched.others.setdefault(key, []).append(each.label)
        elif heading.name and (fault := _element_fault(heading.name, found, taken, elements)):
            faults.append(f"{each.place}: {fault}")
        else:
            taken.update(dict.fromkeys(found, each.label))
            stated = [heading.unit] if heading.unit else _title_units(title, each, request)
            if len(stated) <= 1 and (unit := next(iter(stated), request.unit)):
                matched.add(at, each.place, found, unit, bool(stated))
            else:
                unstated.append(f"{each.place}: {_unclear(stated)}")
    faults += unstated[:1] + _only_reactive(series, taken, elements)
    faults = _strangers(unknown, len(taken) == len(elements.rows), request) + faults
    matched.strangers.extend(each.place for each in unknown)
    if not (faults or taken):
        held = listed(".".join(key) for key in matched.others)
        faults = [f"{series[0].place}: the file holds {held}, and no {'.'.join(elements.key)}."]
    headline = f"The columns do not fit the net's {elements.table} table"
    refuse(headline, shortened(faults, _MOST_FAULTS))
    return matched


def _with_quantities(series: Sequence[Series]) -> list[Series]:
    """Beside `Farm Q`, a plain `Farm` is active power, and so is every other plain name."""
    reactive = {each.heading.name for each in series if each.heading.quantity == "q"}
    if not any(each.heading.name in reactive and each.heading.quantity != "q" for each in series):
        return list(series)
    return [
        replace(each, heading=replace(each.heading, quantity=each.heading.quantity or "p"))
        for each in series
    ]


def _elements_of(heading: Heading, count: int, request: Request) -> list[int]:
    """A file's only series is every element's, if it is headed `pu` or `%` alone."""
    if count == 1 and not heading.name and heading.unit and heading.unit.kind == "share":
        return list(request.elements.rows.index)
    return request.elements.candidates(heading.name)


def _key_of(heading: Heading, elements: Elements) -> Key:
    table, quantity = heading.table or elements.table, heading.quantity or elements.column[0]
    if (table, quantity) == (elements.table, elements.column[0]):
        return elements.key
    return table, next(column for column in PROFILE_COLUMNS[table] if column[0] == quantity)


def _title_units(title: list[Unit], series: Series, request: Request) -> list[Unit]:
    """Those that a series without a unit of its own may be in."""
    column = request.elements.column
    fitting = [unit for unit in title if unit.quantity in ("", column[0])]
    if title and not fitting and not series.heading.quantity:
        request.remarks.warnings.append(
            f"{series.place.partition(', ')[0]}: the title says {title[0]}, yet the values are "
            f"read as {column}."
        )
    units = list(dict.fromkeys(fitting or title))
    return [unit for unit in units if unit == request.unit] or units


def _unclear(stated: list[Unit]) -> str:
    if stated:
        return f"the title names {listed(stated)}. Give the unit that the values are in."
    return f"no unit is stated. Give it ({UNITS}), or put it in the header, as in 'House 1 [kW]'."


def _only_reactive(
    series: Sequence[Series], taken: dict[int, str], elements: Elements
) -> list[str]:
    """An element with Q and no P, where P is asked for, most likely has a wrong unit."""
    return [
        f"{each.place}: {each.heading.unit or 'Q'} is no unit for {elements.column}."
        for each in series
        if (each.heading.quantity, elements.column[0]) == ("q", "p")
        and each.heading.table in ("", elements.table)
        and set(elements.candidates(each.heading.name)) - taken.keys()
    ]


def _unit_fault(heading: Heading, elements: Elements) -> str:
    return f"{heading.unit} is no unit for {elements.column}." if heading.quantity == "s" else ""


def _element_fault(name: str, found: list[int], taken: dict[int, str], elements: Elements) -> str:
    if len(found) > 1:
        by_index = elements.is_index(name)
        fix = "Set match='name' or 'index'." if by_index else "Give its index instead."
        return f"this could mean {elements.table} {listed(found)}. {fix}"
    if found[0] in taken:
        return f"{elements.table} {found[0]} already has the values of {taken[found[0]]!r}."
    return ""


def _strangers(unknown: list[Series], complete: bool, request: Request) -> list[str]:
    """Faults, unless every element has its series, so that no further one is a misspelt name."""
    if unknown and complete and all(each.label for each in unknown):
        request.remarks.warnings.append(
            f"{unknown[0].place}: no {request.elements.table} has this name or index, so the "
            f"study leaves out {listed((repr(each.label[:60]) for each in unknown), 4)}."
        )
        return []
    shown = [_stranger(each, request.elements) for each in unknown[:_MOST_FAULTS]]
    return shown + [each.place for each in unknown[_MOST_FAULTS:]]


def _stranger(series: Series, elements: Elements) -> str:
    if not series.label:
        return f"{series.place}: there are values, but no name or index."
    names = elements.names.values() if len(elements.names) < _MOST_NAMES else ()
    hint = suggestion(series.heading.name[:100], names)
    return f"{series.place}: no {elements.table} has this name or index.{hint}"
