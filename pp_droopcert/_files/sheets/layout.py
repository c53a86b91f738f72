"""What each column of a sheet holds: times, values, a meter's name, or flags."""

import re
from dataclasses import dataclass, field, replace

from pp_droopcert._files.sheets.header import is_value
from pp_droopcert._files.sheets.headings import (
    Elements,
    Heading,
    plain,
    qualifier,
    value_heading,
)
from pp_droopcert._files.sheets.numbers import MISSING, is_number
from pp_droopcert._files.sheets.request import Request
from pp_droopcert._files.sheets.sheet import Row, Sheet
from pp_droopcert._files.sheets.stamps import is_stamp, is_time_label, is_unix_time
from pp_droopcert._files.sheets.units import Unit, as_unit, units_in_title
from pp_droopcert._model.checks import listed
from pp_droopcert.errors import InputError

_FLAG = re.compile(r"status|qualit|flag|valid|estimat|kennzeichen|güte|(?<![a-z])qc(?![a-z])")
_METER = re.compile(
    r"meter|z(?:ä|ae)hler|name|element|customer|kunde|index|(?:id|nr|no)\b|^(?:load|sgen)$"
)
_VALUE = re.compile(r"value|wert|power|leistung|energ|consum|verbrauch|demand|load|reading")
_ENERGY = re.compile(
    r"(?<![a-z])(?:[km]?wh|energy|energie|(?:wirk)?arbeit)(?![a-z])", re.IGNORECASE
)
_DRAWN = re.compile(r"import|bezug|consum|verbrauch|\b1\.(?:8|29)\.|a\+|\+a")
_FED = re.compile(r"export|einspeis|liefer|generat|erzeug|\b2\.(?:8|29)\.|a-(?!\w)|(?<!\w)-a")
# A long file has few columns, and a wide one needs few rows to show what a column holds.
_WIDEST_LONG, _TELLING_ROWS = 50, 10


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    """With its rows of units moved from the body to `headings`."""
    title_units: list[Unit]
    times: list[int] = field(default_factory=list)
    headings: dict[int, Heading] = field(default_factory=dict)
    """By column of values."""
    meter: int | None = None
    """The column that names the element of each row. A wide file has none."""
    qualifiers: list[int] = field(default_factory=list)
    """The columns that give each row's unit, quantity or table."""
    flags: list[int] = field(default_factory=list)


def find_layout(sheet: Sheet, request: Request) -> Layout:
    elements = request.elements
    sheet, described = _without_units(sheet)
    _check_header(sheet, request)
    by_column = [row for row in sheet.title if sum(bool(as_unit(cell)) for cell in row.cells) > 1]
    labels = _labels(sheet.header, described, len(sheet.below[0].cells))
    columns = [at for at, label in enumerate(labels) if label or sheet.below[0].cell(at)]
    times = [at for at in columns if _is_time(sheet, at, elements)]
    titles = [row.cells for row in sheet.title if row not in by_column]
    titles += [[labels[at]] for at in times]
    layout = Layout(sheet, units_in_title(titles), times)
    if not any(elements.knows(labels[at]) for at in columns) and len(columns) <= _WIDEST_LONG:
        layout = _with_meter(layout, columns, elements)
    for at in sorted(set(columns) - {*layout.times, layout.meter}):
        said = [qualifier(row.cell(at)) or Heading() for row in by_column]
        _sort_column(layout, at, labels[at], [row.cell(at) for row in described], said, elements)
    if not layout.headings:
        raise _no_header(sheet, elements)
    if layout.meter is not None:
        _keep_one_of_each(layout, request)
        _check_directions(layout)
        titles.append([labels[at] for at in layout.headings])
    _check_energy(layout, titles, request)
    return layout


def meter_name(cell: str) -> str:
    """An index may have been written as a float."""
    return re.sub(r"^(\d+)\.0$", r"\1", cell.strip())


def _without_units(sheet: Sheet) -> tuple[Sheet, list[Row]]:
    """Rows between the header and the values describe the columns."""
    described: list[Row] = []
    for at, row in enumerate(sheet.below):
        later = sheet.below[at + 1 : at + 2]
        stamped = any(is_stamp(cell) for each in later for cell in each.cells[:_WIDEST_LONG])
        # With no time to show it, a row of dashes is a step without values.
        worded = stamped or any(cell.strip() not in MISSING for cell in row.cells)
        if at == 3 or any(map(is_value, row.cells)) or not worded:
            return replace(sheet, below=sheet.below[at:]), described
        described.append(row)
    raise InputError(f"{sheet.place(sheet.header.line)}: no values follow the header.")


def _labels(header: Row, described: list[Row], width: int) -> list[str]:
    """A merged header cell stands over each column that is described below it."""
    labels: list[str] = []
    for at in range(max(width, *(len(row.cells) for row in [header, *described]))):
        merged = labels and any(row.cell(at) and row.cell(at - 1) for row in described)
        labels.append(header.cell(at) or (labels[-1] if merged else ""))
    return labels


def _check_header(sheet: Sheet, request: Request) -> None:
    """Values in the header's place could pass for indices, and their step be lost."""
    cells, elements = [cell.strip() for cell in sheet.header.cells], request.elements
    stamps = [cell for cell in cells if is_stamp(cell) and not elements.knows(cell)]
    if len(stamps) > 3:
        raise InputError(
            f"{sheet.place(sheet.header.line)}: the times run across the columns. Each time needs "
            "a row of its own."
        )
    numeric = all(map(is_number, cells))
    if stamps or (numeric and not all(map(elements.knows, cells))):
        raise _no_header(sheet, elements)
    if numeric and elements.match is None and all(map(elements.is_index, cells)):
        counted = [row.cell(0) for row in [sheet.header, *sheet.below[:3]]]
        doubtful = len(cells) == 1 or counted in (list("0123"), list("1234"))
        (request.remarks.warnings if doubtful else request.remarks.notes).append(
            f"{sheet.place(sheet.header.line)}: {listed(cells, 4)} is read as the header, the "
            f"index of a {elements.table}. If it is the first step, put a header above it."
        )


def _no_header(sheet: Sheet, elements: Elements) -> InputError:
    return InputError(
        f"{sheet.place(sheet.header.line)}: expected a header with the name or index of each "
        f"{elements.table}, but found {', '.join(sheet.header.cells)!r:.80}."
    )


def _is_time(sheet: Sheet, at: int, elements: Elements) -> bool:
    """Whether a column holds times or counts the steps."""
    label, first = sheet.header.cell(at), sheet.below[0].cell(at)
    if elements.knows(label):
        return False
    if is_stamp(first) or (is_unix_time(first) and not _METER.search(plain(label))):
        return True
    if not label:
        stamped = any(map(is_stamp, sheet.below[0].cells[:_WIDEST_LONG]))
        return first in ("0", "1") or (at == 0 and stamped and first.isdigit())
    return is_time_label(label)


def _with_meter(layout: Layout, columns: list[int], elements: Elements) -> Layout:
    """A long file has a column of names or indices."""
    sheet = layout.sheet
    stamped = [at for at in layout.times if is_stamp(sheet.below[0].cell(at))]
    scores = {}
    for at in columns:
        label = plain(sheet.header.cell(at))
        if at in (stamped or layout.times) or not label or _FLAG.search(label):
            continue
        cells = {meter_name(row.cell(at)) for row in sheet.sample} - {""}
        titled = bool(_METER.search(label))
        if any(map(elements.is_name, cells)):
            scores[at] = 2, sum(map(elements.is_name, cells))
        elif titled and at not in layout.times and not any(map(is_number, cells)):
            scores[at] = 0, 1
        elif any(map(elements.knows, cells)) and titled:
            scores[at] = 1, sum(map(elements.knows, cells))
        elif all(map(elements.knows, cells)) and _times_repeat(sheet, stamped or layout.times):
            scores[at] = 0, 0
    best = [at for at in scores if scores[at] == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{sheet.place(sheet.header.line)}: {_titles(sheet, best)} could each name the "
            f"{elements.table} of a row. Title the one that does 'meter', and no other."
        )
    if not best:
        return layout
    if not (times := [at for at in layout.times if at != best[0]]):
        raise InputError(
            f"{sheet.place(sheet.header.line, best[0])}: a file with a row for each meter needs a "
            "column of times."
        )
    return replace(layout, meter=best[0], times=times)


def _times_repeat(sheet: Sheet, times: list[int]) -> bool:
    """Whether the first row's time comes again."""
    first = sheet.below[0]
    if not times:
        return False
    stamps = {tuple(row.cell(at) for at in times) for row in sheet.below}
    text = max((first.cell(at) for at in times), key=len)
    return len(stamps) < len(sheet.below) or (
        is_stamp(text) and sheet.data.count(text.encode(), first.start) > 1
    )


def _sort_column(
    layout: Layout, at: int, label: str, below: list[str], above: list[Heading], elements: Elements
) -> None:
    known = layout.meter is None and elements.knows(label)
    rows = layout.sheet.sample if layout.meter is not None else layout.sheet.below[:_TELLING_ROWS]
    titled = any(_FLAG.search(plain(text)) for text in ([] if known else [label]) + below)
    # A flag is no fraction.
    if titled and not any(
        re.fullmatch(r"\d+([.,]\d*[1-9]\d*|e-\d+)", row.cell(at)) for row in rows
    ):
        layout.flags.append(at)
        return
    if not label and is_number(rows[0].cell(at)):
        raise layout.sheet.unheaded(rows[0].line, at, f"{rows[0].cell(at)!r:.60}")
    if not (known or any(is_number(row.cell(at)) for row in rows)):
        cells = {row.cell(at) for row in rows} - MISSING
        if _are_qualifiers(label, cells):
            layout.qualifiers.append(at)
            return
        # Values that come with text, or that begin late, are still a series.
        is_series = not cells or any(re.match(r"[-+]?[\d.,]+ ?[a-zA-Z%]*$", cell) for cell in cells)
        if layout.meter is not None or not is_series:
            layout.flags.append(at)
            return
    heading = elements.heading(label) if layout.meter is None else value_heading(label)
    layout.headings[at] = heading.qualified([*above, *map(_described, below)])


def _are_qualifiers(label: str, cells: set[str]) -> bool:
    """A column of W alone is a flag, for a true value, unless its title calls it the unit."""
    if re.fullmatch(r"(?:\w+[ _])?(?:units?|einheit|uom)", plain(label)):
        return True
    return any(len(cell) > 1 and qualifier(cell) for cell in cells) or {"P", "Q"} <= {
        cell.upper() for cell in cells
    }


def _described(cell: str) -> Heading:
    if said := qualifier(cell):
        return said
    if _VALUE.search(plain(cell)):
        return value_heading(cell)
    return Heading(fault=f"{cell!r:.40}, below the header, is neither a unit nor a value.")


def _keep_one_of_each(layout: Layout, request: Request) -> None:
    """A long file has one column of values for each quantity. Other numbers are left out."""
    sheet, headings = layout.sheet, layout.headings

    def rank(at: int) -> int:
        if headings[at].fault:
            return -1
        stated = headings[at].unit or headings[at].quantity
        return 2 if stated else bool(_VALUE.search(plain(sheet.header.cell(at))))

    active = [at for at in headings if headings[at].quantity in ("", "p")]
    for rivals in (active, [at for at in headings if headings[at].quantity == "q"]):
        best = [at for at in rivals if rank(at) == max(map(rank, rivals))]
        if len(best) > 1:
            raise InputError(
                f"{sheet.place(sheet.header.line)}: {_titles(sheet, best)} could each hold the "
                "values. A file with a row for each meter has one column for P and one for Q."
            )
        layout.flags.extend(at for at in rivals if at not in best)
        if unread := [at for at in rivals if at not in best and not headings[at].fault]:
            request.remarks.warnings.append(
                f"{sheet.name}: the values are taken from {_titles(sheet, best)}, not from "
                f"{_titles(sheet, unread)}."
            )
    layout.flags.extend(at for at in headings if headings[at].quantity == "s" and len(headings) > 1)
    for at in layout.flags:
        headings.pop(at, None)


def _check_directions(layout: Layout) -> None:
    """Feed-in that is marked by a word, and not by its sign, would be read as consumption."""
    for at in layout.flags:
        held = " ".join({plain(row.cell(at)) for row in layout.sheet.sample})
        if _DRAWN.search(held) and _FED.search(held):
            raise InputError(
                f"{layout.sheet.place(layout.sheet.header.line, at)}: the rows are of both "
                "directions. Give one signed value for each time and meter."
            )


def _check_energy(layout: Layout, titles: list[list[str]], request: Request) -> None:
    """Words that point to energy, where only the setting says that the values are power."""
    stated = layout.title_units or layout.qualifiers
    if stated or any(heading.unit for heading in layout.headings.values()):
        return
    said = _ENERGY.search(" ".join(cell for cells in titles for cell in cells))
    if said and request.unit and request.unit.kind == "power":
        request.remarks.warnings.append(
            f"{layout.sheet.name} says {said[0]!r}, but its values are read as power in "
            f"{request.unit}. If each is the energy of a step, give that unit."
        )


def _titles(sheet: Sheet, columns: list[int]) -> str:
    return listed((repr(sheet.header.cell(at)[:40]) for at in columns), 4)
