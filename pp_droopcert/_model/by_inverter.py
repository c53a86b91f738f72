"""Values that users give for inverters: one for all, a list in their order, or by `sgen` index."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.checks import indices, is_collection, number, refuse, shortened
from pp_droopcert._model.inverter_keys import code_of, codes_of, name_inverters
from pp_droopcert.errors import InputError

_Value = TypeVar("_Value")


def values_by_inverter(
    name: str,
    value: Any,
    sgen: Ints,
    read: Callable[[str, Any], _Value],
    known: Any = None,
    is_one: Callable[[Any], bool] = lambda value: not is_collection(value),
) -> dict[int, _Value]:
    """By position in `sgen`, what `read(label, entry)` makes of each entry that is given.

    A mapping may also name the others of `known`, the net's sgens.
    """
    if value is None or is_one(value):
        return {} if value is None else dict.fromkeys(range(len(sgen)), read(name, value))
    given, found, faults = _entries(name, value, sgen, known), {}, []
    for at, index in enumerate(sgen.tolist()):
        try:
            if index in given:
                found[at] = read(f"{name} of {name_inverters([index])}", given[index])
        except InputError as error:
            faults.append(str(error))
    refuse(f"{name} cannot be used", shortened(faults, 12))
    return found


def numbers_by_inverter(
    name: str,
    value: Any,
    sgen: Ints,
    *,
    default: Floats | float | None = None,
    least: float = -np.inf,
    known: Any = None,
) -> Floats:
    """Without a `default`, every inverter needs a value."""
    given = values_by_inverter(
        name, value, sgen, lambda label, entry: number(label, entry, least), known
    )
    if default is None and len(missing := np.delete(sgen, list(given))):
        raise InputError(
            f"{name} needs a value for each inverter. {name_inverters(missing)}: missing."
        )
    result = np.full(len(sgen), default, dtype=float)
    result[list(given)] = list(given.values())
    return result


def _entries(name: str, value: Any, sgen: Ints, known: Any) -> dict[int, Any]:
    if isinstance(value, set) or hasattr(value, "columns"):
        raise InputError(f"{name} must be a Series, dict or list, not a {type(value).__name__}.")
    if isinstance(value, Mapping) or hasattr(value, "keys"):
        keys = indices(f"The index of {name}", codes_of(list(value.keys())))
        if len(unknown := keys[~np.isin(keys, sgen if known is None else known)]):
            among = "among the inverters" if known is None else "in the net"
            raise InputError(f"{name}: {name_inverters(unknown)} is not {among}.")
        return {code_of(key): entry for key, entry in value.items()}
    if len(values := list(value)) != len(sgen):
        raise InputError(
            f"{name} has {len(values)} values for {len(sgen)} inverters. Give one for all, one "
            "for each, or a Series or dict by sgen index."
        )
    return dict(zip(sgen.tolist(), values, strict=True))
