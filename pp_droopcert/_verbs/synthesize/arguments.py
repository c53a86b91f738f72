"""The arguments of `synthesize`, checked and turned into per-unit requirements."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.by_inverter import numbers_by_inverter
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import choice, is_collection, is_whole, listed, number, refuse
from pp_droopcert._model.law import gain_matrix
from pp_droopcert._synthesis import masks
from pp_droopcert._synthesis.plant import own_sensitivity
from pp_droopcert._synthesis.requirements import OBJECTIVES, TERMS, Requirements
from pp_droopcert._verbs.controller import Controller, resolve
from pp_droopcert._verbs.study import Study, case_of, study_case, synthesis_defaults
from pp_droopcert.errors import Infeasible, InputError

_TIE_BREAK = 1e-6
_THRIFT = 1e-3
_OF_A_FREE_GAIN = ("mask", "alpha_ohm", "r_min_mvar")

_Arguments = ParamSpec("_Arguments")
_Answer = TypeVar("_Answer")


def with_scenario_defaults(verb: Callable[_Arguments, _Answer]) -> Callable[_Arguments, _Answer]:
    """Fill in what the caller leaves out from the [synthesis] table of the study's scenario."""
    signature = inspect.signature(verb)

    @functools.wraps(verb)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Answer:
        bound = signature.bind(*args, **kwargs)
        study = bound.arguments["study"]
        study_case(study, verb.__name__)
        unused = _OF_A_FREE_GAIN if bound.arguments.get("gain") is not None else ()
        for name, value in synthesis_defaults(study).items():
            if name in signature.parameters and name not in unused:
                bound.arguments.setdefault(name, value)
        return verb(**bound.arguments)  # type: ignore[call-arg]

    return call


def requirements(
    study: Study,
    mask: Any = "feeder",
    objective: str = "sum",
    model: str = "ac",
    alpha_ohm: Any = None,
    *,
    feedforward: Any = None,
    hard_limits: bool = False,
    no_worse: bool = False,
    gain: Any = None,
    r_min_mvar: Any = None,
    weights: Any = None,
) -> Requirements:
    case = case_of(study)
    lossless = choice("model", model, ("ac", "lossless")) == "lossless"
    choice("objective", objective, OBJECTIVES)
    for name, flag in (("hard_limits", hard_limits), ("no_worse", no_worse)):
        if not isinstance(flag, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {flag!r}.")
    if gain is not None:
        unused = {
            "mask": not (isinstance(mask, str) and mask == "feeder"),
            "alpha_ohm": alpha_ohm is not None,
            "r_min_mvar": r_min_mvar is not None,
            "objective": lossless and objective != "sum",
            "hard_limits": lossless and hard_limits,
            "no_worse": lossless and no_worse,
        }
        faults = [f"{name} would have no effect" for name, given in unused.items() if given]
        refuse(f"With a given gain and model={model!r}", faults)
    own = own_sensitivity(case)
    per_ohm = 1 / case.grid.base_kv[case.inverters.node] ** 2
    alpha = (0.1 * own, own) if alpha_ohm is None else _alpha(case, alpha_ohm, own, per_ohm)
    state_weight, sensitivity_weight, reserve_weight = _weights(weights, own, per_ohm)
    return Requirements(
        lossless=lossless,
        mask=_mask(case, mask),
        objective=objective,
        terms=_terms(feedforward, lossless),
        alpha_min=alpha[0],
        alpha_max=alpha[1],
        default_alpha=alpha_ohm is None,
        least_state=np.maximum(_least_state(case, r_min_mvar), np.abs(case.inverters.initial)),
        state_weight=state_weight,
        sensitivity_weight=sensitivity_weight,
        reserve_weight=reserve_weight,
        thrift=0.0 if lossless else _THRIFT,
        hard_limits=bool(hard_limits) or objective == "effort",
        no_worse=bool(no_worse),
        gain=None if gain is None else _gain(study, gain),
    )


def _terms(feedforward: Any, lossless: bool) -> frozenset[str]:
    if feedforward is None:
        return frozenset(TERMS[:2] if lossless else TERMS)
    if isinstance(feedforward, Mapping) or not np.iterable(feedforward):
        raise InputError(f"feedforward must list some of {TERMS}, not {feedforward!r}.")
    given = [feedforward] if isinstance(feedforward, str) else feedforward
    terms = frozenset(choice("A term of feedforward", term, TERMS) for term in given)
    if lossless and "power" in terms:
        raise InputError(
            "The paper's LPs have no feedforward from active power. Leave 'power' out, or use "
            "model='ac'."
        )
    return terms


def _alpha(case: Case, given: Any, own: Floats, per_ohm: Floats) -> tuple[Floats, Floats]:
    index = case.inverters.index
    ends = given if isinstance(given, tuple | list) and len(given) == 2 else (given, given)
    low, high = (
        numbers_by_inverter("alpha_ohm", end, index, default=share * own / per_ohm, least=0)
        * per_ohm
        for end, share in zip(ends, (0.1, 1.0), strict=True)
    )
    if (low > high).any():
        raise InputError(f"alpha_ohm: min lies above max at sgen {listed(index[low > high])}.")
    if (powerless := (low > 0) & (own == 0) & ~case.inverters.fixed).any():
        raise Infeasible(
            f"sgen {listed(index[powerless])}: no reactance lies between it and the head, so no G "
            "gives it a positive α. Give alpha_ohm by inverter, with 0 there."
        )
    return low, high


def _least_state(case: Case, given: Any) -> Floats:
    default = 1e-6 * case.inverters.reserve
    least = numbers_by_inverter("r_min_mvar", given, case.inverters.index, default=default, least=0)
    if (zero := (least == 0) & ~case.inverters.fixed).any():
        index = case.inverters.index[zero]
        raise InputError(f"r_min_mvar must be positive, but is 0 at sgen {listed(index)}.")
    return least


def _weights(given: Any, own: Floats, per_ohm: Floats) -> tuple[Floats, float, Floats]:
    if given is None:
        return _TIE_BREAK * own, 10 * _TIE_BREAK, _TIE_BREAK * own
    three = list(given) if is_collection(given) else [given] * 3
    if len(three) != 3:
        raise InputError(f"weights must be one number or (ε_r, ε_A, ε_V), not {given!r}.")
    state, sensitivity, reserve = (number("weights", weight, least=0) for weight in three)
    return state * per_ohm, sensitivity, reserve * per_ohm


def _mask(case: Case, given: Any) -> masks.Mask:
    if isinstance(given, str):
        named = {"local": masks.local_mask, "feeder": masks.feeder_mask(case)}
        named["full"] = masks.full_mask
        return named[choice("mask", given, named)]
    if is_whole(given):
        return masks.nearest_mask(case, int(number("mask, as a count,", given, least=0)))
    position = {index: at for at, index in enumerate(case.inverters.index.tolist())}
    links = _links(given, case)
    unknown = dict.fromkeys(sgen for link in links for sgen in link if sgen not in position)
    if unknown:
        raise InputError(f"mask: sgen {listed(unknown)} is not among the inverters.")
    ends = np.array([[position[sgen] for sgen in link] for link in links], dtype=np.int64)
    entries = (np.ones(len(links)), tuple(ends.reshape(-1, 2).T))
    return masks.listed_mask(sparse.csr_array(entries, (len(position),) * 2))


def _links(given: Any, case: Case) -> list[tuple[Any, ...]]:
    """Pairs (sgen, the sgen that it reads), from pairs, a design's links or a table like G."""
    index = case.inverters.index
    if isinstance(given, np.ndarray) and given.dtype == bool and given.shape == (len(index),) * 2:
        given = pd.DataFrame(given, index, index)
    if isinstance(given, pd.DataFrame):
        if {"sgen", "reads_sgen"} <= set(given.columns):
            return list(zip(given["sgen"], given["reads_sgen"], strict=True))
        rows, columns = np.nonzero(given.to_numpy())
        return list(zip(given.index[rows], given.columns[columns], strict=True))
    try:
        links = [tuple(link) for link in given]
    except TypeError:
        links = [()]
    if all(len(link) == 2 and all(map(is_whole, link)) for link in links):
        return links
    raise InputError(
        "mask must be 'local', 'feeder', 'full', a number of nearest inverters, pairs of sgen "
        f"indices (reader, source) or a Boolean matrix over the inverters, not {given!r:.200}."
    )


def _gain(study: Study, given: Any) -> Any:
    named = isinstance(given, Controller | str) or hasattr(given, "controller")
    _, law = resolve(study, given if named else Controller.from_matrix(study, given))
    # An inverter at a fixed power factor reads no state.
    return gain_matrix(sparse.diags_array(1.0 - case_of(study).inverters.fixed) @ law.gain)
