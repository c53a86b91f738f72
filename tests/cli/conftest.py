import copy
import functools

import pandapower as pp
import pytest
from click.testing import CliRunner

from pp_droopcert._cli import main
from tests.nets import village


@functools.cache
def village_json():
    return pp.to_json(village.village(village.AWKWARD))


_parsed = functools.cache(pp.from_json_string)


def parsed_once(text, **options):
    """pandapower needs a second to parse even this net, which is most of a test's time."""
    return copy.deepcopy(_parsed(text, **options))


@pytest.fixture
def droopcert(tmp_path, monkeypatch):
    """Runs a command line, split at spaces, in a folder that holds the village as `net.json`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pp, "from_json_string", parsed_once)
    (tmp_path / "net.json").write_text(village_json(), "utf-8")
    return lambda line: CliRunner().invoke(main, line.split(), catch_exceptions=False)
