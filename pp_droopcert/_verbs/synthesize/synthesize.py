"""The `synthesize` verb."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from scipy import sparse

from pp_droopcert._model.program import Deadline, SolverStopped
from pp_droopcert._model.settings import DEFAULT, SYNTHESIS, documented
from pp_droopcert._synthesis.ac_design import design_ac
from pp_droopcert._synthesis.curves.design import design_curves
from pp_droopcert._synthesis.loading_rows import check_active_power
from pp_droopcert._synthesis.lossless_design import design_lossless
from pp_droopcert._synthesis.requirements import Requirements
from pp_droopcert._verbs.certify.certify import Effort, warn_of_caveats
from pp_droopcert._verbs.study import Study, case_of
from pp_droopcert._verbs.synthesize.arguments import (
    requirements,
    scenario_defaults,
    with_scenario_defaults,
)
from pp_droopcert._verbs.synthesize.design import Design
from pp_droopcert._verbs.synthesize.prover import Certifier
from pp_droopcert.errors import NoCertificate

_WEAK_GAIN = 0.1


@with_scenario_defaults
@documented(SYNTHESIS)
def synthesize(
    study: Study,
    mask: Any = DEFAULT.mask,
    objective: str = DEFAULT.objective,
    model: str = DEFAULT.model,
    alpha_ohm: Any = None,
    *,
    feedforward: Iterable[str] | None = None,
    hard_limits: bool = False,
    no_worse: bool = False,
    gain: Any = None,
    r_min_mvar: Any = None,
    weights: Any = None,
    time_limit_s: float | None = None,
    form: str = DEFAULT.form,
) -> Design:
    """Design a controller, and prove its band.

    A coordinated controller is proved for all time, and tuned curves for every steady state.
    For a study read from a scenario, its [synthesis] table replaces the defaults.

    Args:
        study: The grid, its envelope and its inverters.
        <settings>

    Returns:
        The controller with its certificate.

    Raises:
        InputError: An argument is wrong, or would have no effect.
        Infeasible: No controller meets the requirements. It names those that fail.
        NoCertificate: No proposal can be proved, or none was before the time ran out.
    """
    design = _design(study, requirements(**locals()))
    warn_of_caveats(design.certificate)
    return design


def trial_design(study: Study, **arguments: Any) -> Design:
    """`synthesize` without warnings, which would mislead about a study that is merely tried."""
    return _design(study, requirements(study, **scenario_defaults(study, arguments) | arguments))


def safe_design(study: Study, form: str) -> Design:
    """The design of least effort whose settled certificate keeps voltage and loading limits.

    A coordinated one has a weak local feedback: links only narrow a band for all time. Raises
    `Infeasible` or `NoCertificate`.
    """
    gain = None if form == "curves" else _WEAK_GAIN * sparse.identity(len(study.inverters))
    wanted = requirements(study, form=form, objective="effort", gain=gain)
    return _design(study, replace(wanted, safe=True))


def _design(study: Study, wanted: Requirements) -> Design:
    deadline, case, curves = Deadline(wanted.time_limit_s), case_of(study), wanted.form == "curves"
    kind = "droop" if curves else "coordinated"
    if wanted.lossless:
        prover = Certifier(study, "heterogeneous", kind, Effort.USUAL)
    elif curves or wanted.safe:
        prover = Certifier(study, "settled", kind, Effort.VERDICT if wanted.safe else Effort.USUAL)
    else:
        # The LP's feedback only widens a band, so its corrections come from a proof that does too.
        prover = Certifier(study, "all_time", kind, Effort.LEAST)
    try:
        if wanted.safe:
            check_active_power(case, prover)
        if wanted.lossless:
            law, notes = design_lossless(case, wanted, deadline)
        else:
            law, notes = (design_curves if curves else design_ac)(case, wanted, deadline, prover)
    except SolverStopped as stop:
        raise NoCertificate(
            f"{stop} before a controller that meets the requirements was proved."
        ) from None
    model = "lossless" if wanted.lossless else "ac"
    return Design(prover.final(law), wanted.objective, model, tuple(notes), wanted.form)
