"""Digests of settings. Equal settings have equal digests in every process."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.curve import Curve
from pp_droopcert._verbs.controller import Controller, controller_text
from pp_droopcert.errors import InputError


def fingerprint(value: Any) -> str:
    return hashlib.sha256(json.dumps(_plain(value)).encode()).hexdigest()


def _plain(value: Any) -> Any:
    """`repr` will not do: it shortens long arrays and rounds their numbers."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray | np.generic | pd.Index):
        return _plain(value.tolist())
    if isinstance(value, Mapping | pd.Series):
        return {"pairs": _sorted(value.items())}
    if isinstance(value, Set):
        return _sorted(value)
    if isinstance(value, list | tuple | range):
        return [_plain(entry) for entry in value]
    if isinstance(value, pd.DataFrame):
        rows = pd.util.hash_pandas_object(value).to_numpy().tobytes()
        return {"columns": _plain(value.columns), "rows": hashlib.sha256(rows).hexdigest()}
    if isinstance(value, Curve):
        return _plain(dataclasses.asdict(value))
    if isinstance(value, Controller):
        return controller_text(value)
    raise InputError(
        f"A sweep's settings cannot hold a {type(value).__name__}. Give numbers, text, lists, "
        "dicts, arrays, tables, curves or controllers."
    )


def _sorted(entries: Any) -> list[Any]:
    return sorted(map(_plain, entries), key=json.dumps)
