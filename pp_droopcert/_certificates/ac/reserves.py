"""A band is void if an inverter saturates where the proof says that it does not."""

import numpy as np

from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.checks import listed
from pp_droopcert.errors import NoCertificate

_ROUNDING = 1e-12


class ReserveExceeded(NoCertificate):
    """`excess` holds, for each inverter, the Mvar by which its command may pass its reserve."""

    excess: Floats


def commands(loop: Loop, states: Floats) -> Floats:
    """(low, high) of each inverter's q over the envelope, proved to lie within its reserve."""
    case, law = loop.case, loop.law
    inverters = case.inverters
    if law.keeps_q:
        return case.own_q()
    q = loop.command(case.head_pu.T**2, states) + loop.by_power
    if loop.fallback:
        # That proof allows for the clipping.
        return q.clip(-law.reserve, law.reserve)
    needed = np.abs(q).max(axis=0)
    excess = np.where(needed > law.reserve * (1 + _ROUNDING) + _ROUNDING, needed - law.reserve, 0.0)
    if excess.any():
        names = [
            f"sgen {inverters.index[at]} ({needed[at]:.6g} of {law.reserve[at]:.6g} Mvar)"
            for at in np.argsort(-excess)[: np.count_nonzero(excess)]
        ]
        error = ReserveExceeded(
            f"No band can be proved: the controller may ask for more than the reserve of "
            f"{listed(names, 6)}. Synthesize it again for this study, or raise q_max_mvar."
        )
        error.excess = excess
        raise error
    return q
