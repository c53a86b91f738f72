"""What a law costs over a study's profiles, in all and by plant."""

import numpy as np
import pandas as pd

from pp_droopcert._analysis.plant_energy import plant_energy
from pp_droopcert._model.law import Law
from pp_droopcert._model.placed_law import Meter
from pp_droopcert._simulation.series import run_series
from pp_droopcert._verbs.simulate.arguments import head_voltages
from pp_droopcert._verbs.simulate.costs import cost_table, step_seconds
from pp_droopcert._verbs.study import Study, case_of


def year_costs(study: Study, law: Law) -> pd.Series:
    """As `simulate` gives them by default."""
    case = case_of(study)
    series = run_series(case, law, head_voltages(case, None, case.profiles.steps), keep=False)
    return cost_table(case.grid, series.tally, step_seconds(study.time, None))


def plant_table(study: Study, law: Law) -> pd.DataFrame:
    case, caps, hours = case_of(study), law.caps, step_seconds(study.time, None) / 3600
    energy = plant_energy(case, law, head_voltages(case, None, case.profiles.steps))
    fixed = caps.without_signal().fixed
    meters = {node: str(Meter.at(case.grid, node)) for node in set(caps.signal[caps.following])}
    return study.inverters[["bus", "name"]].assign(
        available_mwh=energy.available * hours,
        curtailed_mwh=energy.curtailed * hours,
        losses_mwh=energy.losses * hours,
        reactive_mvarh=energy.reactive * hours,
        cap_mw=np.where(np.isfinite(fixed), fixed, np.nan),
        cap_offset_mw=np.where(caps.following, caps.offset, np.nan),
        cap_per_demand=np.where(caps.following, caps.gain, np.nan),
        signal=[meters.get(node) for node in caps.signal],
    )
