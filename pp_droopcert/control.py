"""The pandapower controller. Saved nets name this module and its class, so neither may move."""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pandapower.control.basic_controller import Controller

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.checks import listed
from pp_droopcert._model.placed_law import PlacedLaw
from pp_droopcert._pandapower.controller.document import from_document
from pp_droopcert._pandapower.controller.jacobian import voltage_response
from pp_droopcert._pandapower.controller.step import LinearLoop
from pp_droopcert.errors import InputError

__all__ = ["DroopControl"]

_SETTLED_PU2 = 1e-9
_NOISE_PU2 = 1e-6
# A step in q weighs as much as the voltage step it would cause on a stiff grid.
_PU2_PER_RESERVE = 0.01


@dataclass
class _Search:
    """What lives only for one run of the control loop."""

    placed: PlacedLaw
    last_step: float = math.inf
    target: tuple[Ints, Floats] | None = None


class DroopControl(Controller):
    """Sets `q_mvar` of the inverters to the steady state of a controller.

    `pp_droopcert.apply` adds one after checking the net against a certificate. Made directly, it
    runs `settings` with no such check.

    Args:
        net: the pandapower net, to whose `controller` table it adds itself.
        settings: the parsed contents of a `controller.json`.
        use_links: if False, the states of other inverters count as 0. Also an attribute.
        use_head_signal: if False, each inverter takes its `fallback_y0`. Also an attribute.

    Raises:
        InputError: the settings are no valid controller, or name an `sgen` that the net lacks.
    """

    json_excludes = [*Controller.json_excludes, "_search"]
    element = "sgen"
    _search: _Search | None = None

    def __init__(
        self,
        net: Any,
        settings: dict[str, Any],
        *,
        use_links: bool = True,
        use_head_signal: bool = True,
    ) -> None:
        self.settings = copy.deepcopy(settings)
        self.use_links = bool(use_links)
        self.use_head_signal = bool(use_head_signal)
        self._read(net)
        # With `recycle`, pandapower can log a power flow that diverged as a valid one.
        super().__init__(net, name="pp_droopcert", recycle=False, initial_run=True)
        self.index: int = int(self.index)

    @property
    def element_index(self) -> list[int]:
        """The `sgen` indices under control."""
        return [inverter["sgen"] for inverter in self.settings["inverters"]]

    def initialize_control(self, net: Any) -> None:
        self._search = _Search(self._read(net))

    def is_converged(self, net: Any) -> bool:
        search = self._search = self._search or _Search(self._read(net))
        law, sgen = search.placed.law, search.placed.sgen
        if law.keeps_q or not law.size:
            return True
        loop = _linearised(net, search.placed)
        q, found = loop.rest()
        search.target = sgen[loop.running], q[loop.running]
        change = q - loop.q
        in_reserves = np.abs(change) / np.maximum(law.reserve, 1e-9)
        step = max(2 * np.abs(loop.response @ change).max(), _PU2_PER_RESERVE * in_reserves.max())
        # Tiny steps that stop shrinking have met the power flow's own tolerance.
        settled = step <= _SETTLED_PU2 or search.last_step / 2 <= step <= _NOISE_PU2
        search.last_step = step
        return bool(found and settled)

    def control_step(self, net: Any) -> None:
        if self._search is None or self._search.target is None:
            self.is_converged(net)
        if self._search is not None and self._search.target is not None:
            sgen, q = self._search.target
            net.sgen.loc[sgen, "q_mvar"] = q / net.sgen.loc[sgen, "scaling"].to_numpy(float)
            self._search.target = None

    def finalize_control(self, net: Any) -> None:
        self.__dict__.pop("_search", None)

    def __repr__(self) -> str:
        return f"DroopControl ({self.settings['kind']}, {len(self.element_index)} sgen)"

    __str__ = __repr__

    def _read(self, net: Any) -> PlacedLaw:
        _, placed = from_document(self.settings, "The setting of this DroopControl")
        gone = net.sgen["bus"].reindex(placed.sgen).to_numpy() != placed.bus
        if gone.any():
            raise InputError(
                f"sgen {listed(placed.sgen[gone])}: under DroopControl, but missing from the net "
                "or at another bus. Certify the net as it is now, and apply that."
            )
        law = placed.law
        if not self.use_links:
            law = law.without_links()
        if not self.use_head_signal:
            law = law.without_head_signal()
        return replace(placed, law=law)


def _linearised(net: Any, placed: PlacedLaw) -> LinearLoop:
    buses, position = np.unique(np.concatenate([placed.bus, placed.head_bus]), return_inverse=True)
    own, head = position.reshape(2, -1)
    vm = net.res_bus["vm_pu"].reindex(buses).to_numpy(float)
    supplied = np.isfinite(vm)
    response = np.zeros((len(buses), len(buses)))
    response[np.ix_(supplied, supplied)] = voltage_response(net, buses[supplied])
    table = net.sgen.loc[placed.sgen]
    scaling = table["scaling"].to_numpy(float)
    running = table["in_service"].to_numpy(bool) & (scaling != 0) & supplied[own]
    p, q = (
        np.where(running, table[key].to_numpy(float) * scaling, 0) for key in ("p_mw", "q_mvar")
    )
    law = placed.law.without_head_signal(~supplied[head])
    return LinearLoop(law, own, head, running, p, q, np.where(supplied, vm, 1), response[:, own])
