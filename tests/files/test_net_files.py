import json
import pickle
import sys
import zipfile

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.io_utils import to_dict_of_dfs
from pandapower.timeseries import DFData, OutputWriter

from pp_droopcert import _limits
from pp_droopcert._files.formats.nets import is_code, simbench_codes
from pp_droopcert._files.reading import supplied
from pp_droopcert._files.sources import read_net
from pp_droopcert._verbs.study import Study
from pp_droopcert.errors import InputError
from tests.nets.random_nets import empty_net


@pytest.fixture
def net():
    net = empty_net()
    pp.create_buses(net, 3, [20, 0.4, 0.4], index=[7, 3, 5], name=["007", "NA", "Müller"])
    pp.create_ext_grid(net, 7)
    pp.create_transformer(net, 7, 3, "0.4 MVA 20/0.4 kV", tap_pos=1)
    pp.create_line(net, 3, 5, 0.2, "NAYY 4x50 SE")
    pp.create_loads(net, [5, 5], [0.02, 0.05], in_service=[True, False])
    return net


def voltages(net):
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu.sort_index().to_dict()


def to_excel(net, path):
    """As `pandapower.to_excel`, which needs a further package."""
    with pd.ExcelWriter(path) as book:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(book, sheet_name=name)
    return path


def edit(path, sheet, column, row, value):
    book = openpyxl.load_workbook(path)
    header = [cell.value for cell in book[sheet][1]]
    book[sheet].cell(row, header.index(column) + 1).value = value
    book.save(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_gives_the_same_power_flow(net, tmp_path, encoding):
    (tmp_path / "net.json").write_text(pp.to_json(net), encoding)
    assert voltages(read_net(tmp_path / "net.json")) == pytest.approx(voltages(net), abs=1e-12)


def test_excel_gives_the_same_power_flow_and_names(net, tmp_path):
    read = read_net(to_excel(net, tmp_path / "net.xlsx"))
    assert voltages(read) == pytest.approx(voltages(net), abs=1e-12)
    assert read.bus.name.to_dict() == net.bus.name.to_dict()


@pytest.mark.parametrize("version", [None, "2.14.0"])
def test_excel_with_the_geodata_sheets_of_version_2(net, tmp_path, version):
    expected = voltages(net)
    if version:
        net.version = net.format_version = version
    path = to_excel(net, tmp_path / "net.xlsx")
    with pd.ExcelWriter(path, mode="a", engine="openpyxl") as book:
        buses = pd.DataFrame({"x": [1, 2.5, None], "y": 4}, [7, 3, 5])
        buses.to_excel(book, sheet_name="bus_geodata")
        pd.DataFrame({"x0": [2.5], "y0": 4}).to_excel(book, sheet_name="line_geodata")
    read = read_net(path)
    assert voltages(read) == pytest.approx(expected, abs=1e-12)
    assert (json.loads(read.bus.geo[3])["coordinates"], read.bus.geo[5]) == ([2.5, 4], None)


def test_a_simbench_net_keeps_its_profiles_in_both_formats(simbench_net, tmp_path):
    net = simbench_net("1-LV-rural1--0-no_sw")
    net.profiles = {name: table.iloc[:96] for name, table in net.profiles.items()}
    pp.to_json(net, tmp_path / "net.json")
    expected = Study.from_net(net).inverters
    assert expected.p_max_mw.lt(net.sgen.p_mw).all()
    for path in (tmp_path / "net.json", to_excel(net, tmp_path / "net.xlsx")):
        pd.testing.assert_frame_equal(Study.from_net(read_net(path)).inverters, expected)


def test_supplied_contents_stand_in_for_a_file(net, tmp_path):
    path = tmp_path / "elsewhere.json"
    with supplied({path.as_posix(): pp.to_json(net).encode()}):
        assert len(read_net(path).bus) == 3
    with pytest.raises(InputError, match="no such file"):
        read_net(path)


def test_a_flag_typed_as_text_keeps_its_meaning(net, tmp_path):
    path = to_excel(net, tmp_path / "net.xlsx")
    edit(path, "load", "in_service", 3, "FALSE ")
    edit(path, "load", "p_mw", 1, " P_MW")
    assert voltages(read_net(path)) == pytest.approx(voltages(net), abs=1e-12)


@pytest.mark.parametrize(
    ("column", "row", "value", "message"),
    [
        ("in_service", 2, None, "'load', row 2, column 'in_service': an empty cell"),
        ("p_mw", 3, "0,05", "'load', row 3, column 'p_mw': '0,05', not a number"),
        ("bus", 2, 4.5, "'load', row 2, column 'bus': 4.5, not a whole number"),
        ("scaling", 1, "factor", "'load', row 1: the header lacks scaling"),
    ],
)
def test_a_wrong_cell_is_named(net, tmp_path, column, row, value, message):
    path = to_excel(net, tmp_path / "net.xlsx")
    edit(path, "load", column, row, value)
    with pytest.raises(InputError, match=message):
        read_net(path)


def test_version_1_is_converted_from_kilowatts_and_its_signs(tmp_path):
    def table(*rows):
        return json.loads(pd.DataFrame(rows).to_json())

    on = {"name": None, "in_service": True}
    power = {**on, "bus": 1, "q_kvar": 0.0, "sn_kva": 40.0, "scaling": 1.0, "type": None}
    cable = {"r_ohm_per_km": 0.2, "x_ohm_per_km": 0.08, "c_nf_per_km": 0.0, "max_i_ka": 0.3}
    cable |= {"parallel": 1}
    old = {
        "version": 1.4,
        "sn_kva": 1000.0,
        "bus": table(*[{**on, "vn_kv": 0.4, "type": "b", "zone": None}] * 2),
        "ext_grid": table({**on, "bus": 0, "vm_pu": 1.0, "va_degree": 0.0}),
        "line": table({**on, **cable, "from_bus": 0, "to_bus": 1, "length_km": 0.1, "df": 1.0}),
        "gen": dict.fromkeys(["bus", "p_kw", "vm_pu", "scaling", "in_service"], {}),
        "load": table({**power, "p_kw": 10.0}),
        "sgen": table({**power, "p_kw": -30.0}),
    }
    (tmp_path / "old.json").write_text(json.dumps(old))
    net = read_net(tmp_path / "old.json")
    assert [net.load.p_mw[0], net.sgen.p_mw[0]] == pytest.approx([0.01, 0.03])
    assert voltages(net)[1] == pytest.approx(1 + 0.02 * 0.02 / 0.4**2, abs=1e-5)


def test_pandapowers_own_controllers_load(net, tmp_path):
    ConstControl(net, "load", "p_mw", [0], ["a"], DFData(pd.DataFrame({"a": [0.01]})))
    DiscreteTapControl(net, 0, 0.98, 1.02)
    OutputWriter(net, [0], log_variables=[("res_bus", "vm_pu")])
    pp.to_json(net, tmp_path / "net.json")
    kinds = read_net(tmp_path / "net.json").controller.object.map(type)
    assert list(kinds) == [ConstControl, DiscreteTapControl]


@pytest.fixture
def foreign(tmp_path, monkeypatch):
    """An object of a user's own module, which must stay unimported."""
    (tmp_path / "own_controllers.py").write_text("class Own: pass")
    monkeypatch.syspath_prepend(tmp_path)
    yield {"_module": "own_controllers", "_class": "Own", "_object": "{}"}
    assert sys.modules.pop("own_controllers", None) is None


def stored(kind, content, **keys):
    module = "pandas.core.frame" if kind == "DataFrame" else "pandapower.control.basic_controller"
    return {"_module": module, "_class": kind, "_object": content, **keys}


def in_table(cell):
    content = json.dumps({"columns": ["object"], "index": [0], "data": [[cell]]})
    return stored("DataFrame", content, orient="split")


def escaped(table):
    return table | {"_object": table["_object"].replace("_module", "\\u005fmodule")}


def json_with(net, path, entry):
    document = json.loads(pp.to_json(net))
    document["_object"]["extra"] = entry
    path.write_text(json.dumps(document))
    return path


@pytest.mark.parametrize(
    "wrap",
    [
        lambda entry: entry,
        in_table,
        lambda entry: escaped(in_table(entry)),
        lambda entry: in_table(stored("Controller", json.dumps({"attribute": [entry]}))),
        lambda entry: stored("Controller", json.dumps(entry)),
    ],
)
def test_an_unlisted_module_is_refused_unimported(net, tmp_path, foreign, wrap):
    with pytest.raises(InputError, match="'Own' from the module 'own_controllers'"):
        read_net(json_with(net, tmp_path / "net.json", wrap(foreign)))


def test_an_unlisted_module_in_excel_is_refused_unimported(net, tmp_path, foreign):
    path = to_excel(net, tmp_path / "net.xlsx")
    edit(path, "bus", "geo", 2, json.dumps(foreign))
    with pytest.raises(InputError, match="own_controllers"):
        read_net(path)


def test_damaged_inner_json_is_not_left_to_the_loader(net, tmp_path, foreign):
    entry = stored("Controller", json.dumps([foreign]) + "]")
    with pytest.raises(InputError, match="damaged JSON"):
        read_net(json_with(net, tmp_path / "net.json", entry))


def test_a_table_cannot_point_to_another_file(net, tmp_path):
    entry = stored("DataFrame", str(tmp_path / "other.json"))
    with pytest.raises(InputError, match="holds no data"):
        read_net(json_with(net, tmp_path / "net.json", entry))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("net.p", b"any", "pickle can run any code"),
        ("net.json", pickle.dumps({}), "pickle can run any code"),
        ("net.json", b" \n", "is empty"),
        ("net.json", b'{"bus":\n', "line 2, column 1: not valid JSON"),
        ("net.json", b"[1]", "not a pandapower net"),
        ("net.json", b'{"bus": 1}', "pandapower net|damaged"),
        ("net.json", b'{"bus": 1, "bus": 2}', "'bus' twice"),
        ("net.json", b"[" * 65 + b"]" * 65, "limit of 64 levels"),
        ("net.json", b"[" * 100_000, "limit of 64 levels"),
        ("net.xlsx", b"a,b", "not an Excel workbook"),
        ("net.xls", b"\xd0\xcf\x11\xe0", "Save it as a plain .xlsx"),
        ("net.csv", b"a,b", "no known kind of net"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_file_is_named_with_the_cause(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*({message})"):
        read_net(tmp_path / name)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "village.json").touch()
    with pytest.raises(InputError, match="no such file. Did you mean 'village.json'"):
        read_net(tmp_path / "vilage.json")


def test_too_many_buses_are_refused_before_loading(net, tmp_path, monkeypatch):
    pp.to_json(net, tmp_path / "net.json")
    monkeypatch.setattr(_limits, "MAX_BUSES", 2)
    monkeypatch.setattr(pp, "from_json_string", None)
    for path in (tmp_path / "net.json", to_excel(net, tmp_path / "net.xlsx")):
        with pytest.raises(InputError, match="has 3 buses; the limit is 2"):
            read_net(path)


def test_size_is_limited_on_disk_and_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(_limits, "MAX_FILE_BYTES", 1000)
    (tmp_path / "net.json").write_bytes(b" " * 1001)
    with zipfile.ZipFile(tmp_path / "net.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet", " " * 1001)
    for name in ("net.json", "net.xlsx"):
        with pytest.raises(InputError, match="1,001 bytes; the limit is 1,000"):
            read_net(tmp_path / name)


@pytest.mark.parametrize("typed", ["1-LV-rural1-2-sw", "1-lv-rural1--2-sw", "1-LV-rurall1--2-sw"])
def test_a_mistyped_code_gets_a_suggestion(typed):
    with pytest.raises(InputError, match="Did you mean '1-LV-rural1--2-sw'"):
        read_net(typed)


def test_a_point_does_not_make_a_code_a_path():
    assert all(map(is_code, [*simbench_codes("*"), "1-MVLV-*-?.???-*"]))
    assert not any(map(is_code, ["1-LV-own.json", "net.2", "*.*", "1-LV/1.1"]))
    with pytest.raises(InputError, match="Did you mean '1-MVLV-rural-1.108-2-sw'"):
        read_net("1-MVLV-rural-1.108-2-ws")


def test_patterns_select_codes():
    assert len(simbench_codes("1-LV-*")) == 6 * 3 * 2
    with pytest.raises(InputError, match="Did you mean '1-LV-urban6"):
        simbench_codes("urban6")
