"""Sweep files: sources and the lists to cross them with, in TOML."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationError

from pp_droopcert._files.scenario import keys
from pp_droopcert._files.scenario.file import read_toml
from pp_droopcert._model.checks import refuse, suggestion
from pp_droopcert._sweep.settings import LISTS, Options, read_options
from pp_droopcert.errors import InputError


class _Lists(keys.Table):
    sources: Annotated[list[str], Field(min_length=1)]
    curves: list[Annotated[keys.CurveKeys, BeforeValidator(keys.curve_table)]] | None = None
    heads_pu: list[float | list[float]] | None = None
    pv_factors: list[float] | None = None
    masks: list[str | int | list[list[keys.Index]]] | None = None
    objectives: list[str] | None = None


class _SweepFile(keys.Table):
    format_version: int
    sweep: _Lists
    study: keys.Study = Field(default_factory=keys.Study)
    synthesis: keys.Synthesis = Field(default_factory=keys.Synthesis)


_SECTIONS: dict[str, type[keys.Table]] = {
    "sweep": _Lists,
    "study": keys.Study,
    "synthesis": keys.Synthesis,
}


def read_sweep_file(path: Path) -> tuple[list[str], Options] | None:
    """Its sources and options, or None if the file is something else."""
    try:
        document = read_toml(path) if path.suffix.lower() == ".toml" else {}
    except InputError:
        # It is then a source that cannot be read, and its row says why.
        return None
    if "sweep" not in document:
        return None
    file = _validated(path, document)
    lists, study = file.sweep.given(), file.study.given()
    if "curves" in lists:
        lists["curves"] = [curve.curve() for curve in lists["curves"]]
    if "curve" in study:
        study["curve"] = study["curve"].curve()
    try:
        return file.sweep.sources, read_options(lists, study, file.synthesis.given())
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _validated(path: Path, document: dict[str, Any]) -> _SweepFile:
    # A scenario's hints would name keys that a sweep file does not have.
    faults = _unknown("top level", document, _SweepFile)
    if isinstance(lists := document["sweep"], dict):
        faults += _unknown("sweep", lists, _Lists)
        lists = _known(lists, _Lists)
        curves = lists.get("curves")
        for at, curve in enumerate(curves if isinstance(curves, list) else ()):
            if isinstance(curve, dict):
                faults += _unknown(f"sweep.curves, entry {at + 1}", curve, keys.CurveKeys)
                lists["curves"][at] = _known(curve, keys.CurveKeys)
    document = _known(document, _SweepFile) | {"sweep": lists}
    try:
        file = _SweepFile.model_validate(document)
    except ValidationError as error:
        faults += keys.faults(error, document)
    refuse(f"{path} is wrong", faults)
    return file


def _known(table: dict[str, Any], model: type[keys.Table]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key in model.model_fields}


def _unknown(where: str, table: dict[str, Any], model: type[keys.Table]) -> list[str]:
    known = model.model_fields
    return [
        f"{where}: Unknown key {key!r}.{_hint(key, known)}" for key in table if key not in known
    ]


def _hint(key: str, known: dict[str, Any]) -> str:
    if not ("sources" in known and key in LISTS.values()):
        for name, home in _SECTIONS.items():
            if key in home.model_fields:
                return f" It belongs under [{name}]."
    return suggestion(key, known) or f" Known keys: {', '.join(known)}."
