"""The available power of inverters whose `p_mw` our controller has lowered.

The controller remembers what it wrote and what stood there before. Any other value in `p_mw` was
written by someone else, and is the new available power.
"""

from typing import Any, TypeAlias

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_droopcert._model.arrays import Floats, Ints

Memory: TypeAlias = list[list[float]]
"""Rows of (`sgen` index, available `p_mw`, written `p_mw`), in a form that pandapower can save."""

# Each value that we write is marked by this much, so that it differs from a round number, such as
# the cap itself or 0, that someone else may write. The mark survives the 15 decimals of a file.
_MARK = 1e-12


def available(sgen: Any, index: Ints, memory: Memory) -> Floats:
    """`p_mw` of some rows of the `sgen` table, as it would be without our caps."""
    p = sgen["p_mw"].reindex(index).to_numpy(float, copy=True)
    known = {int(row[0]): row[1:] for row in memory}
    for at, key in enumerate(index.tolist()):
        before, written = known.get(key, (np.nan, np.nan))
        if abs(p[at] - written) <= _MARK / 10 * max(1, written):
            p[at] = before
    return p


def curtail(sgen: Any, index: Ints, p: Floats, memory: Memory) -> Memory:
    """Write `p`, or the available power where that is less, and return the new memory."""
    before = available(sgen, index, memory)
    marked = p + _MARK * np.maximum(1, p)
    lowered = marked + _MARK * np.maximum(1, p) < before
    sgen.loc[index, "p_mw"] = np.where(lowered, marked, before)
    others = [row for row in memory if row[0] not in index]
    return others + np.column_stack([index, before, marked])[lowered].tolist()


def uncurtailed(net: Any) -> Any:
    """The net with the available power in `sgen.p_mw`. It shares all other tables."""
    controllers = net["controller"]["object"] if "object" in net.get("controller", ()) else ()
    memory = [row for each in controllers for row in memory_of(each)]
    if not memory:
        return net
    sgen = net.sgen.copy()
    restore(sgen, memory)
    return pandapowerNet({**net, "sgen": sgen})


def restore(sgen: Any, memory: Memory) -> None:
    if len(index := sgen.index.intersection([int(row[0]) for row in memory]).to_numpy()):
        sgen.loc[index, "p_mw"] = available(sgen, index, memory)


def memory_of(controller: Any) -> Memory:
    """Empty for any controller but ours."""
    ours = type(controller).__module__ == "pp_droopcert.control"
    return getattr(controller, "_curtailed", []) if ours else []
