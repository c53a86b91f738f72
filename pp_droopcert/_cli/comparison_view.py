"""The main job's result in a terminal."""

from rich import box
from rich.table import Table
from rich.text import Text

from pp_droopcert._cli.terminal import STYLES, Terminal
from pp_droopcert._planning.comparison.compare import (
    Comparison,
    alerts_of,
    conditions_of,
    headline_of,
    leading_key,
)
from pp_droopcert._planning.comparison.table import CONTROLLERS
from pp_droopcert._planning.comparison.words import SETTLED_AND_ALL_TIME
from pp_droopcert._reports.comparison import named_elements, sections, tone_of
from pp_droopcert._reports.wording import further, pressing


def show(comparison: Comparison) -> None:
    terminal = Terminal(comparison.study)
    terminal.console.print(_table(comparison))
    if names := named_elements(comparison):
        terminal.paragraph(f"By name: {', '.join(names)}.", "dim")
    terminal.paragraph(SETTLED_AND_ALL_TIME, "dim")
    if comparison.certificates:
        leading = comparison.certificates[leading_key(comparison)]
        terminal.assumptions(pressing(leading), further(leading))
    else:
        terminal.bullets("Notes", comparison.study.notes)
    notes = comparison.design.notes if comparison.design else ()
    terminal.bullets("Findings", [*notes, *alerts_of(comparison)], "yellow")
    terminal.verdict(headline_of(comparison), tone_of(comparison))
    terminal.paragraph(conditions_of(comparison))


def _table(comparison: Comparison) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column(overflow="fold")
    for name in CONTROLLERS.values():
        table.add_column(name, justify="right", min_width=15, overflow="fold")
    for section in sections(comparison):
        table.add_row(Text(section.title, "bold"))
        for label, cells in section.rows:
            table.add_row(Text(f"  {label}"), *(Text(c.text, STYLES[c.tone]) for c in cells))
    return table
