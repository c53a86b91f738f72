"""Designs, placement and hosting capacity on meshes and under tap control, held against runpp."""

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl

import pp_droopcert as dc
from pp_droopcert._model.interval import Interval
from pp_droopcert._synthesis.curves import shapes
from pp_droopcert._verbs.synthesize.synthesize import safe_design
from tests.nets.random_nets import empty_net
from tests.synthesis.studies import bounds, forked_net


def ring():
    net = forked_net()
    pp.create_line_from_parameters(net, 4, 7, 1.0, 0.03, 0.03, 0.0, 1.0)
    return net


def regulated():
    """A transformer that holds 1.01 to 1.03 pu, and 8 MW of PV at the end of one line."""
    net = empty_net()
    head, (busbar, end) = pp.create_bus(net, 110.0), pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, head, 1.0)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -9, "tap_max": 9}
    taps |= {"tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, head, busbar, 16, 110, 20, 0.4, 12, 0, 0, **taps)
    pp.create_line_from_parameters(net, busbar, end, 1.0, 2.0, 2.0, 0.0, 0.4)
    pp.create_sgen(net, end, 8.0)
    DiscreteTapControl(net, 0, 1.01, 1.03)
    return net


def highest_at_rest(net, result):
    """With no load, and each tap starting from the stop that gives the highest voltage."""
    dc.apply(net, result)
    net.load[["p_mw", "q_mvar"]], net.trafo["tap_pos"] = 0.0, -9
    pp.runpp(net, run_control=True)
    return net.res_bus.vm_pu.max()


@pytest.mark.parametrize("form", ["coordinated", "curves"])
@pytest.mark.parametrize(
    ("build", "upper", "slack"), [(ring, 1.055, 1e-3), (regulated, 1.06, 0.016)]
)
def test_the_least_effort_keeps_a_limit_that_no_control_breaks(build, upper, slack, form):
    study = dc.Study.from_net(build(), limits_pu=(0.9, upper))
    assert dc.certify(study, "none").verdict == "violated"
    design = safe_design(study, form)
    assert design.certificate.safe and design.certificate.margin_pu < 1e-3
    assert upper - slack < highest_at_rest(build(), design) <= upper


def test_a_design_for_all_time_spends_nothing_on_a_push_that_the_tap_undoes():
    study = dc.Study.from_net(regulated(), head_pu=(0.98, 1.02), buses=[1])
    design = dc.synthesize(study)
    offset, by_head, _, middle = design.controller.feedforward.loc[0]
    assert abs(offset + by_head * middle) < 0.1 * study.inverters.q_max_mvar[0] < 0.02 * by_head
    uncontrolled = dc.certify(study, "none", "all_time")
    assert bounds(design.certificate).sum() < 0.75 * bounds(uncontrolled).sum()


def test_an_inverter_is_placed_where_a_design_for_each_bus_of_a_ring_is_best():
    def value(bus):
        net = ring()
        new = pp.create_sgen(net, bus, 0.0)
        study = dc.Study.from_net(net, inverters=[0, new], q_max_mvar={0: 0.004, new: 0.01})
        return bounds(dc.synthesize(study).certificate).sum()

    study = dc.Study.from_net(ring(), inverters=[0], q_max_mvar=0.004)
    placement = dc.place_inverters(study, 1, 0.01, candidates=[2, 5, 6])
    assert placement.buses == [min([2, 5, 6], key=value)]


@pytest.mark.parametrize(("build", "slack"), [(ring, 1e-3), (regulated, 0.016)])
def test_the_hosting_capacity_is_where_pandapower_reaches_the_limit(build, slack):
    capacity = dc.hosting_capacity(dc.Study.from_net(build(), limits_pu=(0.9, 1.08)), "none")
    net = build()
    net.sgen.p_mw *= capacity.safe_factor
    reached = highest_at_rest(net, dc.certify(dc.Study.from_net(net), "none"))
    assert capacity.safe_factor > 1 and 1.08 - slack < reached <= 1.08


def test_curves_are_lowered_where_no_proposal_passes_but_doing_nothing_would(monkeypatch):
    net = regulated()
    net.line.max_i_ka = 0.232
    study, full = dc.Study.from_net(net), np.array([[0.95, 0, 0.02, 0.02, 1, 1]])
    monkeypatch.setattr(shapes, "roundings", lambda found: [np.repeat(full, len(found), axis=0)])
    monkeypatch.setattr(shapes, "with_fixed_knots", lambda within, found: Interval(found, found))
    design = dc.synthesize(study, form="curves")
    assert design.certificate.safe
    assert -0.9 * design.inverters.reserve_mvar[0] < design.curves.q4_mvar[0] < 0
