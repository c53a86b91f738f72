"""Whether the closed loop settles, and how often the inverters must update."""

import math
import warnings
from dataclasses import dataclass

import pandas as pd

from pp_droopcert._certificates.stability import settling, warning_text
from pp_droopcert._verbs.controller import Controller, resolve
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.study import Study, study_case
from pp_droopcert._verbs.study_tables import inverter_labels
from pp_droopcert.errors import DroopCertWarning

_ASSUMPTIONS = (
    "This holds for the lossless model, with constant loads and head voltage.",
    "No command is clipped at its reserve, which a certificate proves.",
    "The inverters update together, from measurements without delay.",
)
_FIXED_TAPS = "The regulated taps stay where the net has them."
_FOLLOWING = "Without losses, no demand moves with the caps that follow it."


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Result):
    """Sufficient conditions: where they fail, the loop may still settle."""

    study: Study
    controller: Controller
    settles: bool
    """True if the loop is proved to settle when the inverters act continuously."""
    max_update_interval_s: float
    """Every shorter interval settles too: inf if any does, 0 if none is proved to."""
    loop_gain: float
    """The spectral radius of D |HG| and volt-watt's part. From 1 on, slow updates may swing."""
    inverters: pd.DataFrame
    """By `sgen` index: the steepest slope, τ, and the row sum of D |HG| as `loop_gain`."""
    assumptions: tuple[str, ...] = _ASSUMPTIONS

    def _summary(self) -> str:
        if not self.settles:
            verdict = "The loop is not proved to settle"
        elif math.isinf(self.max_update_interval_s):
            verdict = "The loop settles at any update interval"
        else:
            verdict = (
                f"The loop settles at update intervals below {self.max_update_interval_s:.3g} s"
            )
        return f"{verdict}. Loop gain {self.loop_gain:.3g}.\n{self.assumptions[0]}"

    def _table(self) -> pd.DataFrame:
        return self.inverters


def stability(study: Study, controller: str | Controller = "droop") -> Stability:
    """Whether the loop settles on the lossless model, and its longest safe update interval.

    Args:
        study: The grid and its inverters.
        controller: "droop", "none" or a `Controller`.

    Returns:
        The answer, the interval in seconds and the loop gain. A `DroopCertWarning` says if the
        curves are so steep that one update per time constant is not proved to be enough.

    Raises:
        InputError: An argument is not valid, or the controller is for other inverters.
    """
    case = study_case(study, "stability", phases=True)
    controller, law = resolve(study, controller)
    found = settling(case, law)
    if text := warning_text(case, law, found):
        warnings.warn(text, DroopCertWarning, stacklevel=2)
    columns = {
        "bus": case.inverters.bus,
        "slope_mvar_per_pu2": law.curves.steepest,
        "tau_s": law.tau,
        "loop_gain": found.row_gain,
    }
    inverters = pd.DataFrame(columns, inverter_labels(case))
    assumptions = _ASSUMPTIONS + (_FIXED_TAPS,) * bool(case.taps.size)
    if law.caps.following.any():
        assumptions += (_FOLLOWING,)
    return Stability(
        study,
        controller,
        found.interval_s > 0,
        found.interval_s,
        max(found.loop_gain, found.volt_watt_gain),
        inverters,
        assumptions,
    )
