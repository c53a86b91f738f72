"""From a SOURCE and flags to the arguments of the Python calls."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pp_droopcert as dc
from pp_droopcert._cli.console import remark_once
from pp_droopcert._cli.flags import CERTIFICATE, STUDY, given
from pp_droopcert.errors import InputError


def open_study(source: str, flags: Mapping[str, Any]) -> dc.Study:
    """Flags take precedence over a scenario."""
    from pp_droopcert._files.sources import read_source, with_profiles
    from pp_droopcert._verbs.study import study_of_scenario

    reading = {name: flags[f"profile_{name}"] for name in ("unit", "fill", "decimal", "match")}
    for name, value in reading.items():
        if value is not None and not flags["profile"]:
            raise InputError(f"--profile-{name} has no effect without --profile.")
    if flags["profile"] and flags["profiles"]:
        raise InputError("Give either --profiles net or files by --profile, not both.")
    scenario = with_profiles(read_source(source), flags["profile"], **reading)
    study = study_of_scenario(scenario, **given(flags, STUDY))
    if flags.get("pv_factor") is not None:
        study = study.scaled(flags["pv_factor"])
    # Text gives the notes beside the verdict. Data has no place for them.
    if flags.get("format") in ("csv", "json"):
        for note in study.notes:
            remark_once("Note", note)
    return study


def open_certificate(source: str, flags: Mapping[str, Any]) -> dc.Certificate:
    arguments = given(flags, CERTIFICATE)
    if "controller" in arguments:
        arguments["controller"] = open_controller(arguments["controller"], ("none", "droop"))
    return dc.certify(open_study(source, flags), **arguments)


def passes(certificate: dc.Certificate, flags: Mapping[str, Any]) -> bool:
    return certificate.safe if flags["strict"] else certificate.within_limits


def open_controller(word: str, names: tuple[str, ...]) -> str | dc.Controller:
    """One of the names, or the controller in a file."""
    from pp_droopcert._model.checks import suggestion

    if word in names:
        return word
    path = Path(word)
    if not path.suffix and not path.exists():
        raise InputError(
            f"--controller is {word!r}, not {', '.join(names)} or a controller.json."
            + suggestion(word, names)
        )
    return dc.Controller.load(path)
