"""What the commands say of an overload, and `droopcert recommend`."""

import json
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._cli import terminal

# With the tables' values, load and PV nearly cancel. With the load off, 340 kW meet 250 kVA.
HIDDEN = """format_version = 1
[net]
bus = [{ vn_kv = 20, name = "Substation" }, { vn_kv = 0.4, name = "Dairy" }]
ext_grid = [{ bus = 0, vm_pu = 1.04 }]
trafo = [{ hv_bus = 0, lv_bus = 1, std_type = "0.25 MVA 20/0.4 kV", name = "Mill Lane" }]
load = [{ bus = 1, p_mw = 0.23 }]
sgen = [{ bus = 1, p_mw = 0.34 }]
"""


@pytest.fixture
def hidden(droopcert):
    Path("hidden.toml").write_text(HIDDEN)
    return droopcert


def highest_loading(controller=None):
    """By pandapower, with the load off."""
    net = dc.read_net("hidden.toml")
    if controller:
        dc.apply(net, dc.certify(dc.Study.from_net(net), controller))
    net.load.p_mw = 0.0
    pp.runpp(net, run_control=True, numba=False)
    return net.res_trafo.loading_percent[0]


def test_run_keeps_its_status_but_is_not_green_beside_an_overload(hidden, monkeypatch):
    console = terminal.Console
    coloured = {"force_terminal": True, "color_system": "standard", "no_color": False, "width": 400}
    monkeypatch.setattr(terminal, "Console", lambda **given: console(**given, **coloured))
    result = hidden("run hidden.toml --out results")
    assert result.exit_code == 0
    assert "\x1b[1;31mUnder the design, trafo 0 (Mill Lane) is overloaded" in result.stdout
    assert (
        "32m" not in result.stdout
        and 'class="card good' not in Path("results/report.html").read_text()
    )
    for words in ("bus 1 (Dairy)", "curve vde4105, with the head at 1.04 pu", "--capability code"):
        assert words in result.stdout
    summary = json.loads(Path("results/summary.json").read_text())
    assert (summary["passed"], summary["safe"]) == (True, False)
    assert 0 <= summary["results"][0]["loading_max_percent"] - highest_loading() < 2


@pytest.mark.parametrize("command", ["run", "certify", "validate", "synthesize"])
def test_with_strict_the_loading_counts(hidden, command):
    assert hidden(f"{command} hidden.toml --strict").exit_code == 1
    assert hidden(f"{command} hidden.toml --strict --max-loading-percent 200").exit_code == 0


def test_a_lossless_band_cannot_pass_as_strict(hidden):
    result = hidden("certify hidden.toml --method heterogeneous --strict")
    assert result.exit_code == 1 and "proves no loading" in result.stderr


def test_the_recommended_controller_mends_the_overload_in_pandapower(hidden):
    result = hidden("recommend hidden.toml --out plan")
    assert result.exit_code == 0
    assert "Limit active power" in result.stdout and "trafo 0 (Mill Lane)" in result.stdout
    assert highest_loading() > 120
    assert 95 < highest_loading(dc.Controller.load("plan/controller.json")) <= 100
    assert pd.read_csv("plan/branch.csv").loading_max_percent[0] <= 100


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--pv-factor 0.5", 0, "Nothing needs to be done"),
        ("--max-loading-percent 60", 1, "Reinforce the grid"),
    ],
)
def test_the_measure_decides_the_status(hidden, flags, status, words):
    result = hidden(f"recommend hidden.toml {flags}")
    assert (result.exit_code, words in result.stdout) == (status, True), result.output


def test_the_flags_for_real_inverters_reach_python(hidden):
    result = hidden(
        "certify hidden.toml --capability 0.1:0,0.5:1 --volt-watt 1.04:1,1.08:0 --p-cap-mw 0.3 "
        "--limits-pu net --max-loading-percent net --format json"
    )
    points = {"capability": [(0.1, 0), (0.5, 1)], "volt_watt": [(1.04, 1), (1.08, 0)]}
    proved = dc.certify(dc.Study.from_net(dc.read_net("hidden.toml"), p_cap_mw=0.3, **points))
    facts = json.loads(result.stdout)
    assert facts["branch"][0]["loading_max_percent"] == proved.branch.loading_max_percent.iloc[0]
    assert facts["bus"][1]["vm_max_pu"] == proved.bus.vm_max_pu[1]


def test_a_plot_that_cannot_be_written_leaves_no_controller(hidden, monkeypatch):
    Path("taken.png").mkdir()
    assert hidden("synthesize hidden.toml --out c.json --plot taken.png").exit_code == 2
    # Also if the folder appears while the design is being made.
    monkeypatch.setattr("pp_droopcert._cli.parsing.check_plot", lambda path: None)
    assert hidden("synthesize hidden.toml --out c.json --plot taken.png").exit_code == 2
    assert not Path("c.json").exists()


def test_a_plans_caps_are_exported_and_proved_as_written(hidden):
    line = "export hidden.toml --format csv --out settings.csv --strict"
    assert hidden(line).exit_code == 1
    hopeless = hidden(f"{line} --controller recommend --max-loading-percent 60")
    assert hopeless.exit_code == 1 and "must be reinforced" in hopeless.stderr
    result = hidden(f"{line} --controller recommend --fallback")
    assert result.exit_code == 0 and result.stdout.startswith("Safe"), result.output
    plan = dc.recommend(dc.Study.from_scenario("hidden.toml"))
    dc.export(plan.fallback or plan, "csv", "expected.csv")
    assert Path("settings.csv").read_bytes() == Path("expected.csv").read_bytes()
