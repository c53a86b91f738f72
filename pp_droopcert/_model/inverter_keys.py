"""With three phases an inverter is an `sgen` or an `asymmetric_sgen`. One integer names either."""

from collections.abc import Iterable
from typing import Any

from pp_droopcert._model.checks import choice, is_collection, is_whole, listed
from pp_droopcert.errors import InputError

ASYMMETRIC = 10**12
"""The code of an `asymmetric_sgen` is its index plus this. That of an `sgen` is its index."""
_TABLES = ("sgen", "asymmetric_sgen")


def key_of(code: int) -> tuple[str, int]:
    """(table, index)."""
    asymmetric = bool(code >= ASYMMETRIC)
    return _TABLES[asymmetric], int(code) - ASYMMETRIC * asymmetric


def code_of(key: Any) -> Any:
    """From (table, index). Anything else is left as it is, for the caller to check."""
    if not _is_key(key):
        return key
    table, index = key
    if not is_whole(index) or not 0 <= index < ASYMMETRIC:
        raise InputError(f"The inverter {key!r} needs the index of its table.")
    return int(index) + ASYMMETRIC * _TABLES.index(choice("An inverter's table", table, _TABLES))


def codes_of(keys: Any) -> Any:
    """From one key or several."""
    if _is_key(keys) or not is_collection(keys):
        return code_of(keys)
    return [code_of(key) for key in keys]


def name_inverters(codes: Iterable[int]) -> str:
    """`sgen 1, 2`, or `sgen 1, 2 and asymmetric_sgen 0`."""
    found: dict[str, list[int]] = {}
    for table, index in map(key_of, dict.fromkeys(codes)):
        found.setdefault(table, []).append(index)
    return " and ".join(f"{table} {listed(index)}" for table, index in found.items())


def _is_key(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2 and isinstance(value[0], str)
