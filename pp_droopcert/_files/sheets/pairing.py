"""Several files' steps side by side: by instant where their times allow it, else by row."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_droopcert._files.sheets.request import Remarks
from pp_droopcert._files.sheets.stamps import DAY
from pp_droopcert._files.sheets.table import Table
from pp_droopcert._files.sheets.timeline import JITTER, Timeline, check_size
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.checks import count
from pp_droopcert.errors import InputError

# A common step is at least this share of the shortest one.
_MOST_PARTS = 12
_SAME_LENGTH = 0.02


@dataclass(frozen=True, eq=False)
class _Span:
    """A file's steps on the clock that all files share."""

    table: Table
    time: Timeline
    interval: float
    shift: float = 0.0

    @property
    def starts(self) -> Floats:
        return self.time.steady + self.shift

    @property
    def start(self) -> float:
        return float(self.time.steady[0] + self.shift)

    @property
    def end(self) -> float:
        return float(self.time.steady[-1] + self.shift + self.interval)

    @property
    def period(self) -> str:
        return f"{self.time.written(0)} to {self.time.written(-1)}"


def pair(tables: list[Table], remarks: Remarks) -> tuple[pd.Index, list[Floats]]:
    """The labels of the common steps, and each table's values in them."""
    spans = [
        _Span(table, table.time, table.time.interval)
        for table in tables
        if table.time is not None and table.time.interval is not None
    ]
    rows: dict[Table, Ints] = {}
    times = sorted(
        filter(None, (table.time for table in tables)), key=lambda time: time.kind != "date"
    )
    time = times[0] if times else None
    if len(spans) > 1:
        time, rows = _by_instant(spans, remarks)
    whole = all(np.array_equal(at, np.arange(len(table.values))) for table, at in rows.items())
    if len(rows) < len(tables):
        _check_rows(tables, whole, next(table for table in tables if table not in rows))
    labels = pd.RangeIndex(len(tables[0].values)) if time is None else time.labels
    return labels, [table.values if whole else table.values[rows[table]] for table in tables]


def _check_rows(tables: list[Table], whole: bool, untimed: Table) -> None:
    shortest = min(tables, key=lambda table: len(table.values))
    longest = max(tables, key=lambda table: len(table.values))
    if len(shortest.values) != len(longest.values):
        raise InputError(
            f"{shortest.place(len(shortest.values) - 1, 0)}: the profile ends after "
            f"{len(shortest.values):,} steps, but {longest.name} has {len(longest.values):,}."
        )
    if not whole:
        raise InputError(
            f"{untimed.name} has no times, and the other files' rows are not at the same instants. "
            "Add its times."
        )


def _by_instant(spans: list[_Span], remarks: Remarks) -> tuple[Timeline, dict[Table, Ints]]:
    def precision(span: _Span) -> tuple[bool, bool, bool]:
        time = span.time
        return (
            time.kind == "date",
            time.zoned,
            time.zoned and bool((time.wall != time.steady).any()),
        )

    anchor = max(spans, key=precision)
    spans = [span if span is anchor else _placed(span, anchor, remarks) for span in spans]
    grid, interval = _common_steps(spans)
    slack = JITTER * interval
    start, end = max(span.start for span in spans), min(span.end for span in spans)
    kept = (grid.steady > start - slack) & (grid.steady < end - slack)
    if not kept.any():
        raise InputError(f"The profiles share no step. {anchor.table.name} covers {anchor.period}.")
    grid = replace(grid, wall=grid.wall[kept], steady=grid.steady[kept], zoned=False)
    rows = {}
    for span in spans:
        check_size(len(grid.steady), span.table.values.shape[1], span.table.name)
        rows[span.table] = at = np.searchsorted(span.starts, grid.steady + slack).clip(1) - 1
        if lost := len(span.starts) - (at[-1] - at[0] + 1):
            remarks.warnings.append(
                f"{span.table.name}: the files are paired by instant, and the study leaves out "
                f"{count(int(lost), 'step')} that another file lacks. It covers "
                f"{span.time.written(at[0])} to {span.time.written(at[-1])} of this one."
            )
        if span.interval > (1 + _SAME_LENGTH) * interval:
            remarks.notes.append(
                f"{span.table.name}: each value is held for the {_length(span.interval)} from its "
                f"stamp on, in steps of {_length(interval)}. Peaks within that time are not seen."
            )
    return grid, rows


def _placed(span: _Span, anchor: _Span, remarks: Remarks) -> _Span:
    """On the anchor's clock: at its own instants, or from the anchor's start if it is far off."""
    span = replace(span, shift=_clock_shift(span.time, anchor.time))
    name, other = span.table.name, anchor.table.name
    slack = JITTER * min(span.interval, anchor.interval)
    late, over = span.start - anchor.start, span.end - anchor.end
    same_length = abs(late - over) <= slack
    shared = min(span.end, anchor.end) - max(span.start, anchor.start)
    longer = max(span.end - span.start, anchor.end - anchor.start)
    near = max(abs(late), abs(over)) <= DAY and 2 * shared >= longer - slack
    zoned = span.time.zoned and anchor.time.zoned
    # Without offsets, a lag of one step is most likely a file that stamps the end of each.
    lagging = same_length and not zoned and abs(abs(late) - span.interval) <= slack
    lagging &= abs(span.interval - anchor.interval) <= slack
    if (near and not lagging) or (
        zoned and shared > 0 and span.time.wall[0] == anchor.time.wall[0]
    ):
        if anchor.time.zoned and not span.time.zoned:
            remarks.warnings.append(
                f"{name} states no UTC offset, so its times are taken to be on the clock of "
                f"{other}, which starts at {anchor.time.written(0)}. If they are not, add theirs."
            )
        return span
    if not same_length:
        raise InputError(
            f"{name} covers {span.period}, in steps of {_length(span.interval)}, but {other} "
            f"{anchor.period}, in steps of {_length(anchor.interval)}. They need the same period."
        )
    remarks.warnings.append(
        f"{name} starts at {span.time.written(0)}, but {other} at {anchor.time.written(0)}. "
        "Their steps are paired by position."
    )
    return replace(span, shift=span.shift - late)


def _clock_shift(time: Timeline, anchor: Timeline) -> float:
    """What puts a file's steady times on the anchor's, if both show the same wall clock."""
    if time.zoned and anchor.zoned:
        return 0.0
    days = DAY * round((anchor.wall[0] - time.wall[0]) / DAY) if time.kind == "clock" else 0
    begin = max(time.wall[0] + days, anchor.wall[0])

    def ahead(line: Timeline, wall: float) -> float:
        at = np.argmax(line.wall >= wall)
        return float(line.wall[at] - line.steady[at])

    return days + ahead(time, begin - days) - ahead(anchor, begin)


def _common_steps(spans: list[_Span]) -> tuple[Timeline, float]:
    """The finest file's steps, split so that each other file's are a whole number of them."""
    least = min(span.interval for span in spans)
    fine = [span for span in spans if span.interval <= (1 + _SAME_LENGTH) * least]
    finest = max(fine, key=lambda span: span.time.kind == "date")
    ratios = np.array([span.interval / finest.interval for span in spans])
    for parts in range(1, _MOST_PARTS + 1):
        if np.abs(ratios * parts - np.round(ratios * parts)).max() <= _SAME_LENGTH:
            within = np.arange(parts) * finest.interval / parts
            wall, steady = (
                np.add.outer(each, within).ravel() for each in (finest.time.wall, finest.starts)
            )
            return replace(finest.time, wall=wall, steady=steady), finest.interval / parts
    lengths = ", ".join(f"{span.table.name} {_length(span.interval)}" for span in spans[:4])
    raise InputError(f"The files' steps have no common length: {lengths}.")


def _length(seconds: float) -> dt.timedelta:
    return dt.timedelta(seconds=round(seconds) if seconds >= 10 else seconds)
