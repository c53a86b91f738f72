"""Putting a controller into a user's net, in place of those that drove its inverters."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

from pp_droopcert._model.arrays import Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import listed
from pp_droopcert._pandapower.controller.available import memory_of, restore, uncurtailed
from pp_droopcert._pandapower.controller.fit import check_same_net, rating_notes
from pp_droopcert._pandapower.controller.plants import copy_q, driven_by, plants
from pp_droopcert._pandapower.controller.taps import add_controllers
from pp_droopcert._pandapower.net.series import feeds, inverter_controllers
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
        and not _wholly_elsewhere(net, codes := driven_by(each), case)
    }
    rest = net.controller.drop(index=list(earlier))
    taps = check_same_net(pandapowerNet({**uncurtailed(net), "controller": rest}), case, studied)
    rivals = _rivals(rest, case)

    for index in earlier:
        restore(net, memory_of(net.controller.at[index, "object"]))
    net.controller = rest
    notes = rating_notes(net, case, studied)
    if rivals:
        net.controller.loc[rivals, "in_service"] = False
        notes.append(f"{named('controller', rivals)}: taken out of service and replaced.")
    for column in ("p_mw", "q_mvar"):
        if fed := [sgen for index in rivals for sgen in _keep_profile(net, index, column)]:
            notes.append(f"{named('sgen', fed)}: a ConstControl now feeds the profile of {column}.")
    if regulated := add_controllers(net, taps, missing=True):
        notes.append(f"{listed(regulated)}: a DiscreteTapControl now regulates the tap.")
    replaced = [*earlier.values(), *(rest.at[index, "object"].element_index for index in rivals)]
    codes = np.array([code for each in replaced for code in each], dtype=np.int64)
    driven = plants(net, codes).index.intersection(codes)
    released = driven.difference(case.inverters.index)
    if len(released):
        notes.append(f"{named('sgen', released)}: no longer under control.")
    # The certificate counts on the table's q_mvar of every inverter that nothing controls.
    copy_q(net, studied, driven if settings["kind"] == "none" else released)
    return DroopControl(net, settings), notes


def _keep_profile(net: Any, index: int, column: str) -> list[int]:
    """Go on with a `DERController`'s profile, and return the `sgen` indices that it feeds."""
    rival = net.controller.at[index, "object"]
    found = [feed for feed in feeds(rival) if feed[0] == column]
    if not found:
        return []
    _, profiles, factor, least = found[0]
    sgens = np.asarray(rival.element_index)
    names = np.broadcast_to(np.array(profiles, dtype=object), len(sgens))
    factor = np.broadcast_to(factor, len(sgens))
    # As the DERController did, it writes after every other ConstControl.
    others = net.controller[[isinstance(each, ConstControl) for each in net.controller["object"]]]
    level, order = (max(map(np.max, others[name])) for name in ("level", "order"))
    # A ConstControl has one factor for all its elements.
    for value in np.unique(factor).tolist():
        own, source = names[factor == value].tolist(), rival.data_source
        source = _never_negative(source, own, value) if least == 0 else source
        index_fed = sgens[factor == value].tolist()
        ConstControl(
            net, "sgen", column, index_fed, own, source, value, level=level, order=order + 1
        )
    return sgens.tolist()


def _never_negative(source: Any, names: list[Any], factor: float) -> Any:
    """A `DERController` takes a power below 0 as 0, and so did the study."""
    if type(source) is not DFData:
        return source
    data = source.df.loc[:, source.df.columns.isin(names)]
    negative = data.apply(pd.to_numeric, errors="coerce") * factor < 0
    return DFData(data.mask(negative, 0)) if negative.to_numpy().any() else source


def _wholly_elsewhere(net: Any, codes: Ints, case: Case) -> bool:
    """Whether it serves only another part of the net, such as an island with its own study."""
    buses = plants(net, codes)["bus"]
    return bool(len(codes) and np.isin(codes, buses.index[~buses.isin(case.grid.bus)]).all())


def _rivals(controllers: Any, case: Case) -> list[int]:
    """pandapower's own Q(U) controllers on the same inverters."""
    found = []
    for index, each in inverter_controllers(controllers).items():
        shared = np.isin(each.element_index, case.inverters.index)
        if shared.any() and not shared.all():
            raise InputError(
                f"controller {index} (DERController) drives both certified inverters and "
                "others. Limit it to the others, or take it out of service."
            )
        if shared.any():
            found.append(index)
    return found
