"""What all pages share. A page extends `templates/base.html` and needs nothing from outside."""

import base64
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from pp_droopcert._model.text import printable
from pp_droopcert._reports.plots.pictures import picture
from pp_droopcert._version import __version__

if TYPE_CHECKING:
    import jinja2

_SIZE = (9.5, 4.2)
_MARGINS = (0.8, 0.6, 0.25, 0.6)
NAMED_ROWS = (2.5, 0.6, 0.25, 0.6)
"""Margins with room for names on the left."""
MAP = ((9.5, 5.6), (0.1, 0.1, 0.8, 0.6))
"""A map's size and margins."""


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(version=__version__, **context)


def image(
    plot: Callable[[Any], object],
    size: tuple[float, float] = _SIZE,
    margins: tuple[float, float, float, float] | None = _MARGINS,
) -> str:
    """A plot as the `src` of an `<img>`, where its styles and ids cannot reach the page."""
    svg = picture(plot, "svg", size, margins)
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


@functools.cache
def _environment() -> "jinja2.Environment":
    import jinja2

    return jinja2.Environment(
        loader=jinja2.PackageLoader("pp_droopcert._reports.pages"),
        autoescape=True,
        finalize=_shown,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _shown(value: Any) -> Any:
    is_markup = hasattr(value, "__html__")
    return printable(value, lines=True) if isinstance(value, str) and not is_markup else value
