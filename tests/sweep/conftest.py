from pathlib import Path

import pandapower as pp
import pytest

import pp_droopcert as dc
from pp_droopcert._sweep import job, sweep
from pp_droopcert._sweep.parcel import Parcel
from tests.nets import village
from tests.nets.made_once import reuse_nets


@pytest.fixture(scope="session")
def net_text():
    return pp.to_json(village.village())


@pytest.fixture
def folder(tmp_path, monkeypatch, net_text):
    """The working directory: `a.json`, `b.json`, and `study/day.toml`, which names two files."""
    monkeypatch.chdir(tmp_path)
    reuse_nets(monkeypatch)
    for name in ("a", "b"):
        Path(f"{name}.json").write_text(net_text.replace('"name": "village"', f'"name": "{name}"'))
    Path("study").mkdir()
    Path("pv.csv").write_text("step,0,1,2\n0,0,0,0\n1,0.03,0.03,0.03\n")
    Path("study/day.toml").write_text(
        f"""format_version = 1
        [net]
        source = "../a.json"
        [[profiles]]
        table = "sgen"
        column = "p_mw"
        file = '{tmp_path / "pv.csv"}'
        unit = "MW"
        [synthesis]
        mask = "local"
        """
    )
    return tmp_path


@pytest.fixture(scope="session")
def one_comparison():
    return dc.compare(village.study())


@pytest.fixture
def computed(monkeypatch, one_comparison):
    """For tests of the bookkeeping: the names of the studies that reach the main job.

    To save time, all get one result, equal parcels share a net, and no page is drawn.
    """
    names, grids, open_parcel = [], {}, Parcel.open

    def open_once(parcel):
        if parcel.key not in grids:
            grids[parcel.key] = open_parcel(parcel)
        return grids[parcel.key]

    monkeypatch.setattr(Parcel, "open", open_once)
    monkeypatch.setattr(sweep, "overview_html", lambda table: "")
    monkeypatch.setattr(job, "compare", lambda study: names.append(study.name) or one_comparison)
    return names
