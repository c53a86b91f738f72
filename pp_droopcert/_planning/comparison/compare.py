"""The main job: no control, local droop and a design, each certified and checked in AC."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pp_droopcert import _progress
from pp_droopcert._planning.comparison.table import CONTROLLERS, LOADING, Key, tabulate
from pp_droopcert._planning.comparison.words import (
    NO_INVERTER,
    causes,
    droop_suffices,
    extra_losses,
    headline,
    loading_key,
    overloads,
)
from pp_droopcert._verbs.certify.certificate import Certificate
from pp_droopcert._verbs.certify.certify import certify
from pp_droopcert._verbs.certify.words import curve_words, head_words
from pp_droopcert._verbs.controller import Controller
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.study import Study, case_of, pressing_notes, study_case
from pp_droopcert._verbs.synthesize.design import Design
from pp_droopcert._verbs.synthesize.synthesize import synthesize
from pp_droopcert._verbs.synthesize.words import need_and_harm
from pp_droopcert._verbs.validate.validate import validate_together
from pp_droopcert._verbs.validate.validation import Validation
from pp_droopcert.errors import DroopCertError, InputError, NoCertificate

_BY_PHASE = "^vm_[abc]_|^unbalance"
_BUS_COLUMNS = ["vm_min_pu", "vm_max_pu", "observed_min_pu", "observed_max_pu"]
_SHOWN = ["verdict", *_BUS_COLUMNS, "limiting_bus", "holds", *LOADING]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """Three controllers on one study, keyed by (controller, method).

    The controllers are `"none"`, `"droop"` and `"design"`. A row of `table` that has no band gives
    its `cause`, and is missing from `certificates` and `validations`.
    """

    study: Study
    table: pd.DataFrame
    certificates: Mapping[Key, Certificate]
    validations: Mapping[Key, Validation]
    design: Design | None

    @property
    def passed(self) -> bool:
        """Whether the design's own certificate is within the voltage limits and holds in AC."""
        key = deciding_key(self)
        return (
            key in self.certificates
            and self.certificates[key].within_limits
            and self.validations[key].holds
        )

    @property
    def bus(self) -> pd.DataFrame:
        """By monitored bus: certified and observed ranges, as `droop_settled_vm_min_pu` etc."""
        ranges = [
            validation.bus[_BUS_COLUMNS]
            .join(validation.certificate.bus.filter(regex=_BY_PHASE))
            .add_prefix(f"{controller}_{method}_")
            for (controller, method), validation in self.validations.items()
        ]
        return pd.concat([self.study.buses, *ranges], axis=1).rename_axis("bus")

    def _summary(self) -> str:
        table = self.table[_SHOWN].to_string(float_format="{:.4f}".format, na_rep="-")
        return "\n".join(
            [
                headline_of(self),
                conditions_of(self),
                table,
                *alerts_of(self),
                *pressing_notes(self.study),
            ]
        )

    def _table(self) -> pd.DataFrame:
        return self.table


def deciding_key(comparison: Comparison) -> Key:
    return "design", comparison.design.certificate.method if comparison.design else "all_time"


def leading_key(comparison: Comparison) -> Key:
    """The band that a report dwells on: the design's own, or else the next best that exists."""
    others = [(name, method) for name in ("droop", "none") for method in ("settled", "all_time")]
    for key in (deciding_key(comparison), *others):
        if key in comparison.certificates:
            return key
    raise NoCertificate("No controller has a band; the table gives the causes.")


def is_safe(comparison: Comparison) -> bool:
    """Whether it passed, and the design's loading is proved within its limits too."""
    proved = comparison.certificates.get(loading_key(deciding_key(comparison)))
    return comparison.passed and proved is not None and proved.loading_verdict == "certified"


def conditions_of(comparison: Comparison) -> str:
    """The curve and the head voltage that the verdicts are for."""
    study = comparison.study
    curves = curve_words(study, case_of(study).droop())
    return f"This is for {curves + ', with ' if curves else ''}the head {head_words(study)}."


def headline_of(comparison: Comparison) -> str:
    return headline(comparison.table, comparison.certificates, deciding_key(comparison))


def alerts_of(comparison: Comparison) -> list[str]:
    """What a reader must not miss, whatever the outcome."""
    idle = [] if case_of(comparison.study).inverters.size else [NO_INVERTER]
    found = [*causes(comparison.table), *overloads(comparison.certificates)]
    return [*idle, *found, *([] if idle else findings_of(comparison))]


def findings_of(comparison: Comparison) -> list[str]:
    """Whether the design is needless, or does harm."""
    design, proved = comparison.design, comparison.certificates
    if design is None or ("design", "settled") not in proved:
        return []
    found = need_and_harm(proved["design", "settled"], proved.get(("none", "settled")))
    losses = [] if design.objective == "effort" else extra_losses(comparison.table)
    return [*found, *droop_suffices(proved), *losses]


def compare(study: Study, **synthesis: Any) -> Comparison:
    """Certify no control, local droop and a new design, and validate each band in AC.

    A band that cannot be proved, or a design that cannot be found, is a row with its cause and not
    an error.

    Args:
        study: The grid, its inputs and its inverters.
        **synthesis: Arguments of `synthesize`.

    Returns:
        The certificates and validations by controller and method, and one table of them all.

    Raises:
        InputError: An argument is wrong.
    """
    study_case(study, "compare", phases=True)
    controllers: dict[str, str | Controller] = {"none": "none", "droop": "droop"}
    methods = ["settled", "all_time"]
    proofs: dict[Key, Certificate | DroopCertError] = {}
    design = None

    # The synthesis comes first, so that a wrong argument is refused before any long work.
    _progress.report("Synthesizing a controller")
    try:
        design = synthesize(study, **synthesis)
    except InputError:
        raise
    except DroopCertError as error:
        proofs = {("design", method): error for method in methods}
    else:
        controllers["design"] = design.controller
        proofs["design", design.certificate.method] = design.certificate
        methods = list(dict.fromkeys([*methods, design.certificate.method]))

    validations: dict[Key, Validation] = {}
    for name, controller in controllers.items():
        for method in methods:
            if (name, method) not in proofs:
                proofs[name, method] = _attempt(study, controller, method)
        proved = _proved({(name, method): proofs[name, method] for method in methods})
        if proved:
            _progress.report(f"{CONTROLLERS[name]}: checking in AC")
            validations |= zip(proved, validate_together(list(proved.values())), strict=True)

    proofs = {(name, method): proofs[name, method] for name in CONTROLLERS for method in methods}
    return Comparison(
        study=study,
        table=tabulate(proofs, validations),
        certificates=_proved(proofs),
        validations=validations,
        design=design,
    )


def _attempt(
    study: Study, controller: str | Controller, method: str
) -> Certificate | DroopCertError:
    try:
        return certify(study, controller, method)
    except NoCertificate as error:
        return error


def _proved(proofs: Mapping[Key, Certificate | DroopCertError]) -> dict[Key, Certificate]:
    return {key: proof for key, proof in proofs.items() if isinstance(proof, Certificate)}
