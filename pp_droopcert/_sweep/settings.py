"""What a sweep varies and what it holds fixed, checked before any grid is loaded."""

import itertools
from collections.abc import Container, Mapping
from typing import Any, TypeAlias

import numpy as np

from pp_droopcert._model.checks import choice, is_whole, refuse, suggestion
from pp_droopcert._model.settings import JOBS, PLURALS, SETTINGS, STUDY, SYNTHESIS, Group
from pp_droopcert.errors import InputError

Settings: TypeAlias = dict[str, Any]
"""Of one case: arguments of `Study.from_net` and of `synthesize`, `pv_factor` and `job`."""
Options: TypeAlias = dict[str, list[Any]]
"""The values that each setting takes. A fixed setting has one."""


def read_options(lists: Mapping[str, Any], study: Any, synthesis: Any) -> Options:
    """From the lists, by their plural names and with the `job`, and the fixed arguments."""
    faults = [*_key_faults("study", study, STUDY), *_key_faults("synthesis", synthesis, SYNTHESIS)]
    refuse("The sweep's settings are wrong", faults)
    fixed = {**(study or {}), **(synthesis or {})}
    options = {name: [value] for name, value in fixed.items() if value is not None}
    if lists.get("job") is not None:
        options["job"] = [choice("job", lists["job"], JOBS)]
    for name, plural in PLURALS.items():
        try:
            if lists.get(plural) is not None:
                if name in options:
                    raise InputError(f"Give either {plural} or a fixed {name}, not both.")
                options[name] = [_checked(name, each) for each in _entries(plural, lists[plural])]
        except InputError as error:
            faults.append(str(error))
    refuse("The sweep's settings are wrong", faults)
    return options


def crossed(options: Options) -> list[Settings]:
    """Every combination. The last of `PLURALS` changes fastest."""
    names = [*options.keys() - PLURALS, *(n for n in PLURALS if n in options)]
    values = itertools.product(*(options[name] for name in names))
    return [dict(zip(names, each, strict=True)) for each in values]


def among(settings: Settings, names: Container[str]) -> Settings:
    return {name: value for name, value in settings.items() if name in names}


def _key_faults(what: str, given: Any, known: Group) -> list[str]:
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


def _checked(name: str, given: Any) -> Any:
    if name != "mask" or isinstance(given, str) or is_whole(given):
        return SETTINGS[name].check(given)
    if not np.iterable(given) or not all(map(np.iterable, links := list(given))):
        raise InputError(
            f"A mask is a name, a count or a list of links (reader, source), not {given!r:.60}."
        )
    return given if hasattr(given, "shape") else [tuple(link) for link in links]
