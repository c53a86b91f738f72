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


def _keep_bars(app: Any, what: str, name: str, _: Any, options: Any, lines: list[str]) -> None:
    """In docstrings, |x| is a magnitude and no substitution."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def _require_a_picture(app: Any, page: Any, name: str) -> None:
    if name.startswith("notebooks/") and not list(page.findall(nodes.image)):
        logging.getLogger(__name__).warning("%s draws nothing", name)


def _open_at_the_first_page(app: Any, _: Exception | None) -> None:
    forward = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
    Path(app.outdir, "index.html").write_text(forward, "utf-8")


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _keep_bars)
    app.connect("doctree-resolved", _require_a_picture)
    app.connect("build-finished", _open_at_the_first_page)
