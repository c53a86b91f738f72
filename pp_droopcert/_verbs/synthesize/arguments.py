"""The arguments of `synthesize`, checked and turned into per-unit requirements."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from types import SimpleNamespace
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.by_inverter import numbers_by_inverter
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import choice, is_collection, is_whole, listed, number, refuse
from pp_droopcert._model.law import gain_matrix
from pp_droopcert._model.settings import DEFAULT, SYNTHESIS, checked
from pp_droopcert._synthesis import masks
from pp_droopcert._synthesis.requirements import Requirements
from pp_droopcert._synthesis.sensitivities import own_sensitivity
from pp_droopcert._verbs.controller import Controller, resolve
from pp_droopcert._verbs.study import Study, case_of, study_case, synthesis_defaults
from pp_droopcert.errors import Infeasible, InputError

_TERMS = SYNTHESIS["feedforward"].words
_TIE_BREAK = 1e-6
_THRIFT = 1e-3
_OF_A_FREE_GAIN = ("mask", "alpha_ohm", "r_min_mvar")
_OF_THE_JOINT_LP = ("objective", "hard_limits", "no_worse")
_OF_THE_COORDINATED_LAW = (*_OF_A_FREE_GAIN, "model", "feedforward", "gain", "weights")

_Arguments = ParamSpec("_Arguments")
_Answer = TypeVar("_Answer")


def with_scenario_defaults(verb: Callable[_Arguments, _Answer]) -> Callable[_Arguments, _Answer]:
    """Fill in what the caller leaves out from the [synthesis] table of the study's scenario."""
    signature = inspect.signature(verb)

    @functools.wraps(verb)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Answer:
        bound = signature.bind(*args, **kwargs)
        study = bound.arguments["study"]
        study_case(study, verb.__name__, phases=True)
        filled = scenario_defaults(study, bound.arguments)
        for name in filled.keys() & signature.parameters.keys():
            bound.arguments.setdefault(name, filled[name])
        return verb(**bound.arguments)  # type: ignore[call-arg]

    return call


def scenario_defaults(study: Study, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the study's scenario that still apply beside the arguments given."""
    unused: Iterable[str] = _OF_A_FREE_GAIN if given.get("gain") is not None else ()
    if given.get("form") == "curves":
        unused = _OF_THE_COORDINATED_LAW
    return {name: value for name, value in synthesis_defaults(study).items() if name not in unused}


def requirements(study: Study, **arguments: Any) -> Requirements:
    """From any of the arguments of `synthesize`."""
    case, given = case_of(study), SimpleNamespace(**checked(SYNTHESIS, arguments))
    lossless = given.model == "lossless"
    if lossless:
        case.refuse_phases("model='lossless'")
    if given.form == "curves":
        refuse("With form='curves'", _without_effect(given, _OF_THE_COORDINATED_LAW))
    if given.gain is not None:
        unused = _OF_A_FREE_GAIN + _OF_THE_JOINT_LP * lossless
        refuse(f"With a given gain and model={given.model!r}", _without_effect(given, unused))
    own = own_sensitivity(case)
    per_ohm = 1 / case.grid.base_kv[case.inverters.node] ** 2
    default_alpha = given.alpha_ohm is None
    alpha = (0.1 * own, own) if default_alpha else _alpha(case, given.alpha_ohm, own, per_ohm)
    state_weight, sensitivity_weight, reserve_weight = _weights(given.weights, own, per_ohm)
    return Requirements(
        form=given.form,
        lossless=lossless,
        mask=_mask(case, given.mask),
        objective=given.objective,
        terms=_terms(given.feedforward, lossless),
        alpha_min=alpha[0],
        alpha_max=alpha[1],
        default_alpha=default_alpha,
        least_state=np.maximum(_least_state(case, given.r_min_mvar), abs(case.inverters.initial)),
        state_weight=state_weight,
        sensitivity_weight=sensitivity_weight,
        reserve_weight=reserve_weight,
        thrift=0.0 if lossless else _THRIFT,
        hard_limits=bool(given.hard_limits) or given.objective == "effort",
        no_worse=bool(given.no_worse),
        gain=None if given.gain is None else _gain(study, given.gain),
        time_limit_s=given.time_limit_s,
    )


def _without_effect(given: SimpleNamespace, names: Iterable[str]) -> list[str]:
    def stated(value: Any, default: Any) -> bool:
        return value is not default and not (np.isscalar(value) and value == default)

    changed = (name for name in names if stated(getattr(given, name), getattr(DEFAULT, name)))
    return [f"{name} would have no effect" for name in changed]


def _terms(feedforward: Any, lossless: bool) -> frozenset[str]:
    if feedforward is None:
        return frozenset(_TERMS[:2] if lossless else _TERMS)
    if isinstance(feedforward, Mapping) or not np.iterable(feedforward):
        raise InputError(f"feedforward must list some of {_TERMS}, not {feedforward!r}.")
    given = [feedforward] if isinstance(feedforward, str) else feedforward
    terms = frozenset(choice("A term of feedforward", term, _TERMS) for term in given)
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
        return masks.named_mask(case, given)
    if is_whole(given):
        return masks.nearest_mask(case, given)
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
