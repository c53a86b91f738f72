"""Large dense work, a part at a time, so that memory does not grow with the grid's square."""

CELLS_AT_ONCE = 2_000_000


def chunks(count: int, cells_each: int, *, cells: int | None = None, least: int = 1) -> list[slice]:
    """Runs of `count` items that fill about `cells` array cells, and have at `least` so many."""
    size = max(least, (cells or CELLS_AT_ONCE) // max(1, cells_each))
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]
