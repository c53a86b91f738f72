"""The paper's designs: (P̃) for a free G, and (P) for a given one."""

from functools import partial

import numpy as np

from pp_droopcert._certificates.lossless.theorems import spectral_radius
from pp_droopcert._model.case import Case
from pp_droopcert._model.checks import listed
from pp_droopcert._model.interval import Interval
from pp_droopcert._model.law import Law
from pp_droopcert._model.program import Deadline, SolverStopped
from pp_droopcert._synthesis.goals import Bounds, Goals, all_time_band, rises_of
from pp_droopcert._synthesis.grid_model import UNIT, GridModel, Terms
from pp_droopcert._synthesis.proposer import Proposer, model_of, proposed_law
from pp_droopcert._synthesis.requirements import Requirements
from pp_droopcert.errors import Infeasible, NoCertificate

_PLAIN_CELLS = 400
"""Up to this many nodes × inverters, the LP is solved as it is printed."""
_MARGIN = 5e-5


def design_lossless(case: Case, wanted: Requirements, deadline: Deadline) -> tuple[Law, list[str]]:
    """The law, and notes on how it came about."""
    prove = partial(all_time_band, case, lossless=True)
    # What the theorems cannot take is refused before any solve.
    prove(case.droop())
    model = model_of(case, wanted)
    if wanted.gain is not None:
        return _for_given_gain(model, wanted, deadline)
    goals = Goals.of(case, model.nodes, wanted)
    as_printed = wanted.objective == "sum" and not goals.strict
    if as_printed and 0 < len(model.nodes) * len(model.inverters) <= _PLAIN_CELLS:
        from pp_droopcert._synthesis.plain import joint_lp

        # If it is infeasible, the programs below find out why.
        if optimum := joint_lp(model, wanted, deadline):
            return optimum.law, []

    def bounds(law: Law) -> Bounds:
        return Bounds(rises_of(prove(law), model.nodes), 0 * case.limits.loading)

    proposer = Proposer(case, wanted, deadline)
    # The paper's band is symmetric, so the nearer limit counts on both rises.
    nearer = np.minimum(goals.required.high, -goals.required.low) - _MARGIN
    try:
        proposer.solve(Interval(-nearer, nearer) if goals.strict else None)
    except SolverStopped as stop:
        try:
            if proposer.solved and not goals.excess(bounds(proposer.law())):
                return proposer.law(), [*proposer.notes, stop.note]
        except NoCertificate:
            pass
        raise
    law = proposer.law()
    if goals.strict and goals.excess(proved := bounds(law)):
        raise goals.unmet(proved, law)
    return law, proposer.notes


def _for_given_gain(
    model: GridModel, wanted: Requirements, deadline: Deadline
) -> tuple[Law, list[str]]:
    from pp_droopcert._synthesis.plain import feedforward_lp

    case, at = model.case, model.inverters
    if not len(at):
        return proposed_law(model, wanted.gain, Terms(*np.zeros((3, 0)))), []
    gain = wanted.gain[at][:, at].toarray()
    coupling = np.abs(model.sensitivity[model.own] * UNIT / model.reserve @ gain)
    radius = spectral_radius(case.inverters.curves.steepest[at, None] * coupling)
    if radius >= 1:
        raise Infeasible(
            f"The spectral radius of D |HG| is {radius:.4g}, and no bound on the states holds "
            "unless it is below 1. Scale G down or flatten the curves."
        )
    if optimum := feedforward_lp(model, wanted, deadline):
        return optimum.law, [f"G is given, and (P) reaches {optimum.objective:.6g} pu²."]
    loaded = np.argsort(-(np.abs(gain) @ case.inverters.curves.steepest[at]) / model.reserve)
    raise Infeasible(
        "Whatever the feedforward, this G needs more than the inverters' reserves. It asks most "
        f"of sgen {listed(case.inverters.index[at][loaded[:3]])}. Scale G down or raise q_max_mvar."
    )
