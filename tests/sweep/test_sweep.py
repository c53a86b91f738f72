"""Sweeps in one process: the rows, the files, resuming and the command."""

import csv
import sys
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import pp_droopcert as dc
from pp_droopcert._cli import main
from pp_droopcert._sweep import job, store
from pp_droopcert._sweep.parcel import Parcel


def sweep(sources, **arguments):
    return dc.sweep(sources, workers=0, **arguments)


def test_a_row_is_the_main_job_for_its_settings(folder):
    table = sweep(
        "a.json",
        curves=["ieee1547b"],
        heads_pu=[(1.0, 1.03)],
        pv_factors=[0.5, 1.5],
        masks=["full"],
        objectives=["fair"],
        study={"limits_pu": (0.95, 1.06)},
    )
    assert table["pv_factor"].tolist() == [0.5, 1.5]
    assert table["passed"].tolist() == [True, False]
    assert table["status"].tolist() == ["ok", "ok"]
    row = table.loc[1]
    assert row[["curve", "mask", "objective"]].tolist() == ["ieee1547b", "full", "fair"]
    assert row[["head_min_pu", "head_max_pu", "limit_max_pu"]].tolist() == [1.0, 1.03, 1.06]

    study = dc.Study.from_net(
        dc.read_net("a.json"), curve="ieee1547b", head_pu=(1.0, 1.03), limits_pu=(0.95, 1.06)
    ).scaled(1.5)
    droop, design = dc.certify(study), dc.synthesize(study, "full", "fair")
    assert row["droop_settled_vm_max_pu"] == droop.bus["vm_max_pu"].max()
    assert row["droop_settled_verdict"] == droop.verdict
    assert row["vm_max_pu"] == pytest.approx(design.certificate.bus["vm_max_pu"].max(), abs=1e-9)
    assert row["droop_losses_mwh"] == pytest.approx(dc.validate(droop).costs["losses_mwh"])
    assert row["design_all_time_observed_max_pu"] <= row["vm_max_pu"] + 1e-8
    assert row["holds"] and row["time_s"] > 0


def test_an_infeasible_design_leaves_the_other_controllers_their_bands(folder):
    row = sweep("a.json", objectives="effort", study={"limits_pu": (0.999, 1.001)}).loc[0]
    assert row["verdict"] == "infeasible" and not row["passed"]
    assert row["status"] == " ".join(row["design_all_time_cause"].split())
    assert row["droop_settled_verdict"] == "violated"


def test_a_lossless_design_gets_its_own_columns(folder):
    row = sweep("a.json", synthesis={"model": "lossless"}).loc[0]
    assert row["method"] == "heterogeneous"
    assert row["vm_max_pu"] == row["design_heterogeneous_vm_max_pu"]


def test_a_bad_case_costs_no_other(folder, computed):
    Path("cut.json").write_text(Path("a.json").read_text()[:500])
    Path("nested.toml").write_text('format_version = 1\n[sweep]\nsources = ["nested.toml"]')
    causes = {
        "cut.json": "not valid JSON",
        "1-LV-rural1--2-ws": "Did you mean '1-LV-rural1--2-sw'",
        "gone.xlsx": "no such file",
        "nested.toml": "is a sweep file",
        "a.json": "ok",
    }
    table = sweep(list(causes), pv_factors=[1, 2])
    assert table["source"].tolist() == [source for source in causes for _ in range(2)]
    assert table["pv_factor"].tolist() == [1, 2] * 5
    assert all(causes[case.source] in case.status for case in table.itertuples())
    assert table["passed"].tolist() == [False] * 8 + [True] * 2


def test_a_parcel_needs_none_of_its_files(folder):
    parcel = Parcel.pack("study/day.toml")
    for name in ("a.json", "pv.csv", "study/day.toml"):
        Path(name).unlink()
    row = job.Runner().run(parcel, {}).row
    assert (row["status"], row["steps"], row["mask"]) == ("ok", 2, "local")


def test_only_what_is_missing_or_changed_is_done_again(folder, computed, monkeypatch):
    def redone(**arguments):
        computed.clear()
        table = sweep(["a.json", "b.json", "study/day.toml"], out="out", **arguments)
        assert (table["status"] == "ok").all()
        return list(computed), table

    def edit(name, old, new):
        assert old in (text := Path(name).read_text())
        Path(name).write_text(text.replace(old, new))

    done, first = redone(pv_factors=[1])
    assert done == ["a", "b", "day"]
    Path("a.json").touch()
    done, again = redone(pv_factors=[1.0])
    assert done == []
    pd.testing.assert_frame_equal(again, first)

    edit("pv.csv", "0.03", "0.02")
    assert redone(pv_factors=[1])[0] == ["day"]
    edit("a.json", "0.008", "0.009")
    assert redone(pv_factors=[1])[0] == ["a", "day"]
    assert redone(pv_factors=[1, 2])[0] == ["a", "b", "day"]
    assert redone(pv_factors=[2], study={"margin": 0.1})[0] == ["a", "b", "day"]
    assert redone(pv_factors=[2])[0] == []
    assert len(pd.read_csv("out/sweep.csv")) == 3

    for at, path in enumerate(Path("out/cases").iterdir()):
        path.write_text(path.read_text()[:100] if at % 2 else '{"format_version": 1, "row": []}')
    assert redone(pv_factors=[2])[0] == ["a", "b", "day"]
    monkeypatch.setattr(store, "__version__", "99")
    assert redone(pv_factors=[2])[0] == ["a", "b", "day"]


@pytest.mark.parametrize("trouble", [KeyboardInterrupt, MemoryError])
def test_a_case_that_was_cut_short_is_not_stored(folder, computed, monkeypatch, trouble):
    compare = job.compare

    def failing(study, **arguments):
        if study.name == "b":
            raise trouble
        return compare(study, **arguments)

    with monkeypatch.context() as patch:
        patch.setattr(job, "compare", failing)
        if trouble is KeyboardInterrupt:
            with pytest.raises(KeyboardInterrupt):
                sweep("*.json", out="out")
        else:
            assert "Out of memory" in sweep("*.json", out="out").loc[1, "status"]
    assert sweep("*.json", out="out")["status"].tolist() == ["ok", "ok"]
    assert computed == ["a", "b"]


def test_without_dask_it_runs_here_and_loads_each_grid_once(folder, computed, monkeypatch, capsys):
    opened, open_parcel = [], Parcel.open
    monkeypatch.setattr(Parcel, "open", lambda it: opened.append(it.source) or open_parcel(it))
    monkeypatch.setitem(sys.modules, "distributed", None)
    dc.sweep("*.json", pv_factors=[1, 2])
    assert computed == ["a", "a", "b", "b"]
    assert opened == ["a.json", "b.json"]
    said = capsys.readouterr().err
    assert "Running in one process" in said and "4 of 4 done. b.json: voltage certified" in said
    with pytest.raises(dc.InputError, match="needs Dask"):
        dc.sweep("a.json", scheduler=object())


def test_a_name_stays_text_in_the_csv(folder, computed):
    Path("a.json").rename("=1+1.json")
    assert sweep(["=1+1.json", "@\x1b.json"], out="out").loc[0, "source"] == "=1+1.json"
    with Path("out/sweep.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["source"] for row in rows] == ["'=1+1.json", "'@\\x1b.json"]
    assert rows[1]["status"].startswith("'@")


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        ("a.json --head-pu 1.0 --head-pu 1.02 --mask 0:1", 0, "in all 2 cases"),
        ("a.json --limits-pu 0.99 1.01 --head-pu 0.99 1.01", 1, "in 0 of 1 case"),
        ("a.json c.json", 1, "Failed: c.json: no such file"),
        ("c.json", 2, "No case could be run"),
        ("a.json --objective summ", 2, "Did you mean 'sum'"),
    ],
)
def test_the_command(folder, words, status, said):
    result = CliRunner().invoke(main, ["sweep", *words.split(), "--workers", "0", "--out", "out"])
    assert (result.exit_code, said in result.output) == (status, True), result.output
    if status < 2:
        table = pd.read_csv("out/sweep.csv")
        assert list(table.columns[:2]) == ["source", "status"]
        assert table["passed"].all() == (status == 0)
        assert Path("out/sweep.html").is_file()
