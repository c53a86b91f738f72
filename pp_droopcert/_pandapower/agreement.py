"""Holds our solutions, and the control law at them, against pandapower's."""

from collections.abc import Sequence

import numpy as np

from pp_droopcert import _progress
from pp_droopcert._model.arrays import Floats, Ints
from pp_droopcert._model.case import Case
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.interval import Side
from pp_droopcert._model.law import Law
from pp_droopcert._pandapower.replay import run_points, run_steps
from pp_droopcert._pandapower.snapshot import Snapshot
from pp_droopcert._simulation.observed import Observed, Sample
from pp_droopcert._simulation.steady import solve

AGREEMENT_PU = 1e-6

Row = tuple[str, str, int, float, float]
"""pandapower's call, the point's source and step, and the errors of the voltages and the law."""


def extreme_samples(sources: Sequence[Observed]) -> list[Sample]:
    """The lowest and highest step of the time series, and any attack that goes clearly further."""
    series, *attacks = sources
    samples = list(series.samples.values())
    for side in Side:
        reached = [(side.sign * attack.vm[side]).max() for attack in attacks]
        if max(reached, default=-np.inf) > (side.sign * series.vm[side]).max() + AGREEMENT_PU:
            samples.append(attacks[int(np.argmax(reached))].samples[side])
    return samples


def rerun(case: Case, snapshot: Snapshot, samples: Sequence[Sample]) -> dict[Sample, Row]:
    """Solve each sample by `runpp`, with our reactive powers put in."""
    _progress.report("Checking the extremes with pandapower")
    values = [_with_commands(case, sample) for sample in samples]
    voltages = run_points(snapshot, case, values, [sample.head_pu for sample in samples])
    rows = {}
    for sample, vm in zip(samples, voltages, strict=True):
        at_buses, at_inverters = vm[: len(case.bus)], vm[len(case.bus) :]
        z = (
            sample.law.curves(at_inverters)
            if sample.frozen_states is None
            else sample.frozen_states
        )
        wanted = _command(case, sample.law, sample.values, sample.head_pu, z)
        errors = float(np.abs(at_buses - sample.vm).max()), _as_voltage(case, wanted - sample.q)
        rows[sample] = ("runpp", sample.source, sample.step, *errors)
    return rows


def replay(
    case: Case, law: Law, snapshot: Snapshot, steps: Ints, head_runs: Sequence[Floats]
) -> list[Row]:
    """Run steps wholly in pandapower, which then finds the reactive powers by itself."""
    _progress.report(f"Running {len(steps):,} steps in pandapower")
    heads = np.concatenate([run[steps] for run in head_runs])
    steps = np.tile(steps, len(head_runs))
    points = Profiles.of_values(case.profiles.values(steps))
    vm, q = run_steps(snapshot, case, law, points.shapes, heads)
    solved = solve(case, law, points, heads, nodes=case.bus_node)
    errors = np.abs(vm - solved.vm).max(axis=1)
    return [
        ("run_timeseries", "profile", int(step), float(error), _as_voltage(case, excess))
        for step, error, excess in zip(steps, errors, q - solved.q, strict=True)
    ]


def _with_commands(case: Case, sample: Sample) -> Floats:
    values, at = sample.values.copy(), case.inverters.q_input
    if not sample.law.keeps_q:
        per_value = case.inputs.dq[at]
        values[at] = np.divide(sample.q, per_value, out=np.zeros(len(at)), where=per_value != 0)
    return values


def _command(case: Case, law: Law, values: Floats, head_pu: Floats, z: Floats) -> Floats:
    """The law as written, apart from the kernel."""
    inverters, inputs = case.inverters, case.inputs
    if law.keeps_q:
        return (values * inputs.dq)[inverters.q_input]
    y0 = 1 - head_pu[case.grid.island[inverters.node]] ** 2
    power = (values * inputs.dp)[inverters.p_input]
    wanted = law.gain @ z + law.offset + law.head_gain * y0 + law.power_gain * power
    return np.clip(wanted, -law.reserve, law.reserve)


def _as_voltage(case: Case, q: Floats) -> float:
    """The most that errors of `q` Mvar could move a voltage, if all pushed one way."""
    by_node = np.zeros(case.grid.size)
    np.add.at(by_node, case.inverters.node, np.abs(q))
    return float(case.grid.rise(np.abs(case.grid.x), by_node).max() / 2)
