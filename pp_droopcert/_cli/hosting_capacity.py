"""`droopcert hosting-capacity`."""

from typing import Any

import click

import pp_droopcert as dc
from pp_droopcert._cli import flags as shared
from pp_droopcert._cli.console import finish, working
from pp_droopcert._cli.inputs import open_controller, open_study, passes
from pp_droopcert._cli.outputs import deliver, excerpt
from pp_droopcert._cli.parsing import Indices

_EXAMPLES = """\b
Examples:
  droopcert hosting-capacity 1-LV-rural1--2-sw --plot capacity.png
  droopcert hosting-capacity net.json --controller design --mask local
  droopcert hosting-capacity net.json --at-buses 4,7 --format csv
"""
_FACTS = (
    "safe_factor",
    "factor",
    "stopped_by",
    "limiting_bus",
    "limiting_side",
    "overload_factor",
    "overloaded_branch",
    "first_limit",
    "verdict_today",
)


@shared.command(_EXAMPLES)
@click.option(
    "--controller",
    default="droop",
    metavar="NAME|FILE",
    help="droop (default), none, design (made anew for each size), or a controller.json.",
)
@click.option("--per-bus", is_flag=True, help="Also the largest new plant that each bus can take.")
@click.option("--at-buses", type=Indices(), help="Like --per-bus, for these buses only.")
@click.option("--profile-of", type=int, metavar="SGEN", help="Whose profile a new plant follows.")
@shared.options(shared.STRICT, shared.OUTPUT, shared.STUDY, shared.PROFILES, shared.SYNTHESIS)
def hosting_capacity(source: str, controller: str, quiet: bool, **flags: Any) -> None:
    """Find how much more PV the grid can take.

    Gives the largest common factor on the inverters' active power. --format csv implies
    --per-bus. Exits with 0 if the grid is within its voltage limits at today's size.
    """
    per_bus = flags["per_bus"] or flags["at_buses"] is not None or flags["format"] == "csv"
    with working(quiet):
        from pp_droopcert._planning.hosting.capacity import today_of
        from pp_droopcert._reports.summary import study_facts

        control = open_controller(controller, ("none", "droop", "design"))
        study, synthesis = open_study(source, flags), shared.given(flags, shared.SYNTHESIS)
        capacity = dc.hosting_capacity(
            study, control, buses=flags["at_buses"], profile_of=flags["profile_of"], **synthesis
        )
        facts = {"study": study_facts(study)} | {name: getattr(capacity, name) for name in _FACTS}
        per_bus = per_bus or capacity.stopped_by == "no_pv"
        today = today_of(capacity)
        facts["assumptions"] = today.assumptions if today else study.notes
        passed = today is not None and passes(today, flags)
        table = capacity.bus if per_bus else None
        text = repr(capacity) + ("" if table is None else excerpt(table))
    view = "buses" if per_bus else None
    deliver(capacity, flags, text=text, table=table, facts=facts, view=view)
    finish(passed)
