"""Putting a controller into a user's net, in place of those that drove its inverters."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control import ConstControl, DERController
from pandapower.timeseries import DFData

from pp_droopcert._model.arrays import Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import listed
from pp_droopcert._model.inverter_keys import code_of
from pp_droopcert._pandapower.controller.available import memory_of, restore, uncurtailed
from pp_droopcert._pandapower.controller.fit import check_same_net, rating_notes
from pp_droopcert._pandapower.controller.plants import copy_q, plants
from pp_droopcert._pandapower.controller.taps import add_controllers
from pp_droopcert._pandapower.net.tables import check_is_net, named
from pp_droopcert.control import DroopControl
from pp_droopcert.errors import InputError


def install(
    net: Any, settings: dict[str, Any], case: Case, studied: Any
) -> tuple[DroopControl, list[str]]:
    """The new controller, and what its user should be told. A refusal leaves the net as it was."""
    check_is_net(net)
    earlier = {
        index: codes
        for index, each in net.controller["object"].items()
        if isinstance(each, DroopControl)
        and not _wholly_elsewhere(net, codes := _codes(each), case)
    }
    rest = net.controller.drop(index=list(earlier))
    taps = check_same_net(pandapowerNet({**uncurtailed(net), "controller": rest}), case, studied)
    rivals = _rivals(rest, case)

    for index in earlier:
        restore(net, memory_of(net.controller.at[index, "object"]))
    net.controller = rest
    notes = rating_notes(net, studied)
    if rivals:
        net.controller.loc[rivals, "in_service"] = False
        notes.append(f"{named('controller', rivals)}: taken out of service and replaced.")
    if fed := [sgen for index in rivals for sgen in _keep_profile(net, index)]:
        notes.append(f"{named('sgen', fed)}: a ConstControl now feeds the profile of p_mw.")
    if regulated := add_controllers(net, taps, missing=True):
        notes.append(f"{listed(regulated)}: a DiscreteTapControl now regulates the tap.")
    codes = np.array([code for each in earlier.values() for code in each], dtype=np.int64)
    driven = plants(net, codes).index.intersection(codes)
    released = driven.difference(case.inverters.index)
    if len(released):
        notes.append(f"{named('sgen', released)}: no longer under control.")
    # The certificate counts on the table's q_mvar of every inverter that nothing controls.
    copy_q(net, studied, driven if settings["kind"] == "none" else released)
    return DroopControl(net, settings), notes


def _keep_profile(net: Any, index: int) -> list[int]:
    """Go on with a `DERController`'s P profile, and return the `sgen` indices that it feeds."""
    row = net.controller.loc[index]
    rival = row["object"]
    if rival.data_source is None or rival.p_profile is None:
        return []
    factor = np.broadcast_to(
        np.multiply(rival.profile_scale, rival.pq_simultaneity_factor), len(rival.element_index)
    )
    if not rival.ts_absolute:
        factor = factor * np.asarray(rival.sn_mva)
    sgens, names = np.asarray(rival.element_index), np.array(rival.p_profile, dtype=object)
    # A ConstControl has one factor for all its elements.
    for value in np.unique(factor):
        same = factor == value
        ConstControl(
            net,
            "sgen",
            "p_mw",
            sgens[same].tolist(),
            names[same].tolist(),
            _never_negative(rival.data_source, names[same].tolist(), float(value)),
            scale_factor=float(value),
            level=row["level"],
            order=row["order"],
        )
    return sgens.tolist()


def _never_negative(source: Any, names: list[Any], factor: float) -> Any:
    """A `DERController` takes a power below 0 as 0, and so did the study."""
    if type(source) is not DFData:
        return source
    data = source.df.loc[:, source.df.columns.isin(names)]
    negative = data.apply(pd.to_numeric, errors="coerce") * factor < 0
    return DFData(data.mask(negative, 0)) if negative.to_numpy().any() else source


def _codes(controller: DroopControl) -> Ints:
    keys = [
        (each.get("table") or "sgen", each["sgen"]) for each in controller.settings["inverters"]
    ]
    return np.array(
        [index if table == "sgen" else code_of((table, index)) for table, index in keys], np.int64
    )


def _wholly_elsewhere(net: Any, codes: Ints, case: Case) -> bool:
    """Whether it serves only another part of the net, such as an island with its own study."""
    buses = plants(net, codes)["bus"]
    return bool(len(codes) and np.isin(codes, buses.index[~buses.isin(case.grid.bus)]).all())


def _rivals(controllers: Any, case: Case) -> list[int]:
    """pandapower's own Q(U) controllers on the same inverters."""
    found = []
    for index, each in controllers["object"][controllers["in_service"].astype(bool)].items():
        if isinstance(each, DERController) and each.element == "sgen":
            shared = np.isin(each.element_index, case.inverters.index)
            if shared.any() and not shared.all():
                raise InputError(
                    f"controller {index} (DERController) drives both certified inverters and "
                    "others. Limit it to the others, or take it out of service."
                )
            if shared.any():
                found.append(index)
    return found
