"""Compares observed ranges with a certificate's, and words what is wrong."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.checks import count, listed
from pp_droopcert._model.interval import Side
from pp_droopcert._model.inverter_keys import name_inverters
from pp_droopcert._model.phases import PHASE_NAMES
from pp_droopcert._pandapower.agreement import AGREEMENT_PERCENT, AGREEMENT_PU, Row
from pp_droopcert._simulation.observed import NO_STEP, Observed
from pp_droopcert._verbs.certify.certificate import AC_METHODS, Certificate, law_of
from pp_droopcert._verbs.certify.words import band_ends
from pp_droopcert._verbs.study import case_of

# A hundred times the power flow's own error.
TOLERANCE_PU = 1e-8
TOLERANCE_PERCENT = 1e-5
_PROVED = ["loading_max_percent", "limit_percent", "name"]
_OUTWARD = np.array([[side.sign] for side in Side])


def bus_table(certificate: Certificate, sources: Sequence[Observed]) -> pd.DataFrame:
    band, seen = band_ends(certificate), _reached([source.vm for source in sources])
    phases = certificate.study.phases

    def spanned(ends: Floats) -> Floats:
        return _reached(list(np.moveaxis(ends.reshape(2, -1, phases), 2, 0)))

    columns = {
        **range_columns("vm", spanned(band)),
        **range_columns("observed", spanned(seen)),
        **range_columns("profile", spanned(sources[0].vm)),
        "slack_pu": _finite((_OUTWARD * (band - seen)).reshape(2, -1, phases).max(axis=(0, 2))),
    }
    if phases > 1:
        for at, phase in enumerate(PHASE_NAMES):
            columns |= range_columns(f"observed_{phase}", seen[:, at::phases])
        columns["unbalance_max_percent"] = certificate.bus["unbalance_max_percent"].to_numpy()
        unbalance = np.max([source.unbalance for source in sources], axis=0)
        columns["observed_unbalance_percent"] = 100 * unbalance[::phases]
    return pd.DataFrame(columns, certificate.bus.index)


def branch_table(certificate: Certificate, sources: Sequence[Observed]) -> pd.DataFrame:
    """A three-winding transformer has the loading of its worst winding."""
    branches = case_of(certificate.study).grid.branches
    loading = 100 * np.array([source.loading for source in sources])
    furthest = loading.argmax(axis=0)
    steps = np.array([source.loading_step for source in sources])
    columns = {
        "observed_max_percent": loading.max(axis=0),
        "profile_max_percent": loading[0],
        "source": np.array([source.source for source in sources], dtype=object)[furthest],
        "step": _step_column(steps[furthest, np.arange(len(furthest))]),
    }
    keys = pd.MultiIndex.from_arrays(
        [list(branches.table), branches.index], names=["table", "index"]
    )
    rows = pd.DataFrame(columns, keys).sort_values("observed_max_percent", ascending=False)
    seen = rows[~rows.index.duplicated()].assign(
        profile_max_percent=rows["profile_max_percent"].groupby(level=keys.names).max()
    )
    if certificate.method not in AC_METHODS:
        table = seen.sort_index().reindex(columns=[*_PROVED, *seen])
    else:
        table = certificate.branch[_PROVED].join(seen)
    return table.assign(slack_percent=table["loading_max_percent"] - table["observed_max_percent"])


def range_columns(name: str, ends: Floats) -> dict[str, Floats]:
    return {f"{name}_min_pu": _finite(ends[0]), f"{name}_max_pu": _finite(ends[1])}


def violation_table(certificate: Certificate, sources: Sequence[Observed]) -> pd.DataFrame:
    band, vm = band_ends(certificate), np.array([source.vm for source in sources])
    excess = _OUTWARD * (vm - band)
    # Negated, so that a bound of NaN holds nothing.
    source, side, bus = found = np.nonzero(~(excess <= TOLERANCE_PU))
    columns = {
        "source": np.array([observed.source for observed in sources], dtype=object)[source],
        "step": _step_column(np.array([observed.step for observed in sources])[found]),
        "head_pu": np.array([observed.head_pu for observed in sources])[found],
        "bus": certificate.bus.index.to_numpy()[bus // (phases := certificate.study.phases)],
        **({"phase": np.array(PHASE_NAMES, dtype=object)[bus % phases]} if phases > 1 else {}),
        "side": np.array([each.word for each in Side], dtype=object)[side],
        "vm_pu": vm[found],
        "bound_pu": band[side, bus],
        "excess_pu": excess[found],
    }
    return pd.DataFrame(columns).sort_values(
        "excess_pu", ascending=False, kind="stable", ignore_index=True
    )


def unconverged_table(sources: Sequence[Observed]) -> pd.DataFrame:
    """`head_pu` is the first island's."""
    parts = [(observed.source, *part) for observed in sources for part in observed.unsolved]
    columns = {
        "source": np.array([name for name, steps, _ in parts for _ in steps], dtype=object),
        "step": _step_column(np.concatenate([np.zeros(0, np.int64), *(part[1] for part in parts)])),
        "head_pu": np.concatenate([np.zeros(0), *(part[2][:, 0] for part in parts)]),
    }
    return pd.DataFrame(columns)


def agreement_table(rows: Sequence[Row]) -> pd.DataFrame:
    table = pd.DataFrame(
        rows,
        columns=["run", "source", "step", "vm_error_pu", "law_error_pu", "loading_error_percent"],
    )
    return table.assign(step=_step_column(table["step"].to_numpy(np.int64)))


def band_failures(certificate: Certificate, violations: pd.DataFrame) -> Iterator[str]:
    on_model = violations["source"] == "lossless"
    if (~on_model).any():
        if certificate.method in AC_METHODS:
            yield f"AC leaves the band {_worst(violations[~on_model])}."
        else:
            yield (
                f"AC leaves the lossless band {_worst(violations[~on_model])}. That band ignores "
                "losses; method='settled' or 'all_time' gives one that holds in AC."
            )
    if on_model.any():
        yield f"The lossless model leaves its own band {_worst(violations[on_model])}."


def loading_failures(certificate: Certificate, branch: pd.DataFrame) -> Iterator[str]:
    # A branch without a rating shows no loading, so a bound of NaN holds only there.
    excess = branch["observed_max_percent"] - branch["loading_max_percent"].fillna(0)
    if certificate.method in AC_METHODS and (beyond := (excess > TOLERANCE_PERCENT).sum()):
        (table, index), worst = excess.idxmax(), branch.loc[excess.idxmax()]
        yield (
            f"AC passes the proved loading of {count(beyond, 'branch', 'branches')}: {table} "
            f"{index} reaches {worst['observed_max_percent']:.4f} % against a bound of "
            f"{worst['loading_max_percent']:.4f} % ({_place(worst)})."
        )


def unbalance_failures(bus: pd.DataFrame) -> Iterator[str]:
    if "unbalance_max_percent" not in bus:
        return
    bound, seen = bus["unbalance_max_percent"], bus["observed_unbalance_percent"]
    if beyond := int((~(seen <= bound + TOLERANCE_PERCENT)).sum()):
        worst = (seen - bound.fillna(0)).idxmax()
        yield (
            f"AC passes the proved unbalance at {count(beyond, 'bus', 'buses')}: bus {worst} "
            f"reaches {seen[worst]:.4f} % against a bound of {bound[worst]:.4f} %."
        )


def convergence_failures(certificate: Certificate, unconverged: pd.DataFrame) -> Iterator[str]:
    for source, rows in unconverged.groupby("source", sort=False):
        steps = rows["step"].dropna().unique()
        place = f", step {listed(steps, 5)}" if len(steps) else ""
        hunts = ", or a tap hunts," if case_of(certificate.study).taps.size else ""
        where = f"{len(rows):,} of the points ({source}{place})"
        yield f"The power flow does not converge{hunts} at {where}."


def inverter_failures(certificate: Certificate, sources: Sequence[Observed]) -> Iterator[str]:
    """An AC band rests on the ranges that it claims for the states and the commands."""
    law, table = law_of(certificate), certificate.inverters
    if law.keeps_q or certificate.method not in AC_METHODS:
        return
    codes = case_of(certificate.study).inverters.index
    tolerance = TOLERANCE_PU * max(law.curves.steepest.max(initial=0), law.reserve.max(initial=0))
    for name, what, seen in (
        ("state", "state", _reached([source.z for source in sources])),
        ("q", "reactive power", _reached([source.q for source in sources])),
    ):
        claimed = table[[f"{name}_min_mvar", f"{name}_max_mvar"]].to_numpy(float).T
        excess = (_OUTWARD * (seen - claimed)).max(axis=0)
        if (outside := excess > tolerance).any():
            yield (
                f"The {what} of {name_inverters(codes[outside])} leaves its certified range, "
                f"by up to {excess.max():.3g} Mvar."
            )


def tap_failures(certificate: Certificate, sources: Sequence[Observed]) -> Iterator[str]:
    if not (regulator := case_of(certificate.study).taps.transformers):
        return
    table = certificate.taps
    seen = _reached([source.taps for source in sources])[:, list(regulator.values())]
    claimed = table[["tap_pos_min", "tap_pos_max"]].to_numpy(float).T
    if (outside := (_OUTWARD * (seen - claimed)).max(axis=0) > TOLERANCE_PERCENT).any():
        names = listed([f"{name} {index}" for name, index in table.index[outside]], 5)
        yield f"The tap of {names} takes a position that the certificate rules out."


def pandapower_failures(agreement: pd.DataFrame) -> Iterator[str]:
    for run, rows in agreement.groupby("run", sort=False):
        if missing := int(rows["vm_error_pu"].isna().sum()):
            yield f"pandapower's {run} does not converge at {missing} of {len(rows)} points."
        if (error := rows["vm_error_pu"].max()) > AGREEMENT_PU:
            yield f"The voltages of pandapower's {run} differ from ours by {error:.3g} pu."
        if (error := rows["law_error_pu"].max()) > AGREEMENT_PU:
            yield f"In pandapower's {run}, the control law is off by {error:.3g} pu."
        if (error := rows["loading_error_percent"].max()) > AGREEMENT_PERCENT:
            yield f"The loadings of pandapower's {run} differ from ours by {error:.3g} points."


def _worst(violations: pd.DataFrame) -> str:
    worst, buses = violations.iloc[0], violations["bus"].nunique()
    phase = f" on phase {worst['phase']}" if "phase" in worst else ""
    return (
        f"at {count(buses, 'bus', 'buses')}, by up to {worst['excess_pu']:.3g} pu: bus "
        f"{worst['bus']} reaches {worst['vm_pu']:.6f} pu{phase} against a {worst['side']} bound of "
        f"{worst['bound_pu']:.6f} pu ({_place(worst)})"
    )


def _place(point: pd.Series) -> str:
    return str(point["source"]) + ("" if pd.isna(point["step"]) else f", step {point['step']}")


def _step_column(steps: Ints) -> pd.arrays.IntegerArray:
    return pd.arrays.IntegerArray(steps, steps == NO_STEP)


def _reached(ranges: Sequence[Floats]) -> Floats:
    return _OUTWARD * (_OUTWARD * np.array(ranges)).max(axis=0)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)
