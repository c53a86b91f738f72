"""SimBench's nets, kept in the user's cache folder as JSON and plain numbers, which run no code.

Every file carries a checksum and is replaced in one step. Whatever cannot be read or written is
loaded from SimBench again, so the cache changes no result.
"""

import gzip
import hashlib
import json
import os
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import platformdirs

from pp_droopcert._files.output import write_whole

FOLDER_VARIABLE = "DROOPCERT_CACHE_DIR"
_LAYOUT = 1
# Columns this long are profiles. Most grids have the same ones, so each is stored once.
_SHARED_ROWS = 30_000
_SCALARS = (str, int, float, bool, type(None))
_UNUSABLE = (OSError, EOFError, zlib.error, ImportError, LookupError, TypeError, ValueError)


def cached(name: str, load: Callable[[], Any]) -> Any:
    """What `load` returns: dicts, lists, tables and scalars. From the cache, if it is there."""
    with suppress(*_UNUSABLE):
        folder = _folder()
        stored = _parse(gzip.decompress((folder / f"{name}.json.gz").read_bytes()))
        return _decode(stored[name], folder)
    value = load()
    with suppress(*_UNUSABLE):
        folder = _folder()
        text = json.dumps({name: _encode(value, folder)})
        write_whole(folder / f"{name}.json.gz", gzip.compress(text.encode(), compresslevel=1))
    return value


def _folder() -> Path:
    root = os.environ.get(FOLDER_VARIABLE) or platformdirs.user_cache_dir("pp_droopcert", False)
    return Path(root, _versions())


@cache
def _versions() -> str:
    packages = ("simbench", "pandapower", "pandas", "numpy")
    return "_".join([*(f"{name}-{version(name)}" for name in packages), str(_LAYOUT)])


def _parse(data: bytes) -> Any:
    return json.loads(data, parse_constant=lambda word: np.nan if word == "NaN" else float(word))


def _encode(value: Any, folder: Path) -> Any:
    """Raises `TypeError` for what would not come back exactly as it is."""
    if type(value) in _SCALARS:
        return value
    if type(value) is list:
        return [_encode(item, folder) for item in value]
    if type(value) is dict:
        return {"pairs": [_encode(list(pair), folder) for pair in value.items()]}
    if type(value) is pd.DataFrame:
        return {
            "index": _encode_labels(value.index, folder),
            "columns": _encode_labels(value.columns, folder),
            "data": [_encode_column(column, folder) for _, column in value.items()],
        }
    raise TypeError(type(value))


def _decode(stored: Any, folder: Path) -> Any:
    if isinstance(stored, list):
        return [_decode(item, folder) for item in stored]
    if not isinstance(stored, dict):
        return stored
    if "pairs" in stored:
        return {key: _decode(item, folder) for key, item in stored["pairs"]}
    data = {at: _decode_column(column, folder) for at, column in enumerate(stored["data"])}
    table = pd.DataFrame(data, index=_decode_labels(stored["index"], folder))
    table.columns = _decode_labels(stored["columns"], folder)
    return table


def _encode_labels(labels: pd.Index, folder: Path) -> dict[str, Any]:
    name = _encode(labels.name, folder)
    if isinstance(labels, pd.RangeIndex):
        return {"name": name, "range": [labels.start, labels.stop, labels.step]}
    return {"name": name, **_encode_column(labels, folder)}


def _decode_labels(stored: dict[str, Any], folder: Path) -> pd.Index:
    if "range" in stored:
        return pd.RangeIndex(*stored["range"], name=stored["name"])
    return pd.Index(_decode_column(stored, folder), stored["dtype"], name=stored["name"])


def _encode_column(column: pd.Series | pd.Index, folder: Path) -> dict[str, Any]:
    dtype = str(column.dtype)
    if len(column) >= _SHARED_ROWS and dtype in ("float64", "int64"):
        return {"dtype": dtype, "numbers": _share(column.to_numpy().tobytes(), folder)}
    cells = column.tolist()
    if dtype == "Int64":
        cells = [None if cell is pd.NA else cell for cell in cells]
    elif not isinstance(column.dtype, np.dtype):
        raise TypeError(dtype)
    if not set(map(type, cells)) <= set(_SCALARS):
        raise TypeError(dtype)
    if len(column) >= _SHARED_ROWS:
        return {"dtype": dtype, "json": _share(json.dumps(cells).encode(), folder)}
    return {"dtype": dtype, "cells": cells}


def _decode_column(stored: dict[str, Any], folder: Path) -> Any:
    dtype = stored["dtype"]
    if "numbers" in stored:
        return np.frombuffer(_shared(stored["numbers"], folder), dtype).copy()
    cells = _parse(_shared(stored["json"], folder)) if "json" in stored else stored["cells"]
    return pd.array(cells, dtype) if dtype == "Int64" else np.array(cells, dtype)


def _share(data: bytes, folder: Path) -> str:
    """Store data under its own checksum, unless it is there already."""
    digest = hashlib.sha256(data).hexdigest()
    try:
        _shared(digest, folder)
    except _UNUSABLE:
        write_whole(folder / "columns" / digest, data)
    return digest


def _shared(digest: str, folder: Path) -> bytes:
    if not re.fullmatch("[0-9a-f]{64}", digest):
        raise ValueError(digest)
    data = (folder / "columns" / digest).read_bytes()
    if hashlib.sha256(data).hexdigest() != digest:
        raise ValueError(digest)
    return data
