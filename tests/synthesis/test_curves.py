"""Tuned curves, against plain searches and pandapower."""

import numpy as np
import pandapower as pp
import pytest

import pp_droopcert as dc
from pp_droopcert._model import program
from pp_droopcert._simulation.steady import solve
from pp_droopcert._synthesis.curves import forecast
from pp_droopcert._verbs.study import case_of
from tests.nets.line_trees import tree_net
from tests.synthesis.studies import bounds, forked_net, forked_study, shared_shapes

LIMITS = (0.9, 1.061)


def common(start, end, heights=(1, -1)):
    return dc.Curve((start - 0.02, start, end, end + 0.02), (heights[0], 0, 0, heights[1]))


def with_curve(study, curve, **arguments):
    return forked_study(curve=curve, q_max_mvar=study.inverters.q_max_mvar, **arguments)


def energy(study, controller="droop"):
    runs = (dc.simulate(study, controller, head_pu=head) for head in study.head_pu)
    return sum(run.q_mvar.abs().to_numpy().sum() for run in runs)


def assert_settable(design):
    """IEEE 1547's ranges, in thousandths of a pu."""
    knots = design.curves.filter(like="vm").to_numpy() * 1000
    np.testing.assert_allclose(knots, knots.round(), atol=1e-6)
    for v1, v2, v3, v4 in knots.round():
        assert v2 - v1 >= 20 and v4 - v3 >= 20
        assert any(
            ref - 30 <= v2 <= ref <= v3 <= ref + 30 and ref - 180 <= v1 and v4 <= ref + 180
            for ref in range(950, 1051)
        )
    q, reserve = design.curves.filter(like="mvar"), design.inverters.reserve_mvar
    assert (q.q1_mvar >= 0).all() and (q.q4_mvar <= 0).all() and not q.iloc[:, 1:3].any(axis=None)
    assert (q.abs().max(axis=1) <= reserve[q.index]).all()
    assert dc.stability(design.study, design.controller).max_update_interval_s > 1


@pytest.fixture(scope="module")
def frugal():
    return dc.synthesize(forked_study(limits_pu=LIMITS), objective="effort", form="curves")


def test_effort_keeps_a_limit_that_the_grid_code_breaks_for_little_energy(frugal):
    study = frugal.study
    assert dc.certify(study).verdict == "violated"
    assert 0 <= frugal.certificate.margin_pu < 1e-3 and frugal.certificate.method == "settled"
    assert_settable(frugal)
    searched = (
        with_curve(study, common(end - 0.06, end, (0, -1)), limits_pu=LIMITS)
        for end in np.arange(1.05, 1.0, -0.002)
    )
    best = next(each for each in searched if dc.certify(each).within_limits)
    assert energy(study, frugal.controller) <= 1.02 * energy(best)


def test_curves_are_local_and_are_saved_applied_and_validated(frugal, tmp_path):
    assert frugal.links.empty and not frugal.controller.feedforward.iloc[:, :3].any(axis=None)
    assert dc.validate(frugal, corners=16).holds
    frugal.controller.save(tmp_path / "controller.json")
    loaded = dc.Controller.load(tmp_path / "controller.json")
    assert dc.certify(frugal.study, loaded).bus.equals(frugal.certificate.bus)
    net = forked_net()
    dc.apply(net, frugal)
    pp.runpp(net, run_control=True)
    for sgen, points in frugal.curves.iterrows():
        on_curve = np.interp(net.res_bus.vm_pu[net.sgen.bus[sgen]], points[:4], points[4:])
        assert net.res_sgen.q_mvar[sgen] == pytest.approx(on_curve, abs=1e-5)
    assert net.res_sgen.q_mvar.min() < -0.005
    assert "local curves" in repr(frugal) and "vm3_pu" in frugal._repr_html_()


@pytest.mark.parametrize(("objective", "measure"), [("sum", np.sum), ("fair", np.max)])
def test_no_curve_of_a_plain_search_is_better(objective, measure):
    study = forked_study(q_max_mvar=0.04)
    design = dc.synthesize(study, objective=objective, form="curves")
    assert_settable(design)
    searched = (with_curve(study, common(at, at)) for at in np.arange(0.97, 1.03, 0.01))
    best = min(measure(bounds(dc.certify(each))) for each in searched)
    assert measure(bounds(design.certificate)) <= best * 1.001


def two_feeders(**arguments):
    """Resistance lifts bus 1, where absorbing helps. Bus 2 lies as high, on a loaded line."""
    net = tree_net([0, 0], np.array([0.2, 0.165]), np.array([0.15, 0.01]))
    pp.create_sgens(net, [1, 2], 0.05)
    return net, dc.Study.from_net(net, limits_pu=(0.9, 1.05), **arguments)


def test_curves_by_inverter_are_used_only_where_they_gain_enough():
    net, study = two_feeders()
    apart = dc.synthesize(study, objective="effort", form="curves")
    assert "by inverter gain" in apart.notes[0] and apart.certificate.within_limits
    assert apart.inverters.q_min_mvar[1] > -1e-3 > apart.inverters.q_min_mvar[0]
    assert_settable(apart)

    net.line.loc[1, ["r_ohm_per_km", "x_ohm_per_km"]] = 0.2, 0.15
    alike = dc.Study.from_net(net, limits_pu=(0.9, 1.05))
    shared = dc.synthesize(alike, objective="effort", form="curves")
    assert "One curve serves all" in shared.notes[0] and "would gain about" in shared.notes[0]
    assert len(shared.curves.drop_duplicates()) == 1
    assert f"absorbs from {shared.curves.vm3_pu[0]:g} pu" in repr(shared)
    assert "absorbs from" not in repr(apart)


def test_curves_overload_no_branch_that_is_sound_without_them():
    net, _ = two_feeders()
    free = dc.synthesize(dc.Study.from_net(net), form="curves")
    pp.runpp(net)
    net.line.max_i_ka = 1.06 * net.res_line.i_ka
    study = dc.Study.from_net(net)
    assert dc.certify(study, free.controller).loading_verdict == "violated"
    design = dc.synthesize(study, form="curves")
    assert design.certificate.safe and design.certificate.branch.loading_max_percent.max() > 99
    net.line.max_i_ka /= 1.05
    with pytest.raises(dc.Infeasible, match="No curve was found"):
        dc.synthesize(
            dc.Study.from_net(net, limits_pu=(0.9, 1.05)), form="curves", hard_limits=True
        )


def test_a_grid_that_is_overloaded_anyway_gets_its_voltage_and_a_warning():
    net, _ = two_feeders()
    net.line.max_i_ka = 0.05
    study = dc.Study.from_net(net, limits_pu=(0.9, 1.05))
    design = dc.synthesize(study, objective="effort", form="curves")
    assert design.certificate.within_limits and not design.certificate.safe
    assert "overload without any control" in design.notes[0] and "does harm" in repr(design)


def test_no_curve_counts_on_reactive_power_at_night():
    net = tree_net([0], np.array([0.2]), np.array([0.15]))
    pp.create_load(net, 1, 0.045)
    pp.create_sgen(net, 1, 0.04)
    asked = {"objective": "effort", "form": "curves"}
    assert dc.synthesize(dc.Study.from_net(net, limits_pu=(0.95, 1.1)), **asked).certificate.safe
    real = dc.Study.from_net(net, limits_pu=(0.95, 1.1), capability="code")
    net.sgen.p_mw = 0.0
    pp.runpp(net)
    with pytest.raises(dc.Infeasible, match=rf"bus 1 at {net.res_bus.vm_pu[1]:.4f} pu"):
        dc.synthesize(real, **asked)


def test_fast_inverters_get_curves_flat_enough_to_settle():
    study = forked_study(q_max_mvar=0.04, tau_s=0.5)
    assert dc.stability(with_curve(study, common(1, 1), tau_s=0.5)).max_update_interval_s < 1
    assert_settable(dc.synthesize(study, form="curves"))


def test_a_fixed_power_factor_is_left_as_it_is():
    net = forked_net()
    curves = ["vde4105"] * 4 + [dc.Curve.power_factor(0.95)]
    design = dc.synthesize(dc.Study.from_net(net, curve=curves), form="curves")
    assert design.curves.index.tolist() == [0, 1, 2, 3]
    assert design.controller.feedforward.power_gain_mvar_per_mw[4] == pytest.approx(-0.328684)


def test_without_inverters_there_is_no_curve():
    design = dc.synthesize(dc.Study.from_net(forked_net(), inverters=[]), form="curves")
    assert design.curves.empty and design.certificate.method == "settled"


def test_the_sample_of_steps_stands_for_the_year():
    net = forked_net()
    profiles = shared_shapes(net, np.random.default_rng(1), 4000)
    study = dc.Study.from_net(net, profiles=profiles, head_pu=1.0)
    points, weight = forecast.typical_points(case_of(study))
    sampled = solve(case_of(study), case_of(study).droop(), points.steps, points.head_pu).q
    assert len(points) < 200
    mean = dc.simulate(study).q_mvar.abs().sum(axis=1).mean()
    assert weight @ np.abs(sampled).sum(axis=1) == pytest.approx(mean, rel=0.1)


def test_time_that_runs_out_leaves_the_best_proved_curve(monkeypatch):
    study, learn = forked_study(), forecast.Forecast.learn
    with pytest.raises(dc.NoCertificate, match="time limit of 0 s"):
        dc.synthesize(study, form="curves", time_limit_s=0)

    def late(*arguments):
        monkeypatch.setattr(program.time, "monotonic", lambda: np.inf)
        return learn(*arguments)

    monkeypatch.setattr(forecast.Forecast, "learn", late)
    assert "time limit" in dc.synthesize(study, form="curves", time_limit_s=1000).notes[-1]


@pytest.mark.parametrize("arguments", [{"mask": "full"}, {"model": "lossless"}, {"alpha_ohm": 0.1}])
def test_arguments_of_the_coordinated_law_are_refused(arguments):
    with pytest.raises(dc.InputError, match=f"{[*arguments][0]} would have no effect"):
        dc.synthesize(forked_study(), form="curves", **arguments)


def test_a_note_says_when_volt_watt_defeats_the_proof_of_settling():
    net, _ = two_feeders()
    study = dc.Study.from_net(net, volt_watt=[(1.03, 1.0), (1.031, 0.0)])
    design = dc.synthesize(study, form="curves")
    assert dc.stability(study, design.controller).max_update_interval_s < 1
    assert "not together with volt-watt" in design.notes[-1]
