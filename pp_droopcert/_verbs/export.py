"""The verb that writes settings for real inverters."""

import os
import warnings
from dataclasses import replace
from typing import Any

from pp_droopcert._files.export.formats import FORMATS, caveats, in_format
from pp_droopcert._files.export.plants import law_of_plants, plants_of
from pp_droopcert._files.output import write_files
from pp_droopcert._model.checks import as_path, choice
from pp_droopcert._verbs.certify.certificate import (
    AC_METHODS,
    Certificate,
    asked_gap_of,
    certificate_to_use,
    law_of,
)
from pp_droopcert._verbs.certify.certify import certify
from pp_droopcert._verbs.controller import controller_of
from pp_droopcert._verbs.study import case_of, snapshot_of
from pp_droopcert.errors import DroopCertWarning, InputError, NoCertificate

# Decimals of voltages and shares. The second serves a design with next to no margin.
_DIGITS = (5, 9)


def export(result: Any, format: str, path: str | os.PathLike[str]) -> Certificate:
    """Write the inverters' curves, volt-watt, capability and fixed caps, and prove what is written.

    Args:
        result: a `Certificate`, a `Design` or a `Recommendation`, whose inverters each act alone.
        format: "csv" for people, "opendss" for OpenDSS commands, or "epri" for EPRI's settings
            files.
        path: the file, or for "epri" a folder, which gets a file for each inverter. All is written
            or nothing.

    Returns:
        The certificate of the rounded settings, by the method and `gap_pu` of `result`.

    Raises:
        InputError: the format cannot hold the controller, the recommendation is to reinforce, the
            study has three phases or no inverters, or a file cannot be written.
        NoCertificate: the rounded settings are not proved to keep limits that `result` keeps.
    """
    exact, target = certificate_to_use(result, "export"), as_path("path", path)
    choice("format", format, FORMATS)
    study, law = exact.study, law_of(exact)
    case_of(study).refuse_phases("export")
    if not law.size:
        raise InputError("The study has no inverters, so there are no settings to write.")
    remarks = []
    if exact.fallback and law.caps.following.any():
        law = replace(law, caps=law.caps.without_signal())
        remarks.append("The fixed caps for a lost demand signal are written, which curtail more.")
    held = in_format(plants_of(case_of(study), law, snapshot_of(study).net), format)
    for digits in _DIGITS:
        plants = [plant.rounded(digits) for plant in held]
        controller = controller_of(study, law_of_plants(plants, law), exact.controller.kind)
        written = certify(
            study, controller, exact.method, fallback=exact.fallback, gap_pu=asked_gap_of(exact)
        )
        if not (lost := _kept(exact) - _kept(written)):
            break
    else:
        raise NoCertificate(
            f"As written, the settings are not proved to keep the {' and '.join(sorted(lost))} "
            "limits. Design them for slightly tighter limits."
        )
    write_files(FORMATS[format].files(plants, target))
    remarks += caveats(plants, format)
    if (law.curves.squared & (law.own_gain * law.curves.limit != 0)).any():
        remarks.append("The paper's curves are written, and proved, as straight in the voltage.")
    for kind in sorted(_kinds(written) - _kept(written)):
        remarks.append(f"These settings are not proved to keep the {kind} limits.")
    for remark in remarks:
        warnings.warn(remark, DroopCertWarning, stacklevel=2)
    return written


def _kinds(certificate: Certificate) -> set[str]:
    return {"voltage", "loading"} if certificate.method in AC_METHODS else {"voltage"}


def _kept(certificate: Certificate) -> set[str]:
    """The kinds of limit that it proves."""
    kept = {"voltage"} if certificate.within_limits else set()
    if "loading" in _kinds(certificate) and certificate.loading_verdict == "certified":
        kept.add("loading")
    return kept
