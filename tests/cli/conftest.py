import functools

import pandapower as pp
import pytest
from click.testing import CliRunner

from pp_droopcert._cli import main
from tests.nets import village
from tests.nets.made_once import reuse_nets


@functools.cache
def village_json():
    return pp.to_json(village.village(village.AWKWARD))


@pytest.fixture
def droopcert(tmp_path, monkeypatch):
    """Runs a command line, split at spaces, in a folder that holds the village as `net.json`."""
    monkeypatch.chdir(tmp_path)
    reuse_nets(monkeypatch)
    (tmp_path / "net.json").write_text(village_json(), "utf-8")
    return lambda line: CliRunner().invoke(main, line.split(), catch_exceptions=False)
