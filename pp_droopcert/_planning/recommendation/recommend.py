"""The planner's question: is this grid safe, and if not, what is the least that I must do?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pp_droopcert._analysis.relief import Breaches
from pp_droopcert._model.law import Law
from pp_droopcert._planning.recommendation import words
from pp_droopcert._planning.recommendation.calibration import Base, saves
from pp_droopcert._planning.recommendation.curtailing import common_cap, curtail
from pp_droopcert._planning.recommendation.options import Option, breaches, tabulate
from pp_droopcert._planning.recommendation.recommendation import Recommendation
from pp_droopcert._synthesis.goals import Unmet
from pp_droopcert._verbs.certify.certificate import law_of
from pp_droopcert._verbs.certify.certify import Effort, warn_of_caveats
from pp_droopcert._verbs.study import Study, case_of, study_case
from pp_droopcert._verbs.synthesize.synthesize import safe_design
from pp_droopcert.errors import Infeasible, NoCertificate

_REACTIVE = ("droop", "curves", "coordinated")


def recommend(study: Study) -> Recommendation:
    """Find the least measure that is proved to keep every voltage and loading limit.

    The measures are tried in the order "none", "droop", "curves", "coordinated" and "curtail". If
    none is proved safe, the measure is "reinforce".

    Args:
        study: the grid, its envelope and its limits. The plan is made for `study.cautious()`.

    Returns:
        The measure with its settled certificate, its controller, its costs in MWh and Mvarh, and
        the table of all that was tried.

    Raises:
        InputError: if `study` is not a `Study`.
        NoCertificate: if no measure has a band at all, as in a grid near voltage collapse.
    """
    study_case(study, "recommend", phases=True)
    study, measure = study.cautious(), "reinforce"
    options: dict[str, Option] = {}
    for tried in _options(study):
        options |= tried
        if (name := next(iter(tried))) in _REACTIVE:
            options[name] = _tightened(options[name])
        if options[name].safe:
            measure = name
            break
    chosen = options.get(measure) or min(options.values(), key=lambda option: option.excess)
    if chosen.certificate is None:
        raise _no_band(study, options["none"].note)
    warn_of_caveats(chosen.certificate)
    today, table = options["none"].certificate, tabulate(options)
    return Recommendation(
        study, measure, chosen.certificate, today, chosen.fallback, chosen.costs, table
    )


def _tightened(option: Option) -> Option:
    """With the effort of today's certificate, beside which a looser band would read as harm.

    The narrower band may also decide the loading.
    """
    found = option.certificate
    if found is None or not found.within_limits or found.loading_verdict == "violated":
        return option
    usual = Option.of(found.study, found.controller.kind, law_of(found), effort=Effort.USUAL)
    return usual if usual.safe else option


def _no_band(study: Study, cause: str) -> NoCertificate:
    case = case_of(study)
    found = Breaches.anywhere(case, case.no_control())
    excess, shown = np.nan_to_num(np.fmax.reduce(found.excess)), ""
    if (excess > 0).any():
        at = np.array([excess.argmax()])
        reach = words.reach(study, found.targets.at(at), found.reached[at[0]])
        shown = f" Without control, {reach} at an AC point."
    return NoCertificate(
        f"{cause}{shown} No measure that was tried has a band, so the grid is likely to need "
        "reinforcement, unless its powers are in the wrong unit."
    )


def _options(study: Study) -> Iterator[dict[str, Option]]:
    """Each measure, with what it is compared with. Only those asked for are worked out."""
    case = case_of(study)
    today = Option.of(study, "none", case.no_control(), effort=Effort.USUAL)
    yield {"none": today}
    if not case.inverters.size:
        return
    droop = Option.of(study, "droop", case.droop())
    yield {"droop": droop}
    bases = [
        _base("none", case.no_control(), today, study),
        _base("droop", case.droop(), droop, study),
    ]
    hopeless = _beyond_reactive_power(study, bases[0].breaches)
    # Curves that cannot keep the voltage alone may still save curtailment.
    overloaded = hopeless and hopeless.verdicts[1]
    curves = hopeless if hopeless and overloaded else _designed(study, "curves")
    yield {"curves": curves}
    yield {"coordinated": hopeless or _designed(study, "coordinated")}
    if curves.certificate:
        bases.append(_base("droop", law_of(curves.certificate), curves, study))
    yield _curtailments(study, bases)


def _base(kind: str, law: Law, option: Option, study: Study) -> Base:
    return Base(kind, option.certificate, breaches(case_of(study), law, option.certificate))


def _beyond_reactive_power(study: Study, today: Breaches) -> Option | None:
    if (found := today.despite_reactive_power()) is None:
        return None
    target, least = today.targets.at(np.array([found[0]])), found[1]
    note = f"Whatever the reactive power, {words.reach(study, target, least)} at an AC point."
    return Option(None, note, ("violated", None) if len(target.nodes) else (None, "violated"))


def _designed(study: Study, form: str) -> Option:
    try:
        return Option(safe_design(study, form).certificate)
    except Unmet as error:
        kind = "droop" if form == "curves" else form
        nearest = Option.of(study, kind, error.nearest)
        return nearest if nearest.safe else replace(nearest, note=str(error))
    except (Infeasible, NoCertificate) as error:
        return Option(None, str(error))


def _curtailments(study: Study, bases: list[Base]) -> dict[str, Option]:
    beyond = [base.breaches.despite_curtailment() for base in bases]
    curable = [base for base, passed in zip(bases, beyond, strict=True) if not passed.any()]
    if not curable:
        target = bases[0].targets.at(np.flatnonzero(beyond[0])[:1])
        note = f"However far the plants are turned down, {words.label(study, target)} passes its "
        verdicts = ("violated", None) if len(target.nodes) else (None, "violated")
        return {"curtail": Option(None, note + "limit at an AC point.", verdicts)}
    option, base = curtail(study, curable)
    plain = common_cap(study, base, option)
    if plain.safe and not (option.safe and saves(option.curtailed_mwh, plain.curtailed_mwh)):
        option = plain
    return {"curtail": option, "fixed cap": plain}
