import dataclasses
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._verbs import study_tables
from pp_droopcert._verbs.study import snapshot_of, with_new_inverters
from tests import sweep_oracle
from tests.nets.random_nets import random_net
from tests.nets.small_nets import village


@pytest.fixture(scope="module")
def study():
    return dc.Study.from_net(village(), head_pu=(0.98, 1.04))


def test_buses_and_paths(study):
    assert study.buses.name.tolist() == list("abcde")
    assert study.buses.feeder.tolist() == [0, 1, 2, 2, 4]
    assert study.buses.depth.tolist() == [0, 1, 2, 3, 2]
    assert study.buses.r_ohm[3] == pytest.approx(0.012 * 0.4**2 / 0.4 + 2 * 0.02, rel=1e-3)
    paths = study.paths
    assert list(paths.columns[paths.loc[3]]) == [("line", 0), ("line", 1), ("trafo", 0)]
    assert not paths.loc[0].any()


def test_paths_list_every_kind_of_branch_once():
    net = random_net(0, features=["trafo3w", "impedance", "switch_impedance"], buses=4)
    paths = dc.Study.from_net(net).paths
    assert paths.columns.is_unique
    assert set(paths.columns.get_level_values(0)) == {"line", "trafo3w", "impedance", "switch"}
    assert (
        paths.index[paths["trafo3w", 0]].tolist()
        == net.trafo3w.loc[0, ["mv_bus", "lv_bus"]].tolist()
    )


def test_sensitivities_are_runpps_at_no_load():
    net = random_net(4, features=["taps", "rated_voltages", "step_up", "sn_mva"], buses=6)
    net.load["scaling"], net.sgen["p_mw"] = 0.0, 0.0
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0
    study, sgen = dc.Study.from_net(net), net.sgen.index[-1]
    idle = sweep_oracle.runpp_voltages(net) ** 2
    for column, table in (("q_mvar", study.sensitivity_q), ("p_mw", study.sensitivity_p)):
        net.sgen.loc[sgen, column] = 1e-5
        measured = (idle - sweep_oracle.runpp_voltages(net) ** 2) / 1e-5
        net.sgen.loc[sgen, column] = 0.0
        np.testing.assert_allclose(table[sgen], measured, rtol=1e-3, atol=1e-4)


def test_tables_beyond_the_limit_are_refused(study, monkeypatch):
    monkeypatch.setattr(study_tables, "MAX_TABLE_CELLS", 9)
    for name in ("paths", "sensitivity_q"):
        with pytest.raises(dc.InputError, match="fewer monitored buses"):
            getattr(study, name)


def test_a_study_is_frozen_and_travels(study):
    with pytest.raises(dataclasses.FrozenInstanceError):
        study.margin = 1
    table = study.inverters
    table.loc[:, "q_max_mvar"] = 0.0
    assert study.inverters.q_max_mvar.all()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(study)).inverters, study.inverters)


def test_summary_and_html():
    net = village()
    net.name = net.sgen.loc[0, "name"] = "<b>"
    study = dc.Study.from_net(net, buses=[3], margin=0.1)
    assert "1 monitored bus, 2 inverters" in repr(study)
    assert "box envelope, margin 0.1; head at 1.02 pu; limits 0.9 to 1.1 pu" in repr(study)
    assert "<b>" not in study._repr_html_()


def assert_same(study, net, **arguments):
    expected = dc.Study.from_net(net, head_pu=(0.98, 1.04), **arguments)
    pd.testing.assert_frame_equal(
        study.inverters.drop(columns="name"), expected.inverters.drop(columns="name")
    )
    pd.testing.assert_frame_equal(
        dc.certify(study).bus, dc.certify(expected).bus, atol=1e-9, rtol=0
    )
    pd.testing.assert_series_equal(snapshot_of(study).net.sgen.p_mw, net.sgen.p_mw)


def test_scaled_is_the_study_of_the_scaled_net(study):
    net = village()
    net.sgen["p_mw"] *= [1, 2.5]
    assert_same(study.scaled({1: 2.5}), net)
    assert snapshot_of(study).net.sgen.p_mw[1] == 0.02
    with pytest.raises(dc.InputError, match="factor must be at least 0"):
        study.scaled(-1)


def test_added_inverters_are_those_of_the_extended_net(study):
    net, curve = village(), dc.Curve([0.95, 0.97, 1, 1.02, 1.05], [1, 0.9, 0, -0.2, -1])
    pp.create_sgens(net, [2, 2], 0.0)
    extended = with_new_inverters(study, [2, 2], [0.01, 0.02], curve)
    assert_same(extended, net, q_max_mvar={2: 0.01, 3: 0.02}, curve={2: curve, 3: curve})
    with pytest.raises(dc.InputError, match="bus 9 is not among"):
        with_new_inverters(study, [9], 0.01)


def test_a_net_of_one_bus():
    net = village()
    study = dc.Study.from_net(net, head_bus=4, head_pu=(0.95, 1.05))
    assert study.paths.shape == (1, 0)
    assert dc.certify(study).bus.loc[4, "vm_max_pu"] == pytest.approx(1.05)
