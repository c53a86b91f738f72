"""The two ways in which PV grows: all inverters in step, or one new plant."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import indices
from pp_droopcert._model.envelope import Envelope
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.inverter_keys import code_of, name_inverters
from pp_droopcert._model.law import Law, gain_matrix
from pp_droopcert._model.new_inverters import with_inverters
from pp_droopcert._model.phases import PHASE_NAMES
from pp_droopcert._pandapower.net.sizing import size_inverters
from pp_droopcert._verbs.study import (
    Study,
    case_of,
    curves_of,
    rules_of,
    snapshot_of,
    with_new_inverters,
)
from pp_droopcert.errors import InputError

_CONSTANT = -1
_LAST = np.array([-1])


@dataclass(frozen=True, eq=False)
class CommonGrowth:
    """The size is a factor on each inverter's active power and reserve."""

    today: Study

    def case(self, size: float) -> Case:
        case = case_of(self.today)
        return case.scaled(np.full(case.inverters.size, size))

    def study(self, size: float) -> Study:
        return self.today if size == 1 else self.today.scaled(size)

    def carried(self, law: Law, size: float) -> Law:
        """At the same voltages, every command grows by the factor."""
        factor = np.full(law.size, size)
        return replace(
            law,
            offset=law.offset * size,
            head_gain=law.head_gain * size,
            curves=replace(law.curves, q=law.curves.q * size),
            reserve=law.reserve * size,
            capability=law.capability.scaled(factor),
            caps=law.caps.scaled(factor),
        )

    def label(self, size: float) -> str:
        return f"factor {size:.4g}"


@dataclass(frozen=True, eq=False)
class NewPlant:
    """A new plant that has no bus and no size yet.

    Per MW, it injects `centre` times the envelope's shape `shape`, give or take `half_width`, and
    in a time series `step_scale` times the profiles' shape `step_shape`.
    """

    today: Study
    curve: Any
    shape: int
    centre: float
    half_width: float
    step_shape: int
    step_scale: float

    @classmethod
    def of(cls, study: Study, curve: Any, sgen: Any) -> "NewPlant":
        """With the profile and margin of an `sgen`, or else anywhere between 0 and its size."""
        case = case_of(study)
        if sgen is None:
            return cls(study, curve, _CONSTANT, 0.5, 0.5, _CONSTANT, 1.0)
        named = indices("profile_of", code_of(sgen))
        known = case.inputs.groups()["sgen", "p_mw"]
        found = known[np.isin(case.inputs.index[known], named)]
        if len(named) != 1 or not len(found):
            raise InputError(f"profile_of must be one of the study's sgen indices, not {sgen!r}.")
        at, held, steps = found[0], case.envelope.profiles, case.profiles
        peak = steps.extremes()[1][at]
        if peak <= 0:
            raise InputError(
                f"profile_of: {name_inverters(named)} never generates, so it has no profile."
            )
        centre, half_width = held.scale[at] / peak, case.envelope.half_width[at] / peak
        in_steps = steps.shape_of[at], steps.scale[at] / peak
        return cls(study, curve, held.shape_of[at], centre, half_width, *in_steps)

    @cached_property
    def host(self) -> Study:
        """Today's study, with a last shape that is constant."""
        case = case_of(self.today)
        held, steps = _with_constant(case.envelope.profiles), _with_constant(case.profiles)
        envelope = Envelope.hull(held).widened(case.envelope.half_width)
        return replace(self.today, _case=replace(case, envelope=envelope, profiles=steps))


class PlantGrowth:
    """The size is the peak power of one new plant, in MW. It is the last of the inverters."""

    def __init__(self, plant: NewPlant, bus: int, phase: int | None = None) -> None:
        self._plant, self._bus, self._phase = plant, bus, phase
        self._idle = with_new_inverters(plant.host, [bus], 0.0, plant.curve, phase)

    def case(self, size: float) -> Case:
        plant, idle, curves = self._plant, case_of(self._idle), curves_of(self._idle)[-1:]
        index, at = idle.inverters.index[-1:], idle.inverters.p_input[-1]
        profiles = _driven(idle.profiles, at, plant.step_shape, plant.step_scale * size)
        envelope = replace(
            idle.envelope,
            profiles=_driven(idle.envelope.profiles, at, plant.shape, plant.centre * size),
        ).widened((np.arange(idle.inputs.size) == at) * plant.half_width * size)
        # The reserve is the one that a study of the net with this plant in it would give it.
        sized = size_inverters(
            snapshot_of(self._idle).net,
            idle.inputs,
            profiles,
            envelope,
            inverters=index,
            curve=curves[0],
            **rules_of(plant.host),
        ).inverters
        case = with_inverters(
            case_of(plant.host), index, sized.bus, curves, sized.reserve, sized, self._phase
        )
        return replace(case, envelope=envelope, profiles=profiles)

    def study(self, size: float) -> Study:
        return replace(self._idle, _case=self.case(size))

    def carried(self, law: Law, size: float) -> Law:
        """The others keep their law. The plant follows its own curve, unless none is controlled."""
        host, new = case_of(self._plant.host), self.case(size)
        own = new.no_control() if law.keeps_q else new.droop()
        beside = with_inverters(
            replace(host, inverters=replace(host.inverters, curves=law.curves)),
            new.inverters.index[-1:],
            new.inverters.bus[-1:],
            curves_of(self._idle)[-1:],
            own.reserve[-1:],
        )
        by_inverter: dict[str, Any] = {
            name: np.append(getattr(law, name), getattr(own, name)[-1])
            for name in ("offset", "head_gain", "power_gain", "reserve", "tau", "fallback_y0")
        }
        return replace(
            law,
            gain=gain_matrix(sparse.block_diag([law.gain, own.gain[-1:, -1:]])),
            curves=beside.inverters.curves,
            capability=law.capability.joined(own.capability.at(_LAST)),
            caps=law.caps.joined(own.caps.at(_LAST)),
            **by_inverter,
        )

    def label(self, size: float) -> str:
        phase = "" if self._phase is None else f", phase {PHASE_NAMES[self._phase]}"
        return f"{size:.4g} MW at bus {self._bus}{phase}"


Growth: TypeAlias = CommonGrowth | PlantGrowth
"""`carried` gives what becomes of a law that was made for today's inverters."""


def _with_constant(profiles: Profiles) -> Profiles:
    return replace(profiles, shapes=np.pad(profiles.shapes, [(0, 0), (0, 1)], constant_values=1.0))


def _driven(profiles: Profiles, at: int, shape: int, scale: float) -> Profiles:
    shape_of, scales = profiles.shape_of.copy(), profiles.scale.copy()
    shape_of[at], scales[at] = shape % profiles.shapes.shape[1], scale
    return Profiles(profiles.shapes, shape_of, scales)
