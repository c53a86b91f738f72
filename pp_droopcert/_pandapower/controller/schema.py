"""What a stored controller must look like. A net's `DroopControl` keeps the same document."""

from collections import Counter
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pp_droopcert._limits import MAX_TABLE_CELLS
from pp_droopcert._model.checks import refuse, shortened, suggestion
from pp_droopcert._model.curve import Curve
from pp_droopcert._model.inverter_keys import ASYMMETRIC, name_inverters
from pp_droopcert._model.polyline import Points, Polylines
from pp_droopcert.errors import InputError

FORMAT_VERSION = 2
LIMIT_KEYS = ("capability", "volt_watt", "p_cap_mw", "demand_cap")
_SINCE_VERSION_2 = (*LIMIT_KEYS, "table", "phases")
"""A controller whose inverters have none of these keys is written as version 1."""
UNITS = {
    "reactive_power": "Mvar",
    "active_power": "MW",
    "voltage": "pu",
    "time": "s",
    "positive": "injection",
}
_MOST_FAULTS = 20
_ROUNDING_MVAR = 1e-12

_Index = Annotated[int, Field(ge=-(2**63), lt=2**63)]
_Power = Annotated[float, Field(ge=0)]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class StoredCurve(_Strict):
    vm_pu: list[float]
    q_mvar: list[float]
    linear_in: Literal["vm_pu", "vm_pu_squared"]


class _Named(_Strict):
    sgen: _Index
    table: Literal["asymmetric_sgen"] | None = None
    """Where `sgen` is an index of that table."""

    @property
    def code(self) -> int:
        return self.sgen + (ASYMMETRIC if self.table else 0)


class StoredGain(_Named):
    gain: float


class StoredLimit(_Strict):
    p_mw: list[float]
    q_mvar: list[float]


class StoredCapability(_Strict):
    low: StoredLimit | None = None
    high: StoredLimit | None = None


class StoredVoltWatt(_Strict):
    vm_pu: list[float]
    p_mw: list[_Power]
    tau_s: Annotated[float, Field(gt=0)]


class StoredBranch(_Strict):
    table: Literal["line", "trafo", "trafo3w", "impedance", "switch"]
    index: _Index


class StoredDemandCap(_Strict):
    meter_bus: _Index
    meter_branches: Annotated[list[StoredBranch], Field(min_length=1)]
    offset_mw: float
    gain: float
    fallback_mw: _Power


class StoredInverter(_Named):
    bus: _Index
    phases: Literal["a", "b", "c", "ab", "ac", "bc", "abc"] | None = None
    head_bus: _Index
    q_max_mvar: Annotated[float, Field(ge=0)]
    tau_s: Annotated[float, Field(gt=0)]
    curve: StoredCurve
    reads: list[StoredGain]
    offset_mvar: float
    head_gain_mvar: float
    power_gain_mvar_per_mw: float
    fallback_y0: Annotated[float, Field(ge=-3, lt=1)]
    capability: StoredCapability | None = None
    volt_watt: StoredVoltWatt | None = None
    p_cap_mw: _Power | None = None
    demand_cap: StoredDemandCap | None = None


class StoredController(_Strict):
    format_version: int
    kind: Literal["none", "droop", "coordinated"]
    description: list[str] = []
    units: dict[str, str]
    inverters: list[StoredInverter]


def checked(document: Any, source: str) -> StoredController:
    """The document as a model, or one error that lists its faults."""
    _check_version(document, source)
    try:
        stored = StoredController.model_validate(document)
    except ValidationError as error:
        faults = [_worded(fault) for fault in error.errors()]
    else:
        faults = _contradictions(stored)
    refuse(f"{source} is not a valid controller", shortened(faults, _MOST_FAULTS))
    return stored


def _check_version(document: Any, source: str) -> None:
    if not isinstance(document, dict) or "format_version" not in document:
        raise InputError(f"{source} is not a controller: it has no format_version.")
    version = document["format_version"]
    if type(version) is int and version > FORMAT_VERSION:
        raise InputError(
            f"{source} has format_version {version}, and this pp_droopcert reads "
            f"up to {FORMAT_VERSION}. Upgrade pp_droopcert."
        )
    if type(version) is not int or version < 1:
        raise InputError(f"{source}: format_version must be 1 or 2, not {version!r:.40}.")


def _worded(fault: Any) -> str:
    path = fault["loc"]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part:.60}" for part in path)[1:]
    if fault["type"] == "extra_forbidden":
        models = _Strict.__subclasses__() + _Named.__subclasses__()
        known = [key for model in models for key in model.model_fields if key != path[-1]]
        return f"{place}: unknown key.{suggestion(path[-1][:60], known)}"
    if fault["type"] == "missing":
        return f"{place}: missing."
    wanted = "Input should be an object" if fault["type"] == "model_type" else fault["msg"]
    return f"{place}: {wanted.removeprefix('Input ')}, not {fault['input']!r:.40}."


def _contradictions(stored: StoredController) -> list[str]:
    faults = []
    if stored.units != UNITS:
        faults.append(f"units: must be {UNITS}.")
    counts = Counter(inverter.code for inverter in stored.inverters)
    if twice := [sgen for sgen, count in counts.items() if count > 1]:
        faults.append(f"{name_inverters(twice)}: listed more than once.")
    knots = max((_most_knots(inverter) for inverter in stored.inverters), default=0)
    if knots * len(stored.inverters) > MAX_TABLE_CELLS:
        return [*faults, f"a curve has {knots} points, too many for this number of inverters."]
    for inverter in stored.inverters:
        found = _inverter_faults(inverter, stored.kind, counts) + _limit_faults(inverter)
        if stored.format_version == 1:
            new = [key for key in _SINCE_VERSION_2 if getattr(inverter, key) is not None]
            found += [f"{key} needs format_version 2." for key in new]
        faults += [f"{name_inverters([inverter.code])}: {fault}" for fault in found]
    return faults


def limit_points(inverter: StoredInverter) -> dict[str, Points | None]:
    """The two sides of its capability, and its volt-watt curve."""
    sides, volt_watt = inverter.capability or StoredCapability(), inverter.volt_watt
    found = {
        "capability.low": sides.low and (sides.low.p_mw, sides.low.q_mvar),
        "capability.high": sides.high and (sides.high.p_mw, sides.high.q_mvar),
        "volt_watt": volt_watt and (volt_watt.vm_pu, volt_watt.p_mw),
    }
    return {key: (np.array(xy[0]), np.array(xy[1])) if xy else None for key, xy in found.items()}


def _most_knots(inverter: StoredInverter) -> int:
    lengths = [len(points[0]) for points in limit_points(inverter).values() if points]
    return max([len(inverter.curve.vm_pu), *lengths])


def _limit_faults(inverter: StoredInverter) -> list[str]:
    points = limit_points(inverter)
    if faults := [
        f"{key} needs as many values of each kind, at least one, with the first kind ascending."
        for key, xy in points.items()
        if xy and not (len(xy[0]) == len(xy[1]) > 0 and (np.diff(xy[0]) >= 0).all())
    ]:
        return faults
    low, high, volt_watt = points.values()
    if volt_watt:
        width, rise = np.diff(volt_watt)
        if (rise > 0).any() or rise[width == 0].any():
            faults.append("volt_watt rises with voltage, or jumps.")
    if low and high:
        both, p = Polylines.of([low, high]), np.concatenate([low[0], high[0]])[:, None]
        room = [np.diff(both(p, np.nan, from_below=below)) for below in (True, False)]
        if np.min(room) < -_ROUNDING_MVAR:
            faults.append("capability.low lies above capability.high.")
    return faults


def _inverter_faults(inverter: StoredInverter, kind: str, known: Counter[int]) -> list[str]:
    faults = []
    try:
        Curve(inverter.curve.vm_pu, inverter.curve.q_mvar)
    except InputError as error:
        faults.append(str(error).replace("q_pu", "q_mvar")[:300])
    if (inverter.table is None) != (inverter.phases is None):
        faults.append("table and phases go together.")
    if any(each.table and not 0 <= each.sgen < ASYMMETRIC for each in (inverter, *inverter.reads)):
        faults.append(f"an asymmetric_sgen's index lies between 0 and {ASYMMETRIC:,}.")
    gains = {entry.code: entry.gain for entry in inverter.reads}
    if len(gains) < len(inverter.reads):
        faults.append("reads the same state twice.")
    if unknown := [sgen for sgen in gains if sgen not in known]:
        faults.append(f"reads {name_inverters(unknown)}, which the controller does not hold.")
    feedforward = inverter.offset_mvar or inverter.head_gain_mvar
    if (kind == "droop" and (feedforward or gains != {inverter.code: 1})) or (
        kind == "none" and (feedforward or gains or inverter.power_gain_mvar_per_mw)
    ):
        faults.append(f"these gains need kind 'coordinated', not {kind!r}.")
    return faults
