"""All that lags in a law as one vector: each inverter's z, then the volt-watt states."""

import numpy as np

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.case import Case
from pp_droopcert._model.law import Law
from pp_droopcert._simulation.flow import Solved


class Lags:
    def __init__(self, case: Case, law: Law) -> None:
        self._law = law
        self._inverters, self._watt = law.size, np.flatnonzero(law.caps.volt_watt.present)
        top = law.caps.volt_watt.y[self._watt, 0]
        self.tau = np.append(law.tau, law.caps.tau[self._watt])
        self.initial = np.append(case.inverters.initial * (not law.keeps_q), top)
        self.span = np.append(law.curves.limit, top)
        """The largest value of each state's curve."""
        self.acting = bool(len(self._watt) or (law.gain.nnz and law.curves.limit.any()))
        """Whether any state moves a voltage."""

    def of(self, solved: Solved) -> Floats:
        return np.hstack([solved.z, solved.cap[:, self._watt]])

    def on_curves(self, vm: Floats) -> Floats:
        """From the inverters' voltages."""
        return np.hstack([self._law.curves(vm), self._law.caps.by_voltage(vm)[:, self._watt]])

    def split(self, states: Floats) -> tuple[Floats, Floats | None]:
        """z, and the caps of all inverters if any has volt-watt."""
        z = states[..., : self._inverters]
        if not len(self._watt):
            return z, None
        caps = np.full(z.shape, np.inf)
        # An integrator may overshoot a curve that ends at 0 by its tolerance.
        caps[..., self._watt] = np.maximum(states[..., self._inverters :], 0)
        return z, caps
