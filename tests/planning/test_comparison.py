import pickle
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._analysis import trials as validate_trials
from pp_droopcert._planning.comparison import compare as job
from pp_droopcert._verbs.certify.certificate import band_of
from pp_droopcert._verbs.study import case_of
from tests.nets import village

SCENARIOS = Path(__file__).parents[2] / "scenarios"


def test_each_row_is_what_the_verbs_give_one_by_one():
    comparison = village.comparison()
    controllers = {"none": "none", "droop": "droop", "design": comparison.design.controller}
    assert list(comparison.table.index) == [
        (name, method) for name in controllers for method in ("settled", "all_time")
    ]
    for (name, method), row in comparison.table.iterrows():
        certificate = dc.certify(comparison.study, controllers[name], method)
        assert row.vm_min_pu == certificate.bus.vm_min_pu.min()
        assert row.vm_max_pu == certificate.bus.vm_max_pu.max()
        assert (row.verdict, row.limiting_bus) == (certificate.verdict, certificate.limiting_bus)
        assert comparison.bus[f"{name}_{method}_vm_max_pu"].equals(certificate.bus.vm_max_pu)
        runs = [dc.simulate(comparison.study, controllers[name], head) for head in (1.0, 1.03)]
        assert row.losses_mwh == pytest.approx(sum(run.costs.losses_mwh for run in runs) / 2)
        assert row.observed_max_pu >= runs[1].vm_pu.max().max() - 1e-9


def test_the_design_decides_whatever_the_others_do():
    comparison = village.comparison()
    assert comparison.table.verdict["none", "settled"] == "violated"
    assert comparison.passed
    assert "keeps every monitored bus within 0.95–1.06 pu" in repr(comparison)

    too_tight = dc.compare(village.study(limits_pu=(0.99, 1.025)))
    assert not too_tight.passed
    assert "can leave 0.99–1.025 pu" in repr(too_tight)


def test_a_design_that_fails_in_ac_does_not_pass(monkeypatch):
    def too_narrow(study):
        design = dc.synthesize(study)
        proved = design.certificate
        band = replace(band_of(proved), vm_high=band_of(proved).vm_high - 0.001)
        bus = proved.bus.assign(vm_max_pu=proved.bus.vm_max_pu - 0.001)
        return replace(design, certificate=replace(proved, _band=band, bus=bus))

    monkeypatch.setattr(job, "synthesize", too_narrow)
    comparison = dc.compare(village.study())
    row = comparison.table.loc["design", "all_time"]
    assert row.verdict == "certified"
    assert not row.holds and row.cause
    assert not comparison.passed
    assert "Do not rely on it" in repr(comparison)


def test_an_infeasible_design_keeps_the_other_rows():
    comparison = village.infeasible_comparison()
    assert comparison.design is None and not comparison.passed
    assert set(comparison.table.verdict["design"]) == {"infeasible"}
    assert "bus 14" in comparison.table.cause["design", "all_time"]
    assert {name for name, _ in comparison.validations} == {"none", "droop"}
    assert repr(comparison).count("bus 14") == 1


def test_near_collapse_every_row_has_its_cause():
    comparison = dc.compare(village.study().scaled(200))
    assert set(comparison.table.verdict) == {"no certificate"}
    assert comparison.table.cause.str.contains("collapse").all()
    assert not comparison.certificates and not comparison.passed


def test_an_overload_is_said_though_the_voltage_is_certified():
    comparison = dc.compare(village.study().scaled(3))
    assert comparison.passed
    # 360 kW of PV, less the noon load, through 250 kVA.
    assert 115 < comparison.table.trafo_loading_percent["none", "settled"] < 140
    assert "Overload: trafo 0" in repr(comparison)
    proved = comparison.table.loc["none", "settled"]
    assert proved.loading_verdict == "violated"
    assert proved.loading_max_percent >= max(
        proved.trafo_loading_percent, proved.line_loading_percent
    )
    assert "is overloaded" in repr(comparison).splitlines()[0]
    assert "Overload" not in repr(village.comparison())


def test_the_time_series_runs_once_per_controller(monkeypatch):
    study, solve, runs = village.study(), validate_trials.solve_in_chunks, []

    def counted(case, law, steps, *more, **named):
        runs.append(steps is case_of(study).profiles)
        return solve(case, law, steps, *more, **named)

    monkeypatch.setattr(validate_trials, "solve_in_chunks", counted)
    dc.compare(study)
    assert sum(runs) == 3


def test_a_scenario_brings_its_own_synthesis():
    comparison = dc.compare(dc.Study.from_scenario(SCENARIOS / "five_customers.toml"))
    assert comparison.design.model == "lossless"
    assert comparison.table.verdict["droop", "heterogeneous"] == "certified"
    assert "on the lossless model" in repr(comparison)


def test_wrong_arguments_are_errors_and_not_rows():
    with pytest.raises(dc.InputError, match="objective"):
        dc.compare(village.study(), objective="best")
    with pytest.raises(TypeError, match="objectiv"):
        dc.compare(village.study(), objectiv="sum")
    with pytest.raises(dc.InputError, match="takes a Study"):
        dc.compare(village.village())


def test_a_comparison_can_be_sent_to_another_process():
    comparison = village.comparison()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(comparison)).table, comparison.table)
