"""A scenario to start planning from: PV plants at a share of the customers."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_droopcert._model.checks import choice, number, positive, whole_number
from pp_droopcert._pandapower.controller.available import uncurtailed
from pp_droopcert._pandapower.net.tables import check_is_net, in_service
from pp_droopcert.errors import InputError

_CUSTOMERS = ("load", "asymmetric_load")


def add_pv(
    net: Any, share: float, p_mw: float, *, seed: int = 0, profile: str | None = None
) -> Any:
    """A new net with a PV plant at a share of its loads.

    The loads are drawn from those in service, whether or not they have a plant already. With the
    same seed, a larger share holds the plants of a smaller one.

    Args:
        net: a pandapower net, which stays as it is.
        share: of the loads, from 0 to 1. The number of plants is rounded to the nearest.
        p_mw: each plant's peak power, in MW.
        seed: picks the loads.
        profile: in a SimBench net, the name of the plants' profile. By default the commonest PV
            profile of the net's `sgen` table, or else the first that the net holds.

    Returns:
        The net, with the plants as the last rows of `sgen`.

    Raises:
        InputError: if an argument is out of range, the net has no load in service, or it has
            SimBench profiles but not the one that is needed.
    """
    check_is_net(net)
    if (share := number("share", share, least=0)) > 1:
        raise InputError(f"share must lie between 0 and 1, not {share:g}.")
    p_mw, rng = positive("p_mw", p_mw), np.random.default_rng(whole_number("seed", seed))
    buses = [bus for table in _CUSTOMERS for bus in net[table].bus[in_service(net, table)]]
    if not buses:
        raise InputError("The net has no load in service, so there is no place for a plant.")
    columns = _profile_column(net, profile)
    chosen = rng.permutation(buses)[: int(share * len(buses) + 0.5)].tolist()

    result = copy.deepcopy(uncurtailed(net))
    pp.reset_results(result)
    if chosen:
        names = [f"new PV {position}" for position in range(1, len(chosen) + 1)]
        pp.create_sgens(result, chosen, p_mw, name=names, type="PV", **columns)
    return result


def _profile_column(net: Any, profile: str | None) -> dict[str, str]:
    own = net.get("profiles")
    frames = own if isinstance(own, Mapping) else {}
    if not any(isinstance(frame, pd.DataFrame) and len(frame) for frame in frames.values()):
        if profile is not None:
            raise InputError("profile names a SimBench profile, but the net has none.")
        return {}
    known = [name for name in frames.get("renewables", ()) if name != "time"]
    if profile is not None:
        return {"profile": choice("profile", profile, known)}
    used = net.sgen["profile"].tolist() if "profile" in net.sgen else []
    if not (solar := [name for name in known if str(name).startswith("PV")]):
        raise InputError(
            "The net's SimBench profiles hold none for PV. Add a column to "
            "net.profiles['renewables'], and give its name as profile."
        )
    return {"profile": max(solar, key=used.count)}
