"""`droopcert export`."""

from pathlib import Path
from typing import Any

import click

import pp_droopcert as dc
from pp_droopcert._cli import flags as shared
from pp_droopcert._cli.console import finish, progress, say, working
from pp_droopcert._cli.inputs import open_controller, open_study, passes
from pp_droopcert._cli.outputs import check_file, check_folder, say_assumptions
from pp_droopcert.errors import Infeasible

_EXAMPLES = """\b
Examples:
  droopcert export net.json --controller recommend --format csv --out settings.csv
  droopcert export net.json --curve ieee1547b --volt-watt ieee1547 --format epri --out settings
  droopcert export net.json --controller controller.json --format opendss --out settings.dss
"""


@shared.command(_EXAMPLES)
@click.option(
    "--format",
    "written_as",
    type=click.Choice(["csv", "opendss", "epri"]),
    required=True,
    help="A table for people, OpenDSS commands, or EPRI's settings files.",
)
@shared.out("FILE|DIR", "The file to write, or for epri the directory.", required=True)
@click.option(
    "--controller",
    default="droop",
    metavar="NAME|FILE",
    help="droop (default), none, recommend (the plan of that command), or a controller.json.",
)
@click.option(
    "--fallback", is_flag=True, help="For caps that follow the demand, write their fixed caps."
)
@shared.options(shared.STRICT, shared.STUDY, shared.SCALING, shared.PROFILES)
def export(source: str, written_as: str, out: Path, quiet: bool, **flags: Any) -> None:
    """Write the settings for real inverters, and prove them as written.

    Writes Q(U) curves, volt-watt and fixed caps. A controller that the format cannot hold is
    refused. The settled certificate of the rounded settings decides the exit status.
    """
    (check_folder if written_as == "epri" else check_file)(out)
    with working(quiet):
        result = _proved(source, flags)
    # Outside `working`, Ctrl-C lets a write that has begun be taken back.
    with progress(quiet):
        written = dc.export(result, written_as, out)
        text, passed = repr(written), passes(written, flags)
    say(text)
    say_assumptions(written.assumptions, text)
    say(f"\nWrote {out}")
    finish(passed)


def _proved(source: str, flags: dict[str, Any]) -> Any:
    controller = open_controller(flags["controller"], ("none", "droop", "recommend"))
    study = open_study(source, flags)
    if controller != "recommend":
        return dc.certify(study, controller, fallback=flags["fallback"])
    plan = dc.recommend(study)
    if plan.measure == "reinforce":
        raise Infeasible(
            "No settings are proved to keep this grid safe. droopcert recommend says what must be "
            "reinforced."
        )
    return plan.fallback if flags["fallback"] and plan.fallback else plan
