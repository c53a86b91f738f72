"""From sources, patterns and sweep files to the list of cases."""

import glob
import math
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pp_droopcert._files.formats.nets import is_code, simbench_codes
from pp_droopcert._model.checks import listed
from pp_droopcert._model.settings import SYNTHESIS
from pp_droopcert._sweep.fingerprint import fingerprint
from pp_droopcert._sweep.settings import Options, Settings, crossed
from pp_droopcert._sweep.sweep_file import read_sweep_file
from pp_droopcert.errors import InputError

MAX_CASES = 100_000


@dataclass(frozen=True, eq=False)
class SweepCase:
    source: str
    settings: Settings
    settings_key: str


def list_cases(sources: Any, options: Options) -> list[SweepCase]:
    """In the order given, each once. `options` take precedence over a sweep file's own."""
    cases: dict[tuple[str, str], SweepCase] = {}
    for names, own in _groups(_names(sources)):
        merged = _for_job(own | options)
        if len(cases) + len(names) * math.prod(map(len, merged.values())) > MAX_CASES:
            raise InputError(f"The sweep has more than the limit of {MAX_CASES:,} cases.")
        variants = {fingerprint(settings): settings for settings in crossed(merged)}
        for name in names:
            for key, settings in variants.items():
                cases.setdefault((name, key), SweepCase(name, settings, key))
    if len({case.settings.get("job") for case in cases.values()}) > 1:
        raise InputError("The sweep files ask for different jobs. Sweep them apart, or set job.")
    return list(cases.values())


def _for_job(options: Options) -> Options:
    """The default job is left out, so that naming it does not make a stored case a new one."""
    if options.get("job") != ["recommend"]:
        return {name: values for name, values in options.items() if name != "job"}
    if idle := [name for name in SYNTHESIS if name in options]:
        raise InputError(
            f"recommend makes its own designs, so {listed(idle)} would have no effect."
        )
    return options


def _names(sources: Any) -> list[str]:
    several = isinstance(sources, Iterable) and not isinstance(sources, str | bytes | dict)
    given = list(sources) if several else [sources]
    if not given:
        raise InputError("A sweep needs at least one source.")
    for source in given:
        if not isinstance(source, str | os.PathLike) or "\0" in str(source):
            raise InputError(
                f"A source is a SimBench code, a pattern or a path, not {source!r:.40}. Save a "
                "net with pandapower.to_json first."
            )
    return [os.fspath(source) for source in given]


def _groups(sources: list[str]) -> Iterator[tuple[list[str], Options]]:
    for source in sources:
        for name in _matches(source, Path()):
            if found := read_sweep_file(Path(name)):
                inner, options = found
                folder = Path(name).parent
                inner = [each.replace("\\", "/") for each in inner]
                yield [match for each in inner for match in _matches(each, folder)], options
            else:
                yield [name], {}


def _matches(source: str, folder: Path) -> list[str]:
    """What matches nothing stays as it is, and gets a row that says so."""
    is_pattern = bool(re.search(r"[*?[]", source))
    if is_code(source, folder):
        try:
            return simbench_codes(source) if is_pattern else [source]
        except InputError:
            return [source]
    found = []
    if is_pattern and not os.path.exists(folder / source):  # noqa: PTH110 (it never raises)
        found = sorted(glob.glob(source, root_dir=folder, recursive=True))  # noqa: PTH207
    return [name if folder == Path() else str(folder / name) for name in found or [source]]
