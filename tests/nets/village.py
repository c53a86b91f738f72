"""A small low-voltage grid with a day of profiles, for the tests of reports and commands."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandas as pd

import pp_droopcert as dc

AWKWARD = "=<script>alert(1)</script> [/bold] $\\oops{$ \x1b[2J 風"
"""A name that a spreadsheet, a browser, rich, matplotlib and a terminal would each act on."""

_PARENTS = {12: 11, 13: 12, 14: 13, 15: 12, 21: 11, 22: 21}


def village(name="village", *, geodata=True):
    """Head 10, busbar 11, and the feeders 12-13-14 (with 15 off 12) and 21-22."""
    return copy.deepcopy(_village(name, geodata))


@functools.cache
def _village(name, geodata):
    net = pp.create_empty_network(name=name)
    for bus in (10, 11, *_PARENTS):
        place = (float(bus % 10) * 100, float(bus // 10) * 100) if geodata else None
        pp.create_bus(net, 20 if bus == 10 else 0.4, f"{name} {bus}", index=bus, geodata=place)
    pp.create_ext_grid(net, 10, vm_pu=1.02)
    pp.create_transformer(net, 10, 11, "0.25 MVA 20/0.4 kV", name=name)
    for bus, parent in _PARENTS.items():
        pp.create_line(net, parent, bus, 0.15, "NAYY 4x150 SE", name=name)
        pp.create_load(net, bus, p_mw=0.008, q_mvar=0.002, name=name)
    for bus in (13, 14, 22):
        pp.create_sgen(net, bus, p_mw=0.04, sn_mva=0.05, name=name)
    return net


def day(net):
    time = pd.date_range("2030-06-01", periods=24, freq="h")
    sun = np.clip(np.sin((np.arange(24) - 6) * np.pi / 12), 0, None)
    demand = 0.3 + 0.7 * np.exp(-(((np.arange(24) - 19) / 3) ** 2))
    return {
        ("sgen", "p_mw"): pd.DataFrame(np.outer(sun, net.sgen.p_mw), time, net.sgen.index),
        ("load", "p_mw"): pd.DataFrame(np.outer(demand, net.load.p_mw), time, net.load.index),
    }


def study(name="village", *, geodata=True, **arguments):
    net = village(name, geodata=geodata)
    return dc.Study.from_net(net, profiles=day(net), **arguments)


@functools.cache
def infeasible_comparison():
    return dc.compare(study(limits_pu=(0.99, 1.025), geodata=False), hard_limits=True)


@functools.cache
def comparison():
    """With a head range, and limits that no control breaks and the design keeps."""
    return dc.compare(study(AWKWARD, head_pu=(1.0, 1.03), limits_pu=(0.95, 1.06)))
