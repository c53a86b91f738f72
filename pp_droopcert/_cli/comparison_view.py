"""The main job's result in a terminal."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pp_droopcert._model.text import printable
from pp_droopcert._planning.comparison.compare import Comparison, alerts_of, headline_of
from pp_droopcert._planning.comparison.table import CONTROLLERS
from pp_droopcert._planning.comparison.words import SETTLED_AND_ALL_TIME
from pp_droopcert._reports.sheet import sections
from pp_droopcert._reports.wording import study_line

_STYLES = {"good": "green", "bad": "bold red", "open": "yellow", "": ""}


def show(comparison: Comparison) -> None:
    # Markup is off, and all text is passed as Text, so that brackets in a name stay brackets.
    console = Console(markup=False, emoji=False, highlight=False)

    def paragraph(text: str, style: str = "") -> None:
        console.print(Text(printable(text, lines=True), style), soft_wrap=not console.is_terminal)

    console.print()
    paragraph(printable(comparison.study.name), "bold")
    paragraph(study_line(comparison.study))
    console.print(_table(comparison))
    paragraph(SETTLED_AND_ALL_TIME, "dim")
    notes = comparison.design.notes if comparison.design else ()
    for sentence in (*notes, *alerts_of(comparison)):
        paragraph(sentence, "yellow")
    console.print()
    paragraph(headline_of(comparison), "bold green" if comparison.passed else "bold red")


def _table(comparison: Comparison) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column(overflow="fold")
    for name in CONTROLLERS.values():
        table.add_column(name, justify="right", min_width=15, overflow="fold")
    for section in sections(comparison):
        table.add_row(Text(section.title, "bold"))
        for label, cells in section.rows:
            table.add_row(Text(f"  {label}"), *(Text(c.text, _STYLES[c.tone]) for c in cells))
    return table
