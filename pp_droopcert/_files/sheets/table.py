"""One profile file as numbers: its elements, its steps and its values."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pp_droopcert._files.sheets.headings import Heading, plain, qualifier
from pp_droopcert._files.sheets.layout import Layout, find_layout, meter_name
from pp_droopcert._files.sheets.matching import Matched, Series, match
from pp_droopcert._files.sheets.request import Request
from pp_droopcert._files.sheets.sheet import is_filled, open_sheet
from pp_droopcert._files.sheets.stamps import is_stamp, is_time_label
from pp_droopcert._files.sheets.timeline import StampedRows, Timeline, check_size, order_steps
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.checks import listed, refuse, shortened
from pp_droopcert.errors import InputError

_MIDNIGHT = " 00:00:00"
_MOST_FLAGS = 4


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    labels: list[str]
    matched: Matched
    values: Floats
    """Steps × elements, in the units of `matched`, and NaN in a gap."""
    place: Callable[[int, int], str]
    """Names the cell of a step and an element."""
    time: Timeline | None = None


def inline_table(values: Mapping[str, Sequence[float]], request: Request) -> Table:
    name = f"the values for {'.'.join(request.elements.key)}"
    steps = max(map(len, values.values()), default=0)
    faults = [
        f"{label!r} has {len(column)} steps, not {steps}."
        for label, column in values.items()
        if len(column) != steps
    ]
    refuse(f"{name} are wrong", shortened(faults, 6) if steps else ["There are none."])
    check_size(steps, len(values), name)
    series = [Series(label, repr(label), request.elements.heading(label)) for label in values]
    matched = match(series, [], request)
    labels = [series[at].label for at in matched.position]
    table = np.array([values[label] for label in labels], dtype=float).T
    return Table(
        name, labels, matched, table, lambda step, at: f"{name}, step {step} of {labels[at]!r}"
    )


@dataclass(frozen=True, eq=False)
class _Rows:
    """A file's rows, of the series that are asked for."""

    series: list[Series]
    matched: Matched
    cells: pd.DataFrame
    valued: list[int]
    numbers: Floats
    """Rows × `valued`."""
    meter: Ints
    """By row."""
    column: Ints
    """By matched element, its position in meters × `valued`."""


def read_table(path: Path, part: str | None, request: Request) -> Table:
    layout = find_layout(open_sheet(path, part, request.elements), request)
    by_row = layout.meter is not None or layout.qualifiers
    rows, sheet = (_long_rows if by_row else _wide_rows)(layout, request), layout.sheet
    meter, valued, column, lines = rows.meter, rows.valued, rows.column, rows.cells.index
    time, step = _steps(layout, rows.cells, meter, request)
    steps, meters = int(step.max()) + 1, int(meter.max()) + 1
    check_size(steps, max(meters * len(valued), len(column)), sheet.name)
    values = np.full((steps * meters, len(valued)), np.nan)
    values[step * meters + meter] = rows.numbers
    labels = [rows.series[at].label for at in rows.matched.position]

    def place(at_step: int, at: int) -> str:
        own, value = divmod(int(column[at]), len(valued))
        later = np.flatnonzero((meter == own) & (step >= at_step))
        if len(later) and step[row := later[step[later].argmin()]] == at_step:
            cell = sheet.place(lines[row], valued[value])
            return cell if layout.meter is None else f"{cell}, of {labels[at]!r}"
        before = f", before {sheet.row_word} {lines[row]}" if len(later) else ""
        return f"{sheet.name}{before}, {labels[at]!r} at {time.written(at_step) if time else ''}"

    by_element = values.reshape(steps, -1)[:, column]
    return Table(sheet.name, labels, rows.matched, by_element, place, time)


def _wide_rows(layout: Layout, request: Request) -> _Rows:
    """The header alone shows whether the body is worth reading."""
    series = _series(layout, {}, layout.sheet.header.line, request)
    matched = match(series, layout.title_units, request)
    wanted, column = np.unique(matched.position, return_inverse=True)
    valued = np.array(list(layout.headings))[wanted].tolist()
    cells, numbers = _body(layout, valued, request)
    return _Rows(series, matched, cells, valued, numbers, np.zeros(len(cells), np.int64), column)


def _long_rows(layout: Layout, request: Request) -> _Rows:
    valued = list(layout.headings)
    cells, numbers = _body(layout, valued, request)
    meter, series = _meters(layout, cells, request)
    matched = match(series, layout.title_units, request)
    own, value = np.divmod(matched.position, len(valued))
    wanted, renumbered = np.unique(own, return_inverse=True)
    # The rows of other tables may have other times.
    if len(wanted) * len(valued) < len(series):
        kept = np.isin(meter, wanted)
        cells, numbers, meter = cells[kept], numbers[kept], np.searchsorted(wanted, meter[kept])
    return _Rows(series, matched, cells, valued, numbers, meter, renumbered * len(valued) + value)


def _body(layout: Layout, valued: list[int], request: Request) -> tuple[pd.DataFrame, Floats]:
    sheet = layout.sheet
    cells, numbers = sheet.body(valued, list(layout.headings), request.decimal)
    if not len(cells):
        raise InputError(f"{sheet.place(sheet.header.line)}: no values follow the header.")
    used = {*layout.times, *layout.qualifiers, *layout.flags, layout.meter}
    for at in sorted(set(cells.columns) - used):
        if "".join(cells[at].cat.categories).strip():
            line = cells.index[is_filled(cells[at]).argmax()]
            raise sheet.unheaded(line, at, f"{cells.loc[line, at]!r:.60}")
    if layout.flags:
        held: Counter[str] = Counter()
        for at in layout.flags:
            held.update(cells[at].value_counts().head(_MOST_FLAGS).to_dict())
        found = (f"{text!r:.20} ({count:,})" for text, count in held.most_common(_MOST_FLAGS))
        titles = listed((repr(sheet.header.cell(at)[:40]) for at in layout.flags), 2)
        request.remarks.notes.append(
            f"{sheet.name}: every value counts, whatever stands in {titles}: {listed(found)}."
        )
    return cells, numbers


def _series(layout: Layout, told: Mapping[int, str], line: int, request: Request) -> list[Series]:
    """One for each column of values, in the rows whose other cells tell this."""
    sheet = layout.sheet
    said = [
        qualifier(told[at]) or Heading(fault=f"{told[at]!r:.40} is no known unit or quantity.")
        for at in layout.qualifiers
    ]
    if layout.meter is None:
        return [
            Series(sheet.header.cell(at) or each.name, sheet.place(line, at), each.qualified(said))
            for at, each in layout.headings.items()
        ]
    name = meter_name(told[layout.meter])
    place = f"{sheet.place(line, layout.meter)}, {name!r:.60}"
    meter = request.elements.heading(name)
    return [
        Series(name, place, meter.qualified([*said, each])) for each in layout.headings.values()
    ]


def _meters(layout: Layout, cells: pd.DataFrame, request: Request) -> tuple[Ints, list[Series]]:
    """Each row's meter, and the series of one meter after the other."""
    columns = [*layout.qualifiers, *([] if layout.meter is None else [layout.meter])]
    meter, first, texts = _distinct(cells, columns)
    by_meter = [
        _series(layout, dict(zip(columns, told, strict=True)), line, request)
        for told, line in zip(texts, cells.index[first], strict=True)
    ]
    # Spellings of one name are one meter.
    keys = [
        replace(said, name=str(request.elements.candidates(said.name) or plain(said.name)))
        for said in (series[0].heading for series in by_meter)
    ]
    merged, _ = pd.factorize(np.array(keys))
    kept = np.unique(merged, return_index=True)[1]
    return merged[meter], [each for at in kept for each in by_meter[at]]


def _distinct(cells: pd.DataFrame, columns: list[int]) -> tuple[Ints, Ints, list[tuple[str, ...]]]:
    """Each row's code, and each code's first row and cells, in the order of the file."""
    codes = cells[columns[0]].cat.codes.to_numpy()
    for at in columns[1:]:
        column = cells[at].cat
        codes = pd.factorize(codes)[0] * len(column.categories) + column.codes.to_numpy()
    codes = pd.factorize(codes)[0]
    highest = np.maximum.accumulate(codes)
    first = np.searchsorted(highest, np.arange(highest[-1] + 1))
    return codes, first, list(cells.iloc[first][columns].itertuples(index=False, name=None))


def _steps(
    layout: Layout, cells: pd.DataFrame, meter: Ints, request: Request
) -> tuple[Timeline | None, Ints]:
    sheet, lines = layout.sheet, cells.index
    if not layout.times:
        skipped = pd.RangeIndex(sheet.below[0].line, lines[-1]).difference(lines)
        if len(sheet.header.cells) == 1 and sheet.below[0].line > sheet.header.line + 1:
            skipped = skipped.insert(0, sheet.header.line + 1)
        if len(skipped):
            request.remarks.warnings.append(
                f"{sheet.place(skipped[0], 0)}: the row holds no value and is skipped. If it "
                "stands for a step, give it one."
            )
        return None, np.arange(len(cells))
    columns = _time_columns(layout, cells)
    stamp, _, parts = _distinct(cells, columns)
    # Excel gives a date its midnight.
    texts = [
        f"{part[0].removesuffix(_MIDNIGHT)} {part[1]}" if len(part) > 1 else part[0]
        for part in parts
    ]
    label = " ".join(sheet.header.cell(at) for at in columns)
    rows = StampedRows(texts, label, stamp, meter, lambda row: sheet.place(lines[row], columns[0]))
    return order_steps(rows, request.fill is not None, request.remarks)


def _time_columns(layout: Layout, cells: pd.DataFrame) -> list[int]:
    """The first with dates, and the first with times of day if the dates have none."""
    first, header = layout.sheet.below[0], layout.sheet.header
    stamped = [at for at in layout.times if is_stamp(first.cell(at))]
    clocks = [at for at in stamped if ":" in first.cell(at)[:3]]
    dates = [at for at in stamped if at not in clocks]
    if not dates:
        titled = [at for at in layout.times if header.cell(at) and is_time_label(header.cell(at))]
        return (clocks or titled or layout.times)[:1]
    timed = any(":" in text.removesuffix(_MIDNIGHT) for text in cells[dates[0]].cat.categories)
    return dates[:1] if timed else [dates[0], *clocks[:1]]
