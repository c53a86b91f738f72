import copy

import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal

import pp_droopcert as dc
from tests.nets.small_nets import chain, village


def test_plants_come_at_a_share_of_the_loads_in_service():
    net = chain(24)
    net.load.loc[:3, "in_service"] = False
    before = copy.deepcopy(net)
    few, many, other = (
        dc.add_pv(net, share, 0.01, seed=seed).sgen[len(net.sgen) :]
        for share, seed in ((0.25, 0), (0.5, 0), (0.5, 1))
    )
    assert nets_equal(net, before)
    assert (len(few), len(many), set(many.p_mw)) == (5, 10, {0.01})
    assert set(few.bus) < set(many.bus) != set(other.bus)
    assert set(many.bus) | set(other.bus) <= set(net.load.bus[4:])
    assert many.bus.is_unique and many.name.is_unique
    assert len(dc.add_pv(net, 0, 0.01).sgen) == len(net.sgen)


def test_in_a_simbench_net_the_plants_follow_the_sun():
    net = village()
    net.sgen["profile"] = "PV5"
    shapes = pd.DataFrame({"WP1": [1.0, 1.0], "PV1": [0.0, 0.3], "PV5": [0.0, 0.6]})
    net["profiles"] = {"renewables": shapes}
    for profile, peak in ((None, 0.006), ("PV1", 0.003)):
        study = dc.Study.from_net(dc.add_pv(net, 1, 0.01, profile=profile))
        assert study.inverters.p_max_mw[2:].tolist() == pytest.approx([peak] * 3)
    net.sgen = pp.create_empty_network(add_stdtypes=False).sgen
    assert set(dc.add_pv(net, 1, 0.01).sgen.profile) == {"PV1"}
    net.profiles["renewables"] = shapes[["WP1"]]
    with pytest.raises(dc.InputError, match="hold none for PV"):
        dc.add_pv(net, 1, 0.01)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"share": 60}, "share must lie between 0 and 1"),
        ({"p_mw": 0}, "p_mw must be positive"),
        ({"seed": 0.5}, "seed must be a whole number"),
        ({"profile": "PV1"}, "the net has none"),
    ],
)
def test_a_bad_argument_is_named(arguments, cause):
    with pytest.raises(dc.InputError, match=cause):
        dc.add_pv(village(), **{"share": 0.5, "p_mw": 0.01, **arguments})
