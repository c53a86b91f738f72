"""Sweep files: sources and the lists to cross them with, in TOML."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, create_model

from pp_droopcert._files.scenario import keys
from pp_droopcert._files.scenario.file import read_toml
from pp_droopcert._model.settings import PLURALS, SETTINGS
from pp_droopcert._sweep.settings import Options, read_options
from pp_droopcert.errors import InputError

_LISTS: Any = {
    plural: (list[keys.FORMS[SETTINGS[name].kind]], None)  # type: ignore[misc]
    for name, plural in PLURALS.items()
}
_SOURCES = Annotated[list[str], Field(min_length=1)]
_Lists = create_model(
    "Lists", __base__=keys.Table, sources=(_SOURCES, ...), job=(str, None), **_LISTS
)
_SweepFile = create_model("SweepFile", __base__=keys.SettingsFile, sweep=(_Lists, ...))


def read_sweep_file(path: Path) -> tuple[list[str], Options] | None:
    """Its sources and options, or None if the file is something else."""
    try:
        document = read_toml(path) if path.suffix.lower() == ".toml" else {}
    except InputError:
        # It is then a source that cannot be read, and its row says why.
        return None
    if "sweep" not in document:
        return None
    file = keys.validated(_SweepFile, path, document)
    lists, study = file.sweep.given(), file.study.given()
    try:
        return file.sweep.sources, read_options(lists, study, file.synthesis.given())
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
