"""Each check of `validate` is shown to fail on a certificate or a solver that is wrong."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import pp_droopcert as dc
from pp_droopcert._simulation import steady, tables
from pp_droopcert._verbs.controller import controller_of
from pp_droopcert._verbs.study import case_of
from pp_droopcert._verbs.validate.validate import validate_together
from tests.nets.random_nets import FEATURES, random_net
from tests.simulation.studies import random_study, two_buses


@pytest.fixture(scope="module")
def study():
    return random_study(2, ["transformer", "scaling"])


def linked(study):
    """A controller that needs its head signal, with links between all inverters."""
    law, size = case_of(study).droop(), len(study.inverters)
    gain = 0.1 * np.eye(size) + 0.2 / size * law.reserve[:, None] / law.reserve
    law = replace(law, gain=type(law.gain)(gain), head_gain=6 * law.reserve)
    return controller_of(study, law)


def narrowed(certificate, band):
    bus = certificate.bus.assign(vm_min_pu=band.iloc[:, 0], vm_max_pu=band.iloc[:, 1])
    return replace(certificate, bus=bus)


def test_a_simbench_year_holds(simbench_net):
    study = dc.Study.from_net(simbench_net("1-LV-rural1--2-sw"), head_pu=(0.96, 1.04))
    check = dc.validate(dc.certify(study))
    assert check.holds and check.violations.empty and check.unconverged.empty
    assert check.points["profile"] == 2 * 35_136
    assert check.steps.index.equals(study.time)
    assert check.bus["slack_pu"].between(-1e-8, 0.002).all()
    assert "Overloaded: trafo 0" in repr(check)


def test_the_tables_are_those_of_the_simulations_at_both_ends(study):
    low, high = (dc.simulate(study, head_pu=head) for head in (0.96, 1.04))
    check = dc.validate(dc.certify(study))
    assert check.bus["profile_min_pu"].to_numpy() == pytest.approx(low.vm_pu.min())
    assert check.bus["profile_max_pu"].to_numpy() == pytest.approx(high.vm_pu.max())
    assert check.steps["vm_min_pu"].to_numpy() == pytest.approx(
        low.vm_pu.drop(columns=10).min(axis=1)
    )
    assert check.costs.losses_mwh == pytest.approx(
        (low.costs.losses_mwh + high.costs.losses_mwh) / 2
    )
    assert check.steps["vm_max_pu"].to_numpy() == pytest.approx(
        high.vm_pu.drop(columns=10).max(axis=1)
    )
    assert check.pandapower["step"][0] == low.vm_pu.min(axis=1).argmin()


def test_a_band_too_narrow_by_a_ten_millionth_fails(monkeypatch):
    monkeypatch.setattr(steady, "_CELLS_PER_CHUNK", 1)
    study = two_buses(np.sin(np.arange(200) / 100), r_ohm=0.05, head_pu=(0.98, 1.02))
    certificate = dc.certify(study)
    certificate.bus.loc[1, "vm_min_pu"] = dc.simulate(study, head_pu=0.98).vm_pu[1].min() + 1e-7
    check = dc.validate(certificate, corners=0, witnesses=0)
    assert not check.holds
    assert check.violations.iloc[:, :5].to_numpy().tolist() == [["profile", 157, 0.98, 1, "low"]]
    assert check.violations["excess_pu"][0] == pytest.approx(1e-7, rel=1e-3)
    assert "AC leaves the band at 1 bus" in repr(check)


def test_corners_and_witnesses_break_a_band_that_only_covers_the_steps():
    certificate = dc.certify(random_study(2, envelope="box"))
    check = dc.validate(certificate)
    broken = dc.validate(narrowed(certificate, check.bus[["profile_min_pu", "profile_max_pu"]]))
    assert check.holds
    assert set(broken.violations["source"]) == {"corner", "witness"}


def test_jumps_break_a_settled_band_that_claims_all_time(study):
    settled, all_time = dc.certify(study), dc.certify(study, method="all_time")
    checks = validate_together([settled, all_time, narrowed(all_time, settled.bus)])
    assert [check.holds for check in checks] == [True, True, False]
    assert "jump" not in checks[0].points
    assert set(checks[2].violations["source"]) == {"jump"}
    assert "jump" in checks[1].pandapower["source"].tolist()


@pytest.mark.parametrize("method", ["settled", "all_time"])
def test_lost_links_break_a_band_that_needs_them(study, method):
    plain, safe = (
        dc.certify(study, linked(study), method, fallback=lost) for lost in (False, True)
    )
    checks = validate_together([plain, safe, narrowed(safe, plain.bus)])
    assert [check.holds for check in checks] == [True, True, False]
    assert checks[2].violations["source"].str.endswith("lost links").all()


def test_links_between_islands_bring_mixed_heads():
    study = random_study(0, ["islands"])
    check = dc.validate(dc.certify(study, linked(study)))
    assert check.holds and check.points["profile"] == 4 * 12


def test_a_wrong_range_of_reactive_power_fails(study):
    certificate = dc.certify(study)
    certificate.inverters.loc[1, "q_min_mvar"] /= 2
    (failure,) = dc.validate(certificate).failures
    assert failure.startswith("The reactive power of sgen 1 leaves its certified range")


def test_a_step_without_a_solution_fails():
    certificate = replace(dc.certify(two_buses([1.0] * 3)), study=two_buses([1.0, 50.0, 1.0]))
    check = dc.validate(certificate, pandapower_steps=[1])
    assert check.violations.empty and not check.holds
    assert check.unconverged.iloc[0].tolist() == ["profile", 1, 1.0]
    assert check.steps["converged"].tolist() == [True, False, True]
    assert "does not converge at 1 of the points (profile, step 1)" in check.failures[0]
    assert check.failures[-1] == "pandapower's run_timeseries does not converge at 1 of 1 points."


def test_pandapower_catches_a_wrong_grid(study):
    case = case_of(study)
    wrong = replace(study, _case=replace(case, grid=replace(case.grid, r=case.grid.r * 1.001)))
    failures = dc.validate(dc.certify(wrong)).failures
    assert "The voltages of pandapower's runpp differ from ours" in failures[0]


def test_pandapower_catches_a_wrong_law(study, monkeypatch):
    pieces = tables.pieces
    monkeypatch.setattr(
        tables, "pieces", lambda curves, *more: pieces(replace(curves, vm=curves.vm + 1e-4), *more)
    )
    failures = dc.validate(dc.certify(study, method="all_time")).failures
    assert any("the control law is off" in failure for failure in failures)


@pytest.mark.parametrize("kind", ["none", "droop", "linked"])
def test_steps_run_wholly_in_pandapower(kind):
    study = random_study(0, FEATURES, head_pu=1.05)
    certificate = dc.certify(study, linked(study) if kind == "linked" else kind)
    check = dc.validate(certificate, pandapower_steps=[5])
    assert check.holds, check.failures
    replayed = check.pandapower.query("run == 'run_timeseries'")
    assert set(replayed["step"]) == {5} and replayed["vm_error_pu"].max() < 1e-7


def test_ac_leaves_a_tight_lossless_band():
    study = two_buses([0.5, 1.0], r_ohm=0.05)
    check = dc.validate(dc.certify(study, "none", "heterogeneous"))
    lossless, ac = np.sqrt(0.9), np.sqrt(0.45 + np.sqrt(0.45**2 - 0.0125))
    found = check.bus.loc[1, ["lossless_min_pu", "observed_min_pu", "gap_pu"]].tolist()
    assert found == pytest.approx([lossless, ac, lossless - ac])
    (failure,) = check.failures
    assert failure.startswith("AC leaves the lossless band at 1 bus")


def test_a_study_without_inverters_holds():
    study = random_study(3, inverters=[])
    assert dc.validate(dc.certify(study, method="all_time"), pandapower_steps=0).holds


def test_bad_arguments(study):
    certificate = dc.certify(study)
    for arguments, message in [
        ({"certificate_or_design": study}, "not a Study"),
        ({"corners": -1}, "corners must be a whole number"),
        ({"seed": 0.5}, "seed must be a whole number"),
        ({"pandapower_steps": [0, 12, "a"]}, "12, 'a' is not a step's position, 0 to 11"),
    ]:
        with pytest.raises(dc.InputError, match=message):
            dc.validate(**{"certificate_or_design": certificate, **arguments})
    with pytest.raises(dc.InputError, match="share a study and a controller"):
        validate_together([certificate, dc.certify(study, "none")])


def test_each_loading_is_held_against_its_bound():
    certificate = dc.certify(random_study(2, ["transformer", "trafo3w"], envelope="box"))
    check = dc.validate(certificate, corners=0)
    branch = check.branch
    assert check.holds and branch.index.equals(certificate.branch.index)
    assert branch.profile_max_percent.max() == pytest.approx(check.steps.loading_max_percent.max())
    top = branch.loading_max_percent.idxmax()
    assert branch.source[top] == "witness" and -1e-5 < branch.slack_percent[top] < 2

    certificate.branch.loc[top, "loading_max_percent"] = branch.observed_max_percent[top] - 1e-3
    (failure,) = dc.validate(certificate, corners=0).failures
    assert failure.startswith(
        f"AC passes the proved loading of 1 branch: {top[0]} {top[1]} reaches"
    )


def test_pandapower_catches_a_wrong_rating(study):
    case = case_of(study)
    rows = replace(case.grid.branches, rating_far=case.grid.branches.rating_far * 0.999)
    wrong = replace(study, _case=replace(case, grid=replace(case.grid, branches=rows)))
    (failure,) = dc.validate(dc.certify(wrong), corners=0, witnesses=0).failures
    assert failure.startswith("The loadings of pandapower's runpp differ from ours")


def test_a_stiff_regulator_in_a_feeder_raises_no_false_alarm():
    net = random_net(0, features=())
    bus, far = pp.create_bus(net, 0.4), net.line.index[-1]
    taps = {"tap_side": "lv", "tap_neutral": 0, "tap_step_percent": 0.625, "tap_pos": -5}
    data = net.line.from_bus[far], bus, 0.2, 0.4, 0.4, 0.005, 0.01, 0, 0
    pp.create_transformer_from_parameters(net, *data, tap_changer_type="Ratio", **taps)
    net.line.loc[far, "from_bus"] = bus
    with pytest.raises(pp.LoadflowNotConverged):
        pp.runpp(net, numba=False)
    assert dc.validate(dc.certify(dc.Study.from_net(net), "none"), corners=0, witnesses=0).holds
