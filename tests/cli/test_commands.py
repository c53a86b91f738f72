import inspect
import io
import json
import re
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._cli import flags, main
from pp_droopcert._cli.spelling import for_terminal
from pp_droopcert._model.curve import GRID_CODES
from tests.nets import village


def table(result, index="bus"):
    return pd.read_csv(io.StringIO(result.stdout), index_col=index)


def assert_same_band(printed, certificate):
    ends = ["vm_min_pu", "vm_max_pu"]
    pd.testing.assert_frame_equal(printed[ends], certificate.bus[ends], rtol=1e-10)


def test_run_prints_the_table_and_writes_the_four_files(droopcert):
    result = droopcert("run net.json --head-pu 1.0 1.03 --limits-pu 0.95 1.07 --out results")
    assert result.exit_code == 0
    written = sorted(path.name for path in Path("results").iterdir())
    assert written == ["bus.csv", "controller.json", "report.html", "summary.json"]
    rows = json.loads(Path("results/summary.json").read_text())["results"]
    assert rows[0]["verdict"] == "violated"
    for row in rows:
        assert f"{row['vm_min_pu']:.4f}–{row['vm_max_pu']:.4f}" in result.stdout
    for words in ("Local droop", "limiting bus", "losses, MWh", "just after a jump"):
        assert words in result.stdout
    assert "Synthesizing" in result.stderr and "Synthesizing" not in result.stdout


def test_run_exits_with_1_but_still_reports_when_the_design_is_infeasible(droopcert):
    result = droopcert("run net.json --limits-pu 0.999 1.021 --hard-limits --out results")
    assert result.exit_code == 1
    assert "infeasible" in result.stdout and "violated" in result.stdout
    assert Path("results/report.html").exists() and not Path("results/controller.json").exists()


def test_names_cannot_steer_the_terminal(droopcert):
    Path("named.toml").write_text(
        f'format_version = 1\nname = {json.dumps(village.AWKWARD)}\n[net]\nsource = "net.json"'
    )
    for line in ("run named.toml", "certify named.toml", "certify net.json --format csv"):
        output = droopcert(line).output
        assert "[/bold]" in output and "\x1b" not in output
    assert "\\x1b[2J" in output


def test_certify_prints_csv_alone_and_each_flag_reaches_python(droopcert):
    result = droopcert(
        "certify net.json --format csv --method all_time --head-bus 11 --head-pu 0.98 1.02 "
        "--margin 0.1 --buses 12-14,22 --inverters 0,2 --curve ieee1547b --q-max-mvar 0.01 "
        "--tau-s 2 --initial-q-mvar 0.005 --envelope box --pv-factor 1.5"
    )
    assert result.exit_code == 0
    assert result.stdout.startswith("bus,vm_min_pu,vm_max_pu,")
    study = dc.Study.from_net(
        village.village(),
        head_bus=11,
        head_pu=(0.98, 1.02),
        margin=0.1,
        buses=[12, 13, 14, 22],
        inverters=[0, 2],
        curve="ieee1547b",
        q_max_mvar=0.01,
        initial_q_mvar=0.005,
    )
    assert_same_band(table(result), dc.certify(study.scaled(1.5), method="all_time"))
    assert table(result).name.str.startswith("'=").all()


@pytest.mark.parametrize(
    ("group", "call", "python_only"),
    [
        (flags.STUDY, "Study.from_net", {"net"}),
        (flags.SYNTHESIS, "synthesize", {"study", "gain"}),
        (flags.CERTIFICATE, "certify", {"study"}),
        (flags.VALIDATION, "validate", {"certificate_or_design"}),
    ],
)
def test_the_flags_mirror_the_arguments(group, call, python_only):
    function = dc.Study.from_net if "." in call else getattr(dc, call)
    assert set(group) == set(inspect.signature(function).parameters) - python_only


def test_the_manual_has_every_flag():
    manual = (Path(__file__).parents[2] / "docs" / "cli.md").read_text("utf-8")
    commands = [command for name, command in main.commands.items() if name != "sweep"]
    known = {param.opts[-1] for command in commands for param in command.params} - {"source"}
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", manual)) == known


def test_the_help_names_every_curve():
    assert all(name in flags.STUDY["curve"]["help"] for name in GRID_CODES)


@pytest.mark.parametrize(
    ("words", "ends"),
    [
        ("--head-pu 1.01", [1.01, 1.01]),
        ("--head-pu 0.99 1.01", [0.99, 1.01]),
        ("--head-pu=0.99,1.01", [0.99, 1.01]),
    ],
)
def test_a_range_is_one_number_or_two(droopcert, words, ends):
    facts = json.loads(droopcert(f"certify {words} net.json --format json").stdout)
    assert facts["study"]["heads"] == [{"bus": 10, "head_pu": ends}]


def test_flags_take_precedence_over_a_scenario_and_leave_the_rest(droopcert):
    Path("own.toml").write_text(
        'format_version = 1\n[net]\nsource = "net.json"\n'
        "[study]\nmargin = 0.1\nlimits_pu = [0.92, 1.08]\n"
        '[synthesis]\nobjective = "fair"\nmodel = "lossless"\n'
    )
    result = droopcert("synthesize own.toml --limits-pu 0.8 1.2 --model ac --format json")
    facts = json.loads(result.stdout)
    assert (facts["study"]["margin"], facts["study"]["limits_pu"]) == (0.1, [0.8, 1.2])
    assert (facts["design"]["objective"], facts["design"]["model"]) == ("fair", "ac")


def test_profiles_come_by_flag(droopcert):
    net = village.village()
    profiles = village.day(net)
    for (name, _), frame in profiles.items():
        (1000 * frame).to_csv(f"{name}.csv")
    result = droopcert(
        "certify net.json --profile load.p_mw=load.csv --profile sgen.p_mw=sgen.csv "
        "--profile-unit kW --format csv"
    )
    assert_same_band(table(result), dc.certify(dc.Study.from_net(net, profiles=profiles)))


def test_a_saved_design_is_checked_against_next_years_grid(droopcert):
    made = droopcert("synthesize net.json --mask 0:1,1:0 --out design --format csv")
    assert made.exit_code == 0
    design = dc.synthesize(dc.Study.from_net(village.village()), [(0, 1), (1, 0)])
    assert_same_band(table(made), design.certificate)

    saved = "--controller design/controller.json --method all_time"
    assert_same_band(table(droopcert(f"certify net.json {saved} --format csv")), design.certificate)
    checked = droopcert(f"validate net.json {saved} --corners 7 --plot check.png")
    assert checked.exit_code == 0 and "band holds" in checked.stdout
    assert "corner 7," in checked.stdout
    assert Path("check.png").read_bytes().startswith(b"\x89PNG")

    net = village.village()
    net.load.p_mw *= 10
    pp.to_json(net, "next_year.json")
    assert droopcert(f"validate next_year.json {saved}").exit_code == 1


def test_certify_explains_a_violation(droopcert):
    result = droopcert("certify net.json --limits-pu 0.9 1.04 --explain")
    assert result.exit_code == 1
    assert result.stdout.startswith("Not safe") and "sgen 1" in result.stdout


def test_place_inverters_agrees_with_python_and_plots(droopcert):
    result = droopcert(
        "place-inverters net.json --count 1 --q-max-mvar 0.02 --candidates 15,21 --format csv "
        "--plot placed.svg"
    )
    study = dc.Study.from_net(village.village())
    expected = dc.place_inverters(study, 1, 0.02, candidates=[15, 21])
    assert result.exit_code == 0
    assert table(result).gain.to_dict() == pytest.approx(expected.gains.gain.to_dict())
    assert "new inverter" in Path("placed.svg").read_text("utf-8")


def test_hosting_capacity_agrees_with_python_and_plots(droopcert):
    result = droopcert("hosting-capacity net.json --at-buses 15 --format json --plot capacity.pdf")
    expected = dc.hosting_capacity(dc.Study.from_net(village.village()), buses=[15])
    facts = json.loads(result.stdout)
    assert result.exit_code == 0
    assert facts["factor"] == pytest.approx(expected.factor)
    assert [(row["bus"], row["p_mw"]) for row in facts["bus"]] == [
        (15, pytest.approx(expected.bus.p_mw[15]))
    ]
    assert Path("capacity.pdf").read_bytes().startswith(b"%PDF")
    assert droopcert("hosting-capacity net.json --limits-pu 0.9 1.04").exit_code == 1


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("certify net.json --pv-factor 200", "No certificate: "),
        ("synthesize net.json --limits-pu 0.999 1.021 --hard-limits --out c.json", "Infeasible: "),
    ],
)
def test_no_result_is_status_1_with_its_cause(droopcert, line, words):
    result = droopcert(line)
    assert (result.exit_code, result.stdout) == (1, "")
    assert words in result.stderr
    assert not Path("c.json").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run 1-LV-rurl1--2-sw --out results", "Did you mean '1-LV-rural1--2-sw'?"),
        ("run missing.json --out results", "missing.json"),
        ("run net.json --out net.json/results", "not a directory"),
        ("run net.json --objective efort --out results", "Did you mean 'effort'?"),
        ("certify net.json --head-pu 1.04 0.96", "upside down"),
        ("certify net.json --head-pu 1,02", "decimal comma"),
        ("certify net.json --head-pu high", "neither one number"),
        ("certify net.json --margin nan", "finite"),
        ("certify net.json --buses 9-3", "'9-3'"),
        ("certify net.json --buses 0-99999999999", "more than"),
        ("certify net.json --controller drop", "Did you mean 'droop'?"),
        ("certify net.json --controller net.json", "net.json"),
        ("certify net.json --plot band.doc", ".png"),
        ("certify net.json --profile loads.csv", "load.p_mw=loads.csv"),
        ("certify net.json --profile-unit kW", "without --profile"),
        ("certify net.json --explain --format csv", "--format text"),
        ("synthesize net.json --mask 1:2:3", "READER:SOURCE"),
        ("place-inverters net.json --count 99 --q-max-mvar 0.01", "count is 99"),
        ("certfy net.json", "certify"),
    ],
)
def test_bad_input_is_status_2_with_a_message(droopcert, line, words):
    result = droopcert(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr and "Traceback" not in result.stderr
    assert [path.name for path in Path().iterdir()] == ["net.json"]


@pytest.mark.parametrize(
    ("words", "python", "terminal"),
    [
        ("certify a", "Use method='settled' or 'all_time'.", "Use --method settled or all_time."),
        ("certify a", "auto_taps=True and phases=3 do", "--auto-taps and --phases 3 do"),
        (
            "export a --format csv --out b",
            "synthesize(study, form='curves')",
            "droopcert synthesize --form curves",
        ),
        ("certify a --profile b", "set fill='linear', 'zero'", "set --profile-fill linear, zero"),
        ("certify a", "set fill='linear'", "set fill='linear'"),
        ("run a", "method='all_time' does", "method='all_time' does"),
    ],
)
def test_a_message_names_the_flags_that_the_command_has(words, python, terminal):
    name, *flags = words.split()
    with main.commands[name].make_context(name, flags):
        assert for_terminal(python) == terminal


def test_a_crash_cannot_be_taken_for_a_verdict(droopcert, monkeypatch):
    monkeypatch.setattr("pp_droopcert._api.certify", lambda study: 1 / 0)
    result = droopcert("certify net.json")
    assert result.exit_code == 3 and "ZeroDivisionError" in result.stderr
