"""A band as a table by bus, and the places of a bus's phases among `case.bus`."""

import numpy as np
import pandas as pd

from pp_droopcert._certificates.ac.loading import unbalance
from pp_droopcert._certificates.band import Band
from pp_droopcert._model.arrays import Bools
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import choice
from pp_droopcert._model.phases import PHASE_NAMES
from pp_droopcert._verbs.study import Study, case_of
from pp_droopcert.errors import InputError


def bus_table(study: Study, band: Band) -> pd.DataFrame:
    """With three phases, the first columns span them."""
    case, buses = case_of(study), case_of(study).by_bus()
    ends = band.vm_low[case.bus_node], band.vm_high[case.bus_node]
    by_phase = len(buses.bus), study.phases
    low, high, margin = (x.reshape(by_phase) for x in (*ends, case.margins(*ends).min(axis=0)))
    columns = {"vm_min_pu": low.min(1), "vm_max_pu": high.max(1), "margin_pu": margin.min(1)}
    if case.phases:
        for at, phase in enumerate(PHASE_NAMES):
            columns |= {f"vm_{phase}_min_pu": low[:, at], f"vm_{phase}_max_pu": high[:, at]}
        columns["unbalance_max_percent"] = 100 * unbalance(band)[buses.bus_node]
    return pd.DataFrame(columns, pd.Index(buses.bus, name="bus")).join(study.buses["name"])


def phase_at(case: Case, position: int) -> str | None:
    """Of a place among `case.bus`, or of a row of `grid.branches`. None in a balanced study."""
    return PHASE_NAMES[position % 3] if case.phases else None


def places(case: Case, bus: object, phase: object) -> Bools:
    """Among `case.bus`, from a public call's arguments. None stands for any."""
    chosen = np.ones(len(case.bus), dtype=bool)
    if bus is not None:
        if isinstance(bus, bool) or not np.isscalar(bus) or bus not in case.bus.tolist():
            raise InputError(f"bus {bus!r} is not among the study's monitored buses.")
        chosen &= case.bus == bus
    return chosen & on_phase(case, len(chosen), phase)


def on_phase(case: Case, count: int, phase: object) -> Bools:
    """Among so many places or rows."""
    if phase is None:
        return np.ones(count, dtype=bool)
    if not case.phases:
        raise InputError("phase needs a study with phases=3.")
    return np.asarray(
        np.arange(count) % 3 == PHASE_NAMES.index(choice("phase", phase, PHASE_NAMES))
    )
