"""Nets in pandapower's Excel format, which people also edit by hand."""

import io
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from pp_droopcert._adapters.net_json import check_buses, screen
from pp_droopcert._model.checks import refuse
from pp_droopcert.errors import InputError

_TRUTH = {"true": True, "wahr": True, "1": True, "false": False, "falsch": False, "0": False}
_SWITCHES = ("in_service", "closed")


def load_excel(path: Path, book: io.BytesIO) -> Any:
    # As objects, so that names such as 007 and NA stay what they are.
    sheets = pd.read_excel(
        book,
        sheet_name=None,
        dtype=object,
        keep_default_na=False,
        na_values=[""],
        engine="openpyxl",
    )
    if "bus" not in sheets or "parameters" not in sheets:
        raise InputError(
            f"{path} is not a pandapower net: it needs the sheets 'bus' and 'parameters', as "
            "pandapower.to_excel writes them."
        )
    check_buses(path, len(sheets["bus"]))
    sheets = {name: _trimmed(sheet) for name, sheet in sheets.items() if sheet.shape[1]}
    for sheet in sheets.values():
        screen(path, sheet.select_dtypes(object).to_numpy().tolist())
    faults = _restore_types(sheets)
    refuse(f"{path} has cells that cannot be read", faults)
    if "parameter" in sheets["parameters"]:
        return pp.from_excel(str(path))
    tables = {
        name: sheet.set_index(sheet.columns[0]).rename_axis(None) for name, sheet in sheets.items()
    }
    # `from_excel` would hide any fault here by falling back to the old layout.
    return pp.convert_format(from_dict_of_dfs(tables))


def _trimmed(sheet: pd.DataFrame) -> pd.DataFrame:
    sheet = sheet.rename(columns=lambda name: name.strip() if isinstance(name, str) else name)
    return sheet.dropna(how="all").infer_objects()


def _restore_types(sheets: dict[str, pd.DataFrame]) -> list[str]:
    """Convert flags and numbers in place. pandapower would take any text or blank for true."""
    faults: list[str] = []
    if not {"element", "column", "dtype"} <= set(sheets.get("dtypes", ())):
        return faults
    for table, column, dtype in sheets["dtypes"][["element", "column", "dtype"]].to_numpy():
        if table not in sheets or column not in sheets[table]:
            continue
        cells = sheets[table][column]
        if dtype == "bool":
            values = cells.map(
                lambda cell: _TRUTH.get(str(cell).strip().lower().removesuffix(".0"))
            )
            if column not in _SWITCHES:
                values = values.where(cells.notna(), False)
            wrong, wanted = values.isna(), "TRUE or FALSE"
        elif str(dtype).lower().startswith(("float", "int", "uint")):
            values = pd.to_numeric(cells, errors="coerce")
            wrong, wanted = values.isna() & cells.notna(), "a number"
            if str(dtype).startswith(("int", "uint")):
                wrong, wanted = values % 1 != 0, "a whole number"
        else:
            continue
        sheets[table][column] = values
        for row, cell in cells[wrong].head(3).items():
            found = "an empty cell" if pd.isna(cell) else repr(cell)
            faults.append(
                f"sheet {table!r}, row {row + 2}, column {column!r}: {found}, not {wanted}"
            )
    return faults
