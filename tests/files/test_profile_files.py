import gzip
import io
import re
import zipfile

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_droopcert import _limits
from pp_droopcert._files.profiles import read_profiles
from pp_droopcert._files.scenario.file import Scenario
from pp_droopcert._files.sources import with_profiles
from pp_droopcert.errors import DroopCertWarning, InputError
from tests.nets.random_nets import empty_net

pytestmark = pytest.mark.filterwarnings("error::pp_droopcert.errors.DroopCertWarning")

LOAD, PV = ("load", "p_mw"), ("sgen", "p_mw")
TIME = pd.date_range("2024-01-31 23:30", periods=4, freq="15min", name="time")
KW = pd.DataFrame({"Haus Müller": [1.5, 2.25, 0, -1], "Hof 2": [10, 12.125, 3, 4]}, TIME)
CLEAN = KW.to_csv(lineterminator="\n")
GERMAN = KW.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", lineterminator="\n")


@pytest.fixture(scope="module")
def net():
    net = empty_net()
    pp.create_bus(net, 0.4)
    pp.create_loads(net, [0] * 3, 0.01, name=[*KW, "4"], index=[4, 1, 0])
    pp.create_sgens(net, [0] * 3, 0.01, name=["PV", "Twin", "Twin"])
    return net


@pytest.fixture
def write(tmp_path):
    def write(content, name="loads.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def read(net, write):
    return lambda content, unit="kW", **options: read_profiles(
        net, {LOAD: write(content)}, unit=unit, **options
    )[LOAD]


def assert_clean(frame):
    expected = KW.set_axis([4, 1], axis=1) / 1000
    pd.testing.assert_frame_equal(frame, expected, check_freq=False, check_like=True, rtol=1e-14)


def one_column(times):
    return "time;Hof 2\n" + "".join(f"{time};5\n" for time in times)


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "windows": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "german": GERMAN,
    "quoted decimal commas": KW.to_csv(decimal=","),
    "stated delimiter": "sep=;\n" + GERMAN,
    "title": "Lastgang Hof 2, Stand 2024;;\nVersion;1\n\n" + GERMAN,
    "an element as the title": "Hof 2\n" + CLEAN,
    "empty rows and columns": GERMAN.replace("\n", ";;\n;;;\n \n"),
    "case and spaces": CLEAN.replace("Haus Müller", " HAUS\xa0 mu\u0308ller ").replace(",", " , "),
    "us dates": KW.to_csv(date_format="%m/%d/%Y %I:%M %p"),
    "british dates": KW.to_csv(date_format="%d/%m/%y %H:%M"),
    "offsets": KW.tz_localize("Europe/Berlin").to_csv(),
    "month names": KW.to_csv(date_format="%d %b %Y %H:%M"),
    "serial dates": KW.set_axis(45322 + np.arange(94, 98) / 96).rename_axis("Zeit").to_csv(),
    "24:00": GERMAN.replace("01.02.2024 00:00", "31.01.2024 24:00"),
    "date and clock apart": GERMAN.replace("time", "Datum;Uhrzeit").replace("2024 ", "2024;"),
    "time last": KW.reset_index().iloc[:, ::-1].to_csv(index=False),
    "index and name": CLEAN.replace("Hof 2", "1"),
    "units in the header": CLEAN.replace("Müller", "Müller [kW]").replace("Hof 2", "Hof 2 in kW"),
    "newest first": KW.iloc[::-1].to_csv(),
    "unix times": KW.set_axis(TIME.astype("int64") // 10**9).rename_axis("ts").to_csv(),
    "intervals": KW.set_axis(TIME.strftime("%d.%m.%Y %H:%M - %d.%m.%Y %H:59")).to_csv(),
    "flags": KW.assign(Status=0, Art=["W", "E", "W", "W"]).iloc[:, [0, 2, 1, 3]].to_csv(),
    "flags without a header": KW.assign(flag="W").to_csv().replace(",flag", ","),
    "dashes for units": CLEAN.replace("Hof 2\n", "Hof 2\n,-,-\n"),
    "trailing delimiters": CLEAN.replace("4.0\n", "4.0,,,,\n"),
    "gzip": gzip.compress(GERMAN.encode("cp1252")),
    "zip": zipped({"data/loads.csv": CLEAN, "readme.txt": "Notes"}),
    "units row": CLEAN.replace("Hof 2\n", "Hof 2\n,kW,kW\n"),
}


@pytest.mark.parametrize("form", SAME)
def test_every_spelling_gives_the_clean_result(read, form):
    assert_clean(read(SAME[form]))


def test_units(read):
    assert_clean(read((KW * 1000).to_csv(), unit="W"))
    assert_clean(read((KW / 1000).to_csv(), unit="MW"))
    assert_clean(
        read((KW * [1000, 1]).set_axis(["Haus Müller (W)", "1 [kW]"], axis=1).to_csv(), None)
    )
    with pytest.raises(InputError, match="line 1, column 2 .* no unit is stated"):
        read(CLEAN, None)


@pytest.mark.parametrize(("unit", "word"), [("MW", "large"), ("W", "small")])
def test_values_a_thousand_times_off_are_warned_of(read, unit, word):
    with pytest.warns(DroopCertWarning, match=f"'Hof 2' look a thousand times too {word}"):
        read(CLEAN, unit)


@pytest.mark.parametrize(
    "text",
    ["0;1\n1;0\n2,5;3\n", "Title\n,0,1\n0,1,0\n1,2.5,3\n", "Year;2024\n\nstep;0;1\n1;1;0\n2;2.5;3"],
)
def test_a_header_of_indices_is_told_from_the_values(read, text):
    assert read(text).to_dict("list") == {0: [0.001, 0.0025], 1: [0, 0.003]}


@pytest.mark.parametrize(("header", "match"), [("Hof 2", None), ("1", "index")])
def test_a_single_column_keeps_its_decimal_commas(read, header, match):
    assert read(f"{header}\n0,1\n1,5\n", match=match).to_dict("list") == {1: [0.0001, 0.0015]}


@pytest.mark.parametrize("text", ["0\n0\n12\n6", "0,1\n1,5\n2,7\n3,4"])
def test_a_header_that_may_be_the_first_step_is_warned_of(read, text):
    with pytest.warns(DroopCertWarning, match="line 1: .* is read as the header"):
        read(text)


@pytest.mark.parametrize("day", ["2024-06-01", "01 Jun 2024", "June 1, 2024", "1-Jun-24"])
def test_a_header_of_indices_is_found_above_any_date(read, day):
    frame = read(f"time;0;1\n{day} 04:00;0;0\n{day} 05:00;0;0\n{day} 06:00;4.5;3.5\n")
    assert frame.to_dict("list") == {0: [0, 0, 0.0045], 1: [0, 0, 0.0035]}
    assert frame.index[0] == pd.Timestamp("2024-06-01 04:00")


def test_a_blank_line_in_a_single_column_is_warned_of(read):
    with pytest.warns(DroopCertWarning, match="line 3, column 1"):
        assert len(read("Hof 2\n1\n\n2\n")) == 2


@pytest.mark.parametrize(
    ("cells", "decimal", "watts"),
    [
        (["1.234,5", "2.000"], None, [1234.5, 2000]),
        (["1,234.5", "2,000"], None, [1234.5, 2000]),
        (["1 234,5", "−2,000"], None, [1234.5, -2]),
        (["1.234", "999"], ",", [1234, 999]),
        (["1.234", "999"], ".", [1.234, 999]),
    ],
)
def test_thousands_separators(read, cells, decimal, watts):
    text = "step;Hof 2\n" + "\n".join(f"{step};{cell}" for step, cell in enumerate(cells))
    assert list(read(text, "W", decimal=decimal)[1] * 1e6) == pytest.approx(watts)


@pytest.mark.parametrize(
    ("zone", "spelling", "day"),
    [
        ("Europe/Berlin", "%d.%m.%Y %H:%M", "2016-03-26"),
        ("Europe/Berlin", "%d.%m.%Y %H:%M", "2016-10-29"),
        ("Europe/London", "%Y-%m-%dT%H:%M%z", "2024-10-26"),
        ("America/Chicago", "%m/%d/%Y %H:%M", "2024-03-09"),
        ("America/Chicago", "%m/%d/%Y %I:%M %p", "2024-11-02"),
        ("Australia/Sydney", "%d/%m/%Y %H:%M", "2024-04-06"),
    ],
)
@pytest.mark.parametrize("step", ["15min", "1h"])
def test_daylight_saving_loses_no_step(read, zone, spelling, day, step):
    times = pd.date_range(day, periods=150, freq=step, tz=zone)
    assert list(read(one_column(times.strftime(spelling))).index) == list(times.tz_localize(None))


def test_an_hour_that_is_missing_in_another_night_is_a_gap(read):
    times = pd.date_range("2016-03-20", periods=6, freq="1h").delete(2)
    with pytest.raises(InputError, match="line 4, column 1 .* gap"):
        read(one_column(times))


def test_a_date_that_reads_both_ways_is_warned_of(read):
    with pytest.warns(DroopCertWarning, match="line 2, column 1 .* month first"):
        assert read(one_column(["01/02/2024 00:00", "01/02/2024 01:00"])).index[0].day == 2


WRONG = [
    (CLEAN.replace("2.25", ""), "line 3, column 2 ('Haus Müller'): the value is missing"),
    (CLEAN.replace(",12.125", ""), "line 3, column 3 ('Hof 2'): the value is missing"),
    ("Title\n\n" + CLEAN.replace("2.25", "nan"), "line 5, column 2 ('Haus Müller'): the value is"),
    (CLEAN.replace("2.25", "inf"), "line 3, column 2 ('Haus Müller'): 'inf' is not a finite"),
    (CLEAN.replace("2.25", '"2.25'), "line 3: a quotation mark is opened"),
    (CLEAN.replace("4.0\n", "4.0,,,7\n"), "line 5, column 6: '7' has no header"),
    (GERMAN.replace("2,25", "2.25"), "line 3, column 2 ('Haus Müller'): '2.25' has another"),
    (GERMAN.replace("2,25", "2.250"), "line 3, column 2 ('Haus Müller'): '2.250' could be"),
    ("t;Hof 2\n0;7\n1;1.234", "line 3, column 2 ('Hof 2'): '1.234' could be 1.234 or 1234"),
    (CLEAN.replace("2.25", "2,25"), "line 3, column 4: '12.125' has no header"),
    (CLEAN.replace("Hof", "Hoff"), "column 3 ('Hoff 2'): no load has this name or index. Did you"),
    (CLEAN.replace("Hof 2", "haus müller"), "column 3 ('haus müller'): load 4 already has"),
    (CLEAN.replace("Haus Müller", "4"), "column 2 ('4'): this could mean load 0, 4"),
    (CLEAN.replace("Hof 2", "Hof 2 [W]"), "column 3 ('Hof 2 [W]'): the header says W"),
    (CLEAN.replace("Hof 2", "Hof 2 [kWh]"), "the header says kWh, but the unit is given as kW"),
    (CLEAN.replace("Hof 2", "Hof 2 [kVA]"), "kVA is no unit for p_mw"),
    (CLEAN.replace("Hof 2\n", "Hof 2\n,A,A\n"), "'A', below the header, is neither a unit"),
    (CLEAN.replace("Hof 2", "Hof 2 [kvar]"), "kvar is no unit for p_mw"),
    (KW.drop(TIME[2]).to_csv(), "line 4, column 1 ('time'): '2024-02-01 00:15:00' follows"),
    (KW.iloc[[0, 1, 1]].to_csv(), "The step is repeated"),
    (KW.T.to_csv(), "the times run across the columns"),
    ("0.0,1.5\n900.0,1.7\n", "line 1: expected a header"),
    ("time,Hof 2,price\n12:00,2,0.31\n12:15,3,0.29", "column 3 ('price'): no load has this"),
    (gzip.compress(CLEAN.encode())[:-9], "cannot be unpacked"),
    (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "holds 'a.csv', 'b.csv'. Name one"),
    ("step,1\n1,5\n2,5\n4,5", "line 4, column 1 ('step'): '4' follows '2'. There is a gap"),
    (CLEAN + "Total,2.75,29", "line 6, column 1 ('time'): 'total' is not a time"),
    ("2024-01-01 00:00,0,1\n2024-01-01 00:15,2,3", "line 1: expected a header"),
    ("time,Haus,Garten\n0,4,1\n1,2,3", "line 1, column 2 ('Haus'): no load"),
    ("time,Hof 2\n", "line 1: no values"),
    (";;\n;;", "loads.csv"),
    (b"\x81\x8d\x90", "not text"),
]


@pytest.mark.parametrize(("content", "message"), WRONG, ids=[message for _, message in WRONG])
def test_a_fault_is_named_by_file_line_and_column(read, content, message):
    with pytest.raises(InputError, match=re.escape(message)) as error:
        read(content)
    assert "loads.csv" in str(error.value)


def test_match_settles_a_name_that_is_also_an_index(read):
    assert list(read("4\n5", match="name")) == [0]
    assert list(read("4\n5", match="index")) == [4]


def test_a_shared_name_is_refused(net, write):
    with pytest.raises(InputError, match="could mean sgen 1, 2"):
        read_profiles(net, {PV: write("Twin\n5")}, unit="kW")


def test_a_file_in_an_archive_is_picked_by_name(net, write):
    path = write(zipped({"x/a.csv": "Hof 2\n5", "x/b.csv": CLEAN}), "all.zip")
    assert_clean(read_profiles(net, {LOAD: f"{path}#b.csv"}, unit="kW")[LOAD])


def test_an_archive_is_unpacked_only_within_the_limit(read, monkeypatch):
    monkeypatch.setattr(_limits, "MAX_FILE_BYTES", 5000)
    with pytest.raises(InputError, match="unpacks to at least 5,001 bytes"):
        read(gzip.compress(b"Hof 2" + b"\n1" * 100_000))


def test_many_faults_give_the_first_few_and_a_count(read):
    names = [f"Meter {number}" for number in range(30_000)]
    with pytest.raises(InputError, match="and 29,?994 more") as error:
        read(pd.DataFrame(1.5, TIME, names).to_csv())
    assert len(str(error.value)) < 2000


def test_files_share_out_a_table(net, write):
    parts = [write(KW[[name]].to_csv(), f"{at}.csv") for at, name in enumerate(KW)]
    assert_clean(read_profiles(net, {LOAD: parts}, unit="kW")[LOAD])
    with pytest.raises(InputError, match="load 4 already has a p_mw profile"):
        read_profiles(net, {LOAD: [parts[0], write(CLEAN)]}, unit="kW")


def test_excel(net, tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["none"]}).to_excel(book, sheet_name="Cover", index=False)
        KW.map(lambda value: "2,25" if value == 2.25 else value).to_excel(
            book, sheet_name="Loads", startrow=2, startcol=1
        )
        for name, value in (("East", 1.234), ("West", None)):
            pd.DataFrame({"PV": [1, value]}).to_excel(book, sheet_name=name)

    assert_clean(read_profiles(net, {LOAD: path}, unit="kW")[LOAD])
    assert list(read_profiles(net, {PV: f"{path}#east"}, unit="kW")[PV][0]) == [0.001, 0.001234]
    for sheet, message in (
        ("", "needs a sheet to be named"),
        ("#Wets", "Did you mean 'West'"),
        ("#West", "sheet 'West', row 3, column 2 .* missing"),
    ):
        with pytest.raises(InputError, match=message):
            read_profiles(net, {PV: f"{path}{sheet}"}, unit="kW")


def test_too_many_steps_are_refused(read, monkeypatch):
    monkeypatch.setattr(_limits, "MAX_STEPS", 4)
    assert_clean(read(CLEAN))
    with pytest.raises(InputError, match="limit of 4 steps"):
        read("Hof 2" + "\n1" * 5)


def test_flags_replace_a_sources_profiles(net, write):
    path = write(CLEAN)
    scenario = Scenario(net, "village", {"margin": 0.1, "profiles": {PV: pd.DataFrame()}})
    with pytest.warns(DroopCertWarning, match="sgen.p_mw stay at their table values"):
        flagged = with_profiles(scenario, [f"load.p_mw={path}"], unit="kW")
    assert_clean(flagged.study["profiles"].pop(LOAD))
    assert flagged.study == {"margin": 0.1, "profiles": {}}
    for flag, message in (("loads.csv", "should read like"), ("loads.p_mw=a", "mean 'load'")):
        with pytest.raises(InputError, match=message):
            with_profiles(scenario, [flag])


def test_a_simbench_year_comes_back_as_exported(simbench_net, tmp_path):
    import simbench

    net = simbench_net("1-LV-rural1--2-sw")
    year = simbench.get_absolute_values(net, True)[PV]
    export = (year * 1000).set_axis(net.sgen.name, axis=1).set_axis(net.profiles["load"].time)
    export.to_csv(tmp_path / "pv.csv", sep=";", decimal=",")
    read = read_profiles(net, {PV: tmp_path / "pv.csv"}, unit="kW")[PV]
    assert list(read) == list(year)
    np.testing.assert_allclose(read, year, rtol=1e-14)
