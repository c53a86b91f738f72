"""From the stamps of a file's rows, in any order, to evenly spaced steps."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from pp_droopcert import _limits
from pp_droopcert._files.sheets.request import Remarks
from pp_droopcert._files.sheets.stamps import DAY, HOUR, Stamps, read_stamps
from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert.errors import InputError

JITTER = 0.1
"""The share of a step by which a logger's stamps may be off."""
TO_FILL = "To fill gaps, set fill='linear', 'previous' or 'zero'."
# So many equal gaps in a row are a longer step.
_LONGER_STEPS = 3
# Rows are in order if no more than this share of them steps back.
_RARE = 0.1
# Between them, these zones have the dates on which most of the world's clocks change.
_ZONES = (
    *("Europe/Berlin", "America/New_York", "Australia/Sydney", "Pacific/Auckland"),
    *("America/Santiago", "Asia/Jerusalem", "Africa/Cairo"),
)


@dataclass(frozen=True, eq=False)
class Timeline:
    kind: str
    """As that of `Stamps`."""
    wall: Floats
    """Each step's start as the file writes it."""
    steady: Floats
    """The same without the clock's changes. It is UTC if `zoned`."""
    zoned: bool

    @property
    def interval(self) -> float | None:
        """In seconds."""
        steps = len(self.steady) - 1
        return float(np.ptp(self.steady) / steps) if steps and self.kind != "count" else None

    @property
    def labels(self) -> pd.Index:
        if self.kind == "count":
            whole = (self.wall % 1 == 0).all()
            return pd.Index(self.wall.astype(np.int64) if whole else self.wall)
        convert = pd.to_datetime if self.kind == "date" else pd.to_timedelta
        return convert(np.round(self.wall * 1e3).astype(np.int64), unit="ms").rename("time")

    def written(self, step: int) -> str:
        one = replace(self, wall=self.wall[[step]])
        text = str(one.labels[0]).removeprefix("0 days ")
        offset = (self.wall[step] - self.steady[step]) / HOUR
        return f"{text} UTC{offset:+g}".removesuffix("+0") if self.zoned else text


@dataclass(frozen=True, eq=False)
class StampedRows:
    texts: list[str]
    """The distinct stamps, in the order of their first rows."""
    label: str
    stamp: Ints
    """By row."""
    meter: Ints
    """By row, from 0. The rows of a wide file are all of one."""
    place: Callable[[int], str]

    def text(self, row: int) -> str:
        return self.texts[self.stamp[row]].strip()

    def first_place(self, stamp: int) -> str:
        return self.place(int(np.argmax(self.stamp == stamp)))


def order_steps(rows: StampedRows, with_gaps: bool, remarks: Remarks) -> tuple[Timeline, Ints]:
    """The steps, with those that the file leaves out, and the step of each row."""
    stamps = _likeliest(read_stamps(rows.texts, rows.label, rows.first_place), rows, remarks)
    if stamps.kind == "clock" and not rows.meter.any():
        stamps, rows = _past_midnight(stamps, rows)
    instants, first, rank = np.unique(
        stamps.wall - (0 if stamps.offset is None else stamps.offset), True, True
    )
    slot, order = _with_repeated_hours(instants, rank[rows.stamp], rows, stamps, remarks)
    steady = instants[order]
    if stamps.kind == "date" and stamps.offset is None:
        steady = _without_daylight_saving(steady)
    step = _even_steps(steady, slot, rows, with_gaps)
    _check_order(step[slot], steady, rows, remarks)
    every = np.arange(step[-1] + 1)
    filled = np.interp(every, step, steady)
    ahead = (stamps.wall[first][order] - steady)[np.searchsorted(step, every, "right") - 1]
    return Timeline(stamps.kind, filled + ahead, filled, stamps.offset is not None), step[slot]


def check_size(steps: int, series: int, place: str) -> None:
    if steps > _limits.MAX_STEPS:
        raise InputError(f"{place}: there are more than the limit of {_limits.MAX_STEPS:,} steps.")
    if steps * series > _limits.MAX_PROFILE_VALUES:
        raise InputError(
            f"{place}: {steps:,} steps of {series:,} series are more than the limit of "
            f"{_limits.MAX_PROFILE_VALUES:,} values."
        )


def _likeliest(readings: list[Stamps], rows: StampedRows, remarks: Remarks) -> Stamps:
    """A date such as 01/02/2024 is read in the order that gives the most even steps."""

    def roughness(stamps: Stamps) -> tuple[int, float]:
        times = np.unique(stamps.wall)
        return int((np.diff(times) > 2 * (HOUR + _usual_step(times))).sum()), float(np.ptp(times))

    best, *others = sorted(readings, key=roughness)
    if any(roughness(each) == roughness(best) and each.wall[0] != best.wall[0] for each in others):
        remarks.warnings.append(
            f"{rows.place(0)}: {rows.text(0)!r} is read with the month first, but could have the "
            "day first."
        )
    return best


def _past_midnight(stamps: Stamps, rows: StampedRows) -> tuple[Stamps, StampedRows]:
    """Times of day run on from row to row, so each row gets a stamp of its own."""
    wall = np.unwrap(stamps.wall[rows.stamp], period=DAY)
    own = replace(rows, texts=[rows.texts[at] for at in rows.stamp], stamp=np.arange(len(wall)))
    return replace(stamps, wall=wall - DAY * (wall.min() // DAY)), own


def _with_repeated_hours(
    instants: Floats, slot: Ints, rows: StampedRows, stamps: Stamps, remarks: Remarks
) -> tuple[Ints, Ints]:
    """Each row's slot and each slot's instant. The hour that autumn repeats gets second slots."""
    meters = int(rows.meter.max()) + 1
    check_size(len(instants), meters, rows.place(len(slot) - 1))
    cell = slot * meters + rows.meter
    seen = np.zeros(len(instants) * meters, dtype=bool)
    seen[cell] = True
    if np.count_nonzero(seen) == len(cell):
        return slot, np.arange(len(instants))
    doubled = np.flatnonzero(np.bincount(cell)[cell] > 1)
    passes = pd.Series(doubled).groupby(cell[doubled])
    turn = passes.cumcount().to_numpy()
    local = stamps.kind == "date" and stamps.offset is None
    twice, at = np.unique(slot[doubled], return_inverse=True)
    allowed = np.array([local and -HOUR in _clock_changes(time) for time in instants[twice]])
    night = (instants[twice] + 2 * HOUR) // DAY
    last = pd.Series(instants[twice]).groupby(night).transform("max").to_numpy()
    allowed &= last - instants[twice] < HOUR
    if (wrong := turn > allowed[at]).any():
        row, earlier = doubled[wrong.argmax()], passes.transform("first")[wrong.argmax()]
        raise InputError(
            f"{rows.place(row)}: {rows.text(row)!r}. The step is repeated, after "
            f"{rows.place(earlier)}."
        )
    later = (turn == 1) != _newest_first(slot, rows.meter, meters)[rows.meter[doubled]]
    slot[doubled[later]] = len(instants) + at[later]
    if meters > 1:
        remarks.notes.append(
            f"{rows.place(doubled[0])}: the hour that the clock repeats has no UTC offset, so its "
            "rows count in the order of the file."
        )
    source = np.concatenate([np.arange(len(instants)), twice])
    order = np.argsort(np.concatenate([instants, last]), kind="stable")
    return np.argsort(order)[slot], source[order]


def _newest_first(slot: Ints, meter: Ints, meters: int) -> Bools:
    ends = pd.Series(slot).groupby(meter).agg(["first", "last"]).reindex(range(meters))
    return np.asarray(ends["first"] > ends["last"])


def _without_daylight_saving(seconds: Floats) -> Floats:
    """Undo each jump by an hour in a night in which clocks change in that direction."""
    jumps = np.diff(seconds) - _usual_step(seconds)
    shift = np.zeros(len(seconds))
    seen = set()
    for row in np.flatnonzero(np.abs(jumps) == HOUR):
        night = (seconds[row] + 2 * HOUR) // DAY
        if night not in seen and jumps[row] in _clock_changes(seconds[row]):
            seen.add(night)
            shift[row + 1] = jumps[row]
    return seconds - np.cumsum(shift)


def _clock_changes(wall: float) -> set[float]:
    """The shifts of any zone's clock, in seconds, if this time lies in a night that has one."""
    day, clock = divmod(wall + 2 * HOUR, DAY)
    if clock > 6 * HOUR:
        return set()
    noon = dt.datetime(1970, 1, 1, 12) + dt.timedelta(days=day)
    noons = (noon.replace(tzinfo=ZoneInfo(zone)) for zone in _ZONES)
    return {DAY - (at.timestamp() - (at - dt.timedelta(days=1)).timestamp()) for at in noons}


def _usual_step(times: Floats) -> float:
    steps = np.diff(times)
    steps = np.sort(steps[steps > 0])
    return float(steps[(len(steps) - 1) // 2]) if len(steps) else 1.0


def _even_steps(steady: Floats, slot: Ints, rows: StampedRows, with_gaps: bool) -> Ints:
    """Each slot's step. A gap skips some."""
    apart = np.diff(steady) / _usual_step(steady)
    skips = np.round(apart)
    run = pd.Series(skips).rolling(_LONGER_STEPS)
    longer = np.roll((run.min() == run.max()) & (skips > 1), 1 - _LONGER_STEPS)
    for wrong, cause in (
        (apart <= 0, "The step is repeated."),
        ((np.abs(apart - skips) >= JITTER) | (skips == 0), "The steps are uneven."),
        (longer, "The steps are longer from here on. A file has one step length."),
        ((skips > 1) & (not with_gaps), f"There is a gap. {TO_FILL}"),
    ):
        if wrong.any():
            before, row = (int(np.argmax(slot == wrong.argmax() + at)) for at in (0, 1))
            raise InputError(
                f"{rows.place(row)}: {rows.text(row)!r} follows {rows.text(before)!r}. {cause}"
            )
    far = int(np.argmax(slot == skips.argmax() + 1)) if len(skips) else 0
    check_size(int(skips.sum()) + 1, int(rows.meter.max()) + 1, rows.place(far))
    return np.concatenate([[0], np.cumsum(skips)]).astype(np.int64)


def _check_order(step: Ints, steady: Floats, rows: StampedRows, remarks: Remarks) -> None:
    """A long file may have any order, unless it looks like days that end at 00:00."""
    own = np.flatnonzero(rows.meter == 0)
    moves = np.diff(step[own])
    odd = moves * np.sign(np.sign(moves).sum() + 0.5) < 0
    if rows.meter.any():
        back_a_day = np.abs(moves) == round(DAY / _usual_step(steady)) - 1
        odd &= back_a_day & (odd.sum() <= len(odd) * _RARE)
    if odd.any():
        before, row = own[odd.argmax()], own[odd.argmax() + 1]
        remarks.warnings.append(
            f"{rows.place(row)}: {rows.text(row)!r} follows {rows.text(before)!r}. The rows are "
            "put in the order of their stamps, so check that those are right."
        )
