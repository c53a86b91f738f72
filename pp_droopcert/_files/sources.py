"""What the command line calls a SOURCE: a SimBench code, a pandapower file or a scenario."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pp_droopcert._files.formats import nets
from pp_droopcert._files.profiles import ProfileSource, load_profiles
from pp_droopcert._files.scenario.file import Scenario, read_scenario, scenario_files
from pp_droopcert._model.checks import listed
from pp_droopcert.errors import DroopCertWarning, InputError


def read_net(source: str | Path) -> Any:
    """The pandapower net of a SimBench code, a `.json` or `.xlsx` file, or a `.toml` scenario.

    Unlike pandapower's own loaders, this imports no module outside a fixed list, and no pickle.

    Args:
        source: the code, such as `"1-LV-rural1--2-sw"`, or the file's path.

    Returns:
        A new pandapower net. A SimBench net comes with its year of profiles.

    Raises:
        InputError: if the code is unknown, or the file is missing, damaged or could run code.
    """
    return read_source(source).net


def read_source(source: str | Path) -> Scenario:
    if not isinstance(source, str | Path):
        raise InputError(f"A source is a SimBench code or a path, not {type(source).__name__}.")
    if nets.is_code(source):
        return Scenario(nets.load_simbench(str(source)), str(source))
    path = Path(source)
    if path.suffix.lower() == ".toml":
        return read_scenario(path)
    net = nets.load_file(path)
    if not isinstance(net.name, str) or not net.name:
        net.name = path.stem
    return Scenario(net, path.stem)


def source_files(path: Path) -> tuple[Path, ...]:
    """The files that a source in a file would read, without loading its net."""
    return scenario_files(path) if path.suffix.lower() == ".toml" else (path,)


def with_profiles(
    scenario: Scenario,
    flags: Sequence[str],
    *,
    unit: str | None = None,
    decimal: str | None = None,
    match: str | None = None,
    fill: str | None = None,
) -> Scenario:
    """With profiles from flags such as `load.p_mw=loads.csv`, in place of all its own."""
    if not flags:
        return scenario
    units = dict(_keyed(each, "kW") for each in unit.split(",")) if unit and "=" in unit else unit
    sources = [
        ProfileSource.of_file(
            *_keyed(flag, "loads.csv"), units, decimal=decimal, match=match, fill=fill
        )
        for flag in flags
    ]
    profiles = load_profiles(scenario.net, sources)
    if dropped := [".".join(key) for key in _own_profiles(scenario) if key not in profiles]:
        text = (
            f"The given profiles replace all those of {scenario.name}, so {listed(dropped)} "
            "stay at their table values."
        )
        warnings.warn(text, DroopCertWarning, stacklevel=2)
        for frame in profiles.values():
            frame.attrs["notes"] += (text,)
    return replace(scenario, study={**scenario.study, "profiles": profiles})


def _keyed(flag: str, example: str) -> tuple[tuple[str, str], str]:
    if not (parts := re.fullmatch(r"\s*(\w+)\.(\w+)\s*=\s*(.+)", flag)):
        raise InputError(f"{flag!r} should read like load.p_mw={example}.")
    return (parts[1], parts[2]), parts[3]


def _own_profiles(scenario: Scenario) -> list[tuple[str, str]]:
    net = scenario.net
    if isinstance(scenario.study.get("profiles"), str):
        return []
    if "profiles" in scenario.study or not net.get("profiles"):
        return list(scenario.study.get("profiles", ()))
    keys = [("load", "q_mvar"), *((table, "p_mw") for table in ("load", "sgen", "gen", "storage"))]
    return [key for key in keys if "profile" in net[key[0]] and len(net[key[0]])]
