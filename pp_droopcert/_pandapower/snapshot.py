"""The net as it was studied, for holding results against pandapower."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.auxiliary import LoadflowNotConverged

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.inputs import Inputs
from pp_droopcert._model.inverter_keys import ASYMMETRIC
from pp_droopcert._pandapower.net.circuit import needs_numba
from pp_droopcert._pandapower.net.copying import private_copy, quiet
from pp_droopcert._pandapower.net.start import unloaded_start
from pp_droopcert._pandapower.net.values import flagged, numbers
from pp_droopcert._pandapower.phases import cleaning
from pp_droopcert._pandapower.phases.connections import SHARES
from pp_droopcert.errors import InputError

_SIZES = ["p_mw", "sn_mva", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]

_COLLAPSED_PU = 0.2


@dataclass(frozen=True, eq=False)
class Snapshot:
    net: Any
    """Cut at the heads, without profiles and controllers. Never change it: take a `copy`."""
    ext_grid: Ints
    """One for each island, in the order of the grid's heads, and then the further slacks."""
    slack_island: Ints
    """The island of each further slack."""
    largest_admittance: float
    """In per unit of 1 MVA. Rounding keeps the power mismatch above a multiple of it."""
    three_phases: bool = False

    def copy(self) -> Any:
        """With three phases, it is cleaned so that `runpp_3ph` solves the studied grid."""
        net = private_copy(self.net)
        return cleaning.clean(net) if self.three_phases else net

    def at(self, inputs: Inputs, values: Floats, head_pu: Floats) -> Any:
        """A copy at one operating point, for a user to keep."""
        self.write(net := self.copy(), inputs, values, head_pu)
        if self.three_phases:
            cleaning.tidy(net)
        return net

    def write(self, net: Any, inputs: Inputs, values: Floats, head_pu: Floats) -> None:
        """Put one value for each input, and one voltage for each island, into a copy."""
        for (table, column), at in inputs.groups().items():
            net[table].loc[inputs.index[at], column] = values[at]
        net.ext_grid.loc[self.ext_grid, "vm_pu"] = self.set_points(head_pu)
        if self.three_phases:
            cleaning.update_stand_ins(net)

    def set_points(self, head_pu: Floats) -> Floats:
        """From … × islands to … × `ext_grid`: a further slack keeps its ratio to its head."""
        own, further = self.net.ext_grid.vm_pu[self.ext_grid].to_numpy(), self.slack_island
        heads = np.broadcast_to(head_pu, (*np.shape(head_pu)[:-1], len(own) - len(further)))
        ratio = own[heads.shape[-1] :] / own[further]
        return np.concatenate([heads, heads[..., further] * ratio], axis=-1)

    def run(self, net: Any) -> None:
        """Solve a copy as exactly as rounding allows, or raise `LoadflowNotConverged`."""
        mismatch_mva = max(1e-11, 4e-15 * self.largest_admittance)
        if self.three_phases:
            try:
                return _run_three_phases(net, mismatch_mva)
            except ValueError as error:
                if self.largest_admittance:
                    raise
                raise InputError(
                    "The studied grid has no branch, and pandapower's runpp_3ph cannot solve such "
                    "a net. Add a line or a transformer, or use phases=1."
                ) from error
        for start in _starts(net):
            with quiet(), suppress(LoadflowNotConverged, FloatingPointError):
                pp.runpp(
                    net,
                    **start,
                    max_iteration=100,  # with voltage-dependent loads it converges linearly
                    tolerance_mva=mismatch_mva / net.sn_mva,  # it is applied in per unit
                    numba=needs_numba(net),
                    lightsim2grid=False,
                )
                # A cold start can also end on a collapsed solution, which is not the grid's.
                if not (net.res_bus["vm_pu"] < _COLLAPSED_PU).any():
                    return None
        raise LoadflowNotConverged("The power flow converged from no start.")

    def scaled(self, sgens: Ints, factor: Floats) -> "Snapshot":
        """With the active power, the rating and the limits of each of `sgens` times its factor."""
        net = private_copy(self.net)
        by_row = np.ones(len(net.sgen))
        by_row[net.sgen.index.get_indexer(sgens)] = factor
        for column in net.sgen.columns.intersection(_SIZES):
            net.sgen[column] = numbers(net.sgen[column]) * by_row
        # Several sgens may share a capability table, so one that has grown lets go of it.
        if (grown := flagged(net.sgen, "reactive_capability_curve") & (by_row != 1)).any():
            net.sgen.loc[grown, "reactive_capability_curve"] = False
        return replace(self, net=net)

    def with_sgens(self, buses: Ints, phase: int | None = None) -> tuple["Snapshot", Ints]:
        """With a new idle sgen at each bus, on one phase or on all, and the indices of these."""
        net = private_copy(self.net)
        taken = net.sgen.index[net.sgen.index < ASYMMETRIC]
        added = np.arange(len(buses)) + (int(taken.max()) + 1 if len(taken) else 0)
        if len(buses):
            names = [f"inverter at bus {bus}" for bus in buses]
            shares = {} if phase is None else dict(zip(SHARES, np.eye(3)[phase], strict=True))
            with quiet():
                pp.create_sgens(net, buses, p_mw=0.0, name=names, index=added, **shares)
        return replace(self, net=net), added


def _run_three_phases(net: Any, mismatch_mva: float) -> None:
    """The results are in `res_bus_3ph` and its like."""
    cleaning.update_stand_ins(net)
    for init in ("auto", "flat"):
        with quiet(), suppress(LoadflowNotConverged, FloatingPointError):
            pp.runpp_3ph(
                net,
                init=init,
                max_iteration=100,
                tolerance_mva=mismatch_mva,
                numba=needs_numba(net),
            )
            # It calls NaN converged.
            if net.res_bus_3ph.vm_a_pu[net.ext_grid.bus[net.ext_grid.in_service]].notna().all():
                return
    raise LoadflowNotConverged("The power flow converged from no start.")


def _starts(net: Any) -> Iterator[dict[str, Any]]:
    # The start from a DC power flow copes with phase shifts, but not with pure resistances or a
    # stiff transformer off its nominal ratio.
    yield {"init": "auto"}
    yield unloaded_start(net)
    yield {"init": "flat"}
