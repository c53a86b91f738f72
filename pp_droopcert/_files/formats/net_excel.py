"""Nets in pandapower's Excel format, which people also edit by hand."""

import io
import json
import tempfile
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from pp_droopcert._files.formats.net_json import screen
from pp_droopcert._model.checks import check_buses, listed, refuse
from pp_droopcert.errors import InputError

_TRUTH = {"true": True, "wahr": True, "1": True, "false": False, "falsch": False, "0": False}
_SWITCHES = ("in_service", "closed")


@cache
def element_tables() -> dict[str, pd.Index]:
    """pandapower's own input tables, with their standard columns."""
    return {
        name: table.columns
        for name, table in pp.create_empty_network(add_stdtypes=False).items()
        if isinstance(table, pd.DataFrame) and not name.startswith(("_", "res_"))
    }


def load_excel(path: Path, book: io.BytesIO) -> Any:
    # As objects, so that names such as 007 and NA stay what they are.
    raw = pd.read_excel(
        book, None, dtype=object, keep_default_na=False, na_values=[""], engine="openpyxl"
    )
    standard = element_tables()
    sheets = {
        _respelled(name, standard): sheet.dropna(how="all").infer_objects()
        for name, sheet in raw.items()
        if sheet.shape[1]
    }
    if "bus" not in sheets or "parameters" not in sheets:
        raise InputError(
            f"{path} is not a pandapower net: it needs the sheets 'bus' and 'parameters', as "
            "pandapower.to_excel writes them."
        )
    check_buses(path, len(sheets["bus"]))
    for sheet in sheets.values():
        screen(path, sheet.select_dtypes(object).to_numpy().tolist())
    if "parameter" in sheets["parameters"]:
        return _load_version_1(book)

    faults = []
    for name, stored in _stored_types(sheets).items():
        if name in sheets and name in standard:
            sheets[name] = sheets[name].rename(columns=partial(_respelled, known=stored))
            found = _restore(sheets[name], stored, standard[name])
            faults += [f"sheet {name!r}, {fault}" for fault in found]
    refuse(f"{path} has cells that cannot be read", faults)
    tables = {
        name: sheet.set_index(sheet.columns[0]).rename_axis(None) for name, sheet in sheets.items()
    }
    # pandapower 2 wrote these sheets, and pandapower 3 trips over them.
    places, _ = tables.pop("bus_geodata", None), tables.pop("line_geodata", None)
    # `from_excel` would hide any fault here by falling back to the layout of version 1.
    net = pp.convert_format(from_dict_of_dfs(tables))
    if places is not None:
        _place_buses(net, places)
    return net


def _place_buses(net: Any, places: pd.DataFrame) -> None:
    """Coordinates serve only the maps, so those that cannot be read are done without."""
    points = places.reindex(columns=["x", "y"]).apply(pd.to_numeric, errors="coerce").dropna()
    geo = {
        bus: json.dumps({"type": "Point", "coordinates": [x, y]})
        for bus, x, y in points.astype(float).itertuples()
    }
    own = net.bus.get("geo", {})
    net.bus["geo"] = [geo.get(bus) if pd.isna(own.get(bus)) else own[bus] for bus in net.bus.index]


def _load_version_1(book: io.BytesIO) -> Any:
    """pandapower reads that layout from a path only, and it must get the screened bytes."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "net.xlsx")
        copy.write_bytes(book.getvalue())
        return pp.from_excel(str(copy))


def _respelled(label: Any, known: Any) -> Any:
    """pandapower's own name for a label in other letter case or with stray spaces."""
    tidy = str(label).strip().lower().replace(" ", "_")
    return tidy if tidy in known and label not in known else label


def _stored_types(sheets: dict[str, pd.DataFrame]) -> dict[str, dict[str, str]]:
    types: dict[str, dict[str, str]] = {}
    if "dtypes" in sheets:
        for table, column, dtype in sheets["dtypes"][["element", "column", "dtype"]].to_numpy():
            types.setdefault(table, {})[column] = str(dtype)
    return types


def _restore(sheet: pd.DataFrame, stored: dict[str, str], standard: pd.Index) -> list[str]:
    """Convert flags and numbers in place. pandapower would take any text or blank for true."""
    if missing := [column for column in stored if column in standard and column not in sheet]:
        return [f"row 1: the header lacks {listed(missing, 5)}"]
    index = sheet.columns[0]
    if index in stored:
        return [f"row 1: the first column must hold the indices, not {index}"]
    faults = []
    for column, dtype in {index: "int64", **stored}.items():
        if column in sheet:
            cells = sheet[column]
            sheet[column], wrong, wanted = _converted(cells, dtype)
            label = "the index column" if column == index else f"column {column!r}"
            for row, cell in cells[wrong].head(3).items():
                found = "an empty cell" if pd.isna(cell) else repr(cell)
                faults.append(f"row {row + 2}, {label}: {found}, not {wanted}")
    return faults


def _converted(cells: pd.Series, dtype: str) -> tuple[pd.Series, pd.Series, str]:
    """The values, which of them are wrong, and what they should be."""
    if cells.name == "geo":
        # pandapower writes missing geodata in words that its own decoder rejects.
        cells = cells.mask(cells.isin(["NaN", "null"]))
    if dtype == "bool":
        values = cells.map(lambda cell: _TRUTH.get(str(cell).strip().lower().removesuffix(".0")))
        wrong = values.isna() & (cells.notna() | (cells.name in _SWITCHES))
        return values.eq(True), wrong, "TRUE or FALSE"
    if not dtype.lower().startswith(("float", "int", "uint")):
        return cells, pd.Series(False, cells.index), "anything"
    values = pd.to_numeric(cells, errors="coerce")
    if dtype.startswith(("int", "uint")):
        return values, (values % 1 != 0) | (values < 0) & dtype.startswith("u"), "a whole number"
    return values, values.isna() & cells.notna(), "a number"
