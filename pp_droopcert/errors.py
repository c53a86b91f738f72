"""The errors and the warning that the package raises."""

__all__ = ["DroopCertError", "DroopCertWarning", "Infeasible", "InputError", "NoCertificate"]


class DroopCertError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(DroopCertError, ValueError):
    """A net, file or argument is wrong, or lies outside the model."""


class NoCertificate(DroopCertError):
    """No band can be proved, for the reason given."""


class Infeasible(DroopCertError):
    """No controller meets the requirements."""


class DroopCertWarning(UserWarning):
    """The result holds, but may not mean what its reader expects."""
