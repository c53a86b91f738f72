"""Recommendations for the village, made once for all tests."""

import functools

import pp_droopcert as dc
from tests.nets import village


@functools.cache
def curtailing():
    """360 kW of PV behind 250 kVA, on cables that can carry it."""
    net = village.village(village.AWKWARD)
    net.line[["parallel", "length_km"]] = 3, 0.1
    return dc.recommend(dc.Study.from_net(net, profiles=village.day(net)).scaled(3))


@functools.cache
def reinforcing():
    """The evening's demand overloads the transformer."""
    net = village.village()
    net.line["parallel"] = 3
    net.load.p_mw *= 6
    return dc.recommend(dc.Study.from_net(net, profiles=village.day(net)))
