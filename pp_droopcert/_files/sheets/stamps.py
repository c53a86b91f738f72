"""Time stamps in their usual spellings, as seconds."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_droopcert._files.sheets.headings import plain
from pp_droopcert._files.sheets.numbers import is_number
from pp_droopcert._model.arrays import Floats
from pp_droopcert.errors import InputError

HOUR, DAY = 3600, 86_400
_LABEL = re.compile(
    r"(?:date|time|stamp|step|index|hour|minute|period|datum|uhrzeit|zeit|stempel|punkt|schritt"
    r"|stunde|utc|local|unix|epoch|unnamed: 0|[ _/-])*(?:[\[(].*[\])])?|t|nr\.?|#"
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY_AND_MONTH = rf"\d{{1,4}}\.?[ /-]?{_MONTH}|{_MONTH}[ /-]\d{{1,2}}[a-z]{{0,2}}"
_DATE = rf"\d{{1,4}}(?:[-./] ?\d{{1,4}}){{2}}|(?:[a-z]+,? )?(?:{_DAY_AND_MONTH}),?[ /-]?\d{{2,4}}"
_ZONE = r"(?:z|utc|gmt|ces?t|mes?z)?(?:[-+]\d\d?(?::?\d\d)?)?"
_CLOCK = (
    r"(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    rf" ?(?P<half>[ap]m)?(?: uhr)? ?(?P<zone>{_ZONE})"
)
# An interval, such as "12:00 - 12:15", counts by its start.
_STAMP = re.compile(rf"(?P<date>{_DATE})?(?:(?:^|t|,? ){_CLOCK}(?: - .*\d:\d\d.*)?)?")
_ZONE_IN_LABEL = re.compile(r"(?<![a-z])(?:utc|gmt)(?:[-+]\d\d?(?::?\d\d)?)?(?![a-z])")
_NAMED_ZONES = {"cet": HOUR, "mez": HOUR, "cest": 2 * HOUR, "mesz": 2 * HOUR}
# Spreadsheets count days, these being 1982 to 2064, and Unix counts seconds, here from 1998 on.
_SERIAL_DAYS, _SERIAL_1970 = (30_000, 60_000), 25_569
_UNIX_SECONDS = (9e8, 4e9)
_YEARS = pd.Timestamp("1801-01-01"), pd.Timestamp("2199-12-31")


@dataclass(frozen=True, eq=False)
class Stamps:
    kind: str
    """`"date"`, `"clock"` for times of day alone, or `"count"` for step numbers."""
    wall: Floats
    """As written: seconds since 1970 or since midnight, or the number."""
    offset: Floats | None = None
    """From UTC, if the file states it."""


def is_stamp(cell: str) -> bool:
    return bool(0 < len(cell) < 80 and (text := plain(cell)) and _STAMP.fullmatch(text))


def is_time_label(label: str) -> bool:
    return len(label) < 80 and bool(_LABEL.fullmatch(plain(label)))


def is_unix_time(cell: str) -> bool:
    return bool(re.fullmatch(r"1\d{9}(?:000)?", cell.strip()))


def read_stamps(texts: Sequence[str], label: str, place: Callable[[int], str]) -> list[Stamps]:
    """Each reading of distinct stamps: two if they may have the month or the day first."""
    cells = pd.Series(texts, dtype=object).map(plain)

    def check(wrong: pd.Series) -> None:
        if wrong.any():
            raise _unreadable(cells[wrong.idxmax()], place(wrong.idxmax()))

    if is_number(cells[0]):
        numbers = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").astype(float)
        check(~np.isfinite(numbers))
        return [_counted(numbers.to_numpy())]
    parts = cells.str.extract(f"^(?:{_STAMP.pattern})$")
    clock = _clock(parts)
    check((parts.date.isna() & parts.hour.isna()) | (clock > DAY))
    if pd.isna(parts.date[0]):
        check(parts.date.notna())
        return [Stamps("clock", clock.to_numpy())]
    offset = _offsets(parts.zone.fillna(""), label)
    if offset is not None:
        check(offset.isna())
    readings = sorted(_days(parts.date.fillna("")), key=lambda days: days.isna().sum())
    check(readings[0].isna())
    stated = None if offset is None else offset.to_numpy(float)
    return [
        Stamps("date", (days + clock).to_numpy(), stated) for days in readings if days.notna().all()
    ]


def _counted(numbers: Floats) -> Stamps:
    """Step numbers, Unix times, or a spreadsheet's dates that have lost their format."""
    low, high = numbers.min(), numbers.max()
    if _SERIAL_DAYS[0] < low and high < _SERIAL_DAYS[1] and 0 < high - low < len(numbers) - 1:
        return Stamps("date", np.round((numbers - _SERIAL_1970) * DAY))
    for per_second in (1, 1000):
        if _UNIX_SECONDS[0] < low / per_second and high / per_second < _UNIX_SECONDS[1]:
            return Stamps("date", numbers / per_second, np.zeros(len(numbers)))
    return Stamps("count", numbers)


def _clock(parts: pd.DataFrame) -> pd.Series:
    hour, minute = (parts[name].astype(float).fillna(0) for name in ("hour", "minute"))
    second = parts.second.fillna("0").str.replace(",", ".").astype(float)
    hour = hour.where(parts.half.isna(), hour % 12 + 12 * (parts.half == "pm"))
    return hour * HOUR + minute * 60 + second


def _offsets(zones: pd.Series, label: str) -> pd.Series | None:
    """Seconds ahead of UTC, from the stamps or else from the column's title. NaN if left out."""

    def seconds(zone: str) -> float:
        name, sign, hours, minutes = re.findall(r"^([a-z]*)([-+]?)(\d\d?)?:?(\d\d)?", zone)[0]
        ahead = int(hours or 0) * HOUR + int(minutes or 0) * 60
        return _NAMED_ZONES.get(name, 0) + (-ahead if sign == "-" else ahead)

    if (zones == "").all() and (titled := _ZONE_IN_LABEL.search(plain(label))):
        zones = zones + titled[0]
    stated = {zone: seconds(zone) for zone in zones.unique() if zone}
    return zones.map(stated) if stated else None


def _days(dates: pd.Series) -> list[pd.Series]:
    """Seconds since 1970 in each order of day and month that the spelling allows."""
    first, (codes, distinct) = dates[0], pd.factorize(dates)
    if re.search("[a-z]", first):
        orders = [["mixed"]]
    else:
        distinct = distinct.str.replace(r"[-./] ?", "-", regex=True)
        day_first, month_first = ["%d-%m-%Y", "%d-%m-%y"], ["%m-%d-%Y", "%m-%d-%y"]
        either = not re.match(r"\d{4}|.*\.", first)
        orders = [[*order, "%Y-%m-%d"] for order in [month_first] * either + [day_first]]
    readings = []
    for forms in orders:
        tried = [pd.to_datetime(distinct, format=form, errors="coerce") for form in forms]
        days = pd.DataFrame(dict(enumerate(tried))).bfill(axis=1)[0]
        seconds = (days.where(days.between(*_YEARS)) - pd.Timestamp(0)).dt.total_seconds()
        readings.append(pd.Series(seconds.to_numpy()[codes]))
    return readings


def _unreadable(text: str, place: str) -> InputError:
    if not text:
        return InputError(f"{place}: the time is missing.")
    return InputError(
        f"{place}: {text!r:.60} is not a time like the others. Write all as 2024-01-31 13:45, "
        "31.01.2024 13:45 or 1/31/2024 1:45 PM."
    )
