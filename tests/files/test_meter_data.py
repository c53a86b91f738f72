"""Meter data as it is published: long files, other units, other clocks, and faulty values."""

import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_droopcert._files.profiles import read_profiles
from pp_droopcert._files.scenario.file import Scenario
from pp_droopcert._files.sources import with_profiles
from pp_droopcert._verbs.study import Study
from pp_droopcert.errors import DroopCertWarning, InputError
from tests.nets.random_nets import empty_net

pytestmark = pytest.mark.filterwarnings("error::pp_droopcert.errors.DroopCertWarning")

LOAD, LOAD_Q, PV = ("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw")
TIME = pd.date_range("2024-06-13 11:00", periods=8, freq="15min", name="time")
KW = pd.DataFrame(
    {"Farm": [7.5, 9.25, 7, 8.5, 6, 9, 9.5, 7], "School": [10, 11, 12.5, 10, 12, 9, 11, 13]}, TIME
)
SUN = pd.DataFrame({"Roof": [27.0, 28, 26.5, 29, 20, 30, 24, 25]}, TIME)


@pytest.fixture(scope="module")
def net():
    net = empty_net()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 0.1, "NAYY 4x150 SE")
    pp.create_loads(net, [1, 1], [0.02, 0.025], 0.005, name=list(KW))
    pp.create_sgen(net, 1, 0.04, sn_mva=0.044, name="Roof")
    return net


@pytest.fixture
def read(net, tmp_path):
    """From `{key: text or frame}`, or from the loads' alone, to the profiles in kW."""

    def read(contents, unit="kW", **options):
        files, paths = {}, {}
        for key, content in (contents if isinstance(contents, dict) else {LOAD: contents}).items():
            text = content if isinstance(content, str) else content.to_csv()
            files[key] = paths.setdefault(text, tmp_path / f"{'_'.join(key)}.csv")
            files[key].write_text(text)
        profiles = read_profiles(net, files, unit=unit, **options)
        return profiles if isinstance(contents, dict) else profiles[LOAD]

    return read


def assert_kw(frame, expected):
    assert list(frame.index) == list(expected.index)
    np.testing.assert_allclose(frame.sort_index(axis=1) * 1000, expected, rtol=1e-12)


def notes(frame):
    return " ".join(frame.attrs["minor_notes"])


def long(wide):
    return wide.rename_axis("time").reset_index().melt("time", var_name="meter")


def csv(rows, **options):
    return rows.to_csv(index=False, **options)


BY_INDEX = KW.set_axis([0, 1], axis=1)
LONG = {
    "by meter": csv(long(KW)),
    "by time": csv(long(KW).sort_values("time")),
    "shuffled, with pandas' index": long(KW).sample(frac=1, random_state=1).to_csv(),
    "any titles and order": csv(long(KW).iloc[::-1, ::-1].set_axis(list("abc"), axis=1)),
    "german": "Lastgang\nZähler;Farm\n\n"
    + csv(long(KW), sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    "indices": csv(long(BY_INDEX)),
    "indices as floats": csv(long(BY_INDEX).astype({"meter": float})),
    "indices under any titles": csv(long(BY_INDEX).set_axis(list("abc"), axis=1)),
    "indices titled index": csv(long(BY_INDEX).rename(columns={"meter": "index"})),
    "flags": csv(long(KW).assign(quality=1, kind="measured", source="A")),
    "date and clock apart": csv(long(KW)).replace("time", "day,at").replace("-13 ", "-13,"),
    "a name spelt twice": csv(long(KW)).replace("Farm", "FARM ", 3),
    "voltages too": csv(long(KW).rename(columns={"value": "x"}).assign(voltage=230.5)),
    "a row of units": csv(long(KW)).replace("value\n", "value\n,,kW\n"),
}


@pytest.mark.parametrize("form", LONG)
def test_a_long_file_reads_as_the_wide_one(read, form):
    assert_kw(read(LONG[form]), KW)


def test_a_meters_column_is_told_from_whole_values(read):
    rows = long(BY_INDEX).assign(value=[0, 1] * 8)
    assert list(read(csv(rows), "pu")[1]) == [0, 0.025] * 4
    with pytest.raises(InputError, match="'b', 'c' could each name the load"):
        read(csv(rows.set_axis(list("abc"), axis=1)))


Q = KW * 0.3
BOTH = {
    "suffixes": KW.add_suffix(" P [kW]").join(Q.add_suffix(" Q [kvar]")),
    "units alone": KW.add_suffix(" (kW)").join(Q.add_suffix(" (kvar)")),
    "prefixes": KW.add_prefix("P_").join(Q.add_prefix("Q_")),
    "only Q is marked": KW.join(Q.add_suffix(" Blindleistung")),
    "a second header row": pd.concat({"P": KW, "Q": Q}, axis=1).swaplevel(axis=1).rename_axis(None),
    "two columns of values": csv(long(KW).rename(columns={"value": "P"}).assign(Q=long(Q).value)),
    "a column of units": csv(pd.concat([long(KW).assign(u="kW"), long(Q).assign(u="kvar")])),
    "a column of channels": csv(pd.concat([long(KW).assign(c="P"), long(Q).assign(c="Q")])),
}


@pytest.mark.parametrize("form", BOTH)
def test_p_and_q_in_one_file(read, form):
    profiles = read({LOAD: BOTH[form], LOAD_Q: BOTH[form]})
    assert_kw(profiles[LOAD], KW)
    assert_kw(profiles[LOAD_Q], Q)
    with pytest.warns(DroopCertWarning, match="also holds load.q_mvar"):
        assert_kw(read(BOTH[form]), KW)


@pytest.mark.parametrize(
    "content",
    [
        KW.join(SUN),
        csv(long(KW.join(SUN))),
        csv(
            pd.concat(
                [long(BY_INDEX).assign(t="load"), long(SUN).assign(meter=0, t="sgen")]
            ).rename(columns={"t": "type"})
        ),
    ],
    ids=["wide", "long", "long by index"],
)
def test_loads_and_pv_in_one_file(read, content):
    profiles = read({LOAD: content, PV: content})
    assert_kw(profiles[LOAD], KW)
    assert_kw(profiles[PV], SUN)
    with pytest.warns(DroopCertWarning, match="also holds sgen.p_mw"):
        read(content)


def test_one_column_read_for_two_keys_is_warned_of(read):
    with pytest.warns(DroopCertWarning, match="read as load.p_mw and as load.q_mvar"):
        read({LOAD: KW, LOAD_Q: KW})


def test_a_further_column_is_left_out_once_every_element_has_its_own(read):
    with pytest.warns(DroopCertWarning, match="leaves out 'price'"):
        assert_kw(read(KW.assign(price=0.3)), KW)


SHARES = KW / [20, 25]
UNITS = {
    "kWh in the header": (KW / 4).add_suffix(" [kWh]").to_csv(),
    "Wh in a row": (KW * 250).to_csv().replace("School\n", "School\nUnit,Wh,Wh\n"),
    "a row above": "Unit,MWh,W\n" + (KW * [1 / 4000, 1000]).to_csv(),
    "kWh in the title": "Export, 30 kW plant\nEinheit: kWh\nTotal [MWh]: 3\n\n" + (KW / 4).to_csv(),
    "for each quarter hour": "Werte in kWh/15min 2024\n" + (KW / 4).to_csv(),
    "above the times": (KW / 4).rename_axis("time [kWh]").to_csv(),
    "in the values' title": csv(long(KW / 4).rename(columns={"value": "energy_kWh"})),
    "in a column": csv(long(KW * 250).assign(unit="Wh")),
    "in a wide file's column": (KW * 1000).assign(Unit="W").to_csv(),
    "per unit": SHARES.add_suffix(" [p.u.]").to_csv(),
    "per cent": "All values in %\n" + (SHARES * 100).to_csv(),
}


@pytest.mark.parametrize("form", UNITS)
def test_a_files_own_unit_is_read_and_cannot_be_overruled(read, form):
    assert_kw(read(UNITS[form], None), KW)
    with pytest.raises(InputError, match="but the unit is given as MW"):
        read(UNITS[form], "MW")


def test_a_unit_may_be_given_for_the_files_that_state_none(read):
    files = {LOAD: KW, PV: (SUN / 4).add_suffix(" [kWh]")}
    for unit in ("kW", {LOAD: "kW"}):
        assert_kw(read(files, unit)[PV], SUN)
    assert_kw(read(KW / 4, "kWh"), KW)
    with pytest.raises(InputError, match="says kWh"):
        read(files, {LOAD: "kW", PV: "kW"})


@pytest.mark.parametrize(
    "content", ["Lastgang 2024 kWh\n" + KW.to_csv(), csv(long(KW)).replace("value", "Energy")]
)
def test_words_of_energy_over_values_read_as_power_are_warned_of(read, content):
    with pytest.warns(DroopCertWarning, match="but its values are read as power in kW"):
        assert_kw(read(content), KW)


def test_the_flag_takes_units_by_key(net, tmp_path):
    (KW * 1000).to_csv(tmp_path / "a.csv")
    (SUN / 40).to_csv(tmp_path / "b.csv")
    flags = [f"load.p_mw={tmp_path}/a.csv", f"sgen.p_mw={tmp_path}/b.csv"]
    study = with_profiles(Scenario(net, "net"), flags, unit="load.p_mw=W,sgen.p_mw=pu").study
    assert_kw(study["profiles"][LOAD], KW)
    assert_kw(study["profiles"][PV], SUN)


def test_one_curve_of_shares_serves_every_element(read):
    frame = read("time,pu\n12:00,0.4\n12:15,0.7\n", None)
    np.testing.assert_allclose(frame, [[0.008, 0.01], [0.014, 0.0175]])


def counting(times, name="Roof"):
    """A profile whose value tells its row."""
    return pd.DataFrame({name: 10 + np.arange(len(times)) / 64}, times.rename("time"))


def test_longer_steps_are_held(read):
    profiles = read({PV: SUN[::4], LOAD: KW})
    assert_kw(profiles[PV], SUN[::4].reindex(TIME, method="ffill"))
    assert "held for the 1:00:00" in notes(profiles[PV])


def test_steps_of_ten_and_fifteen_minutes_meet_at_five(read):
    tens = counting(pd.date_range(TIME[0], periods=12, freq="10min"))
    profiles, fives = read({LOAD: KW, PV: tens}), pd.date_range(TIME[0], periods=24, freq="5min")
    assert_kw(profiles[PV], tens.reindex(fives, method="ffill"))
    assert_kw(profiles[LOAD], KW.reindex(fives, method="ffill"))


def test_offsets_pair_by_instant_and_lost_steps_are_named(read):
    times = pd.date_range("2024-06-13 11:00", periods=4, freq="1h")
    files = {LOAD: counting(times.tz_localize("Europe/Berlin"), "Farm")}
    files[PV] = counting(times.tz_localize("UTC"))
    with pytest.warns(DroopCertWarning, match="leaves out 2 steps") as caught:
        profiles = read(files)
    assert len(caught) == 2
    assert_kw(profiles[LOAD], counting(times)[2:])
    assert_kw(profiles[PV], counting(times)[:2].set_axis(times[2:]))


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_files_pair_across_the_clock_change(read, day, order):
    times = pd.date_range(day, periods=192, freq="15min", tz="Europe/Berlin")
    local, hours = times.tz_localize(None), counting(times[::4].tz_convert("UTC"))
    loads = counting(local, "Farm").assign(School=12)
    held = pd.DataFrame(np.repeat(hours.to_numpy(), 4), local)
    titled = hours.tz_localize(None).rename_axis("time (UTC)")
    for files in (
        {LOAD: loads.set_axis(times)[::order], PV: hours},
        {LOAD: loads.set_axis(times), PV: titled[::order]},
        {LOAD: csv(long(loads)[::order]), PV: hours.set_axis(local[::4])[::order]},
    ):
        profiles = read(files)
        assert_kw(profiles[LOAD], loads)
        assert_kw(profiles[PV], held)


def test_a_file_without_an_offset_beside_one_with_it_is_warned_of(read):
    with pytest.warns(DroopCertWarning, match="load_p_mw.csv states no UTC offset"):
        assert_kw(read({LOAD: KW, PV: SUN.tz_localize("UTC")})[PV], SUN)


@pytest.mark.parametrize("later", ["183D", "15min"])
def test_other_periods_pair_by_row_and_the_study_says_so(net, read, later):
    with pytest.warns(DroopCertWarning, match="paired by position"):
        profiles = read({LOAD: KW, PV: SUN.shift(freq=later)})
    assert_kw(profiles[PV], SUN)
    study = Study.from_net(net, profiles=profiles, without_profile="range")
    assert sum("paired by position" in note for note in study.notes) == 1


def test_files_without_times_pair_by_row(read):
    assert_kw(read({PV: csv(SUN), LOAD: KW})[PV], SUN)


HOLED = KW.drop(TIME[2]).assign(School=lambda frame: frame.School.mask(frame.index == TIME[3]))


@pytest.mark.parametrize("form", [HOLED, csv(long(HOLED).dropna())], ids=["wide", "long"])
@pytest.mark.parametrize(
    ("fill", "farm", "school"),
    [("linear", 8.875, [34 / 3, 35 / 3]), ("previous", 9.25, [11, 11]), ("zero", 0, [0, 0])],
)
def test_gaps_are_filled_on_request(read, form, fill, farm, school):
    with pytest.warns(DroopCertWarning, match="3 values in all and up to 2 in a row"):
        frame = read(form, fill=fill)
    expected = KW.copy()
    expected.iloc[2, 0], expected.iloc[2:4, 1] = farm, school
    assert_kw(frame, expected)


@pytest.mark.parametrize("mark", [-999, 9999, -99.9, 65535, 1e30])
def test_a_sentinel_is_named_and_filled_only_on_request(read, mark):
    marked, place = KW.replace(8.5, mark), re.escape(f"line 5, column 2 ('Farm'): {mark:g} looks")
    with pytest.warns(DroopCertWarning, match=place):
        assert_kw(read(marked), marked)
    with pytest.warns(DroopCertWarning):
        assert_kw(read(marked, fill="linear"), KW.replace(8.5, 6.5))


def test_nines_among_their_like_are_values(read):
    watts = (KW * 100).replace(1300, 9999)
    assert_kw(read(watts, "W", fill="zero"), watts / 1000)


DAY = pd.date_range("2024-06-13", periods=24, freq="1h")


@pytest.mark.parametrize(
    ("values", "unit", "look"),
    [
        (-SUN, "kW", "line 7, column 2 ('Roof'): the values of 'Roof' look as if their sign"),
        (SUN / 40, "kW", "like shares of the table value. Here 0.75 is read as 0.75 kVA"),
        (SUN / 40, "MW", "like shares"),
        (SUN / 40, "%", "like per unit"),
        (SUN / 0.4, "pu", "like per cent"),
        (SUN, "kWh", "too large for the plant"),
        (counting(DAY) / 10, "kWh", "like meter readings"),
    ],
)
def test_odd_values_are_named_with_their_cell(read, values, unit, look):
    with pytest.warns(DroopCertWarning, match=re.escape(look)):
        read({PV: values}, unit)


@pytest.mark.parametrize("form", [lambda wide: wide, lambda wide: csv(long(wide))])
def test_days_that_end_at_their_own_midnight_are_warned_of(read, form):
    with pytest.warns(DroopCertWarning, match="put in the order of their stamps"):
        read(form(counting(DAY, "Farm").assign(School=9).set_axis(np.roll(DAY, -1))))


HOURLY_THEN_FINE = counting(DAY[:4].append(pd.date_range(DAY[4], periods=9, freq="15min")), "Farm")
FINE = counting(pd.date_range(DAY[0], periods=16, freq="15min"), "Farm")
REFUSED = [
    (csv(long(KW).drop(10)), {}, "before line 12, 'School' at 2024-06-13 11:30:00: the value is"),
    (csv(long(KW).iloc[[0, 1, 2, 8, 1]]), {}, "line 6, column 1 ('time'): '2024-06-13 11:15:00'."),
    (csv(long(KW)).replace("School", "Schol"), {}, "'Schol': no load has this name or index. Did"),
    (csv(long(KW)).replace("School", "Schol", 1), {}, "('meter'), 'Schol' misspelt?"),
    (csv(long(KW)).replace("7.5", "ca. 7"), {}, "line 2, column 3 ('value'): 'ca. 7' is not a"),
    (csv(long(KW).assign(value2=1.5)), {}, "'value', 'value2' could each hold the values"),
    (csv(long(KW).assign(unit="A")), {}, "'A' is no known unit"),
    (csv(long(KW).drop(columns="time")), {}, "needs a column of times"),
    (csv(long(KW).rename(columns={"value": "U [V]"})), {}, "'U [V]' is no power"),
    (csv(long(KW).assign(way=["import", "export"] * 8)), {}, "the rows are of both directions"),
    (csv(long(KW)).replace(".", ","), {}, "Does a decimal comma split a value?"),
    (KW.rename(columns={"School": "Statusweg"}), {}, "('Statusweg'): no load has this name"),
    (csv(KW), {"unit": "kWh"}, "no times tell how long"),
    ("In kW or kWh\n" + KW.to_csv(), {"unit": None}, "the title names kW, kWh"),
    (HOURLY_THEN_FINE, {"unit": "kWh", "fill": "previous"}, "A file has one step length"),
    (FINE.assign(School=FINE.Farm[::4]), {"fill": "zero"}, "'School' has one value in 4 steps"),
    (KW.assign(School=np.nan), {"fill": "zero"}, "'School' has no values"),
    (KW.to_csv().replace("2024-06-13 12:45", "2124-06-13 12:45"), {"fill": "zero"}, "the limit"),
    (KW, {"fill": "mean"}, "fill is 'mean', not one of"),
    ({LOAD: SUN}, {}, "the file holds sgen.p_mw, and no load.p_mw"),
    ({LOAD: KW, PV: SUN[:3]}, {}, "They need the same period"),
    ({LOAD: KW, PV: csv(SUN[:3])}, {}, "ends after 3 steps"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSED, ids=[c[2] for c in REFUSED])
def test_what_leaves_a_doubt_is_refused_with_its_cause(read, content, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content, **options)
