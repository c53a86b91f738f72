import logging
import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pytest

import pp_droopcert as dc
from pp_droopcert._planning.hosting import voltage
from tests.nets import village
from tests.nets.random_nets import empty_net

LIMITS = (0.95, 1.06)


def one_line(*, rating_ka=10.0, load_mw=0.0, r_ohm=0.1, x_ohm=0.06):
    """20 kW of PV behind one impedance at 400 V."""
    net = empty_net()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, r_ohm, x_ohm, 0, rating_ka)
    pp.create_load(net, 1, load_mw)
    pp.create_sgen(net, 1, 0.02)
    return net


def power_at(vm, q_per_p=0.0, r=0.1 / 0.16, x=0.06 / 0.16):
    """The MW that lift that line's end to `vm`: 1 = u − 2 (r p + x q) + |z|² |s|² / u."""
    u = vm**2
    return min(np.roots([(r * r + x * x) * (1 + q_per_p**2) / u, -2 * (r + x * q_per_p), u - 1]))


def just_below(found, exact, tolerance=0.006):
    return exact * (1 - tolerance) <= found <= exact * (1 + 1e-9)


@pytest.mark.parametrize(("controller", "q_per_p"), [("none", 0.0), ("droop", -0.4843)])
def test_one_line_takes_what_the_closed_form_says(controller, q_per_p):
    capacity = dc.hosting_capacity(dc.Study.from_net(one_line()), controller)
    exact = power_at(1.1, q_per_p)
    assert just_below(capacity.factor * 0.02, exact, 0.02)
    assert just_below(capacity.bus.p_mw[1] + 0.02, exact, 0.02)
    assert (capacity.stopped_by, capacity.first_limit) == ("voltage", "voltage")
    assert (capacity.limiting_bus, capacity.limiting_side) == (1, "high")
    assert capacity.certificate.within_limits and capacity.certificate.method == "settled"


def test_the_overload_of_one_line_is_where_pandapower_reaches_100_percent():
    net = one_line(rating_ka=0.1)
    capacity = dc.hosting_capacity(dc.Study.from_net(net, head_pu=(0.97, 1.02)), "none")
    assert (capacity.first_limit, capacity.overloaded_branch) == ("overload", "line 0")
    assert "comes first: line 0" in repr(capacity) and "not proved" in repr(capacity)
    assert capacity.trials.within_limits[capacity.overload_factor]
    net.ext_grid.vm_pu = 0.97
    for power in (0.02 * capacity.overload_factor, 0.02 + capacity.bus.overload_p_mw[1]):
        net.sgen.p_mw = power
        pp.runpp(net)
        assert just_below(net.res_line.loading_percent[0], 100)


@pytest.mark.parametrize("controller", ["none", "droop"])
@pytest.mark.parametrize("envelope", [{}, {"margin": 0.1}, {"envelope": "box"}], ids=str)
def test_a_net_that_is_built_at_the_factor_is_at_its_limit(controller, envelope):
    def built(factor):
        net = village.village()
        net.sgen[["p_mw", "sn_mva"]] *= factor
        options = {"limits_pu": LIMITS, "head_pu": (1.0, 1.02), **envelope}
        return dc.Study.from_net(net, profiles=village.day(net), **options)

    capacity = dc.hosting_capacity(built(1), controller)
    again = dc.certify(built(capacity.factor), controller)
    assert again.within_limits and capacity.first_limit == "voltage"
    assert np.allclose(again.bus.vm_max_pu, capacity.certificate.bus.vm_max_pu, rtol=0, atol=1e-6)
    assert not dc.certify(built(capacity.factor * 1.0051), controller).within_limits
    assert 0 <= LIMITS[1] - capacity.certificate.witness().vm_pu < 0.003


@pytest.mark.parametrize("limits", [(0.9, 1.1), (0.95, 1.042)])
def test_simbench_keeps_its_limits_in_ac_at_the_factor(simbench_net, limits):
    study = dc.Study.from_net(simbench_net("1-LV-rural1--2-sw"), limits_pu=limits)
    capacity = dc.hosting_capacity(study)
    year = dc.simulate(study.scaled(capacity.factor))
    assert year.converged.all()
    assert limits[0] <= year.vm_pu.min().min() and year.vm_pu.max().max() <= limits[1]
    assert capacity.first_limit != "no_certificate"
    if capacity.first_limit == "voltage":
        assert limits[1] - capacity.certificate.witness().vm_pu < 0.003
    costs = dc.simulate(study.scaled(capacity.overload_factor)).costs
    assert just_below(max(costs.line_loading_percent, costs.trafo_loading_percent), 100)
    assert costs.most_loaded_branch == capacity.overloaded_branch


@pytest.mark.parametrize(
    ("upper", "stop", "step"), [(1.1, "no_certificate", 1.0201), (1.066, "voltage", 1.0051)]
)
def test_far_beyond_the_overload_the_factor_is_still_the_edge_of_certify(
    simbench_net, upper, stop, step
):
    study = dc.Study.from_net(simbench_net("1-LV-rural1--2-sw"), limits_pu=(0.9, upper))
    capacity = dc.hosting_capacity(study)
    assert capacity.stopped_by == stop and capacity.factor > 8 * capacity.overload_factor
    there = dc.certify(study.scaled(capacity.factor))
    assert there.within_limits and there.bus.equals(capacity.certificate.bus)
    assert there.bus.vm_max_pu.max() <= capacity.trials.vm_max_pu[capacity.factor] <= upper
    if stop == "voltage":
        assert not dc.certify(study.scaled(capacity.factor * step)).within_limits
    else:
        with pytest.raises(dc.NoCertificate):
            dc.certify(study.scaled(capacity.factor * step))
        assert "reserves are too large" in repr(capacity)


def test_the_last_trial_tightens_its_band_until_the_reserves_hold_too(simbench_net):
    def pushed(study):
        offset = -0.03 * study.inverters.q_max_mvar
        return dc.Controller.from_matrix(study, np.eye(len(offset)), offset_mvar=offset)

    study = dc.Study.from_net(simbench_net("1-LV-rural1--2-sw"))
    capacity = dc.hosting_capacity(study, pushed(study))
    assert capacity.stopped_by == "no_certificate" and capacity.certificate.within_limits
    refused = study.scaled(capacity.trials.index[capacity.trials.index > capacity.factor][0])
    with pytest.raises(dc.NoCertificate):
        dc.certify(refused, pushed(refused))


def test_a_design_is_made_for_the_size_with_the_arguments_given():
    study = village.study(limits_pu=LIMITS)
    capacity = dc.hosting_capacity(study, "design", mask="local", buses=[22])
    assert capacity.factor > dc.hosting_capacity(study, "droop").factor
    assert capacity.design.links.empty and capacity.certificate.within_limits
    assert np.allclose(
        capacity.design.inverters.reserve_mvar, capacity.factor * study.inverters.q_max_mvar
    )
    assert dc.validate(capacity.certificate, corners=16).holds
    costs = dc.simulate(*_designed(study.scaled(capacity.overload_factor))).costs
    assert 95 < max(costs.line_loading_percent, costs.trafo_loading_percent) <= 100
    assert capacity.bus.p_mw[22] > 0


def _designed(study):
    return study, dc.synthesize(study, mask="local").controller


def test_a_given_controller_grows_with_the_inverters():
    def controller(study, factor):
        gain = [[0.5, 0.1, 0], [0, 0.5, 0], [0, 0, 0.5]]
        terms = {"offset_mvar": -0.002 * factor, "head_gain_mvar": 0.01 * factor}
        return dc.Controller.from_matrix(study, gain, power_gain_mvar_per_mw=-0.1, **terms)

    study = village.study(limits_pu=LIMITS)
    capacity = dc.hosting_capacity(study, controller(study, 1))
    grown = study.scaled(capacity.factor)
    by_hand = dc.certify(grown, controller(grown, capacity.factor))
    assert np.allclose(by_hand.bus.vm_max_pu, capacity.certificate.bus.vm_max_pu, rtol=0, atol=1e-6)
    assert 0 <= by_hand.margin_pu < 0.001 and capacity.controller == "coordinated"


@pytest.mark.parametrize("name", ["none", "droop"])
def test_a_named_controller_and_its_object_agree(name):
    study = village.study(limits_pu=(0.9, 1.08 if name == "none" else 1.06))
    by_name = dc.hosting_capacity(study, name, buses=[14])
    given = dc.hosting_capacity(study, dc.certify(study, name).controller, buses=[14])
    assert given.factor == pytest.approx(by_name.factor)
    assert given.bus.p_mw[14] == pytest.approx(by_name.bus.p_mw[14]) and given.bus.p_mw[14] > 0


@pytest.mark.parametrize(
    ("controller", "options"),
    [("none", {}), ("droop", {}), ("droop", {"curve": "ieee1547b"}), ("droop", {"profile_of": 0})],
    ids=str,
)
def test_a_plant_that_is_built_at_its_size_is_at_the_limit(controller, options):
    limits = (0.9, 1.075 if controller == "none" else 1.06)

    def with_plant(size):
        net = village.village()
        profiles = village.day(net)
        new = pp.create_sgen(net, 15, size)
        sun = profiles["sgen", "p_mw"][0] / 0.04
        profiles["sgen", "p_mw"][new] = size * sun
        if "profile_of" not in options:
            # Each hour twice, with the plant off and at its peak.
            profiles = {
                key: frame.iloc[[*range(24)] * 2].reset_index(drop=True)
                for key, frame in profiles.items()
            }
            profiles["sgen", "p_mw"][new] = np.repeat([0.0, size], 24)
        curve = {new: options.get("curve", "vde4105")}
        return dc.Study.from_net(net, profiles=profiles, curve=curve, limits_pu=limits)

    study = village.study(limits_pu=limits)
    row = dc.hosting_capacity(study, controller, buses=[15], **options).bus.loc[15]
    assert dc.certify(with_plant(row.p_mw), controller).margin_pu > -1e-6
    beyond = dc.certify(with_plant(row.p_mw * 1.02), controller)
    assert not beyond.within_limits
    assert (row.stopped_by, row.limiting_bus) == ("voltage", beyond.limiting_bus)
    costs = dc.simulate(with_plant(row.overload_p_mw), controller).costs
    assert just_below(max(costs.line_loading_percent, costs.trafo_loading_percent), 100)
    assert row.overloaded_branch == costs.most_loaded_branch
    assert row.first_limit == ("overload" if row.overload_p_mw < row.p_mw else "voltage")


def test_the_bus_table_is_computed_only_when_it_is_read(caplog):
    with caplog.at_level(logging.INFO, "pp_droopcert"):
        capacity = dc.hosting_capacity(village.study(), "none")
        capacity._repr_html_()
        assert "bus 11" not in caplog.text
        assert capacity.bus.index.tolist() == [11, 12, 13, 14, 15, 21, 22]
        assert "bus 11, 1 of 7" in caplog.text
    assert capacity.bus.p_mw[[11, 12, 13, 14]].is_monotonic_decreasing


def test_a_head_takes_any_plant():
    row = dc.hosting_capacity(village.study(), "none", buses=[10]).bus.loc[10]
    assert row.p_mw == row.overload_p_mw == math.inf


def test_a_grid_beyond_its_limits_says_so_and_gives_the_size_that_would_do():
    capacity = dc.hosting_capacity(dc.Study.from_net(one_line(), limits_pu=(0.9, 1.005)), "none")
    assert capacity.verdict_today == "violated" and "already violates" in repr(capacity)
    assert just_below(capacity.factor * 0.02, power_at(1.005), 0.02)
    assert (capacity.bus.p_mw[1], capacity.bus.limiting_bus[1]) == (0, 1)


def test_an_undervoltage_is_cured_by_more_reserve_but_not_without_control():
    net = one_line(load_mw=0.1, x_ohm=0.1)
    study = dc.Study.from_net(net, limits_pu=(0.945, 1.06))
    cured, lost = (dc.hosting_capacity(study, name) for name in ("droop", "none"))
    assert cured.verdict_today == lost.verdict_today == "violated"
    assert cured.factor > 1 and cured.certificate.within_limits and cured.limiting_side == "high"
    assert (lost.factor, lost.stopped_by, lost.limiting_side) == (0, "voltage", "low")
    assert not lost.certificate.within_limits and "No factor is found" in repr(lost)


def test_the_lack_of_a_certificate_is_named():
    study = dc.Study.from_net(one_line(r_ohm=0.01, x_ohm=0.3), limits_pu=(0.3, 1.9))
    capacity = dc.hosting_capacity(study, "none")
    assert capacity.stopped_by == "no_certificate" and "lack of a certificate" in repr(capacity)
    assert capacity.certificate.within_limits and math.isnan(capacity.overload_factor)
    with pytest.raises(dc.NoCertificate):
        dc.certify(study.scaled(capacity.factor * 1.021), "none")
    too_large = dc.hosting_capacity(study.scaled(capacity.factor * 2), "none")
    assert too_large.verdict_today == "no_certificate"
    assert too_large.factor == pytest.approx(0.5, rel=0.03)


def test_a_guess_never_stands_in_for_a_certificate(monkeypatch):
    study = village.study(limits_pu=LIMITS)
    honest = dc.hosting_capacity(study)
    monkeypatch.setattr(voltage, "voltage_slack", lambda case, law: np.ones(1))
    assert dc.hosting_capacity(study).factor == pytest.approx(honest.factor, rel=0.005)


def test_loads_that_no_grid_can_carry_have_no_answer():
    with pytest.raises(dc.NoCertificate, match="Neither today's size nor"):
        dc.hosting_capacity(dc.Study.from_net(one_line(load_mw=1.0)), "none")


def test_a_load_that_overloads_by_itself_does_so_at_any_size():
    capacity = dc.hosting_capacity(dc.Study.from_net(one_line(rating_ka=0.05, load_mw=0.05)))
    assert (capacity.overload_factor, capacity.first_limit) == (0, "overload")
    assert "Overloaded at any size: line 0" in repr(capacity)
    assert capacity.safe_factor == 0 and "No size is proved" in repr(capacity)


def test_pv_at_the_head_is_not_limited():
    net = one_line()
    net.sgen.bus = 0
    capacity = dc.hosting_capacity(dc.Study.from_net(net))
    assert (capacity.stopped_by, capacity.overload_factor) == ("search_limit", math.inf)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"controller": "desing"}, "Did you mean 'design'"),
        ({"controller": 3}, "controller must be"),
        ({"mask": "local"}, "need controller='design'"),
        ({"controller": "design", "mask": "near"}, "mask is 'near'"),
        ({"controller": "design", "masc": "local"}, "Did you mean 'mask'"),
        ({"buses": [14, 99]}, "bus 99 is not"),
        ({"curve": "vde"}, "curve is 'vde'"),
        ({"profile_of": 7}, "profile_of must be one of"),
    ],
)
def test_wrong_arguments_are_refused(arguments, message):
    with pytest.raises(dc.InputError, match=message):
        dc.hosting_capacity(village.study(), **arguments)


def test_a_net_is_not_a_study():
    with pytest.raises(dc.InputError, match="takes a Study"):
        dc.hosting_capacity(one_line())


@pytest.mark.parametrize("controller", ["none", "droop"])
@pytest.mark.parametrize("idle_plants", [0, 1])
def test_a_net_without_pv_has_a_capacity_by_bus(controller, idle_plants):
    net = one_line()
    net.sgen = net.sgen.iloc[:idle_plants].assign(p_mw=0.0)
    capacity = dc.hosting_capacity(dc.Study.from_net(net), controller)
    assert math.isnan(capacity.factor) and math.isnan(capacity.safe_factor)
    assert capacity.stopped_by == "no_pv" and "safe_p_mw" in repr(capacity)
    exact = power_at(1.1, -0.4843 * (controller == "droop"))
    assert just_below(capacity.bus.safe_p_mw[1], exact, 0.02)
    assert capacity.bus.safe_p_mw[1] == capacity.bus.p_mw[1]


@pytest.mark.parametrize(("controller", "percent"), [("none", 60), ("none", 130), ("droop", 100)])
def test_the_safe_size_is_where_pandapower_reaches_the_loading_limit(controller, percent):
    study = dc.Study.from_net(
        one_line(rating_ka=0.1), limits_pu=(0.9, 1.07), max_loading_percent=percent
    )
    capacity = dc.hosting_capacity(study, controller)
    assert capacity.safe_factor < capacity.factor
    first, second = repr(capacity).splitlines()[:2]
    assert f"{capacity.safe_factor:.4g}"[:3] in first and "loading of line 0" in second
    assert dc.certify(study.scaled(capacity.safe_factor), controller).safe
    for power in (0.02 * capacity.safe_factor, 0.02 + capacity.bus.safe_p_mw[1]):
        net = one_line(rating_ka=0.1)
        net.sgen.p_mw = power
        dc.apply(net, dc.certify(dc.Study.from_net(net), controller))
        pp.runpp(net, run_control=True)
        assert just_below(net.res_line.loading_percent[0], percent, 0.01)


def test_a_grid_that_is_overloaded_today_takes_no_plant_and_less_pv():
    capacity = dc.hosting_capacity(dc.Study.from_net(one_line(rating_ka=0.02)), "none")
    assert 0.69 < capacity.safe_factor < 0.7 < 1 < capacity.factor
    assert capacity.bus.safe_p_mw[1] == 0 < capacity.bus.p_mw[1]
    assert "Already today: Violated loading" in repr(capacity)


def test_the_voltage_limit_of_each_bus_counts():
    net = village.village()
    net.bus["max_vm_pu"] = 1.1
    net.bus.loc[12, "max_vm_pu"] = 1.04
    capacity = dc.hosting_capacity(dc.Study.from_net(net, limits_pu="net"), "none")
    assert capacity.limiting_bus == 12 and "the limit of 1.04 pu" in repr(capacity)
    assert capacity.trials.vm_max_pu[capacity.factor] == capacity.certificate.bus.vm_max_pu.max()
    net.sgen.p_mw *= capacity.factor
    net.load[["p_mw", "q_mvar"]] = 0.0
    pp.runpp(net)
    assert 1.039 < net.res_bus.vm_pu[12] <= 1.04


@pytest.mark.parametrize("given", [False, True])
def test_a_new_plant_has_the_studys_capability_and_the_others_keep_their_caps(given):
    net = one_line(load_mw=0.06)
    study = dc.Study.from_net(net, limits_pu=(0.955, 1.06), capability="code", p_cap_mw=0.01)
    controller = dc.certify(study).controller if given else "droop"
    capacity = dc.hosting_capacity(study, controller)
    pp.create_sgen(net, 1, capacity.bus.p_mw[1])
    built = dc.Study.from_net(net, limits_pu=(0.955, 1.06), capability="code", p_cap_mw={0: 0.01})
    margins = dc.certify(built).bus.loc[1]
    assert 1.0595 < margins.vm_max_pu <= 1.06
    assert capacity.certificate.bus.vm_max_pu[1] == pytest.approx(
        dc.certify(study.scaled(capacity.factor)).bus.vm_max_pu[1]
    )


def test_the_plots_show_the_result():
    capacity = dc.hosting_capacity(village.study(), "none", buses=[10, 12, 14])
    upright = [line.get_xdata()[0] for line in capacity.plot().lines]
    assert capacity.factor in upright and capacity.overload_factor in upright
    bars = [bar.get_height() for bar in capacity.plot(kind="buses").patches]
    assert bars[:2] == capacity.bus.safe_p_mw[[14, 12]].tolist()
    assert set(capacity.bus.p_mw[[14, 12]]) <= set(bars)
    plt.close("all")


def test_the_result_can_be_sent_to_another_process():
    capacity = dc.hosting_capacity(village.study(), "none", buses=[14])
    received = pickle.loads(pickle.dumps(capacity))
    assert received.factor == capacity.factor
    assert received.bus.equals(capacity.bus)


def test_what_a_larger_plant_puts_in_doubt_is_warned_of():
    study = dc.Study.from_net(one_line(x_ohm=0.2, rating_ka=0.3))
    assert not any("steep" in text for text in dc.certify(study).assumptions)
    with pytest.warns(dc.DroopCertWarning, match=r"At factor [\d.]+: The curves are steep"):
        capacity = dc.hosting_capacity(study, buses=[1])
    assert dc.stability(study.scaled(capacity.safe_factor)).max_update_interval_s < 10 / 3
    assert f"At factor {capacity.safe_factor:.4g}"[:13] in repr(capacity)
    with pytest.warns(dc.DroopCertWarning, match="safe_p_mw at bus 1 .* The curves are steep"):
        assert capacity.bus.safe_p_mw[1] > 0
