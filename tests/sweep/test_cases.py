"""Which cases a sweep has, and in which order the workers get them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._sweep.cases import list_cases
from pp_droopcert._sweep.fingerprint import fingerprint
from pp_droopcert._sweep.job import Outcome
from pp_droopcert._sweep.ledger import Ledger
from pp_droopcert._sweep.rows import failed_row
from pp_droopcert._sweep.settings import read_options
from pp_droopcert._sweep.store import Store

SHIPPED = Path(__file__).parents[2] / "scenarios" / "simbench_lv.toml"


def cases(sources, study=None, **lists):
    return list_cases(sources, read_options(lists, study, None))


def sweep_file(text):
    Path("study/all.toml").write_text(f"format_version = 1\n{text}")
    return "study/all.toml"


def test_the_shipped_file_holds_every_low_voltage_grid():
    grids = ["rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6"]
    codes = [f"1-LV-{grid}--{n}-{sw}" for grid in grids for n in "012" for sw in ("sw", "no_sw")]
    assert sorted(case.source for case in cases(SHIPPED)) == sorted(codes)


def test_patterns_are_expanded_and_each_case_comes_once(folder):
    found = cases(["*.json", "a.json", "1-lv-rural1--?-sw", "none*.json"], pv_factors=[1, 1.0])
    codes = [f"1-LV-rural1--{n}-sw" for n in "012"]
    assert [case.source for case in found] == ["a.json", "b.json", *codes, "none*.json"]


def test_a_sweep_file_reads_beside_itself_and_yields_to_arguments(folder):
    path = sweep_file("""
        [sweep]
        sources = ["../?.json"]
        curves = ["as4777a", { vm_pu = [0.95, 1.05], q_pu = [0.4, -0.4] }]
        heads_pu = [[0.98, 1.02], 1.0]
        masks = [[[0, 1]], 2]
        [study]
        limits_pu = [0.95, 1.05]
    """)
    own = cases(path)
    assert len(own) == 2 * 2 * 2 * 2
    assert Path(own[-1].source).samefile("b.json")
    assert own[0].settings["mask"] == [(0, 1)]
    assert own[-1].settings == {
        "limits_pu": (0.95, 1.05),
        "curve": dc.Curve([0.95, 1.05], [0.4, -0.4]),
        "head_pu": (1.0, 1.0),
        "mask": 2,
    }
    overridden = cases(path, study={"head_pu": 1.01}, masks="full")
    chosen = [(case.settings["head_pu"], case.settings["mask"]) for case in overridden]
    assert chosen == [(1.01, "full")] * 4


def test_a_sweep_file_gets_all_its_faults_named(folder):
    path = sweep_file("""
        pv_factors = [1]
        [sweep]
        sources = "a.json"
        curve = ["vde4105"]
        objectivs = ["sum"]
        curves = [{ cosphi = 0.9 }]
        [study]
        limit_pu = [0.9, 1.1]
    """)
    with pytest.raises(dc.InputError) as caught:
        dc.sweep(path)
    for part in [
        "all.toml",
        "'pv_factors'. It belongs under [sweep]",
        "'curve'. Did you mean 'curves'?",
        "Did you mean 'objectives'?",
        "Did you mean 'cos_phi'?",
        "Did you mean 'limits_pu'?",
        "sweep.sources: This should be a valid list",
    ]:
        assert part in str(caught.value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"curves": ["vde4150"], "objectives": ["far"]}, "(?s)mean 'vde4105'.*mean 'fair'"),
        ({"heads_pu": (0.96, 1.04)}, r"Write \[\[0.96, 1.04\]\] for one range"),
        ({"heads_pu": [(1.04, 0.96)]}, "upside down"),
        ({"pv_factors": [1, -1]}, "at least 0"),
        ({"pv_factors": []}, "leaves no case"),
        ({"masks": [(0, 1)]}, "list of links"),
        ({"study": {"head": 1.0}}, "Did you mean 'head_pu'"),
        ({"study": {"buses": iter([1])}}, "cannot hold a list_iterator"),
        ({"synthesis": {"mask": "full"}, "masks": ["local"]}, "either masks or a fixed mask"),
        ({"pv_factors": range(1000), "masks": range(1000)}, "limit of 100,000 cases"),
        ({"workers": -1}, "whole number"),
        ({"workers": 2, "scheduler": object()}, "not both"),
        ({"scheduler": 8786}, "must be an address"),
        ({"out": "a.json"}, "Cannot write"),
        ({"sources": []}, "at least one source"),
        ({"sources": [{"bus": 1}]}, "to_json"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(folder, arguments, message):
    with pytest.raises(dc.InputError, match=message):
        dc.sweep(**{"sources": "a.json", **arguments})


def test_fingerprints_see_what_repr_hides():
    long = np.ones(5000)
    nudged = long.copy()
    nudged[2500] += 1e-12
    for kind in (np.array, pd.Series, pd.DataFrame):
        assert fingerprint(kind(long)) == fingerprint(kind(long.copy()))
        assert fingerprint(kind(long)) != fingerprint(kind(nudged))
    assert fingerprint({"a": 1, "b": 2}) == fingerprint({"b": 2, "a": 1})
    assert fingerprint(pd.Series([1, 2], [0, 1])) != fingerprint(pd.Series([1, 2], [1, 0]))


@pytest.mark.parametrize("seed", range(5))
def test_no_worker_returns_to_a_grid_and_a_lost_case_waits_for_all_others(folder, seed):
    every = cases(["a.json", "b.json", "study/day.toml"], pv_factors=[1, 2, 3, 4, 5])
    ledger, random = Ledger(every, Store(None), print), np.random.default_rng(seed)
    lost = ledger.take("doomed")
    ledger.lose(lost)
    taken = []
    while job := ledger.take(worker := random.choice(["x", "y", "z"])):
        taken.append((worker, job.case))
        ledger.finish(job, Outcome(failed_row({}, "a cause"), lasting=True))
    assert ledger.unfinished == 0
    assert len(taken) == len({case for _, case in taken}) == 15
    assert taken.pop()[1] is lost.case
    for worker in "xyz":
        grids = [case.source for name, case in taken if name == worker]
        assert grids == sorted(grids, key=grids.index)
