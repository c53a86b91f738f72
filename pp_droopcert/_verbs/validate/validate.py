"""The verb that tries to break a certificate with AC power flows."""

from collections.abc import Iterable, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pp_droopcert._analysis.trials import Trials, witness_targets
from pp_droopcert._model.checks import whole_number
from pp_droopcert._pandapower.agreement import extreme_samples, replay, rerun
from pp_droopcert._simulation.observed import Observed
from pp_droopcert._verbs.certify.certificate import (
    AC_METHODS,
    Certificate,
    band_of,
    certificate_of,
    law_of,
)
from pp_droopcert._verbs.simulate.arguments import step_positions
from pp_droopcert._verbs.simulate.costs import cost_table, step_seconds
from pp_droopcert._verbs.study import case_of, snapshot_of
from pp_droopcert._verbs.validate import findings
from pp_droopcert._verbs.validate.validation import Validation
from pp_droopcert.errors import InputError

_CORNERS = 512
_WITNESSES = 12


def validate(
    certificate_or_design: Any,
    *,
    corners: int = _CORNERS,
    witnesses: int = _WITNESSES,
    pandapower_steps: Iterable[int] | int = (),
    seed: int = 0,
    step_s: float | None = None,
) -> Validation:
    """Hold a certificate, or a design's, against AC power flows, to 1e-8 pu.

    Every step of the profiles is solved at both ends of the head range. An all-time band also
    meets transients after jumps between the extremes, and a `fallback` band meets lost links.
    `runpp` solves the extremes again, and must agree to 1e-6 pu.

    Args:
        certificate_or_design: A `Certificate`, a `Design` or a `Recommendation`.
        corners: How many random corners of the envelope to solve.
        witnesses: For how many branches, and buses on each side, to seek the furthest point.
        pandapower_steps: Positions of steps to run wholly in pandapower's `run_timeseries`.
        seed: For the random corners, jumps and lost links.
        step_s: The length of a step in seconds, for the energies, as for `simulate`.

    Returns:
        Whether the certificate holds, why not, and what AC reached.

    Raises:
        InputError: An argument is not valid.
    """
    arguments = corners, witnesses, pandapower_steps, seed, step_s
    check = validate_together([certificate_or_design], *arguments)[0]
    # A recommendation promises its fallback too. A design only offers one.
    if hasattr(certificate_or_design, "measure") and (fallback := certificate_or_design.fallback):
        lost = validate_together([fallback], corners, witnesses, (), seed, step_s)[0]
        check = replace(
            check,
            failures=(
                *check.failures,
                *(f"With the demand signal lost: {x}" for x in lost.failures),
            ),
            points=pd.concat(
                [check.points, pd.Series({"lost signal": lost.points.sum()}, name="points")]
            ),
        )
    return check


def validate_together(
    results: Sequence[Any],
    corners: int = _CORNERS,
    witnesses: int = _WITNESSES,
    pandapower_steps: Iterable[int] | int = (),
    seed: int = 0,
    step_s: float | None = None,
) -> list[Validation]:
    """`validate` for several certificates of one study and controller, solving each point once."""
    certificates = [certificate_of(result, "validate") for result in results]
    first = certificates[0]
    study, law, case = first.study, law_of(first), case_of(first.study)
    if not all(other.study is study and _equal(law_of(other), law) for other in certificates[1:]):
        raise InputError("Certificates that are validated together share a study and a controller.")
    step_s = step_seconds(study.time, step_s)
    chosen = step_positions("pandapower_steps", pandapower_steps, case.profiles.steps)
    targets = witness_targets(
        case, band_of(first).vm_low, band_of(first).vm_high, whole_number("witnesses", witnesses)
    )
    trials = Trials(
        case, law, targets, whole_number("corners", corners), whole_number("seed", seed)
    )

    sources = [
        trials.sources(all_time=certificate.method != "settled", fallback=certificate.fallback)
        for certificate in certificates
    ]
    samples = [extreme_samples(each) for each in sources]
    distinct = dict.fromkeys(sample for each in samples for sample in each)
    rows = rerun(case, snapshot_of(study), list(distinct))
    replayed = (
        replay(case, law, snapshot_of(study), chosen, trials.head_runs) if len(chosen) else []
    )
    return [
        _judge(
            certificate,
            trials,
            seen,
            findings.agreement_table([*(rows[sample] for sample in checked), *replayed]),
            step_s,
        )
        for certificate, seen, checked in zip(certificates, sources, samples, strict=True)
    ]


def _judge(
    certificate: Certificate,
    trials: Trials,
    sources: list[Observed],
    agreement: pd.DataFrame,
    step_s: float,
) -> Validation:
    series, bus = trials.series, findings.bus_table(certificate, sources)
    if certificate.method not in AC_METHODS:
        lossless, gap = trials.lossless
        bus = bus.assign(**findings.range_columns("lossless", lossless.vm), gap_pu=gap)
        sources = [*sources, lossless]
    branch = findings.branch_table(certificate, sources)
    violations = findings.violation_table(certificate, sources)
    unconverged = findings.unconverged_table(sources)
    failures = (
        *findings.band_failures(certificate, violations),
        *findings.loading_failures(certificate, branch),
        *findings.unbalance_failures(bus),
        *findings.convergence_failures(certificate, unconverged),
        *findings.inverter_failures(certificate, sources),
        *findings.tap_failures(certificate, sources),
        *findings.pandapower_failures(agreement),
    )
    steps = {
        "vm_min_pu": series.lowest,
        "vm_max_pu": series.highest,
        "converged": np.isfinite(series.lowest),
        "loading_max_percent": 100 * series.heaviest,
    }
    return Validation(
        certificate=certificate,
        failures=failures,
        bus=bus,
        violations=violations,
        unconverged=unconverged,
        steps=pd.DataFrame(steps, certificate.study.time),
        points=pd.Series({each.source: each.points for each in sources}, name="points"),
        pandapower=agreement,
        costs=cost_table(trials.case.grid, series.tally, step_s, series.runs),
        branch=branch,
    )


def _equal(one: Any, other: Any) -> bool:
    """Of two laws, or of their parts."""
    if is_dataclass(one):
        return all(_equal(getattr(one, at.name), getattr(other, at.name)) for at in fields(one))
    return not (one != other).nnz if sparse.issparse(one) else np.array_equal(one, other)
