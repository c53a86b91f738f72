"""The site: `sphinx-build -W -c docs . site`, from the top of the repository.

The top is the source folder, so that the pages' links also work where the repository is browsed.
"""

from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.util import logging

from pp_droopcert import __version__

project, version = "pp_droopcert", __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, include_patterns = "docs/index", ["docs/*.md", "docs/*.rst", "notebooks/*.ipynb"]
html_theme, html_title = "furo", project
html_show_copyright = html_show_sourcelink = html_copy_source = False

myst_heading_anchors = 4
nb_execution_mode, nb_execution_timeout, nb_execution_raise_on_error = "force", 600, True
nb_output_stderr = "remove"

default_role = "code"
autodoc_member_order, autodoc_typehints, autodoc_class_signature = "bysource", "none", "separated"
autodoc_inherit_docstrings = False

_COLON = "\N{RATIO}"


def _hide_colons(app: Any, what: str, name: str, _: Any, options: Any, lines: list[str]) -> None:
    """Napoleon takes the words before a colon for the type of a result or an attribute."""
    starts = [at + 1 for at, line in enumerate(lines) if line == "Returns:"]
    for at in [0] if lines and what in ("attribute", "property") else starts:
        lines[at] = lines[at].replace(":", _COLON)


def _keep_marks(app: Any, what: str, name: str, _: Any, options: Any, lines: list[str]) -> None:
    """Brings those colons back. And in docstrings, |x| is a magnitude and no substitution."""
    lines[:] = [line.replace(_COLON, ":").replace("|", r"\|") for line in lines]


def _require_a_picture(app: Any, page: Any, name: str) -> None:
    if name.startswith("notebooks/") and not list(page.findall(nodes.image)):
        logging.getLogger(__name__).warning("%s draws nothing", name)


def _open_at_the_first_page(app: Any, _: Exception | None) -> None:
    forward = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
    Path(app.outdir, "index.html").write_text(forward, "utf-8")


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _hide_colons, priority=400)
    app.connect("autodoc-process-docstring", _keep_marks, priority=600)
    app.connect("doctree-resolved", _require_a_picture)
    app.connect("build-finished", _open_at_the_first_page)
