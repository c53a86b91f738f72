"""`droopcert recommend`: is this grid safe, and if not, what is the least that must be done?"""

from pathlib import Path
from typing import Any

import pp_droopcert as dc
from pp_droopcert._cli import flags as shared
from pp_droopcert._cli.console import finish, working
from pp_droopcert._cli.inputs import open_study
from pp_droopcert._cli.outputs import check_folder, say_written

_EXAMPLES = """\b
Examples:
  droopcert recommend 1-LV-rural1--2-sw --out plan
  droopcert recommend net.json --head-pu 0.96 1.04 --out plan
  droopcert recommend net.json --profile load.p_mw=loads.csv --profile sgen.p_mw=pv.csv
"""


@shared.command(_EXAMPLES)
@shared.out("DIR", "Write report.html, controller.json, summary.json and the tables here.")
@shared.options(shared.CAUTIOUS_STUDY, shared.SCALING, shared.PROFILES)
def recommend(source: str, out: Path | None, quiet: bool, **flags: Any) -> None:
    """Find the least measure that makes the grid safe.

    Tries no control, the grid code's curves, tuned curves, coordination and curtailment, until
    voltage and loading are proved within their limits. Then checks that plan in AC. Exits with 1 if
    the grid must be reinforced, or the check fails.
    """
    if out:
        check_folder(out)
    with working(quiet):
        from pp_droopcert._cli.plan_view import show
        from pp_droopcert._reports.files import plan_files, save
        from pp_droopcert._reports.plan import passed

        plan = dc.recommend(open_study(source, flags))
        check = dc.validate(plan)
        files = plan_files(plan, check) if out else {}
    if out:
        save(out, files)
    show(plan, check)
    say_written(out, files)
    finish(passed(plan, check))
