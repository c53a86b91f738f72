"""Controllers from matrices, and in other studies than their own."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy import sparse

import pp_droopcert as dc
from tests.nets.line_trees import tree_net

GAIN = np.array([[0.4, 0.1], [0.0, 0.3]])


@pytest.fixture
def net():
    net = tree_net([0, 1, 2], [0.02] * 3, [0.03] * 3)
    pp.create_sgens(net, [2, 3], 0.02, index=[7, 4])
    return net


@pytest.fixture
def study(net):
    return dc.Study.from_net(net, q_max_mvar=0.01, head_pu=(1.0, 1.04))


def test_every_form_of_a_matrix_gives_the_same_gain(study):
    labelled = pd.DataFrame(GAIN, study.inverters.index, study.inverters.index)
    for form in (GAIN, GAIN.tolist(), sparse.coo_array(GAIN), labelled.iloc[::-1, ::-1]):
        controller = dc.Controller.from_matrix(study, form, offset_mvar={4: 0.002, 7: 0.001})
        np.testing.assert_array_equal(controller.gain, GAIN)
        assert controller.feedforward.offset_mvar.to_dict() == {7: 0.001, 4: 0.002}
    assert controller.links.to_numpy().tolist() == [[*study.inverters.index, 0.1]]


@pytest.mark.parametrize(
    ("gain", "terms", "message"),
    [
        (np.eye(3), {}, r"shape \(3, 3\)"),
        ([[1, 2], [3]], {}, "differ in length"),
        ([["1", "0"], ["0", "1"]], {}, "real numbers"),
        (1j * GAIN, {}, "real numbers"),
        ([[1, np.nan], [0, 1]], {}, "not finite in the row of sgen"),
        (pd.DataFrame(GAIN), {}, "(?s)missing.*0, 1: not among"),
        (GAIN, {"offset_mvar": [0.0]}, "1 values for 2 inverters"),
        (GAIN, {"head_gain_mvar": {7: 0.0}}, "sgen 4: missing"),
        (GAIN, {"offset_mvar": {7: 0.0, 4: np.inf}}, "offset_mvar of sgen 4"),
    ],
)
def test_a_bad_matrix_or_term_is_refused(study, gain, terms, message):
    with pytest.raises(dc.InputError, match=message):
        dc.Controller.from_matrix(study, gain, **terms)


@pytest.mark.parametrize(
    ("given", "hint"),
    [("drop", "Did you mean 'droop'"), ("c.json", "Controller.load"), (GAIN, "from_matrix")],
)
def test_a_wrong_controller_argument_says_what_to_pass(study, given, hint):
    with pytest.raises(dc.InputError, match=hint):
        dc.certify(study, given)


def test_the_order_of_the_inverters_does_not_matter(net, study):
    controller = dc.Controller.from_matrix(study, GAIN, offset_mvar=[0.001, -0.002])
    net.sgen = net.sgen.iloc[::-1]
    other = dc.Study.from_net(net, q_max_mvar=0.01, head_pu=(1.0, 1.04))
    pd.testing.assert_frame_equal(
        dc.simulate(other, controller).vm_pu, dc.simulate(study, controller).vm_pu, atol=1e-10
    )


def test_a_controller_keeps_its_curves_and_the_smaller_reserve(net, study):
    controller = dc.certify(study).controller
    reserves = pd.Series({7: 0.05, 4: 0.001})
    other = dc.Study.from_net(net, q_max_mvar=reserves, curve="as4777a", head_pu=1.08)
    q = dc.simulate(other, controller).q_mvar.iloc[0]
    assert q.to_dict() == pytest.approx({7: -0.01, 4: -0.001})
    with pytest.raises(dc.NoCertificate, match="sgen 4"):
        dc.certify(other, controller)


def test_other_inverters_are_refused_all_at_once(net, study):
    controller = dc.Controller.from_matrix(study, GAIN)
    net.sgen = net.sgen.rename({4: 5})
    net.sgen.loc[7, "bus"] = 1
    with pytest.raises(dc.InputError, match=r"(?s)sgen 4: in.*sgen 5: among.*7 \(bus 2, now 1\)"):
        dc.certify(dc.Study.from_net(net), controller)


def test_another_head_is_refused_only_where_its_voltage_is_read(net, study):
    other = dc.Study.from_net(net, q_max_mvar=0.01, head_bus=1, head_pu=1.0)
    assert dc.certify(other, dc.Controller.from_matrix(study, GAIN)).within_limits
    with pytest.raises(dc.InputError, match="head signal comes from another bus"):
        dc.certify(other, dc.Controller.from_matrix(study, GAIN, head_gain_mvar=0.01))
