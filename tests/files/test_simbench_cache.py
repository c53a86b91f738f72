import gzip
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import simbench

from pp_droopcert._files.formats import simbench_cache
from pp_droopcert._files.formats.simbench_cache import FOLDER_VARIABLE, cached
from pp_droopcert._files.sources import read_net


def assert_same(one, other):
    """Equal down to the order of keys and the type of each cell."""
    assert type(one) is type(other)
    if isinstance(one, dict):
        assert list(one) == list(other)
        for key in one:
            assert_same(one[key], other[key])
    elif isinstance(one, pd.DataFrame):
        pd.testing.assert_frame_equal(one, other, check_exact=True, check_index_type=True)
        for name in one.select_dtypes(object):
            assert list(map(type, one[name])) == list(map(type, other[name]))
    else:
        assert repr(one) == repr(other)


def tables():
    year = pd.DataFrame({"PV": np.linspace(0, 1, 35_136), "time": "noon"})
    bus = pd.DataFrame({"name": ["a", None, np.nan, 4], "id": pd.array([1, None, 2, 3], "Int64")})
    return {"bus": bus, "profiles": {"renewables": year}, 3: [1.0, 1, True]}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_the_second_load_is_simbenchs_own_net_without_simbench(folder, monkeypatch):
    code = "1-LV-rural1--2-sw"
    own = simbench.get_simbench_net(code)
    own.name = code
    monkeypatch.setattr(simbench, "get_simbench_net", {code: own}.pop)
    read_net(code)
    again = read_net(code)
    assert_same(again, own)
    again.profiles["load"].iloc[0, 1] = again.load.loc[0, "p_mw"] = 7
    assert_same(read_net(code), own)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: data[:-20] + bytes([data[-20] ^ 1]) + data[-19:],
        lambda data: b"",
        lambda data: gzip.compress(b'{"net": {"data": 3}}'),
    ],
    ids=["cut short", "one bit", "empty", "other content"],
)
def test_a_damaged_file_is_replaced(folder, damage):
    cached("net", tables)
    files = [path for path in folder.rglob("*") if path.is_file()]
    assert len(files) == 3
    for path in files:
        path.write_bytes(damage(path.read_bytes()))
        assert_same(cached("net", tables), tables())
        assert_same(cached("net", pytest.fail), tables())


def test_a_folder_that_cannot_be_made_is_done_without(folder):
    folder.write_text("a file")
    assert_same(cached("net", tables), tables())


def test_what_would_not_come_back_exactly_is_not_kept(folder):
    for value in ((1, 2), np.float32(1), pd.DataFrame({"geo": [[1, 2]]})):
        cached("odd", lambda value=value: value)
        assert cached("odd", lambda: "loaded again") == "loaded again"
        next(folder.rglob("odd*")).unlink()


def test_other_versions_do_not_share_a_cache(folder, monkeypatch):
    cached("net", lambda: "old")
    assert simbench.__version__ in next(folder.iterdir()).name
    monkeypatch.setattr(simbench_cache, "_versions", lambda: "later")
    assert cached("net", lambda: "new") == "new"


def test_loads_at_the_same_time_agree(folder):
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(lambda _: cached("net", tables), range(8)):
            assert_same(result, tables())
    assert not list(folder.rglob("*.tmp"))
