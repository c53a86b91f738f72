"""Limits by bus and branch, real inverters as a user states them, and the cautious study."""

import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._verbs.study import case_of, pressing_notes, rules_of, with_new_inverters
from tests.nets.small_nets import village

NAN = np.nan


@pytest.fixture
def net():
    net = village()
    net.bus["min_vm_pu"] = [1.0, 0.0, NAN, 0.95, 0.85]
    net.bus["max_vm_pu"] = [1.0, 2.0, 1.08, 1.03, 1.15]
    net.line["max_loading_percent"] = [NAN, 60.0, 120.0]
    net.sgen["sn_mva"] = [0.05, NAN]
    return net


def voltage_limits(study):
    return study.buses[["limit_min_pu", "limit_max_pu"]].to_numpy().tolist()


def loading_limits(study):
    case = case_of(study)
    return {case.grid.branches.name(row): share for row, share in enumerate(case.limits.loading)}


def most_q(study, *p_mw):
    allowed = case_of(study).droop().capability(np.array(p_mw))
    np.testing.assert_array_equal(allowed.low, -allowed.high)
    return np.minimum(allowed.high, study.inverters.q_max_mvar).tolist()


def noted(study, words):
    return [note for note in pressing_notes(study) if words in note]


def test_the_nets_limits_fill_their_gaps_from_the_default_and_exempt_the_head(net):
    study = dc.Study.from_net(net, limits_pu="net", max_loading_percent="net")
    expected = [[0, np.inf], [0.9, 1.1], [0.9, 1.08], [0.95, 1.03], [0.85, 1.15]]
    assert voltage_limits(study) == expected
    assert loading_limits(study) == {"line 0": 1, "line 1": 0.6, "line 2": 1.2, "trafo 0": 1}
    assert study.limits_pu == (0.95, 1.03)
    assert "limits by bus" in repr(study)
    assert not noted(study, "tighter")


def test_a_limit_counts_at_its_own_bus_only(net):
    net.load["scaling"] = 0.0
    pp.runpp(net, numba=False)
    between = net.res_bus.vm_pu[[3, 4]].mean()
    assert net.res_bus.vm_pu[3] > between + 0.002
    for bus, verdict in ((3, "violated"), (4, "certified")):
        limits = pd.DataFrame({"max_vm_pu": [between]}, index=[bus])
        assert dc.certify(dc.Study.from_net(net, limits_pu=limits), "none").verdict == verdict


def test_tighter_limits_in_the_net_are_named_with_their_setting(net):
    study = dc.Study.from_net(net)
    (voltage,), (loading,) = noted(study, "limits_pu='net'"), noted(study, "percent='net'")
    assert "0.95 to 1.03 pu, at bus 2, 3." in voltage
    assert "60 %, at line 1." in loading


def test_a_branch_without_a_rating_is_named(net):
    assert not noted(dc.Study.from_net(net), "no rating")
    net.line["max_i_ka"] = [NAN, 0.2, 0.0]
    pp.create_impedance(net, 4, pp.create_bus(net, 0.4), 0.1, 0.1, 1)
    assert noted(dc.Study.from_net(net), "line 0, 2; impedance 0: no rating")


def test_a_cautious_study_takes_the_careful_value_of_what_is_unstated(net):
    study = dc.Study.from_net(net)
    careful = pickle.loads(pickle.dumps(study)).cautious()
    expected = [[0.9, 1.1], [0.9, 1.1], [0.9, 1.08], [0.95, 1.03], [0.9, 1.1]]
    assert voltage_limits(careful) == voltage_limits(careful.cautious()) == expected
    assert loading_limits(careful)["line 1"] == 0.6
    assert most_q(careful, 0.01, 0) == pytest.approx([0.004843, 0])
    assert rules_of(careful)["capability"] == "code"
    assert noted(study, "at night") and not pressing_notes(careful)
    assert study.limits_pu == (0.9, 1.1)


def test_a_stated_value_stays_even_if_it_is_the_default(net):
    stated = {"limits_pu": (0.9, 1.1), "max_loading_percent": 100.0, "capability": "constant"}
    careful = dc.Study.from_net(net, **stated).cautious()
    assert voltage_limits(careful) == [[0.9, 1.1]] * 5
    assert set(loading_limits(careful).values()) == {1}
    assert most_q(careful, 0, 0) == careful.inverters.q_max_mvar.tolist()
    assert len(pressing_notes(careful)) == 3
    partly = dc.Study.from_net(net, capability={1: "constant"}).cautious()
    assert most_q(partly, 0, 0) == pytest.approx([0, 0.4843 * 0.02])
    assert noted(partly, "at night and at low power, from sgen 1.")


def test_a_value_in_a_scenario_is_stated(net, tmp_path):
    pp.to_json(net, str(tmp_path / "net.json"))
    text = 'format_version = 1\n[net]\nsource = "net.json"\n[study]\ncapability = "constant"\n'
    (tmp_path / "s.toml").write_text(text)
    careful = dc.Study.from_scenario(tmp_path / "s.toml").cautious()
    assert careful.limits_pu == (0.95, 1.03)
    assert most_q(careful, 0, 0) == careful.inverters.q_max_mvar.tolist()


def test_each_code_has_its_rule_for_part_load(net):
    net.sgen.loc[1, "p_mw"] = 0.004
    vde = dc.Study.from_net(net, capability="code", q_max_mvar={0: 0.01})
    assert most_q(vde, 0.01, 0.002) == pytest.approx([0.4843 * 0.01, 0.3287 * 0.002])
    assert most_q(vde, 0.03, -0.001) == pytest.approx([0.01, 0])
    ieee = dc.Study.from_net(net, capability="code", curve=["ieee1547b", "as4777b"])
    for load, share in ((0.049, 0), (0.051, 0.255), (0.1, 0.5), (0.2, 1), (0.7, 1)):
        expected = [share * 0.44 * 0.05, share * 0.4 * 0.004]
        assert most_q(ieee, load * 0.05, load * 0.004) == pytest.approx(expected)
    assert noted(ieee, "sgen 1: no rule for part load is known")


def test_points_and_caps_are_shares_of_the_rated_power_and_grow_with_it(net):
    study = dc.Study.from_net(
        net,
        q_max_mvar=0.01,
        capability=[(0, 0.2), (0.5, 1)],
        volt_watt=["as4777b", [(1.05, 0.9), (1.1, 0.4)]],
        p_cap_mw={1: 0.015},
    )
    for factor in (1, 3):
        scaled = with_new_inverters(study.scaled(factor), [2], 0.007)
        caps = case_of(scaled).no_control().caps
        q = most_q(scaled, 0.0125 * factor, 0, 0)
        assert q == pytest.approx([0.006 * factor, 0.002 * factor, 0.007])
        assert caps.fixed == pytest.approx([np.inf, 0.015 * factor, np.inf])
        watts = caps.by_voltage(np.array([255 / 230, 1.06, 1.2]))
        assert watts == pytest.approx([0.6 * 0.05 * factor, 0.8 * 0.02 * factor, np.inf])
        assert most_q(scaled.cautious(), 0, 0, 0)[2] == 0.007


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"max_loading_percent": 0}, "max_loading_percent must be positive"),
        ({"limits_pu": pd.DataFrame({"min_vm_pu": {3: 1.2}})}, "bus 3: the voltage limits cross"),
        ({"limits_pu": pd.DataFrame({"max_vm_pu": {3: 253}})}, "bus 3: max_vm_pu is not a number"),
        ({"limits_pu": pd.DataFrame({"max_vm_pu": {9: 1.1}})}, "bus 9: not in the net"),
        ({"limits_pu": pd.DataFrame({"high": {3: 1.1}})}, "needs the column min_vm_pu"),
        ({"volt_watt": {1: [(1.05, 0.5), (1.1, 1)]}}, "of sgen 1: the cap rises with voltage"),
        ({"volt_watt": {1: [(1.05, 1), (1.05, 0)]}}, "of sgen 1: the cap jumps"),
        ({"volt_watt": [(253, 1), (260, 0)]}, "Give it in per unit"),
        ({"volt_watt": "ieee1547b"}, "Did you mean 'ieee1547'"),
        ({"capability": {0: [(0.2, 1), (0.1, 0)]}}, "of sgen 0: the points are out of order"),
        ({"capability": [0.2, 1]}, "must be a name or a list of points"),
        ({"p_cap_mw": [0.01, -1]}, "p_cap_mw of sgen 1 must be at least 0"),
    ],
)
def test_a_bad_limit_is_named(net, arguments, cause):
    with pytest.raises(dc.InputError, match=cause):
        dc.Study.from_net(net, **arguments)


def test_bad_limits_in_the_net_matter_only_once_they_are_used(net):
    net.line.loc[1, "max_loading_percent"] = 0.0
    with pytest.raises(dc.InputError, match="line 1: max_loading_percent is 0 or less"):
        dc.Study.from_net(net).cautious()
    net.bus.loc[3, "min_vm_pu"] = 1.04
    with pytest.raises(dc.InputError, match="bus 3: the voltage limits cross"):
        dc.Study.from_net(net, max_loading_percent=80).cautious()
