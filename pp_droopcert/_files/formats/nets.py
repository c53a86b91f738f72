"""Nets from SimBench codes and from pandapower's files."""

import difflib
import fnmatch
import re
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from pp_droopcert import _progress
from pp_droopcert._files import reading
from pp_droopcert._files.formats.net_excel import element_tables, load_excel
from pp_droopcert._files.formats.net_json import screened
from pp_droopcert._files.formats.simbench_cache import cached
from pp_droopcert._model.checks import suggestion
from pp_droopcert.errors import InputError

_PICKLES = (".p", ".pk", ".pkl", ".pickle")
# Only codes and patterns such as 1-MVLV-rural-1.108-2-sw have a point, and no suffix follows it.
_LIKE_A_PATH = re.compile(r"[/\\]|\.[A-Za-z]|^(?!1-).*\.")
_SIMBENCH_PROFILES = ("load", "powerplants", "renewables", "storage")


def is_code(source: str | Path, folder: Path = Path()) -> bool:
    """Whether a source is meant as a SimBench code, if perhaps a mistyped one."""
    if not isinstance(source, str) or _LIKE_A_PATH.search(source):
        return False
    return len(source) > 255 or source in _codes() or not (folder / source).is_file()


def simbench_codes(pattern: str) -> list[str]:
    """The codes that match a shell pattern such as `1-LV-*`, in any letter case."""
    wanted = pattern.strip().lower()
    found = [code for code in _codes() if fnmatch.fnmatchcase(code.lower(), wanted)]
    if not found:
        raise _unknown_code(pattern)
    return found


def load_simbench(code: str) -> Any:
    if code not in _codes():
        raise _unknown_code(code)
    _progress.report(f"Loading {code}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        net = pp.pandapowerNet(cached(code, lambda: dict(_simbench().get_simbench_net(code))))
    net.name = code
    return net


def load_file(path: Path) -> Any:
    data = reading.read_bytes(path)
    if path.suffix.lower() in _PICKLES or re.match(rb"\x80[\x02-\x05]", data):
        raise InputError(
            f"{path} is a pickle, and opening a pickle can run any code. If you trust it, convert "
            "it yourself: pandapower.to_json(pandapower.from_pickle(path), 'net.json')."
        )
    if path.suffix.lower() not in (".json", ".xlsx", ".xlsm", ".xls"):
        raise InputError(
            f"{path} is no known kind of net: give a SimBench code, or a pandapower .json or .xlsx."
        )
    _progress.report(f"Reading {path}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if reading.is_workbook(data) or path.suffix.lower() != ".json":
                net = load_excel(path, reading.workbook(path, data))
            else:
                net = pp.from_json_string(screened(path, reading.decode(path, data)), convert=True)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The loaders raise whatever a damaged file happens to trip.
        raise InputError(
            f"{path} cannot be read as a pandapower net. {type(error).__name__}: {error!s:.300}"
        ) from error
    _check_tables(path, net)
    _restore_profiles(net)
    return net


@cache
def _codes() -> tuple[str, ...]:
    return tuple(cached("codes", lambda: _simbench().collect_all_simbench_codes()))


def _simbench() -> Any:
    """Imported only for what the cache lacks."""
    import simbench

    return simbench


def _unknown_code(code: str) -> InputError:
    hint = suggestion(code, _codes())
    if not hint:
        # Half a code, such as `rural1`, is too short to be near a whole one.
        holding = [known for known in _codes() if code and code.lower() in known.lower()]
        nearest = difflib.get_close_matches(code, holding, n=1, cutoff=0)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else " One is '1-LV-rural1--2-sw'."
    return InputError(f"{code!r} is neither a file nor a SimBench code.{hint}")


def _check_tables(path: Path, net: Any) -> None:
    """pandapower hands back the raw entry of a table that it fails to decode."""
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"{path} does not hold a pandapower net.")
    for name in element_tables():
        if name in net and not isinstance(net[name], pd.DataFrame):
            raise InputError(f"{path}: the table {name!r} is damaged.")


def _restore_profiles(net: Any) -> None:
    """Excel drops SimBench's empty profile tables, but SimBench expects all four."""
    profiles = net.get("profiles")
    if isinstance(profiles, dict) and profiles and profiles.keys() <= set(_SIMBENCH_PROFILES):
        for name in _SIMBENCH_PROFILES:
            profiles.setdefault(name, pd.DataFrame({"time": []}, dtype=object))
