"""The controller as users hold it: one law for all inverters, labelled by `sgen` index."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_droopcert._limits import MAX_TABLE_CELLS
from pp_droopcert._model.checks import suggestion
from pp_droopcert._model.law import Law
from pp_droopcert._model.placed_law import PlacedLaw
from pp_droopcert.errors import InputError

if TYPE_CHECKING:
    from pp_droopcert._verbs.study import Study


@dataclass(frozen=True, eq=False, repr=False)
class Controller:
    """q = G z + offset + head gain · y₀ + power gain · p, clipped at each inverter's reserve.

    Each state z lags behind its inverter's Q(U) curve, y₀ is 1 − vm_pu² at the head, and p is the
    inverter's own active power. `kind` is "none", "droop" or "coordinated".
    """

    kind: str
    _placed: PlacedLaw

    @classmethod
    def _of(cls, study: Study, law: Law, kind: str = "coordinated") -> Controller:
        return cls(kind, PlacedLaw.on(study._case, law))

    @property
    def gain(self) -> pd.DataFrame:
        """G, by `sgen` index. A row holds the weights that one inverter gives to the states."""
        if self._placed.law.size**2 > MAX_TABLE_CELLS:
            raise InputError("G is too large for a full table. Its entries are in `links`.")
        columns = self._index.rename("reads_sgen")
        return pd.DataFrame(self._placed.law.gain.toarray(), self._index, columns)

    @property
    def feedforward(self) -> pd.DataFrame:
        """The terms that act at once, and the y₀ that stands in for a missing head signal."""
        law = self._placed.law
        columns = {
            "offset_mvar": law.offset,
            "head_gain_mvar": law.head_gain,
            "power_gain_mvar_per_mw": law.power_gain,
            "fallback_y0": law.fallback_y0,
        }
        return pd.DataFrame(columns, self._index)

    @property
    def links(self) -> pd.DataFrame:
        """One row for each state that an inverter reads from another."""
        entries, sgen = self._placed.law.gain.tocoo(), self._placed.sgen
        other = entries.row != entries.col
        return pd.DataFrame(
            {
                "sgen": sgen[entries.row[other]],
                "reads_sgen": sgen[entries.col[other]],
                "gain": entries.data[other],
            }
        )

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self._placed.sgen, name="sgen")

    def __repr__(self) -> str:
        law = self._placed.law
        return (
            f"Controller ({self.kind}): inverters {law.size}, links {len(self.links)}, "
            f"readers of the head voltage {np.count_nonzero(law.head_gain)}"
        )


def resolve(study: Study, controller: str | Controller) -> tuple[Controller, Law]:
    """The `controller` argument of a verb, as it acts in this study."""
    case = study._case
    if isinstance(controller, Controller):
        kind = controller.kind
        law = case.no_control() if kind == "none" else controller._placed.fitted(case)
    elif isinstance(controller, str) and controller in ("none", "droop"):
        kind, law = controller, case.no_control() if controller == "none" else case.droop()
    else:
        raise InputError(f"controller must be 'none', 'droop' or a Controller{_hint(controller)}")
    return Controller._of(study, law, kind), law


def _hint(given: object) -> str:
    if isinstance(getattr(given, "controller", None), Controller):
        return f". Pass the `.controller` of this {type(given).__name__}."
    if str(given)[-5:] == ".json":
        return ". Read a file with Controller.load(path)."
    if isinstance(given, str):
        return f", not {given!r}.{suggestion(given, ('none', 'droop'))}"
    return f", not a {type(given).__name__}. Controller.from_matrix(study, G) takes a matrix."
