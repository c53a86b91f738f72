"""Scenario files: a net, its profiles, and the arguments of a study and a synthesis."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandapower as pp

from pp_droopcert._files import reading
from pp_droopcert._files.formats import nets
from pp_droopcert._files.profiles import ProfileSource, load_profiles
from pp_droopcert._files.scenario.elements import add_elements
from pp_droopcert._files.scenario.keys import BY_INVERTER, FORMAT_VERSION, ScenarioFile, validated
from pp_droopcert._limits import MAX_NESTING
from pp_droopcert._model.checks import refuse
from pp_droopcert._pandapower.extension import extend_feeders
from pp_droopcert.errors import InputError

_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_TOO_MANY_PARTS = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{{MAX_NESTING}}}")


@dataclass(frozen=True, eq=False)
class Scenario:
    net: Any
    name: str
    study: dict[str, Any] = field(default_factory=dict)
    """Arguments of `Study.from_net`: only those that the source sets."""
    synthesis: dict[str, Any] = field(default_factory=dict)
    """Arguments of `synthesize`, likewise."""


def read_scenario(path: str | Path) -> Scenario:
    path = Path(path)
    keys = _read_keys(path)
    with _naming(path):
        net = _net(keys, path.parent)
        study = _study_arguments(keys, net)
        if keys.profiles and "profiles" in study:
            raise InputError("Give either study.profiles or [[profiles]] entries, not both.")
        if keys.profiles:
            study["profiles"] = load_profiles(net, _profile_sources(keys, path.parent))
    net.name = keys.name or path.stem
    return Scenario(net, net.name, study, keys.synthesis.given())


def scenario_files(path: Path) -> tuple[Path, ...]:
    """The files that a scenario would read, itself first, without reading the others."""
    keys = _read_keys(path)
    names = [profile.file for profile in keys.profiles if profile.file is not None]
    if keys.net.source is not None and not nets.is_code(keys.net.source, path.parent):
        names.insert(0, keys.net.source)
    return tuple(dict.fromkeys([path, *(_beside(path.parent, name) for name in names)]))


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file that has the supported `format_version`."""
    text = reading.read_text(path)
    # The parser's time and memory grow with the square of a dotted key's length.
    if _TOO_MANY_PARTS.search(text):
        raise reading.too_deep(path)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        escape = any(word in str(error) for word in ("Unescaped", "hex value", "Unicode"))
        hint = " Put a Windows path in single quotes, or write it with /." if escape else ""
        raise InputError(f"{path} is not valid TOML: {error!s:.300}.{hint}") from error
    except RecursionError:
        raise reading.too_deep(path) from None
    reading.check_nesting(path, document)
    version = document.get("format_version")
    if version is None:
        raise InputError(f"{path} needs format_version = {FORMAT_VERSION}, above its first table.")
    if type(version) is not int or version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version = {version!r:.60}, but this version of pp_droopcert reads "
            f"format_version = {FORMAT_VERSION}."
        )
    return document


def _read_keys(path: Path) -> Any:
    document = read_toml(path)
    if "sweep" in document:
        raise InputError(
            f"{path} is a sweep file, not a scenario. Give it to `droopcert sweep` or `dc.sweep`."
        )
    return validated(ScenarioFile, path, document)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _beside(folder: Path, name: str) -> Path:
    """A path in a scenario, which may have been written on Windows."""
    return folder / name.replace("\\", "/")


def _net(keys: Any, folder: Path) -> Any:
    source, extend = keys.net.source, keys.net.extend_feeders
    if source is None:
        net = pp.create_empty_network()
    elif nets.is_code(source, folder):
        net = nets.load_simbench(source)
    else:
        net = nets.load_file(_beside(folder, source))
    if extend is not False:
        feeders = None if extend is True else extend
        net = extend_feeders(net, head_bus=keys.study.head_bus, feeders=feeders)
    refuse("elements cannot be added", add_elements(net, keys.net))
    return net


def _profile_sources(keys: Any, folder: Path) -> list[ProfileSource]:
    return [
        ProfileSource(
            (entry.table, entry.column),
            path=None if entry.file is None else _beside(folder, entry.file),
            sheet=entry.sheet,
            values=entry.values,
            unit=entry.unit,
            fill=entry.fill,
            decimal=entry.decimal,
            match=entry.match,
        )
        for entry in keys.profiles
    ]


def _study_arguments(keys: Any, net: Any) -> dict[str, Any]:
    _check_inverters(keys, net)
    study = keys.study.given()
    controlled = study.get("inverters", net.sgen.index.tolist())
    entries = {entry.sgen: entry.given() for entry in keys.inverter}
    for name in BY_INVERTER:
        if own := {sgen: given[name] for sgen, given in entries.items() if name in given}:
            study[name] = (dict.fromkeys(controlled, study[name]) if name in study else {}) | own
    return study


def _check_inverters(keys: Any, net: Any) -> None:
    problems, seen = [], set()
    for position, inverter in enumerate(keys.inverter, 1):
        where = f"inverter, entry {position}: sgen {inverter.sgen}"
        if inverter.sgen not in net.sgen.index:
            problems.append(f"{where} is not in the net.")
        elif inverter.sgen in seen:
            problems.append(f"{where} has an entry already.")
        elif keys.study.inverters is not None and inverter.sgen not in keys.study.inverters:
            problems.append(f"{where} is not among study.inverters.")
        seen.add(inverter.sgen)
    refuse("inverters cannot be set", problems)
