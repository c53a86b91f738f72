"""Tap positions and tap controllers in a pandapower net."""

from typing import Any

import numpy as np
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from pp_droopcert._model.arrays import Floats
from pp_droopcert._model.taps import Regulator, Taps
from pp_droopcert._pandapower.net.tap_rules import activate


def set_positions(net: Any, taps: Taps, positions: Floats) -> None:
    for (table, index), at in taps.transformers.items():
        net[table]["tap_pos"] = net[table]["tap_pos"].astype(float)
        net[table].at[index, "tap_pos"] = positions[at]


def add_controllers(net: Any, taps: Taps, *, missing: bool) -> list[str]:
    """For every regulated transformer, or only those whose controller is `missing`. Names these."""
    added = []
    for each in taps.regulators:
        for table, index in each.added if missing else each.transformers:
            activate(net, table, index)
            where = {"side": each.side, "element": table}
            if each.set_pu is None:
                controller = DiscreteTapControl(net, index, *each.dead_band, **where)
            else:
                tol = 1 - each.set_pu / each.dead_band[1]
                controller = ContinuousTapControl(net, index, each.set_pu, tol, **where)
            net.controller.at[controller.index, "recycle"] = False
            added.append(f"{table} {index}")
    return added


def tap_faults(certified: Taps, present: Taps) -> list[str]:
    """How a net's tap control differs from the certified one. Its positions may."""
    before, now = (
        {frozenset(x.transformers): x for x in taps.regulators} for taps in (certified, present)
    )
    causes = {
        "its tap is no longer regulated as certified": [
            before[key] for key in before if key not in now
        ],
        "its tap was not regulated in this way when certified": [
            now[key] for key in now if key not in before
        ],
        "another dead band, set point, stop, step or regulated bus": [
            before[key] for key in before if key in now and not _alike(before[key], now[key])
        ],
    }
    return [f"{each.name}: {cause}" for cause, found in causes.items() for each in found]


def certified_positions(certified: Taps, present: Taps) -> Floats:
    """For the regulators of `present`, which has no `tap_faults`."""
    return certified.start[[certified.transformers[x.transformers[0]] for x in present.regulators]]


def _alike(one: Regulator, other: Regulator) -> bool:
    def settings(each: Regulator) -> list[float]:
        return [*each.dead_band, each.set_pu or 0, each.lowering, *each.positions[[0, -1]]]

    def course(each: Regulator) -> Floats:
        """How the ratios and impedances move from the first stop on, in any order of the rows."""
        return np.sort(np.abs(each.windings[:, :2] / each.windings[:1, :2]), axis=2)

    same = one.side == other.side and np.allclose(
        settings(one), settings(other), rtol=0, atol=1e-12
    )
    return bool(same and np.allclose(course(one), course(other), rtol=1e-8, atol=0))
