"""Users' text, made harmless for the place where it is shown."""

import re
from typing import Any

# Control codes steer a terminal and are illegal in SVG, direction overrides reorder the text
# around a name, and a lone surrogate cannot be encoded at all.
_UNPRINTABLE = re.compile(
    "[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def printable(text: object, *, lines: bool = False) -> str:
    """With each control character written as its escape, line ends too unless `lines`."""
    shown = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))
    return shown if lines else shown.replace("\n", "\\n")


def printable_table(table: Any) -> Any:
    """A DataFrame with every text in it made printable, in its labels too."""

    def cell(value: object) -> object:
        return printable(value) if isinstance(value, str) else value

    shown = table.rename(index=cell, columns=cell)
    for at, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            shown.isetitem(at, shown.iloc[:, at].astype(object).map(cell).astype(object))
    return shown


def label(text: object, longest: int = 60) -> str:
    """For matplotlib, which reads what stands between two dollar signs as a formula."""
    shown = printable(text)
    if len(shown) > longest:
        shown = shown[: longest - 1] + "…"
    return shown.replace("$", r"\$")
