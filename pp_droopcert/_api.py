"""Every public name. Whatever is listed here is kept for good."""

from pp_droopcert._model.curve import Curve
from pp_droopcert.errors import (
    DroopCertError,
    DroopCertWarning,
    Infeasible,
    InputError,
    NoCertificate,
)

__all__ = [
    "Curve",
    "DroopCertError",
    "DroopCertWarning",
    "Infeasible",
    "InputError",
    "NoCertificate",
]
