"""The one verb that writes to a user's net."""

import warnings
from typing import Any

from pp_droopcert._pandapower.controller.file import to_document
from pp_droopcert._pandapower.controller.install import install
from pp_droopcert._verbs.certify.certificate import certificate_of
from pp_droopcert._verbs.controller import placed_of
from pp_droopcert._verbs.study import case_of, snapshot_of
from pp_droopcert.control import DroopControl
from pp_droopcert.errors import DroopCertWarning


def apply(net: Any, certificate_or_design: Any) -> DroopControl:
    """Add the certified controller to `net.controller`, in place of an earlier one, and return it.

    From then on `runpp(net, run_control=True)` and `run_timeseries` run it. Raises `InputError`,
    and changes nothing, if the net's grid, elements or inverters differ from the certified ones.
    Powers and the head voltage may differ: the band holds while they stay within the study's.
    """
    certificate = certificate_of(certificate_or_design, "apply")
    controller, study = certificate.controller, certificate.study
    settings = to_document(controller.kind, placed_of(controller))
    added, notes = install(net, settings, case_of(study), snapshot_of(study).net)
    for note in notes:
        warnings.warn(note, DroopCertWarning, stacklevel=2)
    return added
