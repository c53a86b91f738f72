"""What a command prints and writes."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pp_droopcert._cli.console import say
from pp_droopcert._model.text import printable_table
from pp_droopcert.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from pp_droopcert._verbs.result import Result

_PICTURES = (".png", ".svg", ".pdf")
_MOST_ROWS = 15


def check_folder(folder: Path) -> None:
    """Refuse a place that cannot be written to, before the work and not after it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"Cannot write into {folder}: {nearest} is a file, not a directory.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write into {folder}: no permission for {nearest}.")


def check_file(path: Path) -> None:
    check_folder(path.parent)
    if path.exists() and not path.is_file():
        raise InputError(f"Cannot write {path}: it exists and is not a regular file.")


def check_plot(path: Path | None) -> None:
    if path:
        if path.suffix.lower() not in _PICTURES:
            raise InputError(f"--plot is {path}; its name must end in {', '.join(_PICTURES)}.")
        check_file(path)


def deliver(
    result: Result,
    flags: Mapping[str, Any],
    *,
    text: str,
    table: pd.DataFrame | None,
    facts: Mapping[str, Any],
    view: str | None = None,
    files: Mapping[Path, str | bytes] | None = None,
) -> None:
    """Write the files and the plot, all or none, and print the result in the chosen format."""
    from pp_droopcert._files.output import csv_text, write_files
    from pp_droopcert._reports.plots.pictures import picture
    from pp_droopcert._reports.summary import json_text, records

    files = dict(files or {})
    if path := flags["plot"]:
        files[path] = picture(partial(result.plot, kind=view), path.suffix.lower()[1:])
    write_files(files)
    # Data is UTF-8 whatever the terminal's encoding, so that a redirected file is the same.
    if flags["format"] == "csv":
        click.echo(csv_text(table).encode(), nl=False)
    elif flags["format"] == "json":
        rows = {} if table is None else {"bus": records(table)}
        click.echo(json_text({**facts, **rows}).encode(), nl=False)
    else:
        say(text)
        say_assumptions(facts["assumptions"], text)


def say_assumptions(assumptions: Iterable[str], said: str) -> None:
    """Those that the text has not given yet. It gives the ones that could turn the verdict."""
    if unsaid := [sentence for sentence in assumptions if sentence not in said]:
        say("\n  - ".join(["\nThis rests on:", *unsaid]))


def say_written(out: Path | None, files: Mapping[str, str]) -> None:
    say(f"\nWrote {', '.join(files)} to {out}" if out else "\nAdd --out DIR to write the report.")


def excerpt(table: pd.DataFrame, order: str = "") -> str:
    """The first rows of a table, for a terminal. `order` says which rows these are."""
    if table.empty:
        return ""
    shown = printable_table(table.head(_MOST_ROWS)).reset_index()
    shown = shown.where(shown.notna(), float("nan"))
    text = shown.to_string(index=False, float_format="{:.4f}".format, na_rep="", max_colwidth=40)
    if len(table) > _MOST_ROWS:
        text += f"\n{_MOST_ROWS} of {len(table):,} rows{order}. --format csv prints all."
    return f"\n\n{text}"


def tightest_first(table: pd.DataFrame, margin_pu: pd.Series) -> str:
    order = margin_pu.sort_values(kind="stable").index
    return excerpt(table.loc[order], ", with the least margin")
