"""The `synthesize` verb."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from pp_droopcert._model.law import Law
from pp_droopcert._model.settings import DEFAULT, SYNTHESIS, documented
from pp_droopcert._synthesis.ac_design import design_ac
from pp_droopcert._synthesis.lossless_design import design_lossless
from pp_droopcert._synthesis.program import Deadline, SolverStopped
from pp_droopcert._verbs.certify.certificate import Certificate, band_of
from pp_droopcert._verbs.certify.certify import certify
from pp_droopcert._verbs.controller import controller_of
from pp_droopcert._verbs.study import Study, case_of
from pp_droopcert._verbs.synthesize.arguments import requirements, with_scenario_defaults
from pp_droopcert._verbs.synthesize.design import Design
from pp_droopcert.errors import NoCertificate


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
) -> Design:
    """Design a coordinated controller by linear programming, and prove its all-time band.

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
    wanted = requirements(**locals())
    deadline, case = Deadline(wanted.time_limit_s), case_of(study)
    method = "heterogeneous" if wanted.lossless else "all_time"

    @cache
    def certificate(law: Law) -> Certificate:
        return certify(study, controller_of(study, law), method)

    try:
        if wanted.lossless:
            law, notes = design_lossless(case, wanted, deadline)
        else:
            law, notes = design_ac(case, wanted, deadline, lambda law: band_of(certificate(law)))
    except SolverStopped as stop:
        raise NoCertificate(
            f"{stop} before a controller that meets the requirements was proved."
        ) from None
    return Design(certificate(law), objective, model, tuple(notes))
