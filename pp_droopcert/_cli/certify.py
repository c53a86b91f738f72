"""`droopcert certify`."""

from typing import Any

import click

from pp_droopcert._cli import flags as shared
from pp_droopcert._cli.console import finish, working
from pp_droopcert._cli.inputs import open_certificate, passes
from pp_droopcert._cli.outputs import deliver, tightest_first

_EXAMPLES = """\b
Examples:
  droopcert certify 1-LV-rural1--2-sw --head-pu 0.96 1.04 --explain
  droopcert certify net.json --curve ieee1547b --format csv > band.csv
  droopcert certify net.json --controller controller.json --method all_time
"""


@shared.command(_EXAMPLES)
@shared.options(shared.CERTIFICATE)
@click.option("--explain", is_flag=True, help="Say what pushes the limiting bus to its bound.")
@shared.options(shared.STRICT, shared.OUTPUT, shared.STUDY, shared.SCALING, shared.PROFILES)
def certify(source: str, explain: bool, quiet: bool, **flags: Any) -> None:
    """Prove a voltage band for every bus, and the loading of every branch."""
    if explain and flags["format"] not in (None, "text"):
        raise click.UsageError("--explain needs --format text.")
    with working(quiet):
        from pp_droopcert._reports.summary import certificate_facts

        certificate = open_certificate(source, flags)
        table, facts = certificate.bus, certificate_facts(certificate)
        text = repr(certificate) + tightest_first(table, table["margin_pu"])
        if explain:
            text += f"\n\n{certificate.explain()!r}"
        passed = passes(certificate, flags)
    deliver(certificate, flags, text=text, table=table, facts=facts)
    finish(passed)
