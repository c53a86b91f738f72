"""Screens pandapower's JSON, whose loader imports any module that a file names."""

import json
from pathlib import Path
from typing import Any

from pp_droopcert._files.reading import check_nesting, too_deep
from pp_droopcert._model.checks import check_buses
from pp_droopcert.errors import InputError

_PANDAPOWER_MODULES = """
    auxiliary
    control.basic_controller
    control.controller.characteristic_control
    control.controller.const_control
    control.controller.DERController.der_control
    control.controller.DERController.DERBasics
    control.controller.DERController.PQVAreas
    control.controller.DERController.QModels
    control.controller.dmr_control
    control.controller.pq_control
    control.controller.shunt_control
    control.controller.station_control
    control.controller.trafo_control
    control.controller.trafo.ContinuousTapControl
    control.controller.trafo.DiscreteTapControl
    control.controller.trafo.TapDependentImpedance
    control.controller.trafo.VmSetTapControl
    control.util.characteristic
    protection.protection_devices.fuse
    protection.protection_devices.ocrelay
    timeseries.data_sources.frame_data
"""
MODULES = frozenset(
    {
        "builtins",
        "geopandas.geodataframe",
        "networkx",
        "numpy",
        "pandas",
        "pandas.core.frame",
        "pandas.core.series",
        "pp_droopcert.control",
        "shapely",
        *(f"pandapower.{name}" for name in _PANDAPOWER_MODULES.split()),
    }
)
"""All that a net file may name. pandapower then admits only data types and its own objects."""

# pandapower hands a table's other keys to `pandas.read_json`, where they could pick an engine.
_TABLE_KEYS = frozenset(
    {"_module", "_class", "_object", "orient", "dtype", "typ", "is_multiindex", "is_multicolumn"}
    | {"index_name", "index_names", "column_name", "column_names"}
)


def screened(path: Path, text: str) -> str:
    """The JSON of a net, fit for pandapower's loader."""
    try:
        document = _parse(path, text, 0)
        if isinstance(document, dict) and isinstance(document.get("_object"), str):
            document["_object"] = _parse(path, document["_object"], 1)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})."
        ) from error
    tables = document.get("_object", document) if isinstance(document, dict) else None
    if not isinstance(tables, dict) or "bus" not in tables:
        raise InputError(f"{path} is JSON, but not a pandapower net: it has no bus table.")
    # It holds functions and says nothing of the grid.
    tables.pop("output_writer", None)
    screen(path, document)
    check_buses(path, _rows(tables["bus"]))
    return json.dumps(document)


def screen(path: Path, value: Any, depth: int = 0) -> None:
    """Refuse what names an unlisted module, also in JSON that is nested inside strings."""
    if isinstance(value, str):
        # No other escape can spell the key.
        if "_module" in value or "\\u" in value:
            _screen_text(path, value, depth)
    elif isinstance(value, list):
        for item in value:
            screen(path, item, depth + 1)
    elif isinstance(value, dict):
        if "_module" in value and "_class" in value:
            _check_object(path, value)
        for item in value.values():
            screen(path, item, depth + 1)


def _screen_text(path: Path, text: str, depth: int) -> None:
    if not text.lstrip().startswith(("{", "[", '"')):
        return
    try:
        inner = _parse(path, text, depth + 1)
    except json.JSONDecodeError as error:
        # A loader would act on the objects that come before the fault.
        if "{" in text:
            raise InputError(f"{path} holds damaged JSON: {text[:60]!r}.") from error
    else:
        screen(path, inner, depth + 1)


def _parse(path: Path, text: str, depth: int) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> Any:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            keys = [key for key, _ in pairs]
            twice = next(
                key for key, once in zip(keys, [*entries, None], strict=False) if key != once
            )
            raise InputError(f"{path} has the key {twice!r} twice in one object.")
        # pandapower writes these as "false" and reads that back as true.
        if entries.get("_module") == "numpy" and entries.get("_class") in ("bool", "bool_"):
            return entries.get("_object") in ("true", True)
        return entries

    try:
        value = json.loads(text, object_pairs_hook=unique)
    except RecursionError:
        raise too_deep(path) from None
    check_nesting(path, value, depth)
    return value


def _check_object(path: Path, entries: dict[str, Any]) -> None:
    module, name = entries["_module"], entries["_class"]
    if not isinstance(module, str) or module not in MODULES or name == "function":
        raise InputError(
            f"{path} asks for {name!r} from the module {module!r}. Loading that could run code, so "
            "only pandapower's own data is read. Save the net without it or, if you trust the "
            "file, load it with pandapower and call Study.from_net."
        )
    if name in ("DataFrame", "Series"):
        content = entries.get("_object")
        # pandas would open any other text as a path.
        if not (isinstance(content, str) and content.lstrip().startswith(("{", "["))):
            raise InputError(f"{path} has a table that holds no data: {str(content)[:60]!r}.")
        for key in entries.keys() - _TABLE_KEYS:
            raise InputError(f"{path} has a table with the unknown key {key!r}.")


def _rows(table: Any) -> int:
    """The length of a stored table, or 0 if pandapower is left to find it damaged."""
    try:
        content = json.loads(table["_object"]) if "_object" in table else table
        return len(content.get("index") or content["vn_kv"])
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return 0
