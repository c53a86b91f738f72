"""Finished cases on disk, one small file each, named after everything that they depend on."""

import json
from functools import cache
from importlib.metadata import version
from pathlib import Path

from pp_droopcert._files.output import write_whole
from pp_droopcert._sweep.cases import SweepCase
from pp_droopcert._sweep.fingerprint import fingerprint
from pp_droopcert._sweep.rows import Row, is_row
from pp_droopcert._version import __version__

FORMAT_VERSION = 1


def versions() -> dict[str, str]:
    """Of the packages that decide what a source means and what is proved about it."""
    return {"pp_droopcert": __version__, **_library_versions()}


@cache
def _library_versions() -> dict[str, str]:
    return {name: version(name) for name in ("pandapower", "simbench")}


class Store:
    """Without a directory it keeps nothing."""

    def __init__(self, directory: Path | None) -> None:
        self._directory = directory

    def get(self, case: SweepCase, parcel_key: str) -> Row | None:
        """None also for a damaged file: the case is then done again."""
        if self._directory is None:
            return None
        try:
            document = json.loads((self._directory / _name(case, parcel_key)).read_bytes())
            readable = document["format_version"] == FORMAT_VERSION and is_row(document["row"])
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            return None
        return document["row"] if readable else None

    def put(self, case: SweepCase, parcel_key: str, row: Row) -> None:
        if self._directory is not None:
            document = {"format_version": FORMAT_VERSION, "versions": versions(), "row": row}
            write_whole(self._directory / _name(case, parcel_key), json.dumps(document, indent=1))


def _name(case: SweepCase, parcel_key: str) -> str:
    return fingerprint([versions(), parcel_key, case.settings_key])[:32] + ".json"
