"""Random nets with tap controllers, and pandapower's own control loop as their oracle."""

import copy
import functools
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pandapower.topology import calc_distance_to_bus

from tests.nets.random_nets import empty_net

KINDS = ("plain", "parallel", "nested", "three windings", "ring", "beside a fixed one")


def tap_net(seed, kind="plain", continuous=False):
    return pickle.loads(_built(seed, kind, continuous))


@functools.cache
def _built(seed, kind, continuous):
    """110 kV, a line, and two 20 kV feeders. Every third has so few taps that they hit a stop."""
    rng, net = np.random.default_rng(seed), empty_net()
    head, station = pp.create_buses(net, 2, 110.0)
    busbar = pp.create_bus(net, 20.0)
    pp.create_ext_grid(net, head, 1.0)
    pp.create_line_from_parameters(net, head, station, 25, 0.2, 0.4, 9, 0.4)

    def taps():
        reach, side = 2 if seed % 3 == 2 else 6, rng.choice(["hv", "lv"])
        return {
            "tap_side": side,
            "tap_neutral": 1,
            "tap_min": 1 - reach,
            "tap_max": 1 + reach,
            "tap_pos": int(rng.integers(0, 3)),
            "tap_step_percent": rng.uniform(1, 2),
            "tap_changer_type": "Ratio",
        }

    def regulate(table, indices, side="lv"):
        set_pu, step = rng.uniform(1, 1.03), net[table].at[indices[0], "tap_step_percent"] / 100
        room = rng.uniform(0.7, 1) * step
        for index in indices:
            if continuous:
                ContinuousTapControl(net, index, set_pu, side=side, element=table)
            else:
                DiscreteTapControl(net, index, set_pu - room, set_pu + room, side, table)

    def transformer(high, low, mva, settings):
        kv = net.bus.vn_kv[[high, low]] * [1, 1.02]
        return pp.create_transformer_from_parameters(
            net, high, low, mva, *kv, 0.5, rng.uniform(6, 12), 2 * mva, 0.4, **settings
        )

    def feeder(start, mw, ohm):
        kv = net.bus.at[start, "vn_kv"]
        for bus in pp.create_buses(net, 2, kv):
            pp.create_line_from_parameters(
                net, start, bus, 1, *ohm * rng.uniform(0.5, 1, 2), 200, mw / kv
            )
            pp.create_load(net, bus, mw * rng.uniform(0.5, 1), mw * rng.uniform(0, 0.4))
            start = bus
        pp.create_sgen(net, start, mw * rng.uniform(1, 2), sn_mva=2.2 * mw)
        return start

    second = busbar
    if kind == "three windings":
        third, settings = pp.create_bus(net, 10.0), taps()
        settings |= {"tap_side": rng.choice(["hv", "mv"]), "tap_at_star_point": seed % 2 == 1}
        data = 110, 20, 10, 25, 20, 10, 10, 9, 12, 0.3, 0.3, 0.3, 30, 0.3
        pp.create_transformer3w_from_parameters(net, station, busbar, third, *data, **settings)
        net.trafo3w["tap_step_degree"] = 0.0
        regulate("trafo3w", [0], "mv")
        feeder(third, 1, 1)
    elif kind == "ring":
        second = pp.create_bus(net, 20.0)
        for low in (busbar, second):
            regulate("trafo", [transformer(station, low, 12, taps())])
    else:
        settings = taps()
        count = 1 if kind in ("plain", "nested") else 2
        own = [transformer(station, busbar, 20 / count, settings) for _ in range(count)]
        regulate("trafo", own if kind == "parallel" else own[:1])
    ends = feeder(busbar, 2.5, 2), feeder(second, 2.5, 2)
    if kind == "ring":
        pp.create_line_from_parameters(net, *ends, 1, 2, 2, 200, 0.2)
    if kind == "nested":
        low = pp.create_bus(net, 0.4)
        regulate("trafo", [transformer(ends[0], low, 0.4, taps())])
        feeder(low, 0.08, 0.03)
    return pickle.dumps(net)


def with_table(net):
    """Trafo 0 takes its ratio, angle and impedance from a table."""
    steps = np.arange(-5, 8)
    net.trafo_characteristic_table = pd.DataFrame(
        {
            "id_characteristic": 0,
            "step": steps,
            "voltage_ratio": 1 + steps / 90,
            "angle_deg": steps / 4,
            "vk_percent": 10 + steps / 3,
            "vkr_percent": 0.5 - steps / 50,
        }
    )
    net.trafo.loc[0, ["tap_dependency_table", "id_characteristic_table"]] = True, 0
    net.trafo.loc[0, "tap_changer_type"] = "Tabular"
    return net


def from_stop(net, stop):
    """A copy, at rest under its controllers after starting from "tap_min" or "tap_max"."""
    net = copy.deepcopy(net)
    for controller in net.controller["object"]:
        if hasattr(controller, "tap_min"):
            table = net[controller.element]
            table.loc[controller.element_index, "tap_pos"] = table.loc[
                controller.element_index, stop
            ]
    pp.runpp(net, run_control=True, numba=False, tolerance_mva=1e-9, max_iter=60)
    return net


def regulated(net, seed):
    """Any net, with a controller of either kind for the far side of each transformer."""
    rng = np.random.default_rng(seed)
    set_pu, room, start = rng.uniform(0.98, 1.02), rng.uniform(0.009, 0.02), rng.integers(-1, 2)
    reach, continuous = rng.choice([2, 6]), rng.random() < 0.4
    distance = calc_distance_to_bus(net, net.ext_grid.bus.iloc[0], weight=None)
    for table in ("trafo", "trafo3w"):
        net[table] = net[table].assign(
            tap_changer_type="Ratio",
            tap_pos=float(start),
            tap_step_percent=1.25,
            tap_step_degree=0.0,
        )
        net[table] = net[table].assign(tap_min=-reach, tap_max=reach)
        for index, row in net[table].iterrows():
            side = "mv" if row.tap_side == "mv" else "lv"
            if distance.get(row.hv_bus, 0) > distance.get(row.lv_bus, 0):
                side = "hv"
            if continuous:
                ContinuousTapControl(net, index, set_pu, side=side, element=table)
            else:
                DiscreteTapControl(net, index, set_pu - room, set_pu + room, side, table)
    return net
