"""Designs, hosting capacity and reports on three phases, held against `runpp_3ph`."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import run_control

import pp_droopcert as dc
from tests.nets.phased_nets import unbalanced_village

VM = ["vm_a_pu", "vm_b_pu", "vm_c_pu"]


@pytest.fixture(scope="module")
def study():
    return dc.Study.from_net(unbalanced_village(), phases=3, limits_pu=(0.95, 1.06))


@pytest.fixture(scope="module")
def comparison(study):
    return dc.compare(study)


def test_a_design_narrows_the_phases_and_holds_in_pandapower(comparison):
    design = comparison.design
    assert all(check.holds for check in comparison.validations.values())
    # Against AC without control, which the slack of that band cannot move.
    reached = comparison.validations["none", "settled"].bus.observed_max_pu
    assert (design.certificate.bus.vm_max_pu < reached)[1:].all()
    dc.apply(net := unbalanced_village(), design)
    run_control(net, run=lambda net, **_: pp.runpp_3ph(net, numba=False))
    low, high = (design.certificate.bus.filter(regex=f"vm_._{end}") for end in ("min", "max"))
    vm = net.res_bus_3ph[VM].to_numpy()
    assert (low.to_numpy() - 1e-6 <= vm).all() and (vm <= high.to_numpy() + 1e-6).all()


def test_the_report_gives_each_phase(comparison, tmp_path):
    dc.write_report(comparison, tmp_path)
    page, table = (tmp_path / "report.html").read_text(), pd.read_csv(tmp_path / "bus.csv")
    bus = comparison.design.certificate.bus
    assert "5 buses on three phases" in page and "0 (asymmetric)" in page
    assert f"{bus.vm_b_min_pu[3]:.4f}" in page[page.index("Phase by phase") :]
    np.testing.assert_allclose(table.design_all_time_vm_c_max_pu, bus.vm_c_max_pu, atol=1e-6)


def test_the_largest_plant_on_each_phase_brings_runpp_3ph_to_the_limit(study):
    row = dc.hosting_capacity(study, "none", buses=[3]).bus.loc[3]
    # Phase a has a plant there already.
    assert row.p_mw == row.p_a_mw < 0.8 * row.p_c_mw and row.stopped_by == "voltage"
    for phase, factor in (("a", 1.0), ("a", 1.1), ("c", 1.0), ("c", 1.1)):
        net = unbalanced_village()
        pp.create_asymmetric_sgen(net, 3, **{f"p_{phase}_mw": factor * row[f"p_{phase}_mw"]})
        grown = dc.Study.from_net(net, phases=3, limits_pu=(0.95, 1.06))
        point = dc.certify(grown, "none").witness(3, "high").to_net()
        pp.runpp_3ph(point, numba=False)
        assert (point.res_bus_3ph.loc[3, VM].max() <= 1.06) == (factor == 1)


def test_what_stays_balanced_says_so(study, comparison, tmp_path):
    for call in (
        lambda: dc.synthesize(study, model="lossless"),
        lambda: dc.transient(study, duration_s=1, model="lossless"),
        lambda: dc.export(comparison.certificates["droop", "settled"], "csv", tmp_path / "x.csv"),
    ):
        with pytest.raises(dc.InputError, match="balanced"):
            call()
