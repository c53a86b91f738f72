"""Certificates, witnesses and explanations on three phases, as a user meets them."""

import numpy as np
import pandapower as pp
import pytest

import pp_droopcert as dc
from tests.nets.phased_nets import unbalanced_village, with_zero_sequence
from tests.nets.small_nets import village

pytestmark = pytest.mark.filterwarnings("ignore::pp_droopcert.DroopCertWarning")
VM = ["vm_a_pu", "vm_b_pu", "vm_c_pu"]


@pytest.fixture(scope="module")
def certificate():
    settings = {"phases": 3, "limits_pu": (0.98, 1.1), "max_loading_percent": 50}
    return dc.certify(dc.Study.from_net(unbalanced_village(), **settings))


def _solved(net):
    pp.runpp_3ph(net, numba=False)
    return net


def test_the_bus_table_spans_the_phases(certificate):
    table = certificate.bus
    assert table.index.tolist() == [0, 1, 2, 3, 4]
    assert table.vm_min_pu.equals(table.filter(regex="vm_._min").min(axis=1))
    assert table.vm_max_pu.equals(table.filter(regex="vm_._max").max(axis=1))
    assert certificate.margin_pu == pytest.approx(table.vm_b_min_pu[3] - 0.98)
    assert certificate.inverters.index.equals(certificate.study.inverters.index)


def test_the_summary_names_the_phase(certificate):
    assert (certificate.limiting_bus, certificate.limiting_phase) == (3, "b")
    assert (certificate.verdict, certificate.loading_verdict) == ("violated", "violated")
    for words in ("Limiting phase b of bus 3", "at phase b of line 0", "Unbalance: at most 1.0"):
        assert words in repr(certificate)


@pytest.mark.parametrize("side, phase", [("low", "b"), ("high", "a"), ("high", "c")])
def test_runpp_3ph_shows_a_witness(certificate, side, phase):
    witness = certificate.witness(3, side, phase=phase)
    result = _solved(witness.to_net()).res_bus_3ph
    assert witness.phase == phase
    assert (
        witness.bound_pu == certificate.bus[f"vm_{phase}_{'min' if side == 'low' else 'max'}_pu"][3]
    )
    assert result[f"vm_{phase}_pu"][3] == pytest.approx(witness.vm_pu, abs=1e-6)
    assert np.allclose(result[VM], witness.voltages.unstack(), rtol=0, atol=1e-6)
    assert 0 <= witness.gap_pu < 0.004
    assert (result.unbalance_percent <= certificate.bus.unbalance_max_percent).all()


def test_a_witness_has_the_entries_of_the_users_own_tables(certificate):
    witness, net = certificate.witness(3, "high", phase="a"), unbalanced_village()
    for (table, column), values in witness.values.items():
        net[table].loc[values.index, column] = values
    assert witness.q_mvar["asymmetric_sgen", 0] == net.asymmetric_sgen.q_a_mvar[0] < 0
    assert _solved(net).res_bus_3ph.vm_a_pu[3] == pytest.approx(witness.vm_pu, abs=1e-6)


@pytest.mark.parametrize("phase, driven", [(None, "b"), ("c", "c")])
def test_a_branch_has_the_loading_of_its_worst_phase(certificate, phase, driven):
    witness = certificate.witness(branch=("line", 0), phase=phase)
    shown = _solved(witness.to_net()).res_line_3ph[f"loading_{driven}_percent"][0]
    assert witness.phase == driven
    assert witness.loading_percent == pytest.approx(shown, abs=1e-3)
    assert 0 <= witness.gap_percent < 3
    worst = certificate.branch.loading_max_percent["line", 0]
    assert (witness.bound_percent == worst) == (phase is None)


def test_an_explanation_names_customers_on_other_phases(certificate):
    explanation = certificate.explain()
    pushes = explanation.elements.dropna(subset="index").set_index(["table", "index"])
    assert pushes.phases["asymmetric_load", 0] == "b"
    assert pushes.phases["asymmetric_sgen", 0] == "a"
    assert "asymmetric_sgen 0 on a -0.00" in repr(explanation)
    # Without that plant on phase a, runpp_3ph finds phase b higher by about its push.
    net = explanation.witness.to_net()
    net.asymmetric_sgen.loc[0, "in_service"] = False
    rise = _solved(net).res_bus_3ph.vm_b_pu[3] - explanation.witness.vm_pu
    assert rise == pytest.approx(-pushes.push_pu["asymmetric_sgen", 0], rel=0.2)
    for table in (explanation.elements, explanation.branches):
        assert 1.02 + table.push_pu.sum() == pytest.approx(explanation.witness.vm_pu)


@pytest.mark.parametrize("method", ["settled", "all_time"])
def test_a_balanced_net_gives_its_balanced_band(method):
    net = with_zero_sequence(village())
    one, three = (dc.certify(dc.Study.from_net(net, phases=n), method=method) for n in (1, 3))
    for phase, end in [("a", "min"), ("b", "max"), ("c", "min")]:
        assert np.allclose(three.bus[f"vm_{phase}_{end}_pu"], one.bus[f"vm_{end}_pu"], 0, 1e-9)
    assert np.allclose(*(x.branch.loading_max_percent for x in (one, three)), rtol=0, atol=0.1)
    assert not three.bus.unbalance_max_percent.any()
    assert one.limiting_phase is None
    with pytest.raises(dc.InputError, match="phases=3"):
        one.witness(phase="a")


def test_what_three_phases_cannot_answer_is_refused(certificate):
    with pytest.raises(dc.InputError, match="phase"):
        certificate.witness(3, phase="n")
    with pytest.raises(dc.InputError, match="lossless certificate needs a balanced study"):
        dc.certify(certificate.study, method="heterogeneous")
