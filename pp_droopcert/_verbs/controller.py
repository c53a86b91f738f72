"""The controller as users hold it: one law for all inverters, labelled by `sgen` index."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._certificates.lossless.inverse import cancelling_law, decoupling_law
from pp_droopcert._files.controller import read_controller, to_text
from pp_droopcert._files.output import write_whole
from pp_droopcert._limits import MAX_TABLE_CELLS
from pp_droopcert._model.by_inverter import numbers_by_inverter
from pp_droopcert._model.checks import as_path, suggestion
from pp_droopcert._model.inverter_keys import ASYMMETRIC, key_of
from pp_droopcert._model.law import Law
from pp_droopcert._model.placed_law import PlacedLaw
from pp_droopcert._verbs.arguments import given_gain, step_values
from pp_droopcert._verbs.study import Study, case_of, study_case
from pp_droopcert.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Controller:
    """q = G z + offset + head gain · y₀ + power gain · p, clipped at each inverter's reserve.

    Each state z lags behind its inverter's Q(U) curve, y₀ is 1 − vm_pu² at the head, and p is the
    inverter's own active power. `kind` is "none", "droop" or "coordinated".
    """

    kind: str
    _placed: PlacedLaw

    @classmethod
    def from_matrix(
        cls,
        study: Study,
        gain: Any,
        *,
        offset_mvar: Any = 0.0,
        head_gain_mvar: Any = 0.0,
        power_gain_mvar_per_mw: Any = None,
    ) -> Controller:
        """A given G on the study's curves.

        Each feedforward term is one number, or one per inverter.

        Args:
            study: gives the inverters, with their curves and reserves.
            gain: G, in Mvar per Mvar: a DataFrame labelled by `sgen` index, or a dense or sparse
                matrix in the order of `study.inverters`.
            offset_mvar: the constant term, in Mvar.
            head_gain_mvar: Mvar per unit of y₀.
            power_gain_mvar_per_mw: Mvar per MW of the inverter's own power. By default only an
                inverter at a fixed power factor has one.

        Returns:
            A coordinated controller, not yet certified.

        Raises:
            InputError: a value is not finite, or does not fit the study's inverters.
        """
        case = study_case(study, "Controller.from_matrix", phases=True)
        droop, sgen = case.droop(), case.inverters.index
        power_gain = droop.power_gain if power_gain_mvar_per_mw is None else power_gain_mvar_per_mw
        law = replace(
            droop,
            gain=given_gain(gain, sgen),
            offset=numbers_by_inverter("offset_mvar", offset_mvar, sgen),
            head_gain=numbers_by_inverter("head_gain_mvar", head_gain_mvar, sgen),
            power_gain=numbers_by_inverter("power_gain_mvar_per_mw", power_gain, sgen),
        )
        return controller_of(study, law)

    @classmethod
    def decoupling(cls, study: Study, alpha_ohm: Any) -> Controller:
        """G = −H⁻¹ α (Corollary 2): each state moves the voltage at its own inverter alone.

        Args:
            study: gives the grid and its inverters.
            alpha_ohm: α in ohms at the inverter's voltage level: one number, or one per inverter.

        Returns:
            A coordinated controller without feedforward, not yet certified.

        Raises:
            InputError: α is not positive, or H is singular, as when two inverters share a bus.
        """
        case = study_case(study, "Controller.decoupling")
        alpha = numbers_by_inverter("alpha_ohm", alpha_ohm, case.inverters.index)
        if (alpha <= 0).any():
            raise InputError(f"alpha_ohm must be positive, not {alpha.min():g}.")
        per_unit = alpha / case.grid.base_kv[case.inverters.node] ** 2
        return controller_of(study, decoupling_law(case, per_unit))

    def cancelling(self, study: Study, *, step: int | None = None) -> Controller:
        """This G, with the feedforward that cancels a known disturbance and the head voltage.

        The cancellation is exact at the inverters' buses, on the lossless model.

        Args:
            study: gives the grid and the disturbance.
            step: the disturbance's position in the profiles. Not needed if nothing varies.

        Returns:
            A coordinated controller, not yet certified.

        Raises:
            InputError: the disturbance is not known, H is singular, or the inverters differ.
        """
        case = study_case(study, "Controller.cancelling")
        law = replace(resolve(study, self)[1], keeps_q=False)
        return controller_of(study, cancelling_law(case, law, step_values(case, step)))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Controller:
        """Read a `controller.json`.

        Args:
            path: the file.

        Returns:
            The controller that it holds.

        Raises:
            InputError: the file cannot be read, or is no valid controller.
        """
        return cls(*read_controller(as_path("path", path)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a `controller.json`, which holds all that is needed to run the controller.

        Args:
            path: the file, which is replaced whole or not at all.

        Raises:
            InputError: the file cannot be written.
        """
        write_whole(as_path("path", path), controller_text(self))

    @property
    def gain(self) -> pd.DataFrame:
        """G, by `sgen` index. A row holds the weights that one inverter gives to the states."""
        if self._placed.law.size**2 > MAX_TABLE_CELLS:
            raise InputError("G is too large for a full table. Its entries are in `links`.")
        columns = self._index.set_names([f"reads_{name}" for name in self._index.names])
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
    def caps(self) -> pd.DataFrame:
        """The limits on active power in MW, by `sgen` index. NaN stands for none.

        `p_cap_mw` is fixed. Where `meter` names branches, a further cap follows the demand behind
        them as `offset_mw` + `gain` · demand, and is `fallback_mw` while that signal is lost.
        """
        caps, meters = self._placed.law.caps, self._placed.meters
        following = {"offset_mw": caps.offset, "gain": caps.gain, "fallback_mw": caps.fallback}
        columns = {
            "p_cap_mw": np.where(np.isfinite(caps.fixed), caps.fixed, np.nan),
            "volt_watt": caps.volt_watt.present,
            "meter": [str(meters[key]) if key in meters else None for key in caps.signal.tolist()],
            **{name: np.where(caps.following, each, np.nan) for name, each in following.items()},
        }
        return pd.DataFrame(columns, self._index)

    @property
    def links(self) -> pd.DataFrame:
        """One row for each state that an inverter reads from another."""
        entries = self._placed.law.gain.tocoo()
        other = entries.row != entries.col
        readers, sources = (
            self._index[at[other]].to_frame(index=False) for at in (entries.row, entries.col)
        )
        return readers.join(sources.add_prefix("reads_")).assign(gain=entries.data[other])

    @property
    def _index(self) -> pd.Index:
        """By (table, index) where an `asymmetric_sgen` is among the inverters."""
        if (self._placed.sgen < ASYMMETRIC).all():
            return pd.Index(self._placed.sgen, name="sgen")
        return pd.MultiIndex.from_tuples(map(key_of, self._placed.sgen), names=["table", "index"])

    def __repr__(self) -> str:
        law = self._placed.law
        capped = np.count_nonzero(law.caps.capped)
        return (
            f"Controller ({self.kind}): inverters {law.size}, links {len(self.links)}, "
            f"readers of the head voltage {np.count_nonzero(law.head_gain)}"
            + (f", caps on active power {capped}" if capped else "")
        )


def controller_of(study: Study, law: Law, kind: str = "coordinated") -> Controller:
    return Controller(kind, PlacedLaw.on(case_of(study), law))


def placed_of(controller: Controller) -> PlacedLaw:
    return controller._placed  # noqa: SLF001


def controller_text(controller: Controller) -> str:
    """The contents of its `controller.json`."""
    return to_text(controller.kind, placed_of(controller))


def resolve(study: Study, controller: str | Controller) -> tuple[Controller, Law]:
    """The `controller` argument of a verb, as it acts in this study."""
    case = case_of(study)
    if isinstance(controller, Controller):
        kind, law = controller.kind, placed_of(controller).fitted(case)
    elif isinstance(controller, str) and controller in ("none", "droop"):
        kind, law = controller, case.no_control() if controller == "none" else case.droop()
    else:
        raise InputError(f"controller must be 'none', 'droop' or a Controller{_hint(controller)}")
    return controller_of(study, law, kind), law


def _hint(given: object) -> str:
    if isinstance(getattr(given, "controller", None), Controller):
        return f". Pass the `.controller` of this {type(given).__name__}."
    if isinstance(given, str | os.PathLike) and str(given).endswith(".json"):
        return ". Read a file with Controller.load(path)."
    if isinstance(given, str):
        return f", not {given!r}.{suggestion(given, ('none', 'droop'))}"
    return f", not a {type(given).__name__}. Controller.from_matrix(study, G) takes a matrix."
