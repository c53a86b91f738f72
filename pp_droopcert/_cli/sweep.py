"""`droopcert sweep`: `run` or `recommend` for many cases."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import pp_droopcert as dc
from pp_droopcert._cli import flags as shared
from pp_droopcert._cli.console import finish, progress, remark, say
from pp_droopcert._cli.interrupt import stopping_at_once
from pp_droopcert._cli.outputs import check_folder
from pp_droopcert._model.settings import JOBS, PLURALS
from pp_droopcert._model.text import printable
from pp_droopcert.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_EXAMPLES = """\b
Examples:
  droopcert sweep '1-LV-*' --out results
  droopcert sweep '1-LV-*' --job recommend --out plans
  droopcert sweep a.json b.toml --curve vde4105 --curve ieee1547b --head-pu 0.96 1.04 --out results
  droopcert sweep scenarios/simbench_lv.toml --scheduler tcp://127.0.0.1:8786 --out results
"""
_MOST_ROWS = 40
_MOST_CAUSES = 10

_SINGLE = {**shared.STUDY, **shared.SCALING, **shared.SYNTHESIS}
_LISTS = {
    name: {**_SINGLE[name], "multiple": True, "heading": "Lists (repeat a flag for each value)"}
    for name in PLURALS
}


@shared.command(_EXAMPLES, "sources", nargs=-1, required=True, metavar="SOURCE...")
@shared.out("DIR", "Write sweep.csv and sweep.html here, and keep each case for a later run.")
@click.option(
    "--workers",
    type=int,
    metavar="N",
    help="Worker processes on this machine. Default: one per core. 0 runs in this process.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask scheduler's workers instead.")
@click.option("--job", type=click.Choice(JOBS), help="What to do with each case. Default: run.")
@shared.options(shared.STRICT, _LISTS)
@shared.options(shared.STUDY, shared.SYNTHESIS, without=PLURALS)
def sweep(sources: tuple[str, ...], out: Path | None, quiet: bool, **flags: Any) -> None:
    """Do what `run` or `recommend` does for many grids and settings.

    A SOURCE may also be a pattern, such as '1-LV-*' or 'nets/*.json', or a sweep file. Each is
    crossed with all the lists. A second run into the same DIR does only what is missing or has
    changed. The exit status is 0 if every case passes.
    """
    if out:
        check_folder(out)
    lists = {plural: list(flags.pop(name)) or None for name, plural in PLURALS.items()}
    if lists["heads_pu"]:
        lists["heads_pu"] = [h if isinstance(h, tuple) else (h, h) for h in lists["heads_pu"]]

    def interrupted() -> None:
        clear()
        if out:
            remark(f"The finished cases are kept in {out}. Run the same command to go on.")

    # Each file takes its place in one step, so the process may end at any moment.
    with progress(quiet) as clear, stopping_at_once(interrupted):
        table = dc.sweep(
            sources,
            **lists,
            study=shared.given(flags, shared.STUDY),
            synthesis=shared.given(flags, shared.SYNTHESIS),
            out=out,
            workers=flags["workers"],
            scheduler=flags["scheduler"],
            progress=False,
            job=flags["job"],
        )
    if (table["verdict"] == "").all():
        raise InputError("\n  - ".join(["No case could be run:", *_causes(table)]))
    _show(table)
    say(f"\nWrote sweep.csv, sweep.html to {out}" if out else "\nAdd --out DIR to keep the table.")
    finish(table["safe" if flags["strict"] and "safe" in table else "passed"].all())


def _show(table: pd.DataFrame) -> None:
    from pp_droopcert._reports.pages import sweep_tables
    from pp_droopcert._reports.pages.overview import view_of

    view = view_of(table)
    header, rows, total = view.case_listing(table)
    lines = [header, *([printable(cell.text) for cell in row] for row in rows[:_MOST_ROWS])]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        say("  ".join(map(str.ljust, line, widths)).rstrip())
    if total > _MOST_ROWS:
        say(f"{_MOST_ROWS} of {total:,} cases, the worst first.")
    for cause in _causes(table):
        remark(f"Failed: {cause}")
    if pressing := sweep_tables.pressing(table):
        say("\n  - ".join(["\nWhat could turn a verdict:", *pressing]))
    if findings := view.alerts(table):
        say("\n  - ".join(["\nFindings:", *findings]))
    say(f"\n{view.headline(table).text}\n{sweep_tables.conditions(table)}")


def _causes(table: pd.DataFrame) -> list[str]:
    from pp_droopcert._model.checks import shortened

    failed = table.loc[table["status"] != "ok", ["source", "status"]].drop_duplicates()
    causes = [text if source in text else f"{source}: {text}" for source, text in failed.to_numpy()]
    return shortened(causes, _MOST_CAUSES)
