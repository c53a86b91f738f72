"""Plots as bytes, drawn without pyplot, so that no window opens and no figure is left behind."""

import io
import warnings
from collections.abc import Callable
from typing import Any

SIZE = (8.5, 4.2)

_UNDATED: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def picture(
    plot: Callable[[Any], object],
    file_type: str,
    size: tuple[float, float] = SIZE,
    margins: tuple[float, float, float, float] | None = None,
) -> bytes:
    """What `plot` draws on new axes. The same plot gives the same bytes.

    `margins` are in inches: left, bottom, right, top. They halve the time, since nothing is fitted.
    """
    import matplotlib.style
    from matplotlib.figure import Figure

    settings: Any = ["default", {"svg.fonttype": "none", "svg.hashsalt": "droopcert"}]
    with matplotlib.style.context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(size, layout=None if margins else "constrained")
        if margins:
            (left, bottom, right, top), (width, height) = margins, size
            figure.subplots_adjust(
                left / width, bottom / height, 1 - right / width, 1 - top / height
            )
        plot(figure.add_subplot())
        written = io.BytesIO()
        figure.savefig(written, format=file_type, dpi=150, metadata=_UNDATED.get(file_type))
    return written.getvalue()
