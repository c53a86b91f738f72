"""Notebooks are stored without outputs. Building the site runs them."""

import json
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "notebooks"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_without_outputs(path):
    assert not [cell for cell in json.loads(path.read_bytes())["cells"] if cell.get("outputs")]
