"""An `asymmetric_sgen` as one inverter, with one active and one reactive power.

In the study's private copy it becomes a row of `sgen` under its code, with its shares by phase,
and its own row goes out of service.
"""

from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.checks import refuse
from pp_droopcert._model.inverter_keys import ASYMMETRIC
from pp_droopcert._model.phases import PHASE_NAMES
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.series import Column, Columns
from pp_droopcert._pandapower.net.tables import named
from pp_droopcert._pandapower.net.values import P_BY_PHASE, Q_BY_PHASE, column_of
from pp_droopcert._pandapower.phases.connections import SHARES, in_delta
from pp_droopcert.errors import InputError

_TABLE = "asymmetric_sgen"
_BY_PHASE = {"p_mw": P_BY_PHASE, "q_mvar": Q_BY_PHASE}
_ROUNDING = 1e-9


class _NoInverter(Exception):
    pass


def merge_plants(
    net: Any, scope: Scope, chosen: Ints | None, own: Columns, given: Columns
) -> list[str]:
    """Changes the private copy and both sets of series. Returns warnings.

    `chosen` are the codes of the inverters, or None for all.
    """
    frame = net[_TABLE]
    if not (
        (net.sgen.index < ASYMMETRIC).all()
        and ((frame.index >= 0) & (frame.index < ASYMMETRIC)).all()
    ):
        raise InputError(f"With phases=3, the indices of the sgens lie from 0 to {ASYMMETRIC:,}.")
    rows = scope.holds(net, _TABLE)
    if chosen is not None:
        rows = rows & np.isin(frame.index + ASYMMETRIC, chosen)
    shares: dict[int, Floats] = {}
    left: dict[str, list[int]] = {}
    for index in frame.index[rows].tolist():
        try:
            shares[index] = _shares(frame.loc[[index]], own, given)
        except _NoInverter as error:
            left.setdefault(str(error), []).append(index)
    causes = [f"{named(_TABLE, index)}: {cause}" for cause, index in left.items()]
    if chosen is not None:
        refuse("inverters cannot be controlled", causes)
    if shares:
        _move(net, shares, own, given)
    return [f"{cause}. It is studied without control." for cause in causes]


def _over_time(row: pd.DataFrame, power: str, columns: Columns) -> tuple[Floats, pd.Index | None]:
    """Steps × phases, and the steps' labels. Without a series, the table's values are one step."""
    series = [columns.get((_TABLE, name, int(row.index[0]))) for name in _BY_PHASE[power]]
    labels = [each.data.index for each in series if each]
    if len({len(index) for index in labels}) > 1:
        raise _NoInverter("the series of its phases differ in length")
    values = [
        each.values() if each else column_of(row, name)
        for each, name in zip(series, _BY_PHASE[power], strict=True)
    ]
    return np.column_stack(np.broadcast_arrays(*values)), next(iter(labels), None)


def _states(row: pd.DataFrame, power: str, own: Columns, given: Columns) -> Floats:
    """All that the phases do, as cases × phases."""
    mixed = [
        any((_TABLE, name, int(row.index[0])) in each for name in _BY_PHASE[power])
        for each in (own, given)
    ]
    if all(mixed):
        raise _NoInverter("a profile sets some of its phases, and a controller others")
    return np.vstack(
        [_over_time(row, power, columns)[0] for columns in ((given,) if mixed[1] else (own, {}))]
    )


def _shares(row: pd.DataFrame, own: Columns, given: Columns) -> Floats:
    p, q = (_states(row, power, own, given) for power in _BY_PHASE)
    ratings = np.nan_to_num([column_of(row, f"sn_{phase}_mva")[0] for phase in PHASE_NAMES])
    table = np.abs(row[P_BY_PHASE].to_numpy(float)[0])
    hints = (np.abs(p).max(axis=0), table, np.abs(q).max(axis=0), ratings, np.ones(3))
    size = next(hint for hint in hints if hint.sum() > 0)
    shares = np.full(3, 1 / 3) if np.ptp(size) == 0 else size / size.sum()
    even = (shares > 0) / np.count_nonzero(shares)
    if in_delta(row)[0] and not shares.all():
        raise _NoInverter("lies between two phases, where its voltage is not that of a phase")
    for values, parts, cause in (
        (p, shares, "the active powers of its phases do not keep their proportions"),
        (q, even, "its own reactive power is not spread evenly over its phases"),
    ):
        if (
            np.abs(values - values.sum(axis=1)[:, None] * parts).max()
            > _ROUNDING * np.abs(values).max()
        ):
            raise _NoInverter(f"{cause}, so it is not one inverter")
    return np.asarray(shares)


def _move(net: Any, shares: dict[int, Floats], *series: Columns) -> None:
    frame = net[_TABLE].loc[list(shares)]
    by_phase = np.column_stack([column_of(frame, f"sn_{phase}_mva") for phase in PHASE_NAMES])
    rating = column_of(frame, "sn_mva")
    added = frame[
        frame.columns.intersection(["name", "bus", "scaling", "in_service", "type"])
    ].assign(
        **{power: frame[names].sum(axis=1) for power, names in _BY_PHASE.items()},
        sn_mva=np.where(rating > 0, rating, np.nansum(by_phase, axis=1)),
    )
    added[SHARES] = np.array(list(shares.values()))
    added.index = added.index + ASYMMETRIC
    # As objects, pandas does not guess new types for the columns that one part lacks.
    joined = pd.concat([net.sgen.astype(object), added.astype(object)])
    net["sgen"] = joined.astype(added.dtypes.to_dict())
    net[_TABLE].loc[frame.index, "in_service"] = False
    for columns in series:
        for index in shares:
            _move_series(frame.loc[[index]], columns)


def _move_series(row: pd.DataFrame, columns: Columns) -> None:
    index = int(row.index[0])
    for power, names in _BY_PHASE.items():
        values, labels = _over_time(row, power, columns)
        if labels is not None:
            columns["sgen", power, index + ASYMMETRIC] = Column(
                pd.Series(values.sum(axis=1), labels)
            )
        for name in names:
            columns.pop((_TABLE, name, index), None)
    if scaling := columns.pop((_TABLE, "scaling", index), None):
        columns["sgen", "scaling", index + ASYMMETRIC] = scaling
