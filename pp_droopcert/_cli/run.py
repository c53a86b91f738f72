"""`droopcert run`: three controllers side by side."""

from pathlib import Path
from typing import Any

import pp_droopcert as dc
from pp_droopcert._cli import flags as shared
from pp_droopcert._cli.console import finish, working
from pp_droopcert._cli.inputs import open_study
from pp_droopcert._cli.outputs import check_folder, say_written

_EXAMPLES = """\b
Examples:
  droopcert run 1-LV-rural1--2-sw --out results
  droopcert run net.json --head-pu 0.96 1.04 --objective effort --out results
  droopcert run net.json --profile load.p_mw=loads.csv --profile-unit kW
"""


@shared.command(_EXAMPLES)
@shared.out("DIR", "Write summary.json, bus.csv, controller.json and report.html here.")
@shared.options(shared.STRICT, shared.STUDY, shared.SCALING, shared.PROFILES, shared.SYNTHESIS)
def run(source: str, out: Path | None, quiet: bool, **flags: Any) -> None:
    """Compare no control, local droop and a new design.

    Proves the settled and the all-time band of each, checks them in AC, and prints one table. The
    design's voltage decides the exit status, and with --strict its loading too.
    """
    if out:
        check_folder(out)
    with working(quiet):
        from pp_droopcert._cli.comparison_view import show
        from pp_droopcert._planning.comparison.compare import is_safe
        from pp_droopcert._reports.files import report_files, save

        study = open_study(source, flags)
        comparison = dc.compare(study, **shared.given(flags, shared.SYNTHESIS))
        files = report_files(comparison) if out else {}
    if out:
        save(out, files)
    show(comparison)
    say_written(out, files)
    finish(is_safe(comparison) if flags["strict"] else comparison.passed)
