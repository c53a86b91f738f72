"""A recommendation in a terminal."""

from rich import box
from rich.table import Table
from rich.text import Text

from pp_droopcert._cli.terminal import STYLES, Terminal
from pp_droopcert._planning.recommendation import words
from pp_droopcert._planning.recommendation.recommendation import Recommendation
from pp_droopcert._reports import plan as reading
from pp_droopcert._reports.cells import Listing
from pp_droopcert._verbs.validate.validation import Validation


def show(plan: Recommendation, check: Validation) -> None:
    terminal = Terminal(plan.study)
    terminal.bullets("Today", words.today_lines(plan))
    terminal.bullets("What to do", words.action_lines(plan))
    terminal.bullets("What it costs", words.cost_lines(plan))
    if len(plan.options) > 1:
        terminal.console.print(_table(reading.options(plan, short=True)))
    terminal.assumptions(*reading.assumptions(plan))
    terminal.bullets("The check in AC", reading.check_lines(check))
    terminal.verdict(*reading.headline(plan, check))
    terminal.paragraph(reading.conditions_line(plan))


def _table(options: Listing) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for at, title in enumerate(options.header):
        table.add_column(title.replace(", ", "\n"), justify="right" if at else "left", no_wrap=True)
    for row in options.rows:
        table.add_row(*(Text(cell.text, STYLES[cell.tone]) for cell in row))
    return table
