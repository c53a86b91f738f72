"""Warnings of values that were read as written, yet are hardly what was meant."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pp_droopcert._files.sheets.request import Request
from pp_droopcert._files.sheets.stamps import DAY
from pp_droopcert._files.sheets.table import Table
from pp_droopcert._files.sheets.units import as_unit
from pp_droopcert._model.arrays import Bools, Floats
from pp_droopcert._model.checks import listed
from pp_droopcert._pandapower.net.values import column_at

# A unit that is one step off moves a peak of 10 to 500 % of the rating beyond these ratios.
_PLAUSIBLE = (0.005, 100)
# A value this many times beyond what is expected of it is named.
_FAR = 10
# Where a series in per unit peaks.
_PEAK_SHARE = (0.2, 1.05)
# A plant's panels may be this much larger than its inverter.
_OVERSIZED = 1.5
_CHECK = "Check the unit."

_Oddities: TypeAlias = Iterator[tuple[Bools, str, str]]
"""The odd elements, how their values look, and what to do."""


def ratings(table: Table, request: Request) -> Floats:
    """By element, the largest power that its row states, in MVA."""
    names = request.elements.rows.filter(regex=r"^(sn_mva|p\w*_mw|q\w*_mvar)$").columns
    return np.asarray(np.fmax.reduce([np.abs(in_net(table, request, name)) for name in names]))


def in_net(table: Table, request: Request, column: str) -> Floats:
    """By element, its number in a column of the net's table, or NaN."""
    return column_at(request.elements.rows, column, table.matched.elements)


@dataclass(frozen=True, eq=False)
class _Peaks:
    """All by element."""

    low: Floats
    high: Floats
    written: Floats
    """The larger side, in the file's unit."""
    mega: Floats
    rated: Floats
    own: Floats
    """The table value."""
    share: Bools


def check_plausible(table: Table, per_mega: Floats, request: Request) -> None:
    """One warning for each kind of oddity, with the cell of its first peak."""
    peaks, named = _peaks(table, per_mega, request), np.zeros(len(per_mega), dtype=bool)
    for odd, look, advice in (
        *_readings(table, peaks),
        *_signs(peaks, request),
        *_shares(table, peaks, request),
        *_sizes(table, peaks, request),
    ):
        if (odd := odd & ~named).any():
            named |= odd
            at = int(odd.argmax())
            step = int(np.abs(table.values[:, at]).argmax())
            names = listed(dict.fromkeys(repr(table.labels[at]) for at in np.flatnonzero(odd)), 4)
            value = table.values[step, at]
            request.remarks.warnings.append(
                f"{table.place(step, at)}: the values of {names} look {look}. Here {value:g} is "
                f"read as {value / per_mega[at] * 1e3:.4g} kVA, against a rating of "
                f"{peaks.rated[at] * 1e3:.4g} kVA. {advice}"
            )


def _peaks(table: Table, per_mega: Floats, request: Request) -> _Peaks:
    low, high = table.values.min(axis=0), table.values.max(axis=0)
    written = np.maximum(high, -low)
    own = in_net(table, request, request.elements.column)
    mega = written / np.abs(per_mega)
    share = table.matched.of_kind("share")
    return _Peaks(low, high, written, mega, ratings(table, request), own, share)


def _readings(table: Table, peaks: _Peaks) -> _Oddities:
    energy = table.matched.of_kind("energy")
    if energy.any() and table.time:
        rising = energy & (np.diff(table.values, axis=0) >= 0).all(axis=0)
        # Over a morning, a plant's energy for each step rises too.
        long = np.ptp(table.time.steady) >= DAY / 2 and len(table.values) > _FAR
        rising &= (peaks.high > peaks.low) & (long | (peaks.mega > _FAR * peaks.rated))
        yield rising, "like meter readings, as they never fall", "Give the energy of each step."


def _signs(peaks: _Peaks, request: Request) -> _Oddities:
    table, column = request.elements.key
    if column.startswith("p") and table.endswith(("load", "sgen")):
        above, below = np.maximum(peaks.high, 0), np.maximum(-peaks.low, 0)
        turned = np.where(
            (peaks.own < 0) & ~peaks.share, above > _FAR * below, below > _FAR * above
        )
        positive = "Generation" if table.endswith("sgen") else "Consumption"
        yield turned, "as if their sign were turned", f"{positive} counts as positive."


def _shares(table: Table, peaks: _Peaks, request: Request) -> _Oddities:
    """Per unit taken for per cent or for a power, and the other way round."""
    written, used = peaks.written, peaks.written > 0
    percent = np.array([unit == as_unit("%") for unit in table.matched.units])
    within_one = written.max() <= _PEAK_SHARE[1]
    yield peaks.share & ~percent & (written > _FAR), "like per cent", _CHECK
    yield percent & used & within_one, "like per unit", _CHECK
    if request.elements.column.startswith("p") and not peaks.share.any():
        look = "like shares of the table value"
        off = (peaks.mega * _FAR < peaks.rated) | (peaks.mega > _FAR * peaks.rated)
        if within_one and (off & (peaks.rated > 0) & (written > _PEAK_SHARE[0]))[used].all():
            yield used, look, "If they are, their unit is pu."
        if (written == 100).all() and np.ptp(peaks.rated) > 0:
            yield used, look, "If they are, their unit is %."


def _sizes(table: Table, peaks: _Peaks, request: Request) -> _Oddities:
    mega, rated = peaks.mega, peaks.rated
    # Reactive power may be tiny beside the rating, so only its own table value can show it low.
    floor = np.abs(peaks.own) if request.elements.column.startswith("q") else rated
    yield (rated > 0) & (mega > _PLAUSIBLE[1] * rated), "a thousand times too large", _CHECK
    small = (mega > 0) & (mega < _PLAUSIBLE[0] * floor) & ~peaks.share
    yield small, "a thousand times too small", _CHECK
    if request.elements.key == ("sgen", "p_mw"):
        stated = in_net(table, request, "sn_mva") > 0
        yield stated & (mega > _OVERSIZED * rated), "too large for the plant", _CHECK
