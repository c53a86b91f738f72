"""Finds the header among a sheet's first rows."""

from pp_droopcert._files.sheets.headings import Elements, qualifier
from pp_droopcert._files.sheets.numbers import MISSING, is_number
from pp_droopcert._files.sheets.stamps import is_stamp

HEAD_ROWS = 100
# More columns than these tell no more about a row.
_TELLING = 200


def filled(cells: list[str]) -> list[str]:
    """The cells up to the last one that holds something."""
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def fit(head: list[list[str]], elements: Elements) -> tuple[int, bool, bool]:
    """How well rows are split: by the table's elements in the header or below, then by width."""
    if not head:
        return 0, False, False
    header = head[header_position(head, elements)]
    below = {cell for cells in head for cell in cells[:_TELLING] if not is_number(cell)}
    known = [cell for cell in {*header[:_TELLING], *below} if elements.knows(cell)]
    own = sum(not elements.heading(cell).table for cell in known)
    return own, bool(known), len(header) == _usual_width(head) > 1


def header_position(head: list[list[str]], elements: Elements) -> int:
    """The row above the values with the most element names, else the last with indices."""
    width = _usual_width(head)
    start = _first_values(head, width, elements)
    above = head[: len(head) if start is None else start]
    # A long file has its names among the values, so a name above them is in a title.
    if start is None or not any(map(elements.is_name, head[start][:_TELLING])):
        names = [(sum(map(elements.is_name, cells[:_TELLING])), len(cells)) for cells in above]
        if names and max(names)[0]:
            return names.index(max(names))
    wide = [at for at, cells in enumerate(above) if len(cells) >= width]
    titled = [at for at in wide if not all(map(qualifier, above[at][:_TELLING]))]
    indexed = [at for at in wide if elements.knows(above[at][-1])]
    if start and not wide and _stamp_columns(head[start]):
        return start - 1
    # Values can pass for indices, so they count as the header only where no other row can be.
    return (indexed or titled or wide or [start or 0])[-1]


def _first_values(head: list[list[str]], width: int, elements: Elements) -> int | None:
    """The first row that has text only in the columns in which the last rows have it too."""

    def text_columns(cells: list[str]) -> set[int]:
        told = enumerate(cells[:_TELLING])
        return {at for at, cell in told if not (cell.strip() in MISSING or is_value(cell))}

    valued = [at for at, cells in enumerate(head) if any(map(is_value, cells[:_TELLING]))]
    if not valued:
        return None
    later = valued[-1:] if len(valued) < 3 else valued[len(valued) // 2 :]
    counts = [text_columns(head[at]) for at in later]
    worded = {
        at for at in set().union(*counts) if 2 * sum(at in each for each in counts) > len(later)
    }
    for at in valued:
        cells = head[at][:_TELLING]
        whole = len(head[at]) >= width or all(map(elements.knows, cells))
        if whole and text_columns(cells) <= worded:
            # The rows before it count too if they have its time stamp, whatever their values.
            while at and _stamp_columns(head[at - 1]) == _stamp_columns(cells) != []:
                at -= 1
            return at
    return None


def _stamp_columns(cells: list[str]) -> list[int]:
    return [at for at, cell in enumerate(cells[:_TELLING]) if is_stamp(cell)]


def _usual_width(head: list[list[str]]) -> int:
    widths = sorted(len(cells) for cells in head[len(head) // 2 :])
    return widths[len(widths) // 2]
