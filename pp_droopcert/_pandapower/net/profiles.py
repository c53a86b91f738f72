"""A user's or SimBench's profiles in low-rank form. Nothing here is steps × elements."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._limits import MAX_STEPS
from pp_droopcert._model.arrays import Bools, Floats
from pp_droopcert._model.checks import listed, refuse, suggestion
from pp_droopcert._model.inputs import Inputs, Profiles
from pp_droopcert._pandapower.net.series import SERIES_KEYS, Column, Columns
from pp_droopcert._pandapower.net.tables import named
from pp_droopcert._pandapower.net.values import numbers
from pp_droopcert.errors import InputError

_HEADLINE = "The profiles cannot be used"
_ROUNDING = 8 * np.finfo(float).eps
_SIMBENCH = {
    ("load", "p_mw"): (("load",), "_pload"),
    ("load", "q_mvar"): (("load",), "_qload"),
    ("sgen", "p_mw"): (("powerplants", "renewables"), ""),
    ("gen", "p_mw"): (("powerplants",), ""),
    ("storage", "p_mw"): (("storage",), ""),
}


@dataclass(frozen=True, eq=False)
class TimeSeries:
    profiles: Profiles
    given: Bools
    """By input: whether it has a profile. The others keep their table value."""
    labels: pd.Index
    """Of the steps. SimBench's are still text, since parsing them is slow; see `step_times`."""
    simbench: bool = False

    @classmethod
    def of_table(cls, values: Floats) -> "TimeSeries":
        """One step."""
        one_step = Profiles(np.ones((1, 1)), np.zeros(len(values), dtype=np.int64), values)
        return cls(one_step, np.zeros(len(values), dtype=bool), pd.RangeIndex(1))


class _Shapes:
    """Collects columns, and keeps one shape for all that are proportional to within rounding."""

    def __init__(self, steps: int) -> None:
        if steps > MAX_STEPS:
            raise InputError(f"The profiles have {steps:,} steps; the limit is {MAX_STEPS:,}.")
        self._probe = np.random.default_rng(0).random(steps) / steps
        self._columns: list[Floats] = []
        self._by_print: dict[float, list[int]] = {}
        self.add(np.ones(steps))

    def add(self, column: Floats) -> tuple[int, float]:
        """The column's shape and its scale."""
        peak = column[np.abs(column).argmax()]
        if peak == 0:
            return 0, 0.0
        shape = column / peak
        alike = self._by_print.setdefault(round(float(shape @ self._probe), 11), [])
        for known in alike:
            if np.abs(shape - self._columns[known]).max() <= _ROUNDING:
                return known, peak
        alike.append(len(self._columns))
        self._columns.append(shape)
        return alike[-1], peak

    def profiles(self, shape_of: Any, scale: Floats) -> Profiles:
        return Profiles(np.stack(self._columns, axis=1), shape_of, scale)


def step_times(labels: pd.Index) -> pd.Index:
    """SimBench's stamps as times. They are German local time, with its daylight saving."""
    try:
        naive = pd.DatetimeIndex(pd.to_datetime(labels, format="%d.%m.%Y %H:%M"), name="time")
    except (TypeError, ValueError):
        return labels
    # The repeated hour is summer time when it first appears.
    times = naive.tz_localize("Europe/Berlin", ambiguous=~naive.duplicated(), nonexistent="NaT")
    return naive if times.hasnans else times


def from_simbench(net: Any, inputs: Inputs, values: Floats) -> TimeSeries | None:
    """From the SimBench profiles of the user's net, if it has any."""
    if not isinstance(own := net.get("profiles"), Mapping):
        return None
    frames = {
        name: frame
        for name, frame in own.items()
        if isinstance(frame, pd.DataFrame) and len(frame) and set(frame.columns) - {"time"}
    }
    if not frames:
        return None
    _check_lengths({f"net.profiles[{name!r}]": frame for name, frame in frames.items()})
    first = next(iter(frames.values()))
    shapes, faults = _Shapes(len(first)), []
    shape_of, scale = np.zeros(inputs.size, dtype=np.int64), values.copy()
    given = np.zeros(inputs.size, dtype=bool)
    for (table, column), at in inputs.groups().items():
        if (table, column) not in _SIMBENCH or "profile" not in net[table]:
            continue
        sources, suffix = _SIMBENCH[table, column]
        codes, names = pd.factorize(net[table].profile.reindex(inputs.index[at]))
        for code, name in enumerate(names):
            users, label = at[codes == code], f"{name}{suffix}"
            found = [frames[key][label] for key in sources if label in frames.get(key, ())]
            if len(found) != 1 or found[0].ndim != 1:
                cause = "is there more than once" if found else "is missing"
                elements = named(table, inputs.index[users])
                faults.append(f"{elements}: its profile {label!r} {cause} in net.profiles")
            elif gap := gap_in(relative := numbers(found[0])):
                faults.append(f"net.profiles, column {label!r}: {gap}")
            else:
                shape_of[users], peak = shapes.add(relative)
                scale[users] *= peak
                given[users] = True
    refuse(_HEADLINE, faults)
    labels = pd.Index(first["time"].copy()) if "time" in first else first.index.copy()
    return TimeSeries(shapes.profiles(shape_of, scale), given, labels, simbench="time" in first)


def from_steps(labels: pd.Index, steps: Iterable[tuple[int, Floats]], values: Floats) -> TimeSeries:
    """From the values over time of some inputs, each with its position."""
    shapes, given = _Shapes(len(labels)), np.zeros(len(values), dtype=bool)
    shape_of, scale = np.zeros(len(values), dtype=np.int64), values.copy()
    for at, column in steps:
        (shape_of[at], scale[at]), given[at] = shapes.add(column), True
    return TimeSeries(shapes.profiles(shape_of, scale), given, labels.copy())


def given_columns(net: Any, given: Any) -> tuple[Columns, pd.Index | None]:
    """The user's profiles, and the labels of their steps if there are any."""
    frames, faults = _usable_frames(net, given)
    named_frames = {str(key): frame for key, frame in frames.items()}
    labels = _check_lengths(named_frames, faults) if frames else None
    refuse(_HEADLINE, faults)
    columns = {
        (*key, int(element)): Column(column)
        for key, frame in frames.items()
        for element, column in frame.items()
    }
    return columns, labels


def file_remarks(given: Any, kind: str) -> tuple[str, ...]:
    """The `"notes"` or `"minor_notes"` that `read_profiles` has left on its frames."""
    frames = given.values() if isinstance(given, Mapping) else ()
    found = [texts for frame in frames if isinstance(texts := frame.attrs.get(kind), tuple | list)]
    return tuple(dict.fromkeys(str(text) for texts in found for text in texts))


def _usable_frames(net: Any, given: Any) -> tuple[dict[tuple[str, str], pd.DataFrame], list[str]]:
    if not isinstance(given, Mapping):
        raise InputError(
            "profiles must be a dict such as {('load', 'p_mw'): DataFrame}, "
            f"not a {type(given).__name__}."
        )
    frames, faults = {}, []
    for key, frame in given.items():
        if not isinstance(frame, pd.DataFrame):
            faults.append(f"{key!r}: must be a DataFrame, not a {type(frame).__name__}")
        elif not len(frame.columns):
            continue
        elif key == ("ext_grid", "vm_pu"):
            faults.append(f"{key!r}: give the range of the head's voltage as head_pu")
        elif key not in SERIES_KEYS:
            hint = suggestion(key, map(str, SERIES_KEYS)).replace('"', "")
            faults.append(f"{key!r}: is no (table, column) that a profile can set.{hint}")
        elif not len(frame):
            faults.append(f"{key!r}: has no steps")
        elif frame.columns.has_duplicates:
            faults.append(
                f"{key!r}: column {listed(frame.columns[frame.columns.duplicated()])} repeats"
            )
        elif unknown := [
            c for c in frame.columns if isinstance(c, bool) or c not in net[key[0]].index
        ]:
            faults.append(
                f"{key!r}: column {listed(map(repr, unknown))} is no index of net.{key[0]}"
            )
        else:
            frames[key] = frame
    return frames, faults


def _check_lengths(frames: dict[str, pd.DataFrame], earlier: list[str] | None = None) -> pd.Index:
    """The steps' labels. Frames align by position, so labels that disagree are a fault."""
    if len({len(frame) for frame in frames.values()}) > 1:
        lengths = listed(f"{name} has {len(frame):,}" for name, frame in frames.items())
        refuse(_HEADLINE, [*(earlier or []), f"the numbers of steps differ: {lengths}"])
    steps = pd.RangeIndex(len(next(iter(frames.values()))))
    labelled = {
        name: frame.index for name, frame in frames.items() if not frame.index.equals(steps)
    }
    first, labels = next(iter(labelled.items()), ("", steps))
    if earlier is not None:
        earlier += [
            f"{name}: its steps are labelled otherwise than those of {first}"
            for name, index in labelled.items()
            if not index.equals(labels)
        ]
    return labels


def gap_in(column: Floats) -> str:
    if np.isfinite(column).all():
        return ""
    return f"is NaN or not a finite number at step {np.isfinite(column).argmin()}"
