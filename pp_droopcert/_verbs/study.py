"""A study: one grid, the inputs that it may meet, and the inverters under control."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.by_inverter import numbers_by_inverter
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import count
from pp_droopcert._model.curve import Curve
from pp_droopcert._model.new_inverters import with_inverters
from pp_droopcert._model.settings import DEFAULT, STUDY, documented
from pp_droopcert._pandapower.assumptions import Remarks, assumptions
from pp_droopcert._pandapower.case import cautious_case, read_case
from pp_droopcert._pandapower.net.profiles import TimeSeries, step_times
from pp_droopcert._pandapower.net.sizing import curves_by_inverter
from pp_droopcert._pandapower.snapshot import Snapshot
from pp_droopcert._verbs import study_tables
from pp_droopcert._verbs.arguments import supplied_buses
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.study_stated import UNSTATED, Stated, study_settings, without_unstated
from pp_droopcert.errors import DroopCertWarning, InputError

_PerInverter = float | Mapping[int, float] | Iterable[float]
_Rule = str | Sequence[tuple[float, float]]
_Rules = _Rule | Mapping[int, _Rule | None] | Iterable[_Rule | None]


@dataclass(frozen=True, eq=False, repr=False)
class Study(Result):
    """Build one with `from_net` or `from_scenario`. Later edits to the net do not reach it."""

    name: str
    envelope: str
    """`"profile"` or `"box"`."""
    margin: float
    notes: tuple[str, ...]
    """What was warned about, assumed or left out. What could turn a verdict comes first."""
    _case: Case
    _snapshot: Snapshot
    _curves: tuple[Curve, ...]
    _series: TimeSeries
    _stated: Stated
    _remarks: Remarks
    _synthesis_defaults: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    @documented(STUDY)
    def from_net(
        cls,
        net: Any,
        *,
        profiles: Mapping[tuple[str, str], pd.DataFrame] | str | None = None,
        without_profile: str = DEFAULT.without_profile,
        envelope: str | None = None,
        margin: float = DEFAULT.margin,
        head_bus: int | Iterable[int] | None = None,
        head_pu: float | tuple[float, float] | None = None,
        limits_pu: tuple[float, float] | str | pd.DataFrame = UNSTATED.limits_pu,
        max_loading_percent: float | str = UNSTATED.max_loading_percent,
        buses: Iterable[int] | None = None,
        inverters: Iterable[int | tuple[str, int]] | None = None,
        curve: str | Curve | Mapping[int, str | Curve] | Iterable[str | Curve] = DEFAULT.curve,
        q_max_mvar: _PerInverter | None = None,
        tau_s: _PerInverter | None = None,
        initial_q_mvar: _PerInverter | None = None,
        capability: _Rules = UNSTATED.capability,
        volt_watt: _Rules | None = None,
        p_cap_mw: _PerInverter | None = None,
        auto_taps: bool = DEFAULT.auto_taps,
        phases: int = UNSTATED.phases,
        zero_sequence: str = UNSTATED.zero_sequence,
        spread_phases: int | None = None,
    ) -> "Study":
        """Read a pandapower net. The net itself stays as it is.

        Args:
            net: a pandapower net.
            <settings>

        Returns:
            The study. What was warned about, left out or assumed is in its `notes`.

        Raises:
            InputError: with every cause against the net or the settings, by table and index.
        """
        given = without_unstated(locals())
        settings = study_settings(given)
        read = read_case(net, settings)
        for text in read.warnings:
            warnings.warn(text, DroopCertWarning, stacklevel=2)
        name, sizing = net.get("name"), read.sizing
        study = cls(
            name=name if isinstance(name, str) and name else "net",
            envelope=read.envelope,
            margin=settings["margin"],
            notes=(),
            _case=read.case,
            _snapshot=read.snapshot,
            _curves=sizing.curves,
            _series=read.series,
            _stated=Stated(frozenset(given), sizing.capability, sizing.volt_watt),
            _remarks=read.remarks,
        )
        return _with_notes(study)

    @classmethod
    def from_scenario(cls, path: str | Path) -> "Study":
        """Read a scenario file. Its synthesis settings become the defaults of `synthesize`.

        Args:
            path: a TOML scenario file.

        Returns:
            The study that the file describes.

        Raises:
            InputError: if the file, or one that it names, cannot be read or studied.
        """
        from pp_droopcert._files.scenario.file import read_scenario

        return study_of_scenario(read_scenario(path))

    @property
    def phases(self) -> int:
        """1 for a balanced study, or 3."""
        return 3 if self._case.phases else 1

    @property
    def head_pu(self) -> tuple[float, float]:
        """(low, high) over all heads. Islands with set points of their own each keep theirs."""
        return float(self._case.head_pu.min()), float(self._case.head_pu.max())

    @property
    def limits_pu(self) -> tuple[float, float]:
        """(low, high). With limits by bus it is the tightest of each, and `buses` has them all."""
        return self._case.limits.tightest

    @cached_property
    def time(self) -> pd.Index:
        """The labels of the steps."""
        return step_times(self._series.labels) if self._series.simbench else self._series.labels

    @property
    def buses(self) -> pd.DataFrame:
        """By monitored bus: `name`, `vn_kv`, `head_bus`, `feeder` (its first bus), `depth`, the
        path's `r_ohm` and `x_ohm` at the bus's own level, `limit_min_pu` and `limit_max_pu`."""
        return study_tables.buses(self._case, self._snapshot.net)

    @property
    def inverters(self) -> pd.DataFrame:
        """By `sgen` index: `bus`, `q_max_mvar`, `tau_s`, `curve`, `p_max_mw`, `feeder`, `name`."""
        return study_tables.inverters(self._case, self._snapshot.net, self._curves)

    @property
    def paths(self) -> pd.DataFrame:
        """Monitored buses × branches: whether the branch lies between the head and the bus."""
        return study_tables.paths(self._case)

    @property
    def sensitivity_q(self) -> pd.DataFrame:
        """H, monitored buses × inverters: the lossless change of 1 − vm_pu² per Mvar injected."""
        return study_tables.sensitivity(self._case, self._case.grid.x)

    @property
    def sensitivity_p(self) -> pd.DataFrame:
        """H's twin: the lossless change of 1 − vm_pu² per MW injected."""
        return study_tables.sensitivity(self._case, self._case.grid.r)

    def scaled(self, factor: _PerInverter) -> "Study":
        """With each inverter's active power, rating, reserve and caps multiplied by `factor`.

        Args:
            factor: a plain ratio, at least 0: one for all inverters, a list in their order, or a
                Series or dict by `sgen` index, in which one that is left out stays as it is.

        Returns:
            A new study.

        Raises:
            InputError: if a factor is negative or no number, or names no `sgen` of the net.
        """
        index, known = self._case.inverters.index, self._snapshot.net.sgen.index
        factors = numbers_by_inverter("factor", factor, index, default=1, least=0, known=known)
        snapshot = self._snapshot.scaled(index, factors)
        return replace(self, _case=self._case.scaled(factors), _snapshot=snapshot)

    def cautious(self) -> "Study":
        """With the careful value for each of these settings that was left unstated.

        `limits_pu` becomes, at each bus but the heads, the tighter of the default and the net's
        own. `max_loading_percent` becomes `"net"`, and `capability` becomes `"code"`.

        Returns:
            A new study. A value that was stated stays, even if it equals the default.

        Raises:
            InputError: if the net's own limits cross, or a loading limit is 0 or less.
        """
        stated = self._stated
        case = cautious_case(self._case, self._snapshot.net, stated.settings, stated.capability)
        stated = replace(stated, capability=stated.capability.filled("code"))
        return _with_notes(replace(self, _case=case, _stated=stated))

    def _summary(self) -> str:
        case, (low, high) = self._case, self.head_pu
        head = f"{low:g} pu" if low == high else f"{low:g} to {high:g} pu"
        steps = f" over {case.profiles.steps:,} steps" if case.profiles.steps > 1 else ""
        margin = f", margin {self.margin:g}" if self.margin else ""
        buses = count(len(np.unique(case.bus)), "monitored bus", "monitored buses")
        buses += " on three phases" * bool(case.phases)
        inverters, reserve = count(case.inverters.size, "inverter"), case.inverters.reserve.sum()
        own = case.inverters
        held = {"a capability": own.capability.limited, "a cap on active power": own.caps.capped}
        held_back = "".join(f"; {at.sum():,} with {what}" for what, at in held.items() if at.any())
        lines = [
            f"Study of {self.name}: {buses}, {inverters} with {reserve:.4g} Mvar of reserve"
            f"{held_back}",
            f"{self.envelope} envelope{steps}{margin}; head at {head}; limits {case.limits.words}",
        ]
        return "\n  ".join([*lines, *self.notes])

    def _table(self) -> pd.DataFrame:
        return self.inverters if self._case.inverters.size else self.buses


def _with_notes(study: Study) -> Study:
    remarks, rules = study._remarks, study._stated.capability  # noqa: SLF001
    assumed = assumptions(case_of(study), snapshot_of(study).net, curves_of(study), rules)
    return replace(study, notes=remarks.warnings + assumed + remarks.minor)


def study_case(study: object, caller: str, *, phases: bool = False) -> Case:
    """The arrays behind a public call's `study` argument. `phases`: whether it takes three."""
    if not isinstance(study, Study):
        raise InputError(
            f"{caller} takes a Study, not a {type(study).__name__}. Study.from_net(net) makes one."
        )
    if not phases:
        case_of(study).refuse_phases(caller)
    return case_of(study)


def case_of(study: Study) -> Case:
    return study._case  # noqa: SLF001


def snapshot_of(study: Study) -> Snapshot:
    return study._snapshot  # noqa: SLF001


def curves_of(study: Study) -> tuple[Curve, ...]:
    return study._curves  # noqa: SLF001


def pressing_notes(study: Study) -> tuple[str, ...]:
    """The first of the notes: those that could turn a verdict."""
    return tuple(note for note in study.notes if note not in study._remarks.minor)  # noqa: SLF001


def rules_of(study: Study) -> dict[str, Any]:
    """The `capability` and `volt_watt` that a new plant gets."""
    stated = study._stated  # noqa: SLF001
    return {"capability": stated.capability.usual, "volt_watt": stated.volt_watt.usual}


def synthesis_defaults(study: Study) -> Mapping[str, Any]:
    return study._synthesis_defaults  # noqa: SLF001


def study_of_scenario(scenario: Any, **overrides: Any) -> Study:
    study = Study.from_net(scenario.net, **{**scenario.study, **overrides})
    return replace(study, name=scenario.name, _synthesis_defaults=dict(scenario.synthesis))


def with_new_inverters(
    study: Study, buses: Any, q_max_mvar: Any, curve: Any = None, phase: int | None = None
) -> Study:
    """With a new inverter without active power at each bus.

    `q_max_mvar` and `curve` are one for all, or a list in the order of `buses`. The default
    curve is the commonest Q(U) curve of the study. Since it is there for its reactive power
    alone, it has its whole reserve at any time.
    """
    at = supplied_buses("buses", buses, case_of(study), repeats=True)
    if curve is None:
        drooping = [each for each in curves_of(study) if any(each.q_pu)]
        curve = max(dict.fromkeys(drooping), key=drooping.count, default=None)
    snapshot, index = snapshot_of(study).with_sgens(at, phase)
    curves = curves_by_inverter(curve, index)
    reserve = numbers_by_inverter("q_max_mvar", q_max_mvar, index, least=0)
    case = with_inverters(case_of(study), index, at, curves, reserve, phase=phase)
    stated = study._stated  # noqa: SLF001
    rules = replace(stated.capability, each=stated.capability.each + ("constant",) * len(index))
    stated, curves = replace(stated, capability=rules), curves_of(study) + curves
    return replace(study, _case=case, _snapshot=snapshot, _curves=curves, _stated=stated)
