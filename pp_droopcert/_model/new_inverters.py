"""A case with further inverters."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case, Inverters
from pp_droopcert._model.curve import Curve
from pp_droopcert._model.inputs import Inputs, Profiles
from pp_droopcert._model.law import Curves
from pp_droopcert._model.power_limits import Capability, Caps


def with_inverters(
    case: Case,
    index: Ints,
    bus: Ints,
    curves: tuple[Curve, ...],
    reserve: Floats,
    like: Inverters | None = None,
    phase: int | None = None,
) -> Case:
    """With idle sgens under control. They come last among the inputs and the inverters.

    They have the rating, capability and caps of `like`, or else their whole reserve at any time.
    On an unbalanced grid, `phase` 0, 1 or 2 puts them on that phase alone.
    """
    count, inputs, node = len(index), case.inputs, case.grid.nodes(bus)
    if case.phases and phase is not None:
        node = case.phases.phase_nodes(bus)[:, phase]
    zeros, ones = np.zeros(count), np.ones(count)
    p_input = inputs.size + np.arange(count)
    added = Inverters(
        index=index,
        bus=bus,
        node=node,
        p_input=p_input,
        q_input=p_input + count,
        curves=Curves.sized(curves, reserve),
        reserve=reserve,
        tau=np.array([curve.tau_s for curve in curves], dtype=float),
        initial=zeros,
        q_per_p=np.array([curve.q_per_p for curve in curves], dtype=float),
        rated=like.rated if like else reserve,
        capability=like.capability if like else Capability.unlimited(count),
        by_code=like.by_code if like else Capability.unlimited(count),
        caps=like.caps if like else Caps.none(count),
    )
    joined = {
        field.name: _joined(getattr(case.inverters, field.name), getattr(added, field.name))
        for field in fields(Inverters)
    }

    def idle(profiles: Profiles) -> Profiles:
        more = (0, 2 * count)
        return Profiles(
            profiles.shapes, np.pad(profiles.shape_of, more), np.pad(profiles.scale, more)
        )

    return replace(
        case,
        inputs=Inputs(
            table=inputs.table + ("sgen",) * (2 * count),
            column=inputs.column + ("p_mw",) * count + ("q_mvar",) * count,
            index=np.concatenate([inputs.index, index, index]),
            node=np.concatenate([inputs.node, node, node]),
            dp=np.concatenate([inputs.dp, ones, zeros]),
            dq=np.concatenate([inputs.dq, zeros, ones]),
        ),
        envelope=replace(
            case.envelope,
            profiles=idle(case.envelope.profiles),
            half_width=np.pad(case.envelope.half_width, (0, 2 * count)),
        ),
        profiles=idle(case.profiles),
        inverters=Inverters(**joined),
    )


def _joined(first: Any, second: Any) -> Any:
    if isinstance(first, np.ndarray):
        return np.concatenate([first, second])
    return _joined_curves(first, second) if isinstance(first, Curves) else first.joined(second)


def _joined_curves(first: Curves, second: Curves) -> Curves:
    knots = max(first.vm.shape[1], second.vm.shape[1])

    def stacked(*parts: Floats) -> Floats:
        return np.concatenate(
            [part[:, np.minimum(np.arange(knots), part.shape[1] - 1)] for part in parts]
        )

    squared = np.concatenate([first.squared, second.squared])
    return Curves(stacked(first.vm, second.vm), stacked(first.q, second.q), squared)
