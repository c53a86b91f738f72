"""What all results share: a summary, a table in notebooks, and a plot."""

import html
from functools import singledispatch
from typing import Any

import pandas as pd

from pp_droopcert._model.text import printable, printable_table


@singledispatch
def draw(result: object, ax: Any, kind: str | None) -> Any:
    """The reports register one function per result, so that no import points upward."""
    raise TypeError(f"There is no plot for {type(result).__name__}.")


class Result:
    """Base of the results. Subclasses are `@dataclass(frozen=True, eq=False, repr=False)`."""

    def _summary(self) -> str:
        raise NotImplementedError

    def _table(self) -> pd.DataFrame:
        raise NotImplementedError

    def __repr__(self) -> str:
        return printable(self._summary(), lines=True)

    def _repr_html_(self) -> str:
        table = printable_table(self._table()).to_html(max_rows=30)
        return f"<pre>{html.escape(repr(self))}</pre>{table}"

    def plot(self, ax: Any = None, *, kind: str | None = None) -> Any:
        """Draw the result.

        Args:
            ax: The matplotlib axes to draw on, new ones by default.
            kind: Another view than the default, such as "map".

        Returns:
            The axes.

        Raises:
            InputError: `ax` is no axes, or `kind` is unknown. The error lists the views.
        """
        return draw(self, ax, kind)
