"""The range of the inverters' commands. A band is void if one saturates unforeseen."""

import numpy as np

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import listed
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.law import Law
from pp_droopcert.errors import NoCertificate

_ROUNDING_SHARE, _ROUNDING_MVAR = 1e-9, 1e-12
_ABOVE_ALL_PU = 1e3


class ReserveExceeded(NoCertificate):
    """`excess` holds, for each inverter, the Mvar by which its command may pass its reserve."""

    excess: Floats


def asked(law: Law, head: Interval, states: Interval) -> Interval:
    """q without its own-power term. `head` is u at each inverter's head."""
    feedback = Interval.around(law.gain @ states.centre, abs(law.gain) @ states.half_width)
    return (feedback + head.shifted(-1).times(-law.head_gain)).shifted(law.offset)


def injected_power(case: Case, law: Law) -> Interval:
    """p by inverter, whatever the voltages and the demand are."""
    caps, (least, most) = law.caps, case.inverter_power()
    lowest = np.minimum(
        caps.by_voltage(np.full(law.size, _ABOVE_ALL_PU)), np.where(caps.following, 0, np.inf)
    )
    highest = caps.by_voltage(np.zeros(law.size))
    return Interval(*np.minimum(np.minimum([least, most], [lowest, highest]), caps.fixed))


def by_own_power(case: Case, law: Law) -> Interval:
    power = injected_power(case, law) if law.caps.capped.any() else Interval(*case.inverter_power())
    return power.times(law.power_gain)


def head_by_inverter(case: Case) -> Interval:
    return Interval(*case.head_pu[case.grid.island[case.inverters.node]].T ** 2)


def within_reserves(case: Case, law: Law, states: Interval) -> Interval:
    """Each inverter's q over the envelope, proved to lie within its reserve."""
    if law.keeps_q:
        return Interval(*case.own_q())
    q = asked(law, head_by_inverter(case), states) + by_own_power(case, law)
    needed = q.magnitude
    short = needed > law.reserve * (1 + _ROUNDING_SHARE) + _ROUNDING_MVAR
    if not short.any():
        return q
    excess = np.where(short, needed - law.reserve, 0.0)
    names = [
        f"sgen {case.inverters.index[at]} ({needed[at]:.6g} of {law.reserve[at]:.6g} Mvar)"
        for at in np.argsort(-excess)[: short.sum()]
    ]
    error = ReserveExceeded(
        f"No band can be proved: the controller may ask for more than the reserve of "
        f"{listed(names, 6)}. Synthesize it again for this study, or raise q_max_mvar."
    )
    error.excess = excess
    raise error
