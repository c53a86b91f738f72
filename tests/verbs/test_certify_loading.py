"""A certificate's loading, its witnesses under real inverters, and its sentences."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_droopcert as dc
from tests.nets.small_nets import village


def sunny_village():
    net = village()
    net.sgen["p_mw"], net.sgen["scaling"] = [0.3, 0.1], [0.5, 1.0]
    net.line["name"] = ["Mill Lane", None, "Farm\nTrack"]
    net.line["max_i_ka"] = [0.2, 0.3, 0.27]
    return net


def solved(witness):
    net = witness.to_net()
    pp.runpp(net, numba=False)
    return net


@pytest.fixture(scope="module")
def overloaded():
    return dc.certify(dc.Study.from_net(sunny_village(), limits_pu=(0.9, 1.15)))


def test_an_overload_is_not_safe_though_the_voltage_is(overloaded):
    assert (overloaded.verdict, overloaded.within_limits) == ("certified", True)
    assert (overloaded.loading_verdict, overloaded.safe) == ("violated", False)
    table = overloaded.branch
    assert list(table.index) == [("line", 0), ("line", 1), ("line", 2), ("trafo", 0)]
    assert list(table.columns) == ["loading_max_percent", "limit_percent", "name"]
    assert list(table.index[table.loading_max_percent > table.limit_percent]) == [("line", 0)]
    first, *rest = repr(overloaded).splitlines()
    assert first.startswith("Not safe") and "vde4105" in first and "1.02 pu" in first
    assert "line 0 (Mill Lane)" in "".join(rest) and "bus 3 (d)" in "".join(rest)


@pytest.mark.parametrize("method", ["settled", "all_time"])
def test_pandapower_shows_each_branch_witness(method):
    certificate = dc.certify(
        dc.Study.from_net(sunny_village(), head_pu=(0.98, 1.03)), method=method
    )
    for table, index in certificate.branch.index:
        witness = certificate.witness(branch=(table, index))
        shown = solved(witness)[f"res_{table}"].loading_percent[index]
        assert witness.loading_percent == pytest.approx(shown, abs=1e-4)
        assert witness.bound_percent == certificate.branch.loading_max_percent[table, index]
        assert witness.gap_percent >= 0
        assert witness.after_jump or witness.gap_percent < 2


def test_the_loading_verdict_has_three_values(overloaded):
    witness = overloaded.witness(branch=("line", 0))

    def verdict(limit):
        study = dc.Study.from_net(sunny_village(), max_loading_percent=limit)
        return dc.certify(study, method="all_time").loading_verdict

    jumped = dc.certify(overloaded.study, method="all_time").witness(branch=("line", 0))
    assert jumped.after_jump and jumped.loading_percent >= witness.loading_percent
    assert verdict(jumped.bound_percent + 0.01) == "certified"
    assert verdict((jumped.bound_percent + jumped.loading_percent) / 2) == "undecided"
    assert verdict(jumped.loading_percent - 0.01) == "violated"


def test_a_branch_without_a_rating_is_named():
    net = sunny_village()
    net.line.loc[0, "max_i_ka"] = np.nan
    certificate = dc.certify(dc.Study.from_net(net))
    assert np.isnan(certificate.branch.loading_max_percent["line", 0])
    assert "no rating: line 0 (Mill Lane)" in repr(certificate)
    assert any("no rating: line 0" in text for text in certificate.assumptions)
    with pytest.raises(dc.InputError, match="line 0 has no rating"):
        certificate.witness(branch=("line", 0))


def test_a_lossless_certificate_says_why_it_has_no_loading():
    certificate = dc.certify(dc.Study.from_net(village()), method="heterogeneous")
    for name in ("branch", "loading_verdict", "safe"):
        with pytest.raises(dc.NoCertificate, match="lossless certificate proves no loading"):
            getattr(certificate, name)
    with pytest.raises(dc.NoCertificate, match="proves no loading"):
        certificate.witness(branch=("line", 0))
    assert "proves no loading" in repr(certificate)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"branch": ("line", 9)}, "line 9 is not among"),
        ({"branch": "line 0"}, "a pair"),
        ({"branch": ("line", 0), "bus": 3}, "not both"),
    ],
)
def test_bad_branches(overloaded, arguments, message):
    with pytest.raises(dc.InputError, match=message):
        overloaded.witness(**arguments)


def test_each_bus_is_held_to_its_own_limit():
    limits = pd.DataFrame({"min_vm_pu": 0.9, "max_vm_pu": [1.2, 1.03]}, index=[3, 4])
    certificate = dc.certify(dc.Study.from_net(sunny_village(), limits_pu=limits), "none")
    assert certificate.bus.vm_max_pu.idxmax() == 3
    assert (certificate.verdict, certificate.limiting_bus) == ("violated", 4)
    assert solved(certificate.witness()).res_bus.vm_pu[4] > 1.03


def test_the_worst_bus_that_is_no_head_is_shown():
    net = village()
    net.sgen["in_service"], net.load["q_mvar"] = False, 0.0
    profiles = {("load", "p_mw"): pd.DataFrame({0: [0.02, 0.01]})}
    certificate = dc.certify(dc.Study.from_net(net, head_pu=1.09, profiles=profiles))
    assert certificate.limiting_bus == 0
    assert "Of the others: bus 1 (b), high side" in repr(certificate)


@pytest.mark.parametrize("method", ["settled", "all_time"])
def test_a_witness_shows_the_power_that_is_injected(method):
    watt = [(1.04, 1.0), (1.08, 0.0)]
    study = dc.Study.from_net(
        sunny_village(), volt_watt=watt, p_cap_mw={1: 0.04}, capability="code"
    )
    certificate = dc.certify(study, method=method)
    explanation = certificate.explain(3, "high")
    witness = explanation.witness
    net = solved(witness)
    np.testing.assert_allclose(net.res_bus.vm_pu, witness.voltages, atol=1e-6)
    np.testing.assert_allclose(net.res_sgen.p_mw, witness.p_mw, atol=1e-9)
    assert witness.p_mw[1] <= 0.04 + 1e-9
    assert (witness.p_mw[0] < 0.149) == (method == "settled")
    assert -1e-7 < witness.gap_pu < 0.004
    pushes = explanation.elements.groupby("table").push_pu.sum()
    assert -0.004 < pushes["losses"] < 0
