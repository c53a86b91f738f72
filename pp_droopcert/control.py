"""The pandapower controller. Saved nets name this module and its class, so neither may move."""

import copy
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pandapower.control.basic_controller import Controller
from pandapower.control.controller.trafo_control import TrafoController

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.inverter_keys import name_inverters
from pp_droopcert._model.placed_law import PlacedLaw
from pp_droopcert._pandapower.controller.available import Memory, available, curtail
from pp_droopcert._pandapower.controller.document import from_document
from pp_droopcert._pandapower.controller.plants import plants, write_q
from pp_droopcert._pandapower.controller.readings import linearised, voltages
from pp_droopcert._pandapower.net.tables import running
from pp_droopcert.errors import InputError

__all__ = ["DroopControl"]

_SETTLED_PU2 = 1e-9
_NOISE_PU2 = 1e-6
# A step in q or p weighs as much as the voltage step it would cause on a stiff grid.
_PU2_PER_SIZE = 0.01
_OUTER_LEVEL = 1_000_000


@dataclass
class _Search:
    """What lives only for one run of the control loop."""

    placed: PlacedLaw
    levels_begun: int = 0
    last_step: float = math.inf
    target: tuple[Any, Floats] | None = None
    """The inverters that run, and (p, q) × those."""
    settled_at: Floats | None = None
    """The voltages at which it last found itself at rest."""
    moving: list[Any] = field(default_factory=list)
    """The controllers of finished levels that have to answer it."""


class DroopControl(Controller):
    """Sets `q_mvar`, and under a cap `p_mw`, of the inverters to a controller's steady state.

    `pp_droopcert.apply` adds one after checking the net against a certificate. Made directly, it
    runs `settings` with no such check.

    Under `run_control(net, run=runpp_3ph)`, each inverter senses the mean voltage of its phases.
    It can drive an `asymmetric_sgen` too.

    It remembers the available power of an inverter that it curtails. Any other value that is
    written to `p_mw` becomes the available power.

    pandapower never returns to a finished level, so it runs on two: before all other controllers,
    as inverters are quicker than taps, and after them all. There it also lets tap controllers, and
    others of its own kind, answer it until all are at rest.

    Args:
        net: the pandapower net, to whose `controller` table it adds itself.
        settings: the parsed contents of a `controller.json`.
        use_links: if False, the states of other inverters count as 0. Also an attribute.
        use_head_signal: if False, each inverter takes its `fallback_y0`. Also an attribute.
        use_demand_signal: if False, a cap that follows the demand takes its `fallback_mw`. Also an
            attribute.

    Raises:
        InputError: the settings are no valid controller, or name an `sgen` that the net lacks.
    """

    json_excludes = [*Controller.json_excludes, "_search"]
    element = "sgen"
    # Nets that version 1 saved lack these.
    use_demand_signal = True
    _curtailed: Memory = []
    _search: _Search | None = None

    def __init__(
        self,
        net: Any,
        settings: dict[str, Any],
        *,
        use_links: bool = True,
        use_head_signal: bool = True,
        use_demand_signal: bool = True,
    ) -> None:
        self.settings = copy.deepcopy(settings)
        self.use_links = bool(use_links)
        self.use_head_signal = bool(use_head_signal)
        self.use_demand_signal = bool(use_demand_signal)
        self._read(net)
        others = [np.abs(level).max() + 1 for level in net.controller["level"]]
        outer = float(max([_OUTER_LEVEL, *others]))
        # With `recycle`, pandapower can log a power flow that diverged as a valid one.
        super().__init__(
            net, name="pp_droopcert", level=[-outer, outer], recycle=False, initial_run=True
        )
        self.index: int = int(self.index)

    @property
    def element_index(self) -> list[int]:
        """The `sgen` indices under control."""
        return [each["sgen"] for each in self.settings["inverters"] if not each.get("table")]

    def initialize_control(self, net: Any) -> None:
        self._search = _Search(self._read(net))

    def level_reset(self, net: Any) -> None:
        search = self._begun(net)
        search.levels_begun += 1
        search.last_step = math.inf

    def is_converged(self, net: Any) -> bool:
        search = self._begun(net)
        if search.levels_begun > 1:
            others = [each for each in running(net.controller).values() if each is not self]
            search.moving = [each for each in others if self._has_to_answer(net, each)]
        return self._at_rest(net) and not search.moving

    def control_step(self, net: Any) -> None:
        search = self._begun(net)
        if search.target is None:
            self.is_converged(net)
        for other in search.moving:
            if isinstance(other, DroopControl):
                other._write(net)  # noqa: SLF001
            else:
                other.control_step(net)
        search.moving = []
        self._write(net)

    def finalize_control(self, net: Any) -> None:
        self.__dict__.pop("_search", None)

    def __repr__(self) -> str:
        return f"DroopControl ({self.settings['kind']}, {len(self.settings['inverters'])} sgen)"

    __str__ = __repr__

    def _begun(self, net: Any) -> _Search:
        self._search = self._search or _Search(self._read(net))
        return self._search

    @staticmethod
    def _has_to_answer(net: Any, other: Any) -> bool:
        if isinstance(other, DroopControl):
            return not other._at_rest(net)  # noqa: SLF001
        return isinstance(other, TrafoController) and not other.is_converged(net)

    def _write(self, net: Any) -> None:
        search = self._begun(net)
        if search.target is not None:
            active, power = search.target
            law, sgen = search.placed.law, search.placed.sgen[active]
            p, q = power / plants(net, sgen).loc[sgen, "scaling"].to_numpy(float)
            if not law.keeps_q:
                write_q(net, sgen, q, search.placed.phases[active])
            if law.caps.capped.any() or self._curtailed:
                self._curtailed = curtail(net, sgen, p, self._curtailed)
        search.target, search.settled_at = None, None

    def _at_rest(self, net: Any) -> bool:
        search = self._begun(net)
        placed, law = search.placed, search.placed.law
        if not law.size or (law.keeps_q and not (law.caps.capped.any() or self._curtailed)):
            return True
        vm = voltages(net)
        unchanged = search.settled_at is not None and np.array_equal(vm, search.settled_at, True)
        if search.levels_begun > 1 and unchanged:
            return True
        p_mw = available(net, placed.sgen, self._curtailed)
        loop = linearised(net, placed, p_mw)
        power, found = loop.rest()
        search.target = loop.running, power[:, loop.running]
        size = np.stack([np.maximum(np.abs(loop.most_p), 1e-3), np.maximum(law.reserve, 1e-9)])
        by_size = _PU2_PER_SIZE * (np.abs(power - loop.power) / size).max()
        step = max(2 * np.abs(loop.rise(power)).max(), by_size)
        # Tiny steps that stop shrinking have met the power flow's own tolerance.
        settled = found and (step <= _SETTLED_PU2 or search.last_step / 2 <= step <= _NOISE_PU2)
        # From full rest, a step answers another controller, and says nothing of that tolerance.
        search.last_step = step if step > _SETTLED_PU2 else math.inf
        search.settled_at = vm if settled else None
        return bool(settled)

    def _read(self, net: Any) -> PlacedLaw:
        _, placed = from_document(self.settings, "The setting of this DroopControl")
        gone = plants(net, placed.sgen)["bus"].reindex(placed.sgen).to_numpy() != placed.bus
        if gone.any():
            raise InputError(
                f"{name_inverters(placed.sgen[gone])}: under DroopControl, but missing from the "
                "net or at another bus. Certify the net as it is now, and apply that."
            )
        law = placed.law
        if not self.use_links:
            law = law.without_links()
        if not self.use_head_signal:
            law = law.without_head_signal()
        if not self.use_demand_signal:
            law = law.without_demand_signal()
        return replace(placed, law=law)
