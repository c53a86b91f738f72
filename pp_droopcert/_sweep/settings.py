"""What a sweep varies and what it holds fixed, checked before any grid is loaded."""

import inspect
import itertools
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from pp_droopcert._model.checks import choice, number, refuse, suggestion, voltage_range
from pp_droopcert._model.curve import as_curve
from pp_droopcert._synthesis.requirements import OBJECTIVES
from pp_droopcert._verbs.study import Study
from pp_droopcert._verbs.synthesize.synthesize import synthesize
from pp_droopcert.errors import InputError

Settings: TypeAlias = dict[str, Any]
"""Of one case: arguments of `Study.from_net` and of `synthesize`, and `pv_factor`."""
Options: TypeAlias = dict[str, list[Any]]
"""The values that each setting takes. A fixed setting has one."""


def _defaults(call: Callable[..., object]) -> Settings:
    _, *parameters = inspect.signature(call).parameters.values()
    return {parameter.name: parameter.default for parameter in parameters}


STUDY = _defaults(Study.from_net)
SYNTHESIS = _defaults(synthesize)
LISTS = {
    "curves": "curve",
    "heads_pu": "head_pu",
    "pv_factors": "pv_factor",
    "masks": "mask",
    "objectives": "objective",
}


def read_options(lists: Mapping[str, Any], study: Any, synthesis: Any) -> Options:
    """From the lists, by their plural names, and the fixed arguments."""
    faults = [*_key_faults("study", study, STUDY), *_key_faults("synthesis", synthesis, SYNTHESIS)]
    refuse("The sweep's settings are wrong", faults)
    fixed = {**(study or {}), **(synthesis or {})}
    options = {name: [value] for name, value in fixed.items() if value is not None}
    for plural, name in LISTS.items():
        try:
            if lists.get(plural) is not None:
                if name in options:
                    raise InputError(f"Give either {plural} or a fixed {name}, not both.")
                options[name] = [_CHECKS[name](each) for each in _entries(plural, lists[plural])]
        except InputError as error:
            faults.append(str(error))
    refuse("The sweep's settings are wrong", faults)
    return options


def crossed(options: Options) -> list[Settings]:
    """Every combination. The last of `LISTS` changes fastest."""
    names = [*options.keys() - LISTS.values(), *(n for n in LISTS.values() if n in options)]
    values = itertools.product(*(options[name] for name in names))
    return [dict(zip(names, each, strict=True)) for each in values]


def among(settings: Settings, names: Mapping[str, Any]) -> Settings:
    return {name: value for name, value in settings.items() if name in names}


def _key_faults(what: str, given: Any, known: Settings) -> list[str]:
    if given is not None and not isinstance(given, Mapping):
        return [f"{what} must be a dict of arguments, not a {type(given).__name__}."]
    return [
        f"{what} has no argument {key!r}.{suggestion(key, known)}"
        for key in given or ()
        if key not in known
    ]


def _entries(plural: str, given: Any) -> list[Any]:
    single = isinstance(given, str | Mapping) or not np.iterable(given)
    entries = [given] if single else list(given)
    if not entries:
        raise InputError(f"{plural} is empty, which leaves no case. Leave it out for the default.")
    # Anywhere else, two numbers are one range. A guess here could certify the wrong thing.
    if plural == "heads_pu" and len(entries) == 2 and not any(map(np.iterable, entries)):
        low, high = entries
        raise InputError(
            f"heads_pu is a list of ranges. Write [[{low}, {high}]] for one range, or "
            f"[[{low}, {low}], [{high}, {high}]] for two fixed voltages."
        )
    return entries


def _mask(given: Any) -> Any:
    if isinstance(given, str):
        return choice("mask", given, ("local", "feeder", "full"))
    if isinstance(given, Integral):
        return int(number("mask, as a count,", given, least=0))
    if not np.iterable(given) or not all(map(np.iterable, links := list(given))):
        raise InputError(
            f"A mask is a name, a count or a list of links (reader, source), not {given!r:.60}."
        )
    return given if hasattr(given, "shape") else [tuple(link) for link in links]


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "curve": as_curve,
    "head_pu": partial(voltage_range, "head_pu"),
    "pv_factor": partial(number, "pv_factor", least=0),
    "mask": _mask,
    "objective": partial(choice, "objective", options=OBJECTIVES),
}
