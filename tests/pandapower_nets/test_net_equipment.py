"""What the net says that its inverters can do, held against pandapower's own limits."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DERController, create_q_capability_characteristics_object
from pandapower.control.controller.DERController import PQVAreas, QModelQVCurve, QVCurve

import pp_droopcert as dc
from pp_droopcert._verbs.study import case_of, pressing_notes
from tests.nets.random_nets import empty_net

POWERS = [0.0, 0.002, 0.007, 0.013, 0.02, 0.031, 0.05]


def plant(head_pu=1.02, **sgen):
    net = empty_net()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0, head_pu)
    pp.create_line_from_parameters(net, 0, 1, 0.5, 0.31, 0.3, 0, 0.27)
    pp.create_sgen(net, 1, **{"p_mw": 0.05, "sn_mva": 0.06, **sgen})
    return net


def with_table(net, style="straightLineYValues", p_mw=(0, 0.02, 0.05)):
    net["q_capability_curve_table"] = pd.DataFrame(
        {
            "id_q_capability_curve": 4,
            "p_mw": p_mw,
            "q_min_mvar": [-0.001, -0.012, -0.006],
            "q_max_mvar": [0.0, 0.01, 0.015],
        }
    )
    columns = ["id_q_capability_characteristic", "curve_style", "reactive_capability_curve"]
    net.sgen.loc[0, columns] = [4, style, True]
    return net


def allowed(study, powers=POWERS):
    """Powers × (low, high): what is left of a command that is far too large."""
    law = case_of(study).droop()
    commands = np.array([-1, 1])[:, None] * law.reserve
    return law.capability.clip(commands, np.reshape(powers, (-1, 1, 1)))[..., 0]


def enforced(net, p_mw, q_mvar):
    net.sgen.loc[0, ["p_mw", "q_mvar"]] = [p_mw, q_mvar]
    pp.runpp(net, enforce_q_lims=True, numba=False, tolerance_mva=1e-10)
    return net.res_line.q_to_mvar[0]


def test_reactive_limits_set_the_reserve_and_turn_the_verdict():
    net = plant(min_q_mvar=-0.005, max_q_mvar=0.005)
    with pytest.warns(dc.DroopCertWarning, match="sgen 0: its own reactive limits"):
        certificate = dc.certify(dc.Study.from_net(net, limits_pu=(0.95, 1.055)))
    dc.apply(net, certificate)
    pp.runpp(net, run_control=True, enforce_q_lims=True, numba=False)
    assert certificate.verdict == "violated"
    assert net.res_bus.vm_pu[1] == pytest.approx(1.0611, abs=5e-5)
    assert 0 <= certificate.bus.vm_max_pu[1] + 1e-8 - net.res_bus.vm_pu[1] < 1e-4


@pytest.mark.parametrize(
    "limits",
    [
        {"min_q_mvar": -0.004},
        {"max_q_mvar": 0.0},
        {"min_q_mvar": -0.002, "max_q_mvar": 0.009, "scaling": 0.5},
        {"min_q_mvar": 0.001, "max_q_mvar": 0.003},
    ],
)
def test_one_sided_and_unequal_limits_clip_as_in_pandapower(limits):
    net = plant(**limits)
    study, scaling = dc.Study.from_net(net, q_max_mvar=0.02), net.sgen.scaling[0]
    expected = [enforced(net, 0.01, q / scaling) for q in (-0.02, 0.02)]
    np.testing.assert_allclose(allowed(study, 0.01 * scaling)[0], expected, atol=1e-9)
    np.testing.assert_allclose(allowed(study.scaled(2), 0.02)[0], 2 * np.array(expected), atol=1e-9)


@pytest.mark.parametrize("as_objects", [False, True])
def test_a_capability_table_clips_as_in_pandapower(as_objects):
    net = with_table(plant(scaling=2.0, min_q_mvar=0.0, max_q_mvar=0.0))
    if as_objects:
        create_q_capability_characteristics_object(net)
        net.q_capability_curve_table["q_max_mvar"] = 0.0
    study, powers = dc.Study.from_net(net, q_max_mvar=0.1), np.array([0.007, 0.031, 0.06])
    if not as_objects:
        create_q_capability_characteristics_object(net)
    expected = [[enforced(net, p, q) for q in (-0.05, 0.05)] for p in powers]
    np.testing.assert_allclose(allowed(study, 2 * powers), expected, atol=1e-9)


def test_a_fixed_power_factor_is_clipped_by_the_limits():
    net = plant(min_q_mvar=-0.008, max_q_mvar=0.008)
    certificate = dc.certify(dc.Study.from_net(net, curve=dc.Curve.power_factor(0.9)))
    assert enforced(net, 0.05, -0.4843 * 0.05) == pytest.approx(-0.008)
    assert 0 <= certificate.bus.vm_max_pu[1] + 1e-8 - net.res_bus.vm_pu[1] < 0.003


def test_a_table_in_steps_keeps_both_readings():
    study = dc.Study.from_net(with_table(plant(), "constantYValue"))
    np.testing.assert_allclose(allowed(study, [0.01, 0.035]), [[-0.001, 0], [-0.009, 0.01]])


def test_limits_that_cannot_bind_leave_the_law_as_it_is():
    study = dc.Study.from_net(plant(min_q_mvar=-1.0, max_q_mvar=1.0))
    assert not case_of(study).droop().capability.limited.any()


def test_bad_limits_are_named():
    nets = {
        "sgen 0: min_q_mvar lies above": plant(min_q_mvar=0.1, max_q_mvar=0.0),
        "sgen 0: the points .* out of order": with_table(plant(), p_mw=(0, 0.05, 0.02)),
        "sgen 0: its capability table has a gap": with_table(plant(), p_mw=(0, np.nan, 0.05)),
    }
    for cause, net in nets.items():
        with pytest.raises(dc.InputError, match=cause):
            dc.Study.from_net(net)


def test_a_table_value_outside_the_limits_is_named_or_refused():
    net = plant(q_mvar=0.01, max_q_mvar=0.005)
    assert "q_mvar may lie outside" in " ".join(pressing_notes(dc.Study.from_net(net)))
    pp.set_user_pf_options(net, enforce_q_lims=True)
    with pytest.raises(dc.InputError, match="sgen 0: .* where enforce_q_lims clips it"):
        dc.Study.from_net(net)
    net.sgen["q_mvar"] = 0.004
    assert allowed(dc.Study.from_net(net), 0)[0, 1] == 0.005


def test_an_inverter_that_puts_active_power_first_has_nothing_left_at_full_sun():
    net = plant(sn_mva=0.05)
    curve = QVCurve([0, 0.93, 0.97, 1.03, 1.07, 2], [0.4843, 0.4843, 0, 0, -0.4843, -0.4843])
    DERController(net, [0], q_model=QModelQVCurve(curve), saturate_sn_mva=0.05, q_prio=False)
    study = dc.Study.from_net(net)
    powers = np.linspace(0.04, 0.05, 41)
    taken = np.hypot(powers, allowed(study, powers)[:, 0]) / 0.05
    assert taken.max() <= 1 + 1e-12 and taken[powers > 0.044].min() > 0.997
    assert not [note for note in study.notes if "exceeds sn_mva" in note]
    pp.runpp(net, run_control=True, numba=False)
    assert 0 <= dc.certify(study).bus.vm_max_pu[1] + 1e-8 - net.res_bus.vm_pu[1] < 0.003


@pytest.mark.parametrize("area", ["PQArea4105", "PQVArea4110", "PQVArea4120V2", "PQAreaSTATCOM"])
def test_the_area_of_a_der_controller_is_the_capability(area):
    if area in ("PQArea4105", "PQVArea4110"):
        pytest.importorskip("shapely")
    arguments = {"PQArea4105": [2], "PQAreaSTATCOM": [-0.1, 0.2]}.get(area, [])
    net, made = plant(sn_mva=0.05), getattr(PQVAreas, area)(*arguments)
    DERController(net, [0], pqv_area=made)
    study = dc.Study.from_net(net, q_max_mvar=0.04)
    expected = getattr(made, "pq_area", made).q_flexibility(np.array(POWERS) / 0.05) * 0.05
    np.testing.assert_allclose(allowed(study), expected, atol=1e-9)
    assert any("by voltage" in note for note in study.notes) == area.startswith("PQV")


def test_the_grid_codes_inverter_is_not_counted_on_at_night():
    net = plant(0.96, p_mw=0.03, sn_mva=0.04)
    pp.create_load(net, 1, 0.05, 0.016)
    assumed, by_code = (dc.certify(dc.Study.from_net(net, capability=c)) for c in (None, "code"))
    net.sgen["p_mw"] = 0.0
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[1] == pytest.approx(0.8879, abs=5e-5)
    assert by_code.bus.vm_min_pu[1] <= net.res_bus.vm_pu[1] + 1e-8 < assumed.bus.vm_min_pu[1]
    assert [any("at night" in text for text in c.assumptions) for c in (assumed, by_code)] == [1, 0]


@pytest.mark.parametrize(("sn_mva", "warned"), [(0.03, 1), (0.0505, 1), (0.0506, 0), (0.056, 0)])
def test_a_reserve_beyond_the_rating_is_warned_about(sn_mva, warned):
    notes = pressing_notes(dc.Study.from_net(plant(sn_mva=sn_mva)))
    assert sum("exceeds sn_mva" in note for note in notes) == warned


def test_caps_that_a_user_may_overlook_are_named():
    net = plant(sn_mva=0.04)
    study = dc.Study.from_net(net, volt_watt="tor")
    assert "1 with a cap on active power" in repr(study)
    assert any("below its peak even at low voltage" in note for note in pressing_notes(study))
    dc.apply(net, dc.certify(study))
    pp.runpp(net, run_control=True, numba=False)
    assert net.sgen.p_mw[0] == pytest.approx(0.04)
    again = dc.Study.from_net(net)
    assert again.inverters.p_max_mw[0] == 0.05
    assert any("Its capability and caps go with it" in note for note in pressing_notes(again))
