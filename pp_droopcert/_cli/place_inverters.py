"""`droopcert place-inverters`."""

from typing import Any

import click

import pp_droopcert as dc
from pp_droopcert._cli import flags as shared
from pp_droopcert._cli.console import finish, working
from pp_droopcert._cli.inputs import open_study, passes
from pp_droopcert._cli.outputs import deliver, excerpt
from pp_droopcert._cli.parsing import Indices

_EXAMPLES = """\b
Examples:
  droopcert place-inverters 1-LV-rural1--2-sw --count 2 --q-max-mvar 0.03
  droopcert place-inverters net.json --count 1 --q-max-mvar 0.05 \\
      --candidates 4,7,10-12 --plot placement.png
"""
_SYNTHESIS = {
    name: shared.SYNTHESIS[name]
    for name in ("mask", "objective", "model", "feedforward", "alpha_ohm")
}


@shared.command(_EXAMPLES)
@click.option("--count", type=int, required=True, metavar="N", help="How many inverters to add.")
@click.option(
    "--q-max-mvar",
    "reserve_mvar",
    type=float,
    required=True,
    metavar="MVAR",
    help="The reserve of each new inverter.",
)
@click.option(
    "--candidates",
    type=Indices(),
    help="Buses to choose from. Default: the monitored ones without an inverter.",
)
@shared.options(
    shared.STRICT,
    shared.OUTPUT,
    _SYNTHESIS,
    shared.STUDY,
    shared.SCALING,
    shared.PROFILES,
    without=["q_max_mvar"],
)
def place_inverters(source: str, quiet: bool, **flags: Any) -> None:
    """Find the buses where new inverters help most.

    The new inverters have no active power. The design that includes them decides the exit status.
    """
    with working(quiet):
        from pp_droopcert._reports.summary import certificate_facts

        study = open_study(source, flags)
        asked = {name: flags[name] for name in ("count", "candidates")}
        asked |= shared.given(flags, _SYNTHESIS)
        placement = dc.place_inverters(study, q_max_mvar=flags["reserve_mvar"], **asked)
        certificate = placement.design.certificate
        text, facts = repr(placement) + excerpt(placement.gains), certificate_facts(certificate)
        passed = passes(certificate, flags)
    deliver(placement, flags, text=text, table=placement.gains, facts=facts)
    finish(passed)
