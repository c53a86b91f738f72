import inspect
import re
from pathlib import Path

import pandapower as pp
import pytest

import pp_droopcert as dc
from pp_droopcert._files.scenario import keys as scenario_keys
from pp_droopcert._files.scenario.file import read_scenario
from pp_droopcert._files.sources import source_files

ROOT = Path(__file__).parents[2]
VILLAGE = """\
format_version = 1
name = "Dorf Süd"

[net]
bus = [{ vn_kv = 20 }, { vn_kv = 0.4 }, { vn_kv = 0.4 }]
ext_grid = [{ bus = 0 }]
trafo = [{ hv_bus = 0, lv_bus = 1, std_type = "0.4 MVA 20/0.4 kV" }]
line = [{ from_bus = 1, to_bus = 2, length_km = 0.2, std_type = "NAYY 4x50 SE" }]
load = [{ name = "Hof", bus = 2, p_mw = 0.01 }]
sgen = [{ bus = 2, p_mw = 0.02 }, { bus = 2, p_mw = 0.01 }, { bus = 1, p_mw = 0.01 }]
"""


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "case.toml").write_bytes(text.encode(encoding))
        return tmp_path / "case.toml"

    return write


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_opens(write, encoding):
    study = dc.Study.from_scenario(write(VILLAGE.replace("\n", "\r\n"), encoding))
    assert (study.name, len(study.buses), len(study.inverters)) == ("Dorf Süd", 3, 3)


def test_a_code_page_is_warned_of(write):
    with pytest.warns(dc.DroopCertWarning, match="Windows-1252"):
        assert read_scenario(write(VILLAGE, "cp1252")).name == "Dorf Süd"


def test_paths_are_relative_to_the_file_and_copies_follow_their_originals(write, tmp_path):
    (tmp_path / "data").mkdir()
    pp.to_json(read_scenario(write(VILLAGE)).net, tmp_path / "data" / "net.json")
    (tmp_path / "data" / "loads.csv").write_text("Hof\n2\n4\n")
    path = write(r"""
        format_version = 1
        net = { source = 'data\net.json', extend_feeders = true }
        [[profiles]]
        table = "load"
        column = "p_mw"
        file = "data/loads.csv"
        unit = "kW"
    """)
    scenario = read_scenario(path)
    loads = scenario.study["profiles"]["load", "p_mw"]
    assert loads.to_dict("list") == {0: [0.002, 0.004], 1: [0.002, 0.004]}
    assert [file.name for file in source_files(path)] == ["case.toml", "net.json", "loads.csv"]


def test_an_inverters_own_keys_override_the_studys(write):
    study = dc.Study.from_scenario(
        write(f"""{VILLAGE}
        [study]
        tau_s = 2
        [[inverter]]
        sgen = 1
        tau_s = 5
        q_max_mvar = 0.003
        curve = {{ vm_pu = [0.95, 1.05], q_pu = [0.4, -0.4] }}
        [[inverter]]
        sgen = 2
        curve = {{ cos_phi = 0.95 }}
        """)
    )
    assert list(study.inverters.tau_s) == [2, 5, 2]
    assert list(study.inverters.curve) == ["vde4105", "points", "cos φ = 0.95"]
    assert list(study.inverters.q_max_mvar[:2]) == pytest.approx([0.4843 * 0.02, 0.003])


def test_synthesis_keys_reach_synthesize(write):
    scenario = read_scenario(
        write(f"""{VILLAGE}
        [synthesis]
        mask = [[0, 1]]
        alpha_ohm = [0, {{ 0 = 0.1, 1 = 0.1, 2 = 0.1 }}]
        feedforward = ["offset"]
        """)
    )
    assert scenario.synthesis == {
        "mask": [(0, 1)],
        "alpha_ohm": (0, {0: 0.1, 1: 0.1, 2: 0.1}),
        "feedforward": ("offset",),
    }


def test_the_keys_are_the_arguments_of_the_python_calls():
    def arguments(call):
        return set(inspect.signature(call).parameters)

    assert arguments(dc.Study.from_net) - {"net"} == {*scenario_keys.Study.model_fields}
    assert arguments(dc.synthesize) - {"study", "gain"} == {*scenario_keys.Synthesis.model_fields}


def test_every_key_is_documented():
    page = (ROOT / "docs" / "scenarios.md").read_text(encoding="utf-8")
    tables = [table for table in vars(scenario_keys).values() if inspect.isclass(table)]
    keys = {key for table in tables for key in getattr(table, "model_fields", ())}
    assert {key for key in keys if not re.search(rf"[`\[]{key}[`\]]|\b{key} = ", page)} == set()


WRONG = [
    (VILLAGE + "[study]\nhead_up = 1", "study: Unknown key 'head_up'. Did you mean 'head_pu'?"),
    (VILLAGE + "[studdy]", "top level: Unknown key 'studdy'. Did you mean 'study'?"),
    (VILLAGE + "margin = 0.1", "net: Unknown key 'margin'. It belongs under [study]."),
    (VILLAGE.replace("length_km", "lenght_km"), "net.line, entry 1: Unknown key 'lenght_km'. Did"),
    (VILLAGE.replace(", p_mw = 0.02", ""), "net.sgen, entry 1: The key 'p_mw' is missing."),
    (VILLAGE + "[study]\nmargin = '0.1'", "study.margin: This should be a valid number"),
    (VILLAGE + "[study]\nhead_pu = [1, nan]", "study.head_pu, entry 2: This should be a finite"),
    (VILLAGE + "[study]\ncurve = 'vde4150'", "Did you mean 'vde4105'?"),
    (VILLAGE + "[study]\ncurve = { vm_pu = [1] }", "study.curve: A curve is one of"),
    (VILLAGE + "[profiles]\ntable = 'load'", "Head each entry with [[profiles]]"),
    (VILLAGE + "[[profiles]]\ntable = 'load'\ncolumn = 'p_mw'", "Give either file or values"),
    (VILLAGE + "[[inverter]]\nsgen = 9", "inverter, entry 1: sgen 9 is not in the net"),
    (VILLAGE.replace("to_bus = 2", "to_bus = 8"), "net.line, entry 1: to_bus is 8, but"),
    (VILLAGE.replace("4x50 SE", "4x50"), "Did you mean 'NAYY 4x50 SE'?"),
    (VILLAGE.replace("version = 1", "version = 2"), "reads format_version = 1"),
    (VILLAGE.replace("format_version = 1", ""), "needs format_version = 1"),
    ('format_version = 1\nnet.source = "C:\\grids\\a.json"', "Windows path in single quotes"),
    ("format_version = 1\nnet.source = '1-LV-rural1-0-sw'", "Did you mean '1-LV-rural1--0-sw'?"),
    ("format_version = 1\n[sweep]", "is a sweep file"),
    ("a = " + "[" * 5000, "limit of 64 levels"),
    ("a." * 100 + "a = 1", "limit of 64 levels"),
    (VILLAGE + "[study]\nlimits_pu = 'nett'", "study.limits_pu: This should be a valid list"),
    (VILLAGE + "[study]\nvolt_watt = [[1.06, 1], [1.1]]", "study.volt_watt, entry 2: "),
]


@pytest.mark.parametrize(("text", "message"), WRONG, ids=[message for _, message in WRONG])
def test_a_fault_is_named_with_its_place(write, text, message):
    with pytest.raises(dc.InputError, match=re.escape(message)) as error:
        read_scenario(write(text))
    assert "case.toml" in str(error.value)


@pytest.mark.parametrize("part", ["a", '"a.\\""', " 'a' "])
def test_a_key_of_very_many_parts_never_reaches_the_parser(write, monkeypatch, part):
    monkeypatch.setattr("tomllib.loads", None)
    with pytest.raises(dc.InputError, match="limit of 64 levels"):
        read_scenario(write(f"[{'.'.join([part] * 50_000)}]"))


def test_very_many_faults_give_a_few_and_a_count(write):
    with pytest.raises(dc.InputError, match="and 29,980 more") as error:
        read_scenario(write(VILLAGE + "".join(f"key{at} = 1\n" for at in range(30_000))))
    assert len(str(error.value).splitlines()) == 22


def test_real_inverters_and_the_nets_own_limits_are_keys(write):
    text = """[study]
    limits_pu = "net"
    max_loading_percent = 80
    volt_watt = [[1.06, 1], [1.1, 0]]
    [[inverter]]
    sgen = 0
    capability = "code"
    """
    assert read_scenario(write(VILLAGE + text)).study == {
        "limits_pu": "net",
        "max_loading_percent": 80,
        "volt_watt": [(1.06, 1), (1.1, 0)],
        "capability": {0: "code"},
    }


def test_all_faults_come_at_once(write):
    text = VILLAGE + "[study]\nmargn = 0.1\ntau_s = 'long'\n[synthesis]\nhard_limits = 'yes'"
    with pytest.raises(dc.InputError) as error:
        read_scenario(write(text))
    assert all(key in str(error.value) for key in ("margn", "tau_s", "hard_limits"))


def test_the_five_customers_have_the_papers_reserves():
    study = dc.Study.from_scenario(ROOT / "scenarios" / "five_customers.toml")
    printed = [2321.6, 3464.1, 2467.8, 2800.0, 1990.0]
    assert list(study.inverters.q_max_mvar * 1e6) == pytest.approx(printed, abs=0.05)


def test_the_extended_grid_has_the_papers_feeders_and_inverters(simbench_net, monkeypatch):
    code = "1-LV-rural1--0-no_sw"
    nets = {code: simbench_net(code)}
    monkeypatch.setattr("simbench.get_simbench_net", nets.pop)
    study = dc.Study.from_scenario(ROOT / "scenarios" / "rural1_extended_plus.toml")
    buses = study.buses.sort_values("depth")
    assert [int(name.split()[-1]) for name in buses.name] == list(buses.index + 1)
    assert sorted(list(feeder.index + 1) for _, feeder in buses.groupby("feeder")) == [
        [1, 15],
        [2, 9, 13, 25, 26, 27],
        [7, 12, 14, 6, 5, 20, 21, 22, 23, 24],
        [8, 11, 10, 3, 16, 17, 18, 19],
    ]
    kvar = dict(zip(study.inverters.bus + 1, study.inverters.q_max_mvar * 1000, strict=True))
    sizes = {15.27: (8, 16), 63.39: (11, 17, 19), 31.92: (7, 20, 23), 18.35: (13, 27)}
    assert kvar == pytest.approx({bus: q for q, at in sizes.items() for bus in at}, abs=0.005)
