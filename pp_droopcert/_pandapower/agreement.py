"""Holds our solutions, and the control law at them, against pandapower's."""

from collections.abc import Sequence

import numpy as np

from pp_droopcert import _progress
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.interval import Side
from pp_droopcert._model.law import Law
from pp_droopcert._pandapower.replay import Reading, run_points, run_steps
from pp_droopcert._pandapower.snapshot import Snapshot
from pp_droopcert._simulation.observed import Observed, Sample
from pp_droopcert._simulation.steady import solve
from pp_droopcert._simulation.tables import JUMP_WIDTH

AGREEMENT_PU = 1e-6
AGREEMENT_PERCENT = 1e-3

Row = tuple[str, str, int, float, float, float]
"""pandapower's call, the source and step, and the errors of the voltages, law and loadings."""


def extreme_samples(sources: Sequence[Observed]) -> list[Sample]:
    """The lowest, highest and heaviest step, and any attack that goes clearly further."""
    series, *attacks = sources
    samples = list(series.samples.values())
    for side in Side:
        reached = [(side.sign * attack.vm[side]).max() for attack in attacks]
        if max(reached, default=-np.inf) > (side.sign * series.vm[side]).max() + AGREEMENT_PU:
            samples.append(attacks[int(np.argmax(reached))].samples[side])
    heaviest = max(attacks, key=lambda attack: attack.strain, default=series)
    if heaviest.strain <= series.strain + AGREEMENT_PERCENT / 100:
        heaviest = series
    return samples + ([heaviest.heaviest] if heaviest.heaviest else [])


def rerun(case: Case, snapshot: Snapshot, samples: Sequence[Sample]) -> dict[Sample, Row]:
    """Solve each sample by `runpp`, with our inverters' powers put in."""
    _progress.report("Checking the extremes with pandapower")
    points = [(_with_commands(case, x), x.head_pu, x.solved.taps[0]) for x in samples]
    signals = {at for sample in samples for at in sample.law.caps.signal.tolist() if at >= 0}
    readings = run_points(snapshot, case, points, list(signals))
    run = "runpp_3ph" if case.phases else "runpp"
    return {
        sample: (run, sample.source, sample.step, *_errors(case, sample, reading))
        for sample, reading in zip(samples, readings, strict=True)
    }


def replay(
    case: Case, law: Law, snapshot: Snapshot, steps: Ints, head_runs: Sequence[Floats]
) -> list[Row]:
    """Run steps wholly in pandapower, which then finds the inverters' powers by itself."""
    _progress.report(f"Running {len(steps):,} steps in pandapower")
    heads = np.concatenate([run[steps] for run in head_runs])
    steps = np.tile(steps, len(head_runs))
    points = Profiles.of_values(case.profiles.values(steps))
    theirs = run_steps(snapshot, case, law, points.shapes, heads)
    ours = solve(case, law, points, heads, nodes=case.bus_node, taps=theirs.taps, hold_taps=True)
    errors, rows = np.abs(theirs.vm - ours.vm).max(axis=1), []
    for at, step in enumerate(steps.tolist()):
        by_law = _as_voltage(case, theirs.p[at] - ours.p[at], theirs.q[at] - ours.q[at])
        by_law += _unrest(case, theirs.taps[at], theirs.vm_at_regulators[at])
        run = "run_control" if case.phases else "run_timeseries"
        rows.append((run, "profile", step, float(errors[at]), by_law, np.nan))
    return rows


def _unrest(case: Case, positions: Floats, vm: Floats) -> float:
    return float(np.abs(case.taps.unrest(positions, vm)).max(initial=0))


def _with_commands(case: Case, sample: Sample) -> Floats:
    values, inverters, solved = sample.values.copy(), case.inverters, sample.solved
    per_value = case.inputs.dp[inverters.p_input]
    values[inverters.p_input] -= solved.curtailed[0] / np.where(per_value, per_value, 1)
    if not sample.law.keeps_q:
        per_value = case.inputs.dq[inverters.q_input]
        values[inverters.q_input] = solved.q[0] / np.where(per_value, per_value, np.inf)
    return values


def _errors(case: Case, sample: Sample, reading: Reading | None) -> tuple[float, float, float]:
    if reading is None:
        return np.nan, np.nan, np.nan
    solved, branches, ours = sample.solved, case.grid.branches, dict[tuple[str, int], float]()
    keys = zip(branches.table, branches.index.tolist(), strict=True)
    for key, share in zip(keys, solved.loading[0], strict=True):
        ours[key] = max(100 * share, ours.get(key, 0))
    # A branch without a rating has 0 here, and NaN or infinity there.
    apart = np.array(
        [ours[key] - reading.loading_percent.get(key, np.nan) for key in ours if ours[key]]
    )
    return (
        float(np.abs(reading.vm - solved.vm[0]).max()),
        _as_voltage(
            case, _power(case, sample, reading) - solved.p[0], _q_error(case, sample, reading)
        )
        + (0 if sample.frozen else _unrest(case, solved.taps[0], reading.vm_at_regulators)),
        float(np.abs(apart[np.isfinite(apart)]).max(initial=0)),
    )


def _power(case: Case, sample: Sample, reading: Reading) -> Floats:
    """The caps as written, apart from the kernel."""
    caps, p = sample.law.caps, sample.solved.p[0]
    demand = [
        reading.metered_mw.get(at, 0) + p[caps.signal == at].sum()
        for at in caps.signal[caps.following]
    ]
    by_demand = np.zeros(len(p))
    by_demand[caps.following] = demand
    by_voltage = sample.solved.cap[0] if sample.frozen else caps.by_voltage(reading.vm_at_inverters)
    available = (sample.values * case.inputs.dp)[case.inverters.p_input]
    return np.minimum.reduce([available, caps.fixed, by_voltage, caps.by_demand(by_demand)])


def _q_error(case: Case, sample: Sample, reading: Reading) -> Floats:
    """From the law as written. At a jump of the capability, q may lie between its two values."""
    law, inverters, p, q = sample.law, case.inverters, sample.solved.p[0], sample.solved.q[0]
    if law.keeps_q:
        return q - (sample.values * case.inputs.dq)[inverters.q_input]
    z = sample.solved.z[0] if sample.frozen else law.curves(reading.vm_at_inverters)
    y0 = 1 - sample.head_pu[case.grid.island[inverters.node]] ** 2
    wanted = law.gain @ z + law.offset + law.head_gain * y0 + law.power_gain * p
    wanted, capability = np.clip(wanted, -law.reserve, law.reserve), law.capability
    ramp = JUMP_WIDTH * np.abs(np.hstack([capability.low.x, capability.high.x])).max(axis=1)
    return q - np.clip(q, *np.sort([capability.clip(wanted, at) for at in (p, p + ramp)], axis=0))


def _as_voltage(case: Case, p: Floats, q: Floats) -> float:
    """The most that errors of `p` MW and `q` Mvar could move a voltage, if all pushed one way."""
    grid, moved = case.grid, np.zeros(case.grid.size)
    for impedance, error in ((grid.r, p), (grid.x, q)):
        by_node = np.bincount(case.inverters.node, np.abs(error), grid.size).astype(float)
        moved += grid.rise(np.abs(impedance), by_node)
    return float(moved.max() / 2)
