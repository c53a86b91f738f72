"""The available power of inverters whose `p_mw` our controller has lowered.

The controller remembers what it wrote and what stood there before. Any other value in `p_mw` was
written by someone else, and is the new available power.
"""

from typing import Any, TypeAlias

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._pandapower.controller.plants import is_ours, plants, write_p

Memory: TypeAlias = list[list[float]]
"""Rows of (inverter code, available `p_mw`, written `p_mw`), as pandapower can save them."""

# Each value that we write is marked by this much, so that it differs from a round number, such as
# the cap itself or 0, that someone else may write. The mark survives the 15 decimals of a file.
_MARK = 1e-12


def available(net: Any, index: Ints, memory: Memory) -> Floats:
    """`p_mw` of some inverters, as it would be without our caps."""
    p = plants(net, index)["p_mw"].reindex(index).to_numpy(float, copy=True)
    known = {int(row[0]): row[1:] for row in memory}
    for at, key in enumerate(index.tolist()):
        before, written = known.get(key, (np.nan, np.nan))
        if abs(p[at] - written) <= _MARK / 10 * max(1, written):
            p[at] = before
    return p


def curtail(net: Any, index: Ints, p: Floats, memory: Memory) -> Memory:
    """Write `p`, or the available power where that is less, and return the new memory."""
    before = available(net, index, memory)
    marked = p + _MARK * np.maximum(1, p)
    lowered = marked + _MARK * np.maximum(1, p) < before
    write_p(net, index, np.where(lowered, marked, before))
    others = [row for row in memory if row[0] not in index]
    return others + np.column_stack([index, before, marked])[lowered].tolist()


def uncurtailed(net: Any) -> Any:
    """The net with the available power in its inverters' tables. It shares all other tables."""
    controllers = net["controller"]["object"] if "object" in net.get("controller", ()) else ()
    memory = [row for each in controllers for row in memory_of(each)]
    if not memory:
        return net
    net = pandapowerNet({**net, **{name: net[name].copy() for name in ("sgen", "asymmetric_sgen")}})
    restore(net, memory)
    return net


def restore(net: Any, memory: Memory) -> None:
    index = np.array([row[0] for row in memory], dtype=np.int64)
    if len(index := index[np.isin(index, plants(net, index).index)]):
        write_p(net, index, available(net, index, memory))


def memory_of(controller: Any) -> Memory:
    """Empty for any controller but ours."""
    return getattr(controller, "_curtailed", []) if is_ours(controller) else []
