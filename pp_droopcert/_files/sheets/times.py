"""A profile's time column: read in the usual spellings, and checked for gaps."""

import datetime as dt
import re
import warnings
from collections.abc import Callable
from typing import TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from pp_droopcert._files.sheets.columns import plain
from pp_droopcert._files.sheets.numbers import EXACT_POINT
from pp_droopcert._model.arrays import Bools, Floats
from pp_droopcert.errors import DroopCertWarning, InputError

_LABEL = re.compile(
    r"(?:date|time|stamp|step|index|hour|minute|period|datum|uhrzeit|zeit|stempel|punkt|schritt"
    r"|stunde|utc|local|unnamed: 0|[ _/-])*(?:[\[(].*[\])])?|t|nr\.?|#"
)
_CLOCK = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)?(?: uhr)? ?(?P<zone>z|utc|[-+]\d\d(?::?\d\d)?)?"
)
_DATE = r"(?P<a>\d{4}|\d{1,2})(?P<mark>[-./]) ?(?P<b>\d{1,2})(?P=mark) ?(?P<c>\d{4}|\d{1,2})"
_STAMP = re.compile(rf"(?:{_DATE})?(?:(?:^|t|,? ){_CLOCK})?")
_MONTH_NAME = re.compile(r"(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec).*\d\d")
_HOUR, _DAY = 3600, 86_400
# Spreadsheets count days; these are 1982 to 2064, and 1970.
_SERIAL_DAYS, _SERIAL_1970 = (30_000, 60_000), 25_569
# Between them, these zones have the dates on which most of the world's clocks change.
_ZONES = (
    *("Europe/Berlin", "America/New_York", "Australia/Sydney", "Pacific/Auckland"),
    *("America/Santiago", "Asia/Jerusalem", "Africa/Cairo"),
)

Place: TypeAlias = Callable[[int], str]
Times: TypeAlias = tuple[pd.Index, dt.timedelta | None]
"""The steps' labels and, for dates, their spacing."""


def is_time_column(label: str, first: str) -> bool:
    """Whether a column that belongs to no element holds times or counts the steps."""
    text = plain(first)
    if text and (_STAMP.fullmatch(text) or _MONTH_NAME.search(text)):
        return True
    return bool(_LABEL.fullmatch(plain(label)) and (label.strip() or text in ("0", "1")))


def parse_times(columns: list[list[str]], place: Place) -> Times:
    """Read the time columns. Date and clock time may be two of them."""
    columns = [[plain(cell.replace(EXACT_POINT, ".")) for cell in column] for column in columns]
    stamped = [column for column in columns if not re.fullmatch(r"[-+]?\d*[.,]?\d+", column[0])]
    if not stamped:
        return _counter(columns[0], place)
    clocks = [column for column in stamped if re.fullmatch(_CLOCK, column[0])]
    dates = [column for column in stamped if not re.fullmatch(_CLOCK, column[0])]
    if not dates:
        return _clock_times(clocks[0], place), None
    texts = dates[0]
    # Excel gives a date its midnight.
    if clocks and not any(":" in text.removesuffix(" 00:00:00") for text in texts):
        days = (text.removesuffix(" 00:00:00") for text in texts)
        texts = [f"{day} {clock}" for day, clock in zip(days, clocks[0], strict=True)]
    return _dates(texts, place)


def _counter(texts: list[str], place: Place) -> Times:
    """Step numbers, or a spreadsheet's dates that have lost their format."""
    numbers = pd.to_numeric(pd.Series(texts).str.replace(",", "."), errors="coerce").to_numpy()
    if (wrong := ~np.isfinite(numbers)).any():
        raise _unreadable(texts, int(wrong.argmax()), place)
    days = numbers.astype(float)
    if _SERIAL_DAYS[0] < days.min() and days.max() < _SERIAL_DAYS[1] and 0 < _usual_step(days) < 1:
        return _labelled(np.round((days - _SERIAL_1970) * _DAY), 0, texts, place)
    _spacing(days, texts, place)
    return pd.Index(numbers), None


def _clock_times(texts: list[str], place: Place) -> pd.Index:
    wall, _ = _seconds(texts, False, place, day="1970-01-01 ")
    seconds = wall[0] + np.concatenate([[0], np.cumsum(np.diff(wall) % _DAY)])
    _spacing(seconds, texts, place)
    return pd.to_timedelta(seconds, unit="s").rename("time")


def _dates(texts: list[str], place: Place) -> Times:
    """A date such as 01/02/2024 is read in the order that gives valid and even steps."""
    first = _STAMP.fullmatch(texts[0])
    either_order = bool(first and first["a"] and len(first["a"]) < 4 and first["mark"] != ".")
    readings, errors = [], []
    for day_first in (False, True) if either_order else (True,):
        try:
            readings.append(_seconds(texts, day_first, place))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]

    def roughness(reading: tuple[Floats, Floats]) -> tuple[int, float]:
        steady = _without_daylight_saving(reading[0] - reading[1])
        return int(_uneven(steady).sum()), float(np.ptp(steady))

    # A gap spoils both orders, and the right one is then the more even.
    best, *others = sorted(readings, key=roughness)
    times = _labelled(*best, texts, place)
    if any(roughness(other) == roughness(best) and other[0][0] != best[0][0] for other in others):
        warnings.warn(
            f"{place(0)}: {texts[0]!r} is read with the month first, but could have the day "
            "first. Only the steps' labels depend on it.",
            DroopCertWarning,
            stacklevel=2,
        )
    return times


def _labelled(wall: Floats, offset: Floats | int, texts: list[str], place: Place) -> Times:
    interval = _spacing(_without_daylight_saving(wall - offset), texts, place)
    index = pd.to_datetime(np.round(wall * 1e3).astype(np.int64), unit="ms").rename("time")
    return index, None if interval is None else dt.timedelta(seconds=round(interval, 3))


def _seconds(
    texts: list[str], day_first: bool, place: Place, day: str = ""
) -> tuple[Floats, Floats]:
    """Each stamp's wall-clock time since 1970, and its stated offset from UTC."""
    result = np.empty((2, len(texts)))
    for row, text in enumerate(texts):
        try:
            result[:, row] = _stamp(day + text if text else text, day_first)
        except (ValueError, OverflowError):
            raise _unreadable(texts, row, place) from None
    return result[0], result[1]


def _stamp(text: str, day_first: bool) -> tuple[float, float]:
    if not _STAMP.fullmatch(text) and _MONTH_NAME.search(text):
        text = pd.Timestamp(text).isoformat(" ")
    parts = _STAMP.fullmatch(text)
    if not parts or not parts["a"]:
        raise ValueError(text)
    a, b, c = int(parts["a"]), int(parts["b"]), int(parts["c"])
    year, month, day = (a, b, c) if a > 31 else (c, b, a) if day_first else (c, a, b)
    year += 0 if year > 99 else 1900 if year > 68 else 2000
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    clock = hour * _HOUR + minute * 60 + float((parts["second"] or "0").replace(",", "."))
    if minute > 59 or clock > _DAY or not 1800 < year < 2200:
        raise ValueError(text)
    zone = (parts["zone"] or "").strip("zutc").replace(":", "") or "+00"
    offset = int(zone[:3]) * _HOUR + int(zone[0] + (zone[3:] or "0")) * 60
    return (dt.date(year, month, day) - dt.date(1970, 1, 1)).days * _DAY + clock, offset


def _without_daylight_saving(seconds: Floats) -> Floats:
    """Undo each jump by an hour in a night in which clocks change in that direction."""
    jumps = np.diff(seconds) - _usual_step(seconds)
    shift = np.zeros(len(seconds))
    seen = set()
    for row in np.flatnonzero(np.abs(jumps) == _HOUR):
        day, clock = divmod(seconds[row] + 2 * _HOUR, _DAY)
        if clock <= 6 * _HOUR and day not in seen and jumps[row] in _clock_changes(int(day)):
            seen.add(day)
            shift[row + 1] = jumps[row]
    return seconds - np.cumsum(shift)


def _clock_changes(day: int) -> set[float]:
    """The shifts of any zone's clock, in seconds, in the night before a day since 1970."""
    noon = dt.datetime(1970, 1, 1, 12) + dt.timedelta(days=day)
    noons = (noon.replace(tzinfo=ZoneInfo(zone)) for zone in _ZONES)
    return {_DAY - (at.timestamp() - (at - dt.timedelta(days=1)).timestamp()) for at in noons}


def _usual_step(times: Floats) -> float:
    steps = np.diff(times)
    steps = np.sort(steps[steps > 0])
    return float(steps[(len(steps) - 1) // 2]) if len(steps) else 0.0


def _uneven(times: Floats) -> Bools:
    """The steps off the usual spacing. Loggers' stamps may jitter a little."""
    usual = _usual_step(times)
    return np.abs(np.diff(times) - usual) >= 0.1 * usual


def _spacing(times: Floats, texts: list[str], place: Place) -> float | None:
    uneven = _uneven(times)
    if uneven.any():
        row = int(uneven.argmax()) + 1
        step = times[row] - times[row - 1]
        if step <= 0:
            cause = "The step is repeated." if step == 0 else "The steps must ascend in time."
        else:
            cause = "There is a gap." if step > _usual_step(times) else "The steps are uneven."
        raise InputError(
            f"{place(row)}: {texts[row]!r} follows {texts[row - 1]!r}. {cause} If the rows are "
            "meant as separate points, remove the time column."
        )
    return _usual_step(times) if len(times) > 1 else None


def _unreadable(texts: list[str], row: int, place: Place) -> InputError:
    if not texts[row]:
        return InputError(f"{place(row)}: the time is missing.")
    return InputError(
        f"{place(row)}: {texts[row]!r:.60} is not a time. Write it as 2024-01-31 13:45, "
        "31.01.2024 13:45 or 1/31/2024 1:45 PM."
    )
