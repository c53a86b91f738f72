"""The pandapower controller, in pandapower's own loops."""

import copy
import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, run_control
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import pp_droopcert as dc
from pp_droopcert._pandapower.controller.readings import voltage_response
from pp_droopcert._verbs.controller import controller_text
from pp_droopcert.control import DroopControl
from tests.nets.line_trees import tree_net

DATA = Path(__file__).parent / "data"


def sample(head_pu=1.02, **switches):
    net = tree_net([0, 1], [0.03, 0.03], [0.04, 0.04])
    pp.create_sgens(net, [1, 2], [0.03, 0.04], index=[3, 8])
    net.ext_grid["vm_pu"] = head_pu
    DroopControl(net, json.loads((DATA / "controller_v1.json").read_text()), **switches)
    return net


def assert_sample_law(net, links=True, head_signal=True):
    """The law of the sample file, written out."""
    vm, p = net.res_bus.vm_pu, net.res_sgen.p_mw
    y0 = 1 - vm[0] ** 2 if head_signal else -0.01
    z3 = np.interp(vm[1], [0.93, 0.97, 1.03, 1.07], [0.012, 0, 0, -0.012])
    z8 = np.interp(vm[2] ** 2, [0.9**2, 1.1**2], [0.019, -0.021])
    wanted = [0.5 * z3 + 0.25 * z8 * links + 0.001 + 0.05 * y0, 0.6 * z8 - 0.1 * p[8] + 0.02 * y0]
    reserve = np.array([0.012, 0.021])
    np.testing.assert_allclose(net.res_sgen.q_mvar, np.clip(wanted, -reserve, reserve), atol=3e-9)


@pytest.mark.parametrize("head_pu", [0.9, 1.03, 1.12])
@pytest.mark.parametrize("scaling", [1.0, 0.6])
def test_the_law_holds_for_the_powers_as_injected(head_pu, scaling):
    net = sample(head_pu)
    net.sgen["scaling"] = scaling
    pp.runpp(net, run_control=True)
    assert_sample_law(net)
    assert (net.res_sgen.q_mvar[3] == pytest.approx(-0.012)) == (head_pu == 1.12)


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("head_signal", [True, False])
def test_links_and_head_signal_can_be_switched_off(links, head_signal):
    net = sample(1.03)
    pp.runpp(net, run_control=True)
    controller = net.controller.object[0]
    controller.use_links, controller.use_head_signal = links, head_signal
    pp.runpp(net, run_control=True)
    assert_sample_law(net, links, head_signal)


@pytest.mark.parametrize("table", ["sgen", "line"])
def test_the_state_of_an_inverter_that_is_off_counts_as_zero(table):
    net, reference = sample(1.03), sample(1.03, use_links=False)
    for each in (net, reference):
        each[table].loc[each[table].index[1], "in_service"] = False
        pp.runpp(each, run_control=True)
    assert net.res_sgen.q_mvar[3] == pytest.approx(reference.res_sgen.q_mvar[3], abs=1e-10)
    assert net.res_sgen.q_mvar[3] < -1e-3
    assert net.sgen.q_mvar[8] == 0


def test_a_removed_inverter_is_named():
    net = sample()
    net.sgen = net.sgen.drop(index=8)
    with pytest.raises(dc.InputError, match="sgen 8: under DroopControl"):
        pp.runpp(net, run_control=True)


@pytest.mark.parametrize(
    "through",
    [copy.deepcopy, lambda net: pp.from_json_string(pp.to_json(net))],
    ids=["deepcopy", "json"],
)
def test_it_survives_copying_after_a_run(through):
    net = sample(use_links=False)
    pp.runpp(net, run_control=True)
    restored = through(net)
    assert vars(restored.controller.object[0]) == vars(net.controller.object[0])
    restored.ext_grid["vm_pu"] = 1.04
    pp.runpp(restored, run_control=True)
    assert_sample_law(restored, links=False)


@pytest.mark.parametrize("reader", [pp.from_json, dc.read_net], ids=["pandapower", "read_net"])
def test_a_net_saved_by_version_1_still_runs_the_same(reader):
    net = reader(str(DATA / "net_with_controller_v1.json"))
    pp.runpp(net, run_control=True)
    assert_sample_law(net)
    np.testing.assert_allclose(net.res_sgen.q_mvar, [-0.00277781787, -0.00902676288], atol=1e-9)
    assert len(dc.Study.from_net(net).inverters) == 2


def test_a_time_series_beside_a_const_control_on_the_same_sgen():
    net = sample()
    net.sgen["scaling"] = [0.8, 1.2]
    profile = pd.DataFrame({3: [0.0, 0.03, 0.06, 0.01], 8: [0.0, 0.05, 0.02, 0.04]})
    study = dc.Study.from_net(net, profiles={("sgen", "p_mw"): profile}, q_max_mvar=0.03)
    expected = dc.simulate(study, dc.Controller.load(DATA / "controller_v1.json"))
    ConstControl(net, "sgen", "p_mw", [3, 8], [3, 8], DFData(profile))
    writer = OutputWriter(net, log_variables=[("res_bus", "vm_pu"), ("res_sgen", "p_mw")])
    run_timeseries(net, range(4), verbose=False)
    np.testing.assert_allclose(writer.output["res_sgen.p_mw"], profile * [0.8, 1.2])
    np.testing.assert_allclose(writer.output["res_bus.vm_pu"], expected.vm_pu, atol=1e-8, rtol=0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("width", [1e-2, 1e-5])
def test_steep_curves_settle_in_a_few_power_flows(seed, width):
    rng = np.random.default_rng(seed)
    net = tree_net(
        [int(rng.integers(i + 1)) for i in range(12)], *rng.uniform(0.005, 0.04, (2, 12))
    )
    buses = [0, 5, 5, *rng.integers(1, 13, 9)]
    pp.create_sgens(net, buses, rng.uniform(0.01, 0.03, 12))
    net.ext_grid["vm_pu"] = 1.005
    knots = [1.01, 1.01 + width]
    study = dc.Study.from_net(net, curve=dc.Curve(knots, [0, -1]), q_max_mvar=0.03)
    DroopControl(net, json.loads(controller_text(dc.simulate(study).controller)))
    run_control(net, max_iter=7)
    q = net.res_sgen.q_mvar
    assert q.between(-0.0299, -0.0001).any()
    wanted = np.interp(net.res_bus.vm_pu[buses], knots, [0, -0.03])
    np.testing.assert_allclose(q, wanted, atol=1e-8 * 0.03 / width, rtol=0)


@pytest.mark.parametrize(
    "options", [{"algorithm": "bfsw"}, {"init": "results", "tolerance_mva": 1e-7}, {"numba": False}]
)
def test_other_power_flow_settings(options):
    net = sample(1.03)
    pp.runpp(net)
    pp.runpp(net, run_control=True, **options)
    reference = sample(1.03)
    pp.runpp(reference, run_control=True)
    np.testing.assert_allclose(net.res_bus.vm_pu, reference.res_bus.vm_pu, atol=2e-7, rtol=0)


@pytest.mark.parametrize("power", [0, 1])
def test_pandapowers_private_case_still_gives_the_voltage_response(power):
    net = tree_net([0, 1, 1], [0.03] * 3, [0.04] * 3)
    net.sn_mva = 5.0
    pp.create_sgen(net, 2, 0.05, 0.01)
    pp.runpp(net, tolerance_mva=1e-12)
    before, response = net.res_bus.vm_pu.copy(), voltage_response(net, np.arange(4), to_p=True)
    net.sgen[["p_mw", "q_mvar"][power]] += 1e-6
    pp.runpp(net, tolerance_mva=1e-12)
    np.testing.assert_allclose(
        response[power, :, 2], (net.res_bus.vm_pu - before) / 1e-6, atol=1e-5
    )
