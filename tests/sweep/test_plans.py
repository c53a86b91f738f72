"""Sweeps that recommend, and overloads in a sweep's overview."""

from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from click.testing import CliRunner

import pp_droopcert as dc
from pp_droopcert._cli import main
from pp_droopcert._sweep import job
from tests.nets.made_once import reuse_nets
from tests.nets.town import town

SMALL = """format_version = 1
[net]
bus = [{ vn_kv = 20 }, { vn_kv = 0.4, name = "Dairy" }]
ext_grid = [{ bus = 0 }]
trafo = [{ hv_bus = 0, lv_bus = 1, std_type = "0.25 MVA 20/0.4 kV" }]
load = [{ bus = 1, p_mw = 0.1 }]
sgen = [{ bus = 1, p_mw = 0.1 }]
"""


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reuse_nets(monkeypatch)
    Path("small.toml").write_text(SMALL)
    return lambda line: CliRunner().invoke(main, f"sweep {line} --workers 0 --out out".split())


def test_a_sweep_file_can_ask_for_plans_and_they_resume(sweep, monkeypatch):
    lists = 'job = "recommend"\nsources = ["small.toml", "gone.json"]\npv_factors = [1, 3]'
    Path("plans.toml").write_text(f"format_version = 1\n[sweep]\n{lists}")
    result = sweep("plans.toml")
    assert result.exit_code == 1
    assert (
        "1 proved safe without any measure, 1 proved safe with a measure, 2 failed" in result.stdout
    )
    table = pd.read_csv("out/sweep.csv")
    assert table.measure[:2].tolist() == ["none", "curtail"]
    plan = dc.recommend(dc.Study.from_scenario("small.toml").scaled(3))
    assert table.curtailed_mwh[1] == pytest.approx(plan.curtailed_mwh)
    # 300 kW through 250 kVA.
    assert 115 < table.today_loading_max_percent[1] < 122 and table.loading_max_percent[1] <= 100
    assert "bus 1 (Dairy)" in Path("out/sweep.html").read_text("utf-8")

    monkeypatch.setattr(job, "recommend", None)
    sweep("plans.toml")
    pd.testing.assert_frame_equal(pd.read_csv("out/sweep.csv"), table)


def test_an_overload_keeps_the_status_and_the_overview_from_green(sweep):
    result = sweep("small.toml --pv-factor 1 --pv-factor 3")
    assert result.exit_code == 0
    assert "in 1 of them it is not proved to keep the loading limits" in result.stdout
    assert "In 1 case, the design is needless" in result.stdout
    page = Path("out/sweep.html").read_text("utf-8")
    assert 'class="verdict bad"' in page and page.count(">overloaded<") == 3
    assert sweep("small.toml --pv-factor 1 --pv-factor 3 --job run --strict").exit_code == 1
    assert len(list(Path("out/cases").iterdir())) == 2


@pytest.mark.parametrize("job", ["run", "recommend"])
def test_on_a_mesh_the_overview_leads_with_a_generator_beyond_its_limits(sweep, job):
    net = town()
    net.controller = net.controller[:0]
    pp.to_json(net, "town.json")
    result = sweep(f"town.json --job {job}")
    assert result.exit_code == 0
    assert "may need reactive power beyond" in result.stdout.split("turn a verdict")[1]
    assert "may need reactive power beyond" in pd.read_csv("out/sweep.csv").pressing_notes[0]


def test_settings_that_a_plan_would_ignore_are_refused(sweep):
    result = sweep("small.toml --job recommend --objective sum")
    assert result.exit_code == 2 and "objective would have no effect" in result.stderr
    Path("plans.toml").write_text('format_version = 1\n[sweep]\njob = "recommend"\nsources = ["a"]')
    assert "different jobs" in sweep("small.toml plans.toml").stderr
