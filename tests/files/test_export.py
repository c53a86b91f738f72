"""Each format is read back by its own tool, which shares no code with ours."""

import logging
import math
from dataclasses import replace

import numpy as np
import opender
import opendssdirect as dss
import pandapower as pp
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._verbs import export as verb
from pp_droopcert._verbs.certify.certificate import law_of
from pp_droopcert._verbs.controller import controller_of
from pp_droopcert._verbs.export import export
from pp_droopcert.errors import DroopCertWarning, InputError, NoCertificate
from tests.nets.random_nets import empty_net
from tests.nets.village import AWKWARD

NAME = AWKWARD + '\nNew Load.evil bus1=bus_1 kW=99\r"*/,'
SUN = [0.0, 0.03, 0.1, 0.5, 1.0]
SHIFTED = dc.Curve([0.99, 1.025, 1.035, 1.06], [0.44, 0, 0, -0.44])
LAWS = {
    "vde4105": {},
    "vde4105 at part load": {"capability": "code"},
    "ieee1547 with volt-watt": {
        "curve": "ieee1547b",
        "capability": "code",
        "volt_watt": "ieee1547",
    },
    "as4777 with a cap": {"curve": "as4777a", "p_cap_mw": {0: 0.0212345678}},
    "no dead band": {"curve": "ieee1547a"},
    "shifted": {"curve": SHIFTED},
    "absorbing only": {"curve": dc.Curve([1.03, 1.07], [0, -0.4])},
    "power factor": {"curve": dc.Curve.power_factor(0.951234567), "volt_watt": "ieee1547"},
    "limited power factor": {"curve": dc.Curve.power_factor(0.9), "capability": [(0, 0.4)]},
    "injecting power factor": {"curve": dc.Curve.power_factor(0.95, absorbing=False)},
    "the paper's": {"curve": dc.Curve.paper(-0.15, -0.05, 0.05, 0.15)},
    "own limits": {"capability": "code", "own": {"min_q_mvar": -0.008, "max_q_mvar": 0.0}},
    "no control": {"controller": "none", "p_cap_mw": 0.025},
}


def feeder(**sgen):
    net = empty_net()
    pp.create_buses(net, 3, 0.4, name=NAME)
    pp.create_ext_grid(net, 0, vm_pu=1.04)
    for bus in (1, 2):
        pp.create_line_from_parameters(net, bus - 1, bus, 0.3, 0.25, 0.1, 0, 0.4)
        pp.create_sgen(net, bus, 0.04, name=NAME, **{"sn_mva": 0.05, **sgen})
    return net


def certificate(controller="droop", own=None, **settings):
    net = feeder(**own or {})
    profiles = {("sgen", "p_mw"): pd.DataFrame(np.outer(SUN, net.sgen.p_mw))}
    return dc.certify(dc.Study.from_net(net, profiles=profiles, **settings), controller)


def at_rest(law, vm, available):
    """The first inverter's P and Q, from the definition of the law."""
    vm = np.full(law.size, vm)
    p = np.minimum(available, np.minimum(law.caps.fixed, law.caps.by_voltage(vm)))
    q = np.clip(law.own_gain * law.curves(vm) + law.power_gain * p, -law.reserve, law.reserve)
    return p[0], law.capability.clip(q, p)[0]


@pytest.fixture(scope="module", params=LAWS)
def exact(request):
    return certificate(**LAWS[request.param])


def test_opendss_solves_a_feeder_with_our_file_and_lands_in_the_band(exact, tmp_path):
    written = export(exact, "opendss", tmp_path / "pv.dss")
    bounds = ["vm_min_pu", "vm_max_pu"]
    straightened = law_of(exact).curves.squared.any()
    np.testing.assert_allclose(
        written.bus[bounds], exact.bus[bounds], atol=1e-4 if straightened else 5e-6
    )
    expected = dc.simulate(written.study, written.controller).vm_pu[[1, 2]].to_numpy()
    lines = (
        f"New Line.l{bus} Bus1=bus_{bus - 1} Bus2=bus_{bus} R1=0.075 X1=0.03 C1=0 C0=0"
        for bus in (1, 2)
    )
    source = "New Circuit.feeder Bus1=bus_0 BasekV=0.4 pu=1.04 R1=0 X1=1e-9 R0=0 X0=1e-9"
    dss.Commands(["Clear", source, *lines, f'Redirect "{tmp_path / "pv.dss"}"'])
    dss.Commands(["Set VoltageBases=[0.4]", "CalcV", "Set Tolerance=1e-10 MaxIterations=200"])
    assert dss.Loads.Count() == 0
    for sun, ours in zip(SUN, expected, strict=True):
        for plant in dss.PVsystems:
            plant.Irradiance(40 * sun / plant.Pmpp())
        dss.Solution.Solve()
        vm = np.reshape(dss.Circuit.AllBusMagPu(), (3, 3)).mean(axis=1)[1:]
        np.testing.assert_allclose(vm, ours, atol=1e-7, rtol=0)
        band = written.bus.loc[[1, 2]]
        assert ((band.vm_min_pu - 1e-7 <= vm) & (vm <= band.vm_max_pu + 1e-7)).all()


def test_opender_loads_our_file_and_gives_our_powers(exact, tmp_path):
    law = law_of(export(exact, "epri", tmp_path / "settings"))
    assert sorted(path.name for path in tmp_path.glob("*/*")) == ["sgen_0.csv", "sgen_1.csv"]
    path = tmp_path / "settings" / "sgen_0.csv"
    keys = {key.removesuffix("-AS") for key in pd.read_csv(path).PARAMETER}
    assert keys - set(opender.DERCommonFileFormat.parameters_list) == {
        "MT_FILE_INFO_TYPE",
        "COMMENT",
    }
    settings = opender.DERCommonFileFormat(path)
    for vm in (0.89, 0.925, 0.95, 0.975, 1.0, 1.028, 1.045, 1.065, 1.08, 1.099):
        for available in (0.002, 0.006, 0.04):
            inverter = opender.DER_PV(settings)
            inverter.update_der_input(v_pu=vm, f=60, p_dc_w=available * 1e6)
            inverter.run()
            theirs = inverter.p_out_w / 1e6, inverter.q_out_var / 1e6
            assert theirs == pytest.approx(at_rest(law, vm, available), abs=1e-10)
    if law.curves.limit[0] and not law.keeps_q:
        assert pytest.approx(law.tau[0] * math.log(10)) == settings.QV_OLRT


def test_a_design_by_curves_is_written_as_designed(tmp_path):
    study = certificate(limits_pu=(0.9, 1.084)).study
    design = dc.synthesize(study, form="curves", objective="effort")
    assert not dc.certify(study, "none").within_limits
    assert export(design, "epri", tmp_path).within_limits
    settings = opender.DERCommonFileFormat(tmp_path / "sgen_0.csv")
    knots = [getattr(settings, f"QV_CURVE_V{n}") + settings.QV_VREF - 1 for n in range(1, 5)]
    assert knots == pytest.approx(law_of(design.certificate).curves.vm[0])


def test_the_table_holds_the_proved_values(tmp_path):
    exact = certificate(capability="code", volt_watt="as4777a", p_cap_mw={0: 0.0212345678})
    law = law_of(export(exact, "csv", tmp_path / "settings.csv"))
    table = pd.read_csv(tmp_path / "settings.csv", index_col="sgen")
    row = table.loc[0]
    assert list(row.filter(regex="qu_v")) == [0.93, 0.97, 1.03, 1.07]
    assert list(row.filter(regex="qu_q")) == [38.744, 0, 0, -38.744]  # 0.4843 × 40 kW of 50 kVA
    assert list(row.filter(regex="^pu_")) == [1.1, 100, 1.13043, 20, 10]
    assert (row.base_kva, row.qu_response_s, row.cap_percent) == (50, 7.68, 42.469)
    assert row.absorb_kvar_by_kw == "0 at 0; 19.372 at 40"
    assert law.caps.fixed[0] == pytest.approx(0.05 * 0.42469, rel=1e-12)
    assert law.caps.by_voltage(np.full(2, 1.13043))[0] == pytest.approx(0.01, rel=1e-9)
    assert row["name"].startswith("'=<script>") and len(table) == 2 and np.isnan(table.cap_kw[1])
    assert "\x1b" not in (tmp_path / "settings.csv").read_text()


def test_a_shifted_curve_is_stated_within_ieee_1547s_ranges(tmp_path, caplog):
    export(certificate(curve=SHIFTED), "epri", tmp_path)
    with caplog.at_level(logging.WARNING):
        settings = opender.DERCommonFileFormat(tmp_path / "sgen_0.csv")
    assert settings.QV_VREF == 1.025
    assert "QV_" not in caplog.text


@pytest.mark.parametrize(
    ("settings", "remark"),
    [
        ({"curve": "as4777a"}, "sgen 0, 1: its Q.U. curve lies outside what IEEE 1547"),
        ({"own": {"sn_mva": 0.04}}, "sgen 0, 1: is written with more than its sn_mva"),
        ({"limits_pu": (0.9, 1.05)}, "not proved to keep the voltage limits"),
        ({"max_loading_percent": 10}, "not proved to keep the loading limits"),
    ],
)
def test_what_could_surprise_is_warned_of(tmp_path, settings, remark):
    exact = certificate(**settings)
    with pytest.warns(DroopCertWarning, match=remark):
        export(exact, "epri", tmp_path)


def test_an_inverter_without_headroom_keeps_its_power_in_the_tool(tmp_path):
    export(certificate(own={"sn_mva": 0.04}), "epri", tmp_path)
    inverter = opender.DER_PV(opender.DERCommonFileFormat(tmp_path / "sgen_0.csv"))
    inverter.update_der_input(v_pu=1.08, f=60, p_dc_w=40_000)
    inverter.run()
    assert (inverter.p_out_w, inverter.q_out_var) == pytest.approx((40_000, -19_372), abs=0.5)


def test_a_local_gain_and_offset_become_a_curve(tmp_path):
    study = certificate().study
    controller = dc.Controller.from_matrix(study, np.diag([0.7, 0.5]), offset_mvar=-0.004)
    written = export(dc.certify(study, controller), "csv", tmp_path / "settings.csv")
    ours, theirs = (dc.simulate(study, each).vm_pu for each in (controller, written.controller))
    np.testing.assert_allclose(ours, theirs, atol=5e-6)


def test_rounding_never_costs_a_verdict_in_silence(tmp_path, monkeypatch):
    settings = {"curve": dc.Curve([1.0, 1.01], [0, -0.2000099]), "head_pu": 1.04}
    top = certificate(**settings).bus.vm_max_pu.max()
    tight = certificate(limits_pu=(0.9, top + 1e-8), **settings)
    assert export(tight, "csv", tmp_path / "fine.csv").within_limits
    assert pd.read_csv(tmp_path / "fine.csv").qu_q2_percent[0] == -20.00099
    monkeypatch.setattr(verb, "_DIGITS", (5,))
    with pytest.raises(NoCertificate, match="not proved to keep the voltage limits"):
        export(tight, "csv", tmp_path / "coarse.csv")
    assert not (tmp_path / "coarse.csv").exists()


def test_the_written_settings_are_proved_to_the_gap_of_the_result(tmp_path):
    net = feeder()
    pp.create_loads(net, [1, 2], 0.03, 0.01)
    usual = dc.certify(dc.Study.from_net(net, head_pu=(0.96, 1.04)))
    tight = dc.certify(usual.study, gap_pu=1e-5)
    written = export(tight, "csv", tmp_path / "settings.csv")
    assert (tight.bus.vm_min_pu - usual.bus.vm_min_pu).max() > 5e-5
    assert list(written.bus.vm_min_pu) == pytest.approx(list(tight.bus.vm_min_pu), abs=2e-5)


def test_a_plans_fixed_caps_are_written_and_keep_the_limits_in_pandapower(tmp_path):
    net = feeder()
    plan = dc.recommend(dc.Study.from_net(net, limits_pu=(0.9, 1.07)))
    written = export(plan, "csv", tmp_path / "plan.csv")
    assert plan.measure == "curtail" and written.safe
    dc.apply(net, written)
    pp.runpp(net, run_control=True, numba=False)
    assert 1.068 < net.res_bus.vm_pu.max() <= 1.07
    caps = np.fmin(pd.read_csv(tmp_path / "plan.csv").cap_kw, 40)
    assert list(1e3 * net.res_sgen.p_mw) == pytest.approx(list(caps))
    with pytest.raises(InputError, match="reinforce the grid.*export its .certificate"):
        export(replace(plan, measure="reinforce"), "csv", tmp_path / "other.csv")


FIVE_POINTS = dc.Curve([0.9, 0.95, 1, 1.05, 1.1], [0.4, 0.1, 0, -0.3, -0.4])


@pytest.mark.parametrize(
    ("format", "settings", "message"),
    [
        ("epri", {"curve": FIVE_POINTS}, "has 5 points, and this format 4. Use 'opendss' or 'csv'"),
        ("epri", {"volt_watt": [(1.06, 1), (1.07, 0.5), (1.1, 0)]}, "volt-watt curve has 3 points"),
        ("opendss", {"capability": [(0, 0.5), (0.5, 1)]}, "another shape. Use 'epri' or 'csv'"),
        ("opendss", {"capability": [(0.1, 0), (0.5, 1)]}, "another shape"),
        ("csv", {"controller": "none", "own": {"q_mvar": 0.01}}, "keeps its own q_mvar"),
        ("xml", {}, "format is 'xml', not one of"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, format, settings, message):
    with pytest.raises(InputError, match=message):
        export(certificate(**settings), format, tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_certificate_for_a_lost_demand_signal_gives_the_fixed_caps(tmp_path):
    exact = certificate()
    law, cap = law_of(exact), np.full(2, 0.02)
    caps = replace(law.caps, signal=np.array([1, 1]), offset=cap + 0.01, fallback=cap)
    controller = controller_of(exact.study, replace(law, caps=caps))
    with pytest.warns(DroopCertWarning, match="lost demand signal"):
        export(dc.certify(exact.study, controller, fallback=True), "csv", tmp_path / "caps.csv")
    assert list(pd.read_csv(tmp_path / "caps.csv").cap_kw) == [20, 20]


def test_a_law_that_needs_signals_is_refused(tmp_path):
    exact = certificate()
    study, law = exact.study, law_of(exact)
    caps = replace(law.caps, signal=np.array([1, 1]), offset=np.full(2, 0.03))
    for controller, message in (
        (dc.Controller.from_matrix(study, [[0.5, 0.2], [0, 0.5]]), "sgen 0: reads other.*'curves'"),
        (dc.Controller.from_matrix(study, np.eye(2) / 2, head_gain_mvar=0.01), "the head voltage"),
        (controller_of(study, replace(law, caps=caps)), "follows the demand.*fallback"),
    ):
        with pytest.raises(InputError, match=message):
            export(dc.certify(study, controller), "csv", tmp_path / "out")
