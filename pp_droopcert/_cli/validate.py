"""`droopcert validate`."""

from typing import Any

import pp_droopcert as dc
from pp_droopcert._cli import flags as shared
from pp_droopcert._cli.console import finish, working
from pp_droopcert._cli.inputs import open_certificate, passes
from pp_droopcert._cli.outputs import deliver, tightest_first

_EXAMPLES = """\b
Examples:
  droopcert validate 1-LV-rural1--2-sw --method all_time
  droopcert validate next_year.toml --controller results/controller.json
"""
_SHOWN = ["vm_min_pu", "observed_min_pu", "observed_max_pu", "vm_max_pu"]


@shared.command(_EXAMPLES)
@shared.options(
    shared.CERTIFICATE,
    shared.STRICT,
    shared.OUTPUT,
    shared.VALIDATION,
    shared.STUDY,
    shared.SCALING,
    shared.PROFILES,
)
def validate(source: str, quiet: bool, **flags: Any) -> None:
    """Prove a band, and try to break it with AC power flows.

    Solves every profile step and searches for extremes. Exits with 0 if the band holds and lies
    within the limits.
    """
    with working(quiet):
        from pp_droopcert._planning.comparison.table import check_cells
        from pp_droopcert._reports.summary import certificate_facts

        certificate = open_certificate(source, flags)
        validation = dc.validate(certificate, **shared.given(flags, shared.VALIDATION))
        facts = certificate_facts(certificate) | check_cells(validation)
        text = f"{certificate!r}\n\n{validation!r}"
        text += tightest_first(validation.bus[_SHOWN], certificate.bus["margin_pu"])
        passed = passes(certificate, flags) and validation.holds
    deliver(validation, flags, text=text, table=validation.bus, facts=facts)
    finish(passed)
