"""The one verb that writes to a user's net."""

import warnings
from typing import Any

from pp_droopcert._pandapower.controller.document import to_document
from pp_droopcert._pandapower.controller.install import install
from pp_droopcert._verbs.certify.certificate import certificate_to_use
from pp_droopcert._verbs.controller import placed_of
from pp_droopcert._verbs.study import case_of, snapshot_of
from pp_droopcert.control import DroopControl
from pp_droopcert.errors import DroopCertWarning


def apply(net: Any, certificate_or_design: Any) -> DroopControl:
    """Add the certified controller to `net.controller`, in place of an earlier one.

    From then on `runpp(net, run_control=True)` and `run_timeseries` run it.

    Args:
        net: the pandapower net. Its powers and head voltage may differ from the studied ones: the
            band holds while they stay within the study's.
        certificate_or_design: a `Certificate`, a `Design` or a `Recommendation`.

    Returns:
        The pandapower controller that was added.

    Raises:
        InputError: the net's grid, elements or inverters differ from the certified ones, or the
            recommendation is to reinforce. The net is then left as it was.
    """
    certificate = certificate_to_use(certificate_or_design, "apply")
    controller, study = certificate.controller, certificate.study
    settings = to_document(controller.kind, placed_of(controller))
    added, notes = install(net, settings, case_of(study), snapshot_of(study).net)
    for note in notes:
        warnings.warn(note, DroopCertWarning, stacklevel=2)
    return added
