"""Coloured text for the commands that end in a report."""

from collections.abc import Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from pp_droopcert._cli.spelling import for_terminal
from pp_droopcert._model.text import printable
from pp_droopcert._reports.wording import study_line
from pp_droopcert._verbs.study import Study

STYLES = {"good": "green", "bad": "bold red", "open": "yellow", "": ""}


class Terminal:
    """It opens with the study's name and size."""

    def __init__(self, study: Study) -> None:
        # Markup is off, and all text is passed as Text, so that brackets in a name stay brackets.
        self.console = Console(markup=False, emoji=False, highlight=False)
        self.paragraph(f"\n{printable(study.name)}", "bold")
        self.paragraph(study_line(study))

    def paragraph(self, text: str, style: str = "") -> None:
        shown = Text(for_terminal(text), style)
        self.console.print(shown, soft_wrap=not self.console.is_terminal)

    def bullets(self, title: str, sentences: Sequence[str], style: str = "") -> None:
        if not sentences:
            return
        self.paragraph(f"\n{title}", "bold")
        if not self.console.is_terminal:
            self.paragraph("\n".join(f"  - {sentence}" for sentence in sentences))
            return
        hanging = Table.grid()
        hanging.add_column(min_width=4)
        hanging.add_column(overflow="fold")
        for sentence in sentences:
            hanging.add_row("  - ", Text(for_terminal(sentence), style))
        self.console.print(hanging)

    def assumptions(self, pressing: Sequence[str], further: Sequence[str]) -> None:
        self.bullets("What could turn the verdict", pressing, "yellow")
        self.bullets("What else it rests on" if pressing else "What it rests on", further, "dim")

    def verdict(self, text: str, tone: str) -> None:
        self.paragraph(f"\n{text}", f"bold {STYLES[tone]}")
