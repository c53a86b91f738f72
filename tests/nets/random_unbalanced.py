"""Random unbalanced nets: a weak medium-voltage feeder above one or two low-voltage grids."""

import numpy as np
import pandapower as pp
import pandas as pd

import pp_droopcert as dc

GROUPS = [("Dyn", 150, 300.0), ("YNyn", 0, 100.0), ("Yzn", 150, 100.0), ("Dyn", 330, 5000.0)]


def _line(net, rng, start, kv, km):
    end = pp.create_bus(net, kv)
    for _ in range(1 + (rng.random() < 0.2)):
        r, x, c = rng.uniform([0.15, 0.07, 0], [0.6, 0.3, 900])
        r0, x0, c0 = rng.uniform([1, 1, 0.3], [4.5, 4.5, 1]) * [r, x, c]
        zero = {"r0_ohm_per_km": r0, "x0_ohm_per_km": x0, "c0_nf_per_km": c0}
        pp.create_line_from_parameters(net, start, end, km, r, x, c, rng.uniform(0.1, 0.3), **zero)
    return end


def _transformer(net, rng, start, kind):
    end, (group, shift, magnetising) = pp.create_bus(net, 0.4), GROUPS[kind % len(GROUPS)]
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}
    tap |= {"tap_pos": rng.integers(-1, 2), "shift_degree": shift, "vector_group": group}
    for _ in range(1 + (rng.random() < 0.3)):
        zero = {"vk0_percent": rng.uniform(3, 6), "vkr0_percent": 1.0, "mag0_percent": magnetising}
        zero |= {"mag0_rx": 0.1, "si0_hv_partial": 0.8}
        rating = rng.choice([0.1, 0.16, 0.25])
        pp.create_transformer_from_parameters(
            net, start, end, rating, 10, 0.4, 1.2, 4.5, 0.5, 0.4, **tap, **zero
        )
    return end


def _customers(net, rng, bus):
    phase, kind = rng.choice(list("abc")), rng.choice(["wye", "wye", "delta"])
    own = {f"p_{phase}_mw": rng.uniform(0.002, 0.008), f"q_{phase}_mvar": rng.uniform(0, 0.002)}
    pp.create_asymmetric_load(net, bus, **own, type=kind)
    if rng.random() < 0.5:
        pp.create_load(net, bus, *rng.uniform(0, [0.012, 0.004]), type=rng.choice(["wye", "delta"]))
    for phases in ([rng.choice(list("abc"))], ["a", "c"])[: rng.choice([0, 1, 1, 1, 2])]:
        powers = {f"p_{phase}_mw": rng.uniform(0.002, 0.005) for phase in phases}
        pp.create_asymmetric_sgen(net, bus, **powers)


def unbalanced_net(seed):
    rng, net = np.random.default_rng(seed), pp.create_empty_network()
    source = {"rx_max": 0.3, "x0x_max": rng.uniform(1, 3), "r0x0_max": 0.2}
    pp.create_ext_grid(net, pp.create_bus(net, 10), s_sc_max_mva=rng.uniform(3, 30), **source)
    middle = _line(net, rng, 0, 10, rng.uniform(2, 10))
    pp.create_asymmetric_load(net, middle, p_b_mw=0.03, q_a_mvar=0.01)
    for kind in range(seed, seed + 1 + seed % 2):
        buses = [_transformer(net, rng, middle, kind)]
        for _ in range(3 - seed % 2):
            buses.append(_line(net, rng, rng.choice(buses[-2:]), 0.4, rng.uniform(0.04, 0.12)))
            _customers(net, rng, buses[-1])
        pp.create_asymmetric_sgen(net, buses[-1], p_b_mw=0.004)
    pp.create_sgen(net, buses[-1], 0.012, type=rng.choice(["wye", "delta"]))
    return net


def unbalanced_study(seed, curves=("vde4105",)):
    """The loads have a few random steps. The plants lie anywhere between 0 and their peak."""
    rng, net = np.random.default_rng(seed), unbalanced_net(seed)
    loads = net.asymmetric_load
    profiles = {
        ("asymmetric_load", column): pd.DataFrame(rng.uniform(-0.2, 1.4, (8, len(loads))))
        * loads[column]
        for column in loads.columns[loads.columns.str.match("[pq]_[abc]_")]
    }
    count = len(net.sgen) + len(net.asymmetric_sgen)
    return dc.Study.from_net(
        net,
        phases=3,
        profiles=profiles,
        without_profile="range",
        envelope=["profile", "box"][seed // 2 % 2],
        head_pu=(rng.uniform(0.96, 1), rng.uniform(1, 1.05)),
        curve=[curves[at] for at in rng.integers(len(curves), size=count)],
        q_max_mvar=rng.uniform(0.0005, 0.002, count),
    )
