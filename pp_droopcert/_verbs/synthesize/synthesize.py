"""The `synthesize` verb."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import Any

from pp_droopcert._model.checks import number
from pp_droopcert._model.law import Law
from pp_droopcert._synthesis.ac_design import design_ac
from pp_droopcert._synthesis.lossless_design import design_lossless
from pp_droopcert._synthesis.program import Deadline, SolverStopped
from pp_droopcert._verbs.certify.certificate import Certificate
from pp_droopcert._verbs.certify.certify import certify
from pp_droopcert._verbs.controller import controller_of
from pp_droopcert._verbs.study import Study, case_of
from pp_droopcert._verbs.synthesize.arguments import requirements, with_scenario_defaults
from pp_droopcert._verbs.synthesize.design import Design
from pp_droopcert.errors import NoCertificate


@with_scenario_defaults
def synthesize(
    study: Study,
    mask: Any = "feeder",
    objective: str = "sum",
    model: str = "ac",
    alpha_ohm: Any = None,
    *,
    feedforward: Iterable[str] | None = None,
    hard_limits: bool = False,
    no_worse: bool = False,
    gain: Any = None,
    r_min_mvar: Any = None,
    weights: Any = None,
    time_limit_s: float | None = None,
) -> Design:
    """Design a coordinated controller by linear programming, and prove its all-time band.

    For a study read from a scenario, its [synthesis] table replaces the defaults.

    Args:
        mask: Whose state each inverter may read: "local", "feeder", "full", a number of
            electrically nearest inverters, pairs of `sgen` indices (reader, source), or a Boolean
            matrix shaped like G.
        objective: "sum" of the buses' bounds on |vm_pu² − 1|; "fair", the worst bus first and then
            the sum; or "effort", the least mean reactive power that keeps the limits.
        model: "ac", or "lossless" for the paper's LP and its certificate.
        alpha_ohm: The bounds on −(HG)_jj: one value for both, or a pair (min, max). Each is a
            number or a mapping by `sgen` index. By default 0.1 |H_jj| and |H_jj|.
        feedforward: Some of "offset", "head" and "power". By default all that the model has.
        hard_limits: Raise `Infeasible` unless every bus is proved to keep the study's limits.
        no_worse: Likewise unless no bus may stray further from 1 pu than with no control.
        gain: A fixed G, as a matrix or a `Controller`. Only the feedforward is then designed:
            with model="lossless", by the paper's LP (P).
        r_min_mvar: The least bound on each state: a number or a mapping by `sgen` index.
        weights: The paper's (ε_r in Ω, ε_A, ε_V in Ω), or one number for all. ε_r is λ in (P).
            By default they only break ties.
        time_limit_s: When it passes, the best controller proved so far is returned, or
            `NoCertificate` is raised. A proof that has begun is finished.
    """
    seconds = None if time_limit_s is None else number("time_limit_s", time_limit_s, least=0)
    deadline = Deadline(seconds)
    wanted = requirements(
        study,
        mask,
        objective,
        model,
        alpha_ohm,
        feedforward=feedforward,
        hard_limits=hard_limits,
        no_worse=no_worse,
        gain=gain,
        r_min_mvar=r_min_mvar,
        weights=weights,
    )
    method = "heterogeneous" if wanted.lossless else "all_time"

    @cache
    def certificate(law: Law) -> Certificate:
        return certify(study, controller_of(study, law), method)

    try:
        if wanted.lossless:
            law, notes = design_lossless(case_of(study), wanted, deadline)
        else:
            law, notes = design_ac(case_of(study), wanted, deadline, lambda x: certificate(x)._band)
    except SolverStopped as stop:
        raise NoCertificate(
            f"{stop} before a controller that meets the requirements was proved."
        ) from None
    return Design(certificate(law), objective, model, tuple(notes))
